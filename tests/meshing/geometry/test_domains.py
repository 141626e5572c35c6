import numpy as np
import pytest

import femphase as fp

SQUARE = np.array([(-1, -1), (1, -1), (1, 1), (-1, 1)])
OUTER, HOLE = fp.Circle(2), fp.Circle(0.5)


@pytest.mark.parametrize("kind", [fp.Polygon, fp.Spline])
def test_orientation_and_repeats_do_not_matter(kind):
    assert kind(SQUARE[[0, 3, 3, 2, 1, 0]]) == kind(SQUARE)


def test_kinks_of_a_star_are_found():
    corners = fp.Star("1 + 0.3*abs(sin(theta - 0.1))")._corners
    np.testing.assert_allclose(corners * 2 * np.pi, [0.1, 0.1 + np.pi], atol=1e-9)
    assert not len(fp.Star("1 + 0.2*cos(40*theta)")._corners)


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (lambda: fp.Circle(-1), "positive"),
        (lambda: fp.Circle(1, (0, np.nan)), "finite"),
        (lambda: fp.Ellipse(2), "2 finite"),
        (lambda: fp.Rectangle((1, 0), (0, 1)), "low < high"),
        (lambda: fp.Polygon(SQUARE[[0, 2, 1, 3]]), "crosses"),
        (lambda: fp.Polygon(SQUARE[:2]), "at least 3"),
        (lambda: fp.Polygon(SQUARE.T), "shape"),
        (lambda: fp.Polygon(np.zeros((10**5, 2))), "limit"),
        (lambda: fp.Star("cos(theta)"), "positive"),
        (lambda: fp.Star("1 + theta"), "does not close"),
        (lambda: fp.Star("1 + cos(thet)/2"), "'theta'"),
        (lambda: fp.Annulus(2, 1), "outline"),
        (lambda: fp.Annulus(OUTER, fp.Circle(1, (1.5, 0))), "cross or touch near"),
        (lambda: fp.Annulus(OUTER, fp.Circle(1, (np.cos(0.3), np.sin(0.3)))), "cross or touch"),
        (lambda: fp.Annulus(OUTER, fp.Circle(1, (5, 0))), "outside"),
        (lambda: fp.Annulus(HOLE, OUTER), "Swap"),
        (lambda: fp.Annulus(OUTER, HOLE, cut=[(0.5, 0), (3, 1), (0, 1), (0, 2)]), "leaves the domain"),
        (lambda: fp.Annulus(OUTER, HOLE, cut=[(0.5, 0), (0.6, 0.1), (-2, 0)]), "leaves the domain"),
        (lambda: fp.Annulus(OUTER, HOLE, cut=[(0.5, 0), (1, 0)]), "does not reach the outer"),
        (lambda: fp.Annulus(OUTER, HOLE, cut="east"), "finite number"),
        (lambda: fp.Cylinder((0, 1), (0, 1), (0, 1)), "Four or more"),
        (lambda: fp.Extrusion(OUTER, (0, 1)), "Annulus"),
        (lambda: fp.Torus(1, 2), "no hole"),
    ],
)
def test_refusals(build, message):
    with pytest.raises(fp.FemphaseError, match=message):
        build()
