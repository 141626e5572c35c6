"""In the plane, a point starts from its neighbour's domain and mesh. Its result may not show that."""

from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from reference import TURN

import femphase as fp
from femphase.solving.on_mesh import automatic, trail
from femphase.studies.sweeps import runs

# It turns at the rate 1 + c round (c, 0), on a circle of radius R, and its phase is that angle.
MOVING = fp.Model(
    {"x": "u*gain - (1 + c)*y", "y": "y*gain + (1 + c)*u"},
    0.1,
    definitions={"u": "x - c", "gain": "1 - (u^2 + y^2)/R^2"},
    parameters={"c": 0, "R": 1},
)


@pytest.fixture
def searches(monkeypatch):
    """One entry for each fresh search. The points make one run."""
    found, search = [], automatic.survey
    monkeypatch.setattr(automatic, "survey", lambda *given: found.append(1) or search(*given))
    monkeypatch.setattr(runs, "_FEWEST_RUNS", 1)
    return found


def swept(problem=MOVING, measure=None, **grid):
    with ThreadPoolExecutor(1) as pool:
        return fp.sweep(problem, grid, executor=pool, measure=measure)


@pytest.mark.parametrize("sense", [1, -1])
def test_the_hole_follows_the_centre(searches, sense):
    places = np.sort(np.random.default_rng(0).uniform(0, 0.06, 4))[::sense]
    problem = fp.Problem(MOVING, origin=(1, 0))
    table = swept(problem, lambda one: {"hole": one.domain.inner.center[0], "top": one.phase(0, 1)}, c=places)
    assert len(searches) == 1 and table["converged"].all()
    assert table["period"] == pytest.approx(TURN / (1 + places), rel=1e-4)
    assert table["hole"] == pytest.approx(places, abs=1e-6)
    assert table["top"] == pytest.approx(np.arctan2(1, -places), abs=TURN * 1e-4)


def test_a_cycle_that_outgrows_its_walls_gets_new_ones(searches):
    """The walls would leave the period as it is, but not the phase diffusion."""
    radii = np.array([1, 1.01, 2.5])
    table = swept(R=radii)
    assert len(searches) == 2
    assert table["phase_diffusion"] == pytest.approx(0.005 / radii**2, rel=0.02)


def test_points_that_a_survey_does_not_confirm_are_solved_afresh(searches, monkeypatch):
    monkeypatch.setattr(trail.Trail, "is_confirmed", lambda _: False)
    assert swept(c=[0, 0.01, 0.02])["converged"].all() and len(searches) == 3


def test_a_measure_gets_the_default_zero_of_its_own_solve(searches):
    table = swept(measure=lambda one: {"top": one.phase(0, 1)}, c=[0, 0.01, 0.02])
    assert table["top"][2] == pytest.approx(fp.solve(MOVING.with_parameters(c=0.02)).phase(0, 1), abs=1e-9)
