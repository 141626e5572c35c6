"""A recording's trials, end to end."""

from __future__ import annotations

from dataclasses import dataclass
from operator import length_hint
from typing import Any

import numpy as np

from femphase.runtime import limits
from femphase.runtime.errors import InputError


@dataclass(frozen=True, eq=False)
class Recording:
    """The trials end to end, with a row of NaN after each, so that a trial's end is just another gap."""

    values: np.ndarray  # (times, columns)
    lengths: list[int]
    is_list: bool

    @classmethod
    def of(cls, series: object) -> Recording:
        series = getattr(series, "points", series)
        is_list = getattr(series, "ndim", 0) == 3 or (
            isinstance(series, list | tuple) and len(series) > 0 and hasattr(series[0], "__len__")
        )
        given: list[Any] = list(series) if is_list else [series]  # type: ignore[call-overload]
        require_few_enough(sum(map(length_hint, given)))
        trials = [_trial(one) for one in given]
        if not trials or len({trial.shape[1] for trial in trials}) > 1:
            raise InputError("Give at least one trial, and the same columns in each.")
        gap = np.full((1, trials[0].shape[1]), np.nan)
        values = np.concatenate([part for trial in trials for part in (trial, gap)])
        values[np.isinf(values)] = np.nan
        return cls(values, [len(trial) for trial in trials], is_list)

    @property
    def ends(self) -> np.ndarray:
        """The row of NaN after each trial."""
        return np.cumsum(np.add(self.lengths, 1)) - 1

    def trials(self, values: np.ndarray) -> list[np.ndarray]:
        """Values for each row, cut up like the trials."""
        return [part[:-1] for part in np.split(values, self.ends[:-1] + 1)]


def require_few_enough(samples: int) -> None:
    if samples > limits.RECORDING_SAMPLES:
        raise InputError(
            f"The recording has {samples:,} samples, and the limit is {limits.RECORDING_SAMPLES:,}. "
            "Give a part of it, or average neighbouring samples: 100 in a cycle are plenty."
        )


def _trial(given: object) -> np.ndarray:
    try:
        if np.iscomplexobj(given):  # type: ignore[arg-type]
            raise TypeError
        trial: np.ndarray = np.ma.filled(np.ma.asarray(given, float), np.nan)
    except (TypeError, ValueError):
        raise InputError("A recording must hold real numbers, with NaN for those that are missing.") from None
    if trial.ndim not in (1, 2) or (trial.ndim == 2 and not 1 <= trial.shape[1] <= limits.VARIABLES):
        raise InputError(
            f"A recording has shape (times,) or (times, variables), with at most {limits.VARIABLES} "
            f"variables, not {trial.shape}. If its rows are variables, transpose it; if they are trials, "
            "pass list(series)."
        )
    return trial[:, None] if trial.ndim == 1 else trial


def runs(mask: np.ndarray) -> np.ndarray:
    """The starts and stops (n, 2) of the stretches where the mask holds."""
    return np.flatnonzero(np.diff(mask, prepend=False, append=False)).reshape(-1, 2)
