"""Seeded variations of the large models: in their rates, units, noise, order of variables and start.

python -m benchmarks.large_variations [FIRST LAST]

With no noise, a period is checked against SciPy's LSODA. With noise it is checked against long paths from
`simulate`, whose turns are counted by a level of one variable.
"""

import re
import sys
import warnings
from typing import Any

import numpy as np
from scipy.integrate import solve_ivp

import femphase as fp
from benchmarks import large
from benchmarks.common import timed
from femphase.model.model import sde_of

# For each model, a variable that rises once in a turn.
COUNTED = {
    "burster": "z",
    "cell-cycle": "pM",
    "channel-noise": "v",
    "circadian-16": "MP",
    "circadian-5": "M",
    "jansen-rit": "y0",
    "mitosis": "M",
    "oregonator-3": "z",
    "purkinje": "v",
    "repressilator-6": "p1",
    "slow-adaptation": "v",
    "slow-speed": "x",
}


def variation(seed: int) -> tuple[str, fp.Problem]:
    """Every third one has no noise. Each rate changes by some percent, but for those of a model with a
    conserved sum.
    """
    rng, name = np.random.default_rng(seed), list(COUNTED)[seed % len(COUNTED)]
    problem = large.problem(name)
    model: Any = problem.model
    names = list(rng.permutation(model.variables))
    units = {x: 10.0 ** rng.integers(-3, 4) for x in names}
    speed, noise_factor = (
        10 ** rng.uniform(-2, 2),
        10 ** rng.uniform(-0.6, 0.1) * (seed // len(COUNTED) % 3 > 0),
    )
    rates = {
        x: speed * (1 + 0.04 * rng.uniform(-1, 1) * (name not in ("cell-cycle", "channel-noise")))
        for x in names
    }

    def rescaled(text: object, factor: float = 1.0) -> str:
        inner = re.sub(
            r"(?<![\w.])[A-Za-z]\w*",
            lambda m: f"({m[0]}/{units[m[0]]})" if m[0] in units else m[0],
            str(text),
        )
        return f"{float(factor)!r}*({inner})"

    def noise_of(x: str) -> str | list[str]:
        row, factor = model.noise[x], units[x] * noise_factor * np.sqrt(speed)
        return [rescaled(g, factor) for g in row] if isinstance(row, tuple) else rescaled(row, factor)

    varied = fp.Model(
        {str(x): rescaled(model.drift[x], units[x] * rates[x]) for x in names},
        {str(x): noise_of(x) for x in model.noise} if noise_factor else 0,
        parameters={key: value * rng.uniform(0.9, 1.1) for key, value in model.parameters.items()},
        definitions={key: rescaled(text) for key, text in model.definitions.items()},
    )
    start: dict[str, Any] = dict(zip(model.variables, problem.initial or ()))
    return name, fp.Problem(
        varied, initial=[float(start[x] * units[x] * rng.uniform(0.95, 1.05)) for x in names], seed=seed
    )


def _rises(times: np.ndarray, values: np.ndarray, low: float, high: float) -> np.ndarray:
    outside = np.flatnonzero((values < low) | (values > high))
    k = outside[1:][np.diff(1 * (values[outside] > high)) > 0]
    return times[k - 1] + (high - values[k - 1]) / (values[k] - values[k - 1]) * (times[k] - times[k - 1])


def checked_period(name: str, solution: fp.Solution) -> tuple[float, float]:
    """By another method, from a state on the cycle; and how far it may be off."""
    assert solution.cycle is not None
    model, axis, period = solution.model, solution.model.variables.index(COUNTED[name]), solution.cycle.period
    states = solution.cycle.states(np.linspace(0, 2 * np.pi, 3000))
    low, high = states[:, axis].min() + np.ptp(states[:, axis]) * np.array([0.25, 0.5])
    if not solution.phase_diffusion:
        sde, scale = sde_of(model), np.abs(states).max(axis=0)
        ends = solve_ivp(
            lambda _, x: sde.drift_and_noise(x, scale)[0],
            (0, 2.1 * period),
            states[0],
            "LSODA",
            rtol=1e-10,
            atol=1e-13 * scale,
            events=lambda _, x: x[axis] - high,
        )
        crossings = ends.t_events[0]
        return float(np.abs(crossings[1:] - crossings[0] - period).min() + period), 1e-6 * period
    paths = fp.simulate(model, None, states[0], 40 * period, dt=period / 400, paths=96, seed=1)
    means = [np.diff(_rises(paths.times, path, low, high)[5:30]).mean() for path in paths.points[..., axis]]
    return float(np.mean(means)), float(4 * np.std(means) / np.sqrt(len(means)) + 2e-3 * period)


def judge(seed: int) -> tuple[bool, bool, str]:
    """Whether it converged, whether it is wrong beyond its stated error, and a line to print."""
    name, problem = variation(seed)
    try:
        with warnings.catch_warnings(action="ignore"):
            solution, seconds = timed(problem.solve)
    except fp.FemphaseError as error:
        return False, False, f"{seed} {name}: {str(error)[:150]}"
    period, allowed = checked_period(name, solution)
    is_wrong = not abs(period - solution.period) <= allowed + solution.error.period * period
    verdict = "WRONG" if is_wrong else "converged" if solution.converged else "not converged"
    return (
        solution.converged,
        is_wrong,
        f"{seed} {name}: {verdict}, {solution.period:.7g} against {period:.7g}, {seconds:.1f} s",
    )


def main() -> None:
    seeds, verdicts = range(*map(int, sys.argv[1:3] or (0, 100))), []
    for seed in seeds:
        *verdict, line = judge(seed)
        verdicts.append(verdict)
        print(line, flush=True)
    converged, wrong = np.sum(verdicts, axis=0)
    print(f"{converged} of {len(seeds)} converged, and {wrong} of all are wrong.")


if __name__ == "__main__":
    main()
