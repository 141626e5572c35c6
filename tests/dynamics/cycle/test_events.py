"""Cycles through events and jumps. Check values are exact, or from SciPy with event location."""

from functools import cache
from pathlib import Path

import numpy as np
import pytest
from reference import TURN, centered, cycle_case
from scipy.integrate import solve_ivp

import femphase as fp

LEAKY = fp.Model({"v": "1.2 - v"}, threshold="v > 1", reset={"v": 0})
IZHIKEVICH = {"v": "0.04*v^2 + 5*v + 140 - u + 10", "u": "0.02*(0.2*v - u)"}
SPIKE = {"threshold": "v > 30", "reset": {"v": -65, "u": "u + 8"}}
# A tank fills and empties in turn, with a flag for the pump.
TANK = fp.Model(
    {"x": "2*on - x", "on": 0},
    events=[("x > 1.5", {"on": 0}), ("x < 0.25", {"on": 1})],
)
TANK_FILE = """
[model]
drift = { x = "2*on - x", on = 0 }
parameters = { top = 1 }
[[model.events]]
condition = "x > top"
changes = { on = 0 }
[[model.events]]
condition = "x < 0.25"
changes = { on = 1 }
at_start = true
[solve]
initial = [0, 0]
"""
TANK_PERIOD = np.log(1.5 / 0.25) + np.log((2 - 0.25) / (2 - 1.5))


@cache
def division():
    return cycle_case("division").solve()


def divided(state, turns):
    """The states just after each division, and their times."""

    def drift(_, y):
        m, a, b, c = y
        return [0.1 * m * (1 - m / 6), m - a - 0.5 * a * c, a * a - 0.8 * b, 0.3 * (b - c)]

    def level(_, y):
        return y[1] + y[2] - 3

    level.terminal, level.direction, time = True, 1, 0.0
    for _ in range(turns):
        leg = solve_ivp(drift, (0, 100), state, "DOP853", events=level, rtol=1e-12, atol=1e-13)
        state, time = leg.y[:, -1] * [0.5, 0.2, 0.5, 1], time + leg.t[-1]
    return state, time


def test_a_leaky_integrator_has_its_exact_period_and_response():
    solution, times = fp.solve(LEAKY), np.array([0.1, 0.9, 1.7])
    assert solution.converged and solution.period == pytest.approx(np.log(6), rel=1e-8)
    phases = solution.phase(1.2 * (1 - np.exp(-times)))
    assert centered(phases - phases[0]) == pytest.approx(centered(TURN * (times - 0.1) / np.log(6)), abs=1e-6)
    assert solution.phase_response(phases)[0] == pytest.approx(
        TURN / np.log(6) * np.exp(times) / 1.2, rel=1e-6
    )


@pytest.mark.parametrize(
    ("solve", "period"),
    [
        (lambda: fp.solve(fp.Model(IZHIKEVICH, **SPIKE)), 44.8124137),
        (division, 9.3357504),
        (lambda: cycle_case("step-in-drift").solve(), 32.22048),
        (lambda: fp.solve(TANK, initial=[1, 1]), TANK_PERIOD),
    ],
    ids=["izhikevich", "division", "step", "tank"],
)
def test_periods(solve, period):
    solution = solve()
    assert solution.converged and solution.method == "cycle"
    assert solution.period == pytest.approx(period, rel=2e-7)


def test_multipliers_are_those_of_the_return_map():
    state, step = divided([1, 0.1, 0.1, 0.1], 40)[0], 1e-5
    columns = [
        (divided(state + move, 1)[0] - divided(state - move, 1)[0]) / (2 * step) for move in step * np.eye(4)
    ]
    expected = np.sort(np.abs(np.linalg.eigvals(columns)))[::-1]
    assert np.abs(division().cycle.multipliers[:3]) == pytest.approx([1, *expected[:2]], abs=1e-6)


def test_the_response_is_the_lasting_shift_of_a_kick():
    solution, phase, step = division(), np.random.default_rng(0).uniform(0.5, 5.5), 1e-4
    state = solution.cycle.states(np.array([phase]))[0]
    shifts = [
        (divided(state - move, 25)[1] - divided(state + move, 25)[1]) / (2 * step)
        for move in step * np.eye(4)
    ]
    expected = TURN / solution.period * np.array(shifts)
    assert np.ravel(solution.phase_response([phase])) == pytest.approx(
        expected, abs=1e-4 * np.abs(expected).max()
    )


def test_weak_noise_shifts_the_period_as_on_a_mesh():
    model = fp.Model(IZHIKEVICH, {"v": 0.3}, **SPIKE)
    cycle, mesh = fp.solve(model, method="cycle", tol=1e-2), fp.solve(model)
    assert cycle.period - 44.8124137 == pytest.approx(mesh.period - 44.8124137, rel=0.05)
    assert cycle.phase_diffusion == pytest.approx(mesh.phase_diffusion, rel=0.01)


def test_noise_may_set_a_flag_again():
    """The mean times to rise and to fall are those of an Ornstein-Uhlenbeck process, to first order."""
    solution = fp.solve(fp.Model(TANK.drift, {"x": 0.02}, events=TANK.events), initial=[1, 1], tol=0.01)
    shift = 0.02**2 / 4 * (1 / 1.5**2 - 1 / 0.25**2 + 1 / 1.75**2 - 1 / 0.5**2)
    assert solution.period - TANK_PERIOD == pytest.approx(shift, rel=0.05)


def test_cells_that_fire_together_get_a_warning():
    events = [("x > 1", {"x": 0, "y": "y + 0.1*(y - 1)*y"}), ("y > 1", {"y": 0, "x": "x + 0.1*(x - 1)*x"})]
    with pytest.warns(fp.FemphaseWarning, match="at the same moment"):
        solution = fp.solve(fp.Model({"x": "2 - x", "y": "2 - y"}, events=events), initial=[0, 0])
    assert solution.period == pytest.approx(np.log(2))


def test_paths_take_the_same_events():
    paths = fp.simulate(TANK, None, [1, 1], 30 * TANK_PERIOD, dt=0.01)
    level = paths.points[0, :, 0]
    rises = paths.times[np.flatnonzero((level[:-1] < 1) & (level[1:] >= 1))]
    assert np.diff(rises).mean() == pytest.approx(TANK_PERIOD, rel=2e-3)
    assert (level.min(), level.max()) == pytest.approx((0.25, 1.5), abs=0.02)


@pytest.mark.parametrize(
    ("model", "initial", "message"),
    [
        (fp.Model({"y": "v", "v": -1}, events=[("y < 0", {"v": "-0.7*v"})]), [1, 0], "ever faster"),
        (fp.Model({"x": "1 - 2*heav(x)", "y": "x - y"}), [-1, 0], "slides along a jump"),
        (fp.Model({"v": "2 - v"}, threshold="v^2 > 1", reset={"v": -3}), [0], "beyond the threshold"),
        (fp.Model({"v": "0.8 - v"}, threshold="v > 1", reset={"v": 0}), [0], "stable rest"),
    ],
    ids=["zeno", "sliding", "misfire", "rest"],
)
def test_what_has_no_cycle_gets_its_cause(model, initial, message):
    with pytest.raises(fp.FemphaseError, match=message):
        fp.solve(model, initial=initial)


@pytest.mark.parametrize(
    ("events", "message"),
    [
        ("x > 1", "list of pairs"),
        ([("x > 1",)], "a condition and its changes"),
        ([("x + 1", {"x": 0})], "no comparison"),
        ([("x > 1", {"z": 0})], "'z'"),
        ([("x > 1", {"x": 0}, {"at_start": "yes"})], "true or false"),
    ],
)
def test_bad_events(events, message):
    with pytest.raises(fp.FemphaseError, match=message):
        fp.Model({"x": 1, "y": "x - y"}, events=events)


def test_events_are_stored_and_follow_their_parameters():
    Path("tank.toml").write_text(TANK_FILE)
    problem = fp.read_problem("tank.toml").with_parameters(top=1.5)
    solution = problem.solve()
    solution.save("tank.femphase")
    loaded, phases = fp.load("tank.femphase"), np.arange(1.0, 6)
    assert loaded.model.events == problem.model.events and loaded.period == pytest.approx(TANK_PERIOD)
    assert np.array(loaded.phase_response(phases)) == pytest.approx(np.array(solution.phase_response(phases)))
