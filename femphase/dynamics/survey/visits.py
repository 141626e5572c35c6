"""The states that noisy paths visit, once they have spread out from an attractor."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from femphase.dynamics.simulation.roaming import Trails, roam
from femphase.dynamics.survey.attractors import Attractor
from femphase.model.sde import Sde
from femphase.runtime.angles import the_short_way

# A clean cycle takes about 230 records a turn, so the paths make some 400 turns in all.
_PATHS, _RECORDS, _ENOUGH_RECORDS = 64, 500, 90_000
_ROUNDS, _FIRST_STEPS, _STEP_BUDGET = 12, 1000, 60_000
# Paths reach a point if they come within this share of their range.
_REACH = 0.015
# With fewer than this share of the paths left, they run away.
_SURVIVORS = 0.8
# A range that grew less than this in a round stands still, and one that grew more than the next is spreading.
_STILL, _SPREADING = 1.2, 1.5
# Round a rest state, paths spread about this many times the noise's reach in one time constant.
_SPREAD_AT_REST = 10
# A round that filled less than this share of its records needs more steps.
_FILLED = 0.7
# A variable that only the noise moves has no extent on the cycle. Rounds that last less than this share of a
# turn are still finding its scale, and do not count.
_BRIEF = 0.1


@dataclass(frozen=True, eq=False)
class Visits:
    """Paths (paths, records, dim) with the time (paths, records) that each record stands for."""

    paths: np.ndarray
    durations: np.ndarray
    spreading: bool  # whether they were still reaching ever further when they were stopped

    @cached_property
    def points(self) -> np.ndarray:
        """By columns, along which NumPy then finds extremes many times as quickly."""
        return np.asfortranarray(self.paths[self.durations > 0])

    @cached_property
    def box(self) -> np.ndarray:
        return np.array([self.points.min(axis=0), self.points.max(axis=0)])

    @property
    def extent(self) -> np.ndarray:
        return self.box[1] - self.box[0]

    def reach(self, points: np.ndarray, periods: np.ndarray) -> bool:
        """Whether the paths come near any of these points (n, dim)."""
        unit = np.minimum(self.extent, np.where(periods > 0, periods, np.inf)) + 1e-300
        for point in points[:: 1 + len(points) // 6]:
            gaps = the_short_way(self.points - point, periods)
            if (np.abs(gaps) < _REACH * unit).all(axis=1).any():
                return True
        return False

    def joined(self, other: "Visits") -> "Visits":
        length = max(self.paths.shape[1], other.paths.shape[1])

        def padded(values: np.ndarray, **how: str) -> np.ndarray:
            widths = [(0, 0), (0, length - values.shape[1]), (0, 0)][: values.ndim]
            return np.pad(values, widths, **how)  # type: ignore[call-overload]

        return Visits(
            np.vstack([padded(part.paths, mode="edge") for part in (self, other)]),
            np.vstack([padded(part.durations) for part in (self, other)]),
            self.spreading or other.spreading,
        )


def visit(
    sde: Sde, attractor: Attractor, box: np.ndarray, periods: np.ndarray, noise_factor: float = 1.0
) -> Visits | None:
    """Follow paths in rounds, until their range stands still. None if many of them run away.

    The seed is fixed, so that a model always gets the same domain.
    """
    rng = np.random.default_rng(0)
    states = attractor.points[np.linspace(0, len(attractor.points) - 1, _PATHS).astype(int)]
    widest = np.where(periods > 0, periods, np.inf)
    scale = np.minimum(
        attractor.scale * (_SPREAD_AT_REST * noise_factor if attractor.kind == "rest" else 1), widest
    )
    steps, budget = _FIRST_STEPS, _STEP_BUDGET if sde.program else _STEP_BUDGET // 4
    rounds: list[Trails] = []
    alive, recorded, growth = np.ones(_PATHS, bool), 0, np.inf
    rounds_left, brief = _ROUNDS, _BRIEF * attractor.orbit.period if attractor.orbit else 0.0
    while rounds_left:
        trails = roam(sde, states, scale, box, rng, noise_factor=noise_factor, records=_RECORDS, steps=steps)
        rounds.append(trails)
        alive &= ~trails.lost
        if alive.mean() < _SURVIVORS:
            return None
        points = np.concatenate([part.points[alive] for part in rounds], axis=1)
        extent = np.ptp(np.asfortranarray(points.reshape(-1, sde.dim)), axis=0).clip(1e-6 * scale, widest)
        growth, scale = (extent / scale).max(), extent
        # Records made on too small a scale crowd together, and count for little.
        recorded = int(recorded / max(growth, 1)) + int((trails.durations > 0).sum() / max(growth, 1))
        states = np.where(alive[:, None], trails.ends, trails.ends[alive.argmax()])
        budget -= steps
        rounds_left -= bool(trails.durations.sum(axis=1).mean() >= brief)
        if recorded >= _ENOUGH_RECORDS and growth < _STILL or budget <= 0:
            break
        if (trails.durations > 0).sum() < _FILLED * _PATHS * _RECORDS:
            steps = min(3 * steps, budget)
    durations = np.concatenate([part.durations[alive] for part in rounds], axis=1)
    return Visits(points, durations, bool(growth > _SPREADING))
