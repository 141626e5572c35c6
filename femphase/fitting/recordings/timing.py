"""What the times of the turns say by themselves: the phase diffusion, the errors, and reasons for doubt."""

from typing import NamedTuple

import numpy as np

from femphase.fitting.recordings.long_run import long_run
from femphase.fitting.recordings.turns import CLEAR, Turns
from femphase.runtime.angles import TURN


class Timing(NamedTuple):
    diffusion: float
    period_error: float
    diffusion_error: float
    doubts: tuple[str, ...]


def timing_of(turns: Turns, period: float) -> Timing:
    spread = long_run(turns.intervals)
    # A doubtful turn is wrong about half the time, and then puts two intervals out by about a period.
    miscount = turns.doubt / 2
    return Timing(
        diffusion=TURN**2 * spread.variance / (2 * period**3),
        period_error=spread.mean_error / period + miscount,
        diffusion_error=spread.error + min(1, miscount * period**2 / spread.variance),
        doubts=_doubts(turns),
    )


def _doubts(turns: Turns) -> tuple[str, ...]:
    doubts = []
    if turns.doubt > CLEAR:
        doubts.append(
            f"The rhythm fades at times, or is hard to tell from the noise: {turns.doubt:.0%} of the turns "
            "are doubtful, so the errors may be larger than estimated. Look at the counted turns "
            "«stretch»."
        )
    if turns.is_pause.any():
        lengths = np.diff(turns.times)
        pauses = lengths[turns.is_pause] / turns.period
        doubts.append(
            f"The rhythm pauses, or is lost, in {len(pauses)} place{'s' * (len(pauses) > 1)}, for up to "
            f"{pauses.max():.3g} periods. The period and the CV leave that out; with it, the mean interval "
            f"is {lengths[turns.is_seen].mean() / turns.period - 1:.1%} longer."
        )
    return tuple(doubts)
