"""A sweep gives the caller's own numbers, and leaves the caller's process as it found it."""

import importlib
import math
import multiprocessing
import os
import subprocess
import sys
from pathlib import Path

import loky
import pytest
from reference import RING, rotating

import femphase as fp

PROBLEM = fp.Problem(rotating("w", 0.1, w=1), RING, tol=1e-2)
CELL = """
import numpy as np
SPEED, RADIUS = {speed}, 1.0
def drift(x, y, w):
    return -SPEED * w * y, SPEED * w * x
def far_out(x, y, w):
    speed = w * np.where(np.hypot(x, y) > 4, SPEED, 1)
    pull = 10 - np.hypot(x, y)
    return pull * x - speed * y, pull * y + speed * x
def wall(angle):
    return RADIUS + 0 * angle
"""


@pytest.fixture(autouse=True)
def one_worker(monkeypatch):
    monkeypatch.setenv("OMP_NUM_THREADS", "1")


@pytest.fixture
def cell(monkeypatch, tmp_path):
    monkeypatch.syspath_prepend(tmp_path)
    write_cell(1)
    yield importlib.import_module("cell")
    del sys.modules["cell"]


def write_cell(speed):
    # Python takes a file of the same size and second for the one that it has compiled.
    Path("cell.py").write_text(CELL.format(speed=speed) + "#" * speed)


def speed_of(drift, domain=RING, **options):
    problem = fp.Problem(fp.Model(drift, 0.3, parameters={"w": 1}), domain, tol=1e-2)
    return pytest.approx(2 * math.pi / fp.sweep(problem, {"w": [1]}, **options)["period"][0], rel=1e-2)


def test_a_module_that_is_edited_and_reloaded(cell):
    assert speed_of(cell.drift) == 1
    write_cell(2)
    assert speed_of(importlib.reload(cell).drift) == 2


def test_a_module_that_is_edited_and_not_reloaded(cell):
    write_cell(2)
    with pytest.warns(fp.FemphaseWarning, match="other code"):
        assert speed_of(cell.drift, store="store") == 1
    assert speed_of(cell.drift, store="store") == 1


def test_workers_of_the_callers_own_that_hold_other_values(cell):
    with loky.ProcessPoolExecutor(1) as pool:
        assert speed_of(cell.drift, executor=pool) == 1
        cell.SPEED = 3
        with pytest.warns(fp.FemphaseWarning, match="other code"):
            assert speed_of(lambda x, y, w: cell.drift(x, y, w), executor=pool) == 3
        with pytest.warns(fp.FemphaseWarning, match="other code"):
            assert speed_of(cell.far_out, None, executor=pool) == 3
        cell.RADIUS = 1.5
        problem = fp.Problem(rotating("w*r^2", 1, w=1), fp.Annulus(fp.Star(cell.wall), fp.Circle(0.5)))
        with pytest.warns(fp.FemphaseWarning, match="other code"):
            table = fp.sweep(problem, {"w": [1]}, executor=pool)
    assert table["period"][0] == pytest.approx(problem.solve().period)


def test_the_hosts_executor_goes_on_and_no_worker_is_left():
    host = loky.get_reusable_executor(1, timeout=600)
    try:
        worker, before = host.submit(os.getpid).result(), set(multiprocessing.active_children())
        fp.sweep(PROBLEM, {"w": [1]})
        assert set(multiprocessing.active_children()) == before
        assert host.submit(os.getpid).result() == worker
    finally:
        host.shutdown()


@pytest.mark.parametrize("asked", ["1", "1,1"])
def test_the_number_of_workers_obeys_omp_num_threads(asked, monkeypatch):
    monkeypatch.setenv("OMP_NUM_THREADS", asked)
    counts = []
    monkeypatch.setattr(
        "femphase.runtime.progress._Bar.update",
        lambda *_: counts.append(len(multiprocessing.active_children())),
    )
    fp.sweep(PROBLEM, {"w": [1, 2]})
    assert max(counts) - counts[0] == 1


def test_a_sweep_inside_a_pools_worker():
    with multiprocessing.get_context("spawn").Pool(1) as pool:
        table = pool.apply(fp.sweep, (PROBLEM, {"w": [1, 2]}))
    assert table["period"] == pytest.approx([2 * math.pi, math.pi], rel=1e-2)


@pytest.mark.skipif(sys.platform == "win32", reason="needs process groups")
def test_ctrl_c_while_a_worker_starts():
    script = """
import os, signal, threading, time
from loky.backend import fork_exec
from femphase.cli.main import main

def interrupted(*arguments, start=fork_exec.fork_exec, **options):
    worker = start(*arguments, **options)
    os.killpg(0, signal.SIGINT)
    time.sleep(0.2)
    return worker

signal.signal(signal.SIGINT, signal.default_int_handler)
# Any other thread, such as one of BLAS's, takes a signal that the main one blocks.
threading.Thread(target=threading.Event().wait, daemon=True).start()
fork_exec.fork_exec = interrupted
raise SystemExit(main(["sweep", "stuart-landau", "--vary", "omega=1,2"]))
"""
    result = subprocess.run(
        [sys.executable, "-c", script], capture_output=True, text=True, start_new_session=True, timeout=120
    )
    assert (result.returncode, result.stdout + result.stderr) == (130, "interrupted\n")


def test_functions_that_agree_give_no_warning_without_a_mesh_or_when_a_point_fails():
    def drift(x, y, w):
        return x * (1 - x * x - y * y) - w * y, y * (1 - x * x - y * y) + w * x

    problem = fp.Problem(fp.Model(drift, 0.01, parameters={"w": 1}), method="cycle", tol=1e-2)
    with pytest.warns(fp.FemphaseWarning, match="1 of 2 points failed") as caught:
        table = fp.sweep(problem, {"w": [1, 0]})
    assert len(caught) == 1 and table["period"][0] == pytest.approx(2 * math.pi, rel=1e-2)
