"""Time zones by name. Only the changes of their clocks matter, since times count from the first."""

import datetime
import re
import zoneinfo

import numpy as np

# The name of each summer time, and that of the time which is an hour behind it.
SUMMER_TIMES = {f"{zone}DT": f"{zone}ST" for zone in "A AC AE AK C E H I M N NZ P".split()}  # noqa: SIM905
SUMMER_TIMES |= {f"{zone}EST": f"{zone}ET" for zone in "CEMW"} | {"BST": "GMT", "MESZ": "MEZ"}
REGION = r"(?:Africa|America|Antarctica|Arctic|Asia|Atlantic|Australia|Europe|Indian|Pacific|Etc|US|Canada)"
REGION += r"(?:/[-+\w]+){1,2}"
_QUARTER_HOUR = 900e6  # in microseconds; clocks change on its multiples
_EPOCH = datetime.datetime(1970, 1, 1)


def is_summer_time(name: str) -> bool:
    return name in SUMMER_TIMES or bool(re.fullmatch(r"[A-Z]+DT|.* (Daylight|Summer) Time", name))


def universal(local: np.ndarray, region: str) -> np.ndarray:
    """Microseconds on the clocks of a region such as Europe/London, as UTC. An unknown one is a KeyError."""
    zone, is_known = zoneinfo.ZoneInfo(region), np.isfinite(local)
    times = local[is_known]
    quarters, which = np.unique(times // _QUARTER_HOUR, return_inverse=True)

    def offset(quarter: float, fold: int) -> float:
        moment = (_EPOCH + datetime.timedelta(minutes=15 * quarter)).replace(tzinfo=zone, fold=fold)
        return (moment.utcoffset() or datetime.timedelta()) / datetime.timedelta(microseconds=1)

    first, second = (np.array([offset(q, fold) for q in quarters.tolist()])[which] for fold in (0, 1))
    # An hour comes twice in autumn. Its second pass begins where the clock does not go on.
    direction = -1 if len(times) and times[-1] < times[0] else 1
    twice = np.flatnonzero(first > second)
    for rows in np.split(twice, np.flatnonzero(np.diff(twice) > 1) + 1):
        rows = rows[::direction]
        if len(steps := np.diff(times[rows])) and steps.min() <= 0 and (steps.min() < 0 or len(rows) == 2):
            later = rows[steps.argmin() + 1 :]
            first[later] = second[later]
    result = local.copy()
    result[is_known] -= first
    return result
