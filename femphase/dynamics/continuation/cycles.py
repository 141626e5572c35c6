"""A cycle, stable or not, as a point of a branch."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from femphase.dynamics.continuation.arclength import Point
from femphase.dynamics.continuation.bordered import Direction, NewtonStep, newton_step
from femphase.dynamics.continuation.family import ModelFamily
from femphase.dynamics.continuation.floquet import log_eigenvalues
from femphase.dynamics.continuation.rests import Rest
from femphase.dynamics.cycle.legs import Loop
from femphase.dynamics.cycle.orbit import (
    Orbit,
    local_units,
    moved,
    refined,
    roughness_of,
    units_of,
)
from femphase.dynamics.cycle.radau import RADAU, PeriodicCurve, node_times
from femphase.runtime.angles import TURN

# The roughness that a mesh is made for, and the multiples of it at which it is made anew.
ROUGHNESS, _REMESHING = 1e-4, (0.02, 4.0)
# That of a mesh which checks a result.
FINE = ROUGHNESS / 30
# No disturbance grows by more than e to this within an element, or collocation would damp it.
_FASTEST_GROWTH, _LARGE_GAIN, _LIKE_RATES = 2.0, 10.0, 2.5
_MOST_ITERATIONS, _CONVERGED = 8, 1e-7
# A step changes no value by more than this share of its local units, and no duration's logarithm by more.
_LONGEST_MOVE, _LONGEST_STRETCH = 0.4, 0.3
_LEAST_ALIGNMENT = 0.8
# A step is at most this share of the cycle's width. One of about 0.4 would reach its centre.
_TOWARD_A_POINT = 0.25
# The weight of the period's logarithm in the arclength.
_PERIOD_WEIGHT = 0.5
_SAME = 1e-3
# A cycle starts from a Hopf point with this share of the variables' sizes, on so many elements.
SMALLEST, _FIRST_ELEMENTS = 2e-3, 12
_MOST_ENTRIES, _SLOWEST = 2e7, 1e-4


@dataclass(frozen=True, eq=False)
class Periodic(Point):
    family: ModelFamily
    value: float
    loop: Loop
    sizes: np.ndarray
    tangent: Direction
    maps: np.ndarray  # (elements, variables, variables)
    roughness: float = ROUGHNESS

    @classmethod
    def on(cls, family: ModelFamily, value: float, orbit: Orbit) -> Periodic | None:
        """At this very value, heading toward higher ones."""
        curve = orbit.loop.curve
        upward = Direction(0 * curve.values, 0 * curve.durations, family.scale(value))
        return cls(family, value, orbit.loop, orbit.sizes, upward, np.empty(0)).corrected(orbit.loop, value)

    @classmethod
    def born_at(cls, hopf: Rest, rank: int) -> Periodic | None:
        """A small one, heading away from the Hopf point."""
        rates, vectors = np.linalg.eig(hopf.jacobian)
        mode = np.abs(rates - hopf.exponents[rank]).argmin()
        durations = np.full(_FIRST_ELEMENTS, TURN / abs(rates[mode].imag) / _FIRST_ELEMENTS)
        shape = (np.exp(1j * rates[mode].imag * node_times(durations))[..., None] * vectors[:, mode]).real
        shape *= SMALLEST / (np.ptp(shape, axis=(0, 1)) / hopf.units).max()
        loop = Loop(PeriodicCurve(durations, hopf.state + shape, 0 * hopf.state))
        outward = Direction(shape, 0 * durations, 0.0)
        return cls(hopf.family, hopf.value, loop, hopf.units, outward, np.empty(0)).corrected(
            loop, hopf.value
        )

    @property
    def curve(self) -> PeriodicCurve:
        return self.loop.curve

    @cached_property
    def orbit(self) -> Orbit:
        """Its map is of use only if the cycle is stable."""
        poincare = np.eye(self.maps.shape[1])
        for element in self.maps:
            poincare = element @ poincare
        return Orbit(self.loop, self.sizes, poincare)

    @property
    def period(self) -> float:
        return self.curve.period + sum(crossing.pause for crossing in self.loop.crossings)

    @cached_property
    def units(self) -> np.ndarray:
        return units_of(self.curve.at_nodes, self.sizes)

    @cached_property
    def box(self) -> np.ndarray:
        """Each variable's least and greatest value."""
        states = self.curve.within_elements(np.linspace(0, 1, 41))
        return np.array([states.min(axis=(0, 1)), states.max(axis=(0, 1))])

    @property
    def amplitude(self) -> float:
        """The widest range, against the variable's size."""
        return float((np.ptp(self.curve.at_nodes, axis=0) / self.sizes).max())

    @cached_property
    def novelty(self) -> float:
        """How far its second half differs from its first. It vanishes where a doubled cycle is born."""
        curve = self.curve
        gaps = self.family.offsets(curve(curve.times + curve.period / 2), curve.at_nodes) / self.units
        return float(np.abs(gaps).max() / (np.ptp(curve.at_nodes, axis=0) / self.units).max())

    @property
    def slope(self) -> float:  # type: ignore[override]
        return self.tangent.value / self.family.scale(self.value)

    @cached_property
    def exponents(self) -> np.ndarray:
        """The logarithms of the multipliers, but for the trivial one."""
        return log_eigenvalues(self.maps)[:-1]

    def reversed(self) -> Periodic:
        return replace(self, tangent=self.tangent.times(-1))

    def is_like(self, other: Periodic) -> bool:
        gaps = np.where(self.curve.shift, 0, self.family.offsets(self.box, other.box))
        return abs(self.period / other.period - 1) < _SAME and bool((np.abs(gaps) < _SAME * self.units).all())

    @property
    def longest_step(self) -> float:
        """It also stops short of passing through a Hopf point, or through a cycle of half the period."""
        curve, tangent = self.curve, self.tangent
        moves = np.abs(tangent.moves / (local_units(curve.values, self.units) + 1e-3 * self.units)).max()
        longest = min(_LONGEST_MOVE / moves, _LONGEST_STRETCH / (np.abs(tangent.stretches).max() + 1e-300))
        spread = np.ptp(curve.at_nodes, axis=0) / self.units
        return float(min(longest, _TOWARD_A_POINT * spread.max() * min(self.novelty, 1.0)))

    def advanced(self, step: float) -> Periodic | None:
        change = self.tangent.times(step)
        value = self.value + change.value
        found = self.corrected(moved(self.family.field(value), self.loop, *change[:2]), value, step)
        if found is None:
            return None
        if self.weights_of(self.tangent).dot(found.tangent) < _LEAST_ALIGNMENT * self.length_of(
            found.tangent
        ):
            return None
        return found if found.loop.is_a_path(self.family.field(found.value), found.units) else None

    def prepared(self) -> Periodic:
        point = self
        for _ in range(3):
            worst = point.needs.max() / self.roughness
            if _REMESHING[0] < worst < _REMESHING[1] or (finer := point.remeshed(self.roughness)) is None:
                break
            point = finer
            if worst < 1:
                break
        return point

    @cached_property
    def needs(self) -> np.ndarray:
        """Each element's roughness, or what stands for it where disturbances grow fast."""
        curve, field = self.curve, self.loop.smooth(self.family.field(self.value))
        middles = self.loop.with_sides(curve.values[:, RADAU.stages // 2], np.arange(len(curve.durations)))
        rates = np.linalg.eigvals(np.nan_to_num(field.linearised(middles, self.units, curve.period)))
        growth = rates.real.max(axis=1).clip(0)
        if (gained := growth @ curve.durations) > _LARGE_GAIN:
            # Whether it is stable then hangs on decay at like rates, which collocation would understate.
            alike = _LIKE_RATES * growth**2 @ curve.durations / gained
            growth = np.maximum(growth, (-rates.real.min(axis=1)).clip(0, alike) / _LIKE_RATES)
        # Where it all but stops, a small error in the state is a large one in time.
        spread = (np.ptp(curve.at_nodes, axis=0) / self.units).max()
        roughness = roughness_of(curve, self.units) / spread / self.paces.clip(_SLOWEST, 1)
        return np.maximum(roughness, ROUGHNESS * (growth * curve.durations / _FASTEST_GROWTH) ** RADAU.stages)

    @cached_property
    def paces(self) -> np.ndarray:
        """For each element, how often it would cross the cycle's width in a period at its speed."""
        curve = self.curve
        ways = np.abs((curve.values[:, -1] - curve.starts) / self.units).max(axis=1)
        return ways * curve.period / curve.durations / (np.ptp(curve.at_nodes, axis=0) / self.units).max()

    def remeshed(self, roughness: float) -> Periodic | None:
        """The same solution and direction, on a mesh that is made for this roughness."""
        loop, curve = refined(self.loop, self.needs, roughness), self.curve
        if loop.curve.values.size * len(self.sizes) > _MOST_ENTRIES:
            return None
        moves = (
            curve.like(self.tangent.moves.reshape(curve.at_nodes.shape)).on_mesh(loop.curve.durations).values
        )
        gained = np.append(0, np.cumsum(curve.durations * self.tangent.stretches))
        stretches = np.diff(np.interp(loop.curve.edges, curve.edges, gained)) / loop.curve.durations
        tangent = Direction(moves, stretches, self.tangent.value)
        return replace(self, loop=loop, tangent=tangent, roughness=roughness).corrected(loop, self.value)

    def corrected(self, loop: Loop, value: float, step: float = 1.0) -> Periodic | None:
        """The cycle that Newton's method reaches from a guess on this mesh, moving across the tangent."""
        arclength, last = self.weights_of(self.tangent), 4 * max(step, 0.05)
        for _ in range(_MOST_ITERATIONS):
            if (newton := newton_step(self.family, value, loop, self.units, arclength)) is None:
                return None
            length = self.length_of(newton.change)
            if not length < last:
                return None
            value, last = float(value + newton.change.value), max(length, 10 * _CONVERGED)
            loop = moved(self.family.field(value), loop, newton.change.moves, newton.change.stretches)
            if length < _CONVERGED:
                return self._with(loop, value, newton)
        return None

    def _with(self, loop: Loop, value: float, newton: NewtonStep) -> Periodic:
        sizes = np.maximum(self.sizes, np.abs(loop.curve.at_nodes).max(axis=0) * (loop.curve.shift == 0))
        found = replace(self, value=value, loop=loop, sizes=sizes, maps=newton.maps)
        return replace(found, tangent=newton.tangent.times(1 / found.length_of(newton.tangent)))

    def weights_of(self, change: Direction) -> Direction:
        """Those of the scalar product with it, by which arclength is measured."""
        shares = self.curve.durations / self.curve.period
        return Direction(
            change.moves * np.outer(shares, RADAU.weights)[..., None] / self.units**2,
            _PERIOD_WEIGHT**2 * (shares @ change.stretches) * shares,
            change.value / self.family.scale(self.value) ** 2,
        )

    def length_of(self, change: Direction) -> float:
        return float(np.sqrt(self.weights_of(change).dot(change)))
