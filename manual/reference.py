"""Writes docs/interface.md from the docstrings, and docs/command-line.md from the flags.

    python -m manual.reference

The pages are kept as plain Markdown, so that they can be read without building the site.
"""

import argparse
import inspect
from collections.abc import Iterable, Iterator, Sequence
from functools import cached_property
from pathlib import Path
from types import FunctionType
from typing import Any

import griffe

import femphase as fp
from femphase.cli.parser import build_parser
from femphase.formats.files import replacing
from manual.pages import DOCS

SECTIONS = {
    "Models and problems": ("Model", "Problem", "example", "read_problem", "reactions"),
    "The phase": (
        "solve",
        "estimate",
        "load",
        "Solution",
        "RecordedSolution",
        "Cycle",
        "Isochron",
        "Intervals",
    ),
    "Spectra and response": ("Observable",),
    "Pulses and periodic inputs": ("PulseResponse", "entrain", "Entrainment", "Tongues"),
    "Coupled cells": ("Coupling", "network"),
    "The page": ("explore", "Explorer"),
    "Domains": ("Annulus", "Cylinder", "Extrusion", "Torus"),
    "Outlines": ("Circle", "Ellipse", "Rectangle", "Polygon", "Spline", "Star", "read_outline"),
    "Meshes": ("mesh", "read_mesh", "Mesh"),
    "Simulation": ("simulate", "Paths", "return_times", "ReturnTimes"),
    "Sweeps and branches": ("sweep", "SweepTable", "follow", "Branch", "Equilibria"),
    "The asymptotic phase": ("spectrum", "Spectrum", "compare_phases", "PhaseComparison"),
    "Errors and warnings": ("FemphaseError", "FemphaseWarning"),
}
_MARK = "<!-- `python -m manual.reference` writes the rest of this page. -->\n"


def members(kind: type) -> list[tuple[str, Any]]:
    """The methods and properties of a class."""
    names = [name for base in kind.__mro__ if "femphase" in base.__module__ for name in vars(base)]
    found = {name: getattr(kind, name) for name in sorted(names) if not name.startswith("_")}
    described = named_in(kind)
    return [
        (name, member)
        for name, member in found.items()
        if name not in described and isinstance(member, FunctionType | property | cached_property)
    ]


def sections_of(documented: Any) -> list[Any]:
    return griffe.Docstring(inspect.getdoc(documented) or "").parse(
        "google", warnings=False, returns_multiple_items=False, returns_named_value=False
    )


def named_in(documented: Any) -> list[str]:
    """The arguments and attributes that a docstring describes."""
    lists = [part for part in sections_of(documented) if part.kind.value in ("parameters", "attributes")]
    return [entry.name.lstrip("*") for part in lists for entry in part.value]


def _signature(name: str, function: Any) -> str:
    kept = [
        parameter.replace(annotation=inspect.Parameter.empty)
        for parameter in inspect.signature(function).parameters.values()
        if parameter.name != "self"
    ]
    return f"{name}{inspect.Signature(kept)}"


def _table(header: Sequence[str], rows: Iterable[Sequence[str]]) -> str:
    lines = [header, ["---"] * len(header), *rows]
    return "\n".join("| " + " | ".join(" ".join(cell.split()) for cell in line) + " |" for line in lines)


def _described(documented: Any) -> Iterator[str]:
    for part in sections_of(documented):
        match part.kind.value:
            case "text":
                yield part.value
            case "parameters" | "attributes" as kind:
                header = ["Argument" if kind == "parameters" else "Attribute", "Meaning"]
                yield _table(header, ([f"`{entry.name}`", entry.description] for entry in part.value))
            case "returns":
                yield f"**Returns:** {part.value[0].description}"
            case "examples":
                yield from (f"```pycon\n{text}\n```" for _, text in part.value)
            case other:
                raise ValueError(f"{documented} has a section of the unknown kind {other}.")


def _entry(name: str) -> Iterator[str]:
    public = getattr(fp, name)
    yield f"### {name}"
    if not inspect.isclass(public) or "Args:" in str(public.__doc__) or public is fp.Problem:
        yield f"`{_signature(f'fp.{name}', public)}`"
    yield from _described(public)
    shared = []
    for member_name, member in members(public) if inspect.isclass(public) else []:
        if public is not fp.Solution and member is getattr(fp.Solution, member_name, None):
            shared.append(f"`{member_name}`")
            continue
        label = f"{name}.{member_name}"
        yield f"#### `{_signature(label, member) if inspect.isfunction(member) else label}`"
        yield from _described(member)
    if shared:
        listed = f"{', '.join(shared[:-1])} and {shared[-1]}"
        yield f"A `{name}` also has {listed}, as a [`Solution`](#solution) does."


def _interface() -> Iterator[str]:
    for title, names in SECTIONS.items():
        yield f"## {title}"
        for name in names:
            yield from _entry(name)


def _flags(command: argparse.ArgumentParser) -> dict[str, str]:
    flags = {}
    for action in command._actions:  # noqa: SLF001 (argparse offers no public list)
        if action.option_strings and action.dest != "help":
            value = (
                f"{{{','.join(action.choices)}}}" if action.choices else action.metavar or action.dest.upper()
            )
            usage = action.option_strings[0] + ("" if action.nargs == 0 else f" {value}")
            flags[f"`{usage}`"] = str(action.help).replace("%%", "%")
    return flags


def _command_line() -> Iterator[str]:
    commands: Any = build_parser()._actions[-1].choices  # noqa: SLF001
    flags = {name: _flags(command) for name, command in commands.items()}
    users: dict[tuple[str, str], list[str]] = {}
    for name, own in flags.items():
        for flag in own.items():
            users.setdefault(flag, []).append(name)
    for name, command in commands.items():
        yield f"## femphase {name}"
        yield command.description
        if own_flags := [flag for flag in flags[name].items() if users[flag] == [name]]:
            yield _table(["Option", "Meaning"], own_flags)
    yield "## Options of several commands"
    yield _table(
        ["Option", "Meaning", "Commands"],
        ([*flag, ", ".join(names)] for flag, names in users.items() if len(names) > 1),
    )


def reference_pages() -> dict[Path, str]:
    """The text that each page should have."""
    parts = {DOCS / "interface.md": _interface(), DOCS / "command-line.md": _command_line()}
    return {
        page: "\n".join([page.read_text().partition(_MARK)[0] + _MARK, "\n\n".join(paragraphs), ""])
        for page, paragraphs in parts.items()
    }


if __name__ == "__main__":
    for page, text in reference_pages().items():
        with replacing(page) as scratch:
            scratch.write_text(text, encoding="utf-8")
