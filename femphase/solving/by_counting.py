"""`solve` for bursts with no noise whose orbit cannot be solved for, or that repeat only nearly."""

from dataclasses import replace

import numpy as np

from femphase.analysis.answer import Answer
from femphase.analysis.fields import SolutionError
from femphase.dynamics.cycle.timing import BurstTiming, TurnTimer
from femphase.dynamics.cycle.trajectory import Trajectory
from femphase.dynamics.cycle.vector_field import vector_field
from femphase.dynamics.simulation.box_walls import no_box
from femphase.dynamics.simulation.roaming import roam
from femphase.dynamics.survey.backbone import Backbone
from femphase.dynamics.survey.repetition import beat_of, burst_beats
from femphase.fitting.paths.cloud import KEPT_STATES
from femphase.fitting.paths.on_sums import on_sums
from femphase.fitting.paths.timed_phase import TimedPhase
from femphase.model.model import Model, axes_of, sde_of
from femphase.model.options import Options
from femphase.solving.on_cycle import phase_of_origin
from femphase.solving.results.state_fields import TimedFields

# Bursts whose intervals scatter by more than this share have no period; they are chaotic.
_MOST_SCATTER = 0.02
# As many turns are timed as the search has seen, within these limits.
_TURNS = (8, 64)
# This many turns hold a whole one, wherever they start.
_RECORDED_TURNS = 2.3


def solve_by_counting(model: Model, backbone: Backbone, options: Options) -> tuple[Answer, str]:
    """Also what to tell the user. With no orbit to vouch for it, the answer never counts as converged."""
    last = backbone.attractor and backbone.attractor.trajectory
    if not last or last.obstacle or not (beats := burst_beats(last)):
        raise backbone.why_no_cycle()
    (turns, spikes), sde = beats, vector_field(sde_of(backbone.model)).without_noise
    scale = np.ptp(last.points, axis=0) + 1e-3 * last.sizes
    timer = TurnTimer(sde, turns.trigger, spikes.trigger, scale, np.ptp(last.times) / len(turns.times))
    timing = timer.timing(last.points[-1], int(np.clip(len(turns.times), *_TURNS)))
    if timing is None or timing.scatter > _MOST_SCATTER:
        raise backbone.why_no_cycle()
    timer = replace(timer, spike=None, rough_period=timing.period)
    phase = _phase_of_one_turn(timer, last, timing)
    if phase is None:
        raise backbone.why_no_cycle()
    if (origin := options.origin_state) is not None:
        phase = replace(phase, offset=phase_of_origin(phase, backbone, origin))
    answer = Answer(
        model=model,
        options=options,
        fields=TimedFields.of(axes_of(model), on_sums(phase, backbone.sums)),
        period=timing.period,
        direction=phase.direction,
        phase_diffusion=0.0,
        # The phase is that of one turn, which the next repeats no better than the scatter.
        error=SolutionError(timing.error, 2 * (timing.scatter + timing.error), 0.0),
        converged=False,
        dofs=0,
        order=0,
        spikes_per_burst=timing.spikes,
        is_counted=True,
    )
    return answer, _described(timing)


def _phase_of_one_turn(timer: TurnTimer, last: Trajectory, timing: BurstTiming) -> TimedPhase | None:
    steps, rng = int(_RECORDED_TURNS * timing.steps), np.random.default_rng(0)
    options = {"noise_factor": 0, "records": steps, "steps": steps, "spacing": -1.0, "coarseness": 1.0}
    trails = roam(timer.sde, last.points[-1:], timer.scale, no_box(timer.sde.dim), rng, **options)  # type: ignore[arg-type]
    path = Trajectory(np.cumsum(trails.durations[0]), trails.points[0], last.sizes, last.periods)
    starts = beat_of(path, timer.turn).times
    if len(starts) < 2:
        return None
    first, end = np.searchsorted(path.times, starts[:2])
    kept = np.unique(np.linspace(first, end, KEPT_STATES).astype(int))
    return TimedPhase(timer, path.points[kept[:-1]], np.diff(path.times[kept]) / np.ptp(path.times[kept]))


def _described(timing: BurstTiming) -> str:
    return (
        f"The orbit of these bursts could not be solved for, so the period comes from counting "
        f"{len(timing.intervals)} turns: it is {timing.period:.7g}, and single turns scatter by "
        f"{timing.scatter * timing.period:.2g}. A turn holds {timing.spikes:.5g} spikes on average. There "
        f"are no multipliers and no response curve."
    )
