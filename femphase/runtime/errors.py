"""Errors and warnings. Each message names the cause and the remedy."""

import difflib
import os
import warnings
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from inspect import currentframe

from femphase.runtime.remedies import Remedy, parts_of, worded


class Advising(Exception):
    """It reads in Python's words, and keeps the `message` in which its `remedies` are still marked."""

    def __init__(self, *args: object) -> None:
        self.message = str(args[0]) if args else ""
        super().__init__(*(worded(one) if isinstance(one, str) else one for one in args))

    @property
    def remedies(self) -> list[Remedy]:
        return [part for part in parts_of(self.message) if isinstance(part, Remedy)]


class FemphaseError(Advising):
    """The base class of every error that femphase raises on purpose.

    Each error is also of the fitting built-in class, such as `ValueError` or `FileNotFoundError`.

    Examples:
        >>> try:
        ...     fp.Circle(-1)
        ... except fp.FemphaseError as error:
        ...     print(isinstance(error, ValueError))
        True
    """


class InputError(FemphaseError, ValueError):
    """A model, domain, option or file content that cannot be used."""


class NoRotationError(InputError):
    """Paths make no net turns round the hole, or too few to resolve."""


class FileError(FemphaseError, OSError):
    """A file that cannot be read or written."""


class MissingFileError(FileError, FileNotFoundError):
    """A file that does not exist."""


class SolverError(FemphaseError, RuntimeError):
    """A computation that could not be completed."""


class TooLargeError(FemphaseError, MemoryError):
    """A problem that would not fit in this machine's memory."""


class FemphaseWarning(Advising, UserWarning):
    """The class of every warning from femphase. A warning means that a result needs care.

    Examples:
        >>> import warnings
        >>> with warnings.catch_warnings(record=True, action="always") as caught:
        ...     solution = fp.example("antirotating").solve(tol=1e-8, max_dofs=3000)
        >>> caught[0].category is fp.FemphaseWarning
        True
    """


_collected: ContextVar[list[str] | None] = ContextVar("collected", default=None)


@contextmanager
def collected_warnings() -> Iterator[list[str]]:
    """Gather this thread's warnings instead of issuing them; warnings.catch_warnings is process-wide."""
    messages: list[str] = []
    token = _collected.set(messages)
    try:
        yield messages
    finally:
        _collected.reset(token)


def warn(message: str) -> None:
    """Issue a FemphaseWarning that points at the first caller outside the package."""
    if (messages := _collected.get()) is not None:
        messages.append(message)
        return
    package = os.path.dirname(os.path.dirname(__file__)) + os.sep
    frame, level = currentframe(), 1
    while frame is not None and frame.f_code.co_filename.startswith(package):
        frame, level = frame.f_back, level + 1
    warnings.warn(FemphaseWarning(message), stacklevel=level)


def quoted(value: object, width: int = 60) -> str:
    """A user's value, short enough for a message."""
    text = repr(value)
    return text if len(text) <= width else text[: width - 3] + "..."


def unknown(kind: str, name: object, choices: Iterable[str]) -> InputError:
    """The error for a name that is not among the choices, with the nearest match."""
    known = sorted(choices)
    by_case = {choice.lower(): choice for choice in known[:2000]}
    nearest = difflib.get_close_matches(str(name)[:80].lower(), by_case, n=1, cutoff=0.5)
    hint = f" Did you mean {by_case[nearest[0]]!r}?" if nearest else ""
    listing = ", ".join(known[:40]) + (", ..." if len(known) > 40 else "")
    return InputError(f"Unknown {kind} {quoted(name)}.{hint} Known: {listing or 'none'}.")


@contextmanager
def located(place: str) -> Iterator[None]:
    """Prefix input errors raised inside with where they arose."""
    try:
        yield
    except InputError as error:
        raise InputError(f"{place}: {error.message}") from None
