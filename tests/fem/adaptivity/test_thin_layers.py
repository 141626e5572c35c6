"""Beside a saddle, weak noise makes a layer that sets the period, and that neither order sees at first."""

import numpy as np
import pytest

import femphase as fp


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
