"""One exploration of a model: its equilibria, its attractors, and the rhythm that is meant."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from femphase.dynamics.cycle.vector_field import vector_field
from femphase.dynamics.simulation.box_walls import no_box
from femphase.dynamics.survey.attractors import SLANT, Attractor, at_rest, find_attractors, starts_round
from femphase.dynamics.survey.equilibria import Equilibrium, find_equilibria, grid_in, guesses
from femphase.dynamics.survey.frames import attractors_in_own_units
from femphase.dynamics.survey.hints import Hints
from femphase.dynamics.survey.periodicity import periods_of
from femphase.dynamics.survey.rhythm import Rhythm, follow, rare_spikes
from femphase.dynamics.survey.species import Amounts, amounts_of
from femphase.model.model import Model, sde_of
from femphase.model.sde import Sde
from femphase.runtime.angles import the_short_way
from femphase.runtime.checks import format_point
from femphase.runtime.errors import InputError, warn

ASK_FOR_DOMAIN = "Give a domain with its hole, as «ring», or as «cylinder» if a variable is an angle."


# In the paths' chart, where they span -1 to 1.
_NEAR = 0.25
# Noisy paths follow an orbit that has not settled by then, so it need not wait for a long burst.
_STEPS_TO_SETTLE, _QUICK_STEPS = 50_000, 14_000
# A given state may be an unstable equilibrium, so its orbit starts this share of its size away.
_NUDGE = 1e-4
# Orbits of many variables are dear, so no more than this many entries of states start a search.
_START_ENTRIES = 700
# By dimension, the starts for Newton's method along each side of the bounds.
_GRID_STARTS = {1: 10, 2: 30, 3: 10}
# With no equilibrium to start beside, orbits start at these values, of several sizes and both signs.
_BLIND_STARTS = (0.1, 1.1, -0.7, 30)
# An equilibrium inside a cycle is sought from these shares of the way from the middle out to the cycle.
_INWARD = (0.2, 0.6, 1)
_SECOND_LOOKS = 2


@dataclass(frozen=True, eq=False)
class Survey:
    """`rivals` are the attractors that the rhythm's paths neither reach nor are reached from."""

    sde: Sde
    rhythm: Rhythm
    equilibria: list[Equilibrium]
    rivals: list[Attractor]
    quiet: Rhythm  # the same as `rhythm`, unless that needed added noise to show its spikes

    def hazard(self, names: tuple[str, ...]) -> str | None:
        """What may leave the model with no period in the long run, whatever the walls."""
        low, high = self.quiet.visits.box
        for axis in np.flatnonzero((self.quiet.box[0] == 0) & (low < 1e-9 * high)):
            on_floor = np.where(np.arange(len(low)) == axis, 0, high)[:, None]
            if self.sde.drift_and_noise(on_floor, high - low)[0][axis] == 0:
                return (
                    f"{names[axis]} falls almost to 0, from where it cannot return, so the rhythm may die "
                    "out. Lower the noise, or give it a floor with «bounds»."
                )
        for rival in self.rivals if self.rhythm.is_planar else ():
            if 0 < self.rhythm.footprint.at(self.rhythm.footprint.distances, rival.points[0]) < _NEAR:
                return (
                    f"There are separate attractors: the basin of {_named(rival)} comes so close to the "
                    "paths that they will fall into it. Use less noise, or enough that they also come out "
                    "again."
                )
        return None


def survey(model: Model, hints: Hints, limits: np.ndarray, needs_turns: bool = True) -> Survey:
    """Explore within the limits (2, dim). Without `needs_turns`, paths that circle nothing will do."""
    with np.errstate(all="ignore"):
        return _Scout(model, hints, limits, needs_turns).survey()


def isolated_attractors(model: Model, starts: np.ndarray, limits: np.ndarray) -> list[Attractor]:
    """Those of the orbits from these starts (n, dim) whose noisy paths reach none of the others."""
    with np.errstate(all="ignore"):
        explorer = _Scout(model, Hints(), limits, needs_turns=False)
        found = explorer.with_rest_states(
            explorer.attractors_from(starts, np.abs(starts) + np.ptp(starts, axis=0))
        )
        if len(found) < 2:
            return found
        paths = [follow(sde_of(model), attractor, limits, explorer.periods) for attractor in found[:6]]
        return [
            own.attractor
            for own in paths
            if own
            and not any(
                own.visits.reach(other.points, own.periods) for other in found if other is not own.attractor
            )
        ]


def attractors_from_state(
    model: Model, state: np.ndarray, expected: Equilibrium | None = None
) -> list[Attractor]:
    """That which a state, on the model's axes, leads to with no noise; or none, if it runs away.

    If it comes to a rest that is `expected`, there is no second look.
    """
    sde, sizes = vector_field(sde_of(model)).without_noise, np.abs(state[None])
    scale = np.where(sizes > 0, sizes, 0.01 * sizes[sizes > 0].min(initial=1.0))
    with np.errstate(all="ignore"):
        box, periods = no_box(sde.dim), periods_of(model)
        start, rests = _nudged(sde, state, scale), [expected] if expected else []
        found = find_attractors(sde, start, scale, rests, box, periods, by_lsoda=bool(rests))
        if expected and found and found[0].is_same(at_rest(expected), periods):
            return found
        return _with_second_look(found, sde, state[None], True, box, periods, np.inf)


def _nudged(sde: Sde, state: np.ndarray, scale: np.ndarray) -> np.ndarray:
    """Events may test for the very values that were given, so a state that moves is left as it is."""
    has_events = bool(sde.events) and vector_field(sde).drift(state[None], scale.ravel()).any()
    return state + _NUDGE * scale * (not has_events)


def _with_second_look(
    found: list[Attractor],
    sde: Sde,
    states: np.ndarray,
    are_starts: bool,
    box: np.ndarray,
    periods: np.ndarray,
    most_steps: float,
) -> list[Attractor]:
    """With no cycle found, the units may be to blame. The states are starts, or else equilibria."""
    for state in states:
        if any(attractor.kind == "cycle" for attractor in found):
            break
        again = attractors_in_own_units(sde, state, are_starts, box, periods, most_steps)
        has_settled = any(attractor.kind == "rest" for attractor in found)
        if again and (again[0].kind == "cycle" or not has_settled):
            found = again
    return found


def attractors_with_no_noise(model: Model, hints: Hints, is_quick: bool = False) -> list[Attractor]:
    """That which the initial state leads to; or, with none, all that a search finds. Cycles come first."""
    if isinstance(hints.initial, tuple) and model.coordinates == "cartesian" and not is_quick:
        return attractors_from_state(model, np.array(hints.initial))
    with np.errstate(all="ignore"):
        explorer = _free_explorer(model, hints, _QUICK_STEPS if is_quick else np.inf)
        return explorer.all_attractors if hints.initial is None else explorer.attractors_of_initial()


def amounts_at_start(model: Model, hints: Hints) -> Amounts | None:
    is_known = isinstance(hints.initial, tuple) and model.coordinates == "cartesian"
    with np.errstate(all="ignore"):
        return amounts_of(model, np.array(hints.initial)) if is_known else None


def attractors_elsewhere(model: Model, hints: Hints) -> list[Attractor]:
    """All that a search finds, where no amount that the initial state has is negative."""
    with np.errstate(all="ignore"):
        return _free_explorer(model, Hints(), np.inf, amounts_at_start(model, hints)).all_attractors


def quick_search(
    model: Model, amounts: Amounts | None, with_cycles: bool
) -> tuple[list[np.ndarray], list[Attractor]]:
    """The equilibria; and, if cycles are wanted, the attractors that orbits soon settle on."""
    with np.errstate(all="ignore"):
        explorer = _free_explorer(model, Hints(), _QUICK_STEPS, amounts)
        attractors = explorer.all_attractors if with_cycles else []
    rests = [attractor.points[0] for attractor in attractors if attractor.kind == "rest"]
    return [equilibrium.point for equilibrium in explorer.equilibria] + rests, attractors


def _free_explorer(model: Model, hints: Hints, most_steps: float, amounts: Amounts | None = None) -> "_Scout":
    return _Scout(model, hints, no_box(len(model.variables)), False, most_steps, amounts)


def as_initial(points: np.ndarray) -> str:
    """A state of an attractor, as a user could type it."""
    return format_point(points[points[:, 0].argmax()], 4 if points.shape[1] <= 2 else 6)


class _Scout:
    def __init__(
        self,
        model: Model,
        hints: Hints,
        limits: np.ndarray,
        needs_turns: bool,
        most_steps: float = _STEPS_TO_SETTLE,
        amounts: Amounts | None = None,
    ) -> None:
        self.amounts = amounts
        self.model, self.sde, self.hints, self.limits = model, sde_of(model), hints, limits
        self.needs_turns, self._most_steps = needs_turns, most_steps
        self.periods = np.where(np.isinf(limits).all(axis=0), periods_of(model), 0.0)
        self.equilibria: list[Equilibrium] = []
        if model.coordinates == "polar":
            # The equations are singular at the origin, which is the centre by definition.
            self.equilibria = [Equilibrium(np.zeros(2), np.array([1 + 1j, 1 - 1j]), np.full(2, 0.1))]
        if np.isfinite(limits).all() and self.sde.dim <= 3:
            self._add_equilibria(grid_in(limits, _GRID_STARTS[self.sde.dim]), np.ptp(limits, axis=0))
        else:
            inner = [] if amounts is None else [amounts.inner]
            self._add_equilibria(np.vstack([self._allowed(guesses(self.sde.dim)), *inner]))

    def _allowed(self, states: np.ndarray) -> np.ndarray:
        """Flags keep their first values, or else start from 0."""
        states = states if self.amounts is None else self.amounts.moved_inside(states)
        flags = np.isin(np.arange(self.sde.dim), vector_field(self.sde).switching.discrete)
        return np.where(flags, 0 if self.amounts is None else self.amounts.inner, states)

    def _add_equilibria(self, starts: np.ndarray, width: np.ndarray | None = None) -> None:
        for new in find_equilibria(self.sde, starts, width):
            inside = ((self.limits[0] <= new.point) & (new.point <= self.limits[1])).all()
            inside &= self.amounts is None or self.amounts.allow(new.point)
            gaps = np.array([new.point - known.point for known in self.equilibria]).reshape(-1, self.sde.dim)
            gaps = the_short_way(gaps, self.periods)
            if inside and not (np.abs(gaps) <= 1e-6 * np.abs(new.point) + 1e-3 * new.size).all(axis=1).any():
                self.equilibria.append(new)

    def attractors_from(self, starts: np.ndarray, scales: np.ndarray) -> list[Attractor]:
        starts = starts.clip(*self.limits)
        found = find_attractors(
            self.sde, starts, scales, self.equilibria, self.limits, self.periods, self._most_steps
        )
        known = len(self.equilibria)
        for attractor in found:
            # From afar, Newton's method can miss the equilibrium that a cycle surrounds.
            points, middle = attractor.points[:: 1 + len(attractor.points) // 12], attractor.box.mean(axis=0)
            if attractor.kind != "rest" and not any(_within(attractor.box, e.point) for e in self.equilibria):
                self._add_equilibria(np.vstack([middle + share * (points - middle) for share in _INWARD]))
        if any(new.stable for new in self.equilibria[known:]):
            return self.attractors_from(starts, scales)
        return found

    @cached_property
    def all_attractors(self) -> list[Attractor]:
        if self.equilibria:
            starts, scales = starts_round(self.equilibria)
        else:
            starts = np.outer(_BLIND_STARTS, 1 + SLANT * np.arange(self.sde.dim))
            scales = np.abs(starts)
        if self.amounts is not None:
            inner = self.amounts.inner
            starts, scales = (
                np.vstack([inner, starts]),
                np.vstack([np.abs(inner) + scales.min(axis=0), scales]),
            )
        chosen = slice(max(3, _START_ENTRIES // self.sde.dim))
        found = self.attractors_from(self._allowed(starts[chosen]), scales[chosen])
        unstable = [equilibrium.point for equilibrium in self.equilibria if not equilibrium.stable]
        return self.with_rest_states(self._looked_again(found, np.array(unstable[:_SECOND_LOOKS]), False))

    def _looked_again(self, found: list[Attractor], states: np.ndarray, are_starts: bool) -> list[Attractor]:
        if self.model.coordinates == "polar":
            return found
        return _with_second_look(
            found, self.sde, states, are_starts, self.limits, self.periods, self._most_steps
        )

    def with_rest_states(self, found: list[Attractor]) -> list[Attractor]:
        for rest in (at_rest(equilibrium) for equilibrium in self.equilibria if equilibrium.stable):
            if not any(rest.is_same(known, self.periods) for known in found):
                found.append(rest)
        found = [one for one in found if self.amounts is None or self.amounts.allow(one.points[-1])]
        return [attractor for attractor in found if attractor.kind != "unsettled"] or found

    def _initial_state(self) -> np.ndarray:
        """Variables that were left out take their values from the nearest equilibrium."""
        given, names = self.hints.initial, self.model.variables
        if isinstance(given, Mapping):
            state = np.array([given.get(name, np.nan) for name in names])
            points = [e.point for e in self.equilibria if self.model.coordinates == "cartesian"]
            nearest = min(points, key=lambda point: np.nansum(np.abs(point - state)), default=0.0)
            state = np.where(np.isnan(state), nearest, state)
        else:
            state = np.array(given)
        if self.model.coordinates == "polar":
            radius, angle = state[names.index("r")], state[names.index("theta")]
            return radius * np.array([np.cos(angle), np.sin(angle)])
        return state

    def survey(self) -> Survey:
        chosen = self._from_initial() if self.hints.initial is not None else None
        quiet, rhythm = chosen or self._the_only_rhythm()
        rivals = [other for other in self.all_attractors if self._is_separate(other, rhythm)]
        if rivals and not chosen:
            unused = " The initial state leads to no rhythm." if self.hints.initial is not None else ""
            warn(
                f"There are separate attractors, and paths do not pass between them.{unused} This result is "
                f"for {_named(rhythm.attractor)}; there is also {_named(rivals[0])}. "
                "Choose one with «initial», a state that leads to it."
            )
        return Survey(self.sde, rhythm, self.equilibria, rivals, quiet)

    def attractors_of_initial(self) -> list[Attractor]:
        start = self._initial_state()
        if self.model.coordinates == "cartesian":
            self._add_equilibria(start[None])
        sizes = [e.size for e in self.equilibria] or [np.full(len(start), 0.1)]
        scale = np.abs(start) + np.min(sizes, axis=0)
        return self._looked_again(
            self.attractors_from(_nudged(self.sde, start, scale[None]), scale[None]), start[None], True
        )

    def _from_initial(self) -> tuple[Rhythm, Rhythm] | None:
        for attractor in self.attractors_of_initial():
            if rhythms := self._rhythm_of(attractor):
                return rhythms
        return None

    def _rhythm_of(self, attractor: Attractor) -> tuple[Rhythm, Rhythm] | None:
        """The paths as they are, and as they show their turns; None if they make none."""
        quiet = follow(self.sde, attractor, self.limits, self.periods)
        if quiet is None or quiet.visits.spreading:
            return None
        if not (quiet.visits.extent > 0).any():
            raise InputError(f"Paths do not spread out from {_named(attractor)}: no noise acts there.")
        if quiet.is_clear or attractor.kind == "cycle" or not self.needs_turns:
            return quiet, quiet
        has_centre = bool(quiet.centres(self.equilibria)) or self.hints.hole is not None
        spiking = rare_spikes(self.sde, quiet, self.limits, has_centre) if attractor.kind == "rest" else None
        if spiking is not None:
            cycles = (other for other in self.all_attractors if other.kind == "cycle")
            # Paths that were merely thrown onto a cycle are not spikes from this rest state.
            if not any(spiking.visits.reach(cycle.points, self.periods) for cycle in cycles):
                return quiet, spiking
        return (quiet, quiet) if has_centre else None

    def _the_only_rhythm(self) -> tuple[Rhythm, Rhythm]:
        """A cycle's before a rest state's, and one that paths leave for another before that other's."""
        found: list[tuple[Rhythm, Rhythm]] = []
        for attractor in self.all_attractors:
            has_cycle = any(known.attractor.kind == "cycle" for _, known in found)
            reached = any(known.visits.reach(attractor.points, self.periods) for _, known in found)
            if reached or has_cycle and attractor.kind != "cycle":
                continue
            if new := self._rhythm_of(attractor):
                found = [
                    old for old in found if not new[1].visits.reach(old[1].attractor.points, self.periods)
                ]
                found.append(new)
        found = [pair for pair in found if pair[1].is_clear] or found
        if self.hints.hole is not None and len(found) > 1:
            hole = np.array(self.hints.hole)
            found = [pair for pair in found if _within(pair[1].visits.box[:, :2], hole)] or found
        if len(found) == 1:
            return found[0]
        if not found:
            raise self._no_rhythm()
        rhythms = sorted((rhythm for _, rhythm in found), key=lambda rhythm: -rhythm.visits.extent.prod())
        outermost = rhythms[0]
        if outermost.is_planar and all(outermost.footprint.surrounds(r.attractor.points[0]) for r in rhythms):
            # Nested cycles share a hole, so the solver can tell whether paths pass between them.
            for inner in rhythms[1:]:
                outermost = replace(outermost, visits=outermost.visits.joined(inner.visits))
            return outermost, outermost
        listed = "; ".join(_named(rhythm.attractor) for rhythm in rhythms[:4])
        raise InputError(
            f"There are several centres of rotation, on separate attractors: {listed}. "
            "Choose one with «initial», a state that leads to it, such as one of these."
        )

    def _is_separate(self, other: Attractor, rhythm: Rhythm) -> bool:
        if other.is_same(rhythm.attractor, self.periods) or rhythm.visits.reach(other.points, self.periods):
            return False
        paths = follow(self.sde, other, self.limits, self.periods)
        return paths is not None and not paths.visits.reach(rhythm.attractor.points, self.periods)

    def _no_rhythm(self) -> InputError:
        rests = [attractor for attractor in self.all_attractors if attractor.kind == "rest"]
        if rests and follow(self.sde, rests[0], self.limits, self.periods):
            return InputError(
                f"No centre of rotation was found: paths stay near {_named(rests[0])}, and circle "
                "nothing even under five times the noise. An excitable model needs more noise or more "
                f"input; a cycle elsewhere needs «initial» on it. {ASK_FOR_DOMAIN}"
            )
        return InputError(
            "No centre of rotation was found: the paths run away, or spread without end. Check the signs "
            "in the model, hold the paths in with «bounds», or start them with «initial». "
            f"{ASK_FOR_DOMAIN}"
        )


def _named(attractor: Attractor) -> str:
    kind = "the rest state at" if attractor.kind == "rest" else "the cycle through"
    return f"{kind} {as_initial(attractor.points)}"


def _within(box: np.ndarray, point: np.ndarray) -> bool:
    return bool(((box[0] <= point) & (point <= box[1])).all())
