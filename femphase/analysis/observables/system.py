"""The equation (s - L) u = h - ⟨h⟩ for an output h, on one mesh and at one order.

Its solution is the Laplace transform of the output's expected course from each state. A refractory time τ is
a delay line behind each point of the threshold, on which Legendre polynomials in the time that has passed
carry u from the reset's image back to the threshold. So the whole is a linear pencil, (A + sM) u = r, and a
vector holds the mesh's unknowns followed by the lines' coefficients.
"""

from collections.abc import Callable
from functools import cached_property

import numpy as np

from femphase.analysis.observables.output import Output
from femphase.analysis.observables.variation import Variation
from femphase.analysis.observables.weak_derivative import WeakDerivative, weak_derivatives
from femphase.fem.assembly import assemble, mass_matrices, moments, upwinded_values
from femphase.fem.linalg.factorization import Factorization
from femphase.fem.linalg.low_rank import UpdatedFactorization
from femphase.fem.phase import stationary
from femphase.fem.sampling import Samples
from femphase.fem.space import Space
from femphase.model.model import sde_of


class DelayLine:
    """(s - d/da) w = source for 0 < a < τ, with w(τ) given, by the upwind Galerkin method."""

    def __init__(self, delay: float, modes: int) -> None:
        k = np.arange(modes)
        self.delay, self.at_end = delay, np.sqrt(2.0 * k + 1)
        self.at_start, self.constant = self.at_end * (-1.0) ** k, np.eye(1, modes)[0]
        slopes = 2 * np.outer(self.at_end, self.at_end) * ((k > k[:, None]) & ((k - k[:, None]) % 2 == 1))
        self.matrix = np.outer(self.at_end, self.at_end) - slopes


class ResponseSystem:
    def __init__(self, space: Space, output: Output, pin: int) -> None:
        self.space, self.output, self.sde = space, output, sde_of(output.model)
        self.generator = assemble(space, self.sde)
        state = stationary(self.generator, pin)
        self.pin, self.density = state.pin, state.density[space.dofs]
        self.masses = mass_matrices(space, self.sde)
        self.flux, self.landed, self.delay = np.empty(0), np.empty((space.mesh.dim, 0)), 0.0
        if (reinjection := self.generator.reinjection) is not None and self.sde.reset is not None:
            self.to_threshold, self.to_landing = self.generator.reset_factors()
            self.flux, self.delay = self.to_threshold.T @ state.density, reinjection.refractory
            self.landed = self.sde.reset(reinjection.points).T
        self.mean = float(self.flux.sum()) if output.is_spikes else self.mean_of(output)
        self.held = output(self.landed) - self.mean if self.flux.size else self.flux
        self._derivatives: dict[str, WeakDerivative] = {}

    def centered(self, points: np.ndarray) -> np.ndarray:
        return self.output(points) - self.mean

    def mean_of(self, function: Callable[[np.ndarray], np.ndarray]) -> float:
        loads = moments(self.space, self.sde, lambda at: function(at.positions), upwinded=True)
        held = self.delay * self.flux @ function(self.landed) if self.delay else 0.0
        return float((loads * self.density).sum() + held)

    @cached_property
    def variance(self) -> float:
        return np.inf if self.output.is_spikes else self.mean_of(lambda points: self.centered(points) ** 2)

    @cached_property
    def load(self) -> np.ndarray:
        load = self.space.summed(
            moments(self.space, self.sde, lambda at: self.centered(at.positions), upwinded=True)
        )
        return load + self.to_threshold.sum(axis=1) if self.output.is_spikes else load

    def reading(self, line: DelayLine) -> np.ndarray:
        """The weights that take u to the transform of the autocorrelation."""
        if self.output.is_spikes:
            # u just after a spike, under the flux.
            if self.delay:
                return self.joined(0, np.outer(self.flux, line.at_start))
            return self.to_landing.T @ self.flux

        def weighted(at: Samples) -> np.ndarray:
            return upwinded_values(at, self.space.degree, self.density) * self.centered(at.positions)

        free = self.space.summed(moments(self.space, self.sde, weighted))
        return self.joined(free, self.delay * np.outer(self.flux * self.held, line.constant))

    def derivative(self, variation: Variation) -> WeakDerivative:
        if variation.name not in self._derivatives:
            found = weak_derivatives(
                self.space, self.sde, self.density, [variation], self.generator.reinjection
            )
            self._derivatives[variation.name] = found[0]
        return self._derivatives[variation.name]

    def direct_slope(self, variation: Variation) -> float:
        """The mean derivative of an output that holds the parameter itself."""
        if not self.output.holds(variation.name):
            return 0.0
        return self.mean_of(lambda points: self.output.slope(variation, points))

    def held_slope(self, variation: Variation) -> float:
        """The derivative of the output on the reset's image, under the flux."""
        assert self.generator.reinjection is not None
        points = self.generator.reinjection.points
        return variation.slope(
            lambda sde: float(self.flux @ self.output(sde.reset(points).T)) if sde.reset else 0.0
        )

    def joined(self, free: np.ndarray | float, lines: np.ndarray) -> np.ndarray:
        return np.append(np.broadcast_to(free, self.space.size), lines if self.delay else [])

    def line_for(self, frequency: float) -> DelayLine:
        """Legendre's series of exp(iωa) converges beyond ωτ/2 terms, and then fast."""
        return DelayLine(self.delay, int(0.6 * frequency * self.delay) + 12 if self.delay else 0)


class ShiftedSystem:
    """A factorisation of A + σM for a real σ > 0, with the delay lines eliminated."""

    def __init__(self, system: ResponseSystem, shift: float, line: DelayLine) -> None:
        self.system, self.shift, self.line, space = system, shift, line, system.space
        self._factors: Factorization | UpdatedFactorization
        self._factors = base = Factorization(space, system.generator.matrices + shift * system.masses)
        self._inverse = np.linalg.inv(line.matrix + shift * line.delay * np.eye(len(line.matrix)))
        if system.flux.size:
            passed = line.at_start @ self._inverse @ line.at_end if line.delay else 1.0
            self._factors = UpdatedFactorization(base, passed * system.to_threshold, system.to_landing)
        self._ones = system.joined(1.0, np.outer(np.ones(len(system.flux)), line.constant))
        free = space.apply(system.masses, system.density, transposed=True)
        self._measure = system.joined(free, line.delay * np.outer(system.flux, line.constant))

    @property
    def load(self) -> np.ndarray:
        return self.system.joined(
            self.system.load, self.line.delay * np.outer(self.system.held, self.line.constant)
        )

    def times_mass(self, vector: np.ndarray, transposed: bool = False) -> np.ndarray:
        space = self.system.space
        free = space.apply(self.system.masses, vector[space.dofs], transposed)
        return np.append(free, self.line.delay * vector[space.size :])

    def solve(self, load: np.ndarray, transposed: bool = False) -> np.ndarray:
        """With the constant projected out, since rounding would let it grow."""
        solution = self._solved(load, transposed)
        if transposed:
            return solution
        return solution - (self._measure @ solution) * self._ones

    def _solved(self, load: np.ndarray, transposed: bool) -> np.ndarray:
        system, line = self.system, self.line
        if not line.delay:
            return self._factors.solve(load, transposed)
        free, lines = load[: system.space.size], load[system.space.size :].reshape(len(system.flux), -1)
        into, out_of = system.to_threshold, system.to_landing
        inverse, first, last = self._inverse, line.at_start, line.at_end
        if transposed:
            into, out_of, inverse, first, last = out_of.T, into.T, inverse.T, last, first
        free = self._factors.solve(free + into @ (lines @ inverse.T @ first), transposed)
        return np.append(free, (lines + np.outer(out_of @ free, last)) @ inverse.T)
