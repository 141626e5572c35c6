"""The `femphase` command: its output and its exit status. Nothing numerical is imported here."""

import argparse
import atexit
import errno
import gc
import json
import os
import sys
import warnings
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager, redirect_stderr, redirect_stdout
from importlib import import_module
from typing import Any, TextIO

from femphase.cli.advice import for_the_command_line
from femphase.cli.parser import build_parser
from femphase.runtime.errors import FemphaseError, FemphaseWarning

BAD_INPUT, TARGET_MISSED, INTERRUPTED = 2, 3, 130


class _OutlivingStream:
    """A stream whose reader may leave, as `head` does. The work goes on, and its files are written."""

    def __init__(self, stream: TextIO) -> None:
        self._stream = stream

    def __getattr__(self, name: str) -> Any:
        return getattr(self._stream, name)

    def write(self, text: str) -> int:
        with self._discarding_if_unread():
            self._stream.write(text)
        return len(text)

    def flush(self) -> None:
        with self._discarding_if_unread():
            self._stream.flush()

    @contextmanager
    def _discarding_if_unread(self) -> Iterator[None]:
        try:
            yield
        except OSError as error:
            # Windows reports a pipe with no reader as an invalid argument.
            if not isinstance(error, BrokenPipeError) and (os.name, error.errno) != ("nt", errno.EINVAL):
                raise
            # Python flushes once more at exit, so the text that is left needs somewhere to go.
            with open(os.devnull, "w") as nowhere:
                os.dup2(nowhere.fileno(), self._stream.fileno())


def main(argv: Sequence[str] | None = None) -> int:
    if argv is None:
        _spare_the_collector()
    with ExitStack() as undo:
        for stream, redirect in ((sys.stdout, redirect_stdout), (sys.stderr, redirect_stderr)):
            if stream is not None:
                outliving: Any = _OutlivingStream(stream)
                undo.enter_context(redirect(outliving))
                undo.callback(outliving.flush)
        return _exit_status(argv)


def _exit_status(argv: Sequence[str] | None) -> int:
    arguments = build_parser().parse_args(argv)
    arguments.words = list(sys.argv[1:] if argv is None else argv)
    notes: list[str] = []

    def show(message: Warning | str, *_: object, **__: object) -> None:
        note = for_the_command_line(message)
        if note not in notes:
            notes.append(note)
            print(f"warning: {note}", file=sys.stderr)

    if hasattr(sys.stdout, "reconfigure"):
        sys.stdout.reconfigure(errors="backslashreplace")
    with warnings.catch_warnings():
        warnings.simplefilter("always", FemphaseWarning)
        warnings.showwarning = show
        try:
            return _run(arguments, notes)
        except FemphaseError as error:
            print(f"error: {for_the_command_line(error)}", file=sys.stderr)
            return BAD_INPUT
        except KeyboardInterrupt:
            print("interrupted", file=sys.stderr)
            return INTERRUPTED


def _spare_the_collector() -> None:
    """Searching the libraries' many lasting objects for garbage would take a tenth of a short run."""
    gc.set_threshold(1_000_000)
    atexit.register(gc.freeze)


def _run(arguments: argparse.Namespace, notes: list[str]) -> int:
    if arguments.command == "examples":
        from femphase.examples import example_titles

        titles = example_titles()
        print(
            json.dumps(titles, indent=2)
            if arguments.json
            else "\n".join(f"{n:21}{t}" for n, t in titles.items())
        )
        return 0
    if arguments.command == "explore":
        # A server lives long, and needs its garbage collected.
        gc.set_threshold(10_000)
        import_module("femphase.cli.commands.explore").execute(arguments)
        return 0
    from femphase.cli.run import Run

    if arguments.command == "estimate":
        import_module("femphase.cli.commands.estimate").settle_files(arguments)
    with ExitStack() as writing:
        run = Run(arguments, writing)
        succeeded = import_module(f"femphase.cli.commands.{arguments.command}").execute(run)
        summary = run.write_summary(notes)
    run.finish(summary)
    return 0 if succeeded and (run.has_converged or not arguments.strict) else TARGET_MISSED
