"""How a model finds its way to a method.

The first row of `_METHODS` that suits gives an answer. If that comes from a noisy cycle, each row of
`_IMPROVEMENTS` that suits then improves on it.
"""

from collections.abc import Callable
from contextlib import ExitStack, suppress
from dataclasses import dataclass, replace
from functools import cached_property
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from femphase.analysis.answer import Answer
from femphase.analysis.turns import require_turn_of_cut, with_landmark_as_origin
from femphase.dynamics.survey.backbone import Backbone, find_backbone
from femphase.dynamics.survey.hints import Hints, Search
from femphase.dynamics.survey.natural_bounds import warn_of_open_side
from femphase.dynamics.turn import Turn, checked_variable, choose_turn
from femphase.fem.requirements import require_meshable, with_declared_angle
from femphase.meshing.generate import extent
from femphase.meshing.geometry.outlines import Outline
from femphase.meshing.mesh import AnyDomain, Mesh
from femphase.model.model import (
    Model,
    fires_at_a_level,
    has_events,
    has_noise,
    sde_of,
    stimulus_time,
)
from femphase.model.options import Options
from femphase.runtime.cores import single_threaded_blas
from femphase.runtime.errors import FemphaseError, InputError, NoRotationError, collected_warnings, warn
from femphase.runtime.parallel import AnyExecutor
from femphase.solving.on_mesh import diagnosis
from femphase.solving.on_mesh.on_domain import solve_on

if TYPE_CHECKING:
    from femphase.solving.on_cycle import CyclePaths
    from femphase.solving.on_mesh.trail import Trail

# A fit to paths needs a basis across the cycle, and paths far longer than the slowest relaxation.
_MOST_FITTED_VARIABLES, _SLOWEST_FITTED_TURNS = 24, 30


@dataclass
class _Task:
    """What the methods share. Each part is made only if a method asks for it."""

    model: Model
    domain: AnyDomain | None
    options: Options
    hints: Hints
    executor: AnyExecutor | None
    resources: ExitStack
    known_backbone: Backbone | None
    trail: "Trail | None"
    tried_cycle: "tuple[_Best, list[str]] | None" = None  # with the warnings that were held back

    @cached_property
    def backbone(self) -> Backbone:
        self.resources.enter_context(single_threaded_blas())
        return self.known_backbone or find_backbone(self.model, self.hints)

    @cached_property
    def turn(self) -> Turn:
        return choose_turn(self.model, self.options.turn, self.hints)


class _Best(NamedTuple):
    answer: Answer
    shortfall: str = ""  # what to tell the user if it has not converged
    paths: "CyclePaths | None" = None  # from the cycle, if they may improve on it
    breakdown: str = ""  # of an improvement


def _mesh_suits(task: _Task) -> bool:
    """For a reset, given walls, the plane, and a solid unless it costs more than a cycle that would do."""
    model, hints, dim = task.model, task.hints, len(task.model.variables)
    if task.options.method is not None:
        return task.options.method == "mesh"
    if fires_at_a_level(model) or task.domain is not None or hints.bounds or hints.hole:
        return True
    if dim > 3 or has_events(model) or not task.turn.suits_a_cut(model):
        return False
    from femphase.solving.on_mesh.automatic import cost_of_solid

    cost = "low" if dim <= 2 else cost_of_solid(model, hints, task.options)
    return cost == "low" or cost == "high" and not _cycle_is_enough(task)


def _cycle_is_enough(task: _Task) -> bool:
    """Whether its phase meets `tol`. Counting turns can mend its period for less than a solid costs."""
    with suppress(FemphaseError), collected_warnings() as notes:
        if _cycle_suits(task):
            task.tried_cycle = (best := _by_cycle(task)), notes
            return best.answer.error.phase <= task.options.tolerance(3)
    return False


def _by_mesh(task: _Task) -> _Best:
    require_meshable(task.model)
    if task.domain is None or isinstance(task.domain, Outline):
        from femphase.solving.on_mesh.automatic import solve_automatically

        outcome = solve_automatically(task.model, Search(task.domain, task.hints), task.options, task.trail)
    else:
        outcome = solve_on(task.model, with_declared_angle(task.model, task.domain), task.options)
        diagnosis.check_given_hole(outcome)
    require_turn_of_cut(outcome.answer)
    diagnosis.report(outcome)
    return _Best(outcome.answer)


def _cycle_suits(task: _Task) -> bool:
    """For a stable cycle that is one turn."""
    return (
        task.options.method == "cycle"
        or has_events(task.model)
        or task.turn.is_the_cycle(task.model, task.backbone)
    )


def _timing_suits(task: _Task) -> bool:
    """For a model with no noise and no orbit, which may still burst at regular times."""
    return not has_noise(task.model) and task.backbone.orbit is None and task.options.turn is None


def _by_timing(task: _Task) -> _Best:
    from femphase.solving.by_counting import solve_by_counting

    return _Best(*solve_by_counting(task.model, task.backbone, task.options))


def _by_cycle(task: _Task) -> _Best:
    from femphase.solving.on_cycle import describe_shortfall, solve_on_cycle

    if task.tried_cycle is not None:
        best, notes = task.tried_cycle
        for note in notes:
            warn(note)
        return best
    answer, paths = solve_on_cycle(
        task.executor, task.model, task.backbone, task.options, task.turn, _window(task)
    )
    return _Best(answer, describe_shortfall(answer, None), None if task.options.method == "cycle" else paths)


def _by_paths(task: _Task) -> _Best:
    from femphase.solving.on_paths import solve_on_paths

    return _Best(*solve_on_paths(task.executor, task.model, task.backbone, task.options, task.turn))


def _fit_suits(task: _Task, answer: Answer) -> bool:
    """If it is asked for, or the cycle's phase misses `tol`. A burst's phase is too steep to fit."""
    orbit = task.backbone.orbit
    assert orbit is not None
    is_wanted = (
        task.options.method == "paths" or answer.error.phase > answer.tol and not answer.spikes_per_burst
    )
    is_wanted = is_wanted and not has_events(task.model)
    is_quick = orbit.relaxation < _SLOWEST_FITTED_TURNS * orbit.period
    return is_wanted and is_quick and len(task.backbone.model.variables) <= _MOST_FITTED_VARIABLES


def _with_fit(task: _Task, best: _Best) -> _Best:
    from femphase.solving.on_cycle import describe_shortfall

    try:
        fit, shortfall, *_ = _by_paths(task)
    except NoRotationError:
        return best
    if task.options.method == "paths" or fit.error.phase < best.answer.error.phase:
        fit = replace(fit, cycle=best.answer.cycle, spikes_per_burst=best.answer.spikes_per_burst)
        return best._replace(answer=fit, shortfall=shortfall)
    answer = _with_better_statistics(best.answer, fit)
    return best._replace(answer=answer, shortfall=describe_shortfall(answer, None))


def _with_better_statistics(answer: Answer, fit: Answer) -> Answer:
    """Paths give the period free of the fit's bias, so even a poor phase may bring a better one."""
    error = answer.error
    if fit.error.period < error.period:
        answer, error = replace(answer, period=fit.period), replace(error, period=fit.error.period)
    if fit.error.phase_diffusion < error.phase_diffusion:
        answer = replace(answer, phase_diffusion=fit.phase_diffusion)
        error = replace(error, phase_diffusion=fit.error.phase_diffusion)
    return answer.with_error(error)


def _counting_suits(_: _Task, answer: Answer) -> bool:
    """If the period still misses `tol`, and for a burst, whose spikes must be counted too."""
    return answer.error.period > answer.tol or bool(answer.spikes_per_burst and not answer.converged)


def _with_count(_: _Task, best: _Best) -> _Best:
    from femphase.solving.on_cycle import describe_count, describe_shortfall

    assert best.paths is not None
    answer, count = best.paths.with_counted_period(best.answer)
    if answer.method == "paths":
        return best._replace(answer=answer, shortfall=f"{best.shortfall} {describe_count(count)}".strip())
    return best._replace(answer=answer, shortfall=describe_shortfall(answer, count))


_METHODS: list[tuple[Callable[[_Task], bool], Callable[[_Task], _Best]]] = [
    (_mesh_suits, _by_mesh),
    (_timing_suits, _by_timing),
    (_cycle_suits, _by_cycle),
    (lambda _: True, _by_paths),
]
_IMPROVEMENTS: list[tuple[Callable[[_Task, Answer], bool], Callable[[_Task, _Best], _Best]]] = [
    (_fit_suits, _with_fit),
    (_counting_suits, _with_count),
]


def solve_with(
    model: Model,
    domain: AnyDomain | None,
    options: Options,
    hints: Hints,
    executor: AnyExecutor | None,
    backbone: Backbone | None = None,
    trail: "Trail | None" = None,
) -> Answer:
    options, hints = options.checked(len(model.variables)), hints.checked(model)
    hints.require_use(domain)
    sde_of(model)  # A forced model is refused at once.
    options = replace(options, turn=checked_variable(model, options.turn))
    # What is not finite is reported by name where it matters; NumPy's own warnings would only confuse.
    with np.errstate(all="ignore"), ExitStack() as resources:
        task = _Task(
            model,
            domain,
            _with_forced_method(model, options, hints),
            hints,
            executor,
            resources,
            backbone,
            trail,
        )
        if model.copies:
            from femphase.solving.copy_numbers import check_copy_numbers

            # A model with no single cycle gets its error from the method that needs one.
            with suppress(InputError):
                check_copy_numbers(model, task.backbone)
        best = _first_answer(task)
        for improves, improve in _IMPROVEMENTS:
            if best.paths is not None and improves(task, best.answer):
                best = _improved(improve, task, best)
        _warn_of_caveats(task, best)
        if isinstance(options.origin, str):
            return with_landmark_as_origin(best.answer, options.origin)
    return best.answer


def _first_answer(task: _Task) -> _Best:
    try:
        return next(method for suits, method in _METHODS if suits(task))(task)
    except InputError as error:
        if (time := stimulus_time(task.model)) is None:
            raise
        raise type(error)(
            f"{error.message} That is in the long run, once its stimulus is over. To keep the stimulus on, "
            f"hold the time with «frozen=t={time:.9g}»."
        ) from None


def _improved(improve: Callable[[_Task, _Best], _Best], task: _Task, best: _Best) -> _Best:
    """An improvement that breaks down leaves the best answer so far."""
    try:
        return improve(task, best)
    except (ArithmeticError, ValueError, MemoryError) as error:
        # femphase's own errors are findings about the model, and count against any answer.
        if isinstance(error, FemphaseError):
            raise
        return best._replace(breakdown=f"The next method broke down ({type(error).__name__}: {error}).")


def _warn_of_caveats(task: _Task, best: _Best) -> None:
    answer, turn = best.answer, task.turn
    if stimulus_time(task.model) is not None:
        warn(
            "The model has a stimulus that comes once, or a step that stays on. This result is for the long "
            "run, after that. For another moment, hold the time with «frozen=t=0»."
        )
    if turn.driven and (answer.method != "paths" or not turn.unlocked_drive):
        warn(turn.driven.note(task.model.variables))
    if answer.method != "mesh" and has_noise(task.model) and task.backbone.attractor:
        backbone = task.backbone
        warn_of_open_side(backbone.model, backbone.box, answer.fields.visited[0][:, backbone.sums.kept])
    if task.options.method == "paths" and answer.method != "paths":
        cause = best.breakdown or (
            f"A fit needs a loop that keeps clear of itself, at most {_MOST_FITTED_VARIABLES} variables, and "
            f"disturbances that fade within {_SLOWEST_FITTED_TURNS} turns."
        )
        warn(f"No phase could be fitted to paths, so this one is the cycle's. {cause} Leave «method» out.")
    if best.shortfall and not answer.converged:
        warn(f"{best.shortfall} {best.breakdown}".strip())


def _with_forced_method(model: Model, options: Options, hints: Hints) -> Options:
    """Bounds and a hole need a mesh. A model with no noise has only its cycle."""
    if has_events(model) and options.method == "paths":
        raise InputError("The method of paths does not cover a threshold or events. Leave «method» out.")
    if not has_noise(model):
        if options.method not in (None, "cycle"):
            raise InputError(
                f"The noise is zero, and «method={options.method}» needs some. Leave «method» out, to get "
                "the phase of the limit cycle."
            )
        return replace(options, method="cycle")
    if (hints.bounds or hints.hole) and options.method != "cycle":
        if len(model.variables) > 3:
            raise InputError(
                "bounds and hole need a mesh, which covers up to three variables. Leave them out."
            )
        if options.method == "paths":
            raise InputError(
                "The method of paths has no walls and no hole. Leave out bounds and hole, or use "
                "«method=mesh»."
            )
    return options


def _window(task: _Task) -> np.ndarray | None:
    """The cycle sets a domain's walls aside, but they still say which part of the plane to show."""
    domain = task.domain
    if len(task.model.variables) != 2 or domain is None and task.hints.bounds is None:
        return None
    if domain is None:
        return task.hints.box(task.model)
    box = (
        np.array([domain.points.min(axis=0), domain.points.max(axis=0)])
        if isinstance(domain, Mesh)
        else extent(domain)
    )
    return box if box.shape == (2, 2) else None
