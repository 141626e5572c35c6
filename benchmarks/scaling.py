"""How time and memory grow with the unknowns in the plane, and what evaluating a solution costs."""

import warnings
from collections.abc import Iterator
from typing import Any

import numpy as np

import femphase as fp
from benchmarks import finite_differences as fd
from benchmarks.common import in_new_process, peak_megabytes, print_table, timed, warm_up
from femphase.meshing.geometry.solids import Domain


def solve_on_mesh(problem: fp.Problem, size: float, order: int) -> tuple[int, float, float, float]:
    """Unknowns, seconds with meshing, megabytes beyond the imports, and the period."""
    warm_up()
    assert isinstance(problem.domain, Domain)
    domain, before = problem.domain, peak_megabytes()
    with warnings.catch_warnings(action="ignore", category=fp.FemphaseWarning):
        solution, seconds = timed(lambda: fp.solve(problem.model, fp.mesh(domain, size), order=order))
    return solution.dofs, seconds, peak_megabytes() - before, solution.period


def _fields(name: str) -> tuple[float, float, float]:
    warm_up()
    solution, rng = fp.example(name).solve(), np.random.default_rng(0)
    radius, angle = rng.uniform(0.5, 1.5, 10**6), rng.uniform(0, 2 * np.pi, 10**6)
    x, y = radius * np.cos(angle), radius * np.sin(angle)
    return timed(lambda: solution.phase(x, y))[1], peak_megabytes(), timed(lambda: solution.isochrons(64))[1]


def field_rows() -> Iterator[tuple[Any, ...]]:
    for name in ("heteroclinic", "antirotating"):
        baseline, (points, memory, isochrons) = fd.solve(name, 501).seconds, in_new_process(_fields, name)
        yield name, baseline, points / baseline, round(memory), isochrons / baseline


if __name__ == "__main__":
    small, large = (
        in_new_process(solve_on_mesh, fp.example("heteroclinic"), size, 4) for size in (0.043, 0.0135)
    )
    print_table(
        ("", "unknowns", "seconds", "MB"),
        [
            *(("heteroclinic", run[0], run[1], round(run[2])) for run in (small, large)),
            ("ratio", *(b / a for a, b in zip(small[:3], large))),
        ],
    )
    print_table(
        ("example", "501² seconds", "million points, ratio", "peak MB", "64 isochrons, ratio"), field_rows()
    )
