"""Layers that neither order sees at first. Beside a saddle, weak noise makes one that sets the period."""

import numpy as np
import pytest
from reference import TURN, centered

import femphase as fp
from femphase.meshing import simplex


def heteroclinic(D):
    """Each of the four saddles holds a path for ln(1/D)/(2λ), with λ = 0.8. The period at 1e-6 is 40.00."""
    return fp.example("heteroclinic").with_parameters(D=D), 40 + 2.5 * np.log(1e-6 / D)


def test_a_loose_tolerance_still_refines_down_to_the_layer():
    problem, period = heteroclinic(1e-8)
    solution = problem.solve(tol=0.15)
    assert solution.converged and abs(solution.period / period - 1) < min(solution.error.period + 1e-3, 0.03)


def test_with_too_few_unknowns_the_error_is_large_and_no_larger_tol_is_advised():
    problem, period = heteroclinic(1e-10)
    with pytest.warns(fp.FemphaseWarning, match="thinner than the cells.*Raise max_dofs, or raise the noise"):
        solution = problem.solve(tol=0.15, max_dofs=8000)
    assert not solution.converged and abs(solution.period / period - 1) < solution.error.period


def test_the_phases_error_covers_the_layers_beside_a_small_hole():
    """With one noisy variable, the higher order removes a tenth of the error. Only smaller cells show it."""
    rough = fp.example("van-der-pol").solve(tol=3e-4)
    fine = fp.solve(rough.model, rough.domain, tol=7e-5)
    mesh, (rule, weights) = fine.mesh._triangulation, simplex.quadrature(2, 4)
    points = mesh.world(mesh.positions(rule))
    areas = np.abs(simplex.invert(mesh.jacobians(rule))[1]) * weights
    gap = centered(rough.phase(*points) - fine.phase(*points))
    gap -= np.average(gap, weights=areas)
    assert 0.1 < np.sqrt(np.average(gap**2, weights=areas)) / TURN / rough.error.phase < 1
