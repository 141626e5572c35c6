import math
import random

import numpy as np
import pytest
from compiled_program import CompiledProgram
from scipy import special

import femphase as fp
from femphase.model.expression import OPERATIONS, derivative
from femphase.model.parser import parse
from femphase.model.printer import to_text
from femphase.model.program import Program
from femphase.model.scope import BUILT_INS, Definition, Scope


def graph(text):
    return Scope(["x", "y"]).resolve(parse(text))


def value(node, x=0.3, y=0.7):
    return Program([node], ["x", "y"])(np.asarray(x), np.asarray(y))[0]


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("2^3^2", 512),
        ("2**3**2", 512),
        ("-x^2", -0.09),
        ("2^-x*3", 3 * 2**-0.3),
        ("1 - x - y", 0),
        ("x/y/2", 0.3 / 1.4),
        ("x/-y*2", -0.6 / 0.7),
        ("1.e1 + .5E-1", 10.05),
        ("x + 1 > y", 1),
        ("if(x > y)then(1)else(y)", 0.7),
        ("(x < y) & (y != 0.7) | (x >= 1)", 0),
        ("mod(-x, y) + flr(-x) + ceil(x)", 0.4),
        ("heav(x - 0.3) + sign(-y) + not(x)", 0),
        ("erf(x) + log10(y) + sech(x)", special.erf(0.3) + math.log10(0.7) + 1 / math.cosh(0.3)),
        ("atan2(y, -x) + hypot(x, y) + pi", math.atan2(0.7, -0.3) + math.hypot(0.3, 0.7) + math.pi),
    ],
)
def test_values(text, expected):
    assert value(graph(text)) == pytest.approx(expected, abs=1e-14)


WITH_ORDER = ("besselj", "bessely", "besseli", "polygamma")
CALLS = [
    f"{name}(1, x*y)" if name in WITH_ORDER else f"{name}({', '.join(['x*y', 'y', 'x^2'][:arity])})"
    for name, (arity, _) in BUILT_INS.items()
]


@pytest.mark.parametrize("text", [*CALLS, "x^y", "y^x", "x/(x + y)", "sqrt(max(0, x - 1))", "(x - 1)^5"])
def test_derivatives_match_differences(text):
    node, h = graph(text), 1e-6
    expected = (value(node, 0.3 + h) - value(node, 0.3 - h)) / (2 * h)
    assert value(derivative(node, "x")) == pytest.approx(expected, rel=1e-7, abs=1e-8)


def test_compiled_code_matches_numpy_for_every_operation():
    graphs = [graph(text) for text in [*CALLS, "x^y - x/y", "x == y", "x^7 + x^-2", "x^2.5", "x^flr(3*y)"]]
    program = Program(graphs, ["x", "y"])
    assert {op for op, _, _ in program.steps} == set(OPERATIONS)
    points = np.random.default_rng(0).uniform(-1.5, 1.5, (2, 50))
    values = CompiledProgram(graphs, ["x", "y"])(points)
    np.testing.assert_allclose(values, program(*points), rtol=1e-12, atol=1e-15)


@pytest.mark.parametrize(
    ("name", "function", "orders"),
    [
        ("besselj", special.jv, (-3, 0, 1, 12)),
        ("bessely", special.yv, (-3, 0, 1, 12)),
        ("besseli", special.iv, (-3, 0, 1, 12)),
        ("polygamma", special.polygamma, (0, 1, 3)),
    ],
)
def test_compiled_special_functions_match_scipy(name, function, orders):
    points = np.array(
        [(n, x) for n in orders for x in (-9.3, -0.4, 1e-4, 0.02, 1, 7.9, 8.1, 40, 300)]
    ).T.copy()
    values = CompiledProgram([graph(f"{name}(x, y)")], ["x", "y"])(points)
    np.testing.assert_allclose(values[0], function(*points), rtol=1e-9, atol=1e-13)


def random_expression(rng, depth):
    if depth == 0:
        return rng.choice([("x", 0.3), ("y", 0.7), ("2", 2.0), ("0", 0.0), ("1", 1.0)])
    (a, u), (b, v) = (random_expression(rng, rng.randrange(depth)) for _ in range(2))
    return rng.choice(
        [
            (f"({a} + {b})", u + v),
            (f"({a} - {b})", u - v),
            (f"{a}*{b}", u * v),
            (f"sin({a})", math.sin(u)),
            (f"(-({a})^2)", -u * u),
        ]
    )


def test_random_expressions_evaluate_and_print_back():
    rng = random.Random(0)
    for _ in range(300):
        text, expected = random_expression(rng, 8)
        assert value(node := graph(text)) == pytest.approx(expected, rel=1e-9, abs=1e-12)
        (printed,), parts = to_text([node], set())
        scope = Scope(["x", "y"], {name: Definition(parse(part), name) for name, part in parts.items()})
        assert scope.resolve(parse(printed)) is node


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("2x", "operator"),
        ("x +", "the end"),
        ("sine(x)", "Did you mean 'sin'"),
        ("x(y)", "not a function"),
        ("max(x)", "takes 2"),
        ("9^9^9^9", "not finite"),
        ("log(0)", "not finite"),
        ("(" * 5000 + "x" + ")" * 5000, "nested"),
        ("-" * 5000 + "x", "nested"),
        ("x^" * 5000 + "x", "nested"),
        ("x+" * 20000 + "x", "longer"),
        ("__import__('os').mkdir('hacked')", "Expected"),
        ("x.real", "Expected"),
    ],
    ids=lambda entry: entry[:12],
)
def test_refusals(text, message):
    with pytest.raises(fp.FemphaseError, match=message):
        graph(text)


def test_a_long_sum_needs_no_deep_recursion():
    node = graph("+".join(f"x*{k}" for k in range(2000)))
    assert value(derivative(node, "x")) == sum(range(2000))
