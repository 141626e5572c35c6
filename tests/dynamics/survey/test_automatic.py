import numpy as np
import pytest
from reference import MORRIS_LECAR, VAN_DER_POL, Radial, rotating

import femphase as fp
from femphase.fem.wall_contact import arrival_rate
from femphase.meshing.geometry.outlines import curve_of
from femphase.model.model import sde_of
from femphase.solving.results.result import mesh_fields_of


def test_morris_lecar_with_no_domain():
    solution = fp.solve(MORRIS_LECAR)
    assert solution.period == pytest.approx(73.998, rel=1e-4)
    assert 0 <= solution.domain.outer.y[0] < solution.domain.outer.y[1] <= 1
    assert solution.hole_sensitivity < 1e-4 and solution.wall_probability["outer"] < 1e-5


def test_van_der_pol_with_no_domain():
    assert fp.solve(VAN_DER_POL).period == pytest.approx(6.760994, rel=1e-4)


def test_an_outline_alone():
    solution = fp.solve(rotating("2 - r^2", 0.02), fp.Rectangle((-2, 3), (-2, 2)))
    assert solution.domain.inner.center == pytest.approx((0, 0), abs=1e-9)
    assert solution.period == pytest.approx(Radial(lambda r: 2 - r**2, 0.02, 1, 0.01, 2).period, rel=1e-4)


def test_a_noisy_focus_is_warned_of():
    with pytest.warns(fp.FemphaseWarning, match="depends on the hole"):
        solution = fp.solve(MORRIS_LECAR.with_parameters(I=180), fp.Rectangle((-90, 90), (0, 1)))
    assert solution.domain.inner.center == pytest.approx((4.444, 0.5406), abs=1e-3)
    # F, for a hole of about this size. One twice as wide adds 0.024.
    assert solution.period == pytest.approx(64.64, abs=0.03)


def test_the_walls_stay_where_the_model_is_defined():
    drift = {"x": "1 - 4*x + x^2*y", "y": "3*x - x^2*y"}
    solution = fp.solve(fp.Model(drift, {"x": "0.05*sqrt(x)", "y": "0.05*sqrt(y)"}), tol=1e-3)
    assert min(solution.domain.outer.x[0], solution.domain.outer.y[0]) >= 0
    assert solution.period == pytest.approx(7.157, rel=0.02)  # The Brusselator's cycle without noise.


@pytest.mark.parametrize(
    ("drift", "domain", "message"),
    [
        ({"x": "y", "y": "x - x^3 - y/5"}, None, r"several centres.*\(-?1, 0\)"),
        ({"x": "y", "y": "x - x^3 - y/5"}, fp.Circle(2), "several centres"),
        ({"x": "-x", "y": "-2*y"}, None, "No centre.*Give a domain"),
        ({"x": "1", "y": "x"}, fp.Circle(2), "No centre"),
        ({"x": "x - y", "y": "x + y"}, None, "run away"),
    ],
)
def test_asks_for_a_domain(drift, domain, message):
    with pytest.raises(fp.FemphaseError, match=message):
        fp.solve(fp.Model(drift, 0.1), domain)


@pytest.mark.parametrize("center", [(5, -3), (100, 100)])
def test_a_centre_far_from_every_guess(center):
    shifted = {"u": f"x - {center[0]}", "v": f"y - {center[1]}", "q": "u^2 + v^2"}
    solution = fp.solve(fp.Model({"x": "u*(1 - q) + 2*v", "y": "v*(1 - q) - 2*u"}, 0.2, definitions=shifted))
    assert solution.domain.inner.center == pytest.approx(center)
    assert solution.period == pytest.approx(np.pi, rel=1e-4)


def test_a_phase_diffusion_that_depends_on_the_hole():
    # The period of a linear focus is 2π for any hole, but the mean of 1/r² diverges.
    with pytest.warns(fp.FemphaseWarning, match="phase diffusion depends on the hole"):
        solution = fp.solve(fp.Model({"x": "-0.1*x - y", "y": "x - 0.1*y"}, 0.1), fp.Circle(1.5))
    assert solution.period == pytest.approx(2 * np.pi, rel=1e-4)


def test_the_bound_from_the_density_is_above_what_a_wider_hole_does():
    model = fp.Model(
        {"x": "x*(1 - s) - y*(3 - 2*s)", "y": "y*(1 - s) + x*(3 - 2*s)"}, 0.3, definitions={"s": "x^2 + y^2"}
    )
    small, wide = (
        fp.solve(model, fp.Annulus(fp.Circle(2), fp.Circle(hole)), tol=1e-6) for hole in (0.05, 0.2)
    )
    density = mesh_fields_of(small).solved_pair[1].density
    bound = arrival_rate(density, sde_of(model), curve_of(fp.Circle(0.2))) * small.period
    assert bound / 100 < abs(wide.period / small.period - 1) < bound
