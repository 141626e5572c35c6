"""Check values are exact, or from the roots of the Jacobian's eigenvalues and from shooting, by SciPy."""

import csv
import json
from functools import cache

import numpy as np
import pytest
from reference import TURN, cycle_case

import femphase as fp
from benchmarks import large
from femphase.cli.main import main

QUINTIC = fp.Model(
    {"x": "x*gain - y", "y": "y*gain + x"},
    0.01,
    parameters={"mu": 0.5},
    definitions={"s": "x^2 + y^2", "gain": "mu + s - s^2"},
)


@cache
def quintic():
    return fp.follow(QUINTIC, "mu", (-1, 1))


def values_of(branch, kind):
    return [value for found, value in branch.bifurcations if found == kind]


def test_a_branch_goes_round_a_fold_and_along_its_unstable_part():
    branch = quintic()
    assert branch.converged and [kind for kind, _ in branch.bifurcations] == ["fold", "hopf"]
    assert [value for _, value in branch.bifurcations] == pytest.approx([-0.25, 0], abs=1e-7)
    low, radius = branch.range("x")
    assert branch.values == pytest.approx(radius**4 - radius**2, abs=1e-5) and low == pytest.approx(
        -radius, abs=1e-5
    )
    assert branch.periods == pytest.approx(TURN, rel=1e-7)
    is_clear = np.abs(radius**2 - 0.5) > 1e-4
    assert (branch.stable == (radius**2 > 0.5))[is_clear].all() and 3 < branch.stable.sum() < len(radius) - 3
    rests = branch.equilibria
    assert (rests.stable == (rests.values < 0))[np.abs(rests.values) > 1e-6].all()
    assert rests.states == pytest.approx(0, abs=1e-8)


def test_the_cv_is_that_of_weak_noise():
    """The angle diffuses with the variance (0.01 / r)² per time."""
    branch = quintic()
    expected = 0.01 / branch.range("x")[1][branch.stable] / np.sqrt(TURN)
    assert branch.cv[branch.stable] == pytest.approx(expected, rel=1e-4)
    assert np.isnan(branch.cv[~branch.stable]).all()


def test_a_saddle_node_on_the_circle():
    model = fp.Model(
        {"r": "r*(1 - r^2)", "theta": "mu - sin(theta)"}, parameters={"mu": 2}, coordinates="polar"
    )
    branch = fp.follow(model, "mu", (0.5, 2))
    assert branch.bifurcations == [("snic", pytest.approx(1, abs=1e-7))]
    assert TURN / branch.periods == pytest.approx(np.sqrt(branch.values**2 - 1), abs=1e-5)


def test_a_homoclinic_end():
    """Sandstede's model, whose loop is a Cartesian leaf at mu = 0 (J. Dyn. Diff. Eq. 9, 1997)."""
    drift = {"x": "-x + 2*y + x^2", "y": "(2 - mu)*x - y - 3*x^2 + 1.5*x*y"}
    branch = fp.follow(fp.Model(drift, parameters={"mu": -0.1}), "mu", (-0.3, 0.3))
    assert values_of(branch, "homoclinic") == pytest.approx([0], abs=1e-5)


def test_hodgkin_huxley():
    """The folds are those of Rinzel and Miller, Math. Biosci. 49 (1980)."""
    branch = fp.follow(fp.example("hodgkin-huxley"), "I", (0, 200))
    assert branch.converged and values_of(branch, "hopf") == pytest.approx([9.779338, 154.52633], abs=1e-5)
    assert values_of(branch, "fold") == pytest.approx([6.26, 7.85, 7.92], abs=6e-3)
    assert branch.values[branch.stable].min() > values_of(branch, "fold")[0]


def test_period_doubling():
    model = fp.Model({"x": "-y - z", "y": "x + 0.2*y", "z": "0.2 + z*(x - c)"}, parameters={"c": 2.5})
    assert values_of(fp.follow(model, "c", (2, 3.2)), "period doubling") == pytest.approx([2.8324], abs=1e-4)


def test_a_torus():
    """A second oscillator, which the first one's steady amplitude starts at mu = -1/2."""
    drift = {
        "x": "x*(1 - s) - y",
        "y": "y*(1 - s) + x",
        "p": "p*gain - sqrt(2)*q",
        "q": "q*gain + sqrt(2)*p",
    }
    definitions = {"s": "x^2 + y^2", "gain": "mu + s/2 - p^2 - q^2"}
    model = fp.Model(drift, parameters={"mu": -0.8}, definitions=definitions)
    assert values_of(fp.follow(model, "mu", (-1, -0.2)), "torus") == pytest.approx([-0.5], abs=1e-6)


def test_a_network_that_rests_at_its_own_value():
    assert values_of(fp.follow(cycle_case("rests"), "vdT", (0.3, 0.6)), "hopf") == pytest.approx(
        [0.463942], abs=1e-6
    )


def test_a_circadian_clock():
    model = large.problem("circadian-5").model
    drift = {name: text.replace("0.95", "loss") for name, text in model.drift.items()}
    varied = fp.Model(drift, parameters={**model.parameters, "loss": 0.95}, definitions=model.definitions)
    assert values_of(fp.follow(varied, "loss", (0.3, 1)), "hopf") == pytest.approx([0.400752], abs=1e-6)


def test_a_cycle_with_a_reset_is_followed_to_its_end():
    model = fp.Model({"v": "mu - v"}, parameters={"mu": 1.5}, threshold="v > 1", reset={"v": 0})
    branch = fp.follow(model, "mu", (1.1, 3))
    assert branch.periods == pytest.approx(np.log(branch.values / (branch.values - 1)), rel=1e-6)
    assert (branch.values.min(), branch.values.max()) == pytest.approx((1.1, 3)) and branch.stable.all()


def test_the_table_and_the_diagram():
    branch = quintic()
    with branch.export("branch.csv").open() as file:
        rows = list(csv.DictReader(file))
    cycles = [row for row in rows if row["solution"] == "cycle"]
    assert [float(row["mu"]) for row in cycles] == pytest.approx(branch.values)
    assert sorted(row["bifurcation"] for row in cycles if row["bifurcation"]) == ["fold", "hopf"]
    assert len(rows) - len(cycles) == len(branch.equilibria.values)
    assert {"-", "--"} <= {line.get_linestyle() for line in branch.plot().lines}
    assert "fold at mu = -0.25" in repr(branch)


def test_the_command(capsys):
    """The Brusselator's Hopf point is at b = 1 + a²."""
    assert main(["follow", "brusselator", "--vary", "b=1.5:3", "--json"]) == 0
    assert json.loads(capsys.readouterr().out)["bifurcations"] == [
        {"kind": "hopf", "value": pytest.approx(2)}
    ]
    assert main(["follow", "brusselator", "--vary", "b=1:2:5"]) == 2
    assert "one parameter with its limits" in capsys.readouterr().err


@pytest.mark.parametrize(
    ("parameter", "limits", "message"),
    [
        ("nu", (0, 1), "mu"),
        ("mu", (1, 1), "two different"),
        ("mu", (0, np.inf), "finite"),
        ("mu", 3, "low, high"),
    ],
)
def test_bad_input(parameter, limits, message):
    with pytest.raises(fp.FemphaseError, match=message):
        fp.follow(QUINTIC, parameter, limits)
