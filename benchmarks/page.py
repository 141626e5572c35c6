"""How soon a rough picture follows a slider on the page of `explore`, before the browser draws it."""

import femphase as fp
from benchmarks.common import one_grid, print_table, timed, warm_up
from femphase.analysis.fields import PlotOptions
from femphase.examples import example_titles
from femphase.page.page import rough_solve
from femphase.runtime.errors import collected_warnings


def row(name: str, grid: float) -> list[object]:
    """The first parameter moves by 3%."""
    problem = fp.example(name)
    last, (parameter, value) = problem.solve(), next(iter(problem.model.parameters.items()))
    with collected_warnings():
        rough, seconds = timed(
            lambda: rough_solve(problem.with_parameters(**{parameter: 1.03 * value}), last, PlotOptions())
        )
    return [name, seconds / grid, f"{abs(rough.solution.period / rough.problem.solve().period - 1):.0e}"]


if __name__ == "__main__":
    warm_up()
    grid, planar = (
        one_grid(),
        [name for name in example_titles() if len(fp.example(name).model.variables) == 2],
    )
    row(planar[0], grid)
    print_table(
        ("example", "rough picture, grids", "its period's error"), (row(name, grid) for name in planar)
    )
