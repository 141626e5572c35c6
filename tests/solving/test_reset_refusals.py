"""A model with a threshold that cannot be solved is told the true cause, and a remedy that works."""

from pathlib import Path

import pytest

import femphase as fp
from femphase.cli.main import main
from femphase.dynamics.survey.hints import Hints
from femphase.dynamics.survey.spiking import explore_spiking, require_firing
from femphase.runtime.errors import NoRotationError

COUNTER = """
[model]
threshold = "v > 10"
reset = { v = "-2", spikes = "spikes + 1" }
drift = { v = "v^2 + 0.25", spikes = "0" }
noise = { v = 0.2 }
"""
COUNTER_ODE = "v'=v^2+0.25+0.2*w\nspikes'=0\nwiener w\nglobal 1 v-10 {v=-2;spikes=spikes+1}\ninit spikes=0"
DIVISION = """
[model]
threshold = "x < -1"
reset = { m = "m/2" }
drift = { x = "y", y = "(1 - x^2)*y - (1 + m)*x", m = "0.1" }
noise = { y = 0.1 }
[solve]
initial = [2, 0, 0.5]
"""


def neuron(v="1.2 - v", q="0", jump="q + 1", landing=0):
    return fp.Model({"v": v, "q": q}, {"v": 0.2}, threshold="v > 1", reset={"v": landing, "q": jump})


@pytest.mark.parametrize(
    ("name", "text"),
    [
        ("a.toml", COUNTER),
        ("a.toml", COUNTER + "[solve]\ninitial = [0, 0]\nbounds = { spikes = [0, 9] }"),
        ("a.toml", COUNTER.replace('{ v = "-2", spikes = "spikes + 1" }', '"v = -2; spikes += 1"')),
        ("a.toml", '[model]\node = "a.ode"\n[solve]\ninitial = [0, 0]'),
        ("a.ode", COUNTER_ODE),
    ],
    ids=["table", "hints", "statements", "ode in toml", "ode"],
)
def test_a_counter_is_named_and_can_be_frozen(name, text):
    Path("a.ode").write_text(COUNTER_ODE)
    Path(name).write_text(text)
    with pytest.raises(fp.FemphaseError, match="spikes is a counter.*frozen\\(spikes=0"):
        fp.read_problem(name).solve()
    assert fp.read_problem(name).frozen(spikes=0).solve().period == pytest.approx(5.676, abs=0.03)
    assert fp.read_problem(name, freeze={"spikes": 0}).solve().period == pytest.approx(5.676, abs=0.03)


def test_the_advice_works_at_the_command_line(capsys):
    Path("a.toml").write_text(COUNTER)
    assert main(["solve", "a.toml"]) and "--freeze spikes=0" in capsys.readouterr().err
    assert not main(["solve", "a.toml", "--freeze", "spikes=0"])


@pytest.mark.parametrize(
    ("model", "message"),
    [
        (neuron(jump="q - 2*v"), "q is a counter"),
        (neuron(v="0.5 - v"), "q is a counter"),
        (neuron(jump="2*q + 1"), "q does not settle"),
        (neuron(landing=1), "fire without end"),
        (neuron(landing=2), "crossing in one direction.*Reset v"),
        (neuron(jump="1/q"), "not finite"),
    ],
)
def test_each_cause_is_named(model, message):
    with pytest.raises(fp.FemphaseError, match=message):
        fp.solve(model)


def test_a_variable_that_feeds_back_only_later_is_no_counter():
    assert not explore_spiking(neuron(jump="q + 1 - max(q - 8, 0)"), Hints()).is_silent


def test_a_counter_with_a_drift_of_its_own_is_solved():
    assert fp.solve(neuron(q="1")).period == pytest.approx(1.633083, rel=1e-4)


def test_the_threshold_is_blamed_only_if_paths_stay_short_of_it():
    require_firing(neuron(q="-q"), Hints())
    with pytest.raises(NoRotationError, match="never reached"):
        require_firing(neuron(v="-2 - v", q="-q"), Hints())


def test_an_event_that_leaves_the_state_beyond_the_threshold():
    Path("a.toml").write_text(DIVISION)
    problem = fp.read_problem("a.toml")
    for attempt in (problem.solve, lambda: fp.simulate(problem.model, None, (2, 0, 0.5), 9, dt=0.1, seed=1)):
        with pytest.raises(fp.FemphaseError, match="crossing in one direction.*holding m"):
            attempt()
    frozen = fp.read_problem("a.toml", freeze={"m": 0.75})
    assert frozen.model.threshold is None and frozen.initial == (2, 0)
