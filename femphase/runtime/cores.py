"""Sharing one computation among the cores, by fork and join on threads.

NumPy and SciPy release the interpreter's lock in their long loops, so threads are enough.
"""

import os
import threading
from collections.abc import Callable, Iterable, Iterator
from contextlib import ExitStack, contextmanager
from contextvars import ContextVar, copy_context
from functools import cache
from typing import TYPE_CHECKING, Generic, TypeVar

from femphase.runtime.forking import awaited_by_fork, in_forked_child

if TYPE_CHECKING:
    from threadpoolctl import ThreadpoolController

T = TypeVar("T")
R = TypeVar("R")

_has_one_core = ContextVar("has_one_core", default=False)


def core_count() -> int:
    """The cores that this computation may use. Like other numerical libraries, it obeys OMP_NUM_THREADS."""
    if _has_one_core.get():
        return 1
    import loky

    # A list, such as "4,1", has a number for each level of nesting, from the outermost.
    asked = os.environ.get("OMP_NUM_THREADS", "").split(",")[0].strip()
    return min(loky.cpu_count(), int(asked)) if asked.isdecimal() and int(asked) else loky.cpu_count()


@contextmanager
def on_one_core() -> Iterator[None]:
    """For work that is one of many tasks, which share the cores out already."""
    token = _has_one_core.set(True)
    try:
        yield
    finally:
        _has_one_core.reset(token)


class _BlasLimit:
    """The limit belongs to the whole process, so the first thread in sets it and the last out lifts it."""

    def __init__(self) -> None:
        self._lock, self._undo = awaited_by_fork(threading.RLock()), ExitStack()
        self._holders: list[int] = []
        in_forked_child(self._forget_other_threads)

    def __enter__(self) -> None:
        with self._lock:
            if not self._holders:
                self._undo.enter_context(_blas().limit(limits=1, user_api="blas"))
            self._holders.append(threading.get_ident())

    def __exit__(self, *_: object) -> None:
        with self._lock:
            self._holders.remove(threading.get_ident())
            if not self._holders:
                self._undo.close()

    def _forget_other_threads(self) -> None:
        self._holders = [holder for holder in self._holders if holder == threading.get_ident()]
        if not self._holders:
            self._undo.close()


_blas_limit = _BlasLimit()


def single_threaded_blas() -> _BlasLimit:
    """For work on threads of our own. It also keeps the digits the same on any number of cores."""
    return _blas_limit


@cache
def _blas() -> "ThreadpoolController":
    import scipy.linalg  # noqa: F401  SciPy has a BLAS of its own, which must be loaded to be found.
    from threadpoolctl import ThreadpoolController

    return ThreadpoolController()


class _Team:
    """The cores of one computation. Nested loops draw on the same ones, so none is oversubscribed."""

    def __init__(self) -> None:
        self._lock, self._idle = threading.Lock(), core_count() - 1

    def take_idle_core(self) -> bool:
        with self._lock:
            found = self._idle > 0
            self._idle -= found
        return found

    def add_idle(self, count: int) -> None:
        with self._lock:
            self._idle += count


class _Abandoned(BaseException):
    """Ends a loop when one around it has failed. No `except Exception` in between may catch it."""


class _SharedLoop(Generic[T, R]):
    """The caller works through the items, and is joined by any core that falls idle meanwhile."""

    def __init__(self, outer: "_SharedLoop | None", work: Callable[[T], R], items: list[T]) -> None:
        self._outer, self._work, self._items = outer, work, items
        self.team: _Team = outer.team if outer else _Team()
        self._positions = iter(range(len(items)))
        self._results: dict[int, R] = {}
        self._failure: BaseException | None = None
        self._helpers: list[tuple[threading.Thread, threading.Event]] = []

    def run(self) -> list[R]:
        token = _current_loop.set(self)
        try:
            self._work_through(recruit=True)
            self._join()
        except BaseException as interrupt:
            self._failure = interrupt
            self._join()
        finally:
            _current_loop.reset(token)
        if self._failure is not None:
            raise self._failure
        return [self._results[position] for position in range(len(self._items))]

    def abandon(self) -> None:
        self._failure = _Abandoned()

    def must_stop(self) -> bool:
        return self._failure is not None or self._outer is not None and self._outer.must_stop()

    def _work_through(self, recruit: bool) -> None:
        try:
            for position in self._positions:
                if self.must_stop():
                    raise _Abandoned
                if recruit:
                    self._recruit(len(self._items) - position - 1)
                self._results[position] = self._work(self._items[position])
        except BaseException as error:
            # Ctrl-C must not be lost behind an earlier failure, which the caller may catch.
            if self._failure is None or isinstance(error, KeyboardInterrupt):
                self._failure = error

    def _recruit(self, most: int) -> None:
        for _ in range(most):
            if not self.team.take_idle_core():
                return
            done = threading.Event()
            # The context carries the loop, and NumPy's settings for floating-point errors.
            helper = threading.Thread(target=copy_context().run, args=(self._help, done), daemon=True)
            self._helpers.append((helper, done))
            helper.start()

    def _help(self, done: threading.Event) -> None:
        self._work_through(recruit=False)
        self.team.add_idle(1)
        done.set()

    def _join(self) -> None:
        if not self._helpers:
            return
        self.team.add_idle(1)
        try:
            for helper, done in self._helpers:
                # Not `join` alone: when that is interrupted, it takes the thread for ended.
                if helper.is_alive():
                    done.wait()
                    helper.join()
        finally:
            self.team.add_idle(-1)


_current_loop: ContextVar[_SharedLoop | None] = ContextVar("current_loop", default=None)


def in_parallel(work: Callable[[T], R], items: Iterable[T]) -> list[R]:
    """`[work(item) for item in items]`, on whichever cores are idle.

    The first failure stops this loop and those inside it. No thread outlasts the call.
    """
    listed, outer = list(items), _current_loop.get()
    if len(listed) < 2 or _has_one_core.get():
        return [work(item) for item in listed]
    if outer is not None:
        return _SharedLoop(outer, work, listed).run()
    with single_threaded_blas():
        return _SharedLoop(None, work, listed).run()


def stop_if_abandoned() -> None:
    """For long work within a loop, so that a failure or Ctrl-C on another thread ends it too."""
    if (loop := _current_loop.get()) is not None and loop.must_stop():
        raise _Abandoned


class Cancellable:
    """Work that another thread can end. It stops within its next shared loop, or at its next step."""

    def __init__(self) -> None:
        self._root: _SharedLoop = _SharedLoop(None, lambda item: item, [])

    def cancel(self) -> None:
        self._root.abandon()

    def run(self, work: Callable[[], R]) -> R | None:
        """None if it was cancelled."""
        token = _current_loop.set(self._root)
        try:
            with single_threaded_blas():
                stop_if_abandoned()
                return work()
        except _Abandoned:
            return None
        finally:
            _current_loop.reset(token)


def side_by_side(first: Callable[[], T], second: Callable[[], R]) -> tuple[T, R]:
    """Both results. The first is computed on the caller's own thread."""
    one, other = in_parallel(lambda task: task(), (first, second))
    return one, other  # type: ignore[return-value]
