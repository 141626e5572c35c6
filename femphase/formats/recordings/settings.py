"""The sampling rate or interval among the settings that a file states."""

import math
import re
from collections.abc import Iterable

from femphase.formats.recordings.numerals import number
from femphase.formats.recordings.sheet import Interval
from femphase.formats.recordings.titles import is_time_unit

_RATE = r"(?:sampl\w*|frame|scan|acquisition|data) ?(?:rate|freq[a-z]*)|samples per second|fs|fps|srate|sfreq"
_INTERVAL = (
    r"sampl\w* ?(?:interval|period|time(?=\W+[\d.]+ ?[mμu]?s\b))|time ?(?:step|interval)|delta ?[tx]|dt"
)
_NAME = f"{_RATE}|{_INTERVAL}|sr"
# "Heart rate" and "Stimulus interval" are something else, so the bare words must come first.
_SETTING = re.compile(
    rf"(?:(?P<rate>\b(?:{_RATE})|^\W*(?:rate|sr))|\b(?:{_INTERVAL})|^\W*interval)"
    r"(?: ?[(\[]? ?(?:in )?(?P<before>[a-zμ/]+)[)\]]?)?[\s:=,;|]+"
    r"(?P<value>\d*\.?\d+(?:(?:,| (?=\d{3}))\d+)?(?:e[-+]?\d+)?)[\s,;(\[]*(?P<after>[a-zμ/]+\b(?! ?[:=]))?",
    re.I,
)
_HERTZ = {"hz": 1, "khz": 1e3, "fps": 1, "sps": 1, "samples/s": 1, "samples/sec": 1, "s/s": 1, "": 1}


def stated_interval(lines: Iterable[str], place: str, thousands: str = ",") -> Interval | None:
    """None unless the unit is plain, and all that is stated agrees."""
    found = []
    for line in lines:
        for match in _SETTING.finditer(line[:1000].replace('"', "").replace("_", " ")):
            value, unit = number(match["value"], thousands), (match["before"] or match["after"] or "").lower()
            if value is None or not 0 < value < math.inf:
                continue
            if match["rate"] and unit in _HERTZ:
                source = f"the sampling rate {place}" + ("" if unit else ", taken to be in Hz")
                found.append(Interval(1 / (value * _HERTZ[unit]), "s", source))
            elif not match["rate"] and (not unit or is_time_unit(unit)):
                found.append(Interval(value, unit or None, f"the sampling interval {place}"))
    seconds = [interval.seconds for interval in found]
    return found[0] if found and math.isclose(min(seconds), max(seconds), rel_tol=1e-2) else None


def interval_in_name(name: str, words: list[str], value: float) -> tuple[Interval, list[str]] | None:
    """What a variable such as `fs_resp` or `ecgDtMs` states, and the words of its name that say for what."""
    if len(words) == 1 and not re.fullmatch(_NAME, words[0]):
        words = [word for word in re.split("(^fs|fs$)", words[0]) if word]
    units = [word for word in words[1:] if word in _HERTZ or (len(word) > 1 and is_time_unit(word))]
    units = [word for word in units if word != "fps"] or ["s"] * (words[-1:] == ["s"])
    bare = [word for word in words[:20] if word not in units and word != "in"]
    spans = [(k, k + size) for size in (3, 2, 1) for k in range(len(bare) - size + 1)]
    for start, stop in spans:
        phrase = " ".join(bare[start:stop])
        if re.fullmatch(_NAME, phrase) or (bare == [phrase] and phrase in ("rate", "interval")):
            setting = " ".join([phrase, *units[:1]])
            found = stated_interval([f"{setting}={value!r}"], f"{name} in the file")
            return found and (found, bare[:start] + bare[stop:])
    return None
