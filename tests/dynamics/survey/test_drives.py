"""An angle that advances by itself always turns, so its period says nothing of what it drives."""

import numpy as np
import pytest

import femphase as fp


def forced(frequency, strength, noise):
    drift = {"x": "x*g - y + e*cos(p)", "y": "y*g + x + e*sin(p)", "p": frequency}
    return fp.Model(drift, {"x": noise, "y": noise}, definitions={"g": "1 - x^2 - y^2", "e": strength})


def test_an_unlocked_oscillator_gets_its_own_period(monkeypatch):
    """The value is from spectral collocation in the frame that turns with the drive."""
    monkeypatch.setattr("femphase.fitting.paths.validation.PAIRS", 24)
    monkeypatch.setattr("femphase.dynamics.survey.attractors._MOST_OPERATIONS", 0)
    monkeypatch.setattr("femphase.dynamics.survey.attractors._MOST_FUNCTION_STEPS", 1500)
    solution = fp.solve(forced(1.7, 0.02, 0.05), initial=(1, 0, 0), tol=1e-2)
    assert solution.converged and solution.period == pytest.approx(6.28158, rel=1e-4)
    angles = np.arange(1.0, 6.0)
    assert solution.phase(np.cos(angles), np.sin(angles), 2.0) == pytest.approx(angles, abs=0.1)


def test_a_cylinder_counts_the_drive_and_says_so():
    with pytest.warns(fp.FemphaseWarning, match=r"turns of p\. Their own mean period is about 6\.[23]"):
        solution = fp.solve(forced(1.7, 0.02, 0.05), fp.Cylinder((-2, 2), (-2, 2), axis=2), tol=0.1, order=2)
    assert solution.period == pytest.approx(2 * np.pi / 1.7)


@pytest.mark.parametrize("noise", [0, 0.03])
def test_a_locked_oscillator_is_told_whose_turns_were_counted(noise):
    with pytest.warns(fp.FemphaseWarning, match="p advances by itself.*counting the turns of p"):
        assert fp.solve(forced(1.05, 0.2, noise)).period == pytest.approx(2 * np.pi / 1.05)


def test_a_passive_response_has_the_period_of_its_drive_with_no_warning():
    model = fp.Model({"x": "-x - y + cos(p)", "y": "x - y", "p": 1.3}, {"x": 0.1, "y": 0.1})
    assert fp.solve(model, tol=1e-2).period == pytest.approx(2 * np.pi / 1.3)
