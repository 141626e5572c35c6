"""Timing, memory and reports."""

import compileall
import multiprocessing
import os
import re
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import ProcessPoolExecutor
from contextlib import contextmanager
from pathlib import Path
from typing import Any, TypeVar
from unittest.mock import patch

import femphase as fp
from benchmarks import finite_differences

T = TypeVar("T")
OUT = Path(__file__).parent / "out"


def timed(work: Callable[[], T], repeats: int = 1) -> tuple[T, float]:
    """The result, and the least time of some runs."""
    times = []
    for _ in range(repeats):
        start = time.perf_counter()
        result = work()
        times.append(time.perf_counter() - start)
    return result, min(times)


def warm_up() -> None:
    """Imports are no part of any time."""
    fp.example("pendulum").solve(tol=1e-2)
    fp.example("stuart-landau").solve(tol=1e-2).isochrons(1)


@contextmanager
def empty_cache() -> Iterator[None]:
    """No earlier run's compiled code is found, here or in a new process."""
    with (
        tempfile.TemporaryDirectory() as folder,
        patch.dict(os.environ, FEMPHASE_CACHE_DIR=folder, TMPDIR=folder),
        patch.object(tempfile, "tempdir", folder),
    ):
        yield


def peak_megabytes() -> float:
    """Of this process, on Linux."""
    return int(re.findall(r"VmHWM:\s*(\d+)", Path("/proc/self/status").read_text())[0]) * 1024 / 1e6


def in_new_process(work: Callable[..., T], *arguments: Any) -> T:
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        return pool.submit(work, *arguments).result()


def _grid_seconds() -> float:
    return timed(lambda: finite_differences.solve("heteroclinic", 1001))[1]


def one_grid() -> float:
    """The unit of time: the seconds that the 1001² finite differences take for `heteroclinic`."""
    return in_new_process(_grid_seconds)


def command_seconds(*words: str) -> tuple[str, float]:
    """What a whole run of the command warns of, and its time; from bytecode, as after any install."""
    compileall.compile_dir(Path(fp.__file__).parent, quiet=1)
    with tempfile.TemporaryDirectory() as folder:
        line = [sys.executable, "-m", "femphase", *words, "--out", folder]
        run, seconds = timed(lambda: subprocess.run(line, capture_output=True, text=True))
    notes = [note[:60] for note in run.stderr.splitlines() if note.startswith(("warning", "error"))]
    status = f" (exit {run.returncode})" if run.returncode else ""
    return "; ".join(notes) + status, seconds


def print_table(header: Sequence[str], rows: Iterable[Sequence[Any]]) -> None:
    """As Markdown, row by row."""
    print(f"\n| {' | '.join(header)} |\n|{'---|' * len(header)}")
    for row in rows:
        print(
            "| " + " | ".join(f"{cell:.3g}" if isinstance(cell, float) else str(cell) for cell in row) + " |",
            flush=True,
        )


def save(figure: Any, name: str, dpi: int = 110) -> None:
    OUT.mkdir(exist_ok=True)
    figure.savefig(OUT / name, dpi=dpi)
    print(f"wrote benchmarks/out/{name}")
