"""Models that hold the time: their periods, their stimuli, and their paths."""

import copy
import math
from pathlib import Path

import numpy as np
import pytest

import femphase as fp

VAN_DER_POL = {"x": "y", "y": "(1 - x^2)*y - x + push"}
PERIOD = 6.6632868593


def pushed(text, **options):
    return fp.Model(VAN_DER_POL, parameters={"w": 2.0}, definitions={"push": text}, **options)


def read(name, text, **options):
    Path(name).write_text(text)
    return fp.read_problem(name, **options)


@pytest.mark.parametrize(
    ("text", "period"),
    [
        ("sin(w*t + 1)", np.pi),
        ("cos(w*t - x)", np.pi),
        ("sin(w*t)^2", np.pi / 2),
        ("heav(1 - mod(t, 7))", 7),
        ("t/3 - floor(t/3)", 3),
        ("ceil(0.9*sin(pi*t/12))", 24),
        ("mod(floor(t/5), 2)", 10),
        ("sin(2*pi*t/4) + mod(t, 6)", 12),
        ("heav(t - 100)*cos(t) + exp(-t)", 2 * np.pi),
        ("0*sin(t)", None),
        ("tanh(t - 5) + t*exp(-t)", None),
    ],
)
def test_the_period_is_found(text, period):
    assert pushed(text).forcing_period == pytest.approx(period)


def test_the_period_follows_the_parameters_and_is_kept():
    assert pushed("sin(w*t)").with_parameters(w=4).forcing_period == pytest.approx(np.pi / 2)
    stated = pushed("sin(w*t)", forcing_period="4*pi/w")
    assert copy.deepcopy(stated) == stated and stated.forcing_period == "4*pi/w"
    assert stated.frozen(t=0).forcing_period is None


@pytest.mark.parametrize(
    ("text", "options", "message"),
    [
        ("sin(t) + sin(sqrt(2)*t)", {}, "two drives.*6.28319 and 4.44288"),
        ("0.01*t", {}, "neither settle nor.*forcing_period"),
        ("sin(t^2)", {}, "neither settle nor"),
        ("heav(t - x)", {}, "neither settle nor"),
        ("sin(t)", {"forcing_period": 6}, "do not repeat after"),
        ("sin(t)", {"forcing_period": -1}, "positive"),
    ],
)
def test_what_does_not_repeat_is_refused(text, options, message):
    with pytest.raises(fp.FemphaseError, match=message):
        pushed(text, **options)


def test_each_of_solve_and_entrain_points_to_the_other():
    with pytest.raises(fp.FemphaseError, match="forced, with the period 6.28319. entrain"):
        fp.solve(pushed("sin(t)"))
    with pytest.raises(fp.FemphaseError, match="no periodic input.*with_forcing.*solve"):
        fp.entrain(pushed("0"))


def test_a_stimulus_is_no_forcing():
    with pytest.warns(fp.FemphaseWarning, match="comes once.*long run"):
        assert fp.solve(pushed("5*heav(t - 10)*heav(12 - t)")).period == pytest.approx(PERIOD)


def test_a_rest_after_a_stimulus_names_a_time_to_freeze():
    model = pushed("2 - 2*heav(t - 10)*heav(50 - t)")
    with pytest.raises(fp.FemphaseError, match=r"stable rest.*frozen\(t=30\)"):
        fp.solve(model)
    assert fp.solve(model.frozen(t=30)).period == pytest.approx(PERIOD)


def test_paths_meet_every_brief_pulse_and_every_stimulus():
    model = fp.Model({"x": "1000*(mod(t, 10) > 5)*(mod(t, 10) < 5.001)", "y": "heav(t - 3)*heav(7 - t)"})
    paths = fp.simulate(model, None, (0, 0), 100, dt=50)
    assert paths.points[0] == pytest.approx(np.array([[0, 0], [5, 4], [10, 4]]), rel=2e-3)


def test_with_forcing_adds_to_a_parameter_wherever_it_stands():
    model = fp.Model({"x": "a + b", "y": "1e0*a"}, parameters={"a": 1, "e0": 0}, definitions={"b": "2*a"})
    paths = fp.simulate(model.with_forcing("2*pi", a="cos(t)"), None, (0, 0), 1.5, dt=1.5)
    assert paths.points[0, -1] == pytest.approx(np.array([3, 1]) * (1.5 + np.sin(1.5)), rel=2e-3)
    with pytest.raises(fp.FemphaseError, match="Nothing in the model uses e0"):
        model.with_forcing(1, e0="cos(2*pi*t)")


LEAKY_ODE = "x'=on-x\ny'=x-y\npar on=0\n"
LEAKY_ANTIMONY = "x' = on - x; y' = x - y + 1e-30*x*y; x = 0; y = 0; var on = 0\n"


@pytest.mark.parametrize(
    ("name", "text"),
    [
        ("a.ode", LEAKY_ODE + "global 1 mod(t,5)-1 {on=1}\nglobal 1 mod(t,5)-3 {on=0}"),
        ("a.ode", LEAKY_ODE + "par due=1\nglobal 1 t-due {on=1}\nglobal 1 t-due-2 {on=0; due=due+5}"),
        (
            "a.ant",
            LEAKY_ANTIMONY + "var due = 1; at time > due: on = 1; at time > due + 2: on = 0, due = due + 5",
        ),
        (
            "a.toml",
            '[model]\ndrift = { x = "(mod(t - 1, 5) < 2) - x", y = "x - y" }\n[solve]\ninitial = [0, 0]',
        ),
    ],
    ids=["mod", "counter", "sbml", "typed"],
)
def test_a_light_that_is_switched_by_timed_events(name, text):
    """It is on from 1 to 3, in each 5."""
    response, peak = fp.entrain(read(name, text)), (1 - math.exp(-2)) / (1 - math.exp(-5))
    assert response.model.variables == ("x", "y") and response.forcing_period == pytest.approx(5)
    assert response.mean("x", [3, 4]) == pytest.approx([peak, peak / math.e], rel=1e-5)


def test_a_dose_that_timed_events_give():
    problem = read("a.ant", LEAKY_ANTIMONY + "var due = 1; at time > due: x = x + 1, due = due + 5")
    assert fp.entrain(problem).mean("x", 2) == pytest.approx(math.exp(-1) / (1 - math.exp(-5)), rel=1e-5)


def test_a_timed_stimulus_can_be_frozen_while_it_is_on():
    text = "x' = y; y' = (1 - x^2)*y - x + push; x = 2; y = 0; var push = 2\n"
    text += "at time > 10: push = 0; at time > 50: push = 2"
    with pytest.raises(fp.FemphaseError, match=r"frozen\(t=30\)"):
        read("a.ant", text).solve()
    assert read("a.ant", text, freeze={"t": 30}).solve().period == pytest.approx(PERIOD)


def test_reactions_may_be_forced():
    problem = fp.reactions(
        ["-> X; 2 + cos(t)", "X -> Y; X", "Y -> ; Y"], {"X": 1, "Y": 1}, system_size=math.inf
    )
    assert fp.entrain(problem).mean("X", [0, np.pi / 2]) == pytest.approx([2.5, 2.5], rel=1e-6)


@pytest.mark.parametrize("period, width", [(5000, 1), (1000, 0.2), (24, 0.001)])
def test_a_brief_pulse_keeps_its_period(period, width):
    assert fp.Model({"x": f"-x + 5*(mod(t, {period}) < {width})", "y": "x"}).forcing_period == period


@pytest.mark.filterwarnings("ignore:The model has a stimulus")
def test_a_part_that_settles_keeps_its_parameter():
    model = fp.Model({"r": "1 - r", "theta": "1 + w*t/(t + 5)"}, coordinates="polar", parameters={"w": 0.5})
    assert fp.solve(model).sensitivity()["w"] == pytest.approx(-2 * np.pi / 1.5**2, rel=1e-5)


def test_a_refractory_time_cannot_be_forced():
    model = fp.Model({"v": "1"}, threshold="v > 1", reset={"v": 0}, refractory="r", parameters={"r": 1})
    with pytest.raises(fp.FemphaseError, match="r sets the refractory time"):
        model.with_forcing(2, r="0.2*sin(pi*t)")
