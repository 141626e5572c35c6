"""Return times against the paper's Euler-Maruyama scheme, vectorised in NumPy."""

from collections.abc import Iterator
from typing import Any

import numpy as np

import femphase as fp
from benchmarks.common import print_table, timed
from femphase.studies.verification.spokes import spoke_through

STEP = 0.001


def euler_step(name: str, p: Any, state: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """In the paper's own coordinates, mirrored at the outer walls."""
    kick = np.sqrt(2 * p["D"] * STEP)
    if name == "heteroclinic":
        (sin_x, sin_y), (cos_x, cos_y) = np.sin(state), np.cos(state)
        drift = np.array([cos_x * (sin_y + 2 * p["alpha"] * sin_x), cos_y * (2 * p["alpha"] * sin_y - sin_x)])
        state = state + STEP * drift + kick * rng.standard_normal(state.shape)
        return 2 * state.clip(-np.pi / 2, np.pi / 2) - state
    (r, theta), noise = state, kick * rng.standard_normal(state.shape[1])
    cos, sin = np.cos(theta), np.sin(theta)
    theta = theta + STEP * (p["omega"] + r * cos - p["kappa"] * r * r + p["D"] * cos * sin) + sin * noise
    r = r + STEP * r * (1 - r * r + p["D"] * (cos * cos - sin * sin)) + r * cos * noise
    return np.array([2 * r.clip(0.5, 1.5) - r, theta])


def euler_cost(name: str, solution: fp.Solution, times: fp.ReturnTimes) -> float:
    """Seconds to reach the same standard errors: the measured cost of a step, times the steps needed.

    It is charged nothing for finding crossings, for the hole or for idle lanes. The variance of a
    return time is the period variance, less a little that depends on the start.
    """
    rng, lanes, steps = np.random.default_rng(0), 8192, 3000

    def run() -> None:
        state = np.tile([[1.0], [0.0]], lanes)
        for _ in range(steps):
            state = euler_step(name, solution.model.parameters, state, rng)

    paths = (solution.period_variance / times.stderr**2).sum()
    return timed(run, 2)[1] / (lanes * steps) * paths * solution.period / STEP


def rows() -> Iterator[tuple[Any, ...]]:
    for name in ("heteroclinic", "polarized"):
        solution = fp.example(name).solve()
        isochron = solution.isochrons([0.0])[0]
        fp.return_times(solution, isochron, starts=1, paths=8)  # Compiles.
        times, seconds = timed(lambda: fp.return_times(solution, isochron, seed=0))  # noqa: B023
        spoke = fp.return_times(solution, spoke_through(solution, times.points[10]), paths=256, seed=0)  # type: ignore[arg-type]
        shares = (
            np.abs(times.mean - solution.period).max(),
            times.stderr.max(),
            times.bias,
            np.abs(spoke.mean - solution.period).max(),
        )
        worst, stderr, bias, off = (f"{100 * share / solution.period:.2g}%" for share in shares)
        baseline = euler_cost(name, solution, times)
        yield name, worst, stderr, bias, off, seconds, round(baseline), round(baseline / seconds)


if __name__ == "__main__":
    header = (
        "example",
        "worst mean",
        "largest standard error",
        "bias",
        "spoke",
        "seconds",
        "Euler seconds",
        "speed-up",
    )
    print_table(header, rows())
