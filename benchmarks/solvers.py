"""The sparse direct solvers across sizes: one factorisation and six solves, on all cores.

PARDISO is included if the extra `fast` is installed.
"""

from collections.abc import Iterator
from functools import partial
from importlib.util import find_spec
from typing import Any
from unittest.mock import patch

import numpy as np

import femphase as fp
from benchmarks.common import print_table, timed
from benchmarks.solids import PROBLEM
from femphase.fem.assembly import assemble
from femphase.fem.phase import likely_vertex
from femphase.fem.space import Space
from femphase.geometry.solids import Domain
from femphase.linalg import direct
from femphase.linalg.factorization import Factorization
from femphase.linalg.mixed_precision import MixedPrecision
from femphase.linalg.multifrontal import Multifrontal
from femphase.meshing.tagged import triangulation_of
from femphase.model.model import sde_of

# Beyond this many unknowns of a solid, SuperLU takes minutes.
_TOO_SLOW = 20_000


def _seconds(backend: Any, kind: type, space: Space, matrices: np.ndarray, pin: int) -> float:
    def work() -> None:
        factors = kind(space, matrices, pin)
        for count in range(6):
            factors.solve(np.ones(space.size), transposed=count % 2 == 0)

    with patch.object(direct, "choose_backend", lambda _: backend):
        return timed(work, 3 if space.size < 20_000 else 2)[1]


def rows(problem: fp.Problem, sizes: tuple[float, ...]) -> Iterator[list[Any]]:
    assert isinstance(problem.domain, Domain)
    for size in sizes:
        space = Space(triangulation_of(fp.mesh(problem.domain, size)), 4)
        sde = sde_of(problem.model)
        matrices, pin = assemble(space, sde).matrices, likely_vertex(space.mesh, sde)
        seconds = partial(_seconds, space=space, matrices=matrices, pin=pin)
        is_solid = space.mesh.dim == 3
        yield [
            space.mesh.dim,
            space.size,
            "" if is_solid and space.size > _TOO_SLOW else seconds(direct.superlu, Factorization),
            seconds(Multifrontal, Factorization),
            seconds(Multifrontal, MixedPrecision) if is_solid else "",
            seconds(direct.pardiso, Factorization) if find_spec("pypardiso") else "",
        ]


if __name__ == "__main__":
    print_table(
        ("dimensions", "unknowns", "SuperLU", "multifrontal", "in mixed precision", "PARDISO"),
        [*rows(fp.example("heteroclinic"), (0.15, 0.06, 0.04, 0.022)), *rows(PROBLEM, (1.0, 0.35, 0.25))],
    )
