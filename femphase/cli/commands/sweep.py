"""`femphase sweep`: a table and plots over a grid of parameters."""

from pathlib import Path
from textwrap import fill

import numpy as np

import femphase as fp
from femphase.cli.run import Run
from femphase.cli.values import assignments, grid_values
from femphase.model.model import parameter_named
from femphase.studies.sweeps.table import source_of, unconverged_rows


def execute(run: Run) -> bool:
    grid = {
        name: grid_values(f"--vary {name}", text)
        for name, text in assignments("--vary", run.arguments.vary).items()
    }
    # An .ode file's noise may be zero until the sweep sets it.
    problem = run.problem(**{name: float(values[np.abs(values).argmax()]) for name, values in grid.items()})
    known = problem.model.parameters
    grid = {parameter_named(problem.model, name): values for name, values in grid.items()}
    store = Path(run.arguments.store) if run.arguments.store else run.place(f"_{'_'.join(grid)}_store")
    with run.executor() as executor:
        table = fp.sweep(problem, grid, executor=executor, store=store)
    converged = bool(table["converged"].all())
    run.summary["parameters"] = {name: value for name, value in known.items() if name not in grid}
    run.summary |= {"table": {name: table[name] for name in table.columns}, "converged": converged}
    run.print(repr(table))
    table.export(run.file(".csv"))
    columns = ("rate", "cv") if problem.model.threshold is not None and "rate" in table else ("period",)
    with run.figure(".png", 6.0 * len(columns), 4.0) as figure:
        for position, column in enumerate(columns, 1):
            ax = table.plot(figure.add_subplot(1, len(columns), position), column=column)
            ax.set_title(fill(run.title, 55), parse_math=False)
    if any(line is not None for line in table.isochrons[:: len(table) // len(next(iter(grid.values())))]):
        with run.figure("_isochrons.png") as figure:
            table.plot_isochrons(figure.add_subplot())
    if run.arguments.paraview and (table["failure"] == "").any():
        from femphase.studies.sweeps.series import write_series

        with run.executor() as executor:
            run.files += write_series(run.place(".pvd"), *source_of(table), list(table), executor)
    run.files.append(store)
    run.has_converged = not unconverged_rows(table).any()
    return converged
