"""The linear-noise approximation about a stable rest, in any number of variables.

Deviations obey dy = J y dt + g dW, so they are Gaussian with the covariance C of J C + C Jᵀ + g gᵀ = 0. The
generator's eigenvalues are the sums of those of J, and each left eigenvector of J is an eigenfunction.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.linalg import expm, solve_continuous_lyapunov

from femphase.analysis.observables.linearised import TOO_LOUD, Linearised, response_estimate
from femphase.analysis.observables.output import Output
from femphase.analysis.observables.source import Estimate, Source
from femphase.analysis.observables.variation import Variation
from femphase.dynamics.cycle.conserved import ConservedSums
from femphase.dynamics.cycle.vector_field import vector_field
from femphase.model.model import Model, sde_of

_DRAWS, _DRAWN_ENTRIES = (256, 8192), 4e6
# A factor on the estimates, which take only the first order in what is not linear.
_SAFETY = 2.0
# So many of the slowest modes are heeded in the errors.
_MODES = 8


@dataclass(frozen=True, eq=False)
class Focus:
    """In the variables that the sums leave, each in its `units`."""

    model: Model
    sums: ConservedSums
    point: np.ndarray
    units: np.ndarray

    def at(self, output: Output | None = None) -> Linearised:
        return Linearised(output or Output(self.model, "", None), self.sums, self.point[None], self.units)

    @cached_property
    def jacobian(self) -> np.ndarray:
        field = vector_field(sde_of(self.sums.reduced_model(self.model)))
        return field.jacobian(self.point[None], self.units)[0] * self.units / self.units[:, None]

    @cached_property
    def covariance(self) -> np.ndarray:
        noise = self.at().noise[0]
        return solve_continuous_lyapunov(self.jacobian, -noise @ noise.T)

    @cached_property
    def modes(self) -> tuple[np.ndarray, np.ndarray]:
        """The eigenvalues, slowest first; and the left eigenvectors as rows, of mean square 1 if noise stirs
        them.
        """
        rates, columns = np.linalg.eig(self.jacobian.T)
        order = np.lexsort((-rates.imag, -rates.real))
        rows = columns.T[order]
        squares = np.einsum("ka,ab,kb->k", rows, self.covariance, rows.conj()).real
        return rates[order] + 0j, rows / np.sqrt(squares.clip(1e-20 * squares.max() + 1e-300))[:, None]

    @cached_property
    def deviations(self) -> np.ndarray:
        """Drawn from the Gaussian, (n, variables)."""
        count = int(np.clip(_DRAWN_ENTRIES / len(self.point) ** 2, *_DRAWS))
        return np.random.default_rng(0).multivariate_normal(
            0 * self.point, self.covariance, count, check_valid="ignore"
        )

    @cached_property
    def remainders(self) -> np.ndarray:
        """What the drift at those has beyond the linear one: its even and its odd part, (2, n, variables)."""
        ahead, behind = (
            np.nan_to_num(
                self.at().terms(sde_of(self.model), self.point + sign * self.deviations * self.units)[0]
            )
            for sign in (1, -1)
        )
        return np.array([(ahead + behind) / 2, (ahead - behind) / 2 - self.deviations @ self.jacobian.T])

    @cached_property
    def stirring(self) -> float:
        """How much the noise's own variance changes among those, relatively."""
        noise = self.at().terms(sde_of(self.model), self.point + self.deviations * self.units)[1]
        mean, own = (np.nan_to_num(one**2).sum(axis=2).mean(axis=0) for one in (noise, self.at().noise))
        return float(np.abs(mean - own).sum() / own.sum())

    def rate_error(self, mode: int) -> float:
        """The absolute one of an eigenvalue.

        The odd part shifts it at once, and the even part in two steps.
        """
        rates, rows = self.modes
        even, odd = self.remainders @ rows[mode]
        own = self.deviations @ rows[mode]
        if np.mean(np.abs(own) ** 2) < 0.1:  # No noise stirs it, and so no sample shows its error.
            return 0.0
        # The even part also moves the mean state, and with it the Jacobian.
        shift = -np.linalg.solve(self.jacobian, self.remainders[0].mean(axis=0))
        reach = np.sqrt(abs(shift @ np.linalg.pinv(self.covariance, 1e-10) @ shift))
        spread = np.sqrt(np.mean(np.abs(even) ** 2))
        return float(
            _SAFETY * (abs(np.mean(odd * own.conj())) + spread**2 / abs(rates[mode]) + reach * spread)
        )


class FocusSource(Source):
    method = "focus"

    def __init__(self, output: Output, focus: Focus) -> None:
        self._focus, self._at = focus, focus.at(output)
        self._slope, self._noise = self._at.gradients[0], self._at.noise[0]
        moves = focus.deviations * focus.units
        ahead, behind = (
            output.unchecked(focus.sums.expanded(focus.point + sign * moves).T) for sign in (1, -1)
        )
        self._remainders = np.nan_to_num((ahead + behind) / 2 - self._at.values[0])
        odd = np.nan_to_num((ahead - behind) / 2 - focus.deviations @ self._slope)
        self._variance = float(self._slope @ focus.covariance @ self._slope) + 1e-300
        rates = focus.modes[0][:_MODES]
        self._rates, self._shifts = rates, np.array([focus.rate_error(k) for k in range(len(rates))])
        self._share = focus.stirring + _SAFETY * float(np.sqrt(np.mean(odd**2) / self._variance))

    def _adjoints(self, frequencies: np.ndarray) -> np.ndarray:
        identity = np.eye(len(self._slope))
        return np.array(
            [
                np.linalg.solve(1j * one * identity - self._focus.jacobian.T, self._slope)
                for one in frequencies
            ]
        )

    def _shares(self, frequencies: np.ndarray) -> np.ndarray:
        """An eigenvalue's error matters most on its own peak."""
        return self._share + 2 * (self._shifts / np.abs(1j * frequencies[:, None] - self._rates)).max(axis=1)

    def _further_noise(self, adjoints: np.ndarray) -> np.ndarray:
        return self._focus.remainders[0] @ adjoints.T + self._remainders[:, None]

    def moments(self) -> Estimate:
        shift = self._further_noise(self._adjoints(np.zeros(1)).real).mean()
        missed = (
            self._share + (self._shifts / -self._rates.real).max() + self._remainders.var() / self._variance
        )
        values = np.array([self._at.values[0] + shift, self._variance])
        return Estimate(values, np.full(2, missed + shift**2 / self._variance), TOO_LOUD)

    def spectrum(self, frequencies: np.ndarray) -> Estimate:
        adjoints = self._adjoints(frequencies)
        values = (np.abs(adjoints @ self._noise) ** 2).sum(axis=1)
        # A product of two modes has its peak at the sum of their rates.
        sums = np.add.outer(self._rates, self._rates).ravel()
        lines = (-2 * sums.real / np.abs(1j * frequencies[:, None] - sums) ** 2).max(axis=1)
        missed = lines * self._further_noise(adjoints).var(axis=0) / (values + 1e-300)
        return Estimate(values, self._shares(frequencies) + missed, TOO_LOUD)

    def autocorrelation(self, lags: np.ndarray) -> Estimate:
        later = self._focus.covariance @ self._slope
        values = np.array([self._slope @ expm(lag * self._focus.jacobian) @ later for lag in lags])
        return Estimate(values, np.full(len(lags), self.moments().errors[1]), TOO_LOUD)

    def susceptibility(self, frequencies: np.ndarray, variation: Variation) -> Estimate:
        adjoints, (drift, noise, direct) = self._adjoints(frequencies), self._at.push(variation)
        # More noise acts through the remainders' mean.
        louder = 2 * np.linalg.norm(noise) / np.linalg.norm(self._noise)
        missed = louder * np.abs(self._further_noise(adjoints).mean(axis=0))
        sizes = np.abs(adjoints) @ np.abs(drift[0])
        return response_estimate(adjoints @ drift[0] + direct[0], sizes, self._shares(frequencies), missed)
