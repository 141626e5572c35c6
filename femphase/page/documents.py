"""A problem as the text that the page edits, and the files that one takes away from it."""

import io
import tempfile
import zipfile
from collections.abc import Mapping
from pathlib import Path
from pprint import pformat
from typing import Any, NoReturn

import tomli_w

import femphase as fp
from femphase.dynamics.survey.hints import HINT_KEYS
from femphase.formats.description import describe_domain, describe_model
from femphase.formats.files import reading_only
from femphase.formats.problem_file import SOLVE_KEYS, SUFFIXES, VERSION
from femphase.formats.tables.writing import plain, write_csv, write_isochrons
from femphase.model.model import axes_of
from femphase.runtime.errors import FemphaseError, InputError

_USUAL = {"coordinates": "cartesian", "calculus": "ito", "refractory": 0, "definitions": {}, "parameters": {}}


def problem_from(content: bytes, name: str) -> fp.Problem:
    """Only the name's suffix is used, and no other file is read."""
    if (suffix := Path(name).suffix.lower()) not in SUFFIXES:
        raise InputError(f"The page opens files that end in {', '.join(SUFFIXES)}.")
    with tempfile.TemporaryDirectory() as folder, reading_only(path := Path(folder) / f"model{suffix}"):
        path.write_bytes(content)
        try:
            return fp.read_problem(path)
        except FemphaseError as error:
            raise InputError(error.message.replace(f"{path}: ", "").replace(str(path), "The file")) from None


def _refuse(_: object) -> NoReturn:
    raise InputError(
        "This problem holds a Python function or a mesh of its own, so it cannot be written as text."
    )


def _tables(problem: fp.Problem) -> dict[str, Any]:
    model = {
        key: value
        for key, value in describe_model(problem.model, _refuse).items()
        if value != _USUAL.get(key)
    }
    del model["variables"]
    options = {
        key: plain(value) for key in (*SOLVE_KEYS, *HINT_KEYS) if (value := getattr(problem, key)) is not None
    }
    if isinstance(problem.domain, fp.Mesh):
        _refuse(problem.domain)
    domain = {} if problem.domain is None else describe_domain(problem.domain, _refuse)
    return {"model": model, "domain": domain, "solve": options}


def text_of(problem: fp.Problem) -> str:
    return tomli_w.dumps(
        {"version": VERSION} | {name: table for name, table in _tables(problem).items() if table}
    )


def script_of(problem: fp.Problem) -> str:
    """Users' text appears only in string literals."""
    tables = _tables(problem)
    tables["model"].pop("derived", None)
    return "\n".join(
        [
            "from math import inf  # noqa: F401\n\nimport femphase as fp\n",
            f"model = {_call('fp.Model', [], tables['model'])}",
            f"domain = {_domain_code(tables['domain'])}",
            f"solution = {_call('fp.solve', ['model', 'domain'], tables['solve'])}",
            "print(solution)\n",
        ]
    )


def _call(name: str, first: list[str], keywords: Mapping[str, Any]) -> str:
    arguments = [
        *first,
        *(
            f"{key}={pformat(value, width=96, compact=True, sort_dicts=False)}"
            for key, value in keywords.items()
        ),
    ]
    return (
        f"{name}({', '.join(arguments)})"
        if sum(map(len, arguments)) < 60
        else "\n    ".join([f"{name}(", *(f"{one}," for one in arguments)]) + "\n)"
    )


def _domain_code(table: Mapping[str, Any]) -> str:
    rest = {key: value for key, value in table.items() if key not in ("outer", "inner", "z", "cylinder")}
    if "z" in table:
        ring = {key: value for key, value in table.items() if key != "z"}
        return f"fp.Extrusion({_domain_code(ring)}, {table['z']!r})"
    if "outer" in table:
        walls = [_outline_code(table[key]) for key in ("outer", "inner") if key in table]
        return _call("fp.Annulus", walls, rest) if len(walls) > 1 else walls[0]
    if "cylinder" in table:
        return _call("fp.Cylinder", list(map(repr, table["cylinder"])), rest)
    return _call("fp.Torus", list(map(repr, table["torus"])), {}) if "torus" in table else "None"


def _outline_code(table: Mapping[str, Any]) -> str:
    (kind, first), *rest = table.items()
    if not hasattr(fp, kind.capitalize()):
        raise InputError(
            "These walls were chosen by femphase, and have no name in a script. Take the problem file."
        )
    return _call(
        f"fp.{kind.capitalize()}", list(map(repr, first if kind == "rectangle" else [first])), dict(rest)
    )


def paraview_files(solution: fp.Solution) -> bytes:
    packed = io.BytesIO()
    with tempfile.TemporaryDirectory() as folder, zipfile.ZipFile(packed, "w") as archive:
        for path in solution.export(Path(folder) / "phase.vtu"):
            archive.write(path, path.name)
    return packed.getvalue()


def csv_of(solution: fp.Solution, columns: Mapping[str, Any] | None) -> bytes:
    """Of these columns, or else of the isochrons."""
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "table.csv"
        if columns is None:
            write_isochrons(path, solution.isochrons(), axes_of(solution.model))
        else:
            write_csv(path, list(columns), zip(*map(plain, columns.values())))
        return path.read_bytes()
