"""The result of `entrain`."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import ArrayLike

from femphase.analysis.observables.output import default_output
from femphase.model.events import gap_of
from femphase.model.expression import Node
from femphase.model.model import Model, axes_of
from femphase.model.outputs import on_axes
from femphase.model.program import Program
from femphase.model.time_course import TIME
from femphase.runtime import checks
from femphase.runtime.angles import TURN, firings
from femphase.runtime.display import digits_for, html_table, verdict
from femphase.runtime.errors import InputError, quoted
from femphase.solving.driven.by_paths import Driven
from femphase.solving.driven.outcome import Observed, Response

if TYPE_CHECKING:
    from matplotlib.axes import Axes

# After a crossing, a path must go back by this share of its usual way before the next one counts.
_REARMING = 0.5


@dataclass(frozen=True, eq=False, repr=False)
class Entrainment:
    """What a periodic input makes of a rhythm in the long run. It comes from `entrain`.

    Attributes:
        rotation_number: The mean number of turns in one forcing cycle.
        period: The mean time of one turn. It is infinite if there are none.
        forcing_period: The time of one forcing cycle.
        phase_diffusion: As in `Solution`. Where the rhythm is locked, it comes from rare slips alone.
        locking: (turns, cycles), if the rhythm makes so many turns in so many forcing cycles; or else None.
            With no noise, that is a stable orbit which was solved for, or a state that repeats to five
            digits. With noise, it means that the rhythm slips less than once in a hundred such rounds.
        error: The estimated relative error of the rotation number and the period. For noisy paths it holds
            two standard errors.
        diffusion_error: The same for the phase diffusion.
        converged: Whether `error` is within `tol`.
        method: "mesh" for finite elements, "cycle" for a locked orbit, or "paths".
        model: The `Model` that was solved.

    Examples:
        >>> neuron = fp.Model({"v": "v - v^3/3 - w + 0.8 + 0.05*cos(0.18*t)", "w": "0.08*(v + 0.7 - 0.8*w)"})
        >>> response = fp.entrain(neuron)
        >>> response.locking, response.mean("v", [0, 10, 20]).shape
        ((1, 1), (3,))
    """

    rotation_number: float
    period: float
    forcing_period: float
    phase_diffusion: float
    locking: tuple[int, int] | None
    error: float
    diffusion_error: float
    converged: bool
    method: str
    model: Model
    _response: Response
    _driven: Driven

    def mean(self, output: str, times: ArrayLike) -> np.ndarray:
        """The mean waveform: an output's mean over all forcing cycles, at these times within one.

        Args:
            output: A variable, or an expression of the model's names. For a model with a threshold, "spikes"
                gives the rate of firing, which is the cycle histogram.
            times: Any times. They are taken modulo the forcing period.
        """
        given = checks.numbers("times", times)
        if not np.isfinite(given).all():
            raise InputError("The times must be finite.")
        is_spikes = output == "spikes" and self.model.threshold and output not in self.model.variables
        observed = None if is_spikes else self._observed(on_axes(self.model, "output", output))
        shares = (given / self.forcing_period % 1).ravel()
        with np.errstate(all="ignore"):
            found = self._response.mean(observed, shares)
            return (self._driven.mean(observed, shares) if found is None else found).reshape(given.shape)[()]

    def _observed(self, graph: Node) -> Observed:
        program = Program([graph], [*axes_of(self.model), TIME])
        return lambda states, shares: program(*np.broadcast_arrays(*states, shares * self.forcing_period))[0]

    def vector_strength(self, threshold: str | None = None) -> float:
        """How tightly some events keep to one moment of the forcing cycle: 1 if fully, and 0 if not at all.

        It is the length of the mean of exp(2πi t / forcing period) over their times, along simulated paths.

        Args:
            threshold: A comparison that turns true at each event, as in "v > 1". Noise that crosses it twice
                makes one event. A model with a threshold of its own needs none.
        """
        with np.errstate(all="ignore"):
            times = self._event_times(threshold)
        if not len(times):
            raise InputError(
                "No path reaches that threshold, so there are no events. Choose one that they cross."
            )
        weights = self._driven.weights_at(times)
        return float(abs(weights @ np.exp(1j * TURN * times / self.forcing_period)) / weights.sum())

    def _event_times(self, threshold: str | None) -> np.ndarray:
        own = self.model.threshold and on_axes(self.model, "threshold", self.model.threshold)
        test = own if threshold is None else on_axes(self.model, "threshold", threshold)
        if not isinstance(test, Node) or test.op not in ("<", "<=") and test is not own:
            name = self.model.variables[0]
            raise InputError(
                f'The threshold must be a comparison, as in "{name} > 1", not {quoted(threshold)}.'
            )
        states, spikes = self._driven.record
        if test is own:
            return spikes
        observed, count, found = self._observed(gap_of(test)), states.shape[2], []
        assert observed is not None
        gaps = observed(np.moveaxis(states[..., :-1], -1, 0), np.arange(count) / count).reshape(
            len(states), -1
        )
        low = _REARMING * min(float(np.quantile(gaps, 0.1)), -1e-300)
        for gap in gaps:
            after = firings(gap, low, 0.0)
            after = after[after > np.argmax(gap < low)]
            found.append(after - gap[after] / (gap[after] - gap[after - 1]))
        return np.concatenate(found) * self.forcing_period / count

    def plot(self, ax: Axes | None = None, *, output: str | None = None) -> Axes:
        """Draw the mean waveform over two forcing cycles.

        Args:
            output: As for `mean`. By default it is the spikes, or the first variable.
        """
        from femphase.post import plots

        output = output or default_output(self.model)
        ax, times = plots.axes(ax, (6.0, 3.6)), np.linspace(0, 2 * self.forcing_period, 513)
        ax.plot(times, np.resize(self.mean(output, times[:256]), len(times)))
        ax.axvline(self.forcing_period, color=plots.INK, linewidth=0.5)
        ax.set(xlim=(0, times[-1]), xlabel="time")
        ax.set_ylabel("rate of spikes" if output == "spikes" else f"mean of {output}", parse_math=False)
        return ax

    def _rows(self) -> list[tuple[str, str]]:
        digits, counted = digits_for(self.error), self._driven.paths.counted
        name = "" if counted.axis is None else axes_of(self.model)[counted.axis]
        turn = "one spike" if not name else f"one turn of {name}" if counted.period else f"one rise of {name}"
        return [
            ("rotation number", f"{self.rotation_number:.{digits}g}"),
            ("locking", "none" if self.locking is None else "{}:{} (turns:cycles)".format(*self.locking)),
            ("period", f"{self.period:.{digits}g}, under a forcing period of {self.forcing_period:.8g}"),
            (
                "a turn",
                "once round the hole" if self.method == "mesh" and name and not counted.period else turn,
            ),
            ("phase diffusion", f"{self.phase_diffusion:.{digits_for(self.diffusion_error)}g}"),
            (
                "converged",
                f"{verdict(self.converged)}: the error is {self.error:.1e}, by the method {self.method}",
            ),
        ]

    def __repr__(self) -> str:
        return "\n".join(f"{label:18}{text}" for label, text in self._rows())

    def _repr_html_(self) -> str:
        return html_table("Entrainment", self._rows())
