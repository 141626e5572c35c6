"""Work for a page, away from the thread that serves it. A newer request takes the place of an older one."""

import threading
from collections.abc import Callable
from functools import partial
from typing import Any, Generic, NamedTuple, TypeVar

from femphase.runtime.cores import Cancellable
from femphase.runtime.errors import FemphaseError, collected_warnings
from femphase.runtime.progress import quietly
from femphase.runtime.remedies import SETTINGS, worded

T = TypeVar("T")
# On the page, the options are keys of the problem's text.
_KEYS = ("tol", "max_dofs", "initial", "bounds", "hole", "turn")
_WORDS = SETTINGS | {key: (f"{key} under [solve]", f"{key} = {{}} under [solve]") for key in _KEYS}
_WORDS |= {
    "method": ("method under [solve]", 'method = "{}" under [solve]'),
    "parameters": ("its slider", "{} = {}"),
    "noise": ("noise under [model.noise]", "{} = {} under [model.noise]"),
    "threshold": ("the threshold", "{}"),
}


class Reply(NamedTuple, Generic[T]):
    value: T | None  # None if it failed
    messages: list[str]  # the failure, or any warnings
    is_latest: bool = True


class _Errand(NamedTuple):
    work: Callable[[], Any]
    deliver: Callable[[Reply], None]
    is_brief: bool
    control: Cancellable


class Lane:
    """It does one thing at a time. `later` has the page's own thread call a function."""

    def __init__(self, later: Callable[[Callable[[], None]], object], report: Callable[[str], None]) -> None:
        self._later, self._report, self._lock = later, report, threading.Lock()
        self._latest: _Errand | None = None
        self._running: _Errand | None = None
        self._thread: threading.Thread | None = None

    def submit(
        self, work: Callable[[], T], deliver: Callable[[Reply[T]], None], is_brief: bool = False
    ) -> None:
        """Work that `is_brief` is finished even if it is outdated, so that a picture can follow a moving
        slider.
        """
        self.cancel()
        with self._lock:
            self._latest = request = _Errand(work, deliver, is_brief, Cancellable())
            if self._running is None:
                self._running = request
                self._thread = threading.Thread(target=self._work_through, daemon=True)
                self._thread.start()

    def cancel(self) -> None:
        with self._lock:
            self._latest = None
            if self._running is not None and not self._running.is_brief:
                self._running.control.cancel()

    def wait(self, seconds: float) -> None:
        if self._thread is not None:
            self._thread.join(seconds)

    def _work_through(self) -> None:
        while (request := self._running) is not None:
            if (reply := request.control.run(partial(self._answered, request))) is not None:
                self._later(partial(self._deliver, request, reply))
            with self._lock:
                self._running = None if self._latest is request else self._latest

    def _answered(self, request: _Errand) -> Reply:
        def report(text: str) -> None:
            self._later(lambda: self._report(text) if self._latest is request else None)

        with collected_warnings() as messages, quietly(report):
            try:
                return Reply(request.work(), [worded(one, _WORDS) for one in dict.fromkeys(messages)])
            except FemphaseError as error:
                return Reply(None, [worded(error.message, _WORDS)])
            except Exception as error:  # The page must outlive any fault.
                return Reply(None, [f"That broke down ({type(error).__name__}: {error}). Try other values."])

    def _deliver(self, request: _Errand, reply: Reply) -> None:
        if self._latest is request or request.is_brief:
            request.deliver(reply._replace(is_latest=self._latest is request))
