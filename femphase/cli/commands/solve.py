"""`femphase solve`: the period, the phase and the isochrons."""

import math
from dataclasses import asdict

import femphase as fp
from femphase.cli.report import report_period, write_phase
from femphase.cli.run import Run
from femphase.dynamics.survey.hints import search_of
from femphase.post.isochrons import requested_phases
from femphase.runtime.display import digits_for
from femphase.runtime.errors import warn
from femphase.runtime.extras import require_bokeh
from femphase.solving.results.solution import MOST_CURVES, MOST_PANELS


def execute(run: Run) -> bool:
    phases = requested_phases(run.arguments.isochrons)
    if run.arguments.cmap is not None:
        from femphase.post.colors import color_map

        color_map(run.arguments.cmap)
    if run.arguments.html:
        require_bokeh("--html")
    if (problem := run.problem()).model.forcing_period is not None:
        from femphase.cli.commands.entrain import report

        run.say("forced", "the model has a periodic input, so this is its entrainment")
        return report(run, problem)
    solution = problem.solve()
    report_period(run, solution)
    if solution.mesh is not None:
        _report_walls(run, solution)
    threshold, intervals = run.arguments.threshold, None
    if threshold or solution.model.threshold is not None and solution.mesh is not None:
        _report_intervals(run, intervals := solution.intervals(threshold))
    if run.arguments.sensitivity:
        _report_sensitivity(run, solution)
    if run.arguments.budget:
        _report_budget(run, solution)
    title = f"period {solution.period:.5g}"
    if solution.method == "cycle" and solution.cycle is None:
        write_phase(run, solution, phases, title)
    else:
        write_phase(run, solution, phases, title, lambda: solution.phase_response([0.0]))
        _draw_response(run, solution)
    with run.figure("_waveform.png", *_size_for(solution)) as figure:
        solution.plot_waveform(figure.add_subplot())
    if run.arguments.html:
        solution.export(run.file(".html"), isochrons=phases)
    solution.save(run.file(".femphase"))
    return solution.converged and (intervals is None or intervals.converged)


def _size_for(solution: fp.Solution) -> tuple[float, float]:
    from femphase.post.plots import grid_for

    rows, columns = grid_for(min(len(solution.model.variables), MOST_PANELS))
    return 1.0 + 2.6 * columns, 0.9 + 1.7 * rows


def _draw_response(run: Run, solution: fp.Solution) -> None:
    width, height = _size_for(solution) if len(solution.model.variables) > MOST_CURVES else (5.0, 3.6)
    with run.figure("_response.png", width + 5.0, height) as figure:
        places = figure.add_gridspec(max(round(height / 3.6), 1), 2, width_ratios=(width, 5.0))
        solution.plot_response(figure.add_subplot(places[:, 0]))
        solution.plot_reduced(figure.add_subplot(places[0, 1]))


def _report_sensitivity(run: Run, solution: fp.Solution) -> None:
    """Ranked by the relative change, since parameters differ in their units."""
    slopes, values = solution.sensitivity(), solution.model.parameters
    run.summary |= {"sensitivity": slopes, "sensitivity_error": slopes.error}
    relative = {name: slope * values[name] / solution.period + 0.0 for name, slope in slopes.items()}
    width = max(map(len, ["parameter", *slopes])) + 2
    run.say(
        "sensitivity",
        f"{'parameter':{width}}{'% per %':>10}{'dT/dp':>14}{'error':>10}" if slopes else "no parameters",
    )
    for name in sorted(
        slopes, key=lambda name: math.inf if math.isnan(relative[name]) else -abs(relative[name])
    ):
        run.say("", f"{name:{width}}{relative[name]:10.3g}{slopes[name]:14.5g}{slopes.error[name]:10.0e}")


def _report_budget(run: Run, solution: fp.Solution) -> None:
    parts = solution.noise_budget()
    run.summary |= {"noise_budget": parts, "noise_budget_error": parts.error}
    width, whole = max(map(len, ["source", *parts])) + 2, sum(parts.values()) or 1.0
    run.say(
        "noise budget",
        f"{'source':{width}}{'share':>8}{'phase diffusion':>18}{'error':>10}" if parts else "no noise",
    )
    for name in sorted(parts, key=lambda name: -parts[name]):
        run.say("", f"{name:{width}}{parts[name] / whole:8.1%}{parts[name]:18.4g}{parts.error[name]:10.0e}")


def _report_walls(run: Run, solution: fp.Solution) -> None:
    walls = solution.wall_probability
    run.summary |= {"wall_probability": walls, "density_error": solution.density_error}
    shares = ", ".join(f"{share:.2g} {wall}" for wall, share in walls.items())
    run.say("wall probability", f"{shares} (share of the time within 2% of the domain's width from it)")
    if search_of(solution.domain) is not None and max(walls.values()) > 1e-3:
        run.say("", "being near a wall is harmless unless a warning says that it shapes the result")
    elif max(walls.values()) > 0.01:
        run.say("", "the paths run along a wall that the problem gives, so that wall is part of the model")
    has_hole = solution.model.threshold is None and not isinstance(solution.domain, fp.Cylinder)
    is_users_hole = has_hole and solution.hole_sensitivity is None
    if is_users_hole and walls.get("inner", 0) > 0.25:
        warn(
            "Much of the probability lies against the hole, so the hole shapes the result. If it blocks the "
            "cycle, shrink it; an ellipse suits axes of different scale."
        )


def _report_intervals(run: Run, intervals: fp.Intervals) -> None:
    correlations, error = intervals.serial_correlation(range(1, 11)), intervals.error
    run.summary["intervals"] = {
        "mean": intervals.mean,
        "cv": intervals.cv,
        "serial_correlation": correlations,
        "error": asdict(error),
        "method": intervals.method,
        "timed": intervals.timed,
    }
    run.say("intervals", f"between {intervals.timed}, by the method {intervals.method}")
    run.say("firing rate", f"{1 / intervals.mean:.{digits_for(error.mean)}g}")
    run.say("interval CV", f"{intervals.cv:.{min(digits_for(error.cv), 8)}g} (error {error.cv:.0e})")
    listed = ", ".join(
        f"{value + 0:.{min(digits_for(error.serial_correlation), 8) - 1}f}" for value in correlations[:3]
    )
    run.say("correlations", f"{listed} at lags 1, 2, 3 (error {error.serial_correlation:.0e})")
    with run.figure("_intervals.png", 6.4, 4.0) as figure:
        intervals.plot(figure.add_subplot())
