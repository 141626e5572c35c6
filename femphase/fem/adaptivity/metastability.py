"""Metastability: separate attractors, found by a spectral gap after a very slow real eigenvalue of L.

That eigenvalue is the rate at which paths pass between two attractors. If the mesh cannot resolve
it, the split of the probability between them is decided by rounding or by the discretisation.
The thresholds here are empirical.
"""

from typing import NamedTuple

import numpy as np

from femphase.fem.assembly import Generator, assemble
from femphase.fem.linalg.arnoldi import arnoldi
from femphase.fem.phase import Stationary, likely_vertex, stationary
from femphase.fem.space import Space
from femphase.meshing.triangulation import Triangulation
from femphase.model.sde import Sde
from femphase.runtime.errors import SolverError

# The next eigenvalue is this many times larger; two orders that differ by this share have not resolved it.
_GAP, _DISAGREEMENT = 300.0, 0.03
# Against the model's own rates, a slower one is lost in rounding.
_ROUNDING = 1e-12
_ARNOLDI_STEPS = 10
# Stiff and excitable models reach about this; only beyond it is the search worth its two solves.
SLOW_MIXING = 1e4
# Paths that mix within fewer time constants than this leave no room for a gap.
FAST_MIXING = _GAP


class _Exchange(NamedTuple):
    rate: float  # against the model's own rates
    places: np.ndarray  # (2, dim): where the probability leaves, and where it arrives


def mixing_time(generator: Generator, state: Stationary) -> float:
    """How much the mean time to reach the pinned vertex varies, in the model's own time constants.

    It costs one solve, and is huge wherever there are separate attractors.
    """
    space = generator.space
    times = state.factors.solve(space.summed(generator.weights))[: space.mesh.topology.nvertices]
    return float(np.ptp(times) * generator.rate)


def separate_attractors(mesh: Triangulation, sde: Sde, order: int) -> np.ndarray | None:
    """Two places (2, dim) between which paths pass too seldom for this order and the next to resolve."""
    try:
        high = _slowest_exchange(Space(mesh, order + 1), sde)
        if high is None:
            return None
        low = _slowest_exchange(Space(mesh, order), sde)
    except SolverError:
        return None
    resolved = low is not None and high.rate > _ROUNDING and abs(low.rate / high.rate - 1) < _DISAGREEMENT
    return None if resolved else high.places


def _slowest_exchange(space: Space, sde: Sde) -> _Exchange | None:
    """By Arnoldi's method on the inverse of the forward operator, with a lumped mass matrix."""
    generator = assemble(space, sde)
    state = stationary(generator, likely_vertex(space.mesh, sde))
    masses = space.summed(generator.weights)

    def inverse(density: np.ndarray) -> np.ndarray:
        balanced = density - (density @ masses) * state.density
        result = state.factors.solve(masses * balanced, transposed=True)
        return result - (result @ masses) * state.density

    start = inverse(np.random.default_rng(0).random(space.size))
    *_, (basis, hessenberg) = arnoldi(inverse, start, _ARNOLDI_STEPS)
    hessenberg = hessenberg[:-1]
    if not np.isfinite(hessenberg).all():
        return None
    times, vectors = np.linalg.eig(hessenberg)
    order = np.argsort(-np.abs(times))
    sizes = np.abs(times[order])
    if not (sizes[:4] > _GAP * sizes[1:5]).any():
        return None
    slowest = order[0]
    mode = vectors[:, slowest].real @ basis
    at_corners = mode[space.dofs[:, : space.mesh.dim + 1]].ravel()
    corners = space.mesh.frame.to_world(space.mesh.corners).reshape(-1, space.mesh.dim)
    places = corners[[at_corners.argmin(), at_corners.argmax()]]
    return _Exchange(float(1 / times[slowest].real / generator.rate), places)
