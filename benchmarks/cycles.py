"""Small models of the kinds whose rhythm is hard or dear to find: each one's answer, time and memory."""

import sys
import warnings
from pathlib import Path
from typing import Any

import numpy as np

import femphase as fp
from benchmarks.common import (
    empty_cache,
    in_new_process,
    one_grid,
    peak_megabytes,
    print_table,
    timed,
    warm_up,
)

FOLDER = Path(__file__).with_name("cycle_models")
# Of the neuron with few channels: each path gives 16 intervals after its first spike.
PATHS, DURATION = 64, 400


def answer(problem: fp.Problem) -> list[str]:
    try:
        solution = problem.solve()
    except fp.FemphaseError as error:
        return [str(error).split(". ")[0].split(" at (")[0], "", "", ""]
    errors = f"{solution.error.period:.0e}, {solution.error.phase:.0e}"
    return [f"{solution.period:.7g}", solution.method, errors, "yes" if solution.converged else "no"]


def intervals(problem: fp.Problem) -> list[str]:
    paths = fp.simulate(problem, None, problem.initial, DURATION, dt=0.05, paths=PATHS, seed=0)  # type: ignore[arg-type]
    voltages = paths.points[..., problem.model.variables.index("v")]
    found = np.concatenate([np.diff(paths.times[1:][(v[:-1] < 0) & (v[1:] >= 0)]) for v in voltages])
    return [f"{len(found)} intervals of {found.mean():.4g}", "simulate", "", ""]


def measured(name: str, work: Any) -> tuple[list[str], float, float]:
    warnings.simplefilter("ignore", fp.FemphaseWarning)
    warm_up()
    return *timed(lambda: work(fp.read_problem(FOLDER / f"{name}.toml"))), peak_megabytes()


def row(name: str, work: Any, grid: float) -> list[Any]:
    with empty_cache():
        cells, seconds, megabytes = in_new_process(measured, name, work)
    return [name, *cells, f"{seconds / grid:.2f}", round(megabytes)]


if __name__ == "__main__":
    grid, names = one_grid(), sys.argv[1:] or sorted(path.stem for path in FOLDER.glob("*.toml"))
    print(f"One grid is {grid:.1f} seconds.")
    jobs = [(name, answer) for name in names] + [("few-channels", intervals)] * ("few-channels" in names)
    header = ("model", "period", "method", "errors of period, phase", "converged", "grids", "MB")
    print_table(header, (row(name, work, grid) for name, work in jobs))
