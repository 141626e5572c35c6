"""Files of named variables, from MATLAB, NumPy and Octave. Each signal may have a rate of its own."""

import math
import re
import zipfile
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from numpy.lib import format as npy

from femphase.formats.recordings.arrays import columns_of, damage_reported
from femphase.formats.recordings.roles import advances
from femphase.formats.recordings.settings import interval_in_name
from femphase.formats.recordings.sheet import Interval, Sheet, require_few_enough, require_room
from femphase.formats.recordings.titles import is_time_unit
from femphase.runtime.errors import InputError, unknown

_WORD = re.compile(r"[A-Z]+(?![a-z])|[A-Z]?[a-z]+|\d+|[^\W\d_]+")
_TIME_WORDS = {"t", "time", "times", "timestamps", "ts"}
_SAME = 1e-2  # the relative difference of two rates, or two durations, that count as one


@dataclass(eq=False)
class _Variable:
    name: str
    values: np.ndarray
    scope: list[str]  # the words in the names of the structures round it
    words: list[str]

    @property
    def length(self) -> int:
        return max(self.values.shape, default=1)


@dataclass(eq=False)
class _Clock:
    """A rate, a step or a vector of times. `fs_resp` and `resp.fs` both have the owner `resp`."""

    variable: _Variable
    owner: set[str]
    interval: Interval | None  # None for a vector

    def fits(self, signal: _Variable) -> bool:
        is_as_long = self.interval is not None or self.variable.length in signal.values.shape
        return is_as_long and self.owner <= {*signal.scope, *signal.words}

    def agrees(self, other: "_Clock") -> bool:
        if self.interval is None or other.interval is None:
            return np.array_equal(self.variable.values, other.variable.values)
        return math.isclose(self.interval.seconds, other.interval.seconds, rel_tol=_SAME)


def read_mat(path: Path, wanted: Sequence[str]) -> Sheet:
    from scipy.io import loadmat, whosmat
    from scipy.io.matlab import matfile_version

    with damage_reported("a MATLAB file"), path.open("rb") as file:
        if matfile_version(file)[0] == 2:
            raise InputError("It is a MATLAB file of version 7.3. Save it with save(name, '-v7').")
        _require_room_for([shape for _, shape, _ in whosmat(file)])
        content = loadmat(file, simplify_cells=True)
    return sheet_of_variables(content, wanted)


def read_npz(path: Path, wanted: Sequence[str]) -> Sheet:
    """Arrays of pickled objects are passed over."""
    with damage_reported("a .npz file"), zipfile.ZipFile(path) as archive:
        shapes, size = {}, 0
        for name in filter(lambda name: name.endswith(".npy"), archive.namelist()):
            with archive.open(name) as entry:
                is_old = npy.read_magic(entry) == (1, 0)
                shape, _, dtype = (npy.read_array_header_1_0 if is_old else npy.read_array_header_2_0)(entry)
            if not dtype.hasobject:
                shapes[name], size = shape, size + math.prod(shape) * dtype.itemsize
        _require_room_for(list(shapes.values()))
        require_room(size // 8)
        content: dict[str, Any] = {}
        for name in shapes:
            with archive.open(name) as entry:
                array = npy.read_array(entry, allow_pickle=False)
            fields = array.dtype.names
            content[name.removesuffix(".npy")] = {key: array[key] for key in fields} if fields else array
    return sheet_of_variables(content, wanted)


def _require_room_for(shapes: list[tuple[int, ...]]) -> None:
    require_few_enough(max((max(shape, default=0) for shape in shapes), default=0))
    require_room(sum(map(math.prod, shapes)))


def sheet_of_variables(content: Mapping[str, Any], wanted: Sequence[str]) -> Sheet:
    """The variables that share their length and their rate with the first one wanted, or the longest."""
    variables = list(_variables(content, "", []))
    arrays = [variable for variable in variables if variable.values.ndim in (1, 2) and variable.values.size]
    if not arrays:
        raise InputError("It has no vector or matrix of numbers. For a table, save table2array of it.")
    clocks = _clocks(variables)
    times = {clock.variable for clock in clocks}
    signals = [array for array in arrays if array not in times] or arrays
    own = {signal: _own_clocks(signal, clocks) for signal in signals}
    named = [array for name in wanted for array in _called(name, arrays)]
    lead = next((array for array in named if array in own), max(signals, key=lambda signal: signal.length))
    require_few_enough(lead.length)
    passed: dict[_Variable, str] = {}
    for variable in variables:
        if variable.values.ndim and (variable not in arrays or lead.length not in variable.values.shape):
            passed[variable] = "another shape"
        elif own.get(variable) and own[lead] and not own[variable][0].agrees(own[lead][0]):
            passed[variable] = "another sampling rate"
    # Times that only other signals go by are not those of this one.
    for clock in {clock for signal in signals for clock in own[signal] if clock.interval is None}:
        if own[lead] and clock.owner and clock not in own[lead] and clock.variable not in named:
            passed.setdefault(clock.variable, "other times")
    if clash := next((array for array in named if array in passed), None):
        raise InputError(f"{clash.name} has {passed[clash]} than {lead.name}. Take it alone.")
    columns = [c for array in arrays if array not in passed for c in columns_of(array.name, array.values)]
    sheet = Sheet([column for column in columns if len(column.values) == lead.length])
    for name in wanted:
        try:
            sheet.find(name)
        except InputError:
            raise unknown(
                "column", name, {c.name for c in sheet.columns} | {v.name for v in passed}
            ) from None
    for reason in sorted(set(passed.values())):
        names = ", ".join(variable.name for variable in variables if passed.get(variable) == reason)
        sheet.remarks.append(f"Passed over {names} ({reason}).")
    rates = [clock for clock in clocks if clock.interval]
    _set_interval(sheet, lead, {signal: _rates_for(signal, signals, rates) for signal in signals}, variables)
    return sheet


def _variables(struct: Mapping[str, Any], prefix: str, scope: list[str]) -> Iterator[_Variable]:
    """The fields of structures go by their own names, unless several structures are there."""
    is_alone = sum(isinstance(value, dict) for value in struct.values()) == 1
    for name, value in struct.items():
        words = [word.lower() for word in _WORD.findall(name)]
        if isinstance(value, dict):
            is_bare = is_alone and not set(value) & set(struct)
            yield from _variables(value, prefix if is_bare else f"{prefix}{name}.", scope + words)
        elif isinstance(value, np.ndarray | np.number | int | float) and not name.startswith("__"):
            array = np.asarray(value).squeeze()
            is_text = array.dtype == object and all(isinstance(cell, str) for cell in array.flat)
            if array.size and (array.dtype.kind in "iufcUMm" or is_text):
                yield _Variable(prefix + name, array, scope, words)


def _called(name: str, arrays: list[_Variable]) -> list[_Variable]:
    """The columns of a matrix go by its name and a number."""
    name = name.strip().lower()
    return [array for array in arrays if array.name.lower() == name] or [
        array
        for array in arrays
        if array.values.ndim == 2 and re.fullmatch(rf"{re.escape(array.name.lower())}\d+", name)
    ]


def _clocks(variables: list[_Variable]) -> list[_Clock]:
    clocks = []
    for variable in variables:
        values, words = variable.values, variable.words
        if values.dtype.kind not in "iuf":
            continue
        if not values.ndim and (found := interval_in_name(variable.name, words, float(values))):
            clocks.append(_Clock(variable, {*variable.scope, *found[1]}, found[0]))
        elif values.ndim == 1 and _TIME_WORDS & set(words) and advances(values.astype(float)):
            owner = {word for word in words if word not in _TIME_WORDS and not is_time_unit(word)}
            clocks.append(_Clock(variable, {*variable.scope, *owner}, None))
    return clocks


def _own_clocks(signal: _Variable, clocks: list[_Clock]) -> list[_Clock]:
    """Those whose names come closest to the signal's, with times before rates."""
    fitting = sorted((clock for clock in clocks if clock.fits(signal)), key=lambda c: c.interval is not None)
    closest = max((len(clock.owner) for clock in fitting), default=0)
    return [clock for clock in fitting if len(clock.owner) == closest]


def _rates_for(signal: _Variable, signals: list[_Variable], rates: list[_Clock]) -> list[_Clock]:
    """Its own, or else those that name no signal, such as `info.fs`."""
    return _own_clocks(signal, rates) or [rate for rate in rates if not any(map(rate.fits, signals))]


def _set_interval(
    sheet: Sheet, lead: _Variable, rates: dict[_Variable, list[_Clock]], variables: list[_Variable]
) -> None:
    """A rate that may be that of signals of several lengths is trusted only for the longest."""
    if not rates[lead]:
        if any(rates.values()):
            sheet.doubt = f"The rates in the file are those of other variables than {lead.name}"
        return
    rate = rates[lead][0]
    assert rate.interval is not None
    rivals = [signal for signal in rates if rate in rates[signal] and signal.length != lead.length]
    # If another number makes both last equally long, that may be the rate of this one.
    others = [float(v.values) for v in variables if not v.values.ndim and v.values.dtype.kind in "iuf"]
    steps = [rate.interval.seconds * rival.length / lead.length for rival in rivals]
    is_contested = any(
        math.isclose(number * step, 1, rel_tol=1e-3) and abs(step / rate.interval.seconds - 1) > _SAME
        for step in steps
        for number in others
    )
    if not all(map(rate.agrees, rates[lead])):
        names = " or ".join(clock.variable.name for clock in rates[lead])
        sheet.doubt = f"The rate of {lead.name} may be given by {names}, which differ"
    elif is_contested or any(rival.length > lead.length for rival in rivals):
        rival = max(rivals, key=lambda signal: signal.length)
        sheet.doubt = (
            f"{lead.name} and {rival.name} differ in length, and the file does not say whether "
            f"{rate.variable.name} = {float(rate.variable.values):g} holds for {lead.name}"
        )
    else:
        sheet.interval = rate.interval
