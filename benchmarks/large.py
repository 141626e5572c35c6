"""Published models that are stiff, slow, bursting or large. Each solve runs in a new process, with its
compilation.

python -m benchmarks.large
"""

import warnings
from collections.abc import Iterator
from dataclasses import replace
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
from femphase.solving.results.solution import answer_of

FOLDER = Path(__file__).parent / "large_models"
# By shooting with SciPy's LSODA at a tolerance of 1e-10; that of slow-speed is exact.
PERIODS_WITH_NO_NOISE = {
    "burster": 430.7756,
    "cell-cycle": 35.6011542,
    "channel-noise": 14.638325,
    "circadian-16": 23.8494987,
    "circadian-5": 23.6627843,
    "jansen-rit": 0.091424147,
    "mitosis": 25.1736549,
    "oregonator-3": 302.858044,
    "purkinje": 839.507067,
    "repressilator-6": 43.4466542,
    "slow-adaptation": 42.28077935,
    "slow-speed": 4.1887902047863905,
}
# With their noise: the mean period and its standard error, from long simulated paths. For the two clocks and
# the Oregonator it is another code's expansion, with a fifteenth of its shift; that of slow-speed is within
# 0.1%.
PERIODS = {
    "burster": (432.83, 0.18),
    "cell-cycle": (35.626, 0.017),
    "channel-noise": (14.647, 0.004),
    "circadian-16": (23.8505, 7e-5),
    "circadian-5": (23.6678, 3.4e-4),
    "jansen-rit": (0.091439, 2.8e-5),
    "mitosis": (25.63, 0.05),
    "oregonator-3": (302.8656, 5e-4),
    "purkinje": (834.2, 1.2),
    "repressilator-6": (44.015, 0.039),
    "roessler-chaos": (5.8512, 2e-4),
    "slow-adaptation": (42.301, 0.005),
    "slow-speed": (4.1888, 1.4e-3),
}


def problem(name: str) -> fp.Problem:
    return fp.read_problem(FOLDER / f"{name}.toml")


def without_noise(problem: fp.Problem) -> fp.Problem:
    model = problem.model
    quiet = fp.Model(model.drift, parameters=model.parameters, definitions=model.definitions)
    return replace(problem, model=quiet)


def coupled_cells(count: int, diffusion: float, shear: float = 0.5) -> fp.Problem:
    """Unit cycles pulled toward their mean. The period is 2π/(2 - shear) with no noise, and the phase
    diffusion is diffusion (1 + shear²)/count to first order.
    """
    drift, definitions = (
        {},
        {f"mean_{x}": f"({' + '.join(f'{x}{k}' for k in range(count))})/{count}" for x in "xy"},
    )
    for k in range(count):
        x, y, squared = f"x{k}", f"y{k}", f"(x{k}^2 + y{k}^2)"
        drift[x] = f"{x}*(1 - {squared}) - (2 - {shear}*{squared})*{y} + mean_x - {x}"
        drift[y] = f"{y}*(1 - {squared}) + (2 - {shear}*{squared})*{x} + mean_y - {y}"
    start = np.tile([1.0, 0.0], count) + np.random.default_rng(0).uniform(-0.3, 0.3, 2 * count)
    return fp.Problem(
        fp.Model(drift, np.sqrt(2 * diffusion), definitions=definitions), initial=start.tolist()
    )


def _measured(name: str, is_noisy: bool) -> tuple[str, float, float, float]:
    warm_up()
    chosen = coupled_cells(int(name), 1e-3 * is_noisy) if name.isdigit() else problem(name)
    with warnings.catch_warnings(action="ignore"):
        solution, seconds = timed((chosen if is_noisy else without_noise(chosen)).solve)
    method = (
        solution.method
        + ", counted" * answer_of(solution).is_counted
        + ", not converged" * (not solution.converged)
    )
    return method, solution.period, seconds, peak_megabytes()


def first_run(name: str, is_noisy: bool) -> tuple[str, float, float, float]:
    """The method, the period, the seconds with the model's compilation, and the megabytes."""
    with empty_cache():
        return in_new_process(_measured, name, is_noisy)


def main() -> None:
    grid, times = one_grid(), np.full((len(PERIODS), 2), np.nan)

    def cases() -> Iterator[list[Any]]:
        for row, (name, (mean, stderr)) in enumerate(PERIODS.items()):
            quiet = ["", ""]
            if name in PERIODS_WITH_NO_NOISE:
                _, period, times[row, 0], _ = first_run(name, False)
                quiet = [
                    f"{abs(period / PERIODS_WITH_NO_NOISE[name] - 1):.0e}",
                    f"{times[row, 0] / grid:.2f}",
                ]
            method, period, times[row, 1], megabytes = first_run(name, True)
            yield [
                name,
                *quiet,
                f"{period:.6g}",
                f"{mean} ± {stderr}",
                method,
                f"{times[row, 1] / grid:.2f}",
                round(megabytes),
            ]

    def cells() -> Iterator[list[Any]]:
        for count in (4, 15, 60, 128):
            (*_, quiet, _), (method, _, noisy, megabytes) = (first_run(str(count), n) for n in (False, True))
            yield [2 * count, quiet / grid, noisy / grid, method, round(megabytes)]

    print_table(
        ["model", "no noise: error", "grids", "with noise: period", "reference", "method", "grids", "MB"],
        cases(),
    )
    quiet, noisy = np.nanmedian(times, axis=0) / grid
    print(
        f"\nOne grid is {grid:.1f} s. The medians are {quiet:.2f} grids with no noise, and {noisy:.2f} with "
        "it."
    )
    print_table(["variables", "no noise, grids", "with noise, grids", "method", "MB"], cells())


if __name__ == "__main__":
    main()
