"""`femphase verify`: return times to an isochron and to a spoke."""

from textwrap import fill

import numpy as np
from matplotlib.axes import Axes

import femphase as fp
from femphase.cli.report import report_period
from femphase.cli.run import Run
from femphase.formats.tables.writing import write_csv
from femphase.model.model import axes_of
from femphase.post import plots
from femphase.post.drawing import draw
from femphase.post.picture import Picture
from femphase.post.view import View
from femphase.solving.results.result import phase_of
from femphase.solving.results.solution import Solution
from femphase.studies.verification.spokes import spoke_through

# The spoke is there for contrast, and is usually off by far more than these paths can show.
_SPOKE_PATHS = 128


def execute(run: Run) -> bool:
    arguments = run.arguments
    with run.executor() as executor:
        solution = run.solution()
        isochron = solution.isochrons([arguments.phase])[0]
        options = {
            "starts": arguments.starts,
            "dt": arguments.dt,
            "seed": arguments.seed or 0,
            "executor": executor,
        }
        results = {"isochron": fp.return_times(solution, isochron, paths=arguments.paths, **options)}
        lines = {"isochron": isochron.points}
        paths = arguments.paths or min(2 * int(np.median(results["isochron"].paths)), _SPOKE_PATHS)
        if solution.mesh is not None:
            spoke = spoke_through(solution, results["isochron"].points[len(results["isochron"].points) // 2])
            if spoke is not None:
                results["spoke"], lines["spoke"] = (
                    fp.return_times(solution, spoke, paths=paths, **options),
                    spoke,
                )
        else:
            first = solution.samples[:, 0]
            threshold = {axes_of(solution.model)[0]: (first.min() + first.max()) / 2}
            results["threshold"] = fp.return_times(solution, threshold, paths=paths, **options)
    report_period(run, solution)
    for name, times in results.items():
        fields = ("points", "mean", "stderr", "paths", "unreturned", "bias", "dt", "consistent")
        run.summary[name] = {field: getattr(times, field) for field in fields}
        worst, noise, bias = (
            np.array([np.abs(times.mean - times.period).max(), times.stderr.max(), times.bias]) / times.period
        )
        run.say(
            name,
            f"off the period by up to {worst:.3%}; standard errors up to {noise:.3%}, step bias {bias:.3%}",
        )
    run.summary["passed"] = passed = results["isochron"].consistent
    verdict = (
        "PASS: return times to the isochron equal the period"
        if passed
        else "FAIL: return times to the isochron differ from the period"
    )
    for name in list(results)[1:]:
        verdict += f"; the {name} is " + (
            "not told apart from an isochron" if results[name].consistent else "not an isochron"
        )
    run.say("verdict", verdict)
    _draw_verification(run, solution, results, lines)
    rows = [
        (name, *point, mean, stderr, paths, lost)
        for name, times in results.items()
        for point, mean, stderr, paths, lost in zip(
            *(a.tolist() for a in (times.points, times.mean, times.stderr, times.paths, times.unreturned))
        )
    ]
    write_csv(
        run.file(".csv"), ["section", *axes_of(solution.model), "mean", "stderr", "paths", "unreturned"], rows
    )
    return passed and solution.converged


def _draw_verification(
    run: Run, solution: fp.Solution, results: dict[str, fp.ReturnTimes], lines: dict[str, np.ndarray]
) -> None:
    colors = dict(zip(results, (plots.BLUE, plots.RED)))
    with run.figure(".png", 4.7 * (len(results) + 1), 4.4) as figure:
        left, middle, *zoom = figure.subplots(1, len(results) + 1)
        starts = {name: times.points for name, times in results.items()}
        if solution.model.threshold is not None:
            solution.plot(left, isochrons=[run.arguments.phase], colorbar=False)
            # With one variable there is one start, and with three the picture is of slices.
            starts = {name: points[: len(points) * (points.shape[1] == 2)] for name, points in starts.items()}
        elif solution.mesh is not None:
            _draw_sections(left, solution, starts["isochron"], lines, run.arguments.seed or 0)
            starts = {name: phase_of(solution).field.mesh.wrapped(points) for name, points in starts.items()}
        else:
            solution.plot(left, isochrons=[], colorbar=False, variables=axes_of(solution.model)[:2])
        for name, times in results.items():
            left.plot(*starts[name].T[:2], "o", markersize=3, color=colors[name])
            times.plot(middle, label=name, color=colors[name])
        left.set_title(fill(run.title, 45), parse_math=False)
        for ax in zoom:
            results["isochron"].plot(ax, color=plots.BLUE).set_title(
                "the isochron alone, with two standard errors"
            )


def _draw_sections(
    ax: Axes,
    solution: Solution,
    starts: np.ndarray,
    lines: dict[str, np.ndarray],
    seed: int,
) -> None:
    """With a sample path."""
    mesh = phase_of(solution).field.mesh
    path = fp.simulate(
        solution.model, solution.domain, starts[len(starts) // 2], 6 * solution.period, seed=seed
    )
    view = View(mesh) if mesh.dim == 2 else View(mesh, 2, float(np.median(starts[:, 2])))
    view.lines("faint path", path.points[..., :2])
    for role, line in zip(("section", "other section"), lines.values()) if mesh.dim == 2 else ():
        view.lines(role, [line])
    draw(Picture([view.panel(axes_of(solution.model))]), ax)
