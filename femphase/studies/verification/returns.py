"""Mean return times, measured by Monte Carlo simulation.

A section is an isochron if the mean time to return to it after one turn is the period, from every
start on it. See Cao, Lindner and Thomas, "A partial differential equation for the mean-return-time
phase of planar stochastic oscillators", arXiv:1908.00487.
"""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from functools import partial
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import ArrayLike

from femphase.analysis.offers import require_offer
from femphase.model.model import has_events
from femphase.post.isochrons import Isochron, phase_field_of
from femphase.runtime import checks, limits
from femphase.runtime.angles import centered
from femphase.runtime.cores import single_threaded_blas
from femphase.runtime.display import html_table, verdict
from femphase.runtime.errors import InputError, quoted, warn
from femphase.runtime.parallel import AnyExecutor
from femphase.solving.results.result import fields_of, phase_of, state_of
from femphase.solving.results.solution import Solution
from femphase.studies.simulate import entropy_of, mesh_for_paths
from femphase.studies.verification.experiment import Course, Experiment
from femphase.studies.verification.mesh_course import mesh_course
from femphase.studies.verification.return_sampling import measure

if TYPE_CHECKING:
    from matplotlib.axes import Axes


@dataclass(frozen=True, eq=False)
class ReturnTimes:
    """Simulated mean times to return to a section. They come from `return_times`.

    All times are in the model's unit. Each array has one entry for each of the n starts.

    Attributes:
        points: The starts, of shape (n, variables).
        mean: The mean return time from each start.
        stderr: The standard error of each mean.
        paths: How many paths ran from each start.
        unreturned: How many of them had not returned by `max_time`. They count with that time, so the
            mean is then too low.
        bias: An estimate of the error that the time step causes, as a root mean square over the starts.
        dt: The typical time step. Steps are shorter near the section and where the model is stiff.
        period: The solution's period, for comparison.

    Examples:
        >>> solution = fp.example("heteroclinic").solve()
        >>> spoke = fp.return_times(solution, [(0, 0), (2, 0)], starts=3, paths=100, seed=0)
        >>> spoke.mean.shape, spoke.consistent
        ((3,), False)
    """

    points: np.ndarray = field(repr=False)
    mean: np.ndarray
    stderr: np.ndarray
    paths: np.ndarray = field(repr=False)
    unreturned: np.ndarray = field(repr=False)
    bias: float
    dt: float
    period: float
    _allowance: float = field(repr=False)

    @property
    def _slack(self) -> float:
        return 2 * self.bias + self._allowance * self.period

    @property
    def consistent(self) -> bool:
        """Whether the section passes as an isochron: all paths returned, and each mean is near the period.

        A mean may miss the period by the sum of three margins. Four standard errors allow for chance. Twice
        `bias` allows for the time step. Five times the solution's `error.phase` allows for the isochron's own
        error. That last margin is a share of the period, from 0.05% up to 0.05% plus five times `tol`.
        """
        slack = 4 * self.stderr + self._slack
        return bool((np.abs(self.mean - self.period) <= slack).all() and not self.unreturned.any())

    def plot(self, ax: Axes | None = None, *, label: str | None = None, color: str | None = None) -> Axes:
        """Draw each mean with two standard errors. A grey band round the period shows the other two margins.

        Args:
            label: A name for the legend.
            color: A matplotlib colour.
        """
        from femphase.post import plots

        ax = plots.axes(ax, (6.0, 3.8))
        ax.axhline(self.period, color=plots.INK, linewidth=0.8)
        ax.axhspan(self.period - self._slack, self.period + self._slack, color="0.92", zorder=0)
        starts = np.arange(1, len(self.mean) + 1)
        ax.errorbar(starts, self.mean, 2 * self.stderr, fmt="o", markersize=4, color=color, label=label)
        ax.locator_params(axis="x", integer=True)
        ax.ticklabel_format(axis="y", useOffset=False)
        ax.set(xlabel="start, in order along the section", ylabel="mean return time")
        if label:
            plots.legend(ax)
        return ax

    def _repr_html_(self) -> str:
        errors = [f"{error:.2g}" for error in self.stderr]
        return html_table(
            f"Consistent with the period {self.period:.6g}: {verdict(self.consistent)}",
            zip(range(1, len(errors) + 1), self.mean.tolist(), errors, self.paths, self.unreturned),
            ("start", "mean return time", "standard error", "paths", "unreturned"),
        )


def return_times(
    solution: Solution,
    section: Isochron | ArrayLike | Mapping[str, float],
    *,
    starts: int | ArrayLike = 20,
    paths: int | None = None,
    dt: float | None = None,
    seed: int | None = None,
    executor: AnyExecutor | None = None,
    max_time: float | None = None,
) -> ReturnTimes:
    """Check a solution by simulation: measure the mean time to come back to a section after one turn.

    A section is a curve or surface that each turn crosses. If it is an isochron, that mean time equals
    the period from every start on it.

    Args:
        solution: A `Solution`. Its phase serves only to lessen the scatter, so a wrong phase cannot
            make the check pass.
        section: An `Isochron`. With a mesh of two variables it may also be points (n, 2) of a line from
            wall to wall. With no mesh it may be a level that a variable rises through, such
            as {"v": -20}.
        starts: How many starts to spread along the section, or the starts themselves (n, variables).
        paths: How many paths to run from each start. By default there are enough for a standard error of
            0.05% of the period, up to 40,000.
        dt: The longest time step. By default it is chosen from the model, and halved while its bias shows.
        seed: The seed of the random numbers. It gives the same digits on any number of cores.
        executor: A `concurrent.futures.Executor` or a Dask client. By default the work runs on this
            machine's cores.
        max_time: The time after which a path is given up. By default it is far beyond the period.

    Returns:
        `ReturnTimes`.

    Examples:
        >>> solution = fp.example("heteroclinic").solve()
        >>> fp.return_times(solution, solution.isochrons([0])[0], starts=3, paths=100, seed=0).consistent
        True
    """
    if not isinstance(solution, Solution):
        raise InputError(f"The first argument must be the result of solve, not {quoted(solution)}.")
    require_offer("return_times", solution.method)
    if solution.mesh is None and has_events(solution.model):
        raise InputError(
            "return_times covers a threshold only on a mesh, and no other events. Time the events of paths "
            "from «simulate»."
        )
    if not checks.numbers("starts", starts).size:
        raise InputError("starts is empty. Give a count, or points on the section.")
    paths = None if paths is None else checks.whole("paths", paths, 8)
    entropy = entropy_of(seed)
    # The factor is empirical.
    patience = 30 * (
        solution.period + np.sqrt(solution.period_variance) + solution.period_variance / solution.period
    )
    dt = None if dt is None else checks.positive("dt", dt)
    max_time = float(patience) if max_time is None else checks.positive("max_time", max_time)
    if solution.mesh is not None:
        points, course = _within_walls(solution, section, starts)
    else:
        points, course = _without_walls(solution, section, starts)
    experiment = Experiment(course, points, solution.period, dt, max_time)
    try:
        # Here, so that a section is refused before any job is sent out.
        experiment.course()
        with single_threaded_blas():
            fine, bias = measure(executor, experiment, entropy, paths)
    finally:
        experiment.release()
    if fine.unreturned.any():
        warn(
            f"{fine.unreturned.sum()} of {fine.paths.sum()} paths had not returned by time "
            f"{max_time:.4g}, or met a point where the model is not finite. They count with "
            "that time, so the means are too low. «longer return»."
        )
    period = solution.period
    return ReturnTimes(
        points=experiment.starts,
        mean=period * (1 + fine.mean),
        stderr=period * fine.stderr,
        paths=fine.paths,
        unreturned=fine.unreturned,
        bias=period * bias,
        dt=dt or float(period * (1 + fine.mean.mean()) / fine.steps),
        period=period,
        # The phase's error at one point can be several times its RMS; the walls here are chords.
        _allowance=float(np.clip(5 * solution.error.phase, 5e-4, 5 * solution.tol + 5e-4)),
    )


def _within_walls(
    solution: Solution, section: Isochron | ArrayLike | Mapping[str, float], starts: int | ArrayLike
) -> tuple[np.ndarray, Callable[[], Course]]:
    if isinstance(section, Mapping):
        raise InputError("On a mesh, give a threshold as a polyline from wall to wall.")
    if solution.model.threshold is not None:
        points = _where_spiking_paths_go(solution, section, starts)
    else:
        points = _starts(solution, section, _line_of(solution, section), starts)
    level = (
        (phase_field_of(section), section.phase)
        if isinstance(section, Isochron)
        else _line_of(solution, section)
    )
    assert solution.domain is not None
    mesh = mesh_for_paths(solution.domain)
    return points, partial(
        mesh_course, solution.model, mesh, phase_of(solution), solution.period, level, points
    )


def _without_walls(
    solution: Solution, section: object, starts: int | ArrayLike
) -> tuple[np.ndarray, Callable[[], Course]]:
    from femphase.solving.results.state_fields import StateFields
    from femphase.studies.verification.sampled_course import Threshold, sampled_course, threshold_points

    fields = fields_of(solution)
    assert isinstance(fields, StateFields)
    model, cloud, threshold = solution.model, fields.state_phase, None
    if isinstance(section, Mapping):
        threshold = Threshold.named(section, model)
        points = threshold_points(model, cloud, threshold)
    elif isinstance(section, Isochron):
        _line_of(solution, section)
        points = fields.near_paths(section)
    else:
        raise InputError('With no mesh, the section must be an Isochron, or a threshold such as {"v": -20}.')
    if np.ndim(starts):
        points = checks.point_list("starts", starts, points.shape[1])
    elif not len(points):
        raise InputError("The section holds no states that the paths visit. Choose one that they cross.")
    else:
        points = points[
            np.linspace(0, len(points) - 1, checks.whole("starts", starts, 1, 10_000)).astype(int)
        ]
    if isinstance(section, Isochron) and not (np.abs(centered(cloud(points) - section.phase)) < 0.06).all():
        raise InputError("A start is not on that isochron of this solution. Take points of it.")
    return points, partial(sampled_course, model, cloud, solution.period, threshold, points)


def _where_spiking_paths_go(solution: Solution, section: object, starts: int | ArrayLike) -> np.ndarray:
    """An isochron has a branch for each count of spikes; the starts are spread over all that paths visit."""
    if not isinstance(section, Isochron) or not section.pieces:
        raise InputError("For a model with a threshold, the section must be one of the solution's isochrons.")
    if np.ndim(starts):
        points = checks.point_list("starts", starts, len(solution.model.variables))
        if not (np.abs(centered(solution.phase(*points.T) - section.phase)) < 0.06).all():
            raise InputError("A start is not on the isochron. Take points of it.")
        return points
    points = np.vstack(section.pieces)
    densities = state_of(solution).first.field(*points.T)
    points = points[densities >= 1e-3 * np.nanmax(densities)]
    count = min(checks.whole("starts", starts, 1, 10_000), len(points))
    return points[((np.arange(count) + 0.5) / count * len(points)).astype(int)]


def _line_of(solution: Solution, section: Isochron | ArrayLike) -> np.ndarray:
    dim = len(solution.model.variables)
    if isinstance(section, Isochron):
        if section.points.shape[1] != dim or not len(section.points):
            raise InputError("That isochron is empty, or has another dimension than the solution.")
        return section.points
    if dim == 3:
        raise InputError("In three dimensions the section must be an Isochron.")
    line = checks.point_list("The section, unless it is an Isochron,", section)
    if not 2 <= len(line) <= limits.OUTLINE_POINTS:
        raise InputError(f"A section needs from 2 to {limits.OUTLINE_POINTS} points, from wall to wall.")
    return line


def _starts(
    solution: Solution, section: Isochron | ArrayLike, line: np.ndarray, starts: int | ArrayLike
) -> np.ndarray:
    """Evenly spaced along the part of a curve inside the domain, or spread over a surface."""
    if np.ndim(starts):
        return checks.point_list("starts", starts, line.shape[1])
    count = checks.whole("starts", starts, 1, 10_000)
    scale = phase_of(solution).field.mesh.frame.scale
    if isinstance(section, Isochron) and section.triangles is not None:
        return line[_spread_over(line / scale, section.triangles, count)]
    lengths = np.append(0, np.cumsum(np.linalg.norm(np.diff(line, axis=0) / scale, axis=1)))
    along = (np.arange(200 * count) + 0.5) / (200 * count) * lengths[-1]
    dense = np.column_stack([np.interp(along, lengths, column) for column in line.T])
    dense = dense[np.isfinite(solution.phase(*dense.T))]
    if not len(dense):
        raise InputError("The section lies outside the domain. Lead it from wall to wall.")
    return dense[((np.arange(count) + 0.5) / count * len(dense)).astype(int)]


def _spread_over(points: np.ndarray, triangles: np.ndarray, count: int) -> np.ndarray:
    """The vertices nearest the centres of patches of a surface, by Lloyd's iteration from far-apart seeds."""
    from scipy.spatial import KDTree

    corners = points[triangles]
    middles = corners.mean(axis=1)
    areas = np.linalg.norm(np.cross(corners[:, 1] - corners[:, 0], corners[:, 2] - corners[:, 0]), axis=1)
    centers, distance = middles[:1], np.full(len(middles), np.inf)
    while len(centers) < count:
        distance = np.minimum(distance, np.linalg.norm(middles - centers[-1], axis=1))
        centers = np.vstack([centers, middles[distance.argmax()]])
    for _ in range(10):
        patch = KDTree(centers).query(middles)[1]
        sums = np.array([np.bincount(patch, areas * column, count) for column in middles.T]).T
        centers = (sums + 1e-300 * centers) / (np.bincount(patch, areas, count)[:, None] + 1e-300)
    return KDTree(points).query(centers)[1]
