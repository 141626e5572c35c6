"""Seeded random variations of the gallery's models, solved with no domain and checked by simulation.

python -m benchmarks.variations [FIRST_SEED [COUNT [STRIDE]]]
"""

import re
import sys
import time
import warnings
from typing import Any

import numpy as np
import shapely

import femphase as fp
from benchmarks.free_paths import simulated_period
from benchmarks.gallery import PERIODS, problem
from femphase.dynamics.survey.explorer import survey
from femphase.dynamics.survey.hints import Hints
from femphase.meshing.geometry.outlines import curve_of
from femphase.model.model import sde_of

_LITERAL = re.compile(r"(?<![\w.^])(?<!\^ )(\d+\.?\d*(?:e[-+]?\d+)?)")


def variation(seed: int) -> tuple[str, fp.Problem]:
    """The first draw that still spikes in a plain simulation: some fall silent, and have no period."""
    rng, name = np.random.default_rng(seed), list(PERIODS)[seed % len(PERIODS)]
    while True:
        drawn, states, period = _draw(name, rng)
        center = np.array(shapely.MultiPoint(states).convex_hull.centroid.coords[0])
        if np.isfinite(simulated_period(drawn.model, states, center, 3 * period, turns=1, paths=4)[0]):
            return name, drawn


def _draw(name: str, rng: np.random.Generator) -> tuple[fp.Problem, np.ndarray, float]:
    """Other constants, another noise strength, often another noisy variable, and other units.

    The original's states and period, in those units, come with it.
    """
    original = problem(name)
    model, sde = original.model, sde_of(original.model)
    visits = survey(model, Hints(original.initial), Hints().box(model)).rhythm.visits
    factors: dict[float, float] = {0.0: 1.0, 1.0: 1.0}
    units, clock = 10 ** rng.uniform(-2.5, 2.5, 2), 10 ** rng.uniform(-2, 2)

    def varied(text: Any) -> str:
        # Equal numbers move together, so that x/(1 - exp(-x)) stays free of poles.
        def moved(match: re.Match[str]) -> str:
            return repr(float(match[1]) * factors.setdefault(float(match[1]), rng.uniform(0.98, 1.02)))

        return _LITERAL.sub(moved, str(text))

    noise = np.sqrt((sde.drift_and_noise(visits.points.T, visits.extent)[1] ** 2).sum(axis=1).mean(axis=1))
    rows: Any = model.noise if hasattr(model.noise, "keys") else dict.fromkeys(model.variables, model.noise)
    if (noise == 0).any() and (noisy := rng.integers(3)):
        # A variable that must stay positive gets noise in proportion to itself.
        strength = (noise / visits.extent).max() * visits.extent * np.where(noise == 0, 0.3, 1)
        shapes = [
            f"*{x}/{high}" if 0 < low < 0.05 * high else ""
            for x, low, high in zip(model.variables, *visits.box)
        ]
        rows = {
            x: f"{strength[k]}{shapes[k]}" if noise[k] == 0 else noise[k]
            for k, x in enumerate(model.variables)
            if noisy == 2 or noise[k] == 0 or "excitable" in name
        }
    noise_factor = 10 ** rng.uniform(0 if "excitable" in name else -0.6, 0.15)
    unit_of = dict(zip(model.variables, units.tolist()))

    def rescaled(x: str, entry: Any) -> Any:
        if isinstance(entry, tuple):
            return [rescaled(x, part) for part in entry]
        return f"{unit_of[x] * noise_factor * clock**0.5}*({entry})"

    drift: Any = model.drift
    changed = fp.Model(
        {
            f"{x}_": f"{unit_of[x] * clock * rng.uniform(0.8, 1.25)}*({varied(drift[x])})"
            for x in model.variables
        },
        {f"{x}_": rescaled(x, entry) for x, entry in rows.items()},
        parameters={key: value * rng.uniform(0.9, 1.1) for key, value in model.parameters.items()},
        definitions={key: varied(text) for key, text in model.definitions.items()}
        | {x: f"{x}_/{unit}" for x, unit in unit_of.items()},
    )
    initial = None if original.initial is None else tuple(units * np.array(original.initial))
    return fp.Problem(changed, initial=initial), units * visits.points[::50], PERIODS[name][0] / clock


def judge(seed: int) -> tuple[bool, bool, str]:
    """Whether it converged, whether it disagrees with the paths, and a line about it."""
    name, varied = variation(seed)
    start = time.perf_counter()
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        try:
            solution = varied.solve()
        except fp.FemphaseError as error:
            return False, False, f"{seed:4} {name:24} {error}"
        seconds, notes = time.perf_counter() - start, "".join(f"\n     {note.message}" for note in caught)
        states = survey(varied.model, Hints(varied.initial), Hints().box(varied.model)).quiet.visits.points
    assert isinstance(solution.domain, fp.Annulus)
    center = shapely.Polygon(curve_of(solution.domain.inner).samples).representative_point().coords[0]
    mean, stderr = simulated_period(varied.model, states[::50], np.array(center), solution.period)
    disagrees = solution.converged and not abs(solution.period - mean) < 4 * stderr + 2e-3 * mean
    verdict = "DISAGREES" if disagrees else "" if solution.converged else "NOT CONVERGED"
    line = (
        f"{seed:4} {name:24} {seconds:5.1f} s {solution.dofs:7} unknowns, {solution.period / mean - 1:+.2%}"
    )
    return solution.converged, disagrees, f"{line} (standard error {stderr / mean:.2%}) {verdict}{notes}"


def main(first: int = 0, count: int = 100, stride: int = 1) -> None:
    converged = disagreed = 0
    for seed in (seeds := range(first, first + count, stride)):
        has_converged, disagrees, line = judge(seed)
        converged, disagreed = converged + has_converged, disagreed + disagrees
        print(line, flush=True)
    print(f"{converged} of {len(seeds)} converged, and {disagreed} of those disagree with simulated paths.")


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
