"""`dt` only says what is stored: moments match their formulas at any `dt`."""

import numpy as np
import pytest
from scipy import integrate, linalg

import femphase as fp


def agrees(samples, expected, slack=2e-3):
    """Within four standard errors, and the steps' own error."""
    return abs(samples.mean() - expected) < 4 * samples.std() / np.sqrt(samples.size) + slack * abs(expected)


def linear_model(matrix, noise):
    names = [f"x{k}" for k in range(len(matrix))]
    drift = {
        x: " + ".join(f"({float(m)!r})*{y}" for m, y in zip(row, names)) for x, row in zip(names, matrix)
    }
    return fp.Model(drift, noise)


def assert_linear_moments(matrix, noise, start, ends, time):
    flow, stationary = linalg.expm(matrix * time), linalg.solve_continuous_lyapunov(matrix, -noise @ noise.T)
    covariance, offsets = stationary - flow @ stationary @ flow.T, ends - flow @ start
    # In the covariance's own axes, so that a small direction counts as much as a large one.
    white = offsets @ np.linalg.inv(np.linalg.cholesky(covariance)).T
    limit = 4.5 / np.sqrt(len(ends)) + 4e-3
    assert np.abs(white.mean(axis=0)).max() < limit
    assert np.abs(white.T @ white / len(ends) - np.eye(len(matrix))).max() < np.sqrt(2) * limit


@pytest.mark.parametrize("dt", [0.05, 1, 1.5, 1.9, 2.5, None])
@pytest.mark.parametrize("domain", [None, fp.Circle(9)])
def test_ornstein_uhlenbeck(dt, domain):
    duration = 4 * (dt or 1)
    x, y = fp.simulate(
        fp.Model({"x": "-x", "y": "-y"}, 1), domain, (0, 2), duration, dt=dt, paths=8000, seed=0
    ).points.T
    assert agrees(x[-1] ** 2, (1 - np.exp(-2 * duration)) / 2) and agrees(y[-1], 2 * np.exp(-duration))


@pytest.mark.parametrize("seed", range(6))
def test_random_linear_models_with_rates_up_to_a_million_apart_and_any_units(seed):
    rng = np.random.default_rng(seed)
    dim = rng.integers(2, 5)
    rates = np.append(1, 10 ** rng.uniform(0, 6 if seed % 2 else 1, dim - 1))
    mixing = (np.eye(dim) + 0.4 * rng.normal(size=(dim, dim))) * 10 ** rng.uniform(-4, 4, (dim, 1))
    matrix, noise = mixing @ np.diag(-rates) @ np.linalg.inv(mixing), mixing * np.sqrt(rates)
    start = mixing @ rng.normal(size=dim)
    paths = fp.simulate(linear_model(matrix, noise), None, start, 1.5, dt=1.5, paths=8000, seed=seed)
    assert_linear_moments(matrix, noise, start, paths.points[:, -1], 1.5)


def test_weak_noise_beside_a_large_motion():
    """The error of a step cannot show what it does to such noise."""
    matrix, noise = np.array([[-0.05, -1, 0], [1, -0.05, 0], [30, 0, -30]]), np.diag([2e-2, 2e-2, 0.1])
    paths = fp.simulate(linear_model(matrix, noise), None, (3, 0, 3), 20, dt=20, paths=8000, seed=0)
    assert_linear_moments(matrix, noise, np.array([3, 0, 3]), paths.points[:, -1], 20)


def test_a_variable_that_only_integrates():
    x, v = (
        fp.simulate(fp.Model({"x": "v", "v": 0}, {"v": 1}), None, (0, 0), 3, dt=3, paths=20_000, seed=0)
        .points[:, -1]
        .T
    )
    assert agrees(x * x, 9) and agrees(x * v, 4.5)


@pytest.mark.parametrize("as_function", [False, True])
def test_a_slaved_variable(as_function):
    drift = (lambda x, y: (-x, 1e6 * (x - y))) if as_function else {"x": "-x", "y": "1e6*(x - y)"}
    x, y = (
        fp.simulate(fp.Model(drift, {"x": 1}), None, (0, 3), 10, dt=2.5, paths=4000, seed=0).points[:, 2:].T
    )
    assert agrees(y * y, 0.5) and agrees((x - y) ** 2, 0.5e-6)


def test_a_fast_noisy_variable_is_neither_damped_nor_left_ringing():
    model = fp.Model({"x": "y - x", "y": "-1e6*y"}, {"y": 1000})
    x, y = fp.simulate(model, None, (0, 5), 10, dt=0.5, paths=500, seed=0).points[:, 1:].T
    assert agrees(y * y, 0.5) and agrees(y[1:] * y[:-1], 0) and agrees(x[-1] ** 2, 0.5e-6)


def test_a_slow_variable_feels_the_square_of_a_fast_one():
    model = fp.Model({"x": "y^2 - x", "y": "-1e4*y"}, {"x": 0.5, "y": 100})
    assert agrees(fp.simulate(model, None, (0.5, 0), 1, dt=1, paths=1500, seed=0).points[:, -1, 0], 0.5)


def test_a_fast_exchange_keeps_its_sum_and_has_the_binomial_variance():
    flux, forth, back = "2e4*b - 1e4*a", "sqrt(1e4*a/1e4)", "sqrt(2e4*b/1e4)"
    model = fp.Model({"a": flux, "b": f"-({flux})"}, {"a": [f"-{forth}", back], "b": [forth, f"-{back}"]})
    a, b = fp.simulate(model, None, (0.1, 0.9), 2, dt=1, paths=4000, seed=0).points[:, -1].T
    assert np.abs(a + b - 1).max() < 1e-6 and agrees((a - 2 / 3) ** 2, 2 / 9 / 1e4, slack=0.02)


@pytest.mark.parametrize("calculus", ["ito", "stratonovich"])
@pytest.mark.parametrize("dt", [0.1, 2])
@pytest.mark.parametrize("as_function", [False, True])
def test_geometric_brownian_motion(calculus, dt, as_function):
    noise = (lambda x, y: [[0.5 * x, 0], [0, y]]) if as_function else {"x": "0.5*x", "y": "y"}
    model = fp.Model({"x": "-x", "y": "0"}, noise, calculus=calculus)
    x, y = fp.simulate(model, None, (1, 1), 2, dt=dt, paths=10_000, seed=0).points[:, -1].T
    extra = 0.5 * (calculus == "stratonovich")
    rate = -1 + 0.25 * extra
    assert agrees(x, np.exp(2 * rate)) and agrees(x * x, np.exp(4 * rate + 0.5))
    assert agrees(np.log(y), 2 * (extra - 0.5), slack=0.01)


def test_noises_that_do_not_commute():
    """z is twice Lévy's area."""
    model = fp.Model({"x": 0, "y": 0, "z": 0}, {"x": [1, 0], "y": [0, 1], "z": ["-y", "x"]})
    z = fp.simulate(model, None, (0, 0, 0), 1, dt=1, paths=20_000, seed=0).points[:, -1, 2]
    assert agrees(z * z, 1) and agrees(np.cos(z), 1 / np.cosh(1))


@pytest.mark.parametrize("supply", [0.2, 1.0])
def test_square_root_noise_that_reaches_its_floor_or_not(supply):
    model = fp.Model({"x": f"{supply} - x", "y": "-y"}, {"x": "sqrt(x)"})
    x = fp.simulate(model, None, (1, 0), 9, dt=9, paths=10_000, seed=0).points[:, -1, 0]
    assert x.min() >= 0 and agrees(x, supply) and agrees((x - supply) ** 2, supply / 2)


def test_a_level_that_holds_only_at_the_start_is_no_wall():
    paths = fp.simulate(fp.Model({"x": "y", "y": "-x"}, {"y": 1e-9}), None, (1, 0), 10, dt=1, seed=0)
    assert paths.points[0, :, 0] == pytest.approx(np.cos(paths.times), abs=1e-3)


@pytest.mark.parametrize("calculus", ["ito", "stratonovich"])
def test_walls_against_the_drift_with_multiplicative_noise(calculus):
    model = fp.Model({"a": 1, "b": "-b"}, {"a": 0.1, "b": "b"}, calculus=calculus)
    b = fp.simulate(model, fp.Cylinder((0.5, 1.5)), (0, 1), 3, dt=3, paths=6000, seed=0).points[:, -1, 1]
    power = -4 if calculus == "ito" else -3
    mass, first, second = (integrate.quad(lambda b, k=k: b ** (power + k), 0.5, 1.5)[0] for k in range(3))
    assert agrees(b, first / mass) and agrees(b * b, second / mass)


@pytest.mark.parametrize("dt", [0.1, 30])
@pytest.mark.parametrize("refractory", [0, 0.3])
def test_intervals_of_the_leaky_neuron(dt, refractory):
    """The values are by quadrature."""
    model = fp.Model({"v": "1.2 - v"}, 0.2, threshold="v > 1", reset={"v": 0}, refractory=refractory)
    paths = fp.simulate(model, None, (0,), 30, dt=dt, paths=4000, seed=0)
    gaps = np.array([np.diff(times)[:8] for times in paths.spikes]) - refractory
    assert agrees(gaps, 1.6330834, slack=5e-4) and agrees(
        (gaps - 1.6330834) ** 2, (0.3057435 * 1.6330834) ** 2
    )
    assert paths.points.max() < 1 and max(times[-1] for times in paths.spikes) <= 30
    held = (paths.points[:, -1] == 0).ravel()
    assert agrees(1.0 * held, refractory / (refractory + 1.6330834)) or not (refractory or held.any())


@pytest.mark.parametrize(("calculus", "rate"), [("ito", 0.875), ("stratonovich", 1.0)])
def test_resets_with_multiplicative_noise(calculus, rate):
    """log v is a Brownian motion with this drift, so the intervals are inverse Gaussian."""
    model = fp.Model({"v": "v"}, "0.5*v", calculus=calculus, threshold="v > 2", reset={"v": 1})
    gaps = np.array(
        [np.diff(t)[:5] for t in fp.simulate(model, None, (1,), 15, dt=15, paths=4000, seed=0).spikes]
    )
    assert agrees(gaps, np.log(2) / rate) and agrees(
        (gaps - np.log(2) / rate) ** 2, 0.25 * np.log(2) / rate**3
    )
