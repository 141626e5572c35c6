"""The cost of pulses, of entrainment by finite elements and by paths, and of maps of tongues."""

import warnings
from collections.abc import Iterator
from typing import Any

import numpy as np

import femphase as fp
from benchmarks.common import empty_cache, one_grid, print_table, timed, warm_up
from benchmarks.large import without_noise

PHASES = np.linspace(0, 2 * np.pi, 64, endpoint=False)
PULSES: list[tuple[str, bool, dict[str, float], float]] = [
    ("hodgkin-huxley", False, {"I": 5}, 1),
    ("hodgkin-huxley", True, {"I": 5}, 1),
    ("fitzhugh-nagumo", True, {"I": 0.1}, 2),
    ("fitzhugh-nagumo", True, {"v": 0.2}, 0),
    ("adapting-lif", True, {"mu": 0.5}, 0.3),
    ("adapting-lif", True, {"v": 0.3}, 0),
]
# Each is outside its tongue, at its edge, and inside it. The last input is strong.
COSINES = [
    *(("fitzhugh-nagumo", "I", 0.05, period) for period in (32, 33.5, 35)),
    *(("adapting-lif", "mu", 1.5, period) for period in (2.6, 2, 1.7)),
    ("fitzhugh-nagumo", "I", 0.2, 24),
]


def pulses() -> Iterator[list[Any]]:
    for name, is_noisy, change, duration in PULSES:
        problem = fp.example(name) if is_noisy else without_noise(fp.example(name))
        with empty_cache():
            solution, solving = timed(problem.solve)
            response, pulsing = timed(lambda: solution.pulse_response(PHASES, change, duration))  # noqa: B023
        pulse = ", ".join(f"{key} + {size}" for key, size in change.items()) + f" for {duration}" * bool(
            duration
        )
        yield [name + ", no noise" * (not is_noisy), pulse, f"{response.error:.0e}", pulsing / solving]


def entrainment(grid: float) -> Iterator[list[Any]]:
    for name, parameter, amplitude, period in COSINES:
        forced = fp.example(name).with_forcing(period, **{parameter: f"{amplitude}*cos(2*pi*t/{period})"})
        cells: list[Any] = [name, f"{amplitude}, {period}"]
        for method in ("mesh", "paths"):
            with empty_cache():
                found, seconds = timed(lambda: fp.entrain(forced, method=method, tol=1e-4))  # noqa: B023
            cells += [f"{found.rotation_number:.5f}", f"{found.error:.0e}", f"{seconds / grid:.2f}"]
        yield cells


def maps(grid: float) -> Iterator[list[Any]]:
    solution = without_noise(fp.example("fitzhugh-nagumo")).solve()
    axes = np.linspace(10, 80, 50), np.linspace(0, 0.3, 30)
    for reduced in (False, True):
        with empty_cache():
            seconds = timed(lambda: solution.arnold_tongues("I", *axes, reduced=reduced))[1]  # noqa: B023
        yield ["reduced" if reduced else "full", f"{seconds / grid:.3f}"]


if __name__ == "__main__":
    warnings.simplefilter("ignore", fp.FemphaseWarning)
    warm_up()
    unit = one_grid()
    print_table(("model", "pulse", "error, radians", "time over the solve's"), pulses())
    header = ("model", "amplitude, period", "mesh", "error", "grids", "paths", "error", "grids")
    print_table(header, entrainment(unit))
    print_table(("map of 50 by 30 points", "grids"), maps(unit))
