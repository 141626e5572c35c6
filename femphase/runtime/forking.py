"""Locks that survive a fork. The child has only the thread that forked, so no other will release them."""

import os
import sys
import threading
from collections.abc import Callable
from contextlib import AbstractContextManager, ExitStack
from functools import cached_property
from typing import Any, TypeVar
from weakref import WeakSet

L = TypeVar("L", bound=AbstractContextManager[Any])


def in_forked_child(action: Callable[[], object]) -> None:
    if hasattr(os, "register_at_fork"):
        os.register_at_fork(after_in_child=action)


class ForkSafeLock:
    """A lock that is free in the child. It suits state that is valid at every step, such as a cache."""

    def __init__(self) -> None:
        self.renew()
        _renewed.add(self)

    def renew(self) -> None:
        self._lock = threading.RLock()

    def __enter__(self) -> None:
        self._lock.acquire()

    def __exit__(self, *_: object) -> None:
        self._lock.release()


def awaited_by_fork(lock: L) -> L:
    """Make a fork wait for this reentrant lock. It suits a library that must not be copied in mid-call."""
    _awaited.append(lock)
    return lock


_renewed: WeakSet[ForkSafeLock] = WeakSet()
_awaited: list[AbstractContextManager[Any]] = []
_forking = threading.local()


def _take_awaited() -> None:
    _forking.held = ExitStack()
    # Later locks belong to higher parts of the package, whose holders may need the earlier ones.
    for lock in _awaited[::-1]:
        _forking.held.enter_context(lock)


def _release_awaited() -> None:
    _forking.held.close()


def _renew_locks() -> None:
    for lock in _renewed:
        lock.renew()
    # Before Python 3.12, each cached property has one lock for all instances.
    modules = [module for name, module in list(sys.modules.items()) if name.startswith("femphase.")]
    classes = [value for module in modules for value in vars(module).values() if isinstance(value, type)]
    for member in (member for owner in classes for member in vars(owner).values()):
        if isinstance(member, cached_property) and "lock" in vars(member):
            vars(member)["lock"] = threading.RLock()


if hasattr(os, "register_at_fork"):
    os.register_at_fork(
        before=_take_awaited, after_in_parent=_release_awaited, after_in_child=_release_awaited
    )
in_forked_child(_renew_locks)
