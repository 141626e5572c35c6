"""Adaptive refinement of the stationary density, for its shape point by point.

Means under the density converge long before its shape does, so a solve for the phase may leave it
rough. It is then solved for again: the Fokker-Planck equation L*ρ = 0, with SUPG along the forward
flow. The goal of its dual-weighted residuals is ∫|ρ_p - ρ_(p+1)|, the misplaced probability.
"""

from dataclasses import replace
from functools import partial

import numpy as np

from femphase.fem.adaptivity.budget import Orders, fits
from femphase.fem.adaptivity.data_oscillation import misplaced, missed_flow
from femphase.fem.adaptivity.loop import Attempt, adapt, both_orders
from femphase.fem.adaptivity.marking import Indicator, dual_weighted_residuals, indicator
from femphase.fem.adaptivity.metastability import SLOW_MIXING, mixing_time, separate_attractors
from femphase.fem.adaptivity.surplus import refined_by_surplus
from femphase.fem.assembly import Generator, assemble, moments
from femphase.fem.density import WORST_DIP, Density, compare_densities, dip_of
from femphase.fem.field import Field
from femphase.fem.phase import Stationary, likely_vertex, stationary
from femphase.fem.space import Space, count_unknowns
from femphase.meshing.triangulation import Triangulation
from femphase.model.sde import Sde
from femphase.runtime.memory import free_memory

# Unknowns, by dimension, that a few seconds pay for: to gain digits, and to resolve the density at all.
_FOR_DIGITS = {1: 5_000, 2: 60_000, 3: 20_000}
_TO_RESOLVE = {1: 20_000, 2: 160_000, 3: 80_000}
# With half its probability misplaced, it needs at least this many times its unknowns. All are empirical.
_FROM_HALF = 4
# One more refinement should resolve a density that dips by no more than this. Empirical, as is the next.
_NEARLY_RESOLVED = 5 * WORST_DIP
_GUIDED_STEPS = 5


def resolve_density(first: Density, sde: Sde, tol: float, max_dofs: int) -> Density:
    """`first` if it is good enough; else one refined within `max_dofs` and a share of the first's cost."""
    mesh, order = first.field.mesh, first.field.degree - 1
    aim = float(np.clip(tol * (10 if mesh.dim == 3 else 3), 1e-6, 1e-2))
    if _excess(first, aim) <= 1 or first.resolved and max_dofs == 0:
        return first
    enough = max(3 * count_unknowns(mesh, order), _FOR_DIGITS[mesh.dim])
    budget = min(max_dofs, max(enough, _TO_RESOLVE[mesh.dim]))
    if mesh.dim == 3:
        mesh = _guided_mesh(first, sde, order, budget)
    best = adapt("density", mesh, Orders(order, order), partial(_attempt, sde, aim, enough, order), budget)
    refined = best.result
    # A phase can converge on a mesh too coarse to show that there are separate attractors.
    if refined.mixing_time > SLOW_MIXING:
        refined = replace(refined, separate=separate_attractors(refined.field.mesh, sde, order))
    is_better = best.excess < _excess(first, aim) or not first.resolved or refined.separate is not None
    return refined if is_better else first


def would_use_more(max_dofs: int, dim: int) -> bool:
    """Whether a larger max_dofs would let a density be refined further."""
    return max_dofs < _TO_RESOLVE[dim]


def _guided_mesh(first: Density, sde: Sde, order: int, budget: int) -> Triangulation:
    """In a solid, two orders are too dear for a mesh that is sure to fail. Single solves lead past those."""
    field, dip, memory = first.field, first.dip, free_memory()
    for _ in range(_GUIDED_STEPS):
        finer = refined_by_surplus(field)
        if finer is field.mesh or not fits(finer, Orders(order, order), budget, memory):
            break
        if dip < _NEARLY_RESOLVED:
            return finer
        field = _solve_forward(Space(finer, order), sde, _peak_vertex(field))[0]
        dip = dip_of(field)
    return field.mesh


def _excess(density: Density, aim: float) -> float:
    return max(density.error / aim, 5 * density.dip / WORST_DIP)


def _solve_forward(space: Space, sde: Sde, pin: int) -> tuple[Field, Generator, Stationary]:
    generator = assemble(space, sde, forward=True)
    state = stationary(generator, pin)
    return Field(space.mesh, space.degree, state.density[space.dofs]), generator, state


def _attempt(
    sde: Sde, aim: float, enough: int, order: int, mesh: Triangulation, last: Density | None
) -> Attempt[Density]:
    pin = likely_vertex(mesh, sde) if last is None else _peak_vertex(last.field)
    lower, space = Space(mesh, order), Space(mesh, order + 1)
    low, solved = both_orders(
        lambda: _solve_forward(lower, sde, pin)[0], lambda: _solve_forward(space, sde, pin), space, sde
    )
    high, generator, state = solved
    missed = misplaced(generator, missed_flow(generator, sde), state)
    density = compare_densities(low, high, sde, as_measure=False, unseen=missed.probability)
    density = replace(density, mixing_time=mixing_time(generator, state))
    excess = _excess(density, aim)

    def indicators() -> list[Indicator]:
        has_enough = density.resolved and lower.size > 0.6 * enough
        is_hopeless = density.error > 0.5 and _FROM_HALF * lower.size > _TO_RESOLVE[mesh.dim]
        if excess <= 1 or has_enough or is_hopeless:
            return []
        raised = low.raised(order + 1).values
        load = moments(space, sde, lambda at: np.sign(at.values(space.degree, high.values - raised)))
        load -= (load * high.values).sum() * generator.weights
        dual = state.factors.solve(space.summed(load))[space.dofs]
        residual = generator.apply(raised, transposed=True)
        return [
            indicator(space, dual_weighted_residuals(space, residual, dual), excess, high.values),
            indicator(space, missed.cell_shares, missed.probability / aim, high.values),
        ]

    return Attempt(density, excess, indicators)


def _peak_vertex(field: Field) -> int:
    at_corners = field.values[:, : field.mesh.dim + 1]
    return int(field.mesh.cells.ravel()[at_corners.argmax()])
