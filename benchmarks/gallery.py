"""Models that people have, solved with no domain: a table, and a sheet of pictures.

python -m benchmarks.gallery
"""

import statistics
import warnings
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import femphase as fp
from benchmarks.common import (
    OUT,
    command_seconds,
    empty_cache,
    one_grid,
    peak_megabytes,
    print_table,
    save,
    timed,
    warm_up,
)

FOLDER = Path(__file__).parent / "gallery_models"
# The mean period and its standard error, from long Heun paths with no walls that count spikes or turns.
PERIODS = {
    "brusselator": (7.136, 2e-3),
    "coherence-resonance": (3.981, 9e-3),
    "fitzhugh-tonic": (36.282, 9e-3),
    "fitzhugh-weak": (36.5164, 9e-4),
    "hair-bundle": (0.11350, 1.3e-4),
    "hindmarsh-rose-2": (6.2060, 1.5e-3),
    "morris-lecar-excitable": (495.0, 4.0),
    "morris-lecar-hopf": (78.041, 7e-3),
    "morris-lecar-snic": (99.31, 4e-2),
    "predator-prey": (17.87, 2e-2),
    "rayleigh-duffing": (4.9188, 1.3e-3),
    "reduced-hodgkin-huxley": (9.7899, 2.3e-3),
    "selkov": (9.6195, 9e-4),
    "sodium-potassium": (7.0505, 2.8e-3),
    "square-root-floor": (37.237, 5e-3),
    "steep-recovery": (12.769, 8e-3),
    "trapping-wall": (5.0097, 6e-4),
    "two-centres": (3.5112, 5e-4),
    "van-der-pol-1": (6.7047, 1e-3),
    "van-der-pol-20": (34.235, 9e-3),
    "van-der-pol-5": (11.668, 4e-3),
    "wilson-cowan": (5.2528, 9e-4),
}


def path_of(name: str) -> Path:
    return next(FOLDER.glob(f"{name}.*"))


def problem(name: str) -> fp.Problem:
    return fp.read_problem(path_of(name))


def agrees(name: str, period: float) -> bool:
    """Within three standard errors, and 0.1% for the simulation's time step."""
    mean, stderr = PERIODS[name]
    return abs(period - mean) <= 3 * stderr + 1e-3 * mean


def main() -> None:
    from matplotlib.figure import Figure

    warm_up()
    problem("selkov").solve()
    grid, figure = one_grid(), Figure((22, 13), layout="constrained")
    solves, commands = [], []

    def rows() -> Iterator[list[Any]]:
        for position, name in enumerate(PERIODS, 1):
            with warnings.catch_warnings(action="ignore"):  # The command repeats them.
                solution, seconds = timed(problem(name).solve)
            notes, whole = command_seconds("solve", str(path_of(name)))
            solves.append(seconds / grid)
            commands.append(whole / grid)
            solution.plot(figure.add_subplot(4, 6, position), colorbar=False).set_title(name)
            right = solution.converged and agrees(name, solution.period)
            yield [
                name,
                f"{solution.period:.5g}",
                "yes" if right else "NO",
                solution.dofs,
                solves[-1],
                commands[-1],
                notes,
            ]

    print_table(
        ["model", "period", "right", "unknowns", "solve, grids", "command, grids", "warnings"], rows()
    )
    print(
        f"\nOne grid is {grid:.1f} s. solve: median {statistics.median(solves):.2f}, worst {max(solves):.2f} "
        f"grids, {peak_megabytes():.0f} MB. Command: median {statistics.median(commands):.2f} grids."
    )
    save(figure, "gallery.png", dpi=80)
    print(f"The pictures are in {OUT.name}/.")


if __name__ == "__main__":
    with empty_cache():  # Each solve then compiles its model, and its command finds that code.
        main()
