"""A model's cycles and equilibria over a range of one parameter."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from femphase.dynamics.continuation.diagram import Diagram
from femphase.dynamics.continuation.family import ModelFamily
from femphase.dynamics.continuation.seeds import Seeds
from femphase.dynamics.cycle.conserved import ConservedSums
from femphase.dynamics.survey.backbone import without_sums
from femphase.dynamics.survey.hints import Hints, State
from femphase.model.model import Model, axes_of, derived_of, deriving, parameter_named, unused_parameters
from femphase.runtime import checks
from femphase.runtime.cores import single_threaded_blas
from femphase.runtime.errors import InputError, NoRotationError, collected_warnings, quoted, warn
from femphase.runtime.progress import progress
from femphase.solving.problem import Problem
from femphase.studies.branches.branch import Branch, branch_of
from femphase.studies.branches.rows import cycle_rows, period_error, rest_rows

# The error that counts as converged.
_TOLERANCE = 1e-5


def follow(
    problem: Problem | Model, parameter: str, limits: Sequence[float], *, initial: State | None = None
) -> Branch:
    """Follow the cycles and the equilibria along one parameter, and name their bifurcations.

    It goes round folds and along unstable parts. The branches are those of the model with no noise; the noise
    only gives each stable cycle its CV. A domain is not used.

    Args:
        problem: A `Problem`, or a `Model`.
        parameter: The parameter's name.
        limits: Its lowest and its highest value, as (low, high).
        initial: A state that leads to a cycle which the search might miss, as for `solve`. By default it is
            the problem's own.

    Returns:
        A `Branch`.

    Examples:
        >>> drift = {"r": "mu*r + r^3 - r^5", "theta": 1}
        >>> model = fp.Model(drift, parameters={"mu": 0.5}, coordinates="polar")
        >>> [(kind, round(value, 6) + 0) for kind, value in fp.follow(model, "mu", (-1, 1)).bifurcations]
        [('fold', -0.25), ('hopf', 0.0)]
    """
    problem = problem if isinstance(problem, Problem) else Problem(problem)
    problem = problem if initial is None else replace(problem, initial=initial)
    name, (low, high) = parameter_named(problem.model, parameter), _checked(limits)
    if name in unused_parameters(problem.model):
        raise InputError(
            f"Nothing in the model uses {name}, so there is nothing to follow. Check the spelling."
        )
    own_value = min(max(problem.model.parameters[name], low), high)
    # Each value of the parameter would repeat what was said of the model when it was made.
    with np.errstate(all="ignore"), single_threaded_blas(), collected_warnings(), progress("follow") as bar:
        sums, model, hints = _reduced(problem, name, (own_value, low, high))
        family = ModelFamily(model, name, low, high)
        diagram = Diagram(family, Seeds(family, hints, own_value), bar.update)
        diagram.explore()
        if not diagram.cycles and not diagram.rests:
            raise NoRotationError(
                f"No cycle and no equilibrium was found for {name} from {low:g} to {high:g}. Give a state "
                f"that leads to one with «initial», and set the parameter to the value that it is meant for."
            )
        error = max([0.0, *map(period_error, diagram.cycles), *(one.error for one in diagram.bifurcations)])
        branch = branch_of(
            name,
            axes_of(problem.model),
            [cycle_rows(piece, sums) for piece in diagram.cycles],
            [rest_rows(piece, sums) for piece in diagram.rests],
            bifurcations=[(one.kind, float(one.value)) for one in diagram.bifurcations],
            notes=diagram.notes + diagram.shortfalls,
            error=error,
            converged=bool(error <= _TOLERANCE and not diagram.shortfalls),
        )
    if not branch.converged:
        rough = f"Its values are known only to {error:.0e} of the range."
        warn(f"The diagram is not certain. {diagram.shortfalls[0] if diagram.shortfalls else rough}")
    return branch


def _checked(limits: object) -> tuple[float, float]:
    given = checks.numbers("The limits", limits)
    if given.shape != (2,) or not np.isfinite(given).all() or given[0] == given[1]:
        raise InputError(
            f"The limits must be two different finite numbers, (low, high), not {quoted(limits)}."
        )
    return float(given.min()), float(given.max())


def _reduced(problem: Problem, name: str, values: Sequence[float]) -> tuple[ConservedSums, Model, Hints]:
    """At the first of these values, without the sums that are conserved."""
    problems = [problem.with_parameters(**{name: value}) for value in values]
    found = [without_sums(one.model, Hints(one.initial).checked(one.model)) for one in problems]
    sums, model, hints = found[0]
    if not len(sums.removed):
        return found[0]
    # At one end of the range, such as 0, more may be conserved than elsewhere.
    for other, _, _ in found[1:]:
        states = other.expanded(1 + np.eye(len(other.kept)))
        if np.isnan(sums.reduced(states)).any():
            raise InputError(
                f"{sums.described(problem.model.variables)[0]} is conserved, but {name} changes that sum. "
                f"Write the model with one of its terms as a definition."
            )
    removed = [problem.model.variables[axis] for axis in sums.removed]
    formulas = {key: text for key, text in derived_of(problem.model).items() if key not in removed}
    return sums, deriving(model, formulas) if model.parameters else model, hints
