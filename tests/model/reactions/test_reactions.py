"""Typed reactions, against Langevin equations that were derived on paper and against exact simulation."""

import math
from pathlib import Path

import numpy as np
import pytest

import femphase as fp
from benchmarks.reactions import NETWORKS, gillespie
from femphase.model.model import sde_of

BRUSSELATOR = NETWORKS["Brusselator"]


def coefficients(model, state):
    """The drift, and g gᵀ."""
    drift, noise = sde_of(model).drift_and_noise(np.array(state, float)[:, None], np.ones(len(state)))
    return drift[:, 0], noise[..., 0] @ noise[..., 0].T


def test_the_brusselator_is_the_example():
    model = fp.reactions(BRUSSELATOR.lines, BRUSSELATOR.initial, system_size=400).model
    for state in np.random.default_rng(0).uniform(0.1, 4, (5, 2)):
        for found, expected in zip(
            coefficients(model, state), coefficients(fp.example("brusselator").model, state)
        ):
            np.testing.assert_allclose(found, expected, rtol=1e-12)


@pytest.mark.parametrize("name, method", [("Brusselator", None), ("clock", "cycle")])
def test_against_gillespie(name, method):
    network = NETWORKS[name]
    found = fp.reactions(network.lines, network.initial, system_size=400).solve(tol=0.03, method=method)
    period, period_error, cv, cv_error = gillespie(network, 400, 1200, seed=0)
    assert abs(found.period - period) < 4 * period_error and abs(found.cv - cv) < 4 * cv_error
    assert list(found.noise_budget()) == list(found.model.sources)


def variance_of(line):
    """Of X, at X = 0.3 and Y = 0.7, from this reaction alone."""
    drift = {"X": "-Y*X", "Y": "-X*Y"}
    model = fp.reactions(
        [line], {"X": 0.3, "Y": 0.7}, system_size=1, drift=drift, parameters={"A": 2, "B": 3, "off": 0}
    ).model
    return coefficients(model, (0.3, 0.7))[1][0, 0]


@pytest.mark.parametrize(
    "line, variance",
    [
        ("X -> Y; 8*X - 4*Y", 2.4 + 2.8),
        ("X <-> Y; 8*X + -4*Y", 2.4 + 2.8),
        ("X -> Y; -(Y - 2*X)/(1 + X)", 1.0),
        ("2 X -> Y; 5*X^2*(1 - Y/(2*X^2))", 4 * (0.45 + 1.75)),
        ("X -> Y; Y^2*(X - Y)", 0.49),
        ("X -> Y; 8*X - off*Y", 2.4),
        ("A -> X; 3*(A - X)", 6.9),
        ("-> X; B - A*X", 3.6),
        ("X -> ; 3*(X - A)", 6.9),
        ("-> X; 3*(1 - X)", 2.1),
        ("-> X; Y*(A - X)", 1.19),
        ("-> X; (1 + -1*X)*(0.3 + -1*X + 1)^-1", 0.7),
        ("X -> ; X*(1 - Y/(1 + Y))", 0.3 / 1.7),
        ("-> X; 1 - 2/(1 + sqrt(1 + 80*X))", 2 / 3),
    ],
)
def test_the_directions_of_a_rate(line, variance):
    assert variance_of(line) == pytest.approx(variance)


@pytest.mark.parametrize(
    "line, rate", [("-> X; 3*(A - X)", 5.1), ("-> X; 6 - 3*X", 5.1), ("X -> Y; log(X/Y)", math.log(7 / 3))]
)
def test_a_doubtful_rate_is_named(line, rate):
    with pytest.warns(fp.FemphaseWarning, match="rate of odd .* cannot be split"):
        assert variance_of(f"odd: {line}") == pytest.approx(rate)


def test_channels_with_a_voltage():
    """Each conserved sum loses its largest state, and the rest is the equation on paper."""
    lines = ["n0 -> n1; 2*a*n0 - n1", "n1 -> n2; a*n1 - 2*n2", "c -> o; a*c - o", "o -> o + waste; o"]
    initial = {"v": -60, "n0": 0.6, "n1": 0.3, "n2": 0.1, "c": 0.2, "o": 0.8, "waste": 0}
    model = fp.reactions(
        lines,
        initial,
        system_size={"n0": "NK", "o": 50},
        parameters={"NK": 100},
        definitions={"a": "3*exp((v + 5)/20)"},
        drift={"v": "-n2*v - o"},
        noise={"v": 2},
    ).model
    assert model.variables == ("v", "n1", "n2", "c") and {"n0", "o"} <= model.definitions.keys()
    assert model.parameters == pytest.approx({"NK": 100, "total_n0": 1, "total_o": 1, "system_size_o": 50})
    drift, covariance = coefficients(model, (-5, 0.2, 0.3, 0.4))
    np.testing.assert_allclose(drift, [0.9, 2.8, 0, -0.6], atol=1e-14)
    expected = [[4, 0, 0, 0], [0, 0.044, -0.012, 0], [0, -0.012, 0.012, 0], [0, 0, 0, 0.036]]
    np.testing.assert_allclose(covariance, expected, atol=1e-14)


def test_few_copies_stay_positive_and_are_reported():
    problem = fp.reactions(BRUSSELATOR.lines, BRUSSELATOR.initial, system_size=3)
    assert fp.simulate(problem.model, None, (0.01, 2), 1, dt=0.01, paths=50, seed=0).points.min() >= 0
    # Over a cycle the mean of X is exactly 1. The warning is an error here, and comes before the work.
    with pytest.raises(fp.FemphaseWarning, match=r"few copies of X \(3\)"):
        problem.solve()


def test_paths_that_are_too_slow_leave_the_expansion(monkeypatch):
    monkeypatch.setattr("femphase.dynamics.cycle.counting._MOST_STEPS", 20)
    problem = fp.reactions(BRUSSELATOR.lines, BRUSSELATOR.initial, system_size=400)
    with pytest.warns(fp.FemphaseWarning, match="too many steps"):
        assert problem.solve(method="cycle", tol=0.1).period == pytest.approx(7.136, abs=0.01)


def test_no_size_is_guessed():
    with pytest.warns(fp.FemphaseWarning, match="no noise.*system_size="):
        assert fp.reactions(BRUSSELATOR.lines, BRUSSELATOR.initial).model.noise == 0


def test_a_problem_file_and_its_archive():
    Path("b.toml").write_text(
        f"[model]\nreactions = {BRUSSELATOR.lines}\ninitial = {{X = 1, Y = 2}}\nsystem_size = 9"
    )
    problem = fp.read_problem("b.toml", parameters={"system_size": 1e6})
    assert problem == fp.reactions(BRUSSELATOR.lines, BRUSSELATOR.initial, system_size=1e6)
    assert fp.load(problem.solve(method="cycle", tol=0.01).save("b.femphase")).model == problem.model


@pytest.mark.parametrize(
    "line, size, message",
    [
        ("X -> Y", 1, "no rate"),
        ("X Y; 1", 1, "one arrow"),
        ("X -> Z; X", 1, "Z has no first value"),
        ("X -> Y; k*X", 1, "Unknown name 'k'"),
        ("X -> Y; X*Y", 1, "1 free variable"),
        ("X -> Y; X*Y", 0, "positive"),
        ("X -> Y; X*Y", {"X": 1, "Y": 2}, "link X with Y"),
    ],
)
def test_bad_input(line, size, message):
    with pytest.raises(fp.FemphaseError, match=message):
        fp.reactions([line], {"X": 1, "Y": 1}, system_size=size)
