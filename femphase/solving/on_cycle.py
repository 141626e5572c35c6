"""`solve` from the limit cycle: exactly with no noise, and to first order in weak noise."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from femphase.analysis.answer import Answer
from femphase.analysis.cycle import Cycle
from femphase.analysis.fields import SolutionError
from femphase.dynamics.cycle.asymptotic_phase import AsymptoticPhase
from femphase.dynamics.cycle.counting import SILENCE, Count, NoisyCycle, count_turns
from femphase.dynamics.cycle.expansion import Expansion, expansion
from femphase.dynamics.cycle.limit_cycle import limit_cycle, states_along
from femphase.dynamics.cycle.triggers import burst_spikes, turn_triggers
from femphase.dynamics.cycle.vector_field import vector_field
from femphase.dynamics.survey.backbone import Backbone
from femphase.dynamics.survey.explorer import as_initial, attractors_from_state
from femphase.dynamics.turn import Turn
from femphase.fitting.paths.near_cycle import CycleMeans, CyclePhase
from femphase.fitting.paths.on_sums import on_sums
from femphase.model.model import Model, axes_of, has_noise, sde_of
from femphase.model.options import Options
from femphase.runtime.checks import format_point
from femphase.runtime.errors import InputError, NoRotationError, SolverError, warn
from femphase.runtime.parallel import AnyExecutor
from femphase.solving.results.state_fields import CycleFields

# Off the cycle, the phase is evaluated to this share of tol, but to no more digits than the steps can give.
_EVALUATION_SHARE, _FINEST_EVALUATION = 0.3, 3e-9
# The work of the paths that give samples, of those that check an expansion, and the most for a period by
# counting. A core does about 1e9 in a second.
_SAMPLE_WORK, _CHECK_WORK, _COUNT_WORK = 1.5e8, 5e8, 3e10
# The error that the steps may cause in the period: for the check, and as a share of tol for a count.
_CHECK_BIAS, _BIAS_SHARE = 1e-3, 0.25
# An expansion that the paths contradict by more than this many standard errors is not believed.
_CONTRADICTION = 4.0
# A response that is not known to this share of its peak counts against the phase.
_ROUGHEST_RESPONSE = 3e-3
# The phase's error is estimated near the cycle. If paths ever stray far from it, rare states by the centre
# add about as much again. Both numbers are empirical.
_EVER_ASTRAY, _TAIL = 1e-6, 2.0
_STATES_ON_CYCLE = 2000
# The Hessian is rougher than the cycle, so the expansion needs the mesh of at least this tolerance.
_FOR_THE_HESSIAN = 1e-4


@dataclass(frozen=True, eq=False)
class CyclePaths:
    """Noisy paths from the cycle, which can check an answer or count its turns."""

    pool: AnyExecutor | None
    backbone: Backbone
    noisy: NoisyCycle
    tol: float
    seed: int

    def checked(self, answer: Answer) -> Answer:
        """The expansion sees only the cycle's neighbourhood, so a few paths test it."""
        count, error = self._counted(_CHECK_WORK, _CHECK_BIAS), answer.error
        if count is None:
            # Turns that could be counted, but were not all made, show that paths leave the cycle.
            period_error = phase_error = 1.0 if self.noisy.turn else 0.0
        else:
            # Paths that have not settled have the slow variables' values from the cycle with no noise.
            unsettled = 0 if count.is_settled else abs(answer.period / self.noisy.cycle.period - 1)
            miss = abs(count.period / answer.period - 1)
            unexplained = (
                miss - _CONTRADICTION * count.standard_error - count.step_error - count.miscount - unsettled
            )
            is_contradicted = unexplained > error.period or count.slip is not None
            has_kinks = vector_field(sde_of(self.backbone.model)).may_have_kinks
            # Agreement vouches only for what the paths could see, unless excursions are known to be rarer.
            astray = self.noisy.share_astray(_SAMPLE_WORK, self.seed)
            unseen = min(count.error, astray)
            period_error = miss + count.error if is_contradicted or has_kinks else unseen
            phase_error = max(miss * is_contradicted, _TAIL * error.phase * (astray > _EVER_ASTRAY))
            answer = _with_spikes(answer, count)
        return answer.with_error(
            replace(error, period=max(error.period, period_error), phase=max(error.phase, phase_error))
        )

    def with_counted_period(self, answer: Answer) -> tuple[Answer, Count | None]:
        """With the period and the phase diffusion from counting turns, where those are the better ones."""
        count, error = self._counted(_COUNT_WORK, _BIAS_SHARE * self.tol), answer.error
        if count is None or not count.is_settled:
            return answer, None
        answer = _with_spikes(answer, count)
        if count.diffusion_error < error.phase_diffusion:
            answer = replace(answer, phase_diffusion=count.diffusion)
            error = replace(error, phase_diffusion=count.diffusion_error)
        if error.period < count.error and abs(answer.period / count.period - 1) < count.error + error.period:
            return answer.with_error(error), None
        counted = replace(answer, period=count.period, is_counted=True)
        return counted.with_error(replace(error, period=count.error)), count

    def _counted(self, work: float, step_bias: float) -> Count | None:
        """None if the turns cannot be counted. Paths that stop turning for good are an error."""
        if not self.noisy.turn:
            return None
        count = count_turns(self.pool, self.noisy, self.tol, step_bias, work, (self.seed, int(work)))
        if count.lost:
            raise SolverError(
                f"{count.lost} of {count.paths} noisy paths left the cycle and ran away, or reached a point "
                "where the model is not finite. So there is no long-run period. Lower the noise."
            )
        if len(count.silent_after):
            self._explain_silence(count)
        return count if len(count.intervals) == count.paths else None

    def _explain_silence(self, count: Count) -> None:
        backbone = self.backbone
        assert backbone.attractor is not None and backbone.orbit is not None
        reached = attractors_from_state(backbone.model, count.silent_states[0])
        if not reached or reached[0].is_same(backbone.attractor, backbone.periods):
            return
        kind = "a stable rest" if reached[0].kind == "rest" else "another attractor"
        raise NoRotationError(
            "The paths fall silent: the noise knocks them off the cycle of period "
            f"{backbone.orbit.period:.5g}, into {kind} at "
            f"{as_initial(backbone.sums.expanded(reached[0].points))}, and they do not come back within "
            f"{SILENCE} periods. That befell {len(count.silent_after)} of {count.paths} paths, the first "
            f"after {count.silent_after.min():.0f} turns. So there is no long-run period. Lower the noise, "
            "or move the parameters to where only the cycle is stable."
        )


def solve_on_cycle(
    pool: AnyExecutor | None,
    model: Model,
    backbone: Backbone,
    options: Options,
    turn: Turn,
    window: np.ndarray | None,
) -> tuple[Answer, CyclePaths | None]:
    """The answer by the expansion; and the paths, if there is noise and they can be followed."""
    if backbone.orbit is None:
        raise backbone.why_no_cycle()
    if (count := turn.count_in_cycle(model, backbone)) != 1:
        mean = f", whose mean period is {backbone.orbit.period / count:.6g}" if count else ""
        raise InputError(
            f"The cycle has the period {backbone.orbit.period:.6g}, and holds {count} turns of "
            f"{turn.variable}{mean}. Its phase is that of the whole cycle, so leave out «turn»."
        )
    sde, tol, seed = sde_of(backbone.model), options.tolerance(len(model.variables)), options.seed or 0
    accuracy = min(tol, _FOR_THE_HESSIAN) if has_noise(model) else tol
    cycle = limit_cycle(vector_field(sde), backbone.orbit, accuracy)
    if (corner := cycle.orbit.loop.corner(vector_field(sde), cycle.orbit.units)) is not None:
        place = format_point(backbone.sums.expanded(corner[None])[0])
        warn(
            f"Two conditions are met at the same moment, at {place}, as when two cells fire together. The "
            "period holds. But a disturbance parts them, so the multipliers and the response do not, and the "
            "cycle may be unstable. Make the two differ a little."
        )
    noise_free, burst = AsymptoticPhase(vector_field(sde), cycle, backbone.periods), burst_spikes(cycle)
    series, paths, visited = Expansion.with_no_noise(cycle), None, states_along(cycle, _STATES_ON_CYCLE)
    if has_noise(model):
        series = expansion(sde, cycle, noise_free.hessian.at_nodes)
        triggers = turn_triggers(cycle, series.deviations, series.own_noise, turn.axis_in(backbone.model))
        noisy = NoisyCycle(
            backbone.model, backbone.box, backbone.periods, cycle, triggers, burst and burst[1]
        )
        if spread := noisy.spread(_SAMPLE_WORK, seed):
            paths, visited = CyclePaths(pool, backbone, noisy, tol, seed), spread
        else:
            warn(
                "Noisy paths need too many steps, as when a very fast variable is noisy. So this result "
                "is the expansion in weak noise alone, which no paths have checked, and its samples lie "
                "on the cycle. Lower the noise, or replace the fastest steps by their equilibrium."
            )
    evaluation = max(_EVALUATION_SHARE * tol, _FINEST_EVALUATION)
    phase = CyclePhase(noise_free, series.correction, series.local_diffusion, evaluation, 0.0, *visited)
    phase = replace(phase, offset=_phase_at(phase, backbone, options.origin_state))
    rough_response = cycle.response_error * (cycle.response_error > _ROUGHEST_RESPONSE)
    phase_error, sums = float(np.hypot(series.phase_error, evaluation) + rough_response), backbone.sums
    answer = Answer(
        model=model,
        options=options,
        fields=CycleFields(
            axes_of(model), on_sums(phase, sums), CycleMeans(phase, sums), has_noise(model), window
        ),
        period=series.period,
        direction=phase.direction,
        phase_diffusion=series.diffusion,
        error=SolutionError(series.period_error, phase_error, series.diffusion_error),
        converged=max(series.period_error, phase_error) <= tol,
        dofs=cycle.states.values.size,
        order=cycle.states.values.shape[1],
        cycle=Cycle(cycle, sums),
        spikes_per_burst=float(burst[0]) if burst else None,
    )
    return answer if paths is None else paths.checked(answer), paths


def _with_spikes(answer: Answer, count: Count) -> Answer:
    return replace(answer, spikes_per_burst=answer.spikes_per_burst and float(count.spikes.mean()))


def _phase_at(phase: CyclePhase, backbone: Backbone, origin: np.ndarray | None) -> float:
    if origin is None:
        return float(phase.correction(np.array(phase.cycle.origin)))
    return phase_of_origin(phase, backbone, origin)


def phase_of_origin(
    phase: Callable[[np.ndarray], np.ndarray], backbone: Backbone, origin: np.ndarray
) -> float:
    found = float(phase(backbone.sums.reduced(origin[None]))[0])
    if np.isnan(found):
        raise InputError(
            f"The origin {format_point(origin)} does not lead to the cycle. Choose a point near it."
        )
    return found


def describe_count(count: Count | None) -> str:
    if count is None:
        return ""
    counted = (
        f"The period comes from counting {count.paths * count.turns} turns: it is {count.period:.6g}, with a "
        f"standard error of {count.period * count.standard_error:.2g}."
    )
    if count.slip is None:
        return counted
    return (
        f"{counted} Those are the turns of {count.slip.counted}. {count.slip.other} does not keep step with "
        f"it, and has a mean period of about {count.period / count.slip.ratio:.5g}."
    )


def describe_shortfall(answer: Answer, count: Count | None) -> str:
    """Why a result from the cycle has not converged."""
    error, spikes = answer.error, answer.spikes_per_burst
    missed = (
        f"tol={answer.tol:g} was not met: the estimated errors are {error.period:.1e} in the period and "
        f"{error.phase:.1e} in the phase."
    )
    if not has_noise(answer.model):
        cause = "That is as far as rounding and memory allow for this cycle. Relax «tol»."
        if callable(answer.model.drift) and error.phase > _ROUGHEST_RESPONSE:
            cause = (
                "The drift seems to jump, which a function hides, and that makes the response curve wrong. "
                "Write the drift as expressions."
            )
        return f"{missed} {cause}"
    if count is not None:
        burst = f" A turn is one burst, of {spikes:.3g} spikes on average." if spikes else ""
        unresolved = (
            " The phase is not resolved; it is that of the cycle." if error.phase > answer.tol else ""
        )
        return f"{missed} {describe_count(count)}{burst}{unresolved} Relax «tol», or lower the noise."
    remedy = (
        "Leave «method» out, to go on with simulated paths"
        if answer.options.method == "cycle"
        else "Relax «tol»"
    )
    if error.phase <= answer.tol and vector_field(sde_of(answer.model)).may_have_kinks:
        return (
            f"{missed} The model has a kink, a jump or an event, so the period is believed only as far as a "
            f"few paths confirm it. {remedy}."
        )
    return (
        f"{missed} The noise is too strong for the expansion about the cycle. {remedy}, or lower the noise."
    )
