"""femphase against the paper's finite differences, for any planar problem on a star-shaped ring."""

import argparse
import sys
from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any, cast

import numpy as np

import femphase as fp
from benchmarks import finite_differences as fd
from benchmarks import star_grid
from benchmarks.common import print_table, timed
from femphase.meshing import simplex
from femphase.meshing.geometry.outlines import Outline
from femphase.meshing.tagged import triangulation_of
from femphase.runtime import checks
from femphase.runtime.errors import FemphaseError, InputError
from femphase.solving.results.result import mesh_fields_of

HEADER = ("method", "setting", "unknowns", "period", "period's error", "phase's error", "seconds")
# An error is shown as a number only if it is this many times the reference's own. A convention.
_CLEAR = 3
_LARGEST_GRID = 2001


def on_fixed_ring(problem: fp.Problem) -> fp.Problem:
    """The model on its ring, which femphase finds if none is given. Options of accuracy are set aside."""
    model, domain = problem.model, problem.domain
    if len(model.variables) != 2:
        raise InputError(f"The grid needs a model of two variables, and this has {len(model.variables)}.")
    if model.threshold is not None:
        raise InputError("The grid needs a ring, and a model with a reset has none.")
    if isinstance(domain, fp.Mesh):
        raise InputError(
            "A mesh is never refined, so it gives no fine reference. Give its walls as outlines."
        )
    if domain is None or isinstance(domain, Outline):
        domain = problem.solve(method="mesh").domain
    if not isinstance(domain, fp.Annulus):
        raise InputError(f"The grid needs a ring in the plane, and this domain is a {type(domain).__name__}.")
    return fp.Problem(model, replace(domain), method="mesh")


def rows(
    problem: fp.Problem, grids: Sequence[int], tolerances: Sequence[float], reference_tol: float
) -> Iterator[Sequence[Any]]:
    """The reference, and then each run. The reference also pays for imports and compiling."""
    ring = star_grid.StarRing.of(cast(fp.Annulus, problem.domain))
    exact = problem.solve(tol=reference_tol)
    points, areas = _quadrature(exact)
    likely = points[:, mesh_fields_of(exact).state.first.field(*points).argmax()]

    def judged(period: float, phase: np.ndarray, points: np.ndarray, areas: np.ndarray) -> list[str]:
        errors = abs(period / exact.period - 1), fd.phase_error(phase, exact.phase(*points), areas)
        floors = _CLEAR * exact.error.period, _CLEAR * exact.error.phase
        shown = [
            f"< {floor:.1e}" if error < floor else f"{error:.1e}" for error, floor in zip(errors, floors)
        ]
        return [f"{period:.10g}", *shown]

    def setting(solution: fp.Solution) -> str:
        return f"tol {solution.tol:g}{'' if solution.converged else ', not converged'}"

    def runs() -> Iterator[Sequence[Any]]:
        own = [f"about {error:.0e}" for error in (exact.error.period, exact.error.phase)]
        yield "reference", setting(exact), exact.dofs, f"{exact.period:.10g}", *own, ""
        for tol in tolerances:
            found, seconds = timed(partial(problem.solve, tol=tol))
            cells = judged(found.period, found.phase(*points), points, areas)
            yield "femphase", setting(found), found.dofs, *cells, seconds
        for n in grids:
            try:
                grid = star_grid.solve(problem.model, ring, n, likely)
            except RuntimeError as error:
                yield "finite differences", f"{n}², failed: {error}", n * (n - 1), "", "", "", ""
            else:
                yield "finite differences", f"{n}²", len(grid.phase), *judged(*grid[:4]), grid.seconds

    return runs()


def _quadrature(solution: fp.Solution) -> tuple[np.ndarray, np.ndarray]:
    """Points (2, n) all over its mesh, and their weights."""
    mesh, (rule, weights) = triangulation_of(cast(fp.Mesh, solution.mesh)), simplex.quadrature(2, 8)
    areas = np.abs(simplex.invert(mesh.jacobians(rule))[1]) * weights
    return mesh.world(mesh.positions(rule)).reshape(2, -1), areas.ravel()


def main(words: Sequence[str] | None = None) -> int:
    parser = argparse.ArgumentParser("python -m benchmarks.compare", description=__doc__)
    parser.add_argument("problem", help="a problem file, or the name of an example")
    parser.add_argument(
        "--grids", type=int, nargs="+", default=[101, 201, 401], metavar="N", help="grid sizes"
    )
    parser.add_argument(
        "--tols", type=float, nargs="+", default=[1e-3, 1e-4, 1e-5], help="femphase's tolerances"
    )
    parser.add_argument(
        "--reference", type=float, default=1e-6, metavar="TOL", help="the reference's tolerance"
    )
    arguments = parser.parse_args(words)
    try:
        grids = [checks.whole("A grid's size", n, 5, _LARGEST_GRID) for n in arguments.grids]
        if not 0 < arguments.reference < min(arguments.tols):
            raise InputError("--reference must be positive, and smaller than each of --tols.")
        source = arguments.problem
        problem = on_fixed_ring(fp.read_problem(source) if Path(source).suffix else fp.example(source))
        print_table(HEADER, rows(problem, grids, arguments.tols, arguments.reference))
    except FemphaseError as error:
        print(f"error: {error}", file=sys.stderr)
        return 2
    print(
        "\nThe period's error is relative, and the phase's is a root mean square over the ring, in cycles.\n"
        "femphase's time is its whole solve on that ring. The grid's is only its LU and back-substitutions."
    )
    return 0


if __name__ == "__main__":
    sys.exit(main())
