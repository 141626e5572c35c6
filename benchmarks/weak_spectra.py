"""Spectra from the cycle against those from the mesh, and how their estimated errors compare."""

import warnings
from collections.abc import Iterator
from typing import Any

import numpy as np

import femphase as fp
from benchmarks.common import print_table
from femphase.analysis.observables.on_cycle import CycleSource
from femphase.analysis.observables.output import Output
from femphase.analysis.observables.variation import Variation

SHEARED = {"x": "x*(1 - s) - (2 - s/2)*y + 0.2 + p", "y": "y*(1 - s) + (2 - s/2)*x"}
VAN_DER_POL = {"x": "y", "y": "2*(1 - x^2)*y - x + p"}
NEURON = {"v": "v - v^3/3 - w + 0.8 + p", "w": "0.08*(v + 0.7 - 0.8*w)"}
BRUSSELATOR = {"x": "1 + p - 4*x + x^2*y", "y": "3*x - x^2*y"}
CASES: list[tuple[str, dict[str, str], tuple[float, ...], str]] = [
    ("sheared circle", SHEARED, (0.05, 0.15), "x"),
    ("sheared circle", SHEARED, (0.1,), "x^2 + 2*y^2"),
    ("van der Pol", VAN_DER_POL, (0.05, 0.15), "x"),
    ("FitzHugh-Nagumo", NEURON, (0.03, 0.1), "v"),
    ("Brusselator", BRUSSELATOR, (0.02, 0.05), "y"),
]


def rows() -> Iterator[list[Any]]:
    """Each cell is the largest distance, and then the largest ratio of a distance to its estimate."""
    for name, drift, noises, text in CASES:
        for noise in noises:
            first = next(iter(drift))
            model = fp.Model(
                drift,
                {first: noise},
                parameters={"p": 0},
                definitions={"s": "x^2 + y^2"} if drift is SHEARED else {},
            )
            solution = fp.solve(model, tol=1e-3)
            exact, rate = solution.observe(text), 2 * np.pi / solution.period
            assert solution.cycle is not None
            source = CycleSource(Output.of(model, text, np.ones((1, 2)), None), solution.cycle, rate)
            places, lags = rate * np.arange(0, 4.6, 0.125), solution.period * np.arange(0, 4, 0.07)
            spectrum, response = exact.power_spectrum(places), exact.susceptibility(places, "p")
            pairs = [
                (source.moments(), [exact.mean, exact.variance], [exact.variance**0.5, exact.variance]),
                (source.spectrum(places), spectrum, spectrum),
                (source.autocorrelation(lags), exact.autocorrelation(lags), exact.variance),
                (
                    source.susceptibility(places, Variation.of(model, "p")),
                    response,
                    np.abs(response).clip(np.abs(response).max() / 10),
                ),
            ]
            cells: list[Any] = [f"{name}, {text}", noise]
            for found, truth, size in pairs:
                assert found is not None
                distances = np.abs(found.values - truth) / size
                cells.append(
                    f"{distances.max():.3f} of {found.errors.max():.3f}; "
                    f"{(distances / found.errors).max():.2f}"
                )
            yield cells


if __name__ == "__main__":
    warnings.simplefilter("ignore", fp.FemphaseWarning)
    print_table(("model", "noise", "moments", "spectrum", "autocorrelation", "susceptibility"), rows())
