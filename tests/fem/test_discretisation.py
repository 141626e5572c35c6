from dataclasses import replace

import numpy as np
import pytest
import skfem
from reference import RING, SOLID, Radial, rotating
from scipy.sparse import csr_array
from scipy.special import factorial

import femphase as fp
from femphase.fem import forms
from femphase.fem.assembly import assemble
from femphase.fem.locate import locate
from femphase.fem.space import Space, count_unknowns
from femphase.meshing import simplex
from femphase.meshing.triangulation import Triangulation

MODEL, EXACT = rotating("3 - r^2", 0.5), Radial(lambda r: 3 - r**2, 0.5)


def renumbered(mesh, seed):
    rng, cells = np.random.default_rng(seed), mesh._triangulation
    order, numbers = rng.permutation(len(cells)), rng.permutation(cells.cells.max() + 1)
    arrays = numbers[cells.cells][order], cells.turns[order], cells.walls[order], cells.nodes[order]
    return fp.Mesh(
        Triangulation(*arrays, cells.degree, cells.frame, slack=cells.slack).sorted(), mesh._origin
    )


@pytest.mark.parametrize(("order", "finest"), [(1, 3e-4), (2, 5e-6), (3, 1e-7), (4, 3e-9)])
def test_each_order_converges_at_its_rate_on_curved_cut_renumbered_meshes(order, finest):
    ring, sizes = replace(RING, cut=[(0.5, 0), (0.8, 0.5), (0.3, 1.0), (0, 1.5)]), (0.24, 0.12, 0.06)
    solutions = [
        fp.solve(MODEL, renumbered(fp.mesh(ring, size), order), order=order, tol=0.5) for size in sizes
    ]
    periods, phases = np.array([EXACT.errors(solution) for solution in solutions]).T
    widths = np.log([len(solution.mesh.cells) ** -0.5 for solution in solutions])
    assert np.polyfit(widths, np.log(phases), 1)[0] == pytest.approx(order + 1, abs=0.4)
    assert phases[-1] < finest
    if order < 3:  # Beyond that, the period meets the error of the walls and of the quadrature.
        assert np.polyfit(widths, np.log(periods), 1)[0] > 2 * order - 0.5
    assert periods[-1] < finest


@pytest.mark.parametrize("order", [1, 2, 3, 4, 6])
def test_batched_cell_matrices_are_those_of_scikit_fem(order):
    mesh = fp.mesh(
        fp.Annulus(fp.Rectangle((-1, 1), (-1, 1)), fp.Rectangle((-0.3, 0.3), (-0.3, 0.3))), 0.5
    )._triangulation
    sde = fp.Model({"x": "x*y", "y": "1 - x"}, {"x": [2, 1], "y": [0, 3]})._sde
    space = Space(mesh, order)
    basis = skfem.Basis(mesh.topology, space.element, intorder=2 * order + 1)
    _, D, b = sde.coefficients(np.array(basis.global_coordinates()), np.ones(2))
    rows, columns = np.broadcast_arrays(space.dofs[:, :, None], space.dofs[:, None, :])
    ours = csr_array((assemble(space, sde).matrices.ravel(), (rows.ravel(), columns.ravel())))
    assert abs(ours - forms.generator.assemble(basis, D=D, b=b)).max() < 1e-10
    assert space.size == count_unknowns(mesh, order) == basis.N


@pytest.mark.parametrize(
    "problem", [fp.Problem(rotating("3 - 2*r^2", 1e-3), RING, tol=1e-7), SOLID], ids=["thin", "solid"]
)
def test_every_point_of_every_cell_is_located(problem):
    mesh, rng = problem.solve().mesh._triangulation, np.random.default_rng(0)
    cells = rng.integers(len(mesh), size=30000)
    points = mesh.world(mesh.positions_at(cells, rng.dirichlet([0.2] * (mesh.dim + 1), len(cells))))
    found, coordinates = locate(mesh, points.T)
    assert (found >= 0).all() and coordinates.min() > -1e-7
    np.testing.assert_allclose(mesh.world(mesh.positions_at(found, coordinates)), points, atol=1e-11)


@pytest.mark.parametrize("dim", [1, 2, 3])
@pytest.mark.parametrize("count", range(1, 10))
def test_quadrature_integrates_monomials_exactly_from_inside(dim, count):
    points, weights = simplex.quadrature(dim, count)
    powers = simplex.lattice(dim, 2 * count - 1)
    exact = factorial(powers).prod(axis=1) / factorial(2 * count - 1 + dim)
    np.testing.assert_allclose((points ** powers[:, None]).prod(axis=2) @ weights, exact, rtol=1e-11)
    assert points.min() > 0 and weights.min() > 0
