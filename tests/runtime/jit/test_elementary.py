import itertools

import numpy as np
import pytest
from compiled_program import CompiledProgram
from scipy import stats

from femphase.dynamics.simulation.formulas import Draws, columns
from femphase.model.compiled.kernel import Kernel, Stage
from femphase.model.compiled.routines import Routine
from femphase.model.expression import BESSEL, OPERATIONS, apply, symbol
from femphase.model.program import Program

X = symbol("x")
TWO_ARGUMENTS = ("min", "max", "atan2", "polygamma", *BESSEL)
EDGES = [
    0,
    -0.0,
    5e-324,
    1e-310,
    1e-300,
    1,
    -1,
    709.7,
    709.8,
    -708,
    -744,
    -746,
    1e308,
    -1e308,
    np.inf,
    -np.inf,
    np.nan,
]


def compiled(name, x):
    return CompiledProgram([apply(name, X)], ["x"])(np.array([x], float))[0]


@pytest.mark.parametrize(
    ("name", "reach"),
    [("exp", 708), ("log", 1e300), ("tanh", 30), ("sinh", 700), ("cosh", 700), ("sqrt", 1e300)],
)
def test_a_few_units_in_the_last_place(name, reach):
    rng = np.random.default_rng(0)
    sizes = np.exp(rng.uniform(np.log(1e-300), np.log(reach), 20_000))
    x = np.concatenate([sizes, -sizes, rng.uniform(-3, 3, 20_000), 1 + rng.normal(0, 1e-8, 100)])
    with np.errstate(all="ignore"):
        np.testing.assert_allclose(compiled(name, x), getattr(np, name)(x), rtol=1.2e-15)


@pytest.mark.parametrize("name", ["exp", "log", "tanh"])
def test_overflow_underflow_and_nan(name):
    with np.errstate(all="ignore"):
        np.testing.assert_allclose(compiled(name, EDGES), getattr(np, name)(EDGES), rtol=1e-15, atol=1e-323)


@pytest.mark.parametrize("name", ["sin", "cos"])
def test_angles_of_many_turns(name):
    x = np.random.default_rng(0).normal(size=(4, 5000)) * [[1e-9], [1], [100], [3e5]]
    np.testing.assert_allclose(
        compiled(name, x.ravel()), getattr(np, name)(x.ravel()), rtol=1e-15, atol=3e-16
    )
    assert np.isnan(compiled(name, [np.inf, np.nan])).all()


def test_powers_at_their_edges():
    pairs = np.array([(a, b) for a in (0, 1, -1, 2.5, -2.5, np.inf) for b in (0, 1, 2, -3, 0.5, -0.3, 900)]).T
    with np.errstate(all="ignore"):
        expected = np.power(*pairs)
    np.testing.assert_allclose(
        CompiledProgram([apply("^", X, symbol("y"))], "xy")(pairs)[0], expected, rtol=1e-14
    )


def assert_compiled_like_numpy(graph, points):
    found, expected = (
        CompiledProgram([graph], "xyz"[: len(points)])(points)[0],
        Program([graph], "xyz"[: len(points)])(*points)[0],
    )
    # A huge angle has no digits left, but its sine is still a number of at most about 1.
    is_lost = (graph.op in ("sin", "cos", "tan")) & (np.abs(points[0]) > 1e15) & np.isfinite(points[0])
    assert np.isfinite(found[is_lost]).all() and (graph.op == "tan" or (np.abs(found[is_lost]) <= 1).all())
    np.testing.assert_allclose(found[~is_lost], expected[~is_lost], rtol=1e-12, atol=1e-307)


@pytest.mark.parametrize("name", sorted(OPERATIONS))
def test_every_function_agrees_with_numpy_at_its_edges(name):
    count = 3 if name == "where" else 2 if not name.isalpha() or name in TWO_ARGUMENTS else 1
    values = [*EDGES, 0.5, -0.5, 2, -2, 3, -3, 710.3, -710.3]
    points = np.array(list(itertools.product(values, repeat=count)), float).T
    if name in ("polygamma", *BESSEL):
        points = points[:, ~(np.abs(points[0]) > 3)]
    assert_compiled_like_numpy(apply(name, *map(symbol, "xyz"[:count])), points)


@pytest.mark.parametrize("exponent", [-64, -3, -1.5, -1, -0.5, 0, 0.3, 0.5, 1.5, 5, 17, 64, 65])
def test_constant_powers_agree_with_numpy_at_their_edges(exponent):
    bases = [value for value in [*EDGES, 0.5, -0.5, 2, -2] if value != -np.inf]
    assert_compiled_like_numpy(apply("^", X, exponent), np.abs([bases]))
    assert_compiled_like_numpy(apply("^", X, exponent), np.array([[value for value in bases if value]]))


def test_a_clipped_root_of_a_negative_number_is_not_a_number():
    for graph in (apply("max", 0, apply("sqrt", X)), apply("min", apply("sqrt", X), 0)):
        assert np.isnan(CompiledProgram([graph], "x")(np.array([[-1.0]]))).all()


@pytest.fixture(scope="module")
def normals():
    """Of shape (steps, draws in a step, paths)."""
    draws = Draws()
    kernel = Kernel([Stage(columns("normal", draws.normals(4)) | draws.assignment)])
    lanes, found = kernel.lanes(10_000), []
    lanes["stream"] = np.random.default_rng(0).integers(2**64, size=lanes.count, dtype=np.uint64).view(float)
    for _ in range(250):
        kernel.run(lanes)
        found.append([lanes[f"normal.{k}"] for k in range(4)])
    return np.array(found)


def test_normal_numbers_have_the_right_law_and_tails(normals):
    assert stats.kstest(normals[:25].ravel(), "norm").pvalue > 1e-4
    for level in (1, 2, 3, 4, 4.5):
        expected = normals.size * stats.norm.sf(level)
        for count in ((normals > level).sum(), (normals < -level).sum()):
            assert abs(count - expected) < 4.5 * np.sqrt(expected)


@pytest.mark.parametrize("axis", [0, 1, 2])
def test_normal_numbers_are_independent(normals, axis):
    for values in (normals, (normals**2 - 1) / np.sqrt(2)):
        assert abs((values * np.roll(values, 1, axis)).mean()) < 4.5 / np.sqrt(values.size)


def test_a_long_graph_with_calls_in_its_middle():
    x, double = np.linspace(0.1, 0.9, 1100), Routine(lambda rows: 2 * rows, outputs=1)
    graph, expected = X, x
    for k in range(900):
        graph, expected = apply("sqrt", graph + X), np.sqrt(expected + x)
        if k % 400 == 0:
            graph, expected = double([graph])[0], 2 * expected
    np.testing.assert_allclose(CompiledProgram([graph, X], ["x"])(x[None]), [expected, x], rtol=1e-14)


def test_what_a_numpy_routine_raises_reaches_the_caller():
    with pytest.raises(ZeroDivisionError):
        CompiledProgram(Routine(lambda rows: 1 / 0, outputs=1)([X]), ["x"])(np.ones((1, 3)))
