import gc
import os

# Test processes already share the cores. A test of threads or workers asks for `all_cores`.
os.environ.setdefault("OMP_NUM_THREADS", "1")
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
os.environ.setdefault("MPLBACKEND", "Agg")
# Compiled code is kept in the checkout, and not among the user's own.
os.environ.setdefault(
    "FEMPHASE_CACHE_DIR", os.path.join(os.path.dirname(__file__), "..", ".pytest_cache", "code")
)
os.environ.pop("TQDM_DISABLE", None)

from concurrent.futures import Executor
from contextlib import nullcontext

import numpy as np
import pytest  # noqa: E402
from platforms import MARKED


@pytest.fixture(autouse=True)
def own_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    yield
    import matplotlib.pyplot as plt

    plt.close("all")


@pytest.fixture
def all_cores(monkeypatch):
    monkeypatch.delenv("OMP_NUM_THREADS")


@pytest.fixture(scope="session")
def running_worker():
    from femphase.runtime.parallel import Processes

    with Processes(1) as pool:
        yield pool


@pytest.fixture
def kept_worker(running_worker, monkeypatch):
    """For sweeps whose workers are not the subject, since a new one takes longer than their points."""
    monkeypatch.setattr("femphase.runtime.parallel.Processes", lambda _: nullcontext(_Kept(running_worker)))


class _Kept(Executor):
    def __init__(self, pool):
        self.submit = pool.submit


@pytest.fixture
def without_gmsh(monkeypatch):
    from femphase.meshing import gmsh_session

    monkeypatch.setattr(gmsh_session, "why_unavailable", lambda: "gmsh cannot be loaded")


def pytest_addoption(parser):
    parser.addoption("--shift-seeds", type=int, default=0, help="change every seed of NumPy's generators")


def _within_tests(path):
    return os.path.relpath(path, os.path.dirname(__file__)).replace(os.sep, "/")


def pytest_ignore_collect(collection_path, config):
    """The other files may import what a platform lacks."""
    if (listed := MARKED.get(config.getoption("markexpr"))) and collection_path.is_file():
        return _within_tests(collection_path) not in {entry.split("::")[0] for entry in listed} or None
    return None


def pytest_collection_finish():
    """What has been imported lasts, so the search for garbage can leave it out."""
    gc.freeze()
    gc.set_threshold(50_000)


def pytest_itemcollected(item):
    file = _within_tests(item.path)
    for marker, listed in MARKED.items():
        if file in listed or f"{file}::{item.name.split('[')[0]}" in listed:
            item.add_marker(marker)


@pytest.fixture(autouse=True, scope="session")
def shift_seeds(request):
    """It yields a function that does the same in another process."""
    shift = request.config.getoption("--shift-seeds")

    def install():
        default_rng = np.random.default_rng

        def shifted(seed=None):
            is_numbers = isinstance(seed, int | np.integer | list | tuple)
            return default_rng([shift, *np.ravel(np.array(seed, object))] if is_numbers else seed)

        if shift and default_rng.__name__ != "shifted":
            np.random.default_rng = shifted

    install()
    return install
