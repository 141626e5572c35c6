"""Reading files within limits, in the encodings that people save; writing them whole or not at all."""

import codecs
import os
import re
import secrets
import shutil
import tempfile
from collections.abc import Iterable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from contextvars import ContextVar
from pathlib import Path
from typing import NamedTuple

from femphase.runtime.errors import FileError, InputError, MissingFileError, quoted

PathLike = str | os.PathLike[str]
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


def as_path(path: PathLike, suffixes: Iterable[str] = ()) -> Path:
    if not isinstance(path, str | os.PathLike) or "\0" in str(path):
        raise InputError(f"Expected a file name, not {quoted(path)}.")
    if suffixes and Path(path).suffix.lower() not in suffixes:
        raise InputError(f"{path}: the name must end in {' or '.join(suffixes)}.")
    return Path(path)


_only_readable: ContextVar[Path | None] = ContextVar("only_readable", default=None)


@contextmanager
def reading_only(path: Path) -> Iterator[None]:
    """For a file that came from elsewhere, which may not name others."""
    token = _only_readable.set(path)
    try:
        yield
    finally:
        _only_readable.reset(token)


@contextmanager
def reading(path: Path, limit: int) -> Iterator[None]:
    """Guards the reading of a regular file of at most `limit` bytes."""
    if _only_readable.get() not in (None, path):
        raise InputError(
            "It names another file, which the page does not open. Paste that in, or name this file at the "
            "command line."
        )
    try:
        if not path.exists():
            raise MissingFileError(f"{path} does not exist. Check the name and the folder.")
        if not path.is_file():
            raise FileError(f"{path} is not a regular file. Name a file.")
        if path.stat().st_size > limit:
            raise InputError(f"{path} is larger than the limit of {limit // 2**20} MB for its kind.")
        yield
    except FileError:
        raise
    except OSError as error:
        raise FileError(f"{path} cannot be read: {error.strerror or error}.") from None


def encoding_of(data: bytes) -> str:
    """Of the text that begins with these bytes."""
    encoding = next((name for mark, name in _MARKS if data.startswith(mark)), "utf-8")
    if encoding == "utf-8" and 4 * data.count(0) > len(data):
        return "utf-16-le" if data[1::2].count(0) > data[::2].count(0) else "utf-16-be"
    return encoding


def read_text(path: Path, limit: int) -> str:
    """The text with plain line ends. Bytes that fit no Unicode encoding become U+FFFD.

    A legacy code page is never guessed: in a comment or a title the replacement does no harm, and
    anywhere else the parsers refuse it.
    """
    with reading(path, limit):
        data = path.read_bytes()
    text = data.decode(encoding_of(data), "replace").replace("\ufeff", "").rstrip("\x1a")
    if "\0" in text:
        raise InputError(f"{path} is not a text file. Save it as plain text, in UTF-8.")
    return text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n").replace("\xa0", " ")


class _Pending(NamedTuple):
    path: Path
    target: Path  # with links followed
    scratch: Path


_group: ContextVar[list[_Pending] | None] = ContextVar("group", default=None)


@contextmanager
def together() -> Iterator[list[_Pending]]:
    """The files written in here all take the place of the old ones at the end, or none does."""
    if (outer := _group.get()) is not None:
        yield outer
        return
    files: list[_Pending] = []
    token = _group.set(files)
    try:
        yield files
        _replace_all(files)
    finally:
        _group.reset(token)
        for file in files:
            with suppress(OSError):
                file.scratch.unlink()


@contextmanager
def replacing(path: Path) -> Iterator[Path]:
    """A scratch name that takes the place of `path` only once it is written and on disk."""
    target = Path(os.path.realpath(path))
    scratch = target.parent / f".{target.name[:80]}.{secrets.token_hex(4)}.part"
    with together() as group, _writing(path):
        group.append(_Pending(path, target, scratch))
        yield scratch
        with open(scratch, "rb+") as file:
            os.fsync(file.fileno())
        if target.is_file():
            shutil.copymode(target, scratch)


def _replace_all(files: list[_Pending]) -> None:
    """Each old file keeps a second name until the last new one is in place."""
    with ExitStack() as tidy, ExitStack() as undo:
        for file in files:
            with _writing(file.path):
                old = file.scratch.with_suffix(".old")
                if len(files) > 1 and file.target.is_file():
                    tidy.callback(old.unlink, missing_ok=True)
                    _link_or_copy(file.target, old)
                os.replace(file.scratch, file.target)
                if old.exists():
                    undo.callback(os.replace, old, file.target)
                elif len(files) > 1:
                    undo.callback(file.target.unlink)
        undo.pop_all()


def _link_or_copy(source: Path, copy: Path) -> None:
    try:
        os.link(source, copy)
    except OSError:
        shutil.copy2(source, copy)


@contextmanager
def _writing(path: Path) -> Iterator[None]:
    try:
        yield
    except FileError:
        raise
    except OSError as error:
        raise FileError(
            f"{path} cannot be written: {error.strerror or error}. Any earlier file is untouched; "
            "check that the folder exists, is writable and has room."
        ) from None


def valid_unicode(text: str) -> str:
    """Where the locale is not UTF-8, Python keeps the bytes of arguments and file names as surrogates."""
    kept_bytes = re.sub("[\ud800-\udc7f\udd00-\udfff]", "\ufffd", text)
    return kept_bytes.encode("utf-8", "surrogateescape").decode("utf-8", "replace")


def write_text(path: Path, text: str) -> None:
    with replacing(path) as scratch:
        scratch.write_bytes((text if text.isascii() else valid_unicode(text)).encode())


def make_folder(path: Path) -> None:
    try:
        path.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise FileError(f"The folder {path} cannot be made: {error.strerror}. Choose another.") from None


def require_writable(folder: Path) -> None:
    """Make the folder and try it, so that no long computation ends in a failed write."""
    make_folder(folder)
    try:
        with tempfile.TemporaryFile(dir=folder, buffering=0) as file:
            file.write(b"0")
    except OSError as error:
        raise FileError(f"The folder {folder} cannot be written: {error.strerror}. Choose another.") from None
