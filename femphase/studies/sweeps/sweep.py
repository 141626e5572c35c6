"""One problem solved over a grid of parameters."""

import itertools
import math
from collections.abc import Callable, Iterable, Mapping
from dataclasses import asdict, replace
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from femphase.dynamics.survey.hints import search_of
from femphase.formats.description import build_model, describe_domain, describe_model
from femphase.formats.files import PathLike, as_path
from femphase.formats.sweep_store import SHARED_ZERO, SweepStore
from femphase.meshing.mesh import Mesh
from femphase.meshing.tagged import digest_of
from femphase.model.model import (
    Model,
    axes_of,
    has_events,
    has_noise,
    parameter_named,
    parameters_followed,
    sde_of,
    unused_parameters,
)
from femphase.model.sde import diffusion_of
from femphase.runtime import checks, limits
from femphase.runtime.errors import FemphaseError, InputError, collected_warnings, warn
from femphase.runtime.parallel import AnyExecutor, processes
from femphase.runtime.progress import progress
from femphase.runtime.remedies import worded
from femphase.solving.problem import Problem, hints_in, options_in
from femphase.solving.results.solution import Solution
from femphase.studies.sweeps.fingerprint import (
    function_values,
    uses_functions,
)
from femphase.studies.sweeps.measures import MEASURES, MISHAP, Measure, have_same_measures
from femphase.studies.sweeps.phase_zero import has_moving_origin
from femphase.studies.sweeps.points import (
    FAILED_ROW,
    SPIKE_COLUMNS,
    TROUBLE,
    probes,
    solved_rows,
    table_entries,
    with_domain_released,
)
from femphase.studies.sweeps.runs import Point, can_share_domains
from femphase.studies.sweeps.table import SweepTable


def sweep(
    problem: Problem | Model,
    grid: Mapping[str, ArrayLike],
    *,
    executor: AnyExecutor | None = None,
    store: PathLike | None = None,
    measure: Callable[[Solution], Mapping[str, float]] | None = None,
) -> SweepTable:
    """Solve a problem for every combination of some parameter values.

    A point that fails is recorded with its reason, and the others go on.

    Args:
        problem: A `Problem`, or a `Model`.
        grid: A dict from each parameter to its values. The first parameter varies most slowly.
        executor: A `concurrent.futures.Executor` or a Dask client. By default the work runs on this
            machine's cores.
        store: A folder that keeps each point as it finishes, so that a stopped sweep can go on.
        measure: A function that takes a point's `Solution` and returns a dict of numbers. Each name
            becomes a column of the table.

    Returns:
        A `SweepTable`.

    Examples:
        >>> table = fp.sweep(fp.example("heteroclinic"), {"D": [0.01125, 0.1]})
        >>> print(f"{table['period'][0]:.2f}")
        16.23
    """
    problem = problem if isinstance(problem, Problem) else Problem(problem)
    points = _points(problem, grid)
    wanted = None if measure is None else Measure(measure, (*points[0], *FAILED_ROW, *_spike_names(problem)))
    keep = None
    if store is not None:
        identity, is_same_model = _identity(problem, points[0]), partial(_has_same_equations, problem, points)
        keep = SweepStore(as_path(store), identity, partial(_samples, problem), is_same_model)
    distinct = {tuple(point.values()): point for point in points}
    stored = {key: keep.get(point) for key, point in distinct.items()} if keep else {}
    rows = {key: row for key, row in stored.items() if row and row.keys() >= FAILED_ROW.keys()}
    marked: dict[str, str] = {}

    def solve(chosen: Iterable[Point]) -> None:
        unsolved = list(chosen)
        extra, shares = (
            partial(table_entries, wanted),
            can_share_domains(with_domain_released(problem), bool(wanted)),
        )
        with processes(executor, len(unsolved)) as pool:
            for point, row, final in solved_rows(pool, problem, unsolved, extra, shares):
                trouble = row.pop(TROUBLE, "")
                rows[tuple(point.values())], marked[worded(trouble)] = row, trouble
                if keep and final:
                    keep.put(point, {key: value for key, value in row.items() if key != MISHAP})
                bar.update()

    with progress("sweep", len(distinct)) as bar:
        if wanted:
            rows = {key: row for key, row in rows.items() if row["failure"] or wanted.made(row)}
        # The same code may read other globals now, so one stored point is measured again.
        if wanted and (key := next((key for key, row in rows.items() if not row["failure"]), None)):
            before = rows.pop(key)
            solve([distinct[key]])
            if not have_same_measures(before, rows[key]):
                rows = {other: row for other, row in rows.items() if row["failure"] or other == key}
            bar.update(-1)
        bar.update(len(rows))
        solve(point for key, point in distinct.items() if key not in rows)
    unwanted: dict[str, Any] = {} if wanted else {MEASURES: {}}
    ordered = [rows[tuple(point.values())] | unwanted for point in points]
    if mishaps := [row[MISHAP] for row in ordered if MISHAP in row]:
        warn(f"{len(mishaps)} of {len(ordered)} points have no measures. At the first, {mishaps[0]}")
    is_outdated = has_moving_origin(with_domain_released(problem)) and any(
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


def _spike_names(problem: Problem) -> tuple[str, ...]:
    return () if problem.model.threshold is None else SPIKE_COLUMNS


def _points(problem: Problem, grid: Mapping[str, ArrayLike]) -> list[Point]:
    axes = {}
    for name, given in checks.table("The grid", grid).items():
        name = parameter_named(problem.model, name)
        if name in FAILED_ROW or name in _spike_names(problem):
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
    if not isinstance(problem.initial, tuple) or uses_functions(model) or has_events(model):
        return False
    start = np.array(problem.initial)[:, None]
    states = np.where(start == 0, 0.1, start) * np.exp(4 * probes(replace(problem, domain=None))[0].T)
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


def _samples(problem: Problem, point: Mapping[str, float]) -> Any:
    """What tells one model of functions from another: its values, with this point's parameters."""
    return function_values(problem.model, point, *probes(problem)) if uses_functions(problem.model) else None
