"""The multifrontal solver against SciPy's SuperLU: one factorisation and six solves, on all cores.

SuperLU gets the settings that suit these matrices best, and is not charged for summing the cells' matrices.
"""

from collections.abc import Callable, Iterator
from functools import partial
from typing import Any

import numpy as np
from scipy.sparse import csc_array
from scipy.sparse.linalg import splu

import femphase as fp
from benchmarks.common import print_table, timed
from benchmarks.solids import PROBLEM
from femphase.fem.assembly import assemble
from femphase.fem.linalg.factorization import Factorization
from femphase.fem.linalg.mixed_precision import MixedPrecision
from femphase.fem.phase import likely_vertex
from femphase.fem.space import Space
from femphase.meshing.geometry.solids import Domain
from femphase.meshing.tagged import triangulation_of
from femphase.model.model import sde_of

# Beyond this many unknowns of a solid, SuperLU takes minutes.
_TOO_SLOW = 20_000


def _seconds(factorise: Callable[[], Any], size: int, sides: tuple[Any, Any] = (False, True)) -> float:
    def work() -> None:
        factors = factorise()
        for side in 3 * sides:
            factors.solve(np.ones(size), side)

    return timed(work, 3 if size < 20_000 else 2)[1]


def _superlu_seconds(space: Space, matrices: np.ndarray, pin: int) -> float:
    rows, columns = np.broadcast_arrays(space.dofs[:, :, None], space.dofs[:, None, :])
    matrix = csc_array((matrices.ravel(), (rows.ravel(), columns.ravel())))
    matrix[pin, pin] *= 2
    options = {"SymmetricMode": True, "Equil": False}
    factorise = partial(splu, matrix, "MMD_AT_PLUS_A", 1e-4, relax=4, panel_size=4, options=options)
    return _seconds(factorise, space.size, ("N", "T"))


def rows(problem: fp.Problem, sizes: tuple[float, ...]) -> Iterator[list[Any]]:
    assert isinstance(problem.domain, Domain)
    for size in sizes:
        space = Space(triangulation_of(fp.mesh(problem.domain, size)), 4)
        sde = sde_of(problem.model)
        matrices, pin = assemble(space, sde).matrices, likely_vertex(space.mesh, sde)
        is_solid = space.mesh.dim == 3
        yield [
            space.mesh.dim,
            space.size,
            "" if is_solid and space.size > _TOO_SLOW else _superlu_seconds(space, matrices, pin),
            _seconds(partial(Factorization, space, matrices, pin), space.size),
            _seconds(partial(MixedPrecision, space, matrices, pin), space.size) if is_solid else "",
        ]


if __name__ == "__main__":
    print_table(
        ("dimensions", "unknowns", "SuperLU", "multifrontal", "in mixed precision"),
        [*rows(fp.example("heteroclinic"), (0.15, 0.06, 0.04, 0.022)), *rows(PROBLEM, (1.0, 0.35, 0.25))],
    )
