"""The errors that `method="cycle"` states, against its distance from finite elements on planar models.

python -m benchmarks.weak_noise
"""

import warnings
from collections.abc import Iterator
from typing import Any

import numpy as np

import femphase as fp
from benchmarks import gallery
from benchmarks.common import print_table

NAMES = (
    "brusselator",
    "fitzhugh-tonic",
    "hair-bundle",
    "hindmarsh-rose-2",
    "morris-lecar-hopf",
    "morris-lecar-snic",
    "rayleigh-duffing",
    "reduced-hodgkin-huxley",
    "selkov",
    "sodium-potassium",
    "van-der-pol-1",
    "van-der-pol-5",
    "wilson-cowan",
)


def quieter(model: fp.Model, factor: float) -> fp.Model:
    def scaled(entry: Any) -> Any:
        if hasattr(entry, "items"):
            return {name: scaled(row) for name, row in entry.items()}
        return [scaled(g) for g in entry] if isinstance(entry, tuple) else f"{factor}*({entry})"

    return fp.Model(
        model.drift, scaled(model.noise), parameters=model.parameters, definitions=model.definitions
    )


def distances(cycle: fp.Solution, other: fp.Solution) -> list[float]:
    """In the period, the phase and the phase diffusion, as `Solution.error` measures them."""
    # All of them, since a rare state by the centre weighs much.
    states = cycle.samples.T
    turns = np.exp(1j * (cycle.phase(*states) - other.phase(*states)))
    phase = np.sqrt(np.nanmean(np.angle(turns / np.nanmean(turns)) ** 2)) / (2 * np.pi)
    return [
        abs(cycle.period / other.period - 1),
        phase,
        abs(cycle.phase_diffusion / other.phase_diffusion - 1),
    ]


def rows() -> Iterator[list[Any]]:
    for name in NAMES:
        for factor in (1.0, 0.4):
            problem = gallery.problem(name)
            model = quieter(problem.model, factor)
            try:
                with warnings.catch_warnings(action="ignore"):
                    cycle, mesh = (
                        fp.solve(model, initial=problem.initial, method=m) for m in ("cycle", "mesh")
                    )
            except fp.FemphaseError as error:
                print(f"| {name} | {factor} | {str(error)[:60]} |")
                continue
            stated = (cycle.error.period, cycle.error.phase, cycle.error.phase_diffusion)
            yield [
                name,
                factor,
                *(f"{true:.1e} / {error:.1e}" for true, error in zip(distances(cycle, mesh), stated)),
            ]


if __name__ == "__main__":
    print_table(["model", "share of its noise", "period: true / stated", "phase", "phase diffusion"], rows())
