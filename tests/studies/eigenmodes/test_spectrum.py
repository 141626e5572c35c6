from functools import cache

import numpy as np
import pytest
from reference import RING, SOLID, TURN, centered, rotating, solved
from scipy.linalg import solve_continuous_lyapunov

import femphase as fp


def hopf(delta, D):
    drift = {"x": "(delta - q)*x - (4 - q/2)*y", "y": "(delta - q)*y + (4 - q/2)*x"}
    return fp.Model(drift, np.sqrt(2 * D), parameters={"delta": delta}, definitions={"q": "x^2 + y^2"})


def linear(matrix, noise):
    return fp.Model({name: f"{a}*x + {b}*y" for name, (a, b) in zip("xy", matrix)}, dict(zip("xy", noise)))


@cache
def heteroclinic():
    problem = fp.example("heteroclinic")
    return fp.spectrum(problem.model, problem.domain.outer)


@pytest.mark.parametrize(
    ("model", "domain", "leading", "rate"),
    [
        (hopf(1, 0.08), fp.Circle(2), -0.11791354 + 3.47979145j, -1.4774322),  # S
        (hopf(-0.01, 0.01), fp.Circle(2), -0.17525201 + 3.92342285j, -0.5714954),  # S
        (
            fp.example("heteroclinic").model,
            fp.example("heteroclinic").domain.outer,
            -0.04363184 + 0.38361968j,
            -0.3320848,
        ),  # F
    ],
)
@pytest.mark.parametrize("tol", [1e-4, 1e-6])
def test_reference_eigenvalues(model, domain, leading, rate, tol):
    result = fp.spectrum(model, domain, tol=tol)
    assert result.converged and result.robust and len(result.eigenvalues) == 8
    assert (result.leading, result.isostable_rate) == pytest.approx((leading, rate), rel=tol)
    assert result.quality == pytest.approx(abs(leading.imag / leading.real), rel=100 * tol)


def test_linear_focus_in_closed_form():
    matrix, g = np.array([[-0.3, -2], [1, -0.1]]), np.array([[0.2, 0], [0.05, 0.1]])
    result = fp.spectrum(linear(matrix, g.tolist()), fp.Circle(3), tol=1e-5, count=6)
    values, vectors = np.linalg.eig(matrix.T)
    lead, w = values[values.imag.argmax()], vectors[:, values.imag.argmax()]
    for expected in (0, lead, lead.conj(), 2 * lead, 2 * lead.conj(), 2 * lead.real):
        assert np.abs(result.eigenvalues - expected).min() <= 1e-5 * abs(expected)
    covariance = solve_continuous_lyapunov(matrix, -g @ g.T)
    w = w * abs(w[0]) / w[0] / np.sqrt((w @ covariance @ w.conj()).real)
    points = np.random.default_rng(0).uniform(-0.7, 0.7, (2, 200))
    np.testing.assert_allclose(result.q(*points), w @ points, atol=1e-4)
    # For a Gaussian Q, the variance of |Q|² is 1 + |⟨Q²⟩|².
    sigma = (np.abs(w @ points) ** 2 - 1) / np.sqrt(1 + abs(w @ covariance @ w) ** 2)
    np.testing.assert_allclose(result.isostable(*points), sigma, atol=2e-3)
    cycle = result.mean_cycle()
    assert (cycle[0] == cycle[-1]).all()
    np.testing.assert_allclose(np.abs(cycle @ w), 1, atol=1e-4)
    for isochron in result.isochrons(5):
        assert len(isochron.pieces) == 1 and np.hypot(*isochron.points[0]) < 1e-5
        assert np.hypot(*isochron.points[-1]) == pytest.approx(3)
        assert np.abs(centered(result.phase(*isochron.points[1:].T) - isochron.phase)).max() < 1e-6
    frequencies = lead.imag + np.linspace(-2000, 2000, 200_001)
    assert np.trapezoid(result.power_spectrum(frequencies), frequencies) == pytest.approx(TURN, rel=1e-3)


def test_a_sharp_oscillator_behind_real_eigenvalues():
    result = fp.spectrum(linear([[-0.1, -30], [30, -0.1]], [0.1, 0.1]), fp.Circle(2), count=4)
    assert (result.leading, result.isostable_rate) == pytest.approx((-0.1 + 30j, -0.2), rel=1e-4)


def test_a_pair_that_is_not_the_slowest_mode():
    """On this cylinder the modes separate: 5ik - k²/2 round it, and -(nπ)²/200 across it."""
    with pytest.warns(fp.FemphaseWarning, match="not robustly oscillatory"):
        result = fp.spectrum(fp.Model({"a": 5, "b": 0}, {"a": 1, "b": 0.1}), fp.Cylinder((0, 1)), count=4)
    assert result.eigenvalues == pytest.approx(-((np.arange(4) * np.pi) ** 2) / 200, rel=1e-4)
    assert result.leading == pytest.approx(-0.5 + 5j, rel=1e-4) and not result.robust


def test_no_complex_pair():
    with pytest.warns(fp.FemphaseWarning, match="no complex pair"):
        result = fp.spectrum(linear([[-1, 0], [0, -1.7]], [0.3, 0.3]), fp.Circle(2), count=5)
    assert result.eigenvalues == pytest.approx([0, -1, -1.7, -2, -2.7], rel=1e-4)
    assert np.isnan(result.leading)
    with pytest.raises(fp.FemphaseError, match="no asymptotic phase"):
        result.phase(0, 0)


def test_under_weak_noise_both_phases_are_the_deterministic_one():
    model = rotating("3 - 2*r^2", 1e-5)
    result = fp.spectrum(model, RING, count=3)
    assert result.leading == pytest.approx(1j - 5e-5, abs=1e-6)
    r = np.linspace(0.55, 1.45, 50)
    assert np.abs(centered(result.phase(0, r) - (TURN / 4 - 2 * np.log(r)))).max() < 2e-3
    assert np.abs(centered(result.phase(0, r) - fp.solve(model, RING).phase(0, r))).max() < 2e-3


def test_comparison_against_a_grid():
    solution = solved("heteroclinic")
    comparison = fp.compare_phases(solution, heteroclinic())
    x, y = np.meshgrid(*[(np.arange(400) - 199.5) * np.pi / 400] * 2)
    gap, weights = np.nan_to_num([comparison.difference(x, y), solution.density(x, y)])
    assert np.average(gap, weights=weights) == pytest.approx(0, abs=1e-4)
    assert comparison.rms == pytest.approx(np.sqrt(np.average(gap**2, weights=weights)), rel=0.01)
    assert np.abs(gap).max() <= comparison.maximum < 1.2 * np.abs(gap).max()
    assert [text.get_text() for text in comparison.plot().get_legend().get_texts()] == [
        "MRT phase",
        "asymptotic phase",
    ]


def test_the_mean_of_q_decays_with_the_leading_eigenvalue():
    result = heteroclinic()
    paths = fp.simulate(result.model, result.domain, (1.0, 0.3), 20, dt=0.02, paths=3000, seed=0)
    q, times = result.q(*paths.points[:, 250::250].T), paths.times[250::250]
    assert (
        np.abs(q.mean(axis=1) - result.q(1.0, 0.3) * np.exp(result.leading * times))
        < 3 * q.std(axis=1) / np.sqrt(3000)
    ).all()


def test_three_dimensions():
    """z moves by itself: its slowest mode is that of an Ornstein-Uhlenbeck process between walls."""
    from scipy.optimize import brentq
    from scipy.special import hyp1f1

    def slope_at_wall(rate):
        a = (1 - rate) / 2
        return hyp1f1(a, 1.5, 5) + 10 * a / 1.5 * hyp1f1(a + 1, 2.5, 5)

    model = fp.Model(SOLID.model.drift, SOLID.model.noise, definitions={"q": "x^2 + y^2", "Omega": 3})
    result = fp.spectrum(model, SOLID.domain, count=3, tol=1e-2)
    assert result.isostable_rate == pytest.approx(-brentq(slope_at_wall, 1, 1.5), rel=1e-3)
    assert result.leading.imag == pytest.approx(3, rel=1e-3)
    assert np.abs(centered(result.phase(*result.isochrons([1.0])[0].points.T) - 1)).max() < 1e-6
