"""The Langevin equation of two networks, against Gillespie's exact simulation of their molecules."""

import warnings
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import numba
import numpy as np

import femphase as fp
from benchmarks.common import print_table

# The variance is that of sums of this many intervals, so that the jitter of one crossing matters little.
_BLOCK = 10


class Oscillator(NamedTuple):
    lines: list[str]
    initial: dict[str, float]
    changes: list[list[int]]
    rates: Callable[[np.ndarray, np.ndarray], None]
    levels: tuple[float, float]  # the last species falls below the first, and a turn ends at the second


def _brusselator(x: np.ndarray, rates: np.ndarray) -> None:
    rates[0], rates[1], rates[2], rates[3] = 1.0, x[0], 3 * x[0], x[0] ** 2 * x[1]


def _clock(x: np.ndarray, rates: np.ndarray) -> None:
    rates[0], rates[1], rates[2] = 1.6 / (1 + x[2] ** 4), 0.505 * x[0] / (0.5 + x[0]), 0.5 * x[0]
    rates[3], rates[4], rates[5] = 1.4 * x[1] / (0.13 + x[1]), 0.5 * x[1], 0.6 * x[2]


NETWORKS = {
    "Brusselator": Oscillator(
        ["-> X; 1", "X -> ; X", "X -> Y; 3*X", "2 X + Y -> 3 X; X^2*Y"],
        {"X": 1, "Y": 2},
        [[1, 0], [-1, 0], [-1, 1], [1, -1]],
        _brusselator,
        (2.0, 3.2),
    ),
    "clock": Oscillator(
        [
            "-> M; 1.6/(1 + FN^4)",
            "M -> ; 0.505*M/(0.5 + M)",
            "-> FC; 0.5*M",
            "FC -> ; 1.4*FC/(0.13 + FC)",
            "FC -> FN; 0.5*FC - 0.6*FN",
        ],
        {"M": 1, "FC": 1, "FN": 1},
        [[1, 0, 0], [-1, 0, 0], [0, 1, 0], [0, -1, 0], [0, -1, 1], [0, 1, -1]],
        _clock,
        (0.8, 1.8),
    ),
}


@numba.njit
def _turn_times(
    fill: Any, changes: np.ndarray, counts: np.ndarray, size: float, levels: Any, turns: int, rng: Any
) -> np.ndarray:
    times, rates, state = np.empty(turns), np.empty(len(changes)), counts / size
    now, done, is_armed = 0.0, 0, False
    while done < turns:
        fill(state, rates)
        total = rates.sum()
        now += rng.standard_exponential() / (size * total)
        left, chosen = rng.random() * total - rates[0], 0
        while left > 0 and chosen < len(rates) - 1:
            chosen += 1
            left -= rates[chosen]
        for axis in range(len(counts)):
            counts[axis] += changes[chosen, axis]
            state[axis] = counts[axis] / size
        is_armed |= state[-1] < levels[0]
        if is_armed and state[-1] > levels[1]:
            times[done], done, is_armed = now, done + 1, False
    return times


def gillespie(network: Oscillator, size: float, turns: int, seed: int) -> tuple[float, float, float, float]:
    """The period and its standard error, and the long-run CV and its own."""
    counts = np.round(size * np.array(list(network.initial.values())))
    fill = numba.cfunc("void(float64[::1], float64[::1])")(network.rates)
    rng = np.random.default_rng(seed)
    times = _turn_times(
        fill, np.array(network.changes), counts, float(size), network.levels, turns + _BLOCK, rng
    )[_BLOCK:]
    period = np.diff(times).mean()
    cv = (times[_BLOCK:] - times[:-_BLOCK]).std() / np.sqrt(_BLOCK) / period
    return period, period * cv / np.sqrt(turns), cv, cv * np.sqrt(_BLOCK / (3 * turns))


def _rows() -> Iterator[list[Any]]:
    for name, network in NETWORKS.items():
        for size in (30, 100, 1000):
            found = fp.reactions(network.lines, network.initial, system_size=size).solve(tol=3e-3)
            period, period_error, cv, cv_error = gillespie(network, size, 4000, seed=0)
            exact = [f"{period:.3f} ± {period_error:.3f}", f"{cv:.4f} ± {cv_error:.4f}"]
            yield [name, size, f"{found.period:.3f}", exact[0], f"{found.cv:.4f}", exact[1]]


def main() -> None:
    warnings.simplefilter("ignore", fp.FemphaseWarning)
    print_table(["network", "system size", "period", "exact", "CV", "exact"], _rows())


if __name__ == "__main__":
    main()
