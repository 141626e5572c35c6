"""The simulator against vectorised C, on stiff models, and within `femphase verify`.

python -m benchmarks.stepping

The baseline needs a C compiler.
"""

import ctypes
import os
import subprocess
import tempfile
from collections.abc import Iterator
from pathlib import Path
from typing import Any
from unittest import mock

import numpy as np

import femphase as fp
from benchmarks import gallery, large
from benchmarks.common import command_seconds, empty_cache, one_grid, print_table, timed
from femphase.dynamics.simulation.stepper import Stepper
from femphase.dynamics.simulation.stiffness import SchemeChoice
from femphase.model.model import sde_of

PATHS, DT, STEPS = 256, 0.01, 40_000
NEURONS = [name for name in gallery.PERIODS if name.startswith(("fitzhugh", "morris-lecar", "reduced"))]


def c_nanoseconds() -> float:
    source = Path(__file__).with_name("hodgkin_huxley.c")
    with tempfile.TemporaryDirectory() as folder:
        flags = ["-O3", "-march=native", "-ffast-math", "-fPIC"]
        subprocess.run(["cc", *flags, "-c", source, "-o", f"{folder}/loop.o"], check=True)
        # Linked without -ffast-math, which would change the rounding of this whole process.
        subprocess.run(["cc", "-shared", f"{folder}/loop.o", "-o", f"{folder}/loop.so", "-lm"], check=True)
        run = ctypes.CDLL(f"{folder}/loop.so").run
    return timed(lambda: run(STEPS, ctypes.c_double(DT)), 3)[1] / (PATHS * STEPS) * 1e9


def speed_rows() -> Iterator[list[Any]]:
    """Nanoseconds for one path and 0.01 ms, which takes `simulate` a little more than one step."""
    problem, baseline = fp.example("hodgkin-huxley"), c_nanoseconds()
    yield ["vectorised C, one core", baseline, 1.0]
    for label, dt, cores in (
        ("storing every 0.01 ms", DT, 1),
        ("storing every 0.01 ms", DT, 2),
        ("storing every ms", 1, 1),
    ):
        with mock.patch.dict(os.environ, OMP_NUM_THREADS=str(cores)):
            seconds = timed(
                lambda: fp.simulate(problem.model, None, problem.initial, DT * STEPS, dt=dt, paths=PATHS),  # type: ignore[arg-type]  # noqa: B023
                3,
            )[1]
        nanoseconds = seconds / (PATHS * STEPS) * 1e9
        yield [
            f"`simulate`, {label}, {'one core' if cores == 1 else 'two cores'}",
            nanoseconds,
            nanoseconds / baseline,
        ]


def steps_in_a_turn(name: str, most_steps: float = np.inf) -> tuple[float, float]:
    """As the stepper chooses, and with Heun's method alone."""
    problem, period = large.problem(name), large.PERIODS_WITH_NO_NOISE[name]
    stepper, rng = Stepper(sde_of(problem.model)), np.random.default_rng(0)
    start = np.tile(np.array(problem.initial), (8, 1))
    settled = stepper.run(start, np.abs(start) + 1e-3, rng, duration=3 * period)

    def steps() -> float:
        return stepper.run(settled.states, settled.ranges, rng, duration=period, most_steps=most_steps)[
            "steps"
        ].mean()

    chosen = steps()
    with mock.patch.object(SchemeChoice, "review"):
        return chosen, steps()


def stiff_pair_seconds() -> float:
    model = fp.Model({"x": "-x", "y": "1e6*(x - y)"}, {"x": 1})
    with empty_cache():
        return timed(lambda: fp.simulate(model, None, (0, 0), 10, dt=0.01, paths=4000))[1]


def main() -> None:
    print_table(["Hodgkin-Huxley", "nanoseconds", "ratio"], speed_rows())
    turns = ((name, *steps_in_a_turn(name)) for name in ("purkinje", "oregonator-3", "cell-cycle"))
    print_table(
        ["model", "steps in a turn", "explicit steps", "ratio"],
        ([n, round(a), round(b), a / b] for n, a, b in turns),
    )
    print(f"\n4,000 paths of the stiff pair take {stiff_pair_seconds():.2f} s, with their compilation.")
    grid, problems = (
        one_grid(),
        {name: str(gallery.path_of(name)) for name in NEURONS} | {"adapting-lif": "adapting-lif"},
    )
    command_seconds("verify", "stuart-landau", "--starts", "1")  # Fills the cache of compiled code.
    checks = ((name, *command_seconds("verify", path)) for name, path in problems.items())
    print_table(
        ["`femphase verify`", "grids", "warnings"],
        ([name, seconds / grid, notes] for name, notes, seconds in checks),
    )
    print(f"\nOne grid is {grid:.1f} s.")


if __name__ == "__main__":
    main()
