"""No result depends on the variables' units or offsets."""

import numpy as np
import pytest

import femphase as fp

# With a state on the cycle, and the period by SciPy's DOP853.
MODELS = {
    "van der Pol": ({"x": "y", "y": "(1 - x^2)*y - x"}, (2, 0), 6.6632868593),
    "Brusselator": ({"x": "1 - 4*x + x^2*y", "y": "3*x - x^2*y"}, (1, 2), 7.15692),
}


@pytest.fixture(autouse=True)
def brief_searches(monkeypatch):
    """The search in the given units would otherwise take seconds to fail."""
    monkeypatch.setattr("femphase.dynamics.survey.attractors._MOST_OPERATIONS", 0)


def changed(name, units, offsets, as_function=False):
    drift, start, period = MODELS[name]
    definitions = {x: f"({x.upper()} - ({b}))/({a})" for x, a, b in zip(drift, units, offsets)}
    model = fp.Model({x.upper(): f"{a}*({drift[x]})" for x, a in zip(drift, units)}, definitions=definitions)
    if as_function:
        program = model._sde.program
        model = fp.Model(lambda X, Y: program(X, Y)[:2], variables=["X", "Y"])
    return model, np.multiply(start, units) + offsets, period


@pytest.mark.parametrize("name", MODELS)
@pytest.mark.parametrize("is_given", [True, False])
@pytest.mark.parametrize(
    ("units", "offsets"), [((1, 1), (1e5, 1e5)), ((1e-12, 1e9), (0, 0)), ((1e9, 1e-12), (0, 0))]
)
def test_the_cycle_is_found(name, is_given, units, offsets):
    model, start, period = changed(name, units, offsets)
    solution = fp.solve(model, initial=start if is_given else None)
    assert solution.converged and solution.period == pytest.approx(period, rel=1e-6)


def test_the_response_changes_only_by_the_units():
    rng, phases = np.random.default_rng(0), np.arange(6.0)
    expected = fp.solve(changed("van der Pol", (1, 1), (0, 0))[0]).phase_response(phases)
    for as_function in (False, False, True):
        units = 10 ** rng.uniform(-12, 12, 2)
        model, start, _ = changed("van der Pol", units, units * 10 ** rng.uniform(3, 5, 2), as_function)
        found = fp.solve(model, initial=start).phase_response(phases)
        np.testing.assert_allclose(found * units[:, None], expected, atol=2e-3)
