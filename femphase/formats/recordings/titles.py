"""What the words of a file mean: the titles of columns, their units, and a stated sampling rate."""

import re

_UNITS_OF_TIME = (
    r"[mμµun]?s|[mμµun]?secs?|(?:milli|micro|nano)?seconds?|millis|micros|mins?|minutes?|h|hrs?|hours?|d"
    r"|days?|weeks?|months?|yrs?|years?"
)
_TIME = re.compile(
    r"(t|zt|ct|date|datum|datetime|timestamps?|times|zeit|temps|tiempo|tempo|elapsed|clock|utc|unix)( .*)?"
    r"|time(?! ?(zone|unit|format|base|step|interval|index|point)).*|.* (time|times|timestamp|date)( .*)?"
    rf"|(?![shd]$)({_UNITS_OF_TIME})|(year|seconds?|secs?) .*"
)
_COUNTER = re.compile(
    r"(unnamed|index|idx|samples?|rows?|frames?|scans?|points?|records?|count|counter|n ?seq|seq"
    r"|number)( .*)?|.* (index|number|no|counter)|no|nr|n|i|k|id|obs"
)
_TRIAL = r"trial|sweep|episode|repetition|replicate"
_GROUP = re.compile(rf"({_TRIAL}|trace|run|rep|repeat|session|segment|block|epoch|subject|animal)s?( .*)?")
_SWEEP = re.compile(rf"(?:(?:{_TRIAL})[ _#]*|trace ?#)(\d{{1,9}})", re.I)
_OTHER_UNITS = (
    r"[kmμµunp]?(V|A|S|Pa|Hz|M|m|g|N|volts?|Volts?)|cm|mmHg|bpm|ppm|%|.?C|K|deg.*|a\.?u\.?|counts|-|"
)
_MONTHS = "january february march april may june july august september october november december"


def split_title(title: str) -> tuple[str, str | None]:
    """The name and the unit in a title such as "Time (s)", "v [mV]" or "t/ms"."""
    name, unit = [*re.split(r"[(\[/]", title, maxsplit=1), ""][:2]
    return name.strip(), re.split(r"[)\]]", unit)[0].strip() or None


def words(title: str) -> str:
    """The name in a title as small words, so that "TimeSec" and "time_sec" are the same."""
    name = re.sub(r"(?<=[a-z])(?=[A-Z][a-z])", " ", split_title(title)[0])
    return re.sub(r"[\W_]+", " ", name).strip().lower()


def is_time_unit(text: str) -> bool:
    return bool(re.fullmatch(_UNITS_OF_TIME, text, re.I))


def is_unit(text: str) -> bool:
    return is_time_unit(text) or bool(re.fullmatch(rf"{_OTHER_UNITS}|[(\[].*[)\]]", text))


def names_time(title: str) -> bool:
    return bool(_TIME.fullmatch(words(title))) or title.lower() in ("(s)", "[s]")


def names_counter(title: str) -> bool:
    return bool(_COUNTER.fullmatch(words(title))) or title == "#"


def names_trial(title: str) -> bool:
    return bool(_GROUP.fullmatch(words(title)))


def sweep_number(title: str) -> int | None:
    match = _SWEEP.fullmatch(split_title(title)[0])
    return int(match[1]) if match else None


def time_unit(title: str, unit: str | None) -> str | None:
    """From the brackets, or from the end of a name such as "time_ms"."""
    ending = re.sub(r"^(time|elapsed)(stamp)?", "", words(title).rpartition(" ")[2])
    return next((text.lower() for text in (unit or "", ending) if is_time_unit(text)), None)


def month_number(word: str) -> int | None:
    word = word.strip(" .").lower()
    numbers = (k for k, name in enumerate(_MONTHS.split(), 1) if name.startswith(word))
    return next(numbers, None) if len(word) > 2 else None
