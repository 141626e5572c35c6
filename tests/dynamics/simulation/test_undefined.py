"""Where a model is undefined there is no wall, unless true paths cannot get there either."""

import numpy as np
import pytest

import femphase as fp


def last_states(model, start=(0, 0), domain=None):
    return fp.simulate(model, domain, start, 12, dt=12, paths=400, seed=0).points[:, -1]


@pytest.mark.parametrize(
    ("model", "domain", "place"),
    [
        (fp.Model({"x": "-x + 1e-9*sqrt(0.5 - x)", "y": "-y"}, 1), None, "x = 0.5,"),
        (fp.Model({"x": "-x + 1e-9*sqrt(0.5 - x)", "y": "-y"}, 1), fp.Circle(3), "x = 0.5,"),
        (fp.Model({"x": "-x", "y": "-y + 1e-9*log(1.5 - y + x)"}, {"y": 1}), None, "y = 1.5,"),
        (fp.Model({"x": "-x + 1e-9*(2 - x^2 - y^2)^0.3", "y": "-y"}, 1), None, "[xy] = "),
        (fp.Model({"x": "-1", "y": "-y"}, {"x": "0.1*sqrt(x + 1)"}), None, "x = -1,"),
        (fp.Model(lambda x, y: (-x, -y + 1e-9 * np.arcsin(y)), 1), None, "y = -?1,"),
    ],
)
def test_a_path_that_leaves_the_model_is_an_error(model, domain, place):
    with pytest.raises(fp.FemphaseError, match=f"A path reached {place}.*not finite"):
        last_states(model, domain=domain)


@pytest.mark.parametrize(
    ("drift", "noise", "start", "mean", "deviation"),
    [
        ({"x": "-x + 1e-9*sqrt(9 - x)", "y": "-y"}, 1, 0, 0, 0.71),
        ({"x": "0.2 - x", "y": "-y"}, {"x": "sqrt(x)"}, 1, 0.2, 0.32),
        ({"x": "-2*x", "y": "-2*y"}, "sqrt(1 - x^2 - y^2)", 0, 0, 0.41),
        # Its density is x² exp(-x²).
        ({"x": "1/x - sqrt(x)^2", "y": "-y"}, 1, 1, 2 / np.sqrt(np.pi), 0.48),
    ],
)
def test_an_edge_that_true_paths_do_not_cross_is_none(drift, noise, start, mean, deviation):
    assert last_states(fp.Model(drift, noise), (start, 0))[:, 0].mean() == pytest.approx(
        mean, abs=deviation / 4.5
    )


def test_a_wall_of_the_users_own_may_lie_on_the_edge():
    model = fp.Model({"x": "-x + 1e-9*sqrt(0.5 - x)", "y": "-y"}, 1)
    assert last_states(model, domain=fp.Rectangle((-4, 0.5), (-4, 4)))[:, 0].mean() == pytest.approx(
        -0.289, abs=0.12
    )


@pytest.mark.parametrize("method", ["mesh", "cycle"])
def test_solve_says_that_it_reflects_there(method):
    model = fp.Model(
        {"x": "x*g - y + 1e-9*sqrt(1.1 - x)", "y": "y*g + x"}, 0.2, definitions={"g": "1 - x^2 - y^2"}
    )
    with pytest.warns(fp.FemphaseWarning, match="Paths reach x = 1.1, .*reflected there"):
        fp.solve(model, method=method, tol=0.1)
