"""Which sources serve an output of a solution."""

from __future__ import annotations

from collections.abc import Callable
from functools import cache

import numpy as np

from femphase.analysis.answer import Answer
from femphase.analysis.cycle import Cycle, limit_cycle_of
from femphase.analysis.observables.observable import ROUGH_TOL, Observable, Peak
from femphase.analysis.observables.output import Output
from femphase.analysis.observables.source import Source
from femphase.analysis.observables.variation import Variation
from femphase.dynamics.cycle.limit_cycle import firing_times
from femphase.model.model import has_noise
from femphase.runtime.angles import TURN
from femphase.runtime.errors import InputError, quoted

# Against its frequency, a line so narrow is left to the cycle, if that has at most this error.
_NARROW, _EXACT_ENOUGH = 1e-5, 1e-3
_PHASES = np.arange(32) * TURN / 32


def observable_of(answer: Answer, text: str, cycle: Callable[[], Cycle | None]) -> Observable:
    frequency, fields, rough = TURN / answer.period, answer.fields, answer.tol_or(ROUGH_TOL)
    if answer.recording is not None:
        return _of_recording(answer, text)
    if not has_noise(answer.model):
        raise InputError(
            "With no noise a spectrum has only lines of no width. Add some «noise», however weak. The "
            "waveform itself is in the solution's .cycle."
        )
    output = Output.of(answer.model, text, fields.visited[0], fields.angle)
    rhythm = Peak(frequency, answer.phase_diffusion, cache(lambda: _carrier(answer, output)))
    is_narrow = answer.phase_diffusion < _NARROW * frequency
    linear = _on_cycle(answer, output, cycle()) if answer.mesh is None or is_narrow else None
    if answer.mesh is not None:
        if linear is not None:
            return Observable(output.text, answer.model, rhythm, [linear], rough)
        from femphase.analysis.observables.on_mesh import MeshSource

        source = MeshSource(output, fields.triangulation, answer.accuracy, frequency)
        return Observable(output.text, answer.model, rhythm, [source], answer.tol)
    from femphase.analysis.observables.by_paths import PathSource, Scales

    def response(variation: Variation) -> float:
        return float(np.sqrt(np.mean(answer.model_fields.parameter_response(variation, _PHASES) ** 2)))

    scales = Scales(frequency, answer.phase_diffusion + 1e-300, answer.relaxation)
    paths = PathSource(output, answer.free_paths, scales, response, rough, answer.options.seed or 0)
    return Observable(output.text, answer.model, rhythm, [*([linear] if linear else []), paths], rough)


def _on_cycle(answer: Answer, output: Output, cycle: Cycle | None) -> Source | None:
    from femphase.analysis.observables.on_cycle import CycleSource

    if cycle is None or not CycleSource.suits(output, cycle):
        return None
    source = CycleSource(output, cycle, TURN / answer.period)
    if answer.mesh is None:
        return source
    # The two differ if a wall holds the paths off the cycle.
    is_same = (
        abs(source.series.period / answer.period - 1)
        < 10 * answer.error.period + source.series.period_error + _NARROW
    )
    return source if is_same and source.series.diffusion_error < _EXACT_ENOUGH else None


def _carrier(answer: Answer, output: Output) -> float:
    """The power of the first harmonic of the mean waveform, as a share of a two-sided spectrum."""
    if output.is_spikes and answer.cycle is not None:
        cycle = limit_cycle_of(answer.cycle)
        return float(abs(np.exp(1j * cycle.frequency * firing_times(cycle.orbit)).sum() / answer.period) ** 2)
    if output.is_spikes:
        return ((answer.spikes_per_burst or 1) / answer.period) ** 2
    states, weights, phases, *_ = next(answer.fields.quadratures())[1]
    values, weights = output(states.T), weights / weights.sum()
    return float(abs(weights @ ((values - weights @ values) * np.exp(1j * phases))) ** 2)


def _of_recording(answer: Answer, text: str) -> Observable:
    from femphase.analysis.observables.sampled import RecordingSource

    assert answer.recording is not None
    if not isinstance(text, str):
        raise InputError(
            f'The output is an expression, such as "{answer.recording.name}", not {quoted(text)}.'
        )
    source = RecordingSource(answer.recording, text, answer.phase_diffusion)
    rhythm = Peak(TURN / answer.period, answer.phase_diffusion, source.carrier)
    return Observable(text, None, rhythm, [source], 3 * ROUGH_TOL)
