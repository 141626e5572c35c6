"""A model and a problem may stand in for each other, and either can have variables held fixed."""

import pickle
from pathlib import Path

import numpy as np
import pytest

import femphase as fp

DRIFT = {"x": "x*(1 - x^2 - y^2) - k*z*y", "z": "1 - z", "y": "y*(1 - x^2 - y^2) + k*z*x"}
RING = fp.Annulus(fp.Circle(1.5), fp.Circle(0.5))


def drift(x, z, y, k):
    return x * (1 - x**2 - y**2) - k * z * y, 1 - z, y * (1 - x**2 - y**2) + k * z * x


def noise(x, z, y):
    return [[0.1 * z, 0], [0.3, 0], [0, 0.1 * z]]


@pytest.mark.parametrize(
    "model",
    [
        fp.Model(DRIFT, "0.1*z", parameters={"k": 1}, sources=("a", "b", "c")),
        fp.Model(DRIFT, noise, parameters={"k": 1}),
        fp.Model(drift, noise, parameters={"k": 1}, variables=("x", "z", "y")),
    ],
)
def test_a_frozen_variable_is_a_parameter(model):
    held = pickle.loads(pickle.dumps(model.frozen(z=2, k=1.5)))  # noqa: S301
    assert held.variables == ("x", "y") and held.parameters == {"k": 1.5, "z": 2}
    assert held.sources in ((), ("a", "c"))
    solution = fp.solve(held, RING, tol=1e-2)
    assert solution.period == pytest.approx(2 * np.pi / 3, rel=1e-3)
    assert solution.phase_diffusion == pytest.approx(0.2**2 / 2, rel=0.1)
    assert solution.sensitivity()["z"] == pytest.approx(-np.pi / 3, rel=1e-2)


@pytest.mark.parametrize(("name", "held"), [("hodgkin-huxley", {"h": 0.4}), ("adapting-lif", {"a": 0.1})])
def test_freezing_a_problem_is_freezing_its_file(name, held):
    path = Path(fp.__file__).parent / "examples" / f"{name}.toml"
    assert fp.example(name).frozen(**held) == fp.read_problem(path, freeze=held)


def test_freezing_a_species():
    lines = "A -> X; A\n2 X + Y -> 3 X; X^2*Y\nX -> Y; 3*X\nX -> ; X"
    problem = fp.reactions(lines, {"A": 2, "X": 1, "Y": 1}, system_size=np.inf).frozen(A=1)
    # The Brusselator's period at a = 1 and b = 3, by SciPy's solve_ivp.
    assert problem.solve().period == pytest.approx(7.1569, rel=1e-4)


def test_an_unknown_name_cannot_be_frozen():
    with pytest.raises(ValueError, match="Unknown name to freeze: 'q'"):
        fp.Model(DRIFT, parameters={"k": 1}).frozen(q=1)


def test_each_stands_in_for_the_other():
    model = fp.Model(DRIFT, 0.3, parameters={"k": 1}).frozen(z=1)
    problem = fp.Problem(model, RING, tol=1e-2, origin=(0, 1))
    solution = fp.solve(problem, order=3)
    assert (solution.domain, solution.tol, solution.order) == (RING, 1e-2, 3)
    assert solution.phase(-1, 0) == pytest.approx(np.pi / 2)
    assert fp.Problem(problem, tol=1e-3) == fp.Problem(model, RING, tol=1e-3, origin=(0, 1))
    assert fp.spectrum(fp.Problem(problem, origin="peak"), count=3).leading.imag == pytest.approx(1, rel=1e-2)
    radii = np.hypot(*fp.simulate(problem, None, (0.51, 0), 20, seed=0).points.T)
    assert radii.min() > 0.49 and radii.max() < 1.51
    quiet = fp.Model(DRIFT, parameters={"k": 1}).frozen(z=1)
    assert fp.sweep(quiet, {"z": [2]})["period"] == pytest.approx([np.pi])
    with pytest.raises(ValueError, match="must be a Model or a Problem"):
        fp.sweep("heteroclinic", {"D": [1]})
