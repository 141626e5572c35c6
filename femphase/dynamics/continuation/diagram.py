"""All the branches that can be found in a range, from equilibria, from Hopf points and from a search."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from typing import Generic

import numpy as np

from femphase.dynamics.continuation import ends
from femphase.dynamics.continuation.arclength import UPRIGHT, Change, P, Stride, Walk, walk_from
from femphase.dynamics.continuation.cycles import FINE, Periodic
from femphase.dynamics.continuation.ends import Bifurcation
from femphase.dynamics.continuation.family import ModelFamily
from femphase.dynamics.continuation.rests import Rest
from femphase.dynamics.continuation.seeds import Seeds
from femphase.runtime.angles import TURN

# Equilibria are sought at so many values, and cycles wherever none is known at so many.
_RESTS_SOUGHT, _CYCLES_SOUGHT = 3, 9
_MOST_BRANCHES = 12
# Against the parameter's scale: two bifurcations of a kind that are one; and how far past an end to search.
_SAME, _PAST_AN_END = 1e-6, 5e-3
# A bifurcation is located again on a finer mesh, within so long a step.
_NEARBY = 0.01
# Beside a Hopf point an exponent is so near 0 that its error may change its sign. On an upright branch, whose
# turn is too slight to see, it must change by the second of these.
_NEUTRAL, _DECISIVE = 1e-4, 1e-2
# An equilibrium that has grown this many times is running off to infinity.
_RUNAWAY = 1e8


@dataclass
class Piece(Generic[P]):
    """One connected branch. Its walks start from one point, and go in opposite directions."""

    walks: list[Walk[P]]
    changes: list[Change[P]] = field(default_factory=list)
    tips: dict[int, Change[Rest]] = field(default_factory=dict)  # the Hopf points at its first and last end

    @property
    def points(self) -> list[P]:
        """From one end to the other, with those at which the stability changes."""
        halves = [
            [one for step in walk.steps for one in (*self._within(step), step.end)] for walk in self.walks
        ]
        first = [walk.steps[0].start for walk in self.walks if walk.steps][:1]
        return [*(halves[1][::-1] if len(halves) > 1 else []), *first, *halves[0]]

    def _within(self, step: Stride[P]) -> list[P]:
        points = [change.point for change in self.changes if change.step is step and change.is_located]
        return points if step.start.unstable < step.end.unstable else points[::-1]

    def passes(self, point: P) -> bool:
        return any(walk.passes(point) for walk in self.walks)

    def covers(self, value: float, margin: float) -> bool:
        values = [point.value for point in self.points]
        return min(values) - margin <= value <= max(values) + margin


class Diagram:
    def __init__(self, family: ModelFamily, seeds: Seeds, on_progress: Callable[[], object]) -> None:
        self.family, self._seeds, self._on_progress = family, seeds, on_progress
        self.rests: list[Piece[Rest]] = []
        self.cycles: list[Piece[Periodic]] = []
        self.bifurcations: list[Bifurcation] = []
        self.notes: list[str] = []
        self.shortfalls: list[str] = []  # what had to be given up
        self._unvisited: list[Change[Rest]] = []
        self._queue: list[Periodic] = []
        self._unsearched = np.linspace(family.low, family.high, _CYCLES_SOUGHT).tolist()

    def explore(self) -> None:
        for value in np.linspace(self.family.low, self.family.high, _RESTS_SOUGHT).tolist():
            self._search(value, with_cycles=False)
        self._queue += self._seeds.own_cycles()
        self._search(self._seeds.own_value, with_cycles=True)
        for seed in self._cycle_seeds():
            if len(self.cycles) == _MOST_BRANCHES:
                self.shortfalls.append(
                    f"There are more branches of cycles than the {_MOST_BRANCHES} that were followed."
                )
                break
            self._add_cycle(*seed)
        self.bifurcations.sort(key=lambda one: one.value)

    def _search(self, value: float, with_cycles: bool) -> None:
        rests, cycles = self._seeds.at(value, with_cycles)
        self._queue += cycles
        for rest in rests:
            self._add_rest(rest)

    def _at(self, value: float) -> str:
        return f"{self.family.name} = {value:.7g}"

    def _found(self, new: Bifurcation) -> None:
        margin = (_SAME + 2 * new.error) * self.family.scale(new.value)
        if not any(one.kind == new.kind and abs(one.value - new.value) < margin for one in self.bifurcations):
            self.bifurcations.append(new)

    def _piece_from(
        self, seed: P, ending: Callable[[list[Stride[P]]], str], is_tip: bool = False
    ) -> Piece[P]:
        def watched(steps: list[Stride[P]]) -> str:
            self._on_progress()
            return ending(steps)

        piece = Piece([walk_from(seed, watched)])
        if piece.walks[0].ending != "closed" and not is_tip:
            piece.walks.append(walk_from(seed.reversed(), watched))
        piece.changes = [change for walk in piece.walks for step in walk.steps for change in step.changes()]
        return piece

    def _add_rest(self, seed: Rest) -> None:
        if len(self.rests) >= 3 * _MOST_BRANCHES or any(piece.passes(seed) for piece in self.rests):
            return

        def ending(steps: list[Stride[Rest]]) -> str:
            end = steps[-1].end
            return "gone" if not self._seeds.allow(end) or (end.units > _RUNAWAY * seed.units).any() else ""

        piece = self._piece_from(seed, ending)
        self.rests += [piece] * bool(piece.points)
        for change in piece.changes:
            if change.is_pair and self._is_hopf(change):
                self._found(Bifurcation("hopf", change.point.value, 0.0))
                self._unvisited.append(change)
            elif not change.is_pair and change.is_located and change.step.turns:
                self._note_once(f"Two equilibria meet and vanish at {self._at(change.point.value)}.")
            else:
                self._note_once(
                    f"An equilibrium changes its stability at about {self._at(change.point.value)}."
                )

    @staticmethod
    def _is_hopf(change: Change[Rest]) -> bool:
        """At a jump of the Jacobian, a pair changes sides without passing through the imaginary axis."""
        rate = change.point.exponents[change.rank]
        return change.is_located and abs(rate.real) < 1e-6 * abs(rate.imag)

    def _note_once(self, note: str) -> None:
        self.notes += [note] * (note not in self.notes)

    def _cycle_seeds(self) -> Iterator[tuple[Periodic, Change[Rest] | None]]:
        """Each with the Hopf point that it is born at, if any. What is followed meanwhile is left out."""
        while self._queue or self._unvisited or self._unsearched:
            if self._unvisited:
                hopf = self._unvisited.pop(0)
                if seed := Periodic.born_at(hopf.point, hopf.rank):
                    yield seed, hopf
                else:
                    self.shortfalls.append(
                        f"No cycle could be started from the Hopf point at {self._at(hopf.point.value)}."
                    )
            elif self._queue:
                seed = self._queue.pop(0).prepared()
                if not any(piece.passes(seed) for piece in self.cycles):
                    yield seed, None
            else:
                value = self._unsearched.pop()
                if not any(piece.covers(value, _SAME * self.family.scale(value)) for piece in self.cycles):
                    self._search(value, with_cycles=True)

    def _add_cycle(self, seed: Periodic, hopf: Change[Rest] | None) -> None:
        piece = self._piece_from(seed, ends.cause_to_end, is_tip=hopf is not None)
        if not piece.points:
            self.shortfalls.append(
                f"The cycle at {self._at(seed.value)} could not be followed in either direction."
            )
            return
        self.cycles.append(piece)
        piece.tips |= {0: hopf} if hopf else {}
        for change in piece.changes:
            self._name(change)
        for side, walk in zip((-1, 0), piece.walks):
            last = walk.steps[-1].end if walk.steps else seed
            if walk.ending == "hopf" and (tip := self._hopf_within(last)):
                piece.tips[side] = tip
            elif walk.ending not in ("range", "closed"):
                self._explain_end(walk, last)

    def _name(self, change: Change[Periodic]) -> None:
        step, exponent = change.step, change.point.exponents[change.rank]
        is_upright = min(abs(step.start.slope), abs(step.end.slope)) < UPRIGHT
        swing = abs(step.end.exponents[change.rank].real - step.start.exponents[change.rank].real)
        if change.is_pair or abs(exponent.imag) > 1:
            kind = "torus" if change.is_pair else "period doubling"
        elif step.turns or is_upright and swing > _DECISIVE:
            kind = "fold"
        elif swing < _NEUTRAL:
            return
        else:
            self._note_once(
                f"At {self._at(change.point.value)} a multiplier passes 1, but the branch does not turn. "
                f"Another branch of cycles crosses it there, as when a symmetry breaks."
            )
            return
        self._found(Bifurcation(kind, *relocated(change)))

    def _hopf_within(self, last: Periodic) -> Change[Rest] | None:
        if rest := ends.rest_within(last):
            self._add_rest(rest)
        for change in (change for piece in self.rests for change in piece.changes if change.is_pair):
            rest = change.point
            period = TURN / abs(rest.exponents[change.rank].imag)
            is_within = (np.abs(self.family.offsets(rest.state, last.box.mean(axis=0))) < last.units).all()
            is_near = abs(rest.value - last.value) < 0.02 * self.family.scale(last.value)
            if is_within and is_near and abs(period / last.period - 1) < 0.02:
                self._unvisited = [other for other in self._unvisited if other is not change]
                return change
        return None

    def _explain_end(self, walk: Walk[Periodic], last: Periodic) -> None:
        place = f"{self._at(last.value)}, with the period {last.period:.6g}"
        if walk.ending == "doubled" and (half := ends.halved(last)):
            self._queue.append(half)
            return
        if walk.steps and (found := ends.endless_period(walk.steps)):
            self._found(found)
            return
        beyond = last.value + np.copysign(_PAST_AN_END, last.slope) * self.family.scale(last.value)
        self._unsearched.append(self.family.clipped(float(beyond)))
        if walk.ending == "endless" or walk.steps and ends.is_slowing(walk.steps):
            self.notes.append(
                f"A branch was left at {place}. Its period seems to grow without bound there, but no saddle "
                f"or saddle-node was found on it, so the kind of this end is not known."
            )
        elif self.family.field(last.value).switching.switches and walk.ending in ("stuck", "switch"):
            self.notes.append(
                f"A branch ends at {place}. It seems to touch or leave a jump of the drift, or the condition "
                f"of an event, there."
            )
        else:
            seen = {"hopf": "it shrinks to a point", "long": "it has taken too many steps"}
            cause = seen.get(walk.ending, "Newton's method finds no further cycle")
            self.shortfalls.append(
                f"A branch was left at {place}, where {cause}. The kind of this end is not known."
            )


def relocated(change: Change[Periodic]) -> tuple[float, float]:
    """Its value on a finer mesh, and how far that moved it."""
    value, scale = change.point.value, change.point.family.scale(change.point.value)
    finer = change.point.remeshed(FINE) if change.is_located else None
    for length in (_NEARBY / 100, _NEARBY) if finer else ():
        for start in (finer, finer.reversed()) if finer else ():
            end = start.advanced(length)
            part = end and Stride(start, length, end).until(lambda one: one.exponents[change.rank].real)
            if part:
                return part.end.value, abs(part.end.value - value) / scale
    step = change.step
    return value, max(abs(step.start.value - value), abs(step.end.value - value)) / scale
