"""Compiled code, kept on disk between runs. Whatever goes wrong here only costs a new compilation.

A file is named by the hash of all that went into it, and starts with a hash of that name and its content. So
no file is ever stale, a damaged one is noticed, and different machines can share a folder.
"""

import hashlib
import os
import stat
import tempfile
from collections.abc import Callable, Iterator
from contextlib import suppress
from pathlib import Path

import platformdirs

_SUFFIX = ".code-1"  # with the version of the format
# Some hundreds of models. Beyond this, the files that have gone unused for longest are removed.
_MOST_BYTES = 64 * 2**20
_unlisted_bytes: dict[Path, int] = {}


def kept(recipe: str, make: Callable[[], bytes]) -> bytes:
    """What `make` returned for this recipe, now or in an earlier run."""
    name = hashlib.sha256(recipe.encode()).hexdigest() + _SUFFIX
    for folder in _folders():
        if (code := _read(folder / name)) is not None:
            return code
    code = make()
    for folder in _folders():
        with suppress(OSError):
            _write(folder / name, code)
            if _is_time_to_prune(folder, len(code)):
                _prune(folder)
            break
    return code


def _folders() -> Iterator[Path]:
    """None lies in the installed package, which may be read-only; and so may a cluster node's home."""
    if chosen := os.environ.get("FEMPHASE_CACHE_DIR"):
        yield Path(chosen)
    else:
        with suppress(KeyError, RuntimeError):  # The user has no home.
            yield platformdirs.user_cache_path("femphase")
    with suppress(OSError):
        yield Path(tempfile.gettempdir()) / f"femphase-cache-{_user()}"


def _user() -> int:
    return os.geteuid() if hasattr(os, "geteuid") else 0


def _is_own(status: os.stat_result) -> bool:
    """This code will be run, so nobody else may have written it."""
    is_shared = os.name == "posix" and status.st_mode & (stat.S_IWGRP | stat.S_IWOTH)
    return status.st_uid == _user() and not is_shared


def _seal(path: Path, code: bytes) -> bytes:
    return hashlib.sha256(path.name.encode() + code).digest()


def _read(path: Path) -> bytes | None:
    with suppress(OSError), open(path, "rb", opener=_without_waiting) as file:
        if _is_own(os.fstat(file.fileno())):
            seal, code = file.read(hashlib.sha256().digest_size), file.read()
            if seal == _seal(path, code):
                with suppress(OSError):
                    os.utime(path)
                return code
    return None


def _without_waiting(path: str, flags: int) -> int:
    return os.open(path, flags | getattr(os, "O_NONBLOCK", 0))


def _write(path: Path, code: bytes) -> None:
    path.parent.mkdir(0o700, parents=True, exist_ok=True)
    handle, scratch = tempfile.mkstemp(_SUFFIX, dir=path.parent)
    with open(handle, "wb") as file:
        file.write(_seal(path, code) + code)
    os.replace(scratch, path)


def _is_time_to_prune(folder: Path, added: int) -> bool:
    """At first, and then after a twentieth of the limit: a listing can take as long as a compilation."""
    unlisted = _unlisted_bytes.get(folder, _MOST_BYTES) + added
    is_due = unlisted > _MOST_BYTES / 20
    _unlisted_bytes[folder] = 0 if is_due else unlisted
    return is_due


def _prune(folder: Path) -> None:
    files = [(path.stat(), path) for path in folder.glob(f"*{_SUFFIX}")]
    total = 0
    for status, path in sorted(files, key=lambda file: -file[0].st_mtime):
        total += status.st_size
        if total > _MOST_BYTES:
            path.unlink()
