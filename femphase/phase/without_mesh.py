"""`solve` with no mesh: from the cycle, by its expansion; and where that misses `tol`, from paths."""

from concurrent.futures import Executor
from contextlib import suppress
from dataclasses import replace

import numpy as np

from femphase.adaptivity.plan import Options
from femphase.cores import single_threaded_blas
from femphase.cycle.counting import Count
from femphase.errors import InputError, NoRotationError, warn
from femphase.exploration.backbone import Backbone, find_backbone
from femphase.exploration.hints import Hints
from femphase.model.model import Model, has_noise
from femphase.parallel import AnyExecutor, threads
from femphase.phase.on_cycle import OnCycle
from femphase.phase.solution import Solution, method_of, options_of
from femphase.phase.state_fields import state_fields_of

# A fit to paths needs a basis across the cycle, and paths far longer than the slowest relaxation.
_MOST_FITTED_VARIABLES, _SLOWEST_FITTED_TURNS = 24, 30


def solve_without_mesh(
    model: Model, options: Options, hints: Hints, executor: AnyExecutor | None, window: np.ndarray | None
) -> Solution:
    """`window` is the box (2, dim) that a planar picture shows, if the user gave one."""
    needs_cycle = options.method == "cycle"
    if not needs_cycle and (hints.bounds is not None or hints.hole is not None):
        raise InputError(
            'The method of paths has no walls and no hole. Leave out bounds and hole, or use method="mesh".'
        )
    with single_threaded_blas(), threads(executor) as pool:
        backbone = find_backbone(model, hints)
        if backbone.orbit is not None:
            solution, advice = _from_cycle(pool, model, backbone, options)
        elif needs_cycle:
            raise backbone.why_no_cycle()
        else:
            solution, advice = _fitted(pool, model, backbone, options)
    if not solution.converged:
        warn(advice)
    return replace(solution, _fields=replace(state_fields_of(solution), window=window))


def _from_cycle(pool: Executor, model: Model, backbone: Backbone, options: Options) -> tuple[Solution, str]:
    """Each method in turn, from the cheapest, until one meets `tol`; else the best of each."""
    on_cycle, advice = OnCycle(pool, model, backbone, options), ""
    best, insists_on_fit = on_cycle.solution, options.method == "paths"
    if options.method == "cycle" or best.converged and not insists_on_fit:
        return best, _shortfall(best, None)
    if insists_on_fit or best.error.phase > best.tol:
        with suppress(NoRotationError):
            if _can_fit(backbone) and (insists_on_fit or best.spikes_per_burst is None):
                fit, advice = _fitted(pool, model, backbone, options)
                if fit.converged or insists_on_fit or fit.error.phase < best.error.phase:
                    best = replace(fit, _cycle=best.cycle, _spikes=best.spikes_per_burst)
    count = None
    if best.error.period > best.tol or best.spikes_per_burst and not best.converged:
        best, count = on_cycle.with_counted_period(best)
    return best, f"{advice} {_counted(count)}".strip() if method_of(best) == "paths" else _shortfall(
        best, count
    )


def _can_fit(backbone: Backbone) -> bool:
    assert backbone.orbit is not None
    is_quick = backbone.orbit.relaxation < _SLOWEST_FITTED_TURNS * backbone.orbit.period
    return is_quick and len(backbone.model.variables) <= _MOST_FITTED_VARIABLES


def _fitted(pool: Executor, model: Model, backbone: Backbone, options: Options) -> tuple[Solution, str]:
    # It brings numba, which the cycle does without.
    from femphase.phase.on_paths import solve_on_paths

    return solve_on_paths(pool, model, backbone, options)


def _counted(count: Count | None) -> str:
    if count is None:
        return ""
    return (
        f"The period comes from counting {count.paths * count.turns} turns: it is {count.period:.6g}, with a "
        f"standard error of {count.period * count.standard_error:.2g}."
    )


def _shortfall(solution: Solution, count: Count | None) -> str:
    """Why a result from the cycle has not converged."""
    error, spikes = solution.error, solution.spikes_per_burst
    missed = (
        f"tol={solution.tol:g} was not met: the estimated errors are {error.period:.1e} in the period and "
        f"{error.phase:.1e} in the phase."
    )
    if not has_noise(solution.model):
        return (
            f"{missed} Either tol is beyond what rounding allows, or the drift jumps, which makes the "
            "response curve wrong. Relax tol, or write a jump as a steep tanh."
        )
    if count is not None:
        burst = f" A turn is one burst, of {spikes:.3g} spikes on average." if spikes else ""
        unresolved = (
            " The phase is not resolved; it is that of the cycle." if error.phase > solution.tol else ""
        )
        return f"{missed} {_counted(count)}{burst}{unresolved} Relax tol, or lower the noise."
    remedy = (
        "Leave method out, to go on with simulated paths"
        if options_of(solution).method == "cycle"
        else "Relax tol"
    )
    return (
        f"{missed} The noise is too strong for the expansion about the cycle. {remedy}, or lower the noise."
    )
