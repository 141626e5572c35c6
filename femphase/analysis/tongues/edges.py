"""The edges of one tongue with no noise, by following its locked orbit along the forcing period."""

import numpy as np

from femphase.analysis.answer import Answer
from femphase.analysis.offers import require_offer
from femphase.analysis.tongues.full import rotation_numbers
from femphase.analysis.tongues.inputs import Forcing
from femphase.dynamics.driven.locked import MOST_CYCLES, locked_near, stable_range
from femphase.model.clock import with_drive
from femphase.model.model import without_noise
from femphase.runtime import checks
from femphase.runtime.errors import InputError, quoted, warn

# The search spans this factor on either side of the period in resonance, with so many periods at a time.
_SPAN, _PERIODS, _ZOOMS = 2.0, 64, 3
# Rotation numbers this near to the ratio may be locked. So many of those are tried.
_NEAR, _TRIES = 3e-3, 3


def locking_range(
    answer: Answer, parameter: str, amplitude: float, waveform: str, ratio: tuple[int, int]
) -> tuple[float, float]:
    require_offer("locking_range", answer.method)
    forcing, model = Forcing.of(answer, parameter, waveform), without_noise(answer.model)
    amplitude, (turns, cycles) = checks.finite("The amplitude", amplitude), _checked(ratio)
    if not amplitude:
        raise InputError("An input of amplitude 0 locks nothing.")
    resonant = answer.period * turns / cycles
    periods, scale = (
        np.geomspace(resonant / _SPAN, resonant * _SPAN, _PERIODS),
        np.delete(forcing.paths(model).scale, [-3, -2]),
    )
    for _ in range(_ZOOMS):
        found = rotation_numbers(forcing, model, np.full(_PERIODS, amplitude), periods, None)
        gaps = found[:, 0] - turns / cycles
        near = np.flatnonzero(np.abs(gaps) < _NEAR)
        for k in near[np.argsort(np.abs(near - np.median(near)))][:_TRIES] if len(near) else ():
            clocked = with_drive(forcing.forced(model, amplitude, periods[k]))
            locked = locked_near(clocked, np.delete(found[k, 3:], [-3, -2]), scale, cycles)
            if locked is not None and locked.cycles == cycles:
                limits = resonant / _SPAN**2, resonant * _SPAN**2
                return _reported(stable_range(locked, forcing.names[1], *limits), limits)
        if not len(passing := np.flatnonzero((gaps[:-1] < 0) & (gaps[1:] >= 0))):
            break
        k = passing[np.abs(np.log(periods[passing] / resonant)).argmin()]
        periods = np.linspace(periods[max(k - 1, 0)], periods[min(k + 2, _PERIODS - 1)], _PERIODS)
    raise InputError(
        f"No stable state with {turns} turns in {cycles} cycles was found at the amplitude {amplitude:g}. "
        "That tongue may be too narrow, or the input may stop the rhythm. A map of the tongues shows which."
    )


def _checked(ratio: object) -> tuple[int, int]:
    if not isinstance(ratio, tuple | list) or len(ratio) != 2:
        raise InputError(f"ratio is (turns, cycles), as in (1, 2), not {quoted(ratio)}.")
    turns, cycles = (checks.whole("Each part of the ratio", part, 1, MOST_CYCLES) for part in ratio)
    return turns // np.gcd(turns, cycles), cycles // np.gcd(turns, cycles)


def _reported(edges: list[float | None], limits: tuple[float, float]) -> tuple[float, float]:
    if None in edges:
        warn(
            f"The locked state could not be followed to an edge between the periods {limits[0]:.4g} and "
            f"{limits[1]:.4g}, so that edge is NaN. The input may be strong enough to lock at any period."
        )
    shortest, longest = (np.nan if edge is None else float(edge) for edge in edges)
    return shortest, longest
