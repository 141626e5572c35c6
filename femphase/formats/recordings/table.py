"""A recording, evenly spaced in time, whatever it was read from."""

from dataclasses import dataclass, field

import numpy as np


@dataclass(frozen=True, eq=False)
class RecordingTable:
    names: list[str]  # of the signals
    trials: list[np.ndarray]  # each (times, columns), with NaN for what is missing
    starts: list[float]  # each trial's first time; dates count from the first sample
    dt: float
    time_column: str | None
    time_unit: str | None
    time_source: str  # such as "the times in Elapsed"
    remarks: list[str] = field(default_factory=list)  # on what was passed over or repaired
    rows: np.ndarray | None = None  # for pandas, each row's position in the trials laid end to end, or NaN
