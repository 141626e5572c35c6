"""Return times within a domain: its walls, any reset, and a section that is linear in each small simplex."""

from functools import partial

import numpy as np

from femphase.dynamics.simulation.formulas import dot, rows_of
from femphase.dynamics.simulation.mesh_walls import MeshWalls
from femphase.dynamics.simulation.resets import firing_rules
from femphase.dynamics.simulation.return_timer import Reading, ReturnTimer
from femphase.dynamics.simulation.section import polyline_turns, section_planes, turns_from_section
from femphase.dynamics.simulation.step import Step
from femphase.dynamics.simulation.stepper import Stepper
from femphase.dynamics.simulation.track import Track
from femphase.fem.phase_field import PhaseField
from femphase.meshing.triangulation import Triangulation
from femphase.model.model import Model, sde_of
from femphase.runtime.angles import TURN
from femphase.runtime.errors import InputError
from femphase.studies.verification.experiment import Course

# In turns: a start this near the section is on it.
_ON_SECTION = 0.01


def mesh_course(
    model: Model,
    mesh: Triangulation,
    phase: PhaseField,
    period: float,
    section: tuple[PhaseField, float] | np.ndarray,
    starts: np.ndarray,
) -> Course:
    """The section is a level of some phase, or a polyline."""
    if isinstance(section, tuple):
        source, level = section
        track = Track(mesh, source, level)
        turns = (source.angles(track.sampled(source.field)) - level) / TURN
        if not np.isfinite(turns).all():
            raise InputError(
                "That isochron is from a domain that does not cover this one. Pass its points instead."
            )
    else:
        track = Track(mesh)
        own = np.nan_to_num(track.sampled(phase.field)) / TURN
        turns = polyline_turns(track, mesh.frame.to_local(section), own)
    planes, walls = section_planes(track, turns), MeshWalls(track)
    astray = np.abs(turns_from_section(planes, *track.find(starts)))
    if astray.max() > _ON_SECTION:
        raise InputError(
            f"The start {tuple(starts[astray.argmax()].tolist())} is not on the section. Take points of it."
        )
    gradients = np.nan_to_num(track.sampled(phase.field, gradient=True)) / TURN
    gradient_planes = gradients[track.vertices].swapaxes(1, 2) @ track.planes
    table = np.hstack([planes, gradient_planes.reshape(len(planes), -1)]).copy(order="C")
    timer, sde = ReturnTimer(partial(_reading, walls, table), period), sde_of(model)
    scale = np.ptp(mesh.frame.to_world(track.points), axis=0)
    return Course(Stepper(sde, [*firing_rules(sde), walls, timer]), scale, walls.given(starts))


def _reading(walls: MeshWalls, table: np.ndarray, step: Step) -> Reading:
    """Each simplex has the section's function, then each entry of ∇θ, as a local gradient and a constant."""
    place = walls.place(step)
    planes = rows_of(walls.looked_up(table, step), len(place) + 1)
    turns, *gradient = (dot(plane[:-1], place) + plane[-1] for plane in planes)
    slope, *hessian = (walls.per_unit(plane[:-1]) for plane in planes)
    return Reading(turns, lambda made: 1 - made, slope, gradient, [entry for row in hessian for entry in row])
