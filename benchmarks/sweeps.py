"""A sweep of 32 points on one worker and on two: first with the start of their processes, then without."""

import numpy as np

import femphase as fp
from benchmarks.common import in_new_process, print_table, timed
from femphase.runtime.parallel import Processes

TOLERANCES = (1e-4, 1e-6)


def _seconds(workers: int, tol: float) -> list[float]:
    example, grid = fp.example("heteroclinic"), {"D": np.geomspace(0.001, 0.1, 32)}
    problem = fp.Problem(example.model, example.domain, tol=tol)
    with Processes(workers) as pool:
        runs = [timed(lambda: fp.sweep(problem, grid, executor=pool)) for _ in range(2)]
    assert all(table["converged"].all() for table, _ in runs)
    return [seconds for _, seconds in runs]


if __name__ == "__main__":
    rows = []
    for tol in TOLERANCES:
        repeats = [[in_new_process(_seconds, workers, tol) for workers in (1, 2)] for _ in range(3)]
        for state, (one, two) in zip(("new", "running"), np.min(repeats, axis=0).T.tolist()):
            rows.append((f"{tol:.0e}", state, one, two, one / two))
    print_table(("tol", "workers", "one, seconds", "two, seconds", "speed-up"), rows)
