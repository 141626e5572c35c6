"""Coefficients that quadrature can miss. y moves by itself, so the period follows from its density."""

import numpy as np
import pytest
from scipy.integrate import cumulative_trapezoid

import femphase as fp

pytestmark = pytest.mark.filterwarnings("ignore:tol=.*was not met")
STRIP, Y = fp.Cylinder((-1, 1)), np.linspace(-1, 1, 400_000)


def period(speed, drift, noise):
    density = np.exp(cumulative_trapezoid(2 * drift / noise**2, Y, initial=0)) / noise**2
    return 2 * np.pi / np.average(speed, weights=density)


def assert_honest(solution, exact):
    assert abs(solution.period / exact - 1) <= solution.error.period


@pytest.mark.parametrize(("steepness", "middle"), [(1000, 0), (1000, 0.13), (1e5, 0.13)])
def test_steep_noise(steepness, middle):
    model = fp.Model(
        {"x": "1 + y", "y": "-y"}, {"x": 0.3, "y": f"0.7 + 0.2*tanh({steepness}*(y - {middle}))"}
    )
    solution = fp.solve(model, STRIP, max_dofs=15_000)
    assert_honest(solution, period(1 + Y, -Y, 0.7 + 0.2 * np.tanh(steepness * (Y - middle))))


def test_a_jump_in_a_noise_function_does_not_converge():
    model = fp.Model({"x": "1 + y", "y": "-y"}, lambda x, y: [[0.3, 0], [0, 0.7 + 0.2 * np.sign(y)]])
    solution = fp.solve(model, STRIP, max_dofs=5000)
    assert_honest(solution, period(1 + Y, -Y, 0.7 + 0.2 * np.sign(Y)))
    assert not solution.converged


@pytest.mark.parametrize("edge", [0, 0.001, 0.012])
def test_a_step_in_the_drift_beside_a_line_of_the_mesh(edge):
    solution = fp.solve(fp.Model({"x": f"1 + heav(y - {edge})", "y": "-y"}, 0.5), STRIP, max_dofs=10_000)
    assert_honest(solution, period(1 + (edge < Y), -Y, 0.5))
    assert solution.converged or edge


def test_steps_at_random_places():
    for a, b in np.random.default_rng(0).uniform(-0.4, 0.4, (8, 2)):
        model = fp.Model({"x": f"1 + heav(y - {a})", "y": f"-sign(y - {b})"}, 0.5)
        assert_honest(
            fp.solve(model, STRIP, tol=1e-3, max_dofs=6000), period(1 + (a < Y), -np.sign(Y - b), 0.5)
        )


def test_the_spectrum_sees_steep_noise_too():
    model = fp.Model({"x": "1 + y", "y": "-y"}, {"x": 0.3, "y": "0.7 + 0.2*tanh(1000*y)"})
    with pytest.warns(fp.FemphaseWarning):
        spectrum = fp.spectrum(model, STRIP, max_dofs=3000)
    assert not spectrum.converged and spectrum.error.eigenvalues > 0.01


@pytest.mark.parametrize(("mean", "tol"), [(0.03, 1e-3), (0.06, 1e-4)])
def test_a_density_that_is_infinite_at_the_wall(mean, tol):
    model = fp.Model({"x": "1 + 5*y", "y": f"{mean} - y"}, {"x": 0.3, "y": "0.5*sqrt(y)"})
    assert_honest(fp.solve(model, fp.Cylinder((0, 3)), tol=tol, max_dofs=20_000), 2 * np.pi / (1 + 5 * mean))


def test_a_drift_that_is_infinite_at_the_wall():
    # y is the length of a Gaussian vector with three components, each of variance 1/8.
    solution = fp.solve(
        fp.Model({"x": "1 + y^2", "y": "0.25/y - y"}, {"x": 0.3, "y": 0.5}), fp.Cylinder((0, 3))
    )
    assert_honest(solution, 2 * np.pi / (1 + 3 / 8))
    assert solution.converged


def test_no_noise_along_the_phase_means_no_phase_diffusion():
    solution = fp.solve(fp.Model({"x": "1 + 0.6*sin(x)", "y": "-y"}, {"y": 0.5}), STRIP)
    assert (
        solution.period == pytest.approx(2 * np.pi / 0.8, rel=1e-4) and abs(solution.phase_diffusion) < 1e-10
    )


@pytest.mark.filterwarnings("ignore:The density is not resolved")
def test_steep_noise_that_changes_only_the_density():
    model = fp.Model({"x": "1", "y": "-y"}, {"x": 0.3, "y": "0.7 + 0.2*tanh(1000*y)"})
    solution, noise = fp.solve(model, STRIP, max_dofs=20_000), 0.7 + 0.2 * np.tanh(1000 * Y)
    exact = np.exp(cumulative_trapezoid(-2 * Y / noise**2, Y, initial=0)) / noise**2
    exact = exact[::100] / (2 * exact.mean())
    # The stated error is an integral over the whole strip, and the mesh is not the same at each angle.
    angles = np.linspace(0, 2 * np.pi, 128, endpoint=False)[:, None]
    error = 2 * np.abs(2 * np.pi * solution.density(angles, Y[::100]) - exact).mean()
    assert error <= solution.density_error < 0.1
