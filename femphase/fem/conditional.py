"""Conditional means under the density, given the phase, by Fourier moments.

    E[q | Θ = φ] = Σ ⟨q exp(-ikΘ)⟩ exp(ikφ) / Σ ⟨exp(-ikΘ)⟩ exp(ikφ),      summed over the harmonics k.

The moments come from linear binning in Θ and one FFT. The rules and the taper below are empirical.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from femphase.fem.assembly import upwinded_values
from femphase.fem.density import Density
from femphase.fem.field import Field
from femphase.fem.sampling import Samples, sample
from femphase.meshing import simplex
from femphase.meshing.refine import split
from femphase.model.sde import Sde
from femphase.runtime.jit.loops import compiled

# Many bins to a wave of the highest harmonic kept, which is below 256.
_BINS = 2**14
# Quadrature points, to limit the time. Empirical.
_MOST_POINTS = 3_000_000

# What to average, times the mass at each point; from the points, the phase, the density and that mass.
Quantities = Callable[[Samples, Field, Field, np.ndarray], list[np.ndarray]]


@dataclass(frozen=True)
class PhaseMeans:
    """Fourier series in φ of the density of Θ, and of that times ∇Θ and ∇Θ·D∇Θ.

    Their coefficients are means of smooth functions. Those stay accurate when weak noise leaves
    the density itself unresolved, which integrals along isochrons would not.
    """

    series: np.ndarray  # (dim + 2, harmonics)

    def shifted(self, offset: float) -> "PhaseMeans":
        """For the phase with this added to it."""
        return PhaseMeans(self.series * np.exp(-1j * offset * np.arange(self.series.shape[1])))

    def __call__(self, phases: np.ndarray) -> np.ndarray:
        """The means of ∇Θ and then of ∇Θ·D∇Θ: (dim + 1, ...)."""
        sums = np.polynomial.polynomial.polyval(np.exp(1j * phases), self.series.T).real
        return sums[1:] / sums[0]


def _in_thin_cells(phase: Field, density: Field, rule: int) -> tuple[Field, Field]:
    """Both on cells that each span little of the phase, so that quadrature can follow its harmonics."""
    first, second = np.array(simplex.EDGES[phase.mesh.dim]).T
    for _ in range(4):
        mesh = phase.mesh
        marked = np.zeros(mesh.edges.max() + 1, bool)
        marked[mesh.edges] = np.abs(phase.values[:, first] - phase.values[:, second]) > 0.25
        finer = split(mesh, marked)
        if len(finer) * rule**mesh.dim > _MOST_POINTS:
            break
        phase, density = phase.on(finer), density.on(finer)
    return phase, density


def _gradient_and_spread(at: Samples, phase: Field, _: Field, mass: np.ndarray) -> list[np.ndarray]:
    gradient = at.gradients(phase.degree, phase.values)
    noise = at.sde.drift_and_noise(at.positions, at.mesh.frame.scale)[1]
    spread = (np.einsum("x...,xk...->k...", gradient, noise) ** 2).sum(axis=0) / 2
    return [*(gradient * mass), spread * mass]


def phase_means(
    phase: Field,
    density: Density,
    sde: Sde,
    upwinded: bool = False,
    quantities: Quantities = _gradient_and_spread,
) -> PhaseMeans:
    """With `upwinded`, the density is the left null vector of the SUPG equations, on their own mesh."""
    rule = 16 if phase.mesh.dim <= 2 else 7
    phase, rho = phase.on(density.field.mesh), density.field
    if density.resolved and not upwinded:
        phase, rho = _in_thin_cells(phase, rho, rule)
    bins, span = _binned_moments(phase, rho, sde, rule, upwinded, quantities)
    # Keep the harmonics that the quadrature, or an unresolved density, can follow within a cell.
    count = int(np.clip((1.5 * rule if density.resolved else 3) / span, 8, 256))
    k = np.arange(count)
    # A flat top spares the low harmonics; a gentle flank keeps true jumps, as at a corner, from ringing.
    taper = np.where(k == 0, 1, 2) * np.exp(-8 * (k / count) ** (4 if density.resolved else 8))
    binning_gain = np.sinc(k / _BINS) ** 2
    return PhaseMeans(np.fft.rfft(bins)[:, :count] * taper / binning_gain)


def mean_states(
    phase: Field, density: Density, sde: Sde, upwinded: bool, phases: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The mean state x̄ and its rate of change, each (phases, dim), at evenly spaced phases.

    The rate is the mean drift, plus d x̄'' - 2 (D∇Θ)' to first order in the noise, with d = ∇Θ·D∇Θ. That takes
    no first derivative of x̄, whose errors would move a flat peak.
    """
    mesh, dim = phase.mesh, phase.mesh.dim
    wave = 2 * np.pi / (mesh.period or np.inf)

    def coordinates(at: Samples, phase: Field, _: Field, mass: np.ndarray) -> list[np.ndarray]:
        angles = wave * at.positions[mesh.periodic_axis]
        drift, noise = sde.drift_and_noise(at.positions, mesh.frame.scale)
        along = np.einsum("x...,xk...->k...", at.gradients(phase.degree, phase.values), noise)
        flux, spread = np.einsum("xk...,k...->x...", noise, along) / 2, (along**2).sum(axis=0) / 2
        on_circle = [np.cos(angles), np.sin(angles)] if wave else []
        return [values * mass for values in (*at.positions, *drift, *flux, spread, *on_circle)]

    def slope(values: np.ndarray) -> np.ndarray:
        return (np.roll(values, -1, axis=1) - np.roll(values, 1, axis=1)) * len(phases) / (4 * np.pi)

    means = phase_means(phase, Density(density.field, 0.0, 0.0), sde, upwinded, coordinates)(phases)
    states, rates, flux = means[: 3 * dim].reshape(3, dim, -1)
    if wave:
        states[mesh.periodic_axis] = np.unwrap(np.arctan2(means[-1], means[-2])) / wave
    if sde.reset is None:  # A reset's jump has no slope.
        rates = rates + means[3 * dim] * slope(slope(states)) - 2 * slope(flux)
    return states.T, rates.T


def _binned_moments(
    phase: Field, rho: Field, sde: Sde, rule: int, upwinded: bool, quantities: Quantities
) -> tuple[np.ndarray, float]:
    """ρ and the quantities in bins of Θ; and the most that Θ spans in the cells with 99% of the mass."""
    bins, spans, masses = np.empty(0), [], []
    for at in sample(rho.mesh, sde, rule):
        angles = at.values(phase.degree, phase.values)
        values = (
            upwinded_values(at, rho.degree, rho.values) if upwinded else at.values(rho.degree, rho.values)
        )
        mass = values * at.dx
        terms = [mass, *quantities(at, phase, rho, mass)]
        bins = bins if bins.size else np.zeros((len(terms), _BINS))
        _add_to_bins(bins, angles.ravel(), np.reshape(terms, (len(terms), -1)))
        spans.append(np.ptp(angles, axis=1))
        masses.append(np.abs(mass).sum(axis=1))
    span = np.quantile(np.concatenate(spans), 0.99, weights=np.concatenate(masses), method="inverted_cdf")
    return bins, span


@compiled
def _add_to_bins(bins: np.ndarray, angles: np.ndarray, weights: np.ndarray) -> None:
    """Linear binning: each point is shared between the two bins beside it."""
    for k in range(len(angles)):
        place = angles[k] * (_BINS / (2 * math.pi))
        share = place - math.floor(place)
        # The number of bins is a power of two, so a mask wraps round.
        lower = int(math.floor(place)) if abs(place) < 1e18 else 0
        for row in range(len(bins)):
            bins[row, lower & (_BINS - 1)] += weights[row, k] * (1 - share)
            bins[row, (lower + 1) & (_BINS - 1)] += weights[row, k] * share
