"""How a model finds its way to a method.

The methods stand in `_METHODS`, in the order in which they are tried. Each says when it suits, given the best
answer so far, and how it improves on that answer.
"""

from collections.abc import Callable
from contextlib import ExitStack, suppress
from dataclasses import dataclass, replace
from functools import cached_property
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from femphase.adaptivity.plan import Options
from femphase.cores import single_threaded_blas
from femphase.errors import FemphaseError, InputError, NoRotationError, warn
from femphase.exploration.hints import Hints, Search
from femphase.exploration.natural_bounds import warn_of_open_side
from femphase.fem.requirements import require_meshable, with_declared_angle
from femphase.formats.meshes.mesh import AnyDomain, Mesh
from femphase.geometry.outlines import Outline
from femphase.meshing.generate import extent
from femphase.model.model import Model, has_noise
from femphase.parallel import AnyExecutor
from femphase.phase import diagnosis
from femphase.phase.on_domain import solve_on
from femphase.phase.solution import Solution, method_of

if TYPE_CHECKING:
    from femphase.exploration.backbone import Backbone
    from femphase.exploration.drives import DrivenRhythm
    from femphase.phase.on_cycle import OnCycle

# A fit to paths needs a basis across the cycle, and paths far longer than the slowest relaxation.
_MOST_FITTED_VARIABLES, _SLOWEST_FITTED_TURNS = 24, 30


class _Answer(NamedTuple):
    solution: Solution
    shortfall: str = ""  # what to tell the user if it has not converged
    breakdown: str = ""  # of a later method


@dataclass
class _Task:
    """What the methods share. Each part is made, and imported, only if a method asks for it."""

    model: Model
    domain: AnyDomain | None
    options: Options
    hints: Hints
    executor: AnyExecutor | None
    resources: ExitStack

    @cached_property
    def backbone(self) -> "Backbone":
        from femphase.exploration.backbone import find_backbone

        self.resources.enter_context(single_threaded_blas())
        return find_backbone(self.model, self.hints)

    @cached_property
    def driven(self) -> "DrivenRhythm | None":
        from femphase.exploration.drives import driven_rhythm

        return driven_rhythm(self.model, self.hints) if self.model.threshold is None else None

    @property
    def unlocked_drive(self) -> str | None:
        """Only a fit to paths can count the turns of a rhythm that does not keep step with its drive."""
        if self.driven is None or self.driven.period is None or self.driven.keeps_step:
            return None
        return self.model.variables[self.driven.axis]

    @cached_property
    def on_cycle(self) -> "OnCycle":
        from femphase.phase.on_cycle import OnCycle

        return OnCycle(self.executor, self.model, self.backbone, self.options)


def solve_with(
    model: Model, domain: AnyDomain | None, options: Options, hints: Hints, executor: AnyExecutor | None
) -> Solution:
    options, hints = options.checked(len(model.variables)), hints.checked(model)
    hints.require_use(domain)
    best: _Answer | None = None
    # What is not finite is reported by name where it matters; NumPy's own warnings would only confuse.
    with np.errstate(all="ignore"), ExitStack() as resources:
        task = _Task(model, domain, _with_forced_method(model, options, hints), hints, executor, resources)
        if model.copies:
            from femphase.phase.copy_numbers import check_copy_numbers

            # A model with no single cycle gets its error from the method that needs one.
            with suppress(InputError):
                check_copy_numbers(model, task.backbone)
        for suits, improve in _METHODS:
            if suits(task, best):
                best = _improved(improve, task, best)
        assert best is not None
        _warn_of_caveats(task, best.solution)
    if options.method == "paths" and method_of(best.solution) != "paths":
        cause = best.breakdown or (
            f"A fit needs a loop that keeps clear of itself, at most {_MOST_FITTED_VARIABLES} variables, and "
            f"disturbances that fade within {_SLOWEST_FITTED_TURNS} turns."
        )
        warn(f"No phase could be fitted to paths, so this one is the cycle's. {cause} Leave method out.")
    if best.shortfall and not best.solution.converged:
        warn(f"{best.shortfall} {best.breakdown}".strip())
    return best.solution


def _improved(
    improve: Callable[[_Task, _Answer | None], _Answer], task: _Task, best: _Answer | None
) -> _Answer:
    """A method that breaks down leaves the best answer so far."""
    try:
        return improve(task, best)
    except (ArithmeticError, ValueError, MemoryError) as error:
        # femphase's own errors are findings about the model, and count against any answer.
        if best is None or isinstance(error, FemphaseError):
            raise
        failure = f"The next method broke down ({type(error).__name__}: {error})."
        return best._replace(breakdown=failure)


def _warn_of_caveats(task: _Task, solution: Solution) -> None:
    if task.driven and (method_of(solution) != "paths" or not task.unlocked_drive):
        warn(task.driven.note(task.model.variables))
    if solution.mesh is None and has_noise(task.model) and task.backbone.attractor:
        backbone = task.backbone
        warn_of_open_side(backbone.model, backbone.box, solution.samples[:, backbone.sums.kept])


def _with_forced_method(model: Model, options: Options, hints: Hints) -> Options:
    """A reset, bounds and a hole need a mesh. A model with no noise has only its cycle."""
    if model.threshold is not None:
        if options.method not in (None, "mesh"):
            name = "The method of paths" if options.method == "paths" else "The method of the cycle"
            raise InputError(f'{name} does not cover a threshold and a reset. Use method="mesh".')
    elif not has_noise(model):
        if options.method not in (None, "cycle"):
            raise InputError(
                f'The noise is zero, and method="{options.method}" needs some. Leave method out, to get the '
                "phase of the limit cycle."
            )
        return replace(options, method="cycle")
    elif (hints.bounds or hints.hole) and options.method != "cycle":
        if len(model.variables) > 3:
            raise InputError(
                "bounds and hole need a mesh, which covers up to three variables. Leave them out."
            )
        if options.method == "paths":
            raise InputError(
                "The method of paths has no walls and no hole. Leave out bounds and hole, or use "
                'method="mesh".'
            )
    return options


def _mesh_suits(task: _Task, _: _Answer | None) -> bool:
    """For a reset, a given domain, the plane, and a solid whose first mesh is promising."""
    model, hints, dim = task.model, task.hints, len(task.model.variables)
    if task.options.method is not None:
        return task.options.method == "mesh"
    if model.threshold is not None or task.domain is not None or dim <= 2:
        return True
    if dim > 3 or hints.bounds or hints.hole:
        return dim == 3
    from femphase.phase.automatic import suits_a_mesh

    return not task.driven and suits_a_mesh(model, hints, task.options)


def _by_mesh(task: _Task, _: _Answer | None) -> _Answer:
    require_meshable(task.model)
    if task.domain is None or isinstance(task.domain, Outline):
        from femphase.phase.automatic import solve_automatically

        outcome = solve_automatically(task.model, Search(task.domain, task.hints), task.options)
    else:
        outcome = solve_on(task.model, with_declared_angle(task.model, task.domain), task.options)
        diagnosis.check_given_hole(outcome)
    diagnosis.report(outcome)
    return _Answer(outcome.solution)


def _cycle_suits(task: _Task, best: _Answer | None) -> bool:
    """With no mesh, whenever the model has a stable cycle. The later methods start from it."""
    if best is not None or task.options.method == "cycle":
        return best is None
    return task.backbone.orbit is not None and not task.unlocked_drive


def _by_cycle(task: _Task, _: _Answer | None) -> _Answer:
    from femphase.phase.on_cycle import describe_shortfall
    from femphase.phase.state_fields import state_fields_of

    if task.backbone.orbit is None:
        raise task.backbone.why_no_cycle()
    solution = task.on_cycle.solution
    solution = replace(solution, _fields=replace(state_fields_of(solution), window=_window(task)))
    return _Answer(solution, describe_shortfall(solution, None))


def _paths_suit(task: _Task, best: _Answer | None) -> bool:
    """With no cycle, or if the cycle's phase misses `tol`. A burst's phase is too steep to fit."""
    if best is None:
        return True
    cycle, orbit = best.solution, task.backbone.orbit if _may_go_on(task, best) else None
    if orbit is None:
        return False
    is_wanted = task.options.method == "paths" or cycle.error.phase > cycle.tol and not cycle.spikes_per_burst
    is_quick = orbit.relaxation < _SLOWEST_FITTED_TURNS * orbit.period
    return is_wanted and is_quick and len(task.backbone.model.variables) <= _MOST_FITTED_VARIABLES


def _by_paths(task: _Task, best: _Answer | None) -> _Answer:
    from femphase.phase.on_paths import solve_on_paths

    try:
        fit, shortfall = solve_on_paths(
            task.executor, task.model, task.backbone, task.options, task.unlocked_drive
        )
    except NoRotationError:
        if best is None:
            raise
        return best
    if best is None:
        return _Answer(fit, shortfall)
    if fit.converged or task.options.method == "paths" or fit.error.phase < best.solution.error.phase:
        return _Answer(
            replace(fit, _cycle=best.solution.cycle, _spikes=best.solution.spikes_per_burst), shortfall
        )
    return best


def _counting_suits(task: _Task, best: _Answer | None) -> bool:
    """For a cycle whose period still misses `tol`, and for a burst, whose spikes must be counted too."""
    if best is None or not _may_go_on(task, best) or task.backbone.orbit is None:
        return False
    solution = best.solution
    return solution.error.period > solution.tol or bool(solution.spikes_per_burst and not solution.converged)


def _by_counting(task: _Task, best: _Answer | None) -> _Answer:
    from femphase.phase.on_cycle import describe_count, describe_shortfall

    assert best is not None
    solution, count = task.on_cycle.with_counted_period(best.solution)
    if method_of(solution) == "paths":
        return _Answer(solution, f"{best.shortfall} {describe_count(count)}".strip())
    return _Answer(solution, describe_shortfall(solution, count), best.breakdown)


def _may_go_on(task: _Task, best: _Answer) -> bool:
    """A mesh's answer is final, and so is the cycle's if that method was chosen or paths are too slow."""
    if method_of(best.solution) == "mesh" or task.options.method == "cycle" or task.unlocked_drive:
        return False
    return task.backbone.orbit is None or task.on_cycle.has_paths


_METHODS: list[tuple[Callable[[_Task, _Answer | None], bool], Callable[[_Task, _Answer | None], _Answer]]] = [
    (_mesh_suits, _by_mesh),
    (_cycle_suits, _by_cycle),
    (_paths_suit, _by_paths),
    (_counting_suits, _by_counting),
]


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
