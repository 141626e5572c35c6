"""Models and domains as plain tables: the shared vocabulary of problem files, archives and stores."""

from collections.abc import Callable, Mapping
from dataclasses import fields
from pathlib import Path
from typing import Any

from femphase.formats.files import as_path
from femphase.formats.tables.outline_file import read_outline
from femphase.formats.tables.writing import plain
from femphase.meshing.geometry.annulus import Annulus
from femphase.meshing.geometry.box import Box
from femphase.meshing.geometry.outlines import (
    BSpline,
    Circle,
    Ellipse,
    Outline,
    Polygon,
    Rectangle,
    Spline,
    Star,
)
from femphase.meshing.geometry.solids import Cylinder, Domain, Extrusion, Torus
from femphase.meshing.mesh import AnyDomain
from femphase.model.functions import MissingFunction
from femphase.model.model import Model, arguments_of, derived_of, deriving
from femphase.runtime import checks
from femphase.runtime.errors import InputError, located, quoted

MODEL_KEYS = (
    "drift",
    "noise",
    "parameters",
    "definitions",
    "variables",
    "coordinates",
    "threshold",
    "reset",
    "refractory",
    "events",
    "forcing_period",
    "calculus",
    "periodic",
    "sources",
    "copies",
)
_OUTLINES: dict[str, Any] = {
    kind.__name__.lower(): kind for kind in (Circle, Ellipse, Rectangle, Polygon, Spline, Star, BSpline)
}
_EXTRA_KEYS = {**dict.fromkeys(("circle", "ellipse", "star"), ("center",)), "bspline": ("log_below",)}
_DOMAINS = {
    "outer": ("inner", "cut", "z"),
    "cylinder": ("period", "axis"),
    "torus": (),
    "box": ("axis", "sense", "landing"),
    "mesh": (),
}
DescribeFunction = Callable[[Callable[..., Any]], Any]


def describe_model(model: Model, function: DescribeFunction) -> dict[str, Any]:
    arguments = arguments_of(model) | ({"derived": dict(derived_of(model))} if derived_of(model) else {})
    return {key: function(value) if callable(value) else plain(value) for key, value in arguments.items()}


def build_model(given: object) -> Model:
    """A drift or noise of None stands for a function that could not be stored."""
    table = checks.table("[model]", given, (*MODEL_KEYS, "derived"))
    derived = checks.table("derived", table.pop("derived", {}))
    if "drift" not in table:
        raise InputError("[model] has no drift. Add one.")
    for key in ("drift", "noise"):
        if table.get(key, 0) is None:
            table[key] = MissingFunction(key)
    return deriving(Model(**table), {name: str(text) for name, text in derived.items()})


def describe_domain(domain: Domain | Outline, function: DescribeFunction) -> dict[str, Any]:
    match domain:
        case Outline():
            return {"outer": _describe_outline(domain, function)}
        case Annulus():
            walls = {name: _describe_outline(getattr(domain, name), function) for name in ("outer", "inner")}
            return walls | ({} if domain.cut is None else {"cut": plain(domain.cut)})
        case Extrusion():
            return describe_domain(domain.annulus, function) | {"z": list(domain.z)}
        case Box():
            return {
                "box": plain(domain.bounds),
                "axis": domain.axis,
                "sense": domain.sense,
                "landing": domain.landing,
            }
        case Cylinder():
            axis = {"axis": domain.axis} if domain.axis else {}
            return {"cylinder": plain(domain.bounds), "period": domain.period} | axis
    return {"torus": [domain.major, domain.minor]}


def _describe_outline(outline: Any, function: DescribeFunction) -> dict[str, Any]:
    kind = next(name for name, shape in _OUTLINES.items() if isinstance(outline, shape))
    first = [outline.x, outline.y] if kind == "rectangle" else getattr(outline, fields(outline)[0].name)
    extra = {key: list(getattr(outline, key)) for key in _EXTRA_KEYS.get(kind, ())}
    return {kind: function(first) if callable(first) else plain(first)} | extra


def _one_of(name: str, table: Any, kinds: Mapping[str, tuple[str, ...]]) -> str:
    """Which kind a table is, given the further keys that each kind allows."""
    checks.table(name, table, [*kinds, *(key for extra in kinds.values() for key in extra)])
    given = [kind for kind in kinds if kind in table]
    if len(given) != 1:
        raise InputError(f"{name} needs exactly one of: {', '.join(kinds)}.")
    for key in table:
        if key not in (given[0], *kinds[given[0]]):
            raise InputError(f"In {name}, {key} does not go with {given[0]}. Remove one of them.")
    return given[0]


def _listed(name: str, value: object, lengths: tuple[int, ...], example: str) -> list[Any]:
    if not isinstance(value, list) or len(value) not in lengths:
        raise InputError(f"{name} must be like {example}, not {quoted(value)}.")
    return value


def _file(name: Any, folder: Path | None) -> Path:
    if folder is None:
        raise InputError(f"A file name, {quoted(name)}, cannot stand here.")
    return folder / as_path(name)


def build_domain(table: Any, folder: Path | None, axes: tuple[str, ...] = ()) -> AnyDomain:
    """A domain, an outline or a mesh. File names are relative to `folder`, and refused without one."""
    kind = _one_of("[domain]", table, _DOMAINS)
    if kind == "mesh":
        from femphase.formats.meshes.reader import read_mesh

        return read_mesh(_file(table["mesh"], folder))
    if kind == "box":
        if len(table) != 4:
            raise InputError(
                "A box is what femphase writes. To limit a model with a reset, put bounds in [solve]."
            )
        return Box(
            tuple(_listed("box", table["box"], (1, 2, 3), "[[low, high]]")),
            table["axis"],
            table["sense"],
            table["landing"],
        )
    if kind == "torus":
        return Torus(*_listed("torus", table["torus"], (2,), "[major, minor]"))
    if kind == "cylinder":
        bounds = _listed("cylinder", table["cylinder"], (1, 2, 3), "[[low, high]]")
        stated = {key: table[key] for key in _DOMAINS[kind] if key in table}
        return Cylinder(*(bounds if isinstance(bounds[0], list) else [bounds]), **stated)
    outer = _build_outline("outer", table["outer"], folder, axes)
    if "inner" not in table:
        if len(table) > 1:
            raise InputError("cut and z need a hole. Add inner to [domain].")
        return outer
    ring = Annulus(outer, _build_outline("inner", table["inner"], folder, axes), cut=table.get("cut"))
    return Extrusion(ring, table["z"]) if "z" in table else ring


def _build_outline(name: str, table: Any, folder: Path | None, axes: tuple[str, ...]) -> Outline:
    if not isinstance(table, Mapping):
        raise InputError(
            f'{name} must be like {{ circle = 2 }} or {{ spline = "wall.csv" }}, not {quoted(table)}.'
        )
    kind = _one_of(name, table, {k: _EXTRA_KEYS.get(k, ()) for k in _OUTLINES})
    value = table[kind]
    with located(name):
        if kind == "rectangle":
            return Rectangle(*_listed("rectangle", value, (2,), "[[x0, x1], [y0, y1]]"))
        if kind in ("polygon", "spline") and isinstance(value, str):
            value = read_outline(_file(value, folder), axes or None)
        return _OUTLINES[kind](value, **{key: table[key] for key in table if key != kind})


def require_version(what: str, found: Any, newest: int) -> None:
    if checks.whole(f"The version of the {what}", found, 1) > newest:
        raise InputError(
            f"The {what} has format version {found}, from a newer femphase; this one reads up to {newest}. "
            "Upgrade femphase."
        )
