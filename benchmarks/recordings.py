"""`estimate`: the error of whole states against the number of cycles, and the cost of ten million samples."""

from collections.abc import Iterator

import numpy as np

import femphase as fp
from benchmarks.common import in_new_process, one_grid, peak_megabytes, print_table, timed

DT = 0.1
SHEARED = fp.Model(
    {"x": "x*g - y*w", "y": "y*g + x*w"},
    0.1,
    definitions={"g": "0.5*(1 - x^2 - y^2)", "w": "1 + 1.5*(1 - x^2 - y^2)"},
)


def record(cycles: int, seed: int = 0) -> np.ndarray:
    """Trials (paths, times, 2) of about 100 cycles each."""
    paths = fp.simulate(SHEARED, None, (1, 0), 630, dt=DT / 2, paths=max(1, cycles // 100), seed=seed)
    return paths.points[:, ::2]


def rms_difference(phases: np.ndarray, truth: np.ndarray) -> float:
    """In radians, but for a constant."""
    turns = np.exp(1j * (phases - truth))
    return float(np.sqrt(np.nanmean(np.angle(turns / np.nanmean(turns)) ** 2)))


def _errors() -> Iterator[list[object]]:
    mesh = fp.solve(SHEARED, fp.Annulus(fp.Circle(1.6), fp.Circle(0.3)), tol=1e-4)
    for cycles, noise in ((100, 0), (500, 0), (2000, 0), (10_000, 0), (2000, 0.02), (2000, 0.05)):
        states = record(cycles)
        found = fp.estimate(states + noise * np.random.default_rng(0).standard_normal(states.shape), DT)
        some = states.reshape(-1, 2)[:: cycles // 50].T
        error = rms_difference(found.phase(*some), mesh.phase(*some))
        yield [
            cycles,
            noise,
            found.dofs,
            error,
            2 * np.pi * found.error.phase,
            found.period / mesh.period - 1,
        ]


def _cost(columns: int) -> tuple[int, float, float]:
    # Copies of the same trials cost as much as new ones.
    trials = list(record(2000)[..., :columns]) * 80
    fp.estimate(trials[:2], DT)
    return sum(map(len, trials)), timed(lambda: fp.estimate(trials, DT))[1], peak_megabytes()


def main() -> None:
    header = ["cycles", "measurement noise", "unknowns", "RMS error (rad)", "estimated", "period's error"]
    print_table(header, _errors())
    grid, costs = one_grid(), {columns: in_new_process(_cost, columns) for columns in (1, 2)}
    rows = [
        [k, samples, seconds, seconds / grid, round(memory)]
        for k, (samples, seconds, memory) in costs.items()
    ]
    print_table(["columns", "samples", "seconds", "grids", "MB"], rows)


if __name__ == "__main__":
    main()
