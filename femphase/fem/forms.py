"""The weak form of -L, with L u = f·∇u + D:∇∇u and b = f - div D. Its natural walls reflect."""

import numpy as np
from skfem import DiscreteField
from skfem.helpers import dd, ddot, dot, grad, mul

from femphase.fem.jets import BatchedForm
from femphase.meshing.skfem_internals import FormExtraParams


@BatchedForm
def generator(u: DiscreteField, v: DiscreteField, w: FormExtraParams) -> np.ndarray:
    return dot(mul(w.D, grad(u)), grad(v)) - dot(w.b, grad(u)) * v


@BatchedForm
def upwinded_generator(u: DiscreteField, v: DiscreteField, w: FormExtraParams) -> np.ndarray:
    """With SUPG, the residual -L u is also tested with -τ b·∇v."""
    residual = w.tau * (dot(w.f, grad(u)) + ddot(w.D, dd(u)))
    # Both fluxes meet ∇v in one product, which is the costly step.
    flux = mul(w.D, grad(u))
    for along, b in zip(flux, w.b):
        along += b * residual
    return dot(flux, grad(v)) - dot(w.b, grad(u)) * v


@BatchedForm
def upwinded_fokker_planck(rho: DiscreteField, v: DiscreteField, w: FormExtraParams) -> np.ndarray:
    """The transpose, upwinded the other way: L*ρ = -(div b) ρ + (f - 2b)·∇ρ + D:∇∇ρ."""
    residual = dot(w.f - 2 * w.b, grad(rho)) + ddot(w.D, dd(rho)) - w.div_b * rho
    return generator.form(v, rho, w) - w.tau * dot(w.b, grad(v)) * residual


@BatchedForm
def mass(u: DiscreteField, v: DiscreteField, w: FormExtraParams) -> np.ndarray:
    return u * (v - w.tau * dot(w.b, grad(v)))


@BatchedForm
def pushed(u: DiscreteField, v: DiscreteField, w: FormExtraParams) -> np.ndarray:
    """What a further drift adds to -L, with the test functions upwinded along b as before."""
    return -dot(w.push, grad(u)) * (v - w.tau * dot(w.b, grad(v)))


@BatchedForm
def stirred(u: DiscreteField, v: DiscreteField, w: FormExtraParams) -> np.ndarray:
    """The same for a further diffusion D, whose divergence is `div_D`."""
    upwinding = w.tau * dot(w.b, grad(v)) * ddot(w.D, dd(u))
    return dot(mul(w.D, grad(u)), grad(v)) + dot(w.div_D, grad(u)) * v + upwinding


@BatchedForm
def wall(u: DiscreteField, v: DiscreteField, w: FormExtraParams) -> np.ndarray:
    """A multiple of the conormal derivative, which is zero for the exact solution."""
    return dot(w.conormal, grad(u)) * v


@BatchedForm
def absorbing_wall(u: DiscreteField, v: DiscreteField, w: FormExtraParams) -> np.ndarray:
    """Nitsche's terms for u = 0."""
    return (w.penalty * v - dot(w.conormal, grad(v))) * u - dot(w.conormal, grad(u)) * v
