"""Whether a strength is weak enough for the phases alone, as a few paths of the full pair tell."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field

import numpy as np

from femphase.analysis.answer import Answer
from femphase.analysis.coupling.difference import PhaseDifference
from femphase.analysis.free_paths import FreePaths
from femphase.model.coupled import joined_cells
from femphase.model.model import Model
from femphase.runtime.angles import TURN
from femphase.runtime.errors import FemphaseError

# In radians: a coupling that pushes the phase less than this, while a disturbance lasts, needs no test. One
# that pushes it more than the second number is doubted if there can be none.
_SURELY_WEAK, _LIKELY_STRONG = 0.03, 0.3
# Pairs start at so many differences. They run until the reduced equation has moved one by a radian.
_DIFFERENCES, _PAIRS, _REDUCED_PAIRS, _MOST_PERIODS = 12, (4, 96), 1000, 30
# The two may differ by this share of that move, beyond so many standard errors; and so many may be lost.
_ALLOWED, _BEYOND_CHANCE, _LOST = 0.35, 3.5, 0.25


@dataclass(frozen=True, eq=False)
class FullPair:
    cells: tuple[Answer, Answer]
    terms: Mapping[str, str]
    push: float  # the typical size of ∇Θ·G
    reduced: Callable[[float], PhaseDifference]  # at a strength
    _verdicts: dict[float, str] = field(default_factory=dict)

    def objection(self, strength: float) -> str:
        """Empty if there is none. A verdict also holds for the strengths on its own side."""
        for known, verdict in self._verdicts.items():
            if strength / known >= 1 if verdict else 0 < strength / known <= 1:
                return verdict
        period = self.cells[0].period
        shove = abs(strength) * self.push * max(period / TURN, *(cell.relaxation for cell in self.cells))
        if shove < _SURELY_WEAK:
            return ""
        drift = self.reduced(strength).drift
        fastest = np.ptp(drift(drift.x)) / 2 + 1e-300
        if fastest * period > np.pi:
            return "it moves the difference by over half a turn in one turn"
        turns = int(np.clip(round(1 / fastest / period), 1, _MOST_PERIODS))
        allowed = _ALLOWED * float(np.clip(fastest * turns * period, 0.1, 1))
        miss = self._miss(strength, turns * period)
        # A pair that misses even with no coupling shows nothing, as when the walls of its cells matter.
        if not miss <= allowed and (np.isnan(miss) or not self._miss(0.0, turns * period) <= allowed):
            verdict = "it moves a cell faster than its cycle draws it back" * (shove > _LIKELY_STRONG)
        elif np.isinf(miss):
            verdict = f"at {strength:g}, paths of the full pair leave the states whose phase is known"
        else:
            verdict = f"at {strength:g}, the full pair's difference is soon off by {miss:.2g} radians"
            verdict *= miss > allowed
        return self._verdicts.setdefault(strength, verdict)

    def _miss(self, strength: float, duration: float) -> float:
        """Beyond chance. It is infinite if the paths are lost, and NaN if there are none to follow."""
        models, reduced = [cell.model for cell in self.cells], self.reduced(strength)
        if not all(isinstance(model, Model) for model in models):
            return np.nan
        rng, count = np.random.default_rng(self.cells[0].options.seed or 0), _PAIRS[bool(reduced.diffusion)]
        try:
            pair = joined_cells(models, self.terms, strength * (1 - np.eye(2)))
            before, after = self._differences(pair, count, duration, rng)
        except FemphaseError:
            return np.nan
        if np.isnan(after).mean() > _LOST:
            return np.inf
        expected = np.exp(1j * reduced.followed(np.tile(before, _REDUCED_PAIRS // count), duration, rng))
        known = np.isfinite(after).sum(axis=1).clip(1)
        misses = np.abs(np.nansum(np.exp(1j * after), axis=1) / known - expected.mean(axis=1))
        return float((misses - _BEYOND_CHANCE * expected.std(axis=1) / np.sqrt(known)).max())

    def _differences(
        self, pair: Model, count: int, duration: float, rng: np.random.Generator
    ) -> tuple[np.ndarray, np.ndarray]:
        """Before and after the run, each (differences, pairs)."""
        own = np.broadcast_to(np.arange(count) * _DIFFERENCES // count, (_DIFFERENCES, count))
        places = [own.ravel(), (own + np.arange(_DIFFERENCES)[:, None]).ravel() % _DIFFERENCES]
        starts, axes, phases = np.zeros((own.size, len(pair.variables))), [], []
        for k, cell in enumerate(self.cells):
            drawn = cell.model_fields.pulse_starts(
                TURN * (np.arange(_DIFFERENCES) + k / 2) / _DIFFERENCES, rng
            )
            chosen = places[k], rng.integers(drawn.phases.shape[1], size=own.size)
            axes.append([pair.variables.index(f"{name}_{k}") for name in cell.fields.names])
            starts[:, axes[k]] = drawn.states[chosen]
            phases.append(drawn.phases[chosen])
        paths = FreePaths(pair, starts, np.ones(len(starts)))
        ends = paths.run(paths.stepper(), starts, rng, duration=duration, most_steps=1e6)
        states = np.where((ends.lost | (ends["time"] < duration))[:, None], np.nan, ends.states)
        first, second = (cell.fields.phase(list(states[:, part].T)) for cell, part in zip(self.cells, axes))
        return (phases[1] - phases[0]).reshape(own.shape), (second - first).reshape(own.shape)
