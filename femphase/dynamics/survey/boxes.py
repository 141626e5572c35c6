"""Straight walls round the paths: a cylinder's, and those of an extrusion in three dimensions."""

import numpy as np

from femphase.dynamics.survey.equilibria import grid_in
from femphase.dynamics.survey.explorer import Survey
from femphase.dynamics.survey.natural_bounds import is_defined
from femphase.meshing.geometry.outlines import Ellipse, Outline, Rectangle
from femphase.meshing.geometry.solids import Cylinder
from femphase.runtime.errors import InputError

# Room beyond the furthest sample, as a share of the samples' range: about two standard deviations.
_MARGIN = 0.25
# A variable that hardly moves still gets this share of its size, in which to show isochrons.
_LEAST_ROOM = 0.05
# In margins, where a cylinder's wall is tried, in this order.
_LEVELS = np.array([1, 1.5, 2, 3, 0.5])
# Shares of what is left to a wanted side, tried in turn for as long as the model stays finite.
_STRIDES = (0.5, 0.5, 1.0, 0.25, 0.125)


def cylinder(survey: Survey, names: tuple[str, ...], widening: float) -> Cylinder:
    rhythm = survey.rhythm
    axis, *others = rhythm.advancing
    if others:
        raise InputError(
            f"Both {names[axis]} and {names[others[0]]} are angles that advance, so the paths live on a "
            "torus, and a turn has two meanings. Choose one with «turn», or write the model in one angle "
            "and their difference."
        )
    core = rhythm.visits.box.copy()
    core[:, axis] = 0, rhythm.periods[axis]
    least = np.where(
        np.ptp(core, axis=0) > 1e-6 * rhythm.attractor.scale, _LEAST_ROOM * np.abs(core).max(axis=0), 1.0
    )
    margins = widening * np.maximum(_MARGIN * np.ptp(core, axis=0), least) * (np.arange(len(names)) != axis)
    box = _grown(survey, core, margins)
    for side, other in np.ndindex(box.shape):
        if other != axis:
            box[side, other] = _inflow_level(survey, core, box, side, other)
    bounds = np.delete(box, axis, axis=1).T.tolist()
    return Cylinder(*bounds, period=float(rhythm.periods[axis]), axis=axis)


def _inflow_level(survey: Survey, core: np.ndarray, box: np.ndarray, side: int, axis: int) -> float:
    """A level near the box's own side, across which the drift points in all the way round."""
    outward, edge = 2 * side - 1, core[side, axis]
    margin = abs(box[side, axis] - edge)
    gaps = [(outward * (rival.points[:, axis] - edge)).min() for rival in survey.rivals]
    room = min([outward * (survey.rhythm.box[side, axis] - edge), *(gap / 2 for gap in gaps if gap > 0)])
    levels = edge + outward * np.minimum(margin * _LEVELS, room)
    for level in levels:
        face = grid_in(np.where(np.arange(box.shape[1]) == axis, level, box), 25)
        if (outward * survey.sde.drift_and_noise(face.T, np.ptp(box, axis=0))[0][axis] <= 0).all():
            return float(level)
    return float(levels[0])


def extrusion_walls(
    survey: Survey, center: np.ndarray, widening: float
) -> tuple[Outline, tuple[float, float]]:
    """An outline round the first two variables, and the range of the third."""
    visits = survey.rhythm.visits
    core = np.array([np.minimum(visits.box[0], center), np.maximum(visits.box[1], center)])
    extent = np.ptp(core, axis=0)
    extent = np.where(extent > 1e-6 * extent.max(), extent, extent.max())
    box = _grown(survey, core, widening * _MARGIN * extent)
    middle, half = box.mean(axis=0), np.ptp(box, axis=0) / 2
    reach = np.hypot(*((visits.points - middle) / half)[:, :2].T).max() + widening * _MARGIN
    oval = middle + half * [reach, reach, 1] * [[-1], [1]]
    noise = survey.sde.drift_and_noise(visits.points[::997].T, extent)[1]
    # A straight wall with no noise across it traps paths and costs much refinement; a round one does not.
    if not noise[:2].any(axis=(1, 2)).all() and (_grown(survey, core, np.abs(oval - core)) == oval).all():
        return Ellipse(tuple(reach * half[:2]), tuple(middle[:2])), (box[0, 2], box[1, 2])
    return Rectangle(*map(tuple, box.T[:2])), (box[0, 2], box[1, 2])


def _grown(survey: Survey, core: np.ndarray, margins: np.ndarray) -> np.ndarray:
    """The box widened side by side, within the bounds and as far as the model stays finite."""
    wanted = (core + margins * [[-1], [1]]).clip(*survey.rhythm.box)

    def defined(box: np.ndarray) -> bool:
        return bool(is_defined(survey.sde, grid_in(box, 15), np.ptp(wanted, axis=0)).all())

    if defined(wanted):
        return wanted
    box = core.copy()
    for share in _STRIDES:
        for side in np.ndindex(box.shape):
            trial = box.copy()
            trial[side] += share * (wanted[side] - box[side])
            box = trial if defined(trial) else box
    return box
