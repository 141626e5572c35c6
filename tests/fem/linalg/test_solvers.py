import numpy as np
import pytest
from reference import RING, SOLID
from scipy.linalg import lu_factor, lu_solve

import femphase as fp
from femphase.fem.assembly import assemble
from femphase.fem.linalg import multifrontal
from femphase.fem.linalg.dissection import halves_of, nested_dissection
from femphase.fem.linalg.factorization import Factorization
from femphase.fem.linalg.mixed_precision import MixedPrecision
from femphase.fem.phase import likely_vertex
from femphase.fem.space import Space

pytestmark = pytest.mark.usefixtures("all_cores")


@pytest.mark.parametrize("branch_unknowns", [40, 1000, 10**6])
@pytest.mark.parametrize(
    ("domain", "size", "order"), [(RING, 0.3, 1), (RING, 0.4, 6), (SOLID.domain, 1.0, 3)]
)
def test_random_cell_matrices_are_solved_as_a_dense_solver_does(
    domain, size, order, branch_unknowns, monkeypatch
):
    monkeypatch.setattr(multifrontal, "_BRANCH_UNKNOWNS", dict.fromkeys((2, 3), branch_unknowns))
    space, rng = Space(fp.mesh(domain, size)._triangulation, order), np.random.default_rng(0)
    cells, local = space.dofs.shape
    # A strong skew part, as from a drift, makes LAPACK exchange rows.
    skew = 10 * rng.standard_normal((cells, local, local))
    matrices = skew - skew.swapaxes(1, 2) + np.eye(local)
    factors, rhs = Factorization(space, matrices, pin=3), rng.standard_normal(space.size)
    dense = np.zeros((space.size, space.size))
    np.add.at(dense, (space.dofs[:, :, None], space.dofs[:, None, :]), matrices)
    dense[3, 3] += factors.pin_weight
    exact = lu_factor(dense, overwrite_a=True)
    np.testing.assert_allclose(factors.solve(rhs), lu_solve(exact, rhs), atol=1e-9)
    np.testing.assert_allclose(factors.solve(rhs, transposed=True), lu_solve(exact, rhs, trans=1), atol=1e-9)


def test_a_singular_matrix_is_reported():
    space = Space(fp.mesh(RING, 0.4)._triangulation, 3)
    with pytest.raises(fp.FemphaseError, match="singular"):
        Factorization(space, np.zeros((*space.dofs.shape, space.dofs.shape[1])))


def test_a_dissection_halves_every_part_and_cuts_a_ring_across():
    mesh = fp.mesh(RING, 0.1)._triangulation
    tree = nested_dissection(mesh)
    assert sorted(tree.cells) == list(range(len(mesh)))
    for part in np.flatnonzero(tree.stops - tree.starts > 1):
        first, second = halves_of(tree, part)
        assert tree.starts[part] == tree.starts[first] < tree.stops[first] == tree.starts[second]
        assert tree.starts[second] < tree.stops[second] == tree.stops[part]
    half = tree.cells[: tree.stops[1]]
    beside = mesh.neighbours[half][mesh.neighbours[half] >= 0] // 3
    # Twice across a ring of width 1, in edges of about 0.1 that zigzag.
    assert 0.3 < len(half) / len(mesh) < 0.7 and (~np.isin(beside, half)).sum() < 35


@pytest.mark.parametrize("pin_weight", [1, 1e-4, 1e-7])
def test_mixed_precision_has_the_digits_of_double(pin_weight):
    """Whether a nearly singular matrix stays in single precision depends on the processor's rounding."""
    space = Space(fp.mesh(SOLID.domain, 1.0)._triangulation, 3)
    generator = assemble(space, SOLID.model._sde)
    pin = likely_vertex(space.mesh, SOLID.model._sde)
    # Weak cells round the pin leave the matrix nearly singular.
    weights = np.where((space.dofs == pin).any(axis=1), pin_weight, 1)
    matrices, rhs = generator.matrices * weights[:, None, None], np.random.default_rng(0).random(space.size)
    mixed, double = MixedPrecision(space, matrices, pin), Factorization(space, matrices, pin)
    for transposed in (False, True):
        expected = double.solve(rhs, transposed)
        np.testing.assert_allclose(mixed.solve(rhs, transposed), expected, atol=2e-6 * np.abs(expected).max())
    assert mixed.is_single or pin_weight < 1


def test_mixed_precision_falls_back_on_double_where_single_cannot_hold_the_matrix(monkeypatch):
    monkeypatch.setattr(multifrontal, "_BRANCH_UNKNOWNS", {3: 40})
    space, rng = Space(fp.mesh(SOLID.domain, 1.0)._triangulation, 1), np.random.default_rng(0)
    # Each cell's matrix has the rank 1, but for a part that is a thousand times below single precision.
    signs = rng.choice([-1.0, 1.0], space.size)[space.dofs] * [1, 1, 1, 0]
    signs *= (np.arange(len(signs)) < space.size // 2)[:, None]
    matrices = signs[:, :, None] * signs[:, None] * np.ones((4, 4)) + 1e-10 * np.eye(4)
    mixed, rhs = MixedPrecision(space, matrices, 0), rng.random(space.size)
    expected = Factorization(space, matrices, 0).solve(rhs)
    np.testing.assert_allclose(mixed.solve(rhs), expected, atol=2e-6 * np.abs(expected).max())
    assert not mixed.is_single


@pytest.mark.parametrize("pivot", [1e-10, 1e-19])
def test_a_tiny_local_pivot_gives_the_right_solution_or_an_error(pivot):
    """Each cell's inner unknown is eliminated first, whatever its diagonal entry."""
    space, rng = Space(fp.mesh(RING, 0.4)._triangulation, 3), np.random.default_rng(0)
    matrices = rng.standard_normal((*space.dofs.shape, 10)) + 10 * np.eye(10)
    matrices[:, -1, -1] = pivot
    x = rng.standard_normal(space.size)
    for transposed in (False, True):
        rhs = space.apply(matrices, x[space.dofs], transposed)
        if pivot > 1e-16:
            np.testing.assert_allclose(Factorization(space, matrices).solve(rhs, transposed), x, atol=1e-6)
        else:
            # Rounding decides whether a later pivot comes out as exactly zero.
            with pytest.raises(fp.FemphaseError, match="residual|pivot is zero"):
                Factorization(space, matrices).solve(rhs, transposed)
