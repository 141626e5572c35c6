"""Jobs on any executor, such as processes or a Dask client. With none, cores.py shares them among threads."""

import itertools
import multiprocessing
import os
import pickle
import signal
import threading
import time
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import FIRST_COMPLETED, BrokenExecutor, Executor, Future, ThreadPoolExecutor, wait
from contextlib import ExitStack, contextmanager, suppress
from functools import partial
from typing import Any, Protocol, TypeVar

import cloudpickle
import loky
import psutil

from femphase.runtime import memory
from femphase.runtime.cores import core_count, in_parallel, on_one_core, single_threaded_blas
from femphase.runtime.errors import InputError, SolverError, quoted
from femphase.runtime.forking import awaited_by_fork

T = TypeVar("T")
R = TypeVar("R")
# Tasks in flight: enough for a large cluster, and a bound on memory.
_WINDOW = 1024
# loky holds locks of the whole process while it starts or ends workers.
_loky_lock = awaited_by_fork(threading.RLock())


class DaskClient(Protocol):
    """What is used of a dask.distributed.Client, which need not be installed."""

    def get_executor(self, *, pure: bool) -> Executor: ...


AnyExecutor = Executor | DaskClient


def as_executor(executor: AnyExecutor) -> Executor:
    if isinstance(executor, Executor):
        return executor
    if hasattr(executor, "get_executor"):
        return executor.get_executor(pure=False)
    raise InputError(
        "executor must be a concurrent.futures.Executor or a dask.distributed.Client, not "
        f"{quoted(executor)}."
    )


def in_order(
    executor: AnyExecutor | None, task: Callable[[T], R], items: Iterable[T], window: int = 64
) -> Iterator[R]:
    """Each item's result in order, since sums must not depend on which job ends first.

    No more than `window` of them wait. With no executor, the jobs run on this machine's cores.
    """
    waiting = iter(items)
    if executor is None:
        while batch := list(itertools.islice(waiting, window)):
            yield from in_parallel(task, batch)
        return
    finished, due = {}, 0
    for (position, _), future in completed(
        as_executor(executor), partial(_on_second, task), enumerate(waiting), window
    ):
        finished[position] = future.result()
        while due in finished:
            yield finished.pop(due)
            due += 1


def _on_second(task: Callable[[T], R], pair: tuple[int, T]) -> R:
    return task(pair[1])


class Processes(Executor):
    """A process for each core. loky's workers do not import the main script, so it needs no guard.

    The pool is our own, since loky's reusable one belongs to the host. It is made again if a worker dies.
    """

    def __init__(self, workers: int | None = None) -> None:
        self._workers = workers or core_count()
        self._pool: loky.ProcessPoolExecutor | None = None

    def submit(self, fn: Callable[..., T], /, *args: Any, **kwargs: Any) -> Future[T]:
        with _loky_lock, _interrupts_held_back():
            if self._pool is not None:
                with suppress(BrokenExecutor):
                    return self._pool.submit(fn, *args, **kwargs)
                self.shutdown()
            self._pool = loky.ProcessPoolExecutor(
                self._workers,
                env=dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"), "1"),
                initializer=_start_worker,
                initargs=(os.getpid(), self._workers),
            )
            return self._pool.submit(fn, *args, **kwargs)

    def shutdown(self, wait: bool = True, *, cancel_futures: bool = False) -> None:
        """Cancelling kills the workers. They ignore Ctrl-C, so that they print nothing."""
        with _loky_lock:
            if self._pool is not None:
                self._pool.shutdown(wait, kill_workers=cancel_futures)
                self._pool = None


@contextmanager
def processes(executor: AnyExecutor | None, tasks: int) -> Iterator[Executor | None]:
    """The given executor, or new workers that end with the block. None if this process may start none."""
    if executor is not None:
        yield as_executor(executor)
    elif multiprocessing.current_process().daemon:
        yield None
    else:
        with Processes(min(core_count(), tasks)) as pool:
            try:
                yield pool
            except BaseException:
                pool.shutdown(cancel_futures=True)
                raise


def interruptibly(task: Callable[[T], R], item: T) -> R:
    """In another process, which Ctrl-C ends at once. It is for long calls that do not return to Python."""
    with processes(None, 1) as pool:
        return task(item) if pool is None else next(completed(pool, task, [item]))[1].result()


@contextmanager
def _interrupts_held_back() -> Iterator[None]:
    """Ctrl-C waits for the end of the block, since a worker that is half started prints a traceback."""
    caught: list[int] = []
    with ExitStack() as undo:
        undo.callback(lambda: signal.raise_signal(signal.SIGINT) if caught else None)
        # Masking is not enough: any other thread can take the signal, and Python then raises it here.
        if threading.current_thread() is threading.main_thread() and callable(
            signal.getsignal(signal.SIGINT)
        ):
            handler = signal.signal(signal.SIGINT, lambda number, _: caught.append(number))
            undo.callback(signal.signal, signal.SIGINT, handler)
        if hasattr(signal, "pthread_sigmask"):
            from multiprocessing import resource_tracker

            from loky.backend import resource_tracker as loky_tracker

            # Starting these would lift the mask again.
            resource_tracker.ensure_running()
            loky_tracker.ensure_running()
            # A worker inherits the mask, so Ctrl-C cannot break into its imports.
            mask = signal.pthread_sigmask(signal.SIG_BLOCK, {signal.SIGINT})
            undo.callback(signal.pthread_sigmask, signal.SIG_SETMASK, mask)
        yield


def _start_worker(parent: int, workers: int) -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    memory.share_among(workers)
    threading.Thread(target=_end_with, args=(parent,), daemon=True).start()


def _end_with(parent: int) -> None:
    """A parent that is killed cannot tell its workers, so they watch it."""
    with suppress(psutil.Error):
        process = psutil.Process(parent)
        while process.is_running() and process.status() != psutil.STATUS_ZOMBIE:
            time.sleep(0.25)
    os._exit(1)


def _call_packed(packed: bytes, item: Any) -> Any:
    # These bytes were made by `completed`, in the process that asked for the work; never by a file.
    with single_threaded_blas(), on_one_core():
        return pickle.loads(packed)(item)  # noqa: S301


def completed(
    executor: Executor, task: Callable[[T], R], items: Iterable[T], window: int = _WINDOW
) -> Iterator[tuple[T, Future[R]]]:
    """Each item with its finished future, as they finish. What is left is cancelled if the caller stops."""
    call = task
    if not isinstance(executor, ThreadPoolExecutor):
        try:
            # Unlike the standard pickle, cloudpickle carries a notebook's functions and lambdas.
            call = partial(_call_packed, cloudpickle.dumps(task))
        except (pickle.PicklingError, TypeError) as error:
            raise InputError(
                f"The problem cannot be sent to other processes ({error}). Pass a ThreadPoolExecutor."
            ) from None
    waiting = iter(items)
    running: dict[Future[R], T] = {}
    try:
        while True:
            for item in itertools.islice(waiting, window - len(running)):
                running[executor.submit(call, item)] = item
            if not running:
                return
            for future in wait(running, return_when=FIRST_COMPLETED).done:
                yield running.pop(future), future
    except BrokenExecutor as error:
        raise SolverError(f"The executor broke down ({error}). Start a new one and run again.") from None
    finally:
        if running and isinstance(executor, Processes):
            executor.shutdown(cancel_futures=True)
        for future in running:
            future.cancel()
