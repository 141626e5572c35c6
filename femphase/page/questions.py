"""The further questions that the page can ask of a solution, each with its settings and its charts."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

import femphase as fp
from femphase.analysis.intervals.intervals import likely_times
from femphase.analysis.observables.observable import curves_of
from femphase.analysis.observables.output import default_output, waveform_output
from femphase.model.model import axes_of
from femphase.runtime.angles import TURN
from femphase.runtime.errors import InputError
from femphase.solving.results.result import fields_of

# A list offers a choice, and starts at its first entry.
Settings = dict[str, str | float | list[str]]
_PHASES, _PERIODS, _AMPLITUDES = 48, 81, 16


class Line(NamedTuple):
    x: np.ndarray
    y: np.ndarray
    label: str = ""
    style: str = "solid"  # or "dashed", or "dots"


class Graph(NamedTuple):
    labels: tuple[str, str]
    lines: Sequence[Line] = ()
    is_logarithmic: bool = False
    heights: tuple[np.ndarray, np.ndarray, np.ndarray, str] | None = None  # on a grid, and their name


class Findings(NamedTuple):
    charts: list[Graph]
    numbers: list[tuple[str, str]]
    columns: Mapping[str, Any]
    converged: bool


class Question(NamedTuple):
    title: str
    settings: Callable[[fp.Solution], Settings]
    answer: Callable[[fp.Problem, fp.Solution, Mapping[str, Any]], Findings]


def _first_range(solution: fp.Solution) -> np.ndarray:
    states, weights = fields_of(solution).visited
    return np.quantile(states[:, 0], [0.01, 0.99], weights=weights, method="inverted_cdf")


def _rounded(value: float) -> float:
    return float(f"{value:.2g}")


def _pulse_settings(solution: fp.Solution) -> Settings:
    model = solution.model
    return {
        "Acts on": [*model.variables, *model.parameters],
        "Size": _rounded(np.ptp(_first_range(solution)) / 20),
        "Duration, for a parameter": _rounded(solution.period / 20),
    }


def _pulse(_: fp.Problem, solution: fp.Solution, given: Mapping[str, Any]) -> Findings:
    name, size, duration = given.values()
    phases, axes = np.arange(_PHASES) * TURN / _PHASES, axes_of(solution.model)
    duration *= name in solution.model.parameters
    found = solution.pulse_response(phases, {name: size}, duration)
    lines = [Line(phases, found.shifts, "this pulse" if duration else "this kick", "dots")]
    if duration or name in axes:
        fine = np.linspace(0, TURN, 361)
        weak = (
            duration * solution.phase_response(fine, name)
            if duration
            else solution.phase_response(fine)[axes.index(name)]
        )
        lines.append(Line(fine, size * weak, "if it were weak"))
    charts = [
        Graph(("phase", "shift (radians)"), lines),
        Graph(("phase", "new phase"), [Line(phases, found.new_phases, style="dots")]),
    ]
    columns = {"phase": phases, "shift": found.shifts, "error": found.errors}
    return Findings(charts, [("error of the shifts", f"{found.error:.1e}")], columns, found.converged)


def _spectrum(_: fp.Problem, solution: fp.Solution, given: Mapping[str, Any]) -> Findings:
    observable = solution.observe(given["Output"])
    curves = curves_of(observable, None, None, None)
    charts = [
        Graph(("angular frequency", "two-sided spectrum"), [Line(curves.frequencies, curves.spectrum)], True),
        Graph(("lag", "autocorrelation"), [Line(curves.lags, curves.autocorrelation)]),
    ]
    numbers = [("mean", f"{observable.mean:.5g}"), ("variance", f"{observable.variance:.5g}")]
    numbers += [("error", f"{observable.error:.1e}"), ("by", observable.method)]
    columns = {"angular_frequency": curves.frequencies, "two_sided_spectrum": curves.spectrum}
    return Findings(charts, numbers, columns, observable.converged)


def _interval_settings(solution: fp.Solution) -> Settings:
    output = waveform_output(solution.model, fields_of(solution).angle)
    level = _rounded(_first_range(solution).mean()) if output in axes_of(solution.model) else 0
    return {"A spike is when": solution.model.threshold or f"{output} > {level:g}"}


def _intervals(_: fp.Problem, solution: fp.Solution, given: Mapping[str, Any]) -> Findings:
    found, lags = solution.intervals(*given.values()), np.arange(1, 9)
    times = likely_times(found)
    densities = found.density(times)
    charts = [
        Graph((f"time between {found.timed}", "probability density"), [Line(times, densities)]),
        Graph(("lag", "serial correlation"), [Line(lags, found.serial_correlation(lags), style="dots")]),
    ]
    numbers = [("mean", f"{found.mean:.5g}"), ("CV of the intervals", f"{found.cv:.4g}")]
    numbers += [("error", f"{found.error.worst:.1e}"), ("by", found.method)]
    return Findings(charts, numbers, {"interval": times, "density": densities}, found.converged)


def _parameters(solution: fp.Solution) -> list[str]:
    if not solution.model.parameters:
        raise InputError(
            "This view needs a parameter, and the model has none. Give one of its numbers a name."
        )
    return list(solution.model.parameters)


def _tongue_settings(solution: fp.Solution) -> Settings:
    return {
        "Input on": _parameters(solution),
        "Largest amplitude, in % of it": 10.0,
        "Waveform": ["cos", "square"],
        "From": ["the phase equation", "the full model"],
    }


def _tongues(_: fp.Problem, solution: fp.Solution, given: Mapping[str, Any]) -> Findings:
    name, share, waveform, source = given.values()
    periods = solution.period * np.linspace(0.3, 2.3, _PERIODS)
    amplitudes = np.linspace(0, share / 100 * (abs(solution.model.parameters[name]) or 1), _AMPLITUDES)
    found = solution.arnold_tongues(
        name, periods, amplitudes, waveform=waveform, reduced=source == "the phase equation"
    )
    lines = []
    if found.trusted_amplitude < amplitudes[-1]:
        lines.append(Line(periods[[0, -1]], np.full(2, found.trusted_amplitude), "trusted below", "dashed"))
    labels = ("forcing period", f"amplitude on {name}")
    # With no input the rotation number is the ratio of the periods, so the tongues show in what is left.
    pull = found.rotation_numbers - periods / solution.period
    charts = [
        Graph(labels, lines, heights=(periods, amplitudes, found.rotation_numbers, "rotation number")),
        Graph(labels, lines, heights=(periods, amplitudes, pull, "its change by the input")),
    ]
    columns = dict(zip(("period", "amplitude"), (one.ravel() for one in np.meshgrid(periods, amplitudes))))
    columns |= {
        "rotation_number": found.rotation_numbers.ravel(),
        "phase_diffusion": found.phase_diffusion.ravel(),
    }
    return Findings(charts, [("error", f"{found.error:.1e}")], columns, found.converged)


def _branch(problem: fp.Problem, _: fp.Solution, given: Mapping[str, Any]) -> Findings:
    name, first = given["Along the slider of"], axes_of(problem.model)[0]
    low, high = given["ranges"][name]
    # At a rate of zero many models are singular, and the way there is long.
    branch = fp.follow(problem, name, (low or high / 20, high or low / 20))
    rests, extremes = branch.equilibria, branch.range(first)
    height = rests.states[:, 0]
    diagram = _by_stability(rests.values, height, rests.stable, rests.pieces, "rest")
    for side in extremes:
        diagram += _by_stability(branch.values, side, branch.stable, branch.pieces, "cycle")
    periods = _by_stability(branch.values, branch.periods, branch.stable, branch.pieces, "cycle")
    numbers = [(kind, f"at {value:.6g}") for kind, value in branch.bifurcations[:8]] or [
        ("bifurcations", "none")
    ]
    columns = {name: branch.values, "period": branch.periods, "stable": branch.stable}
    columns |= dict(zip(("lowest", "highest"), extremes))
    return Findings(
        [Graph((name, first), diagram), Graph((name, "period, with no noise"), periods)],
        numbers,
        columns,
        branch.converged,
    )


def _by_stability(
    x: np.ndarray, y: np.ndarray, stable: np.ndarray, pieces: np.ndarray, label: str
) -> list[Line]:
    breaks = np.flatnonzero(np.diff(pieces)) + 1
    return [
        Line(
            np.insert(x, breaks, np.nan), np.insert(np.where(chosen, y, np.nan), breaks, np.nan), label, style
        )
        for chosen, style in (
            (stable | np.append(False, stable[:-1]) | np.append(stable[1:], False), "solid"),
            (~stable, "dashed"),
        )
    ]


QUESTIONS = [
    Question("Kicks and pulses", _pulse_settings, _pulse),
    Question(
        "Spectrum",
        lambda solution: {"Output": default_output(solution.model, fields_of(solution).angle)},
        _spectrum,
    ),
    Question("Intervals", _interval_settings, _intervals),
    Question("Tongues", _tongue_settings, _tongues),
    Question("Branch", lambda solution: {"Along the slider of": _parameters(solution)}, _branch),
]
