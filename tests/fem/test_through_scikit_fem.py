"""Every solve assembles through scikit-fem, and its results lead back there."""

from collections import Counter

import numpy as np
import pytest
import skfem
from reference import RING, SOLID, TURN, Radial, rotating
from skfem.helpers import dot, grad

import femphase as fp

PROBLEMS = {
    "ring": fp.Problem(rotating("3 - r^2", 0.5), RING, order=3),
    "ring, upwinded": fp.Problem(
        rotating("3 - r^2", 0.002), fp.Annulus(fp.Circle(1.5), fp.Ellipse((0.5, 0.3))), order=3
    ),
    "cylinder": fp.Problem(fp.example("pendulum").model, fp.example("pendulum").domain, order=2),
    "solid": fp.Problem(SOLID.model, fp.mesh(SOLID.domain, 1.5), order=1),
    "reset": fp.Problem(fp.example("adapting-lif").model, order=2),
    "reset on a line": fp.Problem(fp.Model({"v": "1.2 - v"}, 0.3, threshold="v > 1", reset={"v": 0})),
}


@pytest.mark.filterwarnings("ignore:tol=", "ignore:The phase diffusion", "ignore:The density is not")
@pytest.mark.parametrize("name", PROBLEMS)
def test_both_loops_agree_to_rounding(name, monkeypatch):
    calls = Counter()
    for owner, method in (
        (skfem.CellBasis, "__init__"),
        (skfem.BilinearForm, "elemental"),
        (skfem.BilinearForm, "_kernel"),
    ):
        original = getattr(owner, method)

        def counted(*arguments, method=method, original=original, **named):
            calls[method] += 1
            return original(*arguments, **named)

        monkeypatch.setattr(owner, method, counted)
    batched = PROBLEMS[name].solve(tol=0.03, max_dofs=1500)
    assert calls["__init__"] == calls["elemental"] > 0 and not calls["_kernel"]
    plain = PROBLEMS[name].solve(tol=0.03, max_dofs=1500, assembly="plain")
    assert calls["_kernel"] > calls["elemental"]
    assert plain.dofs == batched.dofs and plain.period == pytest.approx(batched.period, rel=1e-10)
    assert plain.phase_diffusion == pytest.approx(batched.phase_diffusion, rel=1e-8)
    points = batched.mesh.points[batched.mesh.cells].mean(axis=1).T
    np.testing.assert_allclose(*(np.exp(1j * one.phase(*points)) for one in (plain, batched)), atol=1e-8)


@pytest.mark.parametrize("form", ["upwinded_generator", "upwinded_fokker_planck", "mass"])
def test_each_form_gives_the_same_sparse_matrix_by_both_loops(form):
    from femphase.fem import forms
    from femphase.fem.sampling import sample
    from femphase.fem.space import Space

    space, rng = Space(fp.mesh(RING, 0.5)._triangulation, 3), np.random.default_rng(0)
    at = next(sample(space.mesh, PROBLEMS["ring"].model._sde, 3))
    shapes = {"b": [2], "f": [2], "D": [2, 2], "tau": [], "div_b": []}
    fields = {name: rng.normal(size=(*shape, *at.dx.shape)) for name, shape in shapes.items()}
    batched, basis = getattr(forms, form), space.basis(at, True)
    plain = skfem.BilinearForm(batched).assemble(basis, **fields)
    assert abs(batched.assemble(basis, **fields) - plain).max() < 1e-12 * abs(plain).max()


def test_forms_of_the_users_own():
    exact = Radial(lambda r: 3 - r**2, 0.1)
    solution = fp.solve(rotating("3 - r^2", 0.1), RING, tol=1e-6)
    basis, phase, density = fp.load(solution.save("a.femphase")).to_skfem()
    assert isinstance(basis, skfem.CellBasis)
    np.testing.assert_allclose(np.exp(1j * phase), np.exp(1j * solution.phase(*basis.doflocs)), atol=1e-7)

    def integral(integrand, where=basis):
        return skfem.Functional(integrand).assemble(where, theta=phase, rho=density)

    assert integral(lambda w: w.rho) == pytest.approx(1, abs=1e-8)
    diffusion = integral(lambda w: 0.1 * dot(grad(w.theta), grad(w.theta)) * w.rho)
    assert diffusion == pytest.approx(exact.phase_diffusion, rel=1e-5)
    outer = basis.boundary("outer")
    assert integral(lambda w: dot(w.n, w.x), outer) == pytest.approx(TURN * 1.5**2, rel=1e-6)
    assert integral(lambda w: dot(w.n, grad(w.theta)) ** 2, outer) < 1e-6
    sides = [integral(lambda w: w.theta, basis.boundary(name)) for name in ("cut", "cut_duplicate")]
    assert sides[1] - sides[0] == pytest.approx(
        TURN * integral(lambda w: 1 + 0 * w.rho, basis.boundary("cut"))
    )
    with pytest.raises(fp.FemphaseError, match="no mesh"):
        fp.solve(rotating("3 - r^2", 0)).to_skfem()


@pytest.mark.filterwarnings("ignore:tol=", "ignore:The phase diffusion", "ignore:The density is not")
@pytest.mark.parametrize("name", ["cylinder", "solid", "reset", "reset on a line"])
def test_every_kind_of_mesh_leads_back(name):
    basis, phase, density = PROBLEMS[name].solve(tol=0.03, order=2, max_dofs=1500).to_skfem()
    assert skfem.Functional(lambda w: w.rho).assemble(basis, rho=density) == pytest.approx(1, abs=1e-3)
    # The divergence theorem, over the walls and both sides of the cut.
    inside = skfem.Functional(lambda w: grad(w.theta)[0]).assemble(basis, theta=phase)
    around = skfem.Functional(lambda w: w.theta * w.n[0]).assemble(basis.boundary(), theta=phase)
    assert inside == pytest.approx(around, rel=1e-3, abs=1e-3)
