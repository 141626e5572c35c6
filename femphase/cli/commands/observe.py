"""`femphase observe`: an output's spectrum, its autocorrelation and its response to an input."""

import numpy as np

import femphase as fp
from femphase.analysis.observables.curves import Curves
from femphase.analysis.observables.observable import curves_of, phase_noise_of
from femphase.analysis.observables.output import default_output
from femphase.analysis.observables.pictures import draw_curves, draw_phase_noise
from femphase.cli.commands.spectrum import spectrum_of
from femphase.cli.run import Run
from femphase.cli.values import grid_values
from femphase.formats.tables.writing import write_csv
from femphase.model.model import parameter_named
from femphase.runtime.display import digits_for, verdict
from femphase.solving.results.result import fields_of

# The constant and the leading pair, which give the scales.
_EIGENVALUES = 3


def execute(run: Run) -> bool:
    arguments, unit = run.arguments, 2 * np.pi if run.arguments.hertz else 1.0
    frequencies = (
        None if arguments.frequencies is None else unit * grid_values("--frequencies", arguments.frequencies)
    )
    lags = None if arguments.lags is None else grid_values("--lags", arguments.lags)
    result = spectrum_of(run, run.problem(), _EIGENVALUES) if arguments.no_hole else run.solution()
    observable = result.observe(
        default_output(result.model, fields_of(result).angle)
        if arguments.output is None
        else arguments.output
    )
    if arguments.phase_noise is not None:
        _report_phase_noise(run, observable)
        return observable.converged and result.converged
    parameter = None if arguments.parameter is None else parameter_named(result.model, arguments.parameter)
    curves = curves_of(observable, frequencies, lags, parameter)
    _report(run, observable, curves, unit)
    _write(run, curves, unit)
    with run.figure(".png", 10.0, 3.8 if parameter is None else 7.2) as figure:
        ax = draw_curves(figure.add_subplot(), curves, arguments.hertz)
        ax.set_title(f"{run.title}: {observable.output}", parse_math=False)
    return observable.converged and result.converged


def _report(run: Run, observable: fp.Observable, curves: Curves, unit: float) -> None:
    digits, peak = digits_for(observable.error), curves.frequencies[curves.spectrum.argmax()]
    run.summary |= {
        name: getattr(observable, name)
        for name in ("output", "mean", "variance", "error", "converged", "method")
    }
    run.summary |= {"frequency_unit": f"{'cycles' if unit != 1 else 'radians'} per unit of time"}
    run.summary |= {"frequencies": curves.frequencies / unit, "power_spectrum": curves.spectrum}
    run.summary |= {"lags": curves.lags, "autocorrelation": curves.autocorrelation}
    run.say("output", observable.output)
    run.say("mean", f"{observable.mean:.{digits}g}")
    if np.isfinite(observable.variance):
        run.say("variance", f"{observable.variance:.{digits}g}")
    run.say(
        "highest point",
        f"{curves.spectrum.max():.4g} at {peak:.4g} radians, or {peak / (2 * np.pi):.4g} cycles, per unit of "
        "time",
    )
    _report_verdict(run, observable)


def _report_verdict(run: Run, observable: fp.Observable) -> None:
    error = f"the estimated error is {observable.error:.1e}, by the method {observable.method}"
    run.say("converged", f"{verdict(observable.converged)}: {error}")


def _report_phase_noise(run: Run, observable: fp.Observable) -> None:
    text = run.arguments.phase_noise
    noise = phase_noise_of(observable, grid_values("--phase-noise", text) if text else None)
    run.summary |= noise._asdict() | {
        name: getattr(observable, name) for name in ("error", "converged", "method")
    }
    run.say("output", observable.output)
    step = max(len(noise.offsets) // 6, 1)
    for k, (offset, level) in enumerate(zip(noise.offsets[::step], noise.levels[::step])):
        run.say("" if k else "phase noise", f"{level:.2f} dBc/Hz at an offset of {offset:.4g}")
    run.say("jitter", f"{noise.jitter[0]:.3g} times the square root of the number of cycles")
    _report_verdict(run, observable)
    write_csv(
        run.file("_phase_noise.csv"),
        ["offset", "dbc_per_hz"],
        zip(noise.offsets.tolist(), noise.levels.tolist()),
    )
    with run.figure("_phase_noise.png", 10.0, 3.9) as figure:
        draw_phase_noise(figure.add_subplot(1, 2, 1), figure.add_subplot(1, 2, 2), noise)
        figure.suptitle(run.title, parse_math=False)


def _write(run: Run, curves: Curves, unit: float) -> None:
    """The spectrum is two-sided in either unit, and its values do not change with it."""
    name = "angular_frequency" if unit == 1 else "cycles_per_time"
    columns = {name: curves.frequencies / unit, "two_sided_spectrum": curves.spectrum}
    if (response := curves.susceptibility) is not None:
        columns |= {"gain": np.abs(response), "angle_in_radians": np.angle(response)}
        run.summary |= {
            "parameter": curves.parameter,
            "gain": np.abs(response),
            "angle_in_radians": np.angle(response),
        }
    write_csv(run.file("_spectrum.csv"), list(columns), np.transpose(list(columns.values())).tolist())
    rows = np.transpose([curves.lags, curves.autocorrelation]).tolist()
    write_csv(run.file("_autocorrelation.csv"), ["lag", "autocorrelation"], rows)
