"""A recording from a pandas Series or DataFrame."""

import sys
from typing import Any

import numpy as np

from femphase.formats.recordings.arrays import column_of
from femphase.formats.recordings.assembly import Request, assemble
from femphase.formats.recordings.dates import DAY
from femphase.formats.recordings.sheet import Column, Sheet, require_few_enough
from femphase.formats.recordings.table import RecordingTable
from femphase.runtime import checks
from femphase.runtime.errors import InputError


def is_pandas(series: object) -> bool:
    pandas = sys.modules.get("pandas")
    return pandas is not None and isinstance(series, pandas.Series | pandas.DataFrame)


def from_pandas(series: Any, dt: float | None) -> RecordingTable:
    """The time is the index, or else a column. A `dt` that disagrees with it has the last word."""
    import pandas

    dt = None if dt is None else checks.positive("dt", dt)
    if not series.size:
        raise InputError("The recording is empty. Give one row for each time.")
    require_few_enough(len(series))
    items = [(series.name, series)] if isinstance(series, pandas.Series) else series.items()
    columns = [_column(name if isinstance(name, str) else "", values) for name, values in items]
    indices = []
    for level in range(series.index.nlevels):
        index = series.index.get_level_values(level)
        column = _column(index.name if isinstance(index.name, str) else "", index)
        column.is_index = True
        if not column.title:
            column.name, column.title = "the index", "row" if isinstance(index, pandas.RangeIndex) else ""
        indices.append(column)
    # The signals are numbered before the index is put in front of them.
    sheet, request = Sheet(columns), Request(dt, is_pandas=True)
    try:
        return assemble(Sheet([*indices, *columns]), request)
    except InputError:
        if dt is None:
            raise
    return assemble(sheet, request)


def _column(title: str, values: Any) -> Column:
    import pandas

    if isinstance(values.dtype, pandas.PeriodDtype):
        values = pandas.PeriodIndex(values).to_timestamp()
    if values.dtype.kind == "M":
        moments = pandas.DatetimeIndex(values)
        # Months go by the local calendar, and shorter steps by the time that has passed.
        is_monthly = abs(moments[1:] - moments[:-1]).min() >= pandas.Timedelta(days=27)
        moments = moments.tz_localize(None) if is_monthly or moments.tz is None else moments.tz_convert(None)
        elapsed = column_of(title, (moments - moments.min()).to_numpy())
        # Counted from 1970, nanoseconds would be lost.
        is_brief = not np.any(elapsed.values >= DAY)
        return elapsed if is_brief else column_of(title, moments.to_numpy())
    if values.dtype.kind in "iuf":
        return Column(title, values.to_numpy(float, na_value=np.nan))
    return column_of(title, values.to_numpy())
