"""A recording from a pandas Series or DataFrame."""

import sys
from typing import Any

import numpy as np

from femphase.formats.recordings.table import RecordingTable


def is_pandas(series: object) -> bool:
    pandas = sys.modules.get("pandas")
    return pandas is not None and isinstance(series, pandas.Series | pandas.DataFrame)


def from_pandas(series: Any, dt: float | None) -> RecordingTable:
    values = series.to_numpy(float).reshape(len(series), -1)
    names = [f"column{k + 1}" for k in range(values.shape[1])]
    return RecordingTable(
        names, [values], [0.0], dt or 1.0, None, None, "dt=", [], np.arange(len(values)) * 1.0
    )
