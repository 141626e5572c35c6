"""`femphase entrain`: the response to a periodic input."""

from textwrap import fill

import numpy as np

import femphase as fp
from femphase.analysis.observables.output import default_output
from femphase.cli.run import Run
from femphase.formats.tables.writing import unique_names, write_csv

_NUMBERS = (
    "rotation_number",
    "locking",
    "period",
    "forcing_period",
    "phase_diffusion",
    "error",
    "converged",
    "method",
)
_TIMES = 256


def execute(run: Run) -> bool:
    return report(run, run.problem())


def report(run: Run, problem: fp.Problem) -> bool:
    """`femphase solve` comes here too, with none of this command's own flags."""
    output, threshold = (getattr(run.arguments, name, None) for name in ("output", "threshold"))
    result, output = fp.entrain(problem), output or default_output(problem.model)
    run.summary |= {name: getattr(result, name) for name in _NUMBERS}
    run.print(repr(result))
    if threshold or problem.model.threshold and result.rotation_number:
        run.summary["vector_strength"] = strength = result.vector_strength(threshold)
        run.say("vector strength", f"{strength:.3f}")
    times = np.arange(_TIMES) * result.forcing_period / _TIMES
    write_csv(
        run.file(".csv"),
        unique_names(["time", output]),
        zip(times.tolist(), result.mean(output, times).tolist()),
    )
    with run.figure(".png", 7.0, 4.0) as figure:
        result.plot(figure.add_subplot(), output=output).set_title(fill(run.title, 70), parse_math=False)
    return result.converged
