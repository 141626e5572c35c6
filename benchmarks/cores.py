"""A large solve on one core and on two, and the whole command with its files. It needs Linux."""

import os
from collections.abc import Iterator
from typing import Any

import femphase as fp
from benchmarks.common import (
    command_seconds,
    empty_cache,
    in_new_process,
    one_grid,
    print_table,
    timed,
    warm_up,
)
from benchmarks.solids import PROBLEM
from femphase.meshing.geometry.solids import Domain


def _solve(problem: fp.Problem, size: float) -> tuple[int, float]:
    assert isinstance(problem.domain, Domain)
    warm_up()
    mesh = fp.mesh(problem.domain, size)
    solution, seconds = timed(lambda: fp.solve(problem.model, mesh, order=4), 2)
    return solution.dofs, seconds


def _on_cores(count: int, problem: fp.Problem, size: float) -> tuple[int, float]:
    """The new process inherits the affinity, so its BLAS sees only those cores too."""
    allowed = os.sched_getaffinity(0)
    os.sched_setaffinity(0, sorted(allowed)[:count])
    try:
        return in_new_process(_solve, problem, size)
    finally:
        os.sched_setaffinity(0, allowed)


def core_rows() -> Iterator[tuple[Any, ...]]:
    cases = [
        ("plane", fp.example("heteroclinic"), 0.025),
        ("solid", PROBLEM, 0.25),
        ("solid", PROBLEM, 0.195),
    ]
    for name, problem, size in cases:
        (unknowns, one), (_, two) = (_on_cores(count, problem, size) for count in (1, 2))
        yield name, unknowns, one, two, one / two


def _first_and_second_run(name: str) -> tuple[float, float]:
    with empty_cache():
        return command_seconds("solve", name)[1], command_seconds("solve", name)[1]


def command_rows() -> Iterator[tuple[Any, ...]]:
    """The least of three runs, since a shared machine only ever adds time; and so for the grid."""
    grid = min(one_grid() for _ in range(3))
    for name in ("heteroclinic", "fitzhugh-nagumo", "hodgkin-huxley", "adapting"):
        first, later = map(min, zip(*(_first_and_second_run(name) for _ in range(3))))
        yield f"`femphase solve {name}`", first, first / grid, later, later / grid


if __name__ == "__main__":
    print_table(("command", "empty cache, seconds", "grids", "afterwards, seconds", "grids"), command_rows())
    print_table(("mesh", "unknowns", "one core, seconds", "two cores, seconds", "speed-up"), core_rows())
