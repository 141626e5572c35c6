"""The result of `pulse_response`."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import ArrayLike

from femphase.analysis.answer import Answer
from femphase.analysis.offers import require_offer
from femphase.analysis.pulses.by_paths import PulsedPaths
from femphase.analysis.pulses.pulse import Pulse, Shifts
from femphase.model.model import has_noise
from femphase.runtime import checks, limits
from femphase.runtime.angles import TURN, centered, wrapped
from femphase.runtime.display import html_table, verdict
from femphase.runtime.errors import InputError, warn

if TYPE_CHECKING:
    from matplotlib.axes import Axes

# In cycles: the default of `tol` for a mean over noisy paths, which also serves for the type.
_SAMPLED_TOL = 1e-2
# Below this coherence, the new phases are spread round the circle. More paths than this share are not few.
_SCATTERED, _FEW = 0.3, 0.01
# The type comes from so many phases. A gap over which the new phase moves this far is halved, so often.
# So are its neighbours, in which a whole turn could hide.
_TYPE_PHASES, _STEEP, _MOST_BISECTIONS = 32, 0.7, 12
_SHOWN_ROWS = 16


@dataclass(frozen=True, eq=False, repr=False)
class PulseResponse:
    """The lasting effect of one pulse at each of some phases, from `Solution.pulse_response`.

    Each array has the shape of the phases. It is NaN where the pulse stops the rhythm.

    Attributes:
        phases: The phases at which the pulse begins, in radians.
        shifts: How far the rhythm ends up ahead, in radians. A delay is negative. With noise it is the mean
            over the states of that isochron, and with none it lies between -π and π.
        errors: The estimated absolute error of each shift. For noisy paths it is two standard errors.
        error: The largest of those.
        converged: Whether that is within the solution's `tol`, in cycles. If the shifts are means over noisy
            paths and you gave no `tol`, it is 0.01.

    Examples:
        >>> response = fp.example("hodgkin-huxley").solve().pulse_response([1, 5], {"I": 5}, duration=1)
        >>> response.shifts.shape, bool(response.shifts[1] > 0)
        ((2,), True)
    """

    phases: np.ndarray
    shifts: np.ndarray
    errors: np.ndarray
    error: float
    converged: bool
    _paths: PulsedPaths
    _tol: float

    @property
    def time_shifts(self) -> np.ndarray:
        """The shifts in the model's unit of time. An advance is positive."""
        return self.shifts * self._paths.period / TURN

    @property
    def new_phases(self) -> np.ndarray:
        """The phase transition curve: each phase plus its shift, between 0 and 2π."""
        return wrapped(self.phases + self.shifts)

    @cached_property
    def resetting_type(self) -> int | None:
        """How often the new phase goes round as the old one does: 1 for a weak pulse, and 0 for a strong one.

        It is None if the pulse is on the edge between the two, or stops the rhythm at some phase.
        """
        phases = np.linspace(0, TURN, _TYPE_PHASES, endpoint=False)
        found = self._paths.shifts(phases, self._tol)
        shifts, coherence = found.values, found.coherence.min()
        for _ in range(_MOST_BISECTIONS):
            moves = centered(np.diff(phases + shifts, append=phases[0] + shifts[0]))
            if np.isnan(moves).any() or coherence < _SCATTERED:
                return None
            is_steep = np.abs(moves) > _STEEP
            if not len(steep := np.flatnonzero(is_steep | np.roll(is_steep, 1) | np.roll(is_steep, -1))):
                return round(moves.sum() / TURN)
            middles = (phases + np.diff(phases, append=TURN) / 2)[steep]
            found = self._paths.shifts(middles, self._tol)
            phases, shifts = np.insert(phases, steep + 1, middles), np.insert(shifts, steep + 1, found.values)
            coherence = found.coherence.min()
        return None

    def plot(self, ax: Axes | None = None, *, show: str = "shifts") -> Axes:
        """Draw the response against the phase of the pulse. A cross at the foot marks a rhythm that stops.

        Args:
            show: "shifts", "time_shifts", or "new_phases" for the phase transition curve.
        """
        from femphase.post.pulse_plots import draw_response

        show = checks.choice("show", show, ("shifts", "time_shifts", "new_phases"))
        scale = self._paths.period / TURN if show == "time_shifts" else 1.0
        values, errors = getattr(self, show).ravel(), self.errors.ravel()
        return draw_response(ax, show, wrapped(self.phases).ravel(), values, scale * errors, scale * TURN)

    @property
    def _headline(self) -> str:
        return (
            f"Response to {self._paths.pulse}. Error {self.error:.1e}; converged: {verdict(self.converged)}."
        )

    def _rows(self) -> list[list[float]]:
        rows = np.column_stack(
            [one.ravel() for one in (self.phases, self.shifts, self.time_shifts, self.new_phases)]
        )
        return rows[:: -(-len(rows) // _SHOWN_ROWS) or 1].tolist()

    def __repr__(self) -> str:
        header = "".join(f"{name:>14}" for name in _COLUMNS)
        return "\n".join(
            [self._headline, header, *("".join(f"{x:14.5g}" for x in row) for row in self._rows())]
        )

    def _repr_html_(self) -> str:
        return html_table(self._headline, self._rows(), _COLUMNS)


_COLUMNS = ("phase", "shift", "time shift", "new phase")


def pulse_response(
    answer: Answer, phases: ArrayLike, change: Mapping[str, float], duration: float
) -> PulseResponse:
    require_offer("pulse_response", answer.method)
    given, pulse = checks.numbers("phases", phases), Pulse.of(answer.model, change, duration)
    if not np.isfinite(given).all() or given.size > limits.PULSE_PHASES:
        raise InputError(f"The phases must be finite, and there may be at most {limits.PULSE_PHASES}.")
    fields, flat, tol = answer.model_fields, wrapped(given).ravel(), answer.tol
    state = fields.visited[0][:1]
    fields.require_kept_sums(pulse.moved(state) - state, "This kick")
    paths = PulsedPaths(fields, pulse, answer.period, answer.options.seed or 0)
    with np.errstate(all="ignore"):
        if (found := fields.pulse_shifts(paths, flat, answer.trust)) is None:
            tol = answer.tol_or(_tol_for_paths(answer))
            found = paths.shifts(flat, tol)
            found = found._replace(errors=found.errors + _inherited(answer, pulse, found.values))
    error = float(np.nanmax(found.errors, initial=0))
    converged = bool(error <= TURN * tol)
    _warn_of_trouble(flat, found, None if converged else error)
    shifts, errors = found.values.reshape(given.shape), found.errors.reshape(given.shape)
    return PulseResponse(given, shifts, errors, error, converged, paths, _tol_for_paths(answer))


def _tol_for_paths(answer: Answer) -> float:
    return max(answer.tol, _SAMPLED_TOL) if has_noise(answer.model) else answer.tol


def _inherited(answer: Answer, pulse: Pulse, shifts: np.ndarray) -> np.ndarray:
    """From the errors of the period and the phase. Those of the phase mostly cancel in a small shift."""
    turns = pulse.duration / answer.period
    share = np.minimum(np.abs(shifts), 1) if has_noise(answer.model) else 1 + 0 * shifts
    return TURN * (answer.error.period * turns + answer.error.phase * share)


def _warn_of_trouble(phases: np.ndarray, found: Shifts, missed: float | None) -> None:
    def where(chosen: np.ndarray) -> str:
        return f"{chosen.sum()} of the {len(phases)} phases, such as {phases[chosen][0]:.3g}"

    if (stops := np.isnan(found.values)).any():
        warn(
            f"At {where(stops)}, the pulse stops the rhythm: the state does not come back to it. It may have "
            "landed at the phaseless point, or gone on to a rest or another rhythm. Those shifts are NaN."
        )
    elif (loses := found.lost > _FEW).any():
        warn(
            f"At {where(loses)}, the pulse stops the rhythm of up to {found.lost.max():.0%} of the paths. "
            "The shifts are those of the others."
        )
    if (scatters := found.coherence < _SCATTERED).any():
        warn(
            f"At {where(scatters)}, the pulse leaves the paths spread over all phases, as it does at the "
            "phaseless point. Their mean shift says little."
        )
    elif missed is not None:
        warn(
            f"The shifts are rough: they may be off by {missed:.1e} radians, and .errors has each one's. "
            "Ask for fewer phases at a time, or relax «tol»."
        )
