"""The phase from recorded states, by the Galerkin method on their increments:

    E[Θ(X(t + τ)) - Θ(X(t)) | X(t)] = ωτ.

The phase diffusion is half the long-run variance of those increments, per unit of time.
"""

import numpy as np

from femphase.fitting.paths.cloud import KEPT_STATES, CloudPhase
from femphase.fitting.paths.features import Features
from femphase.fitting.paths.loops import binned_loop, mean_loop
from femphase.fitting.paths.rough_angle import RoughAngle
from femphase.fitting.paths.tube import Tube
from femphase.fitting.paths.tube_phase import BATCH
from femphase.fitting.recordings import increments
from femphase.fitting.recordings.counting import no_rhythm, require_enough
from femphase.fitting.recordings.fit import RecordedFit, means_on_isochrons, zero_crossings
from femphase.fitting.recordings.increments import GalerkinFit, TubeSeries
from femphase.fitting.recordings.long_run import long_run
from femphase.fitting.recordings.origin import Origin
from femphase.fitting.recordings.trials import runs
from femphase.fitting.recordings.turns import FEWEST_SAMPLES
from femphase.runtime.angles import TURN, centered
from femphase.runtime.checks import format_point
from femphase.runtime.cores import in_parallel
from femphase.runtime.errors import InputError

_STEPS_PER_CYCLE, _BLOCKS, _PILOT_SAMPLES = 48, 32, 40_000
# The share of the samples near the centre of the turns at which the count is in doubt. A Gaussian cloud has
# 3% or more.
_SINGULAR_SHARE = 0.01
# Near the centre, the rough angle's coherence is below this share of its median.
_AT_THE_CENTRE = 0.25
# With fewer samples in a cycle, the one before says too little about the present to be an instrument.
_INSTRUMENT_SAMPLES = 16
# The turns in this many parts of the recording must exceed their scatter by this many standard errors.
_PARTS, _STEADY = 16, 6
# The least correlation from one sample to the next that shows a true spread across the tube.
_TRUE_SPREAD = 0.1


def fit_states(
    states: np.ndarray, cycle: float | None, fewest: int, origin: Origin, seed: int
) -> RecordedFit:
    """For states (times, variables) with NaN in the gaps, and roughly `cycle` samples in a turn."""
    rng, known = np.random.default_rng(seed), np.flatnonzero(np.isfinite(states[:, 0]))
    if len(known) < 4 * FEWEST_SAMPLES:
        raise no_rhythm("its unbroken stretches are too short")
    kept = np.sort(rng.choice(known, min(len(known), KEPT_STATES), replace=False))
    pilot = states[known[:: _stride(cycle or 1)][:_PILOT_SAMPLES]]
    del known
    tube = _tube(states[kept], pilot)
    series = _in_tube(tube, states, kept)
    cycles, cycle = _count_turns(series.angles, _stride(cycle or 1), fewest)
    kept, stride = kept[np.isfinite(series.angles[kept])], _stride(cycle)

    lead, is_known = int(cycle >= _INSTRUMENT_SAMPLES), np.isfinite(series.angles)
    times = np.arange(lead, len(states) - stride, stride)
    times = times[is_known[times - lead] & is_known[times] & is_known[times + stride]]
    blocks = _whole_cycles(times, cycle / stride)
    bases = increments.nested_bases(
        tube, cycles, cycle / stride, _is_thin(series, times[:_PILOT_SAMPLES], lead)
    )
    finest = increments.enclosing(bases, cycle / stride)
    sums = np.array(
        in_parallel(lambda block: increments.block_sums(finest, series, block, stride, lead), blocks)
    )
    probes = TubeSeries(series.angles[kept[::3]], series.across[kept[::3]])
    draws = increments.resamples(len(blocks), rng)
    fit, phase_error = increments.best_fit(
        [GalerkinFit.solved(b, finest, sums, probes) for b in bases], draws
    )

    cloud = CloudPhase(fit.phase, states[kept], np.full(len(kept), 1 / len(kept)), 0.01)
    phases = series.phases(fit.phase)
    zero = _phase_at(origin, cloud, states[:, 0], phases, cycle)
    phase, phases = fit.phase.shifted(-zero), phases - zero
    unwrapped = np.cumsum(np.nan_to_num(centered(np.diff(phases, prepend=0.0)))) / TURN
    unwrapped = np.where(np.isnan(phases), np.nan, np.rint(unwrapped - phases / TURN) + phases / TURN)
    period = TURN * stride / fit.step
    diffusion, diffusion_error, period_error = _diffusion(unwrapped, period)
    if not diffusion * period < TURN**2 / 2:
        raise no_rhythm("the times of its turns vary by more than their mean")

    some = rng.choice(times, min(len(times), 200_000), replace=False)
    steps, harmonics = (
        phases[some + stride] - phases[some] - fit.step,
        int(np.clip(cycle / 2, 3, len(phase.basis.splines) + 4)),
    )
    period_error = max(period_error, increments.bound(fit.step_changes, draws) / fit.step)
    return RecordedFit(
        phases=phases,
        turn_times=zero_crossings(unwrapped),
        period=period,
        diffusion=diffusion,
        errors=(period_error, phase_error / TURN, diffusion_error),
        state_phase=CloudPhase(phase, cloud.states, cloud.weights, cloud.kick),
        means=means_on_isochrons(
            phases[some], phase.with_gradient(states[some])[1], steps, diffusion, harmonics
        ),
        unknowns=phase.basis.size,
        degree=phase.basis.monomials.degree,
        direction=cloud.direction,
        doubts=_doubts(tube, cloud.states),
    )


def _phase_at(
    origin: Origin, cloud: CloudPhase, first: np.ndarray, phases: np.ndarray, cycle: float
) -> float:
    if origin.state is None and not origin.is_default:
        return TURN * origin.phase_in(first, phases / TURN, cycle)
    zero = cloud.phase_at_origin(origin.standard_state)
    if origin.state is not None and np.isnan(zero):
        raise InputError(
            f"The origin {format_point(origin.state)} lies far from all samples. Choose a point near them."
        )
    return zero


def _doubts(tube: Tube, states: np.ndarray) -> tuple[str, ...]:
    # With the widest kernel, since a narrow one is coherent almost up to the centre.
    widest = next(iter(RoughAngle.candidates(tube.rough.centers)), tube.rough)
    coherence = widest.coherence(tube.features(states))
    if (share := np.mean(coherence < _AT_THE_CENTRE * np.median(coherence))) <= _SINGULAR_SHARE:
        return ()
    return (
        f"The rhythm fades at times: {share:.1%} of the samples lie near the centre of the turns, where "
        "there is no phase. Turns may be miscounted there, so the errors may be larger than estimated. "
        "Smooth away measurement noise, or mark the faint stretches as gaps.",
    )


def _stride(cycle: float) -> int:
    return max(1, round(cycle / _STEPS_PER_CYCLE))


def _tube(sample: np.ndarray, pilot: np.ndarray) -> Tube:
    """Round the rough angle that jumps least along the `pilot`, a stretch of the recording."""
    none = np.zeros(sample.shape[1])
    # Wild values would flatten the loop.
    low, high = np.quantile(sample, [0.002, 0.998], axis=0)
    sample = sample[((sample >= 2 * low - high) & (sample <= 2 * high - low)).all(axis=1)]
    pilot = pilot.clip(sample.min(axis=0), sample.max(axis=0))
    features = Features.fitted(sample, none, none)
    points = features(pilot)
    guide = np.angle(points[:, :2] @ [1, 1j])
    loops = [binned_loop(guide * (1 if centered(np.diff(guide)).sum() > 0 else -1), points)]
    if (loop := mean_loop(features.raw(pilot)[0][None], points[None])) is not None:
        loops.insert(0, loop)
    angles = [angle for loop in loops if len(loop) > 4 for angle in RoughAngle.candidates(loop)]
    angles = angles or RoughAngle.candidates(_ellipse(loops[-1]))
    if not angles:
        raise no_rhythm("its samples circle nothing")

    def unsteadiness(angle: RoughAngle) -> float:
        steps = centered(np.diff(angle(points)))
        return float(np.mean(steps**4) / steps.mean() ** 4) if steps.mean() > 1e-9 else np.inf

    return Tube.around(features, min(angles, key=unsteadiness), sample, increments.FINEST_SPLINES)


def _ellipse(loop: np.ndarray) -> np.ndarray:
    """The first harmonic of a loop that too few samples have left ragged."""
    return np.fft.irfft(np.fft.rfft(loop, axis=0)[:2], 96, axis=0) * 96 / len(loop)


def _in_tube(tube: Tube, states: np.ndarray, kept: np.ndarray) -> TubeSeries:
    """A glitch far outside the tube counts as a gap, or its powers would rule the fit."""
    reach = max(4.0, 2 * np.quantile(np.abs(tube.coordinates(states[kept])[1]).max(axis=1), 0.995))
    series = TubeSeries(np.empty(len(states)), np.empty((len(states), tube.width)))
    with np.errstate(invalid="ignore"):
        for start in range(0, len(states), BATCH):
            angles, across = tube.coordinates(states[start : start + BATCH])
            series.angles[start : start + BATCH] = np.where(
                np.abs(across).max(axis=1) < reach, angles, np.nan
            )
            series.across[start : start + BATCH] = across
    return series


def _is_thin(series: TubeSeries, times: np.ndarray, lead: int) -> bool:
    """Whether the spread across the tube is all measurement noise: the sample before foretells none of it.

    Each part of the cycle is judged alone, or the wide scatter of a spike would hide the slow part.
    """
    for part in np.array_split(times[np.argsort(series.angles[times] % TURN)], 6):
        now, before = (series.across[part - k] - series.across[part - k].mean(axis=0) for k in (0, lead))
        chance = max(_TRUE_SPREAD, 4 / np.sqrt(len(part)))
        if (
            (now * before).sum(axis=0) > chance * np.sqrt((now**2).sum(axis=0) * (before**2).sum(axis=0))
        ).any():
            return False
    return True


def _count_turns(angles: np.ndarray, stride: int, fewest: int) -> tuple[float, float]:
    """The number of cycles, and the samples in one."""
    steps = centered(np.diff(angles[::stride]))
    steps = steps[np.isfinite(steps)]
    parts = np.array([part.sum() for part in np.array_split(steps, _PARTS)]) / TURN
    cycles = float(parts.sum())
    if cycles < 1 or cycles < _STEADY * parts.std() * np.sqrt(len(parts)):
        raise no_rhythm("it does not turn steadily one way")
    require_enough(cycles, stride * len(steps) / cycles, fewest)
    return cycles, stride * len(steps) / cycles


def _whole_cycles(times: np.ndarray, per_cycle: float) -> list[np.ndarray]:
    cycles = len(times) / per_cycle
    starts = np.round(np.linspace(0, cycles, int(np.clip(cycles / 2, 4, _BLOCKS)) + 1)[1:-1])
    return np.split(times, (starts * per_cycle).astype(int))


def _diffusion(unwrapped: np.ndarray, period: float) -> tuple[float, float, float]:
    """From a phase in cycles: D for each sample, its relative error, and that of the period."""
    stretches = runs(np.isfinite(unwrapped))
    lengths = np.diff(stretches)[:, 0]
    lag = max(1, round(min(period / 2, lengths @ lengths / lengths.sum() / 4)))
    gains = np.concatenate([np.diff(unwrapped[start:stop:lag]) for start, stop in stretches[lengths > lag]])
    if len(gains) < 8:
        raise no_rhythm("its unbroken stretches are too short")
    spread = long_run(gains)
    return TURN**2 * spread.variance / (2 * lag), spread.error, spread.mean_error * period / lag
