"""Two locked cells, for which the expansion is exact at every order, and which slip all the same."""

import numpy as np
import pytest
from scipy.integrate import dblquad

import femphase as fp

COUPLING = 0.05


def pair(detuning, noise):
    drift = {"a": f"1 + {COUPLING}*sin(b - a)", "b": f"{1 + detuning} + {COUPLING}*sin(a - b)"}
    return fp.Model(drift, noise)


def periods(detuning, noise):
    """By Stratonovich's formula for the mean speed of the difference, which obeys Adler's equation."""
    D = noise**2

    def potential(x):
        return -detuning * x - 2 * COUPLING * np.cos(x)

    weight = dblquad(lambda y, x: np.exp((potential(x + y) - potential(x)) / D), 0, 2 * np.pi, 0, 2 * np.pi)[
        0
    ]
    speed = 2 * np.pi * D * -np.expm1(-2 * np.pi * detuning / D) / weight
    return 2 * np.pi / (1 + detuning / 2 + np.array([-speed, speed]) / 2)


@pytest.mark.parametrize(("detuning", "noise"), [(0.05, 0.1), (0.01, 0.15), (0.07, 0.07)])
def test_the_error_covers_both_cells_when_slips_are_too_rare_to_count(detuning, noise):
    with pytest.warns(fp.FemphaseWarning, match="was not met"):
        solution = fp.solve(pair(detuning, noise), method="cycle")
    assert 1e-6 < np.abs(periods(detuning, noise) / solution.period - 1).max() < solution.error.period


@pytest.mark.parametrize(("turn", "other", "which"), [("a", "b", 0), ("b", "a", 1)])
def test_frequent_slips_are_named(turn, other, which, monkeypatch):
    monkeypatch.setattr("femphase.solving.methods._MOST_FITTED_VARIABLES", 0)
    with pytest.warns(fp.FemphaseWarning, match=f"turns of {turn}. {other} does not keep step with it"):
        solution = fp.solve(pair(0.09, 0.1), turn=turn)
    assert solution.period == pytest.approx(periods(0.09, 0.1)[which], rel=5e-3)


def test_cells_that_cannot_slip_keep_a_small_error():
    assert fp.solve(pair(0.05, 0.005), method="cycle", tol=1e-6).error.period < 1e-6
