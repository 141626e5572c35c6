"""What spectra and sensitivities cost, against the solve and against simulation to the same accuracy."""

from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np
from scipy.signal import get_window

import femphase as fp
from benchmarks.common import print_table, timed, warm_up
from femphase.model.model import arguments_of

_SAMPLES = 1024


def _signals(
    model: fp.Model, output: str, start: Sequence[float], duration: float, paths: int, seed: int
) -> np.ndarray:
    """(paths, times), after a quarter of the duration to settle. Spikes are counted in each step."""
    dt, skipped = duration / _SAMPLES, _SAMPLES // 4
    run = fp.simulate(model, None, start, dt * (_SAMPLES + skipped), dt=dt, paths=paths, seed=seed)
    if output != "spikes":
        return run.points[:, skipped:-1, model.variables.index(output)]
    assert run.spikes is not None
    edges = dt * (np.arange(_SAMPLES + 1) + skipped - 0.5)
    return np.array([np.histogram(times, edges)[0] for times in run.spikes]) / dt


def simulated_spectrum(
    model: fp.Model,
    output: str,
    start: Sequence[float],
    duration: float,
    paths: int,
    known: fp.Observable,
    seed: int,
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Some frequencies; the mean periodogram above what `known` gives through the same window; and its
    errors.
    """
    signals, dt = _signals(model, output, start, duration, paths, seed), duration / _SAMPLES
    window, bins = get_window("hann", _SAMPLES), np.array([5, 12, 22, 30, 44, 66])
    powers = dt * np.abs(np.fft.rfft((signals - signals.mean()) * window)[:, bins]) ** 2 / (window @ window)
    overlaps = np.correlate(window, window, "full")[_SAMPLES - 1 :] / (window @ window)
    covariances = overlaps * known.autocorrelation(dt * np.arange(_SAMPLES))
    expected = dt * (2 * np.fft.rfft(covariances)[bins].real - covariances[0]) + known.mean * (
        output == "spikes"
    )
    return (
        2 * np.pi * bins / duration,
        np.array([powers.mean(axis=0), expected]),
        powers.std(axis=0) / np.sqrt(paths),
    )


def simulated_response(
    model: fp.Model,
    output: str,
    parameter: str,
    size: float,
    frequency: float,
    start: Sequence[float],
    duration: float,
    paths: int,
    seed: int,
) -> tuple[complex, float]:
    """To a real periodic input, which a third variable times; and its standard error."""
    arguments = arguments_of(model)
    value = arguments["parameters"].pop(parameter)
    arguments["definitions"][parameter] = f"{value} + {size}*cos({frequency}*clock)"
    arguments |= {"drift": arguments["drift"] | {"clock": "1"}, "variables": None}
    signals = _signals(fp.Model(**arguments), output, (*start, 0.0), duration, paths, seed)
    times, window = duration / _SAMPLES * (np.arange(_SAMPLES) + _SAMPLES // 4), get_window("hann", _SAMPLES)
    responses = (
        2 * (signals - signals.mean()) @ (window * np.exp(-1j * frequency * times)) / window.sum() / size
    )
    return complex(responses.mean()), float(responses.std() / np.sqrt(paths))


def _costs() -> Iterator[list[object]]:
    for name, output in (
        ("fitzhugh-nagumo", "v"),
        ("morris-lecar", "v"),
        ("heteroclinic", "x"),
        ("adapting-lif", "spikes"),
    ):
        problem = fp.example(name)
        output = output if output == "spikes" else problem.model.variables[0]
        solution, solving = timed(problem.solve, 2)
        frequencies = np.linspace(0, 4, 200) * 2 * np.pi / solution.period
        observable, observing = timed(lambda: solution.observe(output))  # noqa: B023
        observing += timed(lambda: observable.power_spectrum(frequencies))[1]  # noqa: B023
        slopes, differentiating = timed(replace(solution).sensitivity)
        start = solution.isochrons(1)[0].points.mean(axis=0) * (output != "spikes")
        duration, paths = 22 * solution.period, 1000
        simulating = timed(lambda: _signals(problem.model, output, start, duration, paths, 0), 2)[1]  # noqa: B023
        # One periodogram's value scatters by its own size.
        needed = simulating / paths / solution.tol**2
        yield [
            name,
            solving,
            observing / solving,
            len(slopes),
            differentiating / solving,
            f"{needed / observing:.0e}",
        ]


if __name__ == "__main__":
    warm_up()
    print_table(
        ["model", "solve (s)", "200 frequencies", "parameters", "sensitivities", "simulation"], _costs()
    )
