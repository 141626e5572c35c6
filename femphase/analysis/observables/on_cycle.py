"""An output's curves from the cycle, to the lowest order in weak noise.

Near the frequency kω, the phase's diffusion damps a response at the rate k² Z·DZ. With that added to the
linearised problem, each harmonic is a Lorentzian line, and the deviations from the cycle fill the rest.
"""

from collections.abc import Iterator
from functools import cached_property

import numpy as np

from femphase.analysis.cycle import Cycle, limit_cycle_of, sums_of
from femphase.analysis.observables.linearised import TOO_LOUD, Linearised, response_estimate
from femphase.analysis.observables.output import Output
from femphase.analysis.observables.source import Estimate, Source
from femphase.analysis.observables.variation import Variation
from femphase.dynamics.cycle.adjoint import AdjointMarch
from femphase.dynamics.cycle.expansion import expansion
from femphase.dynamics.cycle.limit_cycle import firing_times
from femphase.dynamics.cycle.lyapunov import phase_hessian
from femphase.dynamics.cycle.radau import RADAU
from femphase.dynamics.cycle.vector_field import vector_field
from femphase.model.model import parameters_in_reset, sde_of
from femphase.runtime.angles import TURN

# An element spans at most so many radians of the highest frequency, and of the rhythm's own.
_RADIANS, _OWN_RADIANS = 1.5, 0.05
# Of all elements' matrices together; and the lowest frequency, against the rhythm's.
_MOST_ENTRIES, _MOST_ELEMENTS, _LOWEST = 4e7, 20_000, 1e-7
_DRAWS, _HARMONICS = 16, 1024
# Factors on the estimates, with which they cover the distance to the mesh in benchmarks/weak_spectra.py.
_BY_JITTER, _BY_HARMONIC, _BY_REMAINDER, _BY_WAVEFORM = 1.5, 4.0, 0.5, 0.3
# A reset also passes its own jitter on to the next turn. Empirical, from an adapting neuron.
_AT_CROSSINGS = 6.0


class _Sampling:
    """The cycle on elements that are short enough for some frequencies."""

    def __init__(
        self, march: AdjointMarch, output: Output, cycle: Cycle, covariances: tuple[np.ndarray, ...]
    ) -> None:
        curve, units = limit_cycle_of(cycle).states, march.units
        self.march, self.weights = march, march.weights
        self.at = Linearised(output, sums_of(cycle), march.states.reshape(-1, len(units)), units)
        self.values, self.gradients, self.noise = map(
            self.by_node, (self.at.values, self.at.gradients, self.at.noise)
        )
        self.diffusion = (np.einsum("eia,eias->eis", march.responses, self.noise) ** 2).sum(axis=2) / 2
        march.prepare(self.gradients)
        # The rest is needed only at each element's last node.
        self.spread, across = (
            curve.like(one)(march.times[:, -1]) / np.outer(units, units) for one in covariances
        )
        ends = Linearised(output, sums_of(cycle), march.states[:, -1], units)
        self.across, self.remainders = across, ends.remainders(across, _DRAWS)
        self.shares = march.weights.sum(axis=1)
        # The variance of the time at which paths of one phase pass the cycle's fast parts, or its crossings.
        drifts = ends.terms(sde_of(output.model), ends.states)[0]
        speeds = (drifts**2).sum(axis=1) + 1e-300
        along = np.einsum("ea,eab,eb->e", drifts, self.spread, drifts) / speeds
        at_crossings = np.einsum("ea,eab,eb->e", march.normals, self.spread[march.crossings], march.normals)
        self.jitter = float(
            (_AT_CROSSINGS * at_crossings).max(initial=self.shares @ along / (self.shares @ speeds))
        )

    def by_node(self, values: np.ndarray) -> np.ndarray:
        return values.reshape(*self.weights.shape, *values.shape[1:])

    def variance_within(self, covariances: np.ndarray) -> float:
        return float(
            np.einsum("e,ea,eab,eb->", self.shares, self.gradients[:, -1], covariances, self.gradients[:, -1])
        )


class CycleSource(Source):
    """`frequency` is the solution's own, at whose multiples the lines are put."""

    method = "cycle"

    def __init__(self, output: Output, cycle: Cycle, frequency: float) -> None:
        self._output, self._public, self._cycle, self._frequency = (
            output,
            cycle,
            limit_cycle_of(cycle),
            frequency,
        )
        sde = sde_of(sums_of(cycle).reduced_model(output.model))
        self._field, self._levels = vector_field(sde), dict[int, _Sampling]()
        self.series = expansion(sde, self._cycle, phase_hessian(self._field, self._cycle))

    @staticmethod
    def suits(output: Output, cycle: Cycle) -> bool:
        return not output.jumps and not limit_cycle_of(cycle).orbit.loop.is_paused.any()

    def _level(self, harmonic: float) -> _Sampling | None:
        """For up to this harmonic."""
        cycle, peak = self._cycle, float(self.series.local_diffusion.values.max())
        radians = harmonic * cycle.frequency + harmonic**2 * peak
        doublings = max(
            int(np.ceil(np.log2(radians / cycle.frequency * _OWN_RADIANS / _RADIANS + 1e-300))), 0
        )
        count = TURN / _OWN_RADIANS * 2**doublings
        if doublings and (
            count > _MOST_ELEMENTS or count * RADAU.stages * self._field.dim**2 > _MOST_ENTRIES
        ):
            return None
        if doublings not in self._levels:
            march = AdjointMarch(self._field, cycle, cycle.period / count)
            self._levels[doublings] = _Sampling(march, self._output, self._public, self.series.covariances)
        return self._levels[doublings]

    @property
    def _first(self) -> _Sampling:
        level = self._level(0)
        assert level is not None
        return level

    @cached_property
    def _powers(self) -> np.ndarray:
        """The squared Fourier coefficients of the waveform, from its mean on."""
        k = np.arange(_HARMONICS)
        if self._output.is_spikes:
            times = firing_times(self._cycle.orbit)
            return (
                np.abs(
                    np.exp(1j * self._cycle.frequency * np.outer(k, times)).sum(axis=1)
                    * self._frequency
                    / TURN
                )
                ** 2
            )
        times = (np.arange(8 * _HARMONICS) + 0.5) * self._cycle.period / (8 * _HARMONICS)
        values = self._output(sums_of(self._public).expanded(self._cycle.states(times)).T)
        return np.abs(np.fft.rfft(values)[:_HARMONICS] / len(values)) ** 2

    def moments(self) -> Estimate:
        return self._moments

    @cached_property
    def _moments(self) -> Estimate:
        level, share = self._first, self.series.diffusion_error
        if self._output.is_spikes:
            return Estimate(
                np.array([np.sqrt(self._powers[0]), np.inf]), np.full(2, self.series.period_error), TOO_LOUD
            )
        mean, within = float((level.weights * level.values).sum()), level.variance_within(level.spread)
        variance = float((level.weights * (level.values - mean) ** 2).sum()) + within + 1e-300
        # At the frequency 0, the remainders' means move the output's own.
        drifts, outputs = level.remainders
        ends = np.array(
            [stages[-1, :, 1].real for stages in self._solutions(level, np.zeros(1), np.zeros(1))]
        )
        shifts = np.einsum("eda,ea->ed", drifts, ends) + outputs
        missed = abs(level.shares @ shifts.mean(axis=1)) / np.sqrt(variance)
        missed += (
            abs(within - level.variance_within(level.across)) + level.shares @ (outputs**2).mean(axis=1)
        ) / variance
        return Estimate(np.array([mean, variance]), np.full(2, share + missed), TOO_LOUD)

    def _solutions(
        self, level: _Sampling, harmonics: np.ndarray, offsets: np.ndarray
    ) -> Iterator[np.ndarray]:
        """With a first column for the rate 0."""
        own, march = self._cycle.frequency, level.march
        offsets = np.append(0, np.where(harmonics == 0, np.maximum(offsets, _LOWEST * own), offsets))
        frequencies = np.append(0, harmonics) * own + offsets
        dampings = (frequencies / own) ** 2
        # The output's own jump acts at each crossing, and so does the impulse of a spike.
        sums, crossings = sums_of(self._public), self._cycle.orbit.loop.crossings
        jumps = (
            np.subtract(*(self._output(sums.expanded(one).T) for one in (march.after, march.before)))
            if crossings
            else []
        )
        fires = [self._output.is_spikes and any(event == 0 for event, _ in one.firings) for one in crossings]
        sizes = np.reshape(jumps, (-1, 1)) + np.outer(fires, 1j * frequencies)
        kicks = march.normals[:, :, None] * sizes[:, None]
        return march.solutions(frequencies, offsets, dampings, level.diffusion, kicks)

    def _split(self, frequencies: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        harmonics = np.round(frequencies / self._frequency)
        return harmonics, frequencies - harmonics * self._frequency

    def _shares(self, level: _Sampling, harmonics: np.ndarray) -> np.ndarray:
        """The relative error of the linear theory, which grows with the frequency."""
        typical = np.sqrt((level.weights * level.diffusion**2).sum())
        blur = np.expm1(np.minimum(level.jitter * (harmonics * self._frequency) ** 2, 5))
        damping = (1 + harmonics) * typical / self._frequency
        return self.series.diffusion_error + _BY_JITTER * blur + _BY_HARMONIC * damping

    def _unknown_lines(self, harmonics: np.ndarray, offsets: np.ndarray) -> np.ndarray:
        """The noise changes the mean waveform, and may give it harmonics that the cycle lacks.

        This is their size in u's slope along the phase.
        """
        nearby = (harmonics.astype(int)[:, None] + np.arange(-2, 3)).clip(1, _HARMONICS - 1)
        change = _BY_WAVEFORM * self.series.diffusion_error * np.sqrt(self._powers[nearby].mean(axis=1))
        return harmonics * change / (np.hypot(offsets, harmonics**2 * self.series.diffusion) + 1e-300)

    def spectrum(self, frequencies: np.ndarray) -> Estimate | None:
        return self._spectrum(*self._split(frequencies))

    def sideband(self, carrier: float, offsets: np.ndarray) -> Estimate | None:
        further, offsets = self._split(offsets)
        return self._spectrum(1 + further, offsets)

    def _spectrum(self, harmonics: np.ndarray, offsets: np.ndarray) -> Estimate | None:
        if (level := self._level(harmonics.max() + 1)) is None:
            return None
        drifts, outputs = level.remainders
        power, missed = np.zeros((2, len(offsets) + 1))
        for e, stages in enumerate(self._solutions(level, harmonics, offsets)):
            power += level.weights[e] @ (np.abs(level.noise[e].swapaxes(1, 2) @ stages) ** 2).sum(axis=1)
            missed += level.shares[e] * (drifts[e] @ stages[-1] + outputs[e][:, None]).var(axis=0)
        # The remainders last as long as a deviation does, and fade beyond the harmonics that they have.
        memory = min(self._cycle.orbit.relaxation, self._cycle.period) / (1 + harmonics)
        errors = self._shares(level, harmonics) + _BY_REMAINDER * memory * missed[1:] / (power[1:] + 1e-300)
        lines = self._unknown_lines(harmonics, offsets) * np.sqrt(
            2 * self.series.diffusion / (power[1:] + 1e-300)
        )
        return Estimate(power[1:], errors + lines * (2 + lines), TOO_LOUD)

    def susceptibility(self, frequencies: np.ndarray, variation: Variation) -> Estimate | None:
        harmonics, offsets = self._split(frequencies)
        level = self._level(harmonics.max() + 1)
        if level is None or variation.name in parameters_in_reset(self._output.model):
            return None
        drifts, noises, direct = map(level.by_node, level.at.push(variation))
        # A change of the noise acts on the second derivative of u, which is about ik Z a.
        stirs = np.einsum("eia,eias,eibs->eib", level.march.responses, level.noise, noises)
        stirs += np.einsum("eia,eias,eibs->eib", level.march.responses, noises, level.noise)
        found, (sizes, missed) = np.zeros(len(offsets) + 1, complex), np.zeros((2, len(offsets) + 1))
        for e, stages in enumerate(self._solutions(level, harmonics, offsets)):
            terms = np.einsum("ia,iar->ir", drifts[e], stages)
            found, sizes = found + level.weights[e] @ terms, sizes + level.weights[e] @ np.abs(terms)
            missed += level.weights[e] @ np.abs(np.einsum("ia,iar->ir", stirs[e], stages))
        values = found[1:] + (level.weights * direct).sum()
        push = np.sqrt((level.weights * (level.march.responses * drifts).sum(axis=2) ** 2).sum())
        missed = (1 + harmonics) * missed[1:] + push * self._unknown_lines(harmonics, offsets)
        return response_estimate(values, sizes[1:], self._shares(level, harmonics), missed)

    def autocorrelation(self, lags: np.ndarray) -> Estimate | None:
        level, k = self._first, np.arange(1, _HARMONICS)[:, None]
        if self._output.is_spikes:
            return (
                None  # Its peaks are as narrow as the intervals' scatter, which the lines alone do not give.
            )
        decays = np.exp(-self.series.diffusion * k**2 * lags)
        values = 2 * self._powers[1:] @ (np.cos(k * self._frequency * lags) * decays) + self._deviations(lags)
        # The phase diffuses faster in some parts of the turn than in others.
        unevenness = (
            np.ptp(np.cumsum(level.weights * (level.diffusion - self.series.diffusion))) * self._cycle.period
        )
        (_, variance), (error, _), _ = self._moments
        blurs = (k**2 * np.minimum(unevenness, level.diffusion.max() * lags)) ** 2
        # A frequency that is a little off shifts the later peaks.
        slips = k * self._frequency * lags * self.series.period_error
        missed = 2 * self._powers[1:] @ (decays * np.minimum(blurs + slips, 1))
        return Estimate(values, error + missed / variance, TOO_LOUD)

    def _deviations(self, lags: np.ndarray) -> np.ndarray:
        """⟨∇h(t) Φ(t, t - lag) C ∇h(t - lag)⟩, by a march back from the end of each element."""
        level, march = self._first, self._first.march
        count, dim = level.gradients.shape[::2]
        earlier, times = np.einsum("eab,eb->ea", level.spread, level.gradients[:, -1]), march.times[:, -1]
        # Its last columns start from the identity, and serve for all turns after the first.
        covectors, table = np.eye(dim, count + dim, count), np.empty((count, count + dim))
        for e, stages in enumerate(march.propagators):
            covectors = stages[-1] @ march.crossed(e, covectors)
            covectors[:, e] = level.gradients[e, -1]
            table[e] = earlier[e] @ covectors
        readings = np.vstack([earlier[-1], table[:, count:]])
        grid, found = np.append(march.period, times)[::-1], np.zeros(len(lags))
        for j, lag in enumerate(lags):
            turns, within = np.divmod(times - lag, march.period)
            place = count - np.interp(within, grid, np.arange(count + 1))
            row, share = place.astype(int).clip(max=count - 1), place - place.astype(int).clip(max=count - 1)
            for turn in np.unique(turns):
                own = np.flatnonzero(turns == turn)
                if turn:
                    carried = np.linalg.matrix_power(march.monodromy, int(-turn) - 1) @ covectors[:, own]
                    pair = [np.einsum("na,an->n", readings[row[own] + k], carried) for k in (0, 1)]
                else:
                    pair = [table[np.maximum(row[own] + k - 1, own), own] for k in (0, 1)]
                found[j] += level.shares[own] @ (pair[0] + share[own] * (pair[1] - pair[0]))
        return found
