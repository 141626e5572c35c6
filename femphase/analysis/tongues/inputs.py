"""The input of a tongue: a waveform with an amplitude and a period, added to one parameter."""

import re
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from femphase.analysis.answer import Answer
from femphase.dynamics.driven.paths import DrivenPaths, Turning
from femphase.model.clock import with_drive
from femphase.model.expression import symbols
from femphase.model.forcing import declared_names
from femphase.model.graphs import graph_builder
from femphase.model.model import Model, arguments_of, parameter_named, with_further_parameters
from femphase.model.program import Program
from femphase.model.spellings import unused_name
from femphase.runtime.angles import TURN, firings, middle_third
from femphase.runtime.errors import InputError, quoted

_NAMED = {"cos": "cos(angle)", "square": "angle < pi"}
# A response that swings by less than this share of the free rhythm's range makes no turns.
_FAINT = 1 / 3


@dataclass(frozen=True, eq=False)
class Forcing:
    answer: Answer
    parameter: str
    waveform: str  # in the angle, which runs from 0 to 2π

    @classmethod
    def of(cls, answer: Answer, parameter: str, waveform: str) -> "Forcing":
        if not isinstance(waveform, str):
            raise InputError(
                f'The waveform is "cos", "square" or an expression in angle, not {quoted(waveform)}.'
            )
        forcing = cls(answer, parameter_named(answer.model, parameter), _NAMED.get(waveform, waveform))
        values = forcing.values((np.arange(4096) + 0.5) / 4096)
        if not np.isfinite(values).all() or not np.ptp(values):
            raise InputError("The waveform must be finite, and must change with the angle.")
        return forcing

    def values(self, shares: np.ndarray) -> np.ndarray:
        graph = graph_builder(["angle"], {})("waveform", self.waveform)
        if symbols([graph]) - {"angle"}:
            raise InputError(
                "The waveform is an expression in angle, which runs from 0 to 2 pi in each cycle."
            )
        with np.errstate(all="ignore"):
            return Program([graph], ["angle"])(TURN * shares)[0]

    @cached_property
    def names(self) -> tuple[str, str]:
        """Of the parameters for the amplitude and the period."""
        taken = declared_names(arguments_of(self.answer.model))
        return unused_name("amplitude", taken), unused_name("forcing_period", taken)

    def forced(self, model: Model, amplitude: float, period: float) -> Model:
        height, length = self.names
        # A cosine needs no wrapping, which would end a step in each cycle.
        angle = f"2*pi*t/{length}" if self.waveform == _NAMED["cos"] else f"2*pi*mod(t/{length}, 1)"
        text = re.sub(r"\bangle\b", f"({angle})", self.waveform)
        model = with_further_parameters(model, {height: amplitude, length: period})
        return model.with_forcing(length, **{self.parameter: f"{height}*({text})"})

    def paths(self, model: Model) -> DrivenPaths:
        """Each has its own amplitude and period, as its last variables before the count of cycles."""
        clocked = with_drive(self.forced(model, 1.0, self.answer.period), self.names)
        states = self.answer.fields.visited[0]
        states = states[:: 1 + len(states) // 200]
        states = np.hstack([states, np.tile([0, self.answer.period, 0], (len(states), 1))])
        scale = np.append(
            0.1 * self.answer.fields.scale + 1e-3 * np.abs(states[:, :-3]).max(axis=0), states[0, -3:] + 1
        )
        return DrivenPaths(clocked, 3, self._counted, states, scale)

    def starts(self, amplitudes: np.ndarray, periods: np.ndarray) -> np.ndarray:
        """On the free rhythm, at a state that is well clear of any threshold."""
        state = self._loop[len(self._loop) // 3]
        return np.column_stack([np.tile(state, (len(periods), 1)), amplitudes, periods, 0 * periods])

    def extremes(self, own: np.ndarray) -> np.ndarray:
        """Each path's own (2, paths), unless it only trembles."""
        if self._counted.axis is None:
            return own
        values = self._loop[:, self._counted.axis]
        is_faint = np.ptp(own, axis=0) < _FAINT * np.ptp(values)
        return np.where(is_faint, [[values.min()], [values.max()]], own)

    @cached_property
    def _loop(self) -> np.ndarray:
        return self.answer.fields.mean_cycle.states

    @cached_property
    def _counted(self) -> Turning:
        """What turns once with the free rhythm."""
        model, turn = self.answer.model, self.answer.options.turn
        turn = None if model.coordinates == "polar" else turn
        if model.threshold is not None and turn is None and not self.answer.spikes_per_burst:
            return Turning(None)
        if (angle := self.answer.fields.angle) and turn in (None, model.variables[angle[0]]):
            return Turning(*angle)
        for axis in [model.variables.index(turn)] if turn else range(len(model.variables)):
            values = self._loop[:, axis]
            levels = middle_third(values.min(), values.max())
            if np.ptp(values) > 1e-6 * np.abs(values).max() and len(firings(values, *levels)) == 1:
                return Turning(axis)
        raise InputError(
            "No variable rises and falls just once in a turn, so turns cannot be counted under forcing."
        )
