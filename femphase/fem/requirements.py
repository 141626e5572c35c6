"""What a model and a domain must satisfy to go together."""

import math
from typing import TypeVar

import numpy as np

from femphase.fem.sampling import checked_coefficients
from femphase.meshing import simplex
from femphase.meshing.generate import Region, dimension
from femphase.meshing.geometry.box import Box
from femphase.meshing.geometry.solids import Cylinder, is_stated
from femphase.meshing.tagged import TaggedMesh
from femphase.meshing.triangulation import Triangulation
from femphase.model.model import Model, fires_at_a_level, has_events, native_sde_of, sde_of
from femphase.model.recorded import RecordedVariables
from femphase.runtime.errors import InputError, quoted

_Given = TypeVar("_Given")


def require_model(model: object) -> None:
    if isinstance(model, RecordedVariables):
        raise InputError(
            "This phase was estimated from a recording, so it has no equations to simulate or solve. "
            "To check it, apply unwrapped_phase to another recording."
        )
    if not isinstance(model, Model):
        raise InputError(f"The first argument must be a Model or a Problem, not {quoted(model)}.")


def require_meshable(model: Model) -> None:
    if has_events(model) and not fires_at_a_level(model) and len(model.variables) <= 3:
        raise InputError(
            "A mesh covers only one event: a threshold that sets one variable against a constant, in a model "
            "with no angle. Use «solve» with no domain, no bounds and no method, which starts from the cycle."
        )
    if len(model.variables) > 3:
        raise InputError(
            f"The model has {len(model.variables)} variables, and a mesh in four or more dimensions would "
            "not fit in memory. Use «solve» with no domain and no method, or hold some fixed with "
            "«frozen»."
        )


def _require_threshold_side(model: Model, domain: Region | TaggedMesh) -> None:
    reset = sde_of(model).reset if model.threshold is not None else None
    if reset is None:
        if isinstance(domain, Box):
            raise InputError("That domain was made for a model with a threshold, and this one has none.")
        return
    if isinstance(domain, Box):
        levels = np.array([domain.bounds[domain.axis][(1 + domain.sense) // 2]])
        fits = (domain.axis, domain.sense) == (reset.axis, reset.sense)
    elif isinstance(domain, TaggedMesh) and "cut" not in domain.tags and reset.axis < dimension(domain):
        levels, fits = domain.points[domain.tags["outer"], reset.axis], True
    else:
        levels, fits = np.empty(0), False
    if not fits or not np.allclose(levels, reset.level, 1e-9, 1e-12):
        raise InputError(
            "A model with a threshold lives in a box that ends at that threshold. Give no domain, and "
            "limit it with «bounds» if you wish."
        )


def require_match(model: Model, domain: Region | TaggedMesh) -> None:
    require_model(model)
    require_meshable(model)
    _require_threshold_side(model, domain)
    if dimension(domain) != len(model.variables):
        raise InputError(
            f"The model has {len(model.variables)} variables, but the domain has {dimension(domain)} "
            "dimensions. Use «ring» for two variables, «solid» for three, or «cylinder» to match."
        )


def with_declared_angle(model: Model, domain: _Given) -> _Given | Cylinder:
    """A cylinder takes what it leaves open from the model's declared angle, and may not contradict it."""
    if not isinstance(domain, Cylinder) or not model.periodic:
        return domain
    name = model.variables[domain.axis]
    if not is_stated(domain, "axis") and name not in model.periodic:
        name = next(iter(model.periodic))
    period = model.periodic.get(name, domain.period)
    if is_stated(domain, "period") and not math.isclose(period, domain.period, rel_tol=1e-6):
        raise InputError(
            f"The model declares the period {period:.10g} for {name}, but the cylinder's is "
            f"{domain.period:.10g}. Leave the cylinder's period out."
        )
    return Cylinder(*domain.bounds, period=period, axis=model.variables.index(name))


def require_periodic(model: Model, mesh: Triangulation) -> None:
    """A cylinder's first variable, and a polar model's theta, must not matter modulo their period."""
    if not mesh.period and model.coordinates != "polar":
        return
    if mesh.period and model.coordinates == "polar":
        raise InputError(
            "A polar model lives in the x, y plane. On a Cylinder, leave out «coordinates=polar»."
        )
    inner = mesh.world(mesh.positions(simplex.quadrature(mesh.dim, 2)[0])).reshape(mesh.dim, -1)
    here = inner[:, :: 1 + len(mesh) // 500]
    if mesh.period:
        sde, scale = sde_of(model), mesh.frame.scale
        checked_coefficients(sde, here, scale)
        axis, name, period = mesh.periodic_axis, model.variables[mesh.periodic_axis], mesh.period
    else:
        sde, here = native_sde_of(model), np.array([np.hypot(*here), np.arctan2(here[1], here[0])])
        axis, name, period, scale = 1, "theta", 2 * np.pi, np.array([here[0].max(), 1.0])

    def coefficients(turns: int) -> np.ndarray:
        drift, diffusion, _ = sde.coefficients(here + turns * period * np.eye(mesh.dim)[:, [axis]], scale)
        return np.nan_to_num(
            np.vstack([drift / scale[:, None], *diffusion / np.outer(scale, scale)[..., None]])
        )

    behind, middle, ahead = map(coefficients, (-1, 0, 1))
    for rows in (slice(mesh.dim), slice(mesh.dim, None)):
        if (np.abs([behind - middle, ahead - middle])[:, rows] > 1e-7 * np.abs(middle[rows]).max()).any():
            raise InputError(
                f"The model is not periodic in {name} with period {period:.10g}. Let {name} enter through "
                f"periodic functions only, such as sin or mod({name}, {period:.10g})"
                + (", or set the axis and the period of the cylinder." if mesh.period else ".")
            )
