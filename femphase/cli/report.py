"""The lines and files that several commands share."""

from collections.abc import Callable
from dataclasses import asdict
from pathlib import Path
from textwrap import fill

import numpy as np

import femphase as fp
from femphase.analysis.turns import described_turn
from femphase.cli.run import Run
from femphase.dynamics.survey.hints import search_of
from femphase.formats.description import describe_domain
from femphase.formats.tables.writing import write_isochrons
from femphase.meshing.generate import extent
from femphase.meshing.geometry.outlines import curve_of
from femphase.model.model import axes_of, has_noise
from femphase.runtime.cores import side_by_side
from femphase.runtime.display import digits_for, verdict
from femphase.solving.results.result import fields_of
from femphase.solving.results.solution import answer_of


def report_period(run: Run, solution: fp.Solution) -> None:
    names = (
        "period",
        "direction",
        "converged",
        "tol",
        "dofs",
        "order",
        "phase_diffusion",
        "period_variance",
        "cv",
    )
    run.summary |= {name: getattr(solution, name) for name in names} | {"error": asdict(solution.error)}
    is_round = len(solution.model.variables) > 1 and (
        solution.mesh is None or solution.model.threshold is None
    )
    if not is_round:
        direction = "toward the threshold"
    elif isinstance(solution.domain, fp.Cylinder):
        angle = solution.model.variables[solution.domain.axis]
        direction = f"{angle} {'grows' if solution.direction > 0 else 'falls'}"
    else:
        direction = "counterclockwise" if solution.direction > 0 else "clockwise"
    run.say(
        "period", f"{solution.period:.{digits_for(solution.error.period)}g}   (long-run CV {solution.cv:.3g})"
    )
    run.summary |= {"method": solution.method, "turn": described_turn(answer_of(solution))}
    if solution.mesh is None:
        _report_method(run, solution)
        direction += f" in {' and '.join(axes_of(solution.model)[:2])}" * is_round
    run.say("direction", f"{solution.direction:+d} ({direction})")
    run.say("a turn", run.summary["turn"])
    run.say("phase diffusion", f"{solution.phase_diffusion:.{digits_for(solution.error.phase_diffusion)}g}")
    variance_error = solution.error.phase_diffusion + 3 * solution.error.period
    run.say("period variance", f"{solution.period_variance:.{digits_for(variance_error)}g}")
    run.say(
        "estimated error",
        f"{solution.error.period:.1e} (period, relative), {solution.error.phase:.1e} (phase, RMS cycles)",
    )
    run.say(
        "converged",
        f"{verdict(solution.converged)}: tol {solution.tol:g}, {solution.dofs} unknowns of order "
        f"{solution.order}",
    )
    report_chosen_domain(run, solution)
    if solution.hole_sensitivity is not None:
        run.summary["hole_sensitivity"] = change = solution.hole_sensitivity
        measured = f"{change:.1e} (change of the period with a wider hole)"
        run.say("hole sensitivity", "unknown" if np.isnan(change) else measured)


def _report_method(run: Run, solution: fp.Solution) -> None:
    run.summary |= {"period_by_counting": answer_of(solution).is_counted}
    if solution.method == "paths":
        method = "a fit to simulated paths"
    elif has_noise(solution.model):
        method = "the expansion in weak noise about the limit cycle"
    elif solution.cycle is None:
        method = "one path with no noise"
    else:
        method = "the limit cycle: this result is for no noise"
    run.say("method", method + "; the period by counting turns" * answer_of(solution).is_counted)
    if solution.spikes_per_burst is not None:
        run.summary["spikes_per_burst"] = solution.spikes_per_burst
        run.say("spikes per burst", f"{solution.spikes_per_burst:.4g} (a turn is one burst)")
    if (cycle := solution.cycle) is not None:
        sizes = np.abs(cycle.multipliers)
        run.summary["cycle"] = {"period": cycle.period, "multiplier_sizes": sizes}
        shrinks = "".join(f"; a disturbance shrinks to {size:.6g} in a turn" for size in sizes[1:2])
        run.say("cycle", f"period {cycle.period:.9g} with no noise{shrinks}")


def report_chosen_domain(run: Run, result: fp.Solution | fp.Spectrum) -> None:
    domain, names = result.domain, axes_of(result.model)
    if isinstance(domain, fp.Mesh | None) or search_of(domain) is None:
        return
    run.summary["domain"] = describe_domain(domain, repr)
    spans = [f"{name} from {low:.4g} to {high:.4g}" for name, (low, high) in zip(names, extent(domain).T)]
    if isinstance(domain, fp.Cylinder):
        spans[domain.axis] = f"{names[domain.axis]} an angle of period {domain.period:.6g}"
    run.say("chosen domain", ", ".join(spans))
    ring = domain.annulus if isinstance(domain, fp.Extrusion) else domain
    if isinstance(ring, fp.Annulus):
        center = ", ".join(f"{name} = {value:.4g}" for name, value in zip(names, curve_of(ring.inner).middle))
        kind = "small, at" if isinstance(ring.inner, fp.Ellipse) else "most of the inside, round"
        run.say("chosen hole", f"{kind} {center}")


def write_phase(
    run: Run,
    result: fp.Solution | fp.Spectrum,
    phases: np.ndarray,
    title: str,
    meanwhile: Callable[[], object] = lambda: None,
) -> None:
    """Drawing is slow and keeps to one core, so the data, and any other work, go to the next."""
    run.begin_writing()
    # Both sides need these.
    isochrons, _ = result.isochrons(phases), result.density_error

    def export() -> list[Path]:
        meanwhile()
        return result.export(run.place(".vtu"), isochrons=phases)

    _, exported = side_by_side(lambda: _draw_phase(run, result, phases, title), export)
    run.files += exported
    write_isochrons(run.file("_isochrons.csv"), isochrons, axes_of(result.model))


def _draw_phase(run: Run, result: fp.Solution | fp.Spectrum, phases: np.ndarray, title: str) -> None:
    names = axes_of(result.model)
    views = fields_of(result).best_planes[:3]
    with run.figure(".png", *((13.0, 4.2) if len(names) >= 3 else (6.2, 5.0))) as figure:
        for position, view in enumerate(views, 1):
            ax = figure.add_subplot(1, len(views), position)
            result.plot(
                ax, isochrons=phases, cmap=run.arguments.cmap, colorbar=position == len(views), variables=view
            )
        figure.axes[len(views) // 2].set_title(fill(f"{run.title}: {title}", 55), parse_math=False)
