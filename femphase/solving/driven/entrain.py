"""From a forced model to its rotation number."""

import math
from dataclasses import replace
from typing import Any

import numpy as np

from femphase.dynamics.survey.hints import HINT_KEYS, Hints
from femphase.formats.problem_file import SOLVE_KEYS
from femphase.meshing.mesh import AnyDomain
from femphase.model.model import Model, has_noise, period_of_forcing, stimulus_time
from femphase.model.options import Options
from femphase.runtime import checks
from femphase.runtime.cores import single_threaded_blas
from femphase.runtime.errors import InputError, warn
from femphase.runtime.parallel import AnyExecutor
from femphase.solving.driven.by_paths import Driven, with_no_noise, with_noise
from femphase.solving.driven.entrainment import Entrainment
from femphase.solving.driven.outcome import Response
from femphase.solving.problem import Problem, hints_in, options_in


def entrain(
    problem: Problem | Model,
    domain: AnyDomain | None = None,
    *,
    executor: AnyExecutor | None = None,
    **options: Any,
) -> Entrainment:
    """Find how a model responds to its periodic input in the long run.

    With no noise, it solves for the locked orbit if there is one, and else follows one long path. With noise
    it uses finite elements in the plane, and else many paths.

    Args:
        problem: A `Problem` or a `Model` that depends on the time `t`, as one from `with_forcing` does.
        domain: As for `solve`. Only finite elements use it.
        executor: As for `solve`.
        **options: Any options of `solve`. `tol` bounds the relative error of the rotation number. `method`
            may be "mesh" or "paths". If the model has several responses, `initial` is the state at t = 0.

    Returns:
        An `Entrainment`. If `tol` was not met, you get a warning and its `converged` is False.

    Examples:
        >>> clock = fp.Model({"x": "y", "y": "(1 - x^2)*y - x + push"}, parameters={"push": 0})
        >>> fp.entrain(clock.with_forcing(6.5, push="0.3*sin(2*pi*t/6.5)")).locking
        (1, 1)
    """
    problem = Problem(problem, domain, **checks.table("the options", options, (*SOLVE_KEYS, *HINT_KEYS)))  # type: ignore[arg-type]
    model, chosen, hints = problem.model, options_in(problem), hints_in(problem)
    if (period := period_of_forcing(model)) is None:
        raise InputError(
            "The model has no periodic input, so there is nothing to entrain it. Write one with the time t, "
            "or add one with «with_forcing». For its own rhythm, use «solve»."
        )
    with np.errstate(all="ignore"), single_threaded_blas():
        driven = Driven.of(model, hints, chosen.turn, chosen.seed or 0)
        if model.coordinates == "polar":
            chosen, hints = replace(chosen, turn=None), replace(hints, initial=None)
        response, tol = _response(driven, problem.domain, chosen, hints, executor)
    if stimulus_time(model) is not None:
        warn("A part of the input comes once, or stays on. This result is for the long run, after that.")
    if not (converged := bool(response.error <= tol)):
        warn(
            f"tol={tol:g} was not met: the rotation number's estimated error is {response.error:.1e}. "
            f"{response.shortfall}"
        )
    return Entrainment(
        rotation_number=response.rotation_number,
        period=period / response.rotation_number if response.rotation_number else math.inf,
        forcing_period=period,
        phase_diffusion=response.phase_diffusion,
        locking=response.locking,
        error=float(response.error),
        diffusion_error=float(response.diffusion_error),
        converged=converged,
        method=response.method,
        model=model,
        _response=response,
        _driven=driven,
    )


def _response(
    driven: Driven, domain: AnyDomain | None, options: Options, hints: Hints, executor: AnyExecutor | None
) -> tuple[Response, float]:
    """And the tolerance that holds for its method."""
    from femphase.solving.driven.on_mesh import obstacle_to_mesh, on_mesh

    model = driven.paths.model
    tol = options.tolerance(len(model.variables) - 1)
    if not has_noise(model):
        if options.method == "mesh":
            raise InputError("The noise is zero, and «method=mesh» needs some. Leave «method» out.")
        return with_no_noise(driven, tol), tol
    if options.method == "cycle":
        raise InputError("A forced model with noise has no method of the cycle. Leave «method» out.")
    if options.method != "paths":
        found = obstacle_to_mesh(model) or on_mesh(driven, domain, options, hints)
        if isinstance(found, Response):
            return found, tol
        if options.method == "mesh":
            raise InputError(f"Finite elements do not cover this model, since {found}. Leave «method» out.")
        if domain is not None or hints.bounds:
            warn(
                f"Finite elements do not cover this model, since {found}. So this result is from paths, "
                "with no walls."
            )
    elif domain is not None or hints.bounds:
        warn("The method of paths has no walls, so these were left out. For them, use «method=mesh».")
    tol = replace(options, method="paths").tolerance(len(model.variables) - 1)
    return with_noise(driven, tol, executor), tol
