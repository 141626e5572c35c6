"""Assembly of the generator: the Galerkin form, with SUPG (streamline upwind Petrov-Galerkin).

    a(u, v) = ∫ D∇u·∇v - (b·∇u) v  +  Σ over the cells of ∫ τ (b·∇v) L u  +  ∫ over the walls of γ (n·D∇u) v

SUPG (Brooks and Hughes, Comput. Methods Appl. Mech. Eng. 32, 1982) tests with v - τ b·∇v where the drift
outruns the noise. The last term is a penalty that enforces reflection. Both keep the method consistent.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from femphase.fem import forms
from femphase.fem.linalg.factorization import Factorization
from femphase.fem.linalg.low_rank import UpdatedFactorization
from femphase.fem.linalg.mixed_precision import LARGE_SOLID, MixedPrecision
from femphase.fem.sampling import Samples, over_batches, sample_walls
from femphase.fem.space import Space
from femphase.fem.threshold import Reinjection, add_threshold, on_threshold
from femphase.meshing import simplex
from femphase.model.sde import Sde
from femphase.runtime.errors import InputError

# SUPG sets in above this Péclet number: drift over diffusion, on the scale of the polynomials. Empirical.
_PECLET = 2.0

Factors = Factorization | MixedPrecision | UpdatedFactorization


@dataclass(frozen=True)
class Generator:
    """Cellwise integrals against test functions v, which are upwinded in `matrices` and `weights`."""

    space: Space
    matrices: np.ndarray  # of -v L u
    weights: np.ndarray  # of v
    volumes: np.ndarray  # of the plain basis functions
    flow: np.ndarray  # of b, (dim, cells)
    top_drift: np.ndarray  # the largest size of each component of f
    rate: float  # at which drift and noise cross the domain, on average
    noise_rate: float  # the same for the noise alone
    reinjection: Reinjection | None  # for a model with a reset, whose `matrices` absorb at the threshold

    def apply(self, cellwise: np.ndarray, transposed: bool = False) -> np.ndarray:
        """The assembled matrix, or its transpose, times a function given cellwise."""
        product = self.space.apply(self.matrices, cellwise, transposed)
        if self.reinjection is not None:
            product -= self.space.summed(self.reinjection.apply(cellwise, transposed))
        return product

    def reset_factors(self) -> tuple[sparse.csr_array, sparse.csr_array]:
        """The two factors of the reinjection, on the unknowns."""
        assert self.reinjection is not None
        dofs = self.space.dofs.ravel()
        copies = sparse.csr_array(
            (np.ones(len(dofs)), dofs, np.arange(len(dofs) + 1)), (len(dofs), self.space.size)
        )
        return (copies.T @ self.reinjection.flux).tocsr(), self.reinjection.landing @ copies

    def factorised(self, pin: int) -> Factors:
        """With one diagonal entry raised, since the matrix itself is singular."""
        if self.reinjection is None and self.space.mesh.dim == 3 and self.space.size > LARGE_SOLID:
            return MixedPrecision(self.space, self.matrices, pin)
        factors = Factorization(self.space, self.matrices, pin)
        return factors if self.reinjection is None else UpdatedFactorization(factors, *self.reset_factors())

    def shifted(self, matrices: np.ndarray) -> Factors:
        """Of the matrix plus these, such as a multiple of the mass matrix, which make it regular."""
        factors = Factorization(self.space, self.matrices + matrices)
        return factors if self.reinjection is None else UpdatedFactorization(factors, *self.reset_factors())


def upwind_time(samples: Samples, degree: int) -> np.ndarray:
    """The SUPG parameter τ (cells, 1) in v - τ b·∇v; zero in cells that resolve the diffusion.

        τ = h / (2p |b|) · max(0, 1 - _PECLET / Pe),      with the cell's Péclet number Pe = |b| h / (p² D).

    The samples are in reference coordinates, so `crossing` is the rate |b| / h, and `spreading` is D / h².
    """
    crossing = np.abs(simplex.barycentric(samples.velocity)).sum(axis=0).max(axis=1) / 2
    trace = np.einsum("aa...->...", samples.diffusion)
    spreading = ((trace + samples.diffusion.sum(axis=(0, 1))) / 2).max(axis=1)
    excess = np.maximum(crossing - _PECLET * degree**2 * spreading, 0)
    with np.errstate(all="ignore"):
        return np.where(excess > 0, excess / crossing / crossing / (2 * degree), 0)[:, None]


def upwinded_values(samples: Samples, degree: int, cellwise: np.ndarray) -> np.ndarray:
    """A function as a test function. For the left null vector, this is the measure that gives means."""
    along = np.einsum("a...,a...->...", samples.velocity, samples.slopes(degree, cellwise))
    return samples.values(degree, cellwise) - upwind_time(samples, degree) * along


def _along_flow(samples: Samples, degree: int, weights: np.ndarray) -> np.ndarray:
    """Weighted sums of b·∇v."""
    slopes = simplex.gradients(degree, samples.points).swapaxes(1, 2)
    return ((weights * samples.velocity) @ slopes).sum(axis=0)


def moments(
    space: Space, sde: Sde, integrand: Callable[[Samples], np.ndarray], upwinded: bool = False
) -> np.ndarray:
    """Cellwise integrals of a function times each test function."""

    def integrate(at: Samples) -> np.ndarray:
        weights = integrand(at) * at.dx
        plain = weights @ simplex.basis(space.degree, at.points).T
        if not upwinded:
            return plain
        return plain - _along_flow(at, space.degree, upwind_time(at, space.degree) * weights)

    return np.concatenate(over_batches(integrate, space.mesh, sde, space.degree))


def mass_times(space: Space, sde: Sde, cellwise: np.ndarray) -> np.ndarray:
    return moments(space, sde, lambda at: at.values(space.degree, cellwise))


class _Rates(NamedTuple):
    """One batch's part in the rates of a `Generator`."""

    top_drift: np.ndarray
    drift: float
    noise: float


def assemble(space: Space, sde: Sde, forward: bool = False) -> Generator:
    """With `forward`, the upwinding suits the transposed matrix, which is the Fokker-Planck operator."""
    degree, scale = space.degree, space.mesh.frame.scale
    count, size = space.dofs.shape
    matrices = np.empty((count, size, size))
    weights, volumes = np.empty((2, count, size))
    flow = np.empty((len(scale), count))

    def integrate(at: Samples) -> _Rates:
        weights[at.cells] = volumes[at.cells] = at.dx @ simplex.basis(degree, at.points).T
        tau = upwind_time(at, degree)
        matrices[at.cells] = _cell_matrices(space, at, tau, forward)
        if tau.any() and not forward:
            weights[at.cells] -= _along_flow(at, degree, tau * at.dx)
        flow[:, at.cells] = (at.world.velocity * at.dx).sum(axis=-1)
        return _Rates(
            top_drift=np.abs(at.world.drift).max(axis=(1, 2)),
            drift=np.einsum("xck,ck->x", np.abs(at.world.velocity), at.dx) @ (1 / scale),
            noise=np.einsum("xxck,ck->x", at.world.diffusion, at.dx) @ (1 / scale**2),
        )

    rates = over_batches(integrate, space.mesh, sde, degree)
    drift_rate, noise_rate = sum(part.drift for part in rates), sum(part.noise for part in rates)
    if not noise_rate:
        raise InputError(
            "The noise is zero throughout the domain, so there is no stochastic phase. "
            "Give some noise; very weak noise yields the deterministic phase."
        )
    _add_wall_penalty(matrices, space, sde)
    reinjection = None if sde.reset is None else add_threshold(matrices, space, sde, sde.reset)
    if reinjection is not None:
        weights += reinjection.refractory * reinjection.total_flux(space)
    volume = volumes.sum()
    return Generator(
        space=space,
        matrices=matrices,
        weights=weights,
        volumes=volumes,
        flow=flow,
        top_drift=np.max([part.top_drift for part in rates], axis=0),
        rate=float((drift_rate + noise_rate) / volume),
        noise_rate=float(noise_rate / volume),
        reinjection=reinjection,
    )


def _cell_matrices(space: Space, at: Samples, tau: np.ndarray, forward: bool) -> np.ndarray:
    f, diffusion, b = at.world
    if not tau.any():
        return space.cell_matrices(forms.generator, at, b=b, D=diffusion)
    fields: dict[str, Any] = {"b": b, "D": diffusion, "f": f, "tau": tau, "has_hessian": True}
    if forward:
        return space.cell_matrices(forms.upwinded_fokker_planck, at, div_b=at.expansion, **fields).swapaxes(
            1, 2
        )
    return space.cell_matrices(forms.upwinded_generator, at, **fields)


def _add_wall_penalty(matrices: np.ndarray, space: Space, sde: Sde) -> None:
    for at, normal, corner in sample_walls(space.mesh, sde, space.degree):
        conormal = penalty_conormal(at, normal, space.degree)
        if sde.reset is not None:
            conormal[:, on_threshold(at, corner)] = 0
        if conormal.any():
            matrices[at.cells] += space.cell_matrices(forms.wall, at, conormal=at.in_world(conormal))


def penalty_conormal(at: Samples, normal: np.ndarray, degree: int) -> np.ndarray:
    """γ D n. It is zero except where the drift presses on a wall harder than the noise can show:

    γ = max(b·n / p² - n·Dn, 0) / n·Dn,      in reference coordinates.
    """
    conormal = np.einsum("ab...,b->a...", at.diffusion, normal)
    across, outward = np.tensordot(normal, conormal, 1), np.tensordot(normal, at.velocity, 1)
    missing = np.maximum(outward / degree**2 - across, 0)
    if not missing.any():
        return np.zeros_like(conormal)
    # The floor matters only with no noise across the wall.
    # Paths are then pushed back along the normal of the local coordinates.
    local = at.to_reference * at.mesh.frame.scale[:, None, None]
    plain = np.einsum("ax...,bx...,b->a...", local, local, normal)
    floor = 1e-9 * missing + 1e-300
    return missing * (conormal + floor * plain / np.tensordot(normal, plain, 1)) / (across + floor)


def mass_matrices(space: Space, sde: Sde) -> np.ndarray:
    def integrate(at: Samples) -> np.ndarray:
        return space.cell_matrices(forms.mass, at, tau=upwind_time(at, space.degree), b=at.world.velocity)

    return np.concatenate(over_batches(integrate, space.mesh, sde, space.degree))
