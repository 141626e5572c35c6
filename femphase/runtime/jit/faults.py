"""How compiled code raises what Python would: it returns a status, and its caller raises the exception."""

import os
from typing import NamedTuple

# A loop's own result lies within this of zero, and the statuses of faults count up from the lowest int32.
LARGEST_RESULT, FIRST_STATUS = 2**30, -(2**31)


class Fault(NamedTuple):
    kind: type[Exception]
    message: str


def checks_indices() -> bool:
    """The checks cost time, so they are for tests and for finding a fault."""
    return os.environ.get("FEMPHASE_CHECK_INDICES", "0") not in ("", "0")
