"""`femphase follow`: a table and a bifurcation diagram along one parameter."""

from textwrap import fill

import numpy as np

import femphase as fp
from femphase.cli.run import Run
from femphase.cli.values import assignments, constant
from femphase.runtime.errors import InputError


def execute(run: Run) -> bool:
    given = assignments("--vary", run.arguments.vary)
    if len(given) != 1 or any(text.count(":") != 1 for text in given.values()):
        raise InputError("--vary takes one parameter with its limits, as in --vary I=0:200.")
    ((name, text),) = given.items()
    branch = fp.follow(run.problem(), name, [constant(f"--vary {name}", end) for end in text.split(":")])
    shown = run.arguments.variable or branch.variables[0]
    run.summary |= {
        "parameter": branch.parameter,
        "bifurcations": [{"kind": kind, "value": value} for kind, value in branch.bifurcations],
        "table": {key: getattr(branch, key) for key in ("values", "periods", "cv", "stable", "pieces")},
        "notes": branch.notes,
        "error": branch.error,
        "converged": branch.converged,
    }
    run.print(repr(branch))
    branch.export(run.file(".csv"))
    panels = [
        shown,
        *["period"] * bool(len(branch.values)),
        *["cv"] * bool((np.nan_to_num(branch.cv) > 0).any()),
    ]
    with run.figure(".png", 5.4 * len(panels), 4.8) as figure:
        for position, show in enumerate(panels, 1):
            branch.plot(figure.add_subplot(1, len(panels), position), show=show)
        figure.axes[0].set_title(fill(run.title, 55), parse_math=False)
    return branch.converged
