"""Progress on standard error, shown only once work has taken a while."""

import math
import sys
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any

from tqdm import tqdm

from femphase.runtime.forking import in_forked_child

DELAY_SECONDS = 2.0
_quiet = ContextVar("quiet", default=False)


@contextmanager
def quietly() -> Iterator[None]:
    token = _quiet.set(True)
    try:
        yield
    finally:
        _quiet.reset(token)


class _Bar(tqdm):
    monitor_interval = 0  # No background thread in the user's process.


# tqdm's own lock is shared between processes, and making it fixes the user's multiprocessing start method.
_Bar.set_lock(threading.RLock())
in_forked_child(lambda: _Bar.set_lock(threading.RLock()))


def progress(task: str, total: int | None = None) -> Any:
    """A tqdm bar; TQDM_DISABLE=1 in the environment turns it off."""
    layout = None if total else "{desc}: step {n}{postfix} [{elapsed}]"
    return _Bar(
        desc=task,
        total=total,
        delay=math.inf if _quiet.get() else DELAY_SECONDS,
        mininterval=0.5,
        miniters=1,
        leave=False,
        file=sys.stderr,
        bar_format=layout,
    )
