import signal
import threading
import time
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from reference import RING, rotating, run_python
from threadpoolctl import threadpool_info, threadpool_limits

import femphase as fp
from femphase.runtime import cores
from femphase.runtime.cores import in_parallel


@pytest.fixture(autouse=True)
def three_cores(monkeypatch):
    monkeypatch.delenv("OMP_NUM_THREADS", raising=False)
    monkeypatch.setattr("loky.cpu_count", lambda: 3)


@pytest.fixture
def helpers(monkeypatch):
    """A list that gains an entry for each thread that a loop starts."""
    started, original = [], cores._SharedLoop._help
    monkeypatch.setattr(cores._SharedLoop, "_help", lambda *given: (started.append(1), original(*given)))
    return started


def test_all_cores_work_at_once_and_the_order_is_kept():
    barrier = threading.Barrier(3, timeout=30)
    assert in_parallel(lambda k: (barrier.wait(), k * k)[1], range(3)) == [0, 1, 4]


def test_nested_loops_do_not_multiply_the_threads():
    busy, counts = set(), []

    def leaf(k):
        busy.add(threading.get_ident())
        time.sleep(0.002)
        counts.append(len(busy))
        busy.discard(threading.get_ident())
        return k

    assert in_parallel(lambda n: sum(in_parallel(leaf, range(n))), [20] * 6) == [190] * 6
    # A caller that wakes up may overlap with the helper that borrowed its core.
    assert 2 <= np.median(counts) <= 3 and max(counts) <= 6


def test_a_failure_stops_the_rest_and_reaches_the_caller():
    done = []

    def work(k):
        if k == 2:
            raise ZeroDivisionError
        time.sleep(0.01)
        done.append(k)

    with pytest.raises(ZeroDivisionError):
        in_parallel(work, range(500))
    assert len(done) < 400 and in_parallel(abs, [-1, -2]) == [1, 2]


def test_omp_num_threads_is_obeyed(monkeypatch):
    monkeypatch.setenv("OMP_NUM_THREADS", "1")
    assert set(in_parallel(lambda _: threading.get_ident(), range(9))) == {threading.get_ident()}


def test_a_solve_has_the_same_digits_on_one_core_and_leaves_blas_as_it_was(helpers):
    problem = fp.example("counterrotating")
    with threadpool_limits(2, "blas"):
        before = threadpool_info()
        shared = problem.solve()
        assert helpers and threadpool_info()[: len(before)] == before
    with cores.on_one_core():
        assert problem.solve().period == shared.period


def test_the_points_of_a_sweep_start_no_threads(helpers):
    with ThreadPoolExecutor(2) as pool:
        table = fp.sweep(fp.Problem(rotating("3 - r^2", 0.1), RING), {"D": [0.1, 0.2]}, executor=pool)
    assert table["converged"].all() and not helpers


def test_a_users_function_is_called_on_the_users_thread():
    callers = set()

    def drift(x, y):
        callers.add(threading.get_ident())
        return x * (1 - x * x - y * y) - y, y * (1 - x * x - y * y) + x

    solution = fp.solve(fp.Model(drift, 0.3), fp.mesh(RING, 0.1))
    assert solution.period == pytest.approx(2 * np.pi, rel=1e-4) and solution.wall_probability["outer"] < 0.01
    assert callers == {threading.get_ident()}


@pytest.mark.parametrize(("asked", "count"), [("1,1", 1), (" 2, 1", 2), ("9", 3), ("0", 3), ("many", 3)])
def test_the_forms_of_omp_num_threads(asked, count, monkeypatch):
    monkeypatch.setenv("OMP_NUM_THREADS", asked)
    assert cores.core_count() == count


def test_a_nested_failure_that_is_caught_is_forgotten():
    def work(k):
        try:
            return in_parallel(lambda n: 6 // n, [k, 1])
        except ZeroDivisionError:
            return in_parallel(abs, [-1, -2])

    assert in_parallel(work, [0, 2, 0, 3]) == [[1, 2], [3, 6], [1, 2], [2, 6]]


@pytest.mark.skipif(not hasattr(signal, "pthread_kill"), reason="needs signals to threads")
def test_no_thread_outlasts_ctrl_c():
    before, has_begun, steps = set(threading.enumerate()), threading.Event(), []

    def work(_):
        if threading.current_thread() is threading.main_thread():
            has_begun.wait(30)
        elif not has_begun.is_set():
            has_begun.set()
            time.sleep(0.1)
            signal.pthread_kill(threading.main_thread().ident, signal.SIGINT)
            time.sleep(0.1)
            in_parallel(lambda k: (steps.append(k), time.sleep(0.01)), range(500))

    handler = signal.signal(signal.SIGINT, signal.default_int_handler)
    try:
        with pytest.raises(KeyboardInterrupt):
            in_parallel(work, range(3))
    finally:
        signal.signal(signal.SIGINT, handler)
    assert set(threading.enumerate()) <= before and len(steps) < 500


def test_the_blas_of_numpy_is_found():
    """threadpoolctl before 3.5 misses it, and the limit then does nothing."""
    if "openblas" not in np.show_config("dicts")["Build Dependencies"]["blas"]["name"]:
        pytest.skip("NumPy has another BLAS")
    assert run_python("import numpy, threadpoolctl; print(len(threadpoolctl.threadpool_info()))") != "0\n"
