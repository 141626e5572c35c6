"""Sensitivities, the noise budget and the response to a pulse, by every method."""

import numpy as np
import pytest
from reference import TURN

import femphase as fp

PHASES = np.linspace(0, TURN, 7)
# Its phase is θ - c ln r + z/k, to first order in the noise.
SHEARED = fp.Model(
    {"x": "x*(1 - q) - w*y + light", "y": "y*(1 - q) + w*x", "z": "-k*z"},
    {"x": "s", "y": "s", "z": "u"},
    parameters={"a": 3, "c": 1, "k": 2, "s": 0.02, "u": 0.04, "light": 0, "idle": 1},
    definitions={"q": "x^2 + y^2", "w": "a - c*q + z"},
)


@pytest.mark.parametrize("method, tol, accuracy", [("cycle", 3e-3, 2e-3), ("paths", 2e-4, 4e-2)])
def test_with_no_mesh(method, tol, accuracy):
    solution = fp.load(fp.solve(SHEARED, method=method, origin=(1, 0, 0), tol=tol).save("a.femphase"))
    found, budget = solution.sensitivity(), solution.noise_budget()
    # From paths, the stated error is two standard errors, and so is exceeded with one seed in twenty.
    margin = 2 if method == "paths" else 1
    for name, value in {"a": -TURN / 4, "c": TURN / 4, "k": 0, "light": 0, "idle": 0}.items():
        assert abs(found[name] - value) <= min(margin * found.error[name] + 1e-9, 2 * accuracy)
    assert budget == pytest.approx({"x": 2e-4, "y": 2e-4, "z": 2e-4}, rel=accuracy)
    assert sum(budget.values()) == pytest.approx(solution.phase_diffusion)
    assert solution.phase_diffusion == pytest.approx(6e-4, rel=solution.error.phase_diffusion)
    assert solution.phase_response(PHASES, "light") == pytest.approx(
        -np.sin(PHASES) - np.cos(PHASES), abs=2 * accuracy
    )


def test_the_cycle_and_the_mesh_agree_on_a_parameter_in_the_noise():
    model = fp.Model(
        {"x": "y", "y": "mu*(1 - x^2)*y - x"}, {"y": "sqrt(2*D)"}, parameters={"mu": 1, "D": 5e-4}
    )
    # A pulse of D acts through the phase's second derivatives.
    on_mesh = fp.solve(model, origin=(2, 0), tol=1e-5)
    on_cycle = fp.solve(model, method="cycle", origin=(2, 0))
    assert on_cycle.sensitivity() == pytest.approx(on_mesh.sensitivity(), rel=0.02)
    for name in model.parameters:
        expected = on_cycle.phase_response(PHASES, name)
        assert on_mesh.phase_response(PHASES, name) == pytest.approx(
            expected, abs=0.03 * np.abs(expected).max()
        )


def test_with_no_noise_and_a_conserved_sum():
    drift = {"x": "y", "y": "(1 - x^2)*y - k*(x + u - v)", "u": "b*(v - u)", "v": "b*(u - v)"}
    problem = fp.Problem(fp.Model(drift, parameters={"k": 2, "b": 1}), initial=(2, 0, 1, 1))
    solution, (low, high) = (
        problem.solve(),
        (problem.with_parameters(k=2 + d).solve().period for d in (-1e-3, 1e-3)),
    )
    assert solution.sensitivity() == pytest.approx({"k": (high - low) / 2e-3, "b": 0}, abs=1e-5)
    assert solution.noise_budget() == {}


def test_on_a_mesh_the_budget_adds_up_and_an_archive_gives_the_same():
    noise = {"x": ["s", "0", "0.1"], "y": ["0", "0.3", "0.1"]}
    model = fp.Model(
        {"x": "x*(1 - x^2 - y^2) - y + p", "y": "y*(1 - x^2 - y^2) + x"},
        noise,
        parameters={"s": 0.2, "p": 0.1},
    )
    solution = fp.solve(model, fp.Annulus(fp.Circle(1.5), fp.Circle(0.5)))
    loaded, budget = fp.load(solution.save("a.femphase")), solution.noise_budget()
    assert list(budget) == ["x", "y", "source 3"] and budget["y"] > budget["x"] > 0
    assert sum(budget.values()) == pytest.approx(solution.phase_diffusion, rel=1e-9)
    assert loaded.noise_budget() == pytest.approx(budget, rel=1e-6)
    assert loaded.sensitivity() == pytest.approx(solution.sensitivity(), rel=1e-6)
    assert loaded.observe("x").power_spectrum(1) == pytest.approx(
        solution.observe("x").power_spectrum(1), rel=1e-6
    )
    # A parameter that adds to a drift is a kick to that variable.
    assert loaded.phase_response(PHASES, "p") == pytest.approx(solution.phase_response(PHASES)[0], abs=1e-6)


def test_a_perfect_integrator_with_adaptation():
    """Its period is (top + tau·jump)/mu, whatever the noise."""
    parameters = {"mu": 3, "tau": 2, "jump": 0.6, "top": 1, "D": 0.2}
    model = fp.Model(
        {"v": "mu - a", "a": "-a/tau"},
        {"v": "sqrt(2*D)"},
        parameters=parameters,
        threshold="v > top",
        reset={"v": "0", "a": "a + jump"},
    )
    solution = fp.solve(model)
    assert solution.sensitivity() == pytest.approx(
        {"mu": -2.2 / 9, "tau": 0.2, "jump": 2 / 3, "top": 1 / 3, "D": 0}, abs=1e-4
    )
    assert solution.phase_response(PHASES, "mu") == pytest.approx(TURN / 2.2, rel=1e-3)
    with pytest.raises(fp.FemphaseError, match="acts at single moments"):
        solution.phase_response(PHASES, "jump")


@pytest.mark.parametrize("units", [(1, 1), (10, 1), (100, 0.1), (0.01, 3)])
def test_the_stated_error_holds_on_an_automatic_domain_in_any_units(units):
    """The value is a central difference of periods at tol=1e-7, on one domain."""
    model = fp.Model(
        {"V": "A*(v - v^3/3 - w + I)", "W": "B*0.08*(v + 0.7 - 0.8*w)"},
        {"V": "0.1*A"},
        parameters={"I": 0.8},
        definitions={"A": units[0], "B": units[1], "v": "V/A", "w": "W/B"},
    )
    found = fp.solve(model).sensitivity()
    assert abs(found["I"] + 2.62649) - 1e-5 < found.error["I"] < 1e-3


def test_a_model_of_functions():
    def drift(x, y, omega):
        return x * (1 - x**2 - y**2) - omega * y, y * (1 - x**2 - y**2) + omega * x

    solution = fp.solve(
        fp.Model(drift, 0.2, parameters={"omega": 2}), fp.Annulus(fp.Circle(1.5), fp.Circle(0.5))
    )
    assert solution.sensitivity() == pytest.approx({"omega": -TURN / 4}, rel=1e-4)


def test_a_parameter_that_moves_a_jump_is_not_given_a_wrong_zero():
    drift = {"x": "x*(1 - q) - w*y", "y": "y*(1 - q) + w*x"}
    model = fp.Model(
        drift,
        0.3,
        parameters={"edge": 0.3, "a": 1},
        definitions={"q": "x^2 + y^2", "w": "a + heav(x - edge)"},
    )
    with pytest.warns(fp.FemphaseWarning, match="edge is NaN"):
        found = fp.solve(model, fp.Annulus(fp.Circle(1.5), fp.Circle(0.5)), tol=2e-2).sensitivity()
    assert np.isnan(found["edge"]) and found["a"] < 0
