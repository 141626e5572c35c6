"""`turn` says whose turns are counted, and a result says what its turn is."""

import numpy as np
import pytest

import femphase as fp


def clocks(first, second, noise=0.0):
    """Two that do not touch each other."""
    drift = {}
    for x, y, speed in (("x", "y", first), ("u", "v", second)):
        growth = f"2*(1 - {x}^2 - {y}^2)"
        drift |= {x: f"{x}*{growth} - {speed}*{y}", y: f"{y}*{growth} + {speed}*{x}"}
    return fp.Model(drift, noise)


def test_the_second_of_two_angles(monkeypatch):
    monkeypatch.setattr("femphase.dynamics.survey.attractors._MOST_OPERATIONS", 0)
    monkeypatch.setattr("femphase.dynamics.survey.attractors._MOST_FUNCTION_STEPS", 1500)
    monkeypatch.setattr("femphase.fitting.paths.validation.PAIRS", 24)
    solution = fp.solve(
        fp.Model({"a": 1.0, "b": "1.7 + 0.5*sin(b)"}, 0.05), turn="b", tol=1e-2, initial=(0, 0)
    )
    assert solution.period == pytest.approx(2 * np.pi / np.sqrt(1.7**2 - 0.25), rel=1e-4)
    assert "one turn of b" in repr(solution) and "one turn of b" in solution._repr_html_()


def test_two_angles_need_a_choice():
    with pytest.raises(ValueError, match=r"two meanings. Choose one with turn=\.\.\."):
        fp.solve(fp.Model({"a": "1 + 0.5*sin(a)", "b": "1.7 + 0.5*sin(b)"}, 0.05))


def test_the_second_of_two_oscillators(monkeypatch):
    monkeypatch.setattr("femphase.dynamics.survey.attractors._MOST_OPERATIONS", 0)
    monkeypatch.setattr("femphase.dynamics.survey.attractors._MOST_FUNCTION_STEPS", 1500)
    monkeypatch.setattr("femphase.fitting.paths.validation.PAIRS", 24)
    solution = fp.solve(clocks(1, 1.618, 0.05), turn="u", tol=1e-2, initial=(1, 0, 1, 0))
    assert solution.period == pytest.approx(2 * np.pi / 1.618, rel=1e-3)


def test_a_cycle_of_two_turns_is_not_taken_for_one():
    model = fp.Model({"x": "x*(1 - x^2 - y^2) - y", "y": "y*(1 - x^2 - y^2) + x", "z": "x*y - z"})
    assert fp.solve(model, turn="y").period == pytest.approx(2 * np.pi)
    with pytest.raises(ValueError, match=r"holds 2 turns of z, whose mean period is 3\.14159"):
        fp.solve(model, turn="z")


def test_a_cut_and_a_reset_count_only_their_own_turns():
    pendulum, neuron = fp.example("pendulum"), fp.example("adapting-lif")
    angle, speed = pendulum.model.variables
    assert f"one turn of {angle}" in repr(pendulum.solve(tol=1e-2))
    with pytest.raises(
        ValueError, match=f"a turn is one turn of {angle}, which need not be one turn of {speed}"
    ):
        pendulum.solve(turn=speed, method="mesh", tol=1e-2)
    assert "one spike of v" in repr(neuron.solve(turn="v", tol=1e-2))
    with pytest.raises(ValueError, match="a turn is one spike of v"):
        neuron.solve(turn="a")
    with pytest.raises(ValueError, match="Unknown variable in turn: 'q'"):
        neuron.solve(turn="q")


def test_a_polar_model_may_name_its_angle():
    model = fp.Model({"r": "r*(1 - r^2)", "theta": 2}, coordinates="polar")
    assert fp.solve(model, turn="theta").period == pytest.approx(np.pi)
