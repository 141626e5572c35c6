"""What the batched form gains over scikit-fem's own loop, in the assembly alone and in a whole solve.

Both take the same forms, the same basis and the same curved cells, and give the same matrices.
"""

from dataclasses import replace

import femphase as fp
from benchmarks.common import print_table, timed
from femphase.fem.assembly import assemble
from femphase.fem.space import Space
from femphase.meshing.tagged import triangulation_of
from femphase.model.model import sde_of

LOOPS = ("plain", "batched")


def row(name: str) -> list[object]:
    problem = fp.example(name)
    solution, sde = problem.solve(), sde_of(problem.model)
    assert solution.mesh is not None
    cells = triangulation_of(solution.mesh)
    spaces = [Space(replace(cells, assembly=loop), solution.order) for loop in LOOPS]
    plain, batched = (timed(lambda space=space: assemble(space, sde), repeats=3)[1] for space in spaces)  # type: ignore[misc]
    solves = [timed(lambda loop=loop: problem.solve(assembly=loop))[1] for loop in LOOPS]  # type: ignore[misc]
    return [name, len(cells), solution.order, plain, batched, plain / batched, solves[0] / solves[1]]


def main() -> None:
    header = ["example", "cells", "order", "plain, s", "batched, s", "gain", "gain in a solve"]
    print_table(header, map(row, ("antirotating", "heteroclinic", "fitzhugh-nagumo", "adapting-lif")))


if __name__ == "__main__":
    main()
