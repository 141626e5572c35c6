"""`femphase couple`: what weak coupling does to two cells."""

from textwrap import fill

import numpy as np

from femphase.cli.run import Run
from femphase.cli.values import assignments, state
from femphase.formats.tables.writing import write_csv
from femphase.runtime.angles import TURN
from femphase.runtime.errors import InputError

_DIFFERENCES = 256


def execute(run: Run) -> bool:
    arguments = run.arguments
    strength, detuning, terms = arguments.strength, arguments.detuning, assignments("--term", arguments.term)
    if detuning and strength is None:
        raise InputError("--detuning needs --strength, which it acts against.")
    changes = state("--other", arguments.other, ())
    if changes:
        problem = run.problem()
        origin = problem.origin or (None if problem.model.threshold else "peak")
        solution, other = (one.solve(origin=origin) for one in (problem, problem.with_parameters(**changes)))
    else:
        solution = other = run.solution()
    coupling, differences = solution.coupling(terms, other), np.arange(_DIFFERENCES) * TURN / _DIFFERENCES
    columns = {"difference": differences, "interaction": coupling.interaction(differences)}
    run.summary |= {"terms": terms, "other": changes, "periods": [solution.period, other.period]}
    run.summary |= {"error": coupling.error, "converged": coupling.converged}
    run.print(repr(coupling))
    if strength is not None:
        states = coupling.locked_states(strength, detuning)
        synchrony, slips = coupling.synchrony(strength, detuning), coupling.slip_rate(strength, detuning)
        run.summary |= {"strength": strength, "detuning": detuning, "locked_states": states}
        run.summary |= {"synchrony": synchrony, "slip_rate": slips}
        stable = ", ".join(f"{place:.4g}" for place, is_stable in states if is_stable)
        run.say(f"at {strength:g}", f"stable differences: {stable or 'none'}")
        run.say("synchrony", f"{synchrony:.3f}")
        run.say("slip rate", f"{slips:.3g} (whole turns per unit of time, in either direction)")
        if slips or solution.phase_diffusion:
            columns["density"] = coupling.density(differences, strength, detuning)
    run.summary |= columns
    write_csv(run.file(".csv"), list(columns), np.transpose([*columns.values()]).tolist())
    panels = [None] if strength is None else [None, strength]
    with run.figure(".png", 6.2 * len(panels), 4.6) as figure:
        for position, shown in enumerate(panels, 1):
            coupling.plot(figure.add_subplot(1, len(panels), position), strength=shown, detuning=detuning)
        figure.suptitle(fill(run.title, 60), parse_math=False)
    return coupling.converged and solution.converged and other.converged
