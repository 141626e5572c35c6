"""The cost of coupling, of intervals, of spectra with no mesh and of phase noise."""

from collections.abc import Iterator
from typing import Any

import numpy as np

import femphase as fp
from benchmarks.common import empty_cache, one_grid, print_table, timed, warm_up

TANK = fp.Model(
    {"V": "(0.002*V - 0.005*V^3 - V/1e5 - I)/1e-9", "I": "V/1e-6"},
    {"V": "sqrt(2*1.380649e-23*300/1e5)/1e-9"},
)


def rows(grid: float) -> Iterator[list[Any]]:
    """Each question is put to a solution that is already there."""
    for name, threshold in (("fitzhugh-nagumo", "v > 1"), ("hodgkin-huxley", "v > 0")):
        with empty_cache():
            solution, solving = timed(fp.example(name).solve)
            places = np.linspace(0, 4.5, 200) * 2 * np.pi / solution.period
            questions = {
                "H": lambda: solution.coupling({"v": "v_other - v"}),  # noqa: B023
                "intervals": lambda: solution.intervals(threshold),  # noqa: B023
                "spectrum at 200 frequencies": lambda: solution.observe("v").power_spectrum(places),  # noqa: B023
            }
            for label, ask in questions.items():
                seconds = timed(ask)[1]
                yield [name, label, f"{seconds / solving:.2f}", f"{seconds / grid:.3f}"]
    with empty_cache():
        solution, solving = timed(lambda: fp.solve(TANK))
        seconds = timed(lambda: solution.observe("V").phase_noise(np.geomspace(1, 1e6, 60)))[1]
    yield ["tank circuit", "phase noise at 60 offsets", f"{seconds / solving:.2f}", f"{seconds / grid:.3f}"]


if __name__ == "__main__":
    warm_up()
    print_table(("model", "question", "time over the solve's", "grids"), rows(one_grid()))
