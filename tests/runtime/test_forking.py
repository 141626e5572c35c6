"""A child that is forked while another thread is at work can work too."""

import os

import pytest
from reference import run_python

pytestmark = [
    pytest.mark.skipif(not hasattr(os, "fork"), reason="needs fork"),
    pytest.mark.usefixtures("all_cores"),
]

SCRIPT = """
import os, signal, threading, time
from functools import cached_property
from threadpoolctl import threadpool_info, threadpool_limits
from femphase.runtime import cores, forking, parallel, progress
from femphase.runtime.jit import machine_code
from femphase.meshing import gmsh_session
from femphase.solving.results.solution import Solution

lock = forking.ForkSafeLock()
cached = next(member for member in vars(Solution).values() if isinstance(member, cached_property))
held = {
    "ForkSafeLock": lambda: lock,
    "cached_property": lambda: getattr(cached, "lock", lock),
    "progress": progress._Bar.get_lock,
    "compiler": lambda: machine_code._compiler_lock,
    "loky": lambda: parallel._loky_lock,
    "BLAS": cores.single_threaded_blas,
}
if gmsh_session.why_unavailable() is None:
    held["gmsh"] = lambda: gmsh_session.gmsh_model({})
threadpool_limits(2, "blas")
before = threadpool_info()

def hold(name, is_inside):
    with held[name]():
        is_inside.set()
        time.sleep(0.2)

for name in held:
    thread = threading.Thread(target=hold, args=(name, is_inside := threading.Event()))
    thread.start()
    is_inside.wait()
    if not (child := os.fork()):
        signal.alarm(20)
        with held[name]():
            pass
        os._exit(threadpool_info() != before)
    if os.waitpid(child, 0)[1]:
        print(name)
    thread.join()
"""


def test_the_child_finds_every_lock_free_and_blas_as_the_user_set_it():
    assert run_python(SCRIPT, timeout=240) == ""
