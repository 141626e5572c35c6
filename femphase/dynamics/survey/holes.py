"""Where the hole goes: at a place that the paths circle and, if there is one, do not visit."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import shapely

from femphase.dynamics.survey.equilibria import Equilibrium
from femphase.dynamics.survey.explorer import ASK_FOR_DOMAIN, Survey
from femphase.dynamics.survey.footprint import Interior
from femphase.dynamics.survey.rhythm import Rhythm
from femphase.meshing.geometry.outlines import BSpline, Ellipse, Outline, curve_of
from femphase.runtime.checks import format_point
from femphase.runtime.errors import InputError, warn

# A small hole's half-width, as a share of the outline's width.
_PINHOLE = 0.0025
WIDENING = 4
# Closer than this to the outer wall, in the outline's half widths, a small hole shrinks in proportion.
_FULL_ROOM = 0.05
# A second interior is worth a warning if it is this share as wide, and is circled this much more or less
# often.
_AS_WIDE, _OTHER_RATE = 0.6, 0.05


@dataclass(frozen=True)
class Hole:
    """The hole to use, and a wider one to test it against."""

    wall: Outline
    wider: Outline


def pinhole(center: np.ndarray, outer: Outline, size: float = 1.0) -> Hole:
    """A small ellipse; smaller still near the outer wall."""
    frame = curve_of(outer).frame
    to_local: Callable[[np.ndarray], np.ndarray]
    if isinstance(outer, BSpline):
        to_local = outer.chart.to_chart
        scale = 1 / np.linalg.norm(outer.chart.vectors(center, np.eye(2)), axis=1)
    else:
        to_local, scale = frame.to_local, frame.scale
    room = shapely.LinearRing(to_local(curve_of(outer).samples)).distance(shapely.Point(to_local(center)))
    radii = 2 * size * _PINHOLE * min(1.0, room / _FULL_ROOM) * scale
    return Hole(*(Ellipse(tuple(factor * radii), tuple(center)) for factor in (1, WIDENING)))


def widened(wall: BSpline, interior: Interior, rhythm: Rhythm) -> Hole:
    """A wall that fills much of an interior, tested against one that lies halfway to the paths."""
    chart = rhythm.footprint.chart
    points = chart.to_chart(wall.points)
    gap = shapely.LinearRing(chart.to_chart(curve_of(wall).samples[::8])).distance(interior.region.exterior)
    chords = (np.roll(points, -1, axis=0) - np.roll(points, 1, axis=0)) @ [1, 1j]
    moves = -1j * gap / 2 * chords / np.abs(chords)
    return Hole(
        wall, BSpline(chart.to_world(points + np.column_stack([moves.real, moves.imag])), wall.log_below)
    )


def chosen_interior(rhythm: Rhythm, place: np.ndarray | None) -> Interior | None:
    """The interior that holds the user's place for the hole; with no such place, the widest."""
    footprint = rhythm.footprint
    if place is not None:
        point = shapely.Point(footprint.chart.to_chart(place))
        return next((interior for interior in footprint.interiors if interior.region.contains(point)), None)
    if not footprint.interiors:
        return None
    widest, *others = footprint.interiors
    for other in others:
        if other.radius > _AS_WIDE * widest.radius and abs(other.turns / widest.turns - 1) > _OTHER_RATE:
            first, second = (format_point(footprint.chart.to_world(c.middle), 4) for c in (widest, other))
            warn(
                f"The paths circle two places, {first} and {second}, at different rates. The period counts "
                "the turns round the first. Choose with «hole»."
            )
            break
    return widest


def places(survey: Survey, interior: Interior | None) -> list[np.ndarray]:
    """Centres for a small hole, the best first.

    The phase is singular at an equilibrium in any case, so one that the paths leave alone comes
    first. In an excitable model they rest at the equilibrium, and the hole goes where they do not.
    """
    footprint, centres = survey.rhythm.footprint, survey.rhythm.centres(survey.equilibria)
    if interior is None:
        return [only_centre(centres).point]
    unvisited = [
        centre.point
        for centre in centres
        if interior.region.contains(shapely.Point(footprint.chart.to_chart(centre.point)))
    ]
    unvisited.sort(key=lambda point: -footprint.at(footprint.distances, point))
    return [*unvisited[:1], footprint.chart.to_world(interior.middle)]


def only_centre(centres: list[Equilibrium]) -> Equilibrium:
    if not centres:
        raise InputError(
            f"No centre of rotation was found: no focus, and no repelling node. {ASK_FOR_DOMAIN}"
        )
    if len(centres) > 1:
        listed = ", ".join(format_point(centre.point) for centre in centres[:4]) + (
            ", ..." if centres[4:] else ""
        )
        raise InputError(f"There are several centres of rotation: {listed}. Choose one with «hole».")
    return centres[0]
