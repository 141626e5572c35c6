"""What keeps a computation from its tolerance, put into words. Each cause is named only if it is found."""

import re
from collections.abc import Iterator
from contextlib import contextmanager

import numpy as np

from femphase.dynamics.survey.traps import mesh_traps
from femphase.fem.adaptivity.loop import Stop
from femphase.fem.adaptivity.metastability import FAST_MIXING, separate_attractors
from femphase.fem.density import describe_separation
from femphase.fem.locate import locate
from femphase.meshing.triangulation import Triangulation
from femphase.model.expression import step_arguments
from femphase.model.model import Model, graphs_of, sde_of
from femphase.runtime.checks import format_point
from femphase.runtime.errors import FemphaseError, NoRotationError, SolverError

# A drift this many times its median over the domain costs the factorisation half of its digits.
_HUGE = 1e7


@contextmanager
def causes_named(model: Model, mesh: Triangulation) -> Iterator[None]:
    """Replace a failure's general advice by what is found on this mesh, if anything."""
    try:
        yield
    except (NoRotationError, SolverError) as error:
        if cause := obstacle(model, mesh):
            raise with_cause(error, cause) from None
        raise


def with_cause(failure: FemphaseError, cause: str) -> FemphaseError:
    """The failure's own finding stays, and only its guess at the cause and its advice give way."""
    finding = re.split(r"[.:] ", failure.message)[0].rstrip(".")
    return type(failure)(f"{finding}. {cause}")


def obstacle(model: Model, mesh: Triangulation) -> str | None:
    """A fault of the walls."""
    return trapping_wall(model, mesh) or _huge_drift(model, mesh)


def trapping_wall(model: Model, mesh: Triangulation) -> str | None:
    for wall, places in mesh_traps(sde_of(model), mesh).items():
        listed = " and ".join(format_point(place, 3) for place in places[:2])
        return (
            f"The {wall} wall traps paths near {listed}: the drift presses them against it, and the noise "
            "cannot carry them off. Move that wall to where the drift points inward, or give no domain."
        )
    return None


def _huge_drift(model: Model, mesh: Triangulation) -> str | None:
    points, scale = mesh.frame.to_world(mesh.corners).reshape(-1, mesh.dim), mesh.frame.scale
    speeds = np.nan_to_num(
        np.abs(sde_of(model).drift_and_noise(points.T, scale)[0].T / scale).max(axis=1), posinf=0
    )
    typical = np.quantile(speeds, 0.25)
    if not typical or speeds.max() < _HUGE * typical:
        return None
    return (
        f"The drift near {format_point(points[speeds.argmax()], 3)} is {speeds.max() / typical:.0e} times "
        "its usual size. Move the walls closer to the paths, or give no domain."
    )


def separation(
    model: Model, mesh: Triangulation, order: int, converged: bool, mixing_time: float = np.inf
) -> str | None:
    places = None if mixing_time < FAST_MIXING else separate_attractors(mesh, sde_of(model), order)
    if places is None and not converged and model.threshold is None:
        # A mesh that is far from converged leaks too much to show them.
        places = _isolated_places(model, mesh)
    return None if places is None else describe_separation(mesh.wrapped(places))


def _isolated_places(model: Model, mesh: Triangulation) -> np.ndarray | None:
    from femphase.dynamics.survey.explorer import isolated_attractors

    corners = mesh.frame.to_world(mesh.corners).reshape(-1, mesh.dim)
    box = np.array([corners.min(axis=0), corners.max(axis=0)])
    starts = box[0] + np.ptp(box, axis=0) * np.random.default_rng(0).random((200, mesh.dim))
    limits = np.where(mesh.turn > 0, [[-np.inf], [np.inf]], box)
    found = isolated_attractors(model, starts[locate(mesh, starts)[0] >= 0][:32], limits)
    places = np.reshape([one.points[one.points[:, 0].argmax()] for one in found], (-1, mesh.dim))
    places = places[locate(mesh, places)[0] >= 0]
    return places[:2] if len(places) > 1 else None


def remedy(model: Model, stop: Stop, max_dofs: int, is_rough: bool) -> str:
    """For a tolerance that was missed with no fault in the domain."""
    if max_dofs == 0:
        return "Use a finer mesh, or «unmeshed domain»."
    if stop == "memory":
        return "Memory is short. Relax «tol», or lower «order»."
    if stop == "unknowns":
        return "Raise «max_dofs», or relax «tol»."
    if step_arguments(graphs_of(model)):
        return "Refining gained nothing. Smooth the jump in the model, or relax «tol»."
    if is_rough:
        return "Refining gained nothing: the drift or the noise is very steep. Soften it, or relax «tol»."
    return "Refining gained nothing more. Relax «tol», or keep the walls closer to the paths."
