"""How the isochrons move with the noise, and how far the MRT phase is from the asymptotic one."""

import warnings
from collections.abc import Iterator
from typing import Any

import femphase as fp
from benchmarks.common import print_table

CASES = [
    ("fitzhugh-nagumo", "sigma", (0.025, 0.05, 0.1, 0.2)),
    ("brusselator", "s", (0.01, 0.02, 0.05, 0.1)),
]


def rows() -> Iterator[list[Any]]:
    for name, parameter, values in CASES:
        model = fp.example(name).model
        quiet = fp.solve(model.with_parameters(**{parameter: 0}), tol=1e-5)
        for value in values:
            noisy = model.with_parameters(**{parameter: value})
            solution = fp.solve(noisy)
            pairs = [fp.compare_phases(solution, other) for other in (quiet, fp.spectrum(noisy, count=3))]
            yield [
                name,
                f"{parameter} = {value}",
                f"{solution.cv:.3f}",
                *(f"{one.rms:.4f} ± {one.error:.4f}" for one in pairs),
            ]


if __name__ == "__main__":
    warnings.simplefilter("ignore", fp.FemphaseWarning)
    print_table(("Model", "Noise", "CV", "From the phase with no noise", "From the asymptotic phase"), rows())
