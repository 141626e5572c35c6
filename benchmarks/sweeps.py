"""The cost of a point of a planar sweep; and 32 points on one worker and on two, new and then running."""

from concurrent.futures import ThreadPoolExecutor

import numpy as np

import femphase as fp
from benchmarks.common import in_new_process, one_grid, print_table, timed
from femphase.runtime.parallel import Processes

TOLERANCES = (1e-4, 1e-6)
RANGES = [
    ("fitzhugh-nagumo", "I", 0.5, 1.0),
    ("fitzhugh-nagumo", "sigma", 0.05, 0.2),
    ("brusselator", "b", 2.6, 3.4),
    ("morris-lecar", "I", 45, 70),
]


def _point_row(grid: float, name: str, parameter: str, low: float, high: float) -> list[object]:
    """Forty points on one core, against every eighth of them alone, which also checks their periods."""
    problem, values = fp.example(name), np.linspace(low, high, 40)
    problem.solve()
    with ThreadPoolExecutor(1) as pool:
        table, seconds = timed(lambda: fp.sweep(problem, {parameter: values}, executor=pool))
        alone, apart = timed(
            lambda: [fp.sweep(problem, {parameter: [one]}, executor=pool) for one in values[7::8]]
        )
    gap = np.abs(np.concatenate([one["period"] for one in alone]) / table["period"][7::8] - 1).max()
    return [
        name,
        f"{parameter} from {low:g} to {high:g}",
        seconds / 40 / grid,
        apart / 5 / grid,
        f"{gap:.0e}",
    ]


def _seconds(workers: int, tol: float) -> list[float]:
    example, grid = fp.example("heteroclinic"), {"D": np.geomspace(0.001, 0.1, 32)}
    problem = fp.Problem(example.model, example.domain, tol=tol)
    with Processes(workers) as pool:
        runs = [timed(lambda: fp.sweep(problem, grid, executor=pool)) for _ in range(2)]
    assert all(table["converged"].all() for table, _ in runs)
    return [seconds for _, seconds in runs]


if __name__ == "__main__":
    grid, header = one_grid(), ("model", "40 values", "a point, grids", "alone, grids", "periods differ by")
    print_table(header, (_point_row(grid, *one) for one in RANGES))
    rows = []
    for tol in TOLERANCES:
        repeats = [[in_new_process(_seconds, workers, tol) for workers in (1, 2)] for _ in range(3)]
        for state, (one, two) in zip(("new", "running"), np.min(repeats, axis=0).T.tolist()):
            rows.append((f"{tol:.0e}", state, one, two, one / two))
    print_table(("tol", "workers", "one, seconds", "two, seconds", "speed-up"), rows)
