"""Progress on standard error, shown only once work has taken a while."""

import math
import sys
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any

from tqdm import tqdm

from femphase.runtime.cores import stop_if_abandoned
from femphase.runtime.forking import in_forked_child

DELAY_SECONDS = 2.0
# Who hears of the steps, in place of standard error.
_listener: ContextVar[Callable[[str], None] | None] = ContextVar("listener", default=None)


@contextmanager
def quietly(listener: Callable[[str], None] = lambda _: None) -> Iterator[None]:
    token = _listener.set(listener)
    try:
        yield
    finally:
        _listener.reset(token)


class _Bar(tqdm):
    monitor_interval = 0  # No background thread in the user's process.

    def update(self, n: float | None = 1) -> bool | None:
        stop_if_abandoned()
        shown = super().update(n)
        if (listener := _listener.get()) is not None:
            count = f"{self.n} of {self.total}" if self.total else f"step {self.n}"
            listener(", ".join(filter(None, [f"{self.desc}: {count}", self.postfix])))
        return shown


# tqdm's own lock is shared between processes, and making it fixes the user's multiprocessing start method.
_Bar.set_lock(threading.RLock())
in_forked_child(lambda: _Bar.set_lock(threading.RLock()))


def progress(task: str, total: int | None = None) -> Any:
    """A tqdm bar; TQDM_DISABLE=1 in the environment turns it off."""
    layout = None if total else "{desc}: step {n}{postfix} [{elapsed}]"
    return _Bar(
        desc=task,
        total=total,
        mininterval=0.5,
        miniters=1,
        leave=False,
        file=sys.stderr,
        bar_format=layout,
        **({"delay": math.inf, "disable": False} if _listener.get() else {"delay": DELAY_SECONDS}),
    )
