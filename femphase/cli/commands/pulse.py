"""`femphase pulse`: the lasting shift that one pulse causes, at each phase."""

from textwrap import fill

import numpy as np

from femphase.cli.run import Run
from femphase.cli.values import state
from femphase.formats.tables.writing import write_csv
from femphase.runtime import checks, limits
from femphase.runtime.angles import TURN

_COLUMNS = ("phases", "shifts", "time_shifts", "new_phases", "errors")


def execute(run: Run) -> bool:
    arguments = run.arguments
    count = checks.whole("--phases", arguments.phases, 1, limits.PULSE_PHASES)
    change, solution = state("--change", arguments.change, ()), run.solution()
    response = solution.pulse_response(np.arange(count) * TURN / count, change, arguments.duration)
    columns, kind = {name: getattr(response, name) for name in _COLUMNS}, response.resetting_type
    run.summary |= {"change": change, "duration": arguments.duration, "period": solution.period} | columns
    run.summary |= {"resetting_type": kind, "error": response.error, "converged": response.converged}
    run.print(repr(response))
    run.say("resetting type", "none" if kind is None else str(kind))
    write_csv(run.file(".csv"), [name[:-1] for name in columns], np.transpose([*columns.values()]).tolist())
    with run.figure(".png", 10.8, 4.4) as figure:
        for position, show in enumerate(("time_shifts", "new_phases"), 1):
            response.plot(figure.add_subplot(1, 2, position), show=show)
        figure.axes[0].set_title(fill(run.title, 55), parse_math=False)
    return response.converged and solution.converged
