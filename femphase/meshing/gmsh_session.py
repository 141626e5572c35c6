"""Borrowing gmsh, which is one global object, without leaving a trace in the user's process."""

import ctypes
import locale
import os
import signal
import sys
import threading
from collections.abc import Iterator, Mapping
from contextlib import ExitStack, contextmanager
from functools import cache
from types import ModuleType

from femphase.runtime.forking import awaited_by_fork

HOW_TO_GET_GMSH = (
    "To get gmsh, run `pip install gmsh pygmsh` (on Debian or Ubuntu it also needs `apt-get install "
    "libglu1-mesa libgl1 libxrender1 libxcursor1 libxfixes3 libxext6 libxft2 libxinerama1 libgomp1`), "
    "or `conda install -c conda-forge python-gmsh pygmsh`."
)
_lock = awaited_by_fork(threading.RLock())


@cache
def why_unavailable() -> str | None:
    try:
        with _lock:
            import gmsh
            import pygmsh  # noqa: F401

            # Without its library the module still imports, and fails at the first call.
            gmsh.isInitialized()
    except (ImportError, OSError, AttributeError) as error:
        return f"gmsh cannot be loaded ({error})"
    return None


@contextmanager
def _process_restored() -> Iterator[None]:
    """Undo what initialising gmsh does to SIGPIPE, the locale and the search paths, from any thread."""
    get = ctypes.PYFUNCTYPE(ctypes.c_void_p, ctypes.c_int)(("PyOS_getsig", ctypes.pythonapi))
    put = ctypes.PYFUNCTYPE(ctypes.c_void_p, ctypes.c_int, ctypes.c_void_p)(("PyOS_setsig", ctypes.pythonapi))
    with ExitStack() as undo:
        if hasattr(signal, "SIGPIPE"):
            undo.callback(put, signal.SIGPIPE, get(signal.SIGPIPE))
        undo.callback(locale.setlocale, locale.LC_ALL, locale.setlocale(locale.LC_ALL))
        for name in ("PATH", "PYTHONPATH"):
            if name in os.environ:
                undo.callback(os.putenv, name, os.environ[name])
            else:
                undo.callback(os.unsetenv, name)
        yield


def _restore_bounding_box(gmsh: ModuleType, corners: list[list[float]], size: float) -> None:
    """gmsh keeps one box for all models, and takes its default cell size and its tolerances from it.

    The box cannot be set, but follows the model that was last synchronised. Synchronising the user's
    own would commit their pending changes, so a scratch model with the same corners stands in.
    """
    if corners[0] == corners[1]:
        # A session with no geometry yet has a size but no box.
        corners = [[0, 0, 0], [0.6 * size, 0.8 * size, 0]]
    gmsh.model.add("femphase-box")
    try:
        for corner in corners:
            gmsh.model.geo.addPoint(*corner)
        gmsh.model.geo.synchronize()
    finally:
        gmsh.model.remove()


@contextmanager
def gmsh_model(options: Mapping[str, float]) -> Iterator[ModuleType]:
    """The gmsh module, with an empty model and these options. A session of the user's own survives."""
    import gmsh

    with _lock, ExitStack() as undo:
        if gmsh.isInitialized():
            undo.callback(gmsh.model.setCurrent, gmsh.model.getCurrent())
            box = [
                [gmsh.option.getNumber(f"General.{end}{axis}") for axis in "XYZ"] for end in ("Min", "Max")
            ]
            undo.callback(_restore_bounding_box, gmsh, box, gmsh.option.getNumber("General.BoundingBoxSize"))
        else:
            if sys.platform != "win32":
                import resource

                # gmsh raises the limit for its deep recursions, so it keeps that until it is done.
                undo.callback(
                    resource.setrlimit, resource.RLIMIT_STACK, resource.getrlimit(resource.RLIMIT_STACK)
                )
            with _process_restored():
                gmsh.initialize([], readConfigFiles=False, interruptible=False)
            undo.callback(gmsh.finalize)
        for name, value in options.items():
            undo.callback(gmsh.option.setNumber, name, gmsh.option.getNumber(name))
            gmsh.option.setNumber(name, value)
        gmsh.model.add("femphase")
        undo.callback(gmsh.model.remove)
        yield gmsh
