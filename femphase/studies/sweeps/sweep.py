"""One problem solved over a grid of parameters."""

import itertools
import math
from collections.abc import Callable, Iterator, Mapping
from concurrent.futures import Executor
from dataclasses import asdict, replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from femphase.dynamics.survey.hints import HINT_KEYS, search_of
from femphase.formats.description import build_model, describe_domain, describe_model
from femphase.formats.files import PathLike, as_path
from femphase.formats.sweep_store import SHARED_ZERO, SweepStore
from femphase.meshing.generate import extent
from femphase.meshing.mesh import Mesh
from femphase.meshing.tagged import digest_of
from femphase.model.model import (
    Model,
    axes_of,
    has_noise,
    parameter_named,
    parameters_followed,
    sde_of,
    unused_parameters,
)
from femphase.model.sde import diffusion_of
from femphase.runtime import checks, limits
from femphase.runtime.cores import on_one_core
from femphase.runtime.errors import FemphaseError, InputError, collected_warnings, quoted, warn
from femphase.runtime.parallel import AnyExecutor, completed, processes
from femphase.runtime.progress import progress, quietly
from femphase.runtime.remedies import worded
from femphase.solving.problem import Problem, hints_in, options_in
from femphase.solving.results.solution import Solution
from femphase.studies.sweeps.fingerprint import (
    Fingerprint,
    fingerprint,
    function_values,
    is_same,
    uses_functions,
)
from femphase.studies.sweeps.phase_zero import has_moving_origin, shared_zero
from femphase.studies.sweeps.table import FAILED_ROW, SPIKE_COLUMNS, SweepTable

Point = dict[str, float]
# More entries for a point's row, from the problem and the point's solution.
Extra = Callable[[Problem, Solution], dict[str, Any]]
# A row's failure or warnings with their remedies still marked. No store or table keeps that.
TROUBLE = "trouble"
_PRIMES = [n for n in range(2, 1700) if all(n % k for k in range(2, math.isqrt(n) + 1))]


class SolvedPoint(NamedTuple):
    row: dict[str, Any]
    functions: Fingerprint


def sweep(
    problem: Problem | Model,
    grid: Mapping[str, ArrayLike],
    *,
    executor: AnyExecutor | None = None,
    store: PathLike | None = None,
) -> SweepTable:
    """Solve a problem for every combination of some parameter values.

    A point that fails is recorded with its reason, and the others go on.

    Args:
        problem: A `Problem`, or a `Model`.
        grid: A dict from each parameter to its values. The first parameter varies most slowly.
        executor: A `concurrent.futures.Executor` or a Dask client. By default the work runs on this
            machine's cores.
        store: A folder that keeps each point as it finishes, so that a stopped sweep can go on.

    Returns:
        A `SweepTable`.

    Examples:
        >>> table = fp.sweep(fp.example("heteroclinic"), {"D": [0.01125, 0.1]})
        >>> print(f"{table['period'][0]:.2f}")
        16.23
    """
    problem = problem if isinstance(problem, Problem) else Problem(problem)
    points = _points(problem, grid)
    keep = None
    if store is not None:
        identity, is_same_model = _identity(problem, points[0]), partial(_has_same_equations, problem, points)
        keep = SweepStore(as_path(store), identity, partial(_samples, problem), is_same_model)
    distinct = {tuple(point.values()): point for point in points}
    stored = {key: keep.get(point) for key, point in distinct.items()} if keep else {}
    rows = {key: row for key, row in stored.items() if row and row.keys() >= FAILED_ROW.keys()}
    unsolved = [point for key, point in distinct.items() if key not in rows]
    marked: dict[str, str] = {}
    with progress("sweep", len(distinct)) as bar, processes(executor, len(unsolved)) as pool:
        bar.update(len(rows))
        for point, row, final in solved_rows(pool, problem, unsolved):
            trouble = row.pop(TROUBLE, "")
            rows[tuple(point.values())], marked[worded(trouble)] = row, trouble
            if keep and final:
                keep.put(point, row)
            bar.update()
    ordered = [rows[tuple(point.values())] for point in points]
    is_outdated = has_moving_origin(_with_domain_released(problem)) and any(
        row.get("isochron") is not None and SHARED_ZERO not in row for row in ordered
    )
    table = SweepTable(points, ordered, axes_of(problem.model), is_outdated, problem)
    for column, what in (("failure", "failed"), ("warnings", "gave warnings")):
        if messages := [text for text in table[column] if text]:
            warn(
                f"{len(messages)} of {len(table)} points {what}; see «column={column}». The first: "
                f"{marked.get(messages[0], messages[0])}"
            )
    return table


def _points(problem: Problem, grid: Mapping[str, ArrayLike]) -> list[Point]:
    axes = {}
    for name, given in checks.table("The grid", grid).items():
        name = parameter_named(problem.model, name)
        if name in FAILED_ROW or name in SPIKE_COLUMNS and problem.model.threshold is not None:
            raise InputError(f"{name!r} is also a column of the results. Rename that parameter.")
        values = np.atleast_1d(checks.numbers(f"The values of {name}", given))
        if values.ndim != 1 or not len(values) or not np.isfinite(values).all():
            raise InputError(f"The values of {name} must be a list of one or more finite numbers.")
        axes[name] = values.tolist()
    if not axes or math.prod(map(len, axes.values())) > limits.SWEEP_POINTS:
        raise InputError(
            f"A sweep needs a parameter to vary, and has a limit of {limits.SWEEP_POINTS} points."
        )
    if idle := [name for name in axes if name in unused_parameters(problem.model)]:
        warn(f"Nothing in the model uses {idle[0]}, so varying it changes nothing. Check the spelling.")
    return [dict(zip(axes, values)) for values in itertools.product(*axes.values())]


def solved_rows(
    pool: Executor | None, problem: Problem, points: list[Point], extra: Extra | None = None
) -> Iterator[tuple[Point, dict[str, Any], bool]]:
    """Each point's row, and whether it is final. What workers cannot be trusted with is solved here."""
    left = points if pool is None else []
    for point, outcome in () if pool is None else _from_workers(pool, problem, points, extra):
        if isinstance(outcome, str):
            yield point, FAILED_ROW | {"failure": f"The worker was lost: {outcome}"}, False
        elif is_same(outcome.functions, fingerprint(problem, point, outcome.functions.states)):
            yield point, outcome.row, True
        else:
            left.append(point)
    if pool is not None and left:
        warn(
            "The workers hold other code or other values for the problem's functions than this process does, "
            f"so {len(left)} of the points are solved here, one at a time. Reload any module that you have "
            "edited, pass changed globals as parameters, and restart any workers of your own."
        )
    for point in left:
        yield point, solve_point(problem, point, extra).row, True


def _from_workers(
    pool: Executor, problem: Problem, points: list[Point], extra: Extra | None
) -> Iterator[tuple[Point, SolvedPoint | str]]:
    """Each point's result, or why it was lost. A lost worker takes others with it; they run again, singly."""
    task, lost = partial(solve_point, problem, extra=extra), []
    for point, future in completed(pool, task, points):
        if future.cancelled() or future.exception():
            lost.append(point)
        else:
            yield point, future.result()
    for point, future in completed(pool, task, lost, window=1):
        if future.cancelled():
            yield point, "cancelled"
        else:
            yield point, quoted(future.exception(), 200) if future.exception() else future.result()


def _with_domain_released(problem: Problem) -> Problem:
    """What femphase chose for one set of parameters is chosen again for the others."""
    if (search := search_of(problem.domain)) is None:
        return problem
    hints = {key: getattr(problem, key) or getattr(search.hints, key) for key in HINT_KEYS}
    return replace(problem, domain=search.outline, **hints)


def _spike_columns(solution: Solution) -> dict[str, float]:
    if solution.model.threshold is None:
        return {}
    intervals = solution.intervals()
    return dict(
        zip(SPIKE_COLUMNS, (1 / solution.period, intervals.cv, float(intervals.serial_correlation(1))))
    )


def _isochron_of_zero(problem: Problem, solution: Solution) -> np.ndarray | None:
    if len(problem.model.variables) != 2 or np.isnan(zero := shared_zero(problem, solution)):
        return None
    return solution.isochrons([zero])[0].points


def solve_point(problem: Problem, point: Point, extra: Extra | None = None) -> SolvedPoint:
    with collected_warnings() as messages, quietly(), on_one_core():
        try:
            released = _with_domain_released(problem)
            solution = released.with_parameters(**point).solve()
            isochron = _isochron_of_zero(released, solution)
            more = _spike_columns(solution) if extra is None else extra(released, solution)
        except MemoryError:
            raise
        except Exception as error:
            failure = error.message if isinstance(error, FemphaseError) else repr(error)
            states = _probes(problem)[0] if uses_functions(problem.model) else np.empty((0, 0))
            return SolvedPoint(
                FAILED_ROW | {"failure": worded(failure), TROUBLE: failure},
                fingerprint(problem, point, states),
            )
    row = {name: getattr(solution, name, blank) for name, blank in FAILED_ROW.items()}
    errors = {"error_period": solution.error.period, "error_phase": solution.error.phase}
    row |= errors | more | {"isochron": isochron, SHARED_ZERO: True}
    row |= {"warnings": worded(" ".join(messages)), TROUBLE: " ".join(messages)}
    states = solution.samples if solution.mesh is None else solution.mesh.points
    return SolvedPoint(row, fingerprint(problem, point, states))


def _identity(problem: Problem, varied: Point) -> dict[str, Any]:
    """What must match for a store to be reused."""
    model, domain = problem.model, problem.domain
    if isinstance(domain, Mesh):
        place = {"mesh": digest_of(domain)}
    else:
        place = (
            {} if domain is None else describe_domain(domain, lambda radius: radius(np.arange(64) * 0.098))
        )
    described = describe_model(model, lambda _: "function")
    if parameters_followed(model).isdisjoint(varied):
        # Then those formulas change nothing, and stores from before there were any still match.
        described.pop("derived", None)
    described["parameters"] = {name: value for name, value in model.parameters.items() if name not in varied}
    options = asdict(replace(options_in(problem), tol=options_in(problem).tolerance(len(model.variables))))
    del options["assembly"]  # It changes no result.
    # Left out unless given, as in stores from before there was a choice.
    options = {
        key: value
        for key, value in options.items()
        if value is not None or key not in ("method", "seed", "turn")
    }
    search = asdict(hints_in(problem)) | {"follows": search_of(domain) is not None}
    return {
        "model": described,
        "domain": place,
        "options": options,
        "search": search,
        "varied": sorted(varied),
    }


def _has_same_equations(problem: Problem, points: list[Point], described: Any) -> bool:
    """Whether a stored model of reactions has this one's drift and diffusion, round the first state."""
    model = problem.model
    if not isinstance(problem.initial, tuple) or uses_functions(model) or model.threshold is not None:
        return False
    start = np.array(problem.initial)[:, None]
    states = np.where(start == 0, 0.1, start) * np.exp(4 * _probes(replace(problem, domain=None))[0].T)
    for point in points[:: max(1, len(points) // 3)]:
        try:
            with collected_warnings():
                stored = build_model(described | {"parameters": described["parameters"] | point})
                old, new = (sde_of(one) for one in (stored, model.with_parameters(**point)))
        except (FemphaseError, TypeError, KeyError):
            return False
        if stored.variables != model.variables or any(has_noise(m) and not m.copies for m in (stored, model)):
            return False
        (f, g), (new_f, new_g) = (sde.drift_and_noise(states, np.ones(len(states))) for sde in (old, new))
        pairs = (f, new_f), (diffusion_of(g), diffusion_of(new_g))
        if not all(np.allclose(a, b, 1e-9, 0, equal_nan=True) for a, b in pairs):
            return False
    return True


def _probes(problem: Problem) -> tuple[np.ndarray, np.ndarray]:
    """States (n, dim) that are known before solving, and each variable's range. Stores rely on them."""
    domain, dim = problem.domain, len(problem.model.variables)
    if isinstance(domain, Mesh):
        box = np.array([domain.points.min(axis=0), domain.points.max(axis=0)])
    else:
        box = np.outer([-1, 1], np.ones(dim)) if domain is None else extent(domain)
    ranges = np.ptp(box, axis=0)
    return box[0] + ranges * (np.outer(np.arange(1, 33), np.sqrt(_PRIMES[:dim])) % 1), ranges


def _samples(problem: Problem, point: Mapping[str, float]) -> Any:
    """What tells one model of functions from another: its values, with this point's parameters."""
    return function_values(problem.model, point, *_probes(problem)) if uses_functions(problem.model) else None
