"""Orbits of one search are followed by different methods, and each keeps its own place."""

import numpy as np

import femphase as fp
from femphase.dynamics.simulation.box_walls import no_box
from femphase.dynamics.survey.stretches import StretchFollower, is_stiff
from femphase.model.model import sde_of


def followed(model, starts, scales, are_stiff):
    sde = sde_of(model)
    follower = StretchFollower(sde, no_box(sde.dim), np.zeros(sde.dim), 1e-3, np.random.default_rng(0))
    return list(follower.stretches(np.array(starts), np.array(scales), 1500, np.array(are_stiff)))


def test_each_orbit_keeps_its_scale_and_only_the_stiff_ones_get_lsodas_accuracy():
    """Each radius is conserved, and the stepper's coarse steps keep it only roughly."""
    radii, are_stiff = [1.0, 2.0, 3.0, 4.0], [True, False, False, True]
    found = followed(
        fp.Model({"x": "-y", "y": "x"}), [(r, 0) for r in radii], [(r, r) for r in radii], are_stiff
    )
    assert [scale[0] for _, scale in found] == radii
    errors = np.array([np.abs(np.hypot(*orbit.points.T) / scale[0] - 1).max() for orbit, scale in found])
    assert list(errors < 1e-4) == are_stiff and errors.max() < 0.3


def test_one_model_can_have_a_stiff_orbit_and_a_plain_one():
    """The rate at which z relaxes is 1 on one cycle, and a million on the other."""
    drift = {"x": "x*(1 - q) - y", "y": "y*(1 - q) + x", "z": "10^(3 + 3*s)*(x - z)", "s": "s - s^3"}
    model = fp.Model(drift, definitions={"q": "x^2 + y^2"})
    found = followed(model, [(1.0, 0, 1, -1), (1.0, 0, 1, 1)], np.ones((2, 4)), [True, True])
    assert [is_stiff(sde_of(model), orbit) for orbit, _ in found] == [False, True]
