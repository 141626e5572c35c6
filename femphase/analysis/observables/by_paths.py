"""An output's curves from simulated paths, for noise that is too strong for a linear theory.

The susceptibility is the transfer function from a weak input that switches at random.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from femphase.analysis.free_paths import FreePaths
from femphase.analysis.observables.output import Output
from femphase.analysis.observables.sampled import COHERENCE_TIMES, INPUTS, MEANS, SampledSource
from femphase.analysis.observables.source import Estimate
from femphase.analysis.observables.variation import Variation
from femphase.analysis.observables.welch import Welch
from femphase.dynamics.simulation.formulas import where
from femphase.dynamics.simulation.recorders import AtTimes
from femphase.dynamics.simulation.step import Step
from femphase.model.clock import with_free
from femphase.model.expression import ZERO, Node, substitute, symbol
from femphase.model.model import axes_of, parameters_followed
from femphase.model.outputs import on_axes
from femphase.runtime.angles import TURN
from femphase.runtime.cores import in_parallel
from femphase.runtime.errors import InputError, SolverError
from femphase.runtime.progress import progress

# Samples in a period, which serve up to this harmonic. Higher ones take so many times as many, at most so
# often.
_SAMPLES, _REACH, _FINER, _MOST_BANDS = 64, 6.0, 4, 5
_PATHS, _FIRST_JOBS, _FEWEST_PERIODS = 8, 4, 8
_MOST_SAMPLES, _MOST_WORK, _STEP_ERROR = 1.6e7, 2e10, 2e-3
# An input widens the line by this share, and is at most this share of its parameter. It switches at this
# share of the samples.
_WIDENING, _LARGEST_INPUT, _SWITCHING = 0.1, 0.25, 0.12


class _Sampler(AtTimes):
    """It records the output's integral and its value. Any `input` is the last variable's change."""

    def __init__(self, graph: Node | None, names: tuple[str, ...], has_input: bool) -> None:
        self._graph, self._names, self._has_input = graph, names, has_input

    def _output(self, state: list[Node]) -> Node:
        return (
            ZERO
            if self._graph is None
            else substitute(self._graph, dict(zip(map(symbol, self._names), state)))
        )

    def act(self, step: Step) -> None:
        before, after, sign = self._output(step.here.state), self._output(step.end), symbol("sign")
        moving = step.end_time - step.waiting - step.here.time
        gain = moving * where(step.has_fired, before, (before + after) / 2) + step.waiting * after
        integral = symbol("integral") + (step.has_fired if self._graph is None else gain)
        overshoot = step.end_time - self.deadline(step.here)
        is_due = step.is_taken * (overshoot >= -1e-9 * symbol("interval"))
        step.stops.append(self._append(step, is_due, [integral - overshoot * after, after, sign]))
        step.assignments["integral"] = integral
        if self._has_input:
            step.assignments["sign"] = sign = where(is_due * (step.draws.uniform() < _SWITCHING), -sign, sign)
            step.end = [*step.end[:-1], symbol("usual") + sign * symbol("input")]


@dataclass(frozen=True)
class Scales:
    frequency: float
    width: float  # half of that of the line
    relaxation: float


class PathSource(SampledSource):
    """`response` gives the root mean square of a parameter's effect on the phase."""

    method, is_averaged = "paths", True
    remedy = "That is the paths' scatter when their work was spent. Relax «tol»."

    def __init__(
        self,
        output: Output,
        paths: FreePaths,
        scales: Scales,
        response: Callable[[Variation], float],
        tol: float,
        seed: int,
    ) -> None:
        self._output, self._paths, self._scales, self._response = output, paths, scales, response
        self.is_spikes, self._tol, self._seed = output.is_spikes, tol, seed
        self._runs: dict[tuple[int, str], _Runs] = {}

    def _measured(
        self, highest: float, measure: Callable[[Welch], Estimate], variation: Variation | None = None
    ) -> Estimate | None:
        band = math.ceil(math.log(max(highest / (_REACH * self._scales.frequency), 1), _FINER))
        if band >= _MOST_BANDS:
            return None
        if (key := (band, variation.name if variation else "")) not in self._runs:
            self._runs[key] = self._prepared(band, variation)
        runs, wanted = self._runs[key], _FIRST_JOBS
        if wanted > runs.most_jobs:
            return None
        with progress("observe") as bar:
            while True:
                found = measure(runs.extended(wanted))
                bar.update()
                done = len(runs.jobs)
                wanted = min(
                    2 * math.ceil(0.6 * done * (found.errors.max() / self._tol) ** 2), runs.most_jobs
                )
                if found.errors.max() <= self._tol or wanted <= done:
                    return found._replace(errors=found.errors + _STEP_ERROR)

    def _measured_briefly(self, measure: Callable[[Welch], Estimate]) -> Estimate | None:
        scales = replace(self._scales, width=max(self._scales.width, self._scales.frequency / TURN))
        brief = PathSource(self._output, self._paths, scales, self._response, self._tol, self._seed)
        return brief._measured(0.0, measure)

    def _prepared(self, band: int, variation: Variation | None) -> "_Runs":
        scales, paths, model = self._scales, self._paths, self._output.model
        dt = TURN / scales.frequency / (_SAMPLES * _FINER**band)
        longest = max(COHERENCE_TIMES / scales.width, COHERENCE_TIMES * scales.relaxation / 2) / _FINER**band
        length = 2 * round(
            min(max(longest, _FEWEST_PERIODS * TURN / scales.frequency) / dt, _MOST_SAMPLES) / 2
        )
        given: dict[str, float] = {"interval": dt}
        if variation is not None:
            value, model = model.parameters[variation.name], with_free(model, variation.name)
            paths = FreePaths(
                model, np.column_stack([paths.states, np.full(len(paths.states), value)]), paths.weights
            )
            # Such an input adds its square, times the time for which it lasts, to the phase diffusion.
            size = np.sqrt(_WIDENING * scales.width * 2 * _SWITCHING / dt) / (
                self._response(variation) + 1e-300
            )
            given |= {"usual": value, "input": min(size, _LARGEST_INPUT * abs(value) or size), "sign": 1.0}
        graph = None if self.is_spikes else on_axes(model, "output", self._output.text)
        sampler = _Sampler(graph, axes_of(model), variation is not None)
        return _Runs(paths, sampler, given, length, (self._seed, band))

    def susceptibility(self, frequencies: np.ndarray, variation: Variation) -> Estimate | None:
        model = self._output.model
        if (
            self._paths.walls
            or callable(model.drift)
            or callable(model.noise)
            or variation.name in parameters_followed(model)
        ):
            return None

        def measure(series: Welch) -> Estimate:
            values, errors = series.spectrum(frequencies, MEANS, INPUTS)
            # Far from a line, a response is small against the noise, and is judged against the largest.
            sizes = np.maximum(np.abs(values), np.abs(values).max() / 2) + 1e-300
            return Estimate(values, errors / sizes + _WIDENING, self.remedy)

        try:
            return self._measured(frequencies.max(), measure, variation)
        except InputError:  # The parameter cannot vary, as that of a refractory time.
            return None


class _Runs:
    """Each path forgets its start for a quarter of a segment, and then fills three that overlap."""

    def __init__(
        self, paths: FreePaths, sampler: _Sampler, given: dict[str, float], length: int, key: tuple[int, int]
    ) -> None:
        self._paths, self._sampler, self._given, self._length, self._key = paths, sampler, given, length, key
        self._stepper, self._samples = paths.stepper(sampler), length // 4 + 2 * length + 1
        self.jobs: list[np.ndarray] = []
        self.most_jobs = int(_MOST_SAMPLES / (_PATHS * self._samples))
        if self.most_jobs >= _FIRST_JOBS:
            work = self._job(0, 4 * _SAMPLES)[1] * self._samples / (4 * _SAMPLES)
            self.most_jobs = min(self.most_jobs, int(_MOST_WORK / work))

    def extended(self, count: int) -> Welch:
        self.jobs += in_parallel(lambda key: self._job(key, self._samples)[0], range(len(self.jobs), count))
        return Welch([path for job in self.jobs for path in job], self._given["interval"], self._length)

    def _job(self, key: int, samples: int) -> tuple[np.ndarray, float]:
        rng, records = np.random.default_rng([*self._key, key]), np.zeros((_PATHS, samples, 3))
        given = self._given | self._sampler.given(records, filled=1)
        ends = self._paths.run(self._stepper, self._paths.starts(_PATHS, rng), rng, given)
        if ends.lost.any() or not np.isfinite(records).all():
            raise SolverError(
                "Some noisy paths ran away, or reached states where the output is not finite. Lower the "
                "noise."
            )
        records[:, 1:, MEANS] = np.diff(records[..., MEANS]) / self._given["interval"]
        records[..., INPUTS] *= self._given.get("input", 0.0)
        return records[:, -2 * self._length :].swapaxes(1, 2), ends.work
