"""The method of paths: its cases, how its cost grows with the dimension, and whether `tol` holds.

python -m benchmarks.many_variables [cases] [growth] [seeds] [plane]
"""

import sys
from collections.abc import Callable, Iterator
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

import femphase as fp
from benchmarks import gallery
from benchmarks.common import in_new_process, one_grid, peak_megabytes, print_table, timed

FOLDER = Path(__file__).parent / "many_variable_models"
# The mean period and its standard error, from long Heun paths that count turns.
PERIODS = {
    "goodwin": (13.679, 3e-3),
    "hodgkin-huxley": (12.721, 3e-3),
    "repressilator": (4.9448, 9e-4),
    "repression-loop": (3.642, 1e-3),
    "wang-buzsaki": (16.85, 2e-2),
}
FREQUENCY = 1.5


def problem(name: str) -> fp.Problem:
    return fp.read_problem(next(FOLDER.glob(f"{name}.*")))


def agrees(name: str, period: float) -> bool:
    mean, stderr = PERIODS[name]
    return abs(period - mean) <= 3 * stderr + 1e-3 * mean


def exact_model(dim: int, seed: int = 0) -> tuple[fp.Model, Callable[[np.ndarray], np.ndarray]]:
    """A unit cycle of speed ω + Σ cz, with z' = -kz + sξ, in randomly mixed variables; and its phase.

    The period is 2π/ω, and the phase is θ + Σ cz/k.
    """
    rng, extra = np.random.default_rng(seed), dim - 2
    mixing = np.eye(dim) + 0.7 * rng.normal(size=(dim, dim)) / np.sqrt(dim)
    unmixing = np.linalg.inv(mixing)
    c = rng.uniform(0.3, 0.8, extra) * rng.choice([-1, 1], extra) / np.sqrt(extra)
    k, s = rng.uniform(0.5, 2, extra), np.append([0.15, 0.15], rng.uniform(0.1, 0.3, extra))

    def combined(weights: np.ndarray, prefix: str, first: int = 0) -> str:
        return " + ".join(f"({weight})*{prefix}{j}" for j, weight in enumerate(weights, first))

    definitions = {f"w{i}": combined(unmixing[i], "u") for i in range(dim)}
    definitions |= {"speed": f"{FREQUENCY} + {combined(c, 'w', 2)}", "pull": "1 - w0^2 - w1^2"}
    definitions |= {"f0": "w0*pull - speed*w1", "f1": "w1*pull + speed*w0"}
    definitions |= {f"f{i}": f"-{rate}*w{i}" for i, rate in enumerate(k, 2)}

    def phase(states: np.ndarray) -> np.ndarray:
        plain = states @ unmixing.T
        return np.arctan2(plain[:, 1], plain[:, 0]) + plain[:, 2:] @ (c / k)

    drift = {f"u{i}": combined(mixing[i], "f") for i in range(dim)}
    return fp.Model(drift, mixing * s, definitions=definitions), phase


def true_errors(
    solution: fp.Solution, period: float, phase: Callable[[np.ndarray], np.ndarray]
) -> tuple[float, float]:
    """In the units of tol, on fresh paths."""
    start = solution.samples[0]
    states = fp.simulate(solution.model, None, start, 8 * period, paths=64, seed=1).points
    states = states[:, states.shape[1] // 2 :: 1 + states.shape[1] // 200].reshape(-1, len(start))
    gaps = np.exp(1j * (solution.phase(*states.T) - phase(states)))
    assert np.isfinite(gaps).mean() > 0.998
    gaps = gaps[np.isfinite(gaps)]
    return abs(solution.period / period - 1), float(np.angle(gaps / gaps.mean()).std() / (2 * np.pi))


def _case(name: str) -> tuple[fp.Solution, float, float]:
    fp.solve(exact_model(4)[0], tol=0.1, method="paths")
    solution, seconds = timed(replace(problem(name), method="paths").solve)
    return solution, seconds, peak_megabytes()


def case_rows() -> Iterator[list[Any]]:
    grid = one_grid()
    for name in PERIODS:
        solution, seconds, memory = in_new_process(_case, name)
        right = "yes" if solution.converged and agrees(name, solution.period) else "NO"
        method = solution.method
        yield [
            name,
            method,
            f"{solution.period:.5g}",
            right,
            solution.dofs,
            seconds,
            seconds / grid,
            round(memory),
        ]


def growth_rows() -> Iterator[list[Any]]:
    for dim in (3, 4, 6, 8, 10, 12):
        model, phase = exact_model(dim)
        solution, seconds = timed(fp.Problem(model, method="paths").solve)
        errors = true_errors(solution, 2 * np.pi / FREQUENCY, phase)
        yield [
            dim,
            solution.converged,
            solution.dofs,
            seconds,
            *(f"{e:.0e}" for e in (*errors, solution.error.phase)),
        ]


def seed_rows(count: int = 100) -> Iterator[list[Any]]:
    """Each seed is another model too; most have four variables, which are the quickest."""
    errors = []
    for seed in range(count):
        model, phase = exact_model(10 if seed % 25 == 0 else 6 if seed % 5 == 0 else 4, seed)
        solution = fp.solve(model, seed=seed, method="paths")
        errors.append(
            max(true_errors(solution, 2 * np.pi / FREQUENCY, phase)) if solution.converged else np.inf
        )
    yield [count, int((np.array(errors) > 1e-3).sum()), f"{max(errors):.1e}"]


def plane_rows() -> Iterator[list[Any]]:
    names = (
        "fitzhugh-tonic",
        "fitzhugh-weak",
        "morris-lecar-hopf",
        "morris-lecar-snic",
        "morris-lecar-excitable",
        "reduced-hodgkin-huxley",
    )
    problems = {name: gallery.problem(name) for name in names}
    for name in ("stuart-landau", "polarized"):
        problems[name] = fp.Problem(fp.example(name).model)
    for name, planar in problems.items():
        on_mesh, on_paths = planar.solve(), planar.solve(method="paths")
        errors = true_errors(on_paths, on_mesh.period, lambda states: on_mesh.phase(*states.T))  # noqa: B023
        yield [name, on_paths.converged, *(f"{error:.0e}" for error in errors)]


TABLES = {
    "cases": (["model", "method", "period", "right", "unknowns", "seconds", "grids", "MB"], case_rows),
    "growth": (
        ["variables", "converged", "unknowns", "seconds", "period's error", "phase's error", "its bound"],
        growth_rows,
    ),
    "seeds": (["seeds", "above tol", "worst error"], seed_rows),
    "plane": (["model", "converged", "period against the mesh", "phase against the mesh"], plane_rows),
}

if __name__ == "__main__":
    for table in sys.argv[1:] or TABLES:
        print_table(TABLES[table][0], TABLES[table][1]())  # type: ignore[operator]
