"""The noise of a rate, against its directions on paper, in any of the ways that it can be written."""

import ast
import math

import numpy as np
import pytest

import femphase as fp
from femphase.model.model import sde_of

VALUES = {"a": 1.7, "b": 0.6, "K": 0.8, "L": 1.3, "T": 5.0, "n": 2.0, "h": 2.5, "f": 0.3}
START = {"X": 0.3, "Y": 0.4, "Z": 0.5}
# The reaction, and its forward and its backward rate.
LAWS = [
    ("-> X", "Z*(T - 2*X)", "0"),
    ("-> X", "a*Z*(T - n*X)", "0"),
    ("-> X", "(a + b*Z)*(T - X - 2*Y)", "0"),
    ("-> X", "a*(T - X - Y)", "0"),
    ("-> X", "a*Z*(3*Y - X/9)", "0"),
    ("-> X", "0.5*a*(100 - 2*X)*(99 - 2*X)", "0"),
    ("-> X", "a*(T - 2*X)*(T - 1 - 2*X)/2", "0"),
    ("-> X", "a*X*(T - X)", "0"),
    ("-> X", "a*Z*(1 - X)/(K + 1 - X)", "0"),
    ("-> X", "a*(1 - Z**h/(K**h + Z**h))", "0"),
    ("Z -> X", "a*Z*(T - 2*X)", "0"),
    ("Y -> X", "a*Y*(1 - Z)", "0"),
    ("X -> ", "(1 - f)*a*X", "0"),
    ("2 X -> Y", "a*(X + 1)*X/2", "0"),
    ("-> X", "a*Z", "b*X"),
    ("-> X", "a/(1 + Z**4)", "b*X/(K + X)"),
    ("-> X", "a*Z*(1 - X)", "b*X"),
    ("-> X", "a*Z*(1 - X)/(K + 1 - X)", "b*X/(L + X)"),
    ("-> X", "a*(T - X)*(4 - X)", "b*X"),
    ("X -> ", "b*X", "a*(T - X)"),
    ("Y -> X", "8*Y", "4*X"),
    ("Y -> X", "(1 - f)*a*Y", "(1 - f)*b*X"),
    ("Y -> X", "a*Y*(T - X)", "b*X"),
    ("Y -> X", "2*Y*(3 - X)", "X"),
    ("X -> Y", "b*X", "a*Y*(T - X)"),
    ("Y -> X", "a*Y/(K + Y)", "b*X/(L + X)"),
    ("Y -> X", "2*Y/(1 + Y)", "X/(3 + X)"),
    ("Y -> X", "a*Y/K/(1 + Y/K + X/L)", "a*X/(K*b)/(1 + Y/K + X/L)"),
    ("Y -> X", "(f + X**2/(K + X)**2)*Y", "(f + X**2/(K + X)**2)*X"),
    ("2 X + Y -> 3 X", "a*X**2*Y", "b*X**3"),
]
SIGNS = {ast.Add: "+", ast.Sub: "-", ast.Mult: "*", ast.Div: "/", ast.Pow: "**"}


def rewritten(node, rng):
    """Text that is equal by algebra, with one of many identities used at some of its operations."""
    if not isinstance(node, ast.BinOp) or isinstance(node.op, ast.Pow):
        return f"({ast.unparse(node)})"
    sign, a, b = SIGNS[type(node.op)], rewritten(node.left, rng), rewritten(node.right, rng)
    c = rng.choice(["2", "0.3", "7", "K", "Z", "X"])
    forms = [f"{a} {sign} {b}"] * 3
    if sign in "+-":
        forms += [f"{c}*({a}/{c} {sign} {b}/{c})", f"{a}*(1 {sign} {b}/{a})", f"-(-{a} {sign} -{b})"]
        forms += [f"({a} + {c}) {sign} {b} - {c}"]
    else:
        forms += [f"{b}*{a}" if sign == "*" else f"{a}*{b}^-1", f"(-{a}){sign}(-{b})"]
        forms += [f"({a}*(1 + {c})){sign}{b}/(1 + {c})"]
    for inner, form in ((node.left, "{}" + sign + b), (node.right, a + "*{}" if sign == "*" else "")):
        if sign in "*/" and form and isinstance(inner, ast.BinOp) and type(inner.op) in (ast.Add, ast.Sub):
            left, right = (form.format(rewritten(part, rng)) for part in (inner.left, inner.right))
            forms += [f"{left} {SIGNS[type(inner.op)]} {right}"] * 4
    return f"({rng.choice(forms)})"


def model_of(line, **values):
    drift = dict.fromkeys(START, "-X*Y*Z")
    return fp.reactions([line], START, system_size=1, drift=drift, parameters=VALUES | values).model


def variance(model, states):
    """Of X."""
    return (sde_of(model).drift_and_noise(states, np.ones(3))[1][0] ** 2).sum(axis=0)


@pytest.mark.parametrize("reaction, forward, backward", LAWS)
def test_every_form_has_the_same_noise_and_no_warning(reaction, forward, backward):
    rng = np.random.default_rng(0)
    states = rng.uniform(0.1, 0.9, (3, 5))
    plain = fp.Model({"X": f"{forward} + {backward}", "Y": 0, "Z": 0}, parameters=VALUES)
    steps = 4 if reaction == "2 X -> Y" else 1
    expected = steps * sde_of(plain).drift_and_noise(states, np.ones(3))[0][0]
    rate = forward if backward == "0" else f"{forward} - {backward}"
    for form in [rate, *(rewritten(ast.parse(rate, mode="eval").body, rng) for _ in range(4))]:
        found = variance(model_of(f"{reaction}; {form}"), states)
        np.testing.assert_allclose(found, expected, rtol=1e-8, err_msg=form)


@pytest.mark.parametrize("line", ["Y -> X; a*Y - b*X", "-> X; a*Z*(1 - X) - b*X", "-> X; a - b*X/(K + X)"])
@pytest.mark.parametrize("first", [0, 1e-14, 1e9])
def test_the_directions_hold_for_other_values(line, first):
    states = np.random.default_rng(0).uniform(0.1, 0.9, (3, 5))
    changed = model_of(line, b=first).with_parameters(b=VALUES["b"])
    np.testing.assert_allclose(variance(changed, states), variance(model_of(line), states))


def test_dimers_of_a_fixed_stock_have_the_spread_of_the_master_equation():
    """The monomer is written as what the dimers leave, as in case 00034 of SBML's stochastic test suite."""
    counts = np.arange(51.0)
    binding, parting = 0.0005 * (100 - 2 * counts) * (99 - 2 * counts), 0.01 * counts
    weights = np.cumprod([1, *(binding[:-1] / parting[1:])])
    mean = np.average(counts, weights=weights)
    spread = math.sqrt(np.average((counts - mean) ** 2, weights=weights))
    lines = ["-> D; 0.0005*(100 - 2*D)*(99 - 2*D)", "D -> ; 0.01*D"]
    model = fp.reactions(lines, {"D": 0, "z": 0}, system_size=1, drift={"z": "-z"}).model
    drift, noise = sde_of(model).drift_and_noise(
        np.array([[mean - 0.5, mean, mean + 0.5], [0] * 3]), np.ones(2)
    )
    relaxation = drift[0, 0] - drift[0, 2]
    assert math.sqrt((noise[0, :, 1] ** 2).sum() / (2 * relaxation)) == pytest.approx(spread, rel=0.02)


@pytest.mark.parametrize("rate", ["a*(T - X)", "a*T - a*X", "a*X*(1 - X/K)", "a*(Z - X)", "Z*(a - b*X)"])
def test_what_can_be_read_in_two_ways_is_named(rate):
    with pytest.warns(fp.FemphaseWarning, match="rate of odd .* cannot be split"):
        model_of(f"odd: -> X; {rate}")


def test_a_listed_remainder_leaves_no_doubt():
    model = fp.reactions(
        ["free -> X; 3*free"],
        START,
        system_size=1,
        drift=dict.fromkeys(START, "-Y*Z"),
        definitions={"free": "5 - 2*X"},
    ).model
    assert variance(model, np.ones((3, 1))) == pytest.approx(9)


@pytest.mark.parametrize("rate", ["Z*(1 - X)/(K + (1 - X))", "(Z*X - Z)/(X - K - 1)"])
def test_a_saturating_rate_stops_past_its_total(rate):
    states = np.array([[1.2, 1.7, 3], [0, 0, 0], [1, 1, 1]])
    drift, noise = sde_of(model_of(f"-> X; {rate}")).drift_and_noise(states, np.ones(3))
    assert not drift.any() and not noise.any()


def test_a_total_that_starts_overdrawn_is_named():
    with pytest.warns(fp.FemphaseWarning, match="rate of odd .* overdrawn at the start"):
        model_of("odd: -> X; Z*(T - X)/(K + T - X)", T=0.1)


def test_a_rate_that_is_too_long_to_multiply_out():
    factor = "(1 + X/K + Y/L + Z + a*X*Y)^30/1e12"
    found = variance(model_of(f"Y -> X; (a*Y - b*X)*{factor}"), np.full((3, 1), 0.5))
    assert found == pytest.approx(0.5 * (1.7 + 0.6) * (1.5 + 0.5 / 0.8 + 0.5 / 1.3 + 1.7 / 4) ** 30 / 1e12)
