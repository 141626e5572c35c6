"""Where orbits with no noise end up: at rest, on a cycle, or on neither."""

from dataclasses import dataclass
from typing import Literal

import numpy as np

from femphase.dynamics.cycle.flow import flow_of
from femphase.dynamics.cycle.loops import cycle_near
from femphase.dynamics.cycle.orbit import Orbit
from femphase.dynamics.cycle.radau import node_times
from femphase.dynamics.cycle.trajectory import Trajectory
from femphase.dynamics.cycle.vector_field import vector_field
from femphase.dynamics.survey.equilibria import Equilibrium, find_equilibria
from femphase.dynamics.survey.repetition import unlocked_beats
from femphase.dynamics.survey.stretches import StretchFollower, is_stiff
from femphase.model.compiled.lowering import has_instructions
from femphase.model.sde import Sde
from femphase.runtime.angles import the_short_way

# Orbits are followed in stretches, each with this many times the steps of the last. The first holds a few
# plain turns, and the last a few bursts of a thousand spikes. Large models, and those that call NumPy, get
# fewer.
_FIRST_STEPS, _GROWTH, _MOST_STEPS, _MOST_FUNCTION_STEPS, _MOST_OPERATIONS = 1500, 3, 1_100_000, 14_000, 8e7
# From this stretch on, Newton's method may finish a slow variable's drift, and only so many orbits go on.
_PATIENT_STRETCHES, _LAST_ORBITS = 2, 4
# Once a cycle is known, an orbit still unsettled after this stretch is most likely on its way there.
_STRETCHES_BESIDE_A_CYCLE = 2
# Loading the stiff solver takes longer than this many stretches do.
_EXPLICIT_STRETCHES = 2
# Against the variables' ranges: two attractors this close are the same; and a nudge that breaks a symmetry.
_SAME, _NUDGE = 0.03, 1e-6
_MOST_POINTS = 4000
# Of LSODA, for a last look at an orbit that has not settled.
_CLOSE_STEPS = 30_000
# Offsets grow by this share from each variable to the next, so that no start lies on a symmetry.
SLANT = 0.37
# Starts lie this many times the noise's reach from an equilibrium, to pass a threshold; and this many, to
# reach an outer cycle. With no noise, a variable that rests at 0 is taken to have the third size.
_PAST_A_THRESHOLD, _FAR_OUT, _UNKNOWN_SIZE, _MOST_EQUILIBRIA = 30, 300, 0.02, 8
# An orbit is at rest once it moves less than this share of its size; and has run away beyond this growth.
_STILL, _RUNAWAY = 1e-4, 1e15
# Two attractors that are no cycles are the same if their boxes agree to this share.
_SAME_BOX = 0.05


@dataclass(frozen=True, eq=False)
class Attractor:
    """`points` (n, dim) lie on it, and `scale` is its extent or, at rest, the noise's reach.

    An orbit that stays bounded but settles on neither, as in chaos or on a heteroclinic loop, is "unsettled".
    """

    kind: Literal["cycle", "rest", "unsettled"]
    points: np.ndarray
    scale: np.ndarray
    orbit: Orbit | None = None
    drifting: tuple[int, ...] = ()  # the variables of an unsettled orbit that still creep one way
    trajectory: Trajectory | None = None  # its last stretch

    @property
    def box(self) -> np.ndarray:
        return np.array([self.points.min(axis=0), self.points.max(axis=0)])

    def has_stopped(self, sde: Sde) -> bool:
        """An unsettled orbit may end at one of a continuum of equilibria, none of which counts as stable."""
        if self.trajectory is None or not _is_still(self.trajectory):
            return False
        # In a very stiff model, an orbit that runs on looks still too. Its rates do not cancel.
        field, last, sizes = vector_field(sde), self.trajectory.points[-1:], self.trajectory.sizes
        terms = np.abs(field.jacobian(last, sizes)[0]) @ sizes
        return bool((np.abs(field.drift(last, sizes)[0]) <= _STILL * terms).all())

    @property
    def has_two_rhythms(self) -> bool:
        return self.trajectory is not None and unlocked_beats(self.trajectory) is not None

    def is_same(self, other: "Attractor", periods: np.ndarray) -> bool:
        if self.orbit is not None and other.orbit is not None:
            return abs(self.orbit.period / other.orbit.period - 1) < _SAME and self.passes(
                other.points[0], periods
            )
        gaps = np.where(periods > 0, 0, np.abs(self.box - other.box))
        return self.kind == other.kind and bool(
            (gaps <= _SAME_BOX * np.maximum(self.scale, other.scale)).all()
        )

    def passes(self, point: np.ndarray, periods: np.ndarray) -> bool:
        """Whether a cycle goes through the point."""
        assert self.orbit is not None
        return bool(
            (np.abs(the_short_way(self.points - point, periods)) < _SAME * self.orbit.units).all(axis=1).any()
        )


def _is_still(trajectory: Trajectory) -> bool:
    points = trajectory.points
    return bool((np.ptp(points[-len(points) // 4 :], axis=0) < _STILL * trajectory.sizes).all())


def at_rest(equilibrium: Equilibrium) -> Attractor:
    return Attractor("rest", equilibrium.point[None], equilibrium.size)


def on_cycle(orbit: Orbit) -> Attractor:
    points = orbit.states(node_times(orbit.states.durations, np.arange(24) / 24).ravel())
    return Attractor("cycle", points, np.maximum(np.ptp(points, axis=0), 1e-3 * orbit.sizes), orbit)


def starts_round(equilibria: list[Equilibrium]) -> tuple[np.ndarray, np.ndarray]:
    """Starts (n, dim) with their scales: beside each equilibrium, and far enough off to find any cycle."""
    starts, scales = [], []
    for equilibrium in equilibria[:_MOST_EQUILIBRIA]:
        point = equilibrium.point
        # With no noise, nothing gives the size of a variable that rests at 0.
        size = (
            equilibrium.size
            if equilibrium.is_noisy
            else np.where(point == 0, _UNKNOWN_SIZE, equilibrium.size)
        )
        slant = 1 + SLANT * np.arange(len(point))
        near = np.minimum(size, np.where(point == 0, np.inf, 0.01 * np.abs(point))) * slant
        offsets = [
            0.9 * np.abs(point) + _PAST_A_THRESHOLD * size,
            -0.7 * np.abs(point) - _PAST_A_THRESHOLD * size * (point == 0),
            _FAR_OUT * size,
        ]
        for offset in offsets + ([] if equilibrium.stable else [near, -near]):
            starts.append(point + offset)
            scales.append(np.maximum(np.abs(offset), 0.01 * size))
    return np.array(starts), np.array(scales)


def find_attractors(
    sde: Sde,
    starts: np.ndarray,
    scales: np.ndarray,
    equilibria: list[Equilibrium],
    box: np.ndarray,
    periods: np.ndarray,
    most_steps: float = _MOST_STEPS,
    by_lsoda: bool = False,
) -> list[Attractor]:
    """The distinct attractors of the orbits from the starts, cycles first. Those that run away are left out.

    `periods` holds the period of each periodic variable, and 0 for the others. LSODA is quicker for orbits
    that come to rest; without `by_lsoda`, it is kept for those that prove stiff.
    """
    rng, stable = np.random.default_rng(0), [equilibrium for equilibrium in equilibria if equilibrium.stable]
    most_steps = min(most_steps, _affordable_steps(sde))
    sizes, runaway = 1e-3 * scales.min(axis=0), _RUNAWAY * max(1.0, np.abs(starts).max(initial=0))
    found: list[Attractor] = []
    stuck: list[Attractor] = []
    follower = StretchFollower(sde, box, periods, sizes, rng)
    stretch, steps, are_stiff = 0, _FIRST_STEPS, np.zeros(len(starts), bool)
    while True:
        unsettled = []
        for trajectory, scale in follower.stretches(
            starts, np.where(periods > 0, periods, scales), steps, are_stiff | by_lsoda
        ):
            end = trajectory.points[-1]
            is_known = any(known.kind == "cycle" and known.passes(end, periods) for known in found)
            if is_known or np.abs(end).max() > runaway:
                continue
            if trajectory.obstacle:
                stuck.append(Attractor("unsettled", end[None], scale, trajectory=trajectory))
                continue
            attractor = _destination(sde, trajectory, scale, stable, may_leap=stretch >= _PATIENT_STRETCHES)
            if attractor.kind == "unsettled":
                unsettled.append(attractor)
            elif not any(attractor.is_same(known, periods) for known in found):
                found.append(attractor)
        stretch, steps = stretch + 1, _GROWTH * steps
        has_cycle = any(known.kind == "cycle" for known in found)
        are_free = stretch > _PATIENT_STRETCHES and all(one.has_two_rhythms for one in unsettled)
        if (
            not unsettled
            or are_free
            or steps > most_steps
            or has_cycle
            and stretch > _STRETCHES_BESIDE_A_CYCLE
        ):
            return sorted(found, key=lambda known: known.kind) or [*unsettled, *stuck][:1]
        if stretch > _PATIENT_STRETCHES:
            unsettled = unsettled[:: -(-len(unsettled) // _LAST_ORBITS)]
        lasts = [orbit.trajectory if stretch >= _EXPLICIT_STRETCHES else None for orbit in unsettled]
        are_stiff = np.array([last is not None and is_stiff(sde, last) for last in lasts])
        scales = np.array([orbit.scale for orbit in unsettled])
        nudges = _NUDGE * rng.uniform(-1, 1, scales.shape)
        nudges[:, vector_field(sde).switching.discrete] = 0
        ends = np.array([orbit.points[-1] for orbit in unsettled])
        starts = (ends + nudges * np.minimum(scales, np.abs(ends))).clip(*box)


def followed_closely(sde: Sde, unsettled: Attractor) -> Attractor:
    """The stepper's own error can make a delicate cycle, such as a canard, look chaotic. LSODA's is less."""
    last, field = unsettled.trajectory, vector_field(sde)
    if last is None or last.encounters is not None or unsettled.drifting or unsettled.has_two_rhythms:
        return unsettled
    exact = flow_of(field).follow(last.points[-1], last.sizes, last.periods, _CLOSE_STEPS)
    orbit = exact and not exact.obstacle and cycle_near(field, exact.after(len(exact.times) // 3), False)
    return on_cycle(orbit) if orbit else unsettled


def _affordable_steps(sde: Sde) -> float:
    if sde.program is None or not all(has_instructions(operation) for operation, *_ in sde.program.steps):
        return _MOST_FUNCTION_STEPS
    return max(min(_MOST_STEPS, _MOST_OPERATIONS / (sde.dim + len(sde.program.steps))), _MOST_FUNCTION_STEPS)


def _destination(
    sde: Sde, trajectory: Trajectory, scale: np.ndarray, stable: list[Equilibrium], may_leap: bool
) -> Attractor:
    """What one stretch of an orbit has reached. A rest state that it finds joins those known to be
    `stable`.
    """
    points, periods = trajectory.points, trajectory.periods
    extent = np.ptp(points, axis=0)

    def rest_reached() -> Attractor | None:
        for equilibrium in stable:
            gap = np.abs(the_short_way(points[-len(points) // 4 :] - equilibrium.point, periods))
            if (gap < 1e-2 * equilibrium.size + 1e-5 * trajectory.sizes).all():
                return at_rest(equilibrium)
        return None

    if rest := rest_reached():
        return rest
    if _is_still(trajectory):
        stable += [new for new in find_equilibria(sde, points[-1:]) if new.stable]
        if rest := rest_reached():
            return rest
    elif orbit := cycle_near(vector_field(sde), trajectory, may_leap):
        return on_cycle(orbit)
    next_scale = np.maximum(np.maximum(extent, 0.1 * scale), 1e-3 * np.abs(points[-1]))
    drifting = np.flatnonzero(trajectory.drift * (extent > 1e-9 * trajectory.sizes))
    return Attractor(
        "unsettled", points[-_MOST_POINTS:], next_scale, None, tuple(drifting.tolist()), trajectory
    )
