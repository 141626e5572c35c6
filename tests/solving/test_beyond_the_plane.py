import numpy as np
import pytest
from reference import SOLID, SOLID_PERIOD, TURN, Radial, centered, rotating, solved
from scipy.integrate import quad
from scipy.special import erf

import femphase as fp
from femphase.fem.adaptivity import budget

POLAR = {"theta": "2 - r^2", "r": "r*(1 - r^2) + 0.1/r"}, {"theta": "sqrt(0.2)/r", "r": "sqrt(0.2)"}


def test_a_planar_model_on_a_cylinder():
    solution, exact = (
        fp.solve(fp.Model(*POLAR), fp.Cylinder((0.5, 1.5)), tol=1e-7),
        Radial(lambda r: 2 - r**2, 0.1),
    )
    theta, r = np.random.default_rng(0).uniform((-20, 0.5), (20, 1.5), (500, 2)).T
    x, y = r * np.cos(theta), r * np.sin(theta)
    assert solution.period == pytest.approx(exact.period, rel=1e-7)
    ring = fp.solve(rotating("2 - r^2", 0.1), fp.Annulus(fp.Circle(1.5), fp.Circle(0.5)), tol=1e-7)
    assert np.abs(centered(solution.phase(theta, r) - ring.phase(x, y))).max() < 1e-5


def test_another_period_and_a_falling_angle():
    solution = fp.solve(
        fp.Model({"s": "-2 + sin(pi*s)", "u": "-u"}, {"u": 0.3}), fp.Cylinder((-1, 1), period=2)
    )
    assert (solution.period, solution.direction) == (pytest.approx(2 / np.sqrt(3), rel=1e-4), -1)


def test_a_model_that_is_not_periodic_is_refused():
    for drift in ("1 + a/100", "2 + cos(a/2)", "2 + sin(a/2)"):
        with pytest.raises(fp.FemphaseError, match="not periodic in a"):
            fp.solve(fp.Model({"a": drift, "b": "-b"}, 0.3), fp.Cylinder((-1, 1)))


def test_the_solid_reference_case():
    solution = solved("solid")
    assert solution.converged and abs(solution.period / SOLID_PERIOD - 1) < min(1e-4, solution.error.period)
    assert solution.phase(1, 0, 0) == pytest.approx(0, abs=1e-12) and solution.phase_gradient(
        1, 0, [0, 2]
    ).shape == (3, 2)


def test_a_solid_cylinder_with_noise_on_one_variable():
    model = fp.Model({"a": "1 + b^2", "b": "-b", "c": "b/2 - c"}, {"b": 0.5})
    solution = fp.solve(model, fp.Cylinder((-1, 1), (-1, 1)), tol=1e-4)
    mean = (
        quad(lambda b: (1 + b * b) * np.exp(-4 * b * b), -1, 1)[0]
        / quad(lambda b: np.exp(-4 * b * b), -1, 1)[0]
    )
    assert solution.period == pytest.approx(TURN / mean, rel=1e-4)
    isochron = solution.isochrons([0.05])[0]
    assert len(isochron.pieces) == 1 and np.ptp(isochron.points[isochron.triangles, 0], axis=1).max() < 0.5


def test_a_torus():
    """Isotropic noise and a drift along the angle leave the density uniform, so ω is the mean of Ω."""
    solution = fp.solve(
        fp.Model({"x": "y*(1 + z^2)", "y": "-x*(1 + z^2)", "z": 0}, 0.5), fp.Torus(1, 0.6), tol=1e-4
    )
    assert (solution.period, solution.direction) == (pytest.approx(TURN / (1 + 0.36 / 4), rel=1e-4), -1)
    assert solution.density(0, 1.2, 0.3) == pytest.approx(1 / (2 * np.pi**2 * 0.36), rel=1e-3)


@pytest.mark.parametrize("phase", [0.0, 2.0])
def test_isochron_surfaces_end_only_on_walls(phase):
    solution = solved("solid")
    isochron = solution.isochrons([phase])[0]
    assert np.abs(centered(solution.phase(*isochron.points.T) - phase)).max() < 1e-6
    edges, uses = np.unique(
        np.sort(isochron.triangles[:, [[0, 1], [1, 2], [2, 0]]].reshape(-1, 2)), axis=0, return_counts=True
    )
    x, y, z = isochron.points[edges[uses == 1].ravel()].T
    assert uses.max() == 2
    assert np.min([abs(np.hypot(x, y) - 0.4), abs(np.hypot(x, y) - 1.6), 1 - abs(z)], axis=0).max() < 1e-4


def test_a_large_mesh_is_checked_against_the_order_below(monkeypatch):
    monkeypatch.setattr(budget, "_LARGE_SOLID", 100)
    solution = fp.solve(SOLID.model, fp.mesh(SOLID.domain, 0.8), tol=0.1)
    assert solution.order == 4 and abs(solution.period / SOLID_PERIOD - 1) < solution.error.period


@pytest.mark.parametrize("term", ["heav(theta - pi)", "exp(-10*(theta - 4.5)^2)", "exp(-30*(theta + 4)^2)"])
def test_terms_that_lie_a_turn_away_are_not_periodic(term):
    drift, ring = {"theta": f"1 + {term}", "r": "1 - r"}, fp.Annulus(fp.Circle(1.5), fp.Circle(0.5))
    for coordinates, domain in (("polar", ring), ("cartesian", fp.Cylinder((0.5, 1.5)))):
        with pytest.raises(fp.FemphaseError, match="not periodic in theta"):
            fp.solve(fp.Model(drift, 0.3, coordinates=coordinates), domain)


@pytest.mark.parametrize("turn", [2 * np.pi, 360])
def test_wall_probability_in_any_units_of_the_angle(turn):
    model = fp.Model({"x": f"{turn}", "y": "-y"}, {"x": 0.01 * turn, "y": 0.5})
    strip = (erf(1.6) - erf(1.6 * 0.96)) / (2 * erf(1.6))
    walls = fp.solve(model, fp.Cylinder((-0.8, 0.8), period=turn)).wall_probability
    assert walls == pytest.approx({"inner": strip, "outer": strip}, rel=0.05)
