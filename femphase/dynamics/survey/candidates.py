"""The domains that are worth trying for a model, the best first."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cache, partial
from typing import Literal

import numpy as np
import shapely

from femphase.dynamics.survey import boxes, holes, walls
from femphase.dynamics.survey.equilibria import find_equilibria, grid_in
from femphase.dynamics.survey.explorer import Survey, survey
from femphase.dynamics.survey.footprint import Interior
from femphase.dynamics.survey.hints import Hints, Search
from femphase.meshing.geometry.annulus import Annulus
from femphase.meshing.geometry.outlines import Outline, curve_of
from femphase.meshing.geometry.solids import Cylinder, Domain, Extrusion
from femphase.model.model import Model, sde_of
from femphase.runtime.checks import format_point
from femphase.runtime.errors import FemphaseError, InputError, collected_warnings

# Paths that only now and then stray to a repelling centre can still miss a hole of this share of the usual
# size.
_STRAYED_TO = 0.2


@dataclass(frozen=True)
class Candidate:
    """A family of domains. A wide hole leaves only a band round the paths, which can make it far cheaper."""

    build: Callable[[float, bool], Domain]
    hole: Literal["small", "wide", "at a focus", None] = "small"

    def domain(self, widening: float, wider_hole: bool = False) -> Domain:
        """With the outer walls this many times as far from the paths."""
        return self.build(widening, wider_hole)


def candidates(found: Survey, model: Model, hints: Hints) -> list[Candidate]:
    place = None if hints.hole is None else np.array(hints.hole)
    if found.rhythm.advancing:
        if place is not None:
            angle = model.variables[found.rhythm.advancing[0]]
            raise InputError(
                f"{angle} is an angle, so the domain is a cylinder, which has no hole. Leave hole out."
            )
        return [Candidate(lambda widening, _: boxes.cylinder(found, model.variables, widening), hole=None)]
    if len(model.variables) == 3:
        return [_extrusion(found, place)]
    outer = cache(partial(walls.outer_wall, found))
    interior = holes.chosen_interior(found.rhythm, place)
    chart = found.rhythm.footprint.chart
    # A rival attractor inside the rhythm must go into the hole, with all of its basin.
    crowded = interior is not None and any(
        interior.region.contains(shapely.Point(chart.to_chart(rival.points[0]))) for rival in found.rivals
    )
    places = [] if crowded else holes.places(found, interior) if place is None else [place]
    size = _STRAYED_TO if interior is None and found.rhythm.attractor.kind == "cycle" else 1.0
    choices = [_with_pinhole(outer, center, size) for center in places]
    if interior is not None and (crowded or place is None):
        choices.append(_band(outer, found, interior))
    return choices + _round_the_focus(found) if place is None else choices


def _round_the_focus(found: Survey) -> list[Candidate]:
    """For when spikes turn out too rare to resolve, and only the small loops round a focus are left."""
    centres = [] if found.quiet is found.rhythm else found.quiet.centres(found.equilibria)
    # A focus that decays faster than it turns has no rhythm to speak of.
    centres = [centre for centre in centres if (np.abs(centre.rates.imag) > np.abs(centre.rates.real)).any()]
    outer = cache(partial(walls.outer_wall, replace(found, rhythm=found.quiet)))
    return [replace(_with_pinhole(outer, centre.point), hole="at a focus") for centre in centres[:1]]


def _with_pinhole(outer: Callable[[float], Outline], center: np.ndarray, size: float = 1.0) -> Candidate:
    def build(widening: float, wider_hole: bool) -> Annulus:
        if not shapely.Polygon(curve_of(outer(1.0)).samples).contains(shapely.Point(center)):
            raise InputError(
                f"The hole {format_point(center)} is not among the paths. Put it where they circle."
            )
        hole = holes.pinhole(center, outer(1.0), size)
        return Annulus(outer(widening), hole.wider if wider_hole else hole.wall)

    return Candidate(build)


def _band(outer: Callable[[float], Outline], found: Survey, interior: Interior) -> Candidate:
    hole = cache(lambda: holes.widened(walls.inner_wall(found, interior), interior, found.rhythm))
    return Candidate(
        lambda widening, wider_hole: Annulus(outer(widening), hole().wider if wider_hole else hole().wall),
        hole="wide",
    )


def _extrusion(found: Survey, place: np.ndarray | None) -> Candidate:
    if place is None:
        center = holes.only_centre(found.rhythm.centres(found.equilibria)).point
    else:
        center = np.append(place, found.rhythm.visits.box[:, 2].mean())

    def build(widening: float, wider_hole: bool) -> Extrusion:
        outline, heights = boxes.extrusion_walls(found, center, widening)
        hole = holes.pinhole(center[:2], outline)
        return Extrusion(Annulus(outline, hole.wider if wider_hole else hole.wall), heights)

    return Candidate(build)


def in_outline(model: Model, search: Search) -> list[Candidate]:
    """Holes for the user's own outer wall."""
    outline, limits = search.outline, search.limits(model)
    assert outline is not None
    inside = shapely.Polygon(curve_of(outline).samples).contains
    if search.hints.hole is not None:
        if not inside(shapely.Point(search.hints.hole)):
            raise InputError(
                f"The hole {format_point(np.array(search.hints.hole))} lies outside the outline. Move it "
                "inside."
            )
        places = [np.array(search.hints.hole)]
    else:
        places = [place for place in _places_by_paths(model, search) if inside(shapely.Point(place))]
    if not places and model.coordinates == "polar":
        places = [np.zeros(2)]
    if not places:
        equilibria = find_equilibria(sde_of(model), grid_in(limits, 30), np.ptp(limits, axis=0))
        places = [
            holes.only_centre([e for e in equilibria if e.is_centre and inside(shapely.Point(e.point))]).point
        ]
    return [_with_pinhole(lambda _: outline, place) for place in places]


def _places_by_paths(model: Model, search: Search) -> list[np.ndarray]:
    # Rival attractors within a given wall are the solver's to find, so the survey's warnings are dropped.
    try:
        with collected_warnings():
            found = survey(model, search.hints, search.limits(model))
        interior = holes.chosen_interior(found.rhythm, None)
    except FemphaseError:
        return []
    if interior is None or found.quiet is not found.rhythm:
        return []
    # In a given outline the hole marks a cycle's centre of rotation; only a rest state is avoided.
    centres = found.rhythm.centres(found.equilibria)
    if found.rhythm.attractor.kind == "cycle" and len(centres) == 1 and not centres[0].stable:
        return [centres[0].point]
    return holes.places(found, interior)


def whole_domain(found: Survey, model: Model, widening: float) -> Outline | Cylinder:
    if found.rhythm.advancing:
        return boxes.cylinder(found, model.variables, widening)
    if len(model.variables) == 3:
        raise InputError("In three dimensions, give a domain: «solid», or «cylinder».")
    return walls.outer_wall(found, widening)
