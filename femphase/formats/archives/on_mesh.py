"""What an archive holds of a solution on a mesh, and how it is laid out there."""

from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Any

import numpy as np

from femphase.dynamics.survey.hints import HINT_KEYS, Hints, Search, remember_search, search_of
from femphase.fem.adaptivity.initial_mesh import coarse_mesh
from femphase.fem.conditional import PhaseMeans
from femphase.fem.density import Density
from femphase.fem.field import Field
from femphase.formats.archives.container import ArchiveReader, ArchiveWriter
from femphase.formats.description import build_domain, build_model, describe_domain, describe_model
from femphase.formats.tables.writing import plain
from femphase.meshing.geometry.annulus import Annulus
from femphase.meshing.geometry.solids import Domain, default_origin
from femphase.meshing.mesh import Mesh
from femphase.meshing.tagged import origin_of, triangulation_of
from femphase.meshing.triangulation import Triangulation
from femphase.model.model import Model
from femphase.model.options import Options
from femphase.runtime import checks

NUMBERS = {
    "period": float,
    "direction": int,
    "phase_diffusion": float,
    "converged": bool,
    "dofs": int,
    "order": int,
}


@dataclass(frozen=True)
class StoredSolution:
    model: Model
    domain: Domain | Mesh
    options: Options
    origin: np.ndarray
    numbers: dict[str, Any]  # those of NUMBERS
    error: dict[str, float]
    hole_sensitivity: float | None
    wall_probability: dict[str, float]
    phase: Field
    density: Density
    current: Field
    means: PhaseMeans


def write_solution(path: Path, stored: StoredSolution) -> None:
    writer, density = ArchiveWriter(), stored.density
    about_density = {"error": density.error, "dip": density.dip, "separate": plain(density.separate)}
    manifest = {
        "model": describe_model(stored.model, lambda _: None),
        "domain": _described_domain(writer, stored.domain, stored.options.tolerance(stored.phase.mesh.dim)),
        "options": asdict(stored.options),
        "search": _described_search(search_of(stored.domain)),
        "origin": stored.origin.tolist(),
        **stored.numbers,
        "error": stored.error,
        "hole_sensitivity": stored.hole_sensitivity,
        "wall_probability": stored.wall_probability,
        "phase": writer.field("phase", stored.phase),
        "density": writer.field("density", density.field) | about_density,
        "current": writer.field("current", stored.current),
        "phase_means": writer.array("phase_means", stored.means.series),
    }
    writer.write(path, manifest)


def _described_domain(writer: ArchiveWriter, domain: Domain | Mesh, tol: float) -> dict[str, Any]:
    if isinstance(domain, Mesh):
        return {"stored_mesh": writer.mesh(triangulation_of(domain)), "origin": origin_of(domain).tolist()}
    functions: list[object] = []
    described = describe_domain(domain, functions.append)
    if functions:
        # A wall given as a Python function survives as the mesh that it produced.
        return _described_domain(writer, Mesh(coarse_mesh(domain, tol), default_origin(domain)), tol)
    return described


def _described_search(search: Search | None) -> dict[str, Any] | None:
    return None if search is None else {"outline_given": search.outline is not None} | asdict(search.hints)


def read_solution(archive: ArchiveReader) -> StoredSolution:
    saved = archive.manifest
    model, about_density = build_model(saved["model"]), saved["density"]
    dim = len(model.variables)
    phase, current = archive.field(saved["phase"], dim), archive.field(saved["current"], dim, vector=True)
    separate = about_density.get("separate")
    density = Density(
        archive.field(about_density, dim),
        float(about_density["error"]),
        float(about_density["dip"]),
        separate=None if separate is None else checks.point_list("separate", separate, dim),
    )
    for field in (density.field, current):
        _require_same_domain(phase.mesh, field.mesh)
    return StoredSolution(
        model=model,
        domain=_read_domain(archive, model),
        options=Options(**saved["options"]).checked(dim),
        origin=np.array(checks.point("origin", saved["origin"], dim)),
        numbers=read_numbers(saved),
        error=read_table(saved["error"]),
        hole_sensitivity=None if saved["hole_sensitivity"] is None else float(saved["hole_sensitivity"]),
        wall_probability=read_table(saved["wall_probability"]),
        phase=phase,
        density=density,
        current=current,
        means=PhaseMeans(archive.array(saved["phase_means"], "c", (dim + 2, -1))),
    )


def read_numbers(saved: dict[str, Any]) -> dict[str, Any]:
    numbers = {name: kind(saved[name]) for name, kind in NUMBERS.items()}
    if not numbers["period"] > 0 or saved["direction"] not in (1, -1) or saved["converged"] not in (0, 1):
        raise ValueError("its period, its direction or its verdict is none that a solution can have")
    return numbers


def read_table(saved: dict[str, Any]) -> dict[str, float]:
    return {name: float(value) for name, value in saved.items()}


def _require_same_domain(mesh: Triangulation, other: Triangulation) -> None:
    """Fields pass from one mesh to the other in local coordinates."""
    one, two = ([*m.frame.center, *m.frame.scale, m.period, m.periodic_axis] for m in (mesh, other))
    if one != two:
        raise ValueError("its fields lie on different domains")


def _read_domain(archive: ArchiveReader, model: Model) -> Domain | Mesh:
    saved, place = archive.manifest, archive.manifest["domain"]
    if "stored_mesh" in place:
        dim = len(model.variables)
        if not (mesh := archive.mesh(place["stored_mesh"], dim)).turn_across.any():
            raise ValueError("its domain has no hole")
        return Mesh(mesh, np.array(checks.point("origin", place["origin"], dim)))
    domain = build_domain(place, None)
    if not isinstance(domain, Domain):
        raise ValueError("its domain has no hole")
    # Version 1 says only that the hole was chosen, so its outer wall counts as the user's.
    had_chosen_hole = saved["hole_sensitivity"] is not None and isinstance(domain, Annulus)
    if search := saved.get("search", {"outline_given": True} if had_chosen_hole else None):
        hints = Hints(**{key: search.get(key) for key in HINT_KEYS}).checked(model)
        outline = domain.outer if search["outline_given"] and isinstance(domain, Annulus) else None
        remember_search(domain, Search(outline, hints))
    return domain
