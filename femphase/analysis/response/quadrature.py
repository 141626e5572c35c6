"""The stationary state on a mesh, as weighted states with their phases and the phase's gradients."""

from collections.abc import Iterator
from dataclasses import replace
from itertools import chain, pairwise

import numpy as np

from femphase.analysis.response.on_mesh import OrderPair, PhaseAndDensity, solve_order
from femphase.analysis.weighted_states import WeightedStates
from femphase.fem.assembly import assemble, upwinded_values
from femphase.fem.field import Field
from femphase.fem.phase import likely_vertex
from femphase.fem.sampling import Samples, over_rule
from femphase.fem.space import Space
from femphase.meshing import simplex
from femphase.model.sde import Sde

# By dimension, the points along each side of a cell, and how often the order may be raised.
_RULE, _RAISES = {1: 48, 2: 12, 3: 5}, {1: 2, 2: 2, 3: 0}
# A point with this share of the mean weight is left out.
_NEGLIGIBLE = 1e-8
_HARMONICS, _REFRACTORY_TIMES = (8, 128), 32


def quadratures(pair: OrderPair, sde: Sde, kept: Field) -> Iterator[tuple[WeightedStates, WeightedStates]]:
    """Their phases have the zero of the one that is `kept`."""
    mesh, degree = pair[1].phase.mesh, pair[1].phase.degree
    degrees = range(degree + 1, degree + 1 + _RAISES[mesh.dim])
    higher = (solve_order(mesh, sde, one, likely_vertex(mesh, sde)) for one in degrees)
    for low, high in pairwise(_weighted(_aligned(one, kept), sde) for one in chain(pair, higher)):
        yield low._replace(harmonics=2 * high.harmonics // 3), high


def _aligned(solved: PhaseAndDensity, kept: Field) -> PhaseAndDensity:
    """At the vertices, weighted by the density."""
    phase, corners = solved.phase, slice(kept.mesh.dim + 1)
    gaps = kept.values[:, corners] - phase.values[:, corners]
    offset = np.average(gaps, weights=np.abs(solved.density.values[:, corners]))
    return solved._replace(phase=replace(phase, values=phase.values + offset))


def _weighted(solved: PhaseAndDensity, sde: Sde) -> WeightedStates:
    """The left null vector gives the means of smooth functions, even where it cannot show the density."""
    phase, density, _ = solved
    rule = _RULE[phase.mesh.dim]

    def sampled(at: Samples) -> list[np.ndarray]:
        mass = upwinded_values(at, density.degree, density.values) * at.dx
        positions, gradients = (
            np.moveaxis(one, 0, -1) for one in (at.positions, at.gradients(phase.degree, phase.values))
        )
        return [positions, mass, at.values(phase.degree, phase.values), gradients]

    batches = over_rule(sampled, phase.mesh, sde, *simplex.quadrature(phase.mesh.dim, rule))
    parts = _, mass, phases, _ = [np.concatenate(one) for one in zip(*batches)]
    span = np.quantile(np.ptp(phases, axis=1), 0.9, weights=np.abs(mass).sum(axis=1), method="inverted_cdf")
    parts = [one[np.abs(mass) > _NEGLIGIBLE * np.abs(mass).mean()] for one in parts]
    if sde.reset is not None and sde.reset.refractory:
        parts = [np.concatenate(pair) for pair in zip(parts, _waiting(solved, sde))]
    return WeightedStates(*parts, int(np.clip(2 * rule / span, *_HARMONICS)))  # type: ignore[call-arg, arg-type]


def _waiting(solved: PhaseAndDensity, sde: Sde) -> list[np.ndarray]:
    """Within a refractory time the state is held where it landed, its phase runs on, and nothing moves it."""
    phase, density, frequency = solved
    reinjection = assemble(Space(phase.mesh, phase.degree), sde).reinjection
    assert reinjection is not None and sde.reset is not None
    nodes, weights = np.polynomial.legendre.leggauss(_REFRACTORY_TIMES)
    left, flux = reinjection.refractory * (1 + nodes) / 2, reinjection.flux.T @ density.values.ravel()
    states = sde.reset(reinjection.points).repeat(len(left), axis=0)
    phases = (reinjection.landing @ phase.values.ravel())[:, None] - frequency * left
    return [states, np.outer(flux, weights).ravel() * reinjection.refractory / 2, phases.ravel(), 0 * states]
