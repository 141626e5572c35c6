import numpy as np
import pytest
from reference import Radial, rotating

import femphase as fp
from femphase.meshing.geometry.outlines import curve_of

ANGLES = np.linspace(0, 2 * np.pi, 20_000, endpoint=False)
CIRCLE = 1.5 * np.column_stack([np.cos(ANGLES), np.sin(ANGLES)])


def test_a_dense_polygon_costs_what_its_shape_needs():
    ring = fp.Annulus(fp.Polygon(CIRCLE), fp.Circle(0.5))
    assert len(fp.mesh(ring).cells) < 6000
    solution = fp.solve(rotating("3 - r^2", 0.3), ring)
    assert solution.period == pytest.approx(Radial(lambda r: 3 - r**2, 0.3).period, rel=1e-6)
    assert np.isfinite(solution.phase(*CIRCLE.T)).all()


def test_a_dense_polygon_keeps_its_true_corners():
    mesh = fp.mesh(fp.Annulus(fp.Polygon([*CIRCLE[:15_001], (1.5, -1.5)]), fp.Circle(0.5)))
    assert np.linalg.norm(mesh.points - (1.5, -1.5), axis=1).min() < 1e-9


def test_a_dense_and_rough_polygon_points_to_spline():
    rough = CIRCLE * (1 + 1e-3 * (np.arange(len(CIRCLE)) % 2))[:, None]
    with pytest.raises(fp.FemphaseError, match="Spline"):
        fp.solve(rotating("1", 0.3), fp.Annulus(fp.Polygon(rough), fp.Circle(0.5)))


@pytest.mark.parametrize("radius", ["2 + cos(θ)^2", "2 + np.cos(theta)²", "2 + math.cos(θ)²"])
def test_spellings_of_a_star(radius):
    np.testing.assert_allclose(
        curve_of(fp.Star(radius)).samples, curve_of(fp.Star("2 + cos(theta)^2")).samples
    )
