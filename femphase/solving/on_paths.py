"""`solve` by the method of paths."""

import math
from dataclasses import replace

import numpy as np

from femphase.analysis.answer import Answer
from femphase.analysis.fields import SolutionError
from femphase.dynamics.survey.backbone import Backbone
from femphase.dynamics.turn import Turn
from femphase.fitting.paths.from_paths import DEFAULT_DOFS, fit_paths
from femphase.fitting.paths.on_sums import means_on_sums, on_sums
from femphase.fitting.paths.pilot import run_pilot
from femphase.model.model import Model, axes_of
from femphase.model.options import Options
from femphase.runtime.checks import format_point
from femphase.runtime.errors import InputError
from femphase.runtime.parallel import AnyExecutor
from femphase.solving.results.state_fields import PathFields

# At the default tol, in jobs that take a core about half a second. The benchmarks that converge need half.
_MOST_WORK = 50
_CAUSES = {
    "unknowns": "Raise «max_dofs», or relax «tol».",
    "size": "The basis is at its largest. Relax «tol».",
    "work": "The fit has used the work that it gets by default. Relax «tol», or give «method=paths» to "
    "go on.",
    "out of reach": "The fit improves too slowly to get there with the work that it gets by default. Relax "
    "«tol», or give «method=paths» to go on.",
    "stalled": "More basis functions gained nothing: the phase is too steep across the paths, as at a "
    "threshold, or rare paths stray far. Relax «tol», lower the noise, or "
    "get a planar model with «frozen».",
}


def solve_on_paths(
    pool: AnyExecutor | None, model: Model, backbone: Backbone, options: Options, turn: Turn
) -> tuple[Answer, str]:
    """Also what to tell the user if it has not converged."""
    # A user who chose the method, or its size, is ready to wait.
    is_patient = options.method == "paths" or options.max_dofs is not None
    options, sums = replace(options, method="paths"), backbone.sums
    tol = options.tolerance(len(model.variables))
    pilot = run_pilot(backbone, turn, turn.is_the_cycle(model, backbone))
    most_work = math.inf if is_patient else _MOST_WORK * max(1, 1e-3 / tol)
    # No finer fit can mend paths that have not settled.
    most_work = most_work if pilot.settling is None else 0.0
    fit = fit_paths(
        pool, pilot, tol, options.order, options.max_dofs or DEFAULT_DOFS, options.seed or 0, most_work
    )
    origin = options.origin_state
    offset = fit.cloud.phase_at_origin(None if origin is None else sums.reduced(origin))
    if origin is not None and np.isnan(offset):
        raise InputError(
            f"The origin {format_point(origin)} lies far from all paths. Choose a point near them."
        )
    verdict, basis = fit.verdict, fit.cloud.phase.basis
    phase_error = max(verdict.phase_error, pilot.singular_share)
    error = SolutionError(verdict.period_error, phase_error, fit.diffusion_error)
    if pilot.settling is not None:
        error = SolutionError(1.0, max(verdict.phase_error, 1.0), 1.0)
        advice = (
            f"{axes_of(backbone.model)[pilot.settling]} is still settling after hundreds of turns, so this "
            "is not the long-run period. Start it nearer to its final value with «initial», or hold it "
            "fixed with «frozen»."
        )
    elif fit.stop == "singular":
        advice = (
            "The paths pass through the centre that they circle, where the phase is singular, so its "
            f"errors cannot be vouched for. That happens on about {100 * pilot.singular_share:.2g}% of the "
            "turns. Lower the noise; or, for two or three variables, use a mesh with a hole."
        )
    else:
        advice = (
            f"tol={tol:g} was not met with {basis.size} unknowns: the estimated errors are "
            f"{verdict.period_error:.1e} in the period and {verdict.phase_error:.1e} in the phase. "
            f"{_CAUSES.get(fit.stop)}"
        )
    fields = PathFields(axes_of(model), on_sums(fit.cloud, sums), means_on_sums(fit.means, sums))
    answer = Answer(
        model=model,
        options=options,
        fields=fields.shifted(-offset),
        period=2 * np.pi / verdict.frequency,
        direction=fit.cloud.direction,
        phase_diffusion=fit.diffusion,
        error=error,
        converged=fit.stop == "done" and pilot.settling is None,
        dofs=basis.size,
        order=basis.monomials.degree,
    )
    return answer, advice
