"""Options checked, and a first mesh chosen, before any long work starts."""

from dataclasses import dataclass, replace

import numpy as np

from femphase.fem.adaptivity import budget, initial_mesh
from femphase.fem.adaptivity.budget import Orders
from femphase.fem.locate import locate, locate_one
from femphase.fem.requirements import require_match, require_periodic
from femphase.meshing import simplex
from femphase.meshing.generate import Region
from femphase.meshing.geometry.outlines import Outline, curve_of
from femphase.meshing.geometry.solids import default_origin
from femphase.meshing.tagged import TaggedMesh, origin_of, triangulation_of
from femphase.meshing.triangulation import Triangulation
from femphase.model.functions import require_elementwise
from femphase.model.model import Model, sde_of, unused_parameters
from femphase.model.options import Options
from femphase.runtime import checks
from femphase.runtime.errors import InputError, warn
from femphase.runtime.memory import free_memory


@dataclass(frozen=True)
class Plan:
    mesh: Triangulation
    orders: Orders
    tol: float
    max_dofs: int  # 0 for a mesh that is used as it is
    origin: np.ndarray


def make_plan(
    model: Model, domain: Region | TaggedMesh, options: Options, first_mesh: Triangulation | None = None
) -> Plan:
    """A `first_mesh` of the domain, from a similar model, spares the meshing."""
    require_match(model, domain)
    dim, fixed = len(model.variables), isinstance(domain, TaggedMesh)
    tol = options.tolerance(dim)
    mesh = first_mesh or (
        triangulation_of(domain) if isinstance(domain, TaggedMesh) else initial_mesh.coarse_mesh(domain, tol)
    )
    if mesh.assembly != (assembly := options.assembly or "batched"):
        mesh = replace(mesh, assembly=assembly)
    require_periodic(model, mesh)
    if callable(model.drift) or callable(model.noise):
        _check_functions(model, mesh)
    origin = _default_origin(domain, mesh) if (given := options.origin_state) is None else given
    if given is not None and locate_one(mesh, origin)[0][0] < 0:
        raise InputError(
            f"The origin {checks.format_point(origin)} lies outside the domain. Choose a point inside."
        )

    best = 4 if fixed or dim == 3 else 5 if tol > 1e-5 else 6
    wanted = range(options.order, options.order + 1) if options.order else range(best, 0, -1)
    max_dofs, memory = options.max_dofs or budget.DEFAULT_DOFS[dim], free_memory()
    orders = budget.choose_orders(mesh, wanted, np.inf if fixed else max_dofs, memory)
    if not fixed and first_mesh is None:
        for graded in initial_mesh.gradings(mesh, sde_of(model), orders.low, tol):
            if not budget.fits(graded, orders, max_dofs, memory):
                break
            mesh = graded
    return Plan(mesh, orders, tol, 0 if fixed else max_dofs, origin)


def _check_functions(model: Model, mesh: Triangulation) -> None:
    points = mesh.world(mesh.positions(simplex.centroid(mesh.dim)))[..., 0]
    require_elementwise("drift", lambda at: sde_of(model).drift_and_noise(at, mesh.frame.scale)[0], points)
    require_elementwise("noise", lambda at: sde_of(model).drift_and_noise(at, mesh.frame.scale)[1], points)
    if unused_parameters(model):
        warn(
            f"Nothing in the model uses {', '.join(unused_parameters(model))}. A function gets a parameter "
            "only through an argument of the same name; check the spelling."
        )


def _default_origin(domain: Region | TaggedMesh, mesh: Triangulation) -> np.ndarray:
    if not isinstance(domain, Outline):
        return origin_of(domain) if isinstance(domain, TaggedMesh) else default_origin(domain)
    # With no hole: midway from the centre to the wall.
    ray = curve_of(domain).middle + np.outer(np.linspace(0, 2, 2001), [curve_of(domain).frame.scale[0], 0])
    return ray[np.argmax(locate(mesh, ray)[0] < 0) // 2]
