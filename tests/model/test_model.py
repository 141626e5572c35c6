import copy

import numpy as np
import pytest
from reference import CASES, RING

import femphase as fp

POINTS, SCALE = np.random.default_rng(0).uniform(0.3, 1.2, (2, 40)) * [[-1], [1]], np.ones(2)
DRIFT = {"x": "-y", "y": "x"}


def assert_same_process(a, b, tolerance=1e-12):
    for ours, theirs in zip(a._sde.coefficients(POINTS, SCALE), b._sde.coefficients(POINTS, SCALE)):
        np.testing.assert_allclose(ours, theirs, atol=tolerance)


def test_names_that_other_parsers_reserve():
    names = {"gamma": 2, "beta": 3, "lambda": 5, "I": 7, "E": 11, "N": 13, "S": 17, "self": 19, "ω": 23}
    model = fp.Model({"x": "*".join(names), "y": "x"}, 1, parameters=names).with_parameters(self=1)
    assert model._sde.coefficients(POINTS, SCALE).drift[0, 0] == np.prod(list(names.values())) / 19


@pytest.mark.parametrize(
    ("noise", "diffusion"),
    [
        (2, [[2, 0], [0, 2]]),
        ({"y": "2"}, [[0, 0], [0, 2]]),
        ({"y": [2], "x": [4]}, [[8, 4], [4, 2]]),
        ({"x": np.array([1, 1, 2])}, [[3, 0], [0, 0]]),
        (lambda x, y: [[1, 1, 0], [0, 1, 1 + 0 * x]], [[1, 0.5], [0.5, 1]]),
    ],
)
def test_forms_of_noise(noise, diffusion):
    np.testing.assert_allclose(
        fp.Model(DRIFT, noise)._sde.coefficients(POINTS, SCALE).diffusion[..., 0], diffusion
    )


def test_the_papers_stratonovich_form_of_polarized_is_the_same_process():
    noise = {"theta": ["0.2*sin(theta)"], "r": ["0.2*r*cos(theta)"]}
    drift = {"r": "r*(1 - r^2)", "theta": "1.99 + r*cos(theta) - r^2"}
    assert_same_process(
        fp.Model(drift, noise, coordinates="polar", calculus="stratonovich"), fp.example("polarized").model
    )
    functions = fp.Model(
        lambda theta, r: (1.99 + r * np.cos(theta) - r**2, r * (1 - r**2)),
        lambda theta, r: [[0.2 * np.sin(theta)], [0.2 * r * np.cos(theta)]],
        variables=("theta", "r"),
        coordinates="polar",
        calculus="stratonovich",
    )
    assert_same_process(functions, fp.example("polarized").model, 1e-8)


def test_polar_form_of_brownian_motion():
    polar = fp.Model({"r": "0.5/r", "theta": 0}, {"r": 1, "theta": "1/r"}, coordinates="polar")
    assert_same_process(polar, fp.Model({"x": 0, "y": 0}, 1))


@pytest.mark.parametrize("calculus", ["ito", "stratonovich"])
def test_functions_reach_the_reference_period(calculus):
    def drift(x, y, w):
        q = x * x + y * y
        return x * (1 - q) - (w - q / 2) * y, y * (1 - q) + (w - q / 2) * x

    model = fp.Model(
        drift,
        lambda x, y: [[0.4 + 0.1 * y, 0.1 * x], [0.2, 0.4 + 0.1 * x * y]],
        parameters={"w": 9},
        calculus=calculus,
    )
    case = CASES[f"star-{calculus}"]
    solution = fp.solve(model.with_parameters(w=2), case.problem.domain, tol=1e-6)
    assert solution.period == pytest.approx(float(case.period), rel=1e-6)


def test_immutable():
    parameters = {"D": 0.1}
    model = fp.Model(DRIFT, "D", parameters=parameters)
    parameters["D"] = 5
    assert model.with_parameters(D=0.2).parameters == {"D": 0.2}
    assert model.parameters == {"D": 0.1}
    assert copy.deepcopy(model) == model
    with pytest.raises(AttributeError):
        model.noise = 1
    with pytest.raises(TypeError):
        model.parameters["D"] = 1


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        (
            {"drift": {"x": "omgea*y", "y": "x"}, "parameters": {"omega": 1}},
            "drift of x.*'omgea'.*Did you mean 'omega'",
        ),
        ({"drift": {f"x{k}": 0 for k in range(257)}}, "257 variables; the limit is 256"),
        ({"drift": {"x": 0}}, "two or three"),
        ({"drift": "x"}, "table"),
        ({"noise": {"z": 1}}, "'z'"),
        ({"noise": {"x": [1, 2], "y": [1]}}, "equal length"),
        ({"noise": None}, "noise must be"),
        ({"parameters": {"x": 1}}, "twice"),
        ({"parameters": {"a": np.nan}}, "finite"),
        ({"parameters": {"a b": 1}}, "not a name"),
        ({"calculus": "strato"}, "stratonovich"),
        ({"coordinates": "polar"}, "r and theta"),
        ({"definitions": {"a": "b", "b": "a"}}, "circular"),
    ],
)
def test_bad_models(changes, message):
    with pytest.raises(fp.FemphaseError, match=message) as caught:
        fp.Model(**{"drift": DRIFT, "noise": 1} | changes)
    assert isinstance(caught.value, ValueError)


@pytest.mark.parametrize(
    ("drift", "noise", "message"),
    [
        (lambda x, y: x, 1, "must return"),
        (lambda x: (x, x), 1, "2 NumPy arrays"),
        (lambda x, y: (x + 1j, y), 1, "must return"),
        (DRIFT, lambda x, y: (x, y), "one row of g"),
        (DRIFT, lambda x, y: (0.1, 0.1), "one row of g"),
    ],
)
def test_bad_functions(drift, noise, message):
    with pytest.raises(fp.FemphaseError, match=message):
        fp.solve(fp.Model(drift, noise), RING)


def test_noise_with_a_step_is_flagged():
    with pytest.warns(fp.FemphaseWarning, match="continuous"):
        fp.solve(fp.Model(DRIFT, "0.3 + 0.1*heav(x)"), RING, tol=0.1)


def test_a_function_with_its_arguments_swapped():
    model = fp.Model({"x": "1", "y": "-y"}, lambda y, x: [[0.5 + 0.2 * np.cos(x), 0], [0, 0.3]])
    with pytest.raises(fp.FemphaseError, match=r"takes \(y, x\)"):
        fp.solve(model, fp.Cylinder((-1, 1)))
