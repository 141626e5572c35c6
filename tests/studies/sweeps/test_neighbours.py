"""Sweeps of cycles, which start from their neighbours, and the columns of `measure`."""

from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from reference import TURN

import femphase as fp
from femphase.dynamics.survey import backbone, neighbours

# Its stable cycle has r² = 1/2 + sqrt(1/4 + mu), and turns at the rate 1 + r². A rest is stable if mu < 0.
BISTABLE = fp.Model(
    {"x": "x*gain - y*(1 + s)", "y": "y*gain + x*(1 + s)", "z": "x - z"},
    parameters={"mu": 0.5},
    definitions={"s": "x^2 + y^2", "gain": "mu + s - s^2"},
)
SCALE = 1.0


def swept(problem, values, **options):
    with ThreadPoolExecutor(1) as pool:
        return fp.sweep(problem, {"mu": values}, executor=pool, **options)


def exact_periods(values):
    return TURN / (1.5 + np.sqrt(0.25 + np.asarray(values)))


@pytest.fixture
def searches(monkeypatch):
    calls = []

    def counted(model, hints):
        calls.append(model.parameters["mu"])
        return backbone.find_backbone(model, hints)

    monkeypatch.setattr(neighbours, "find_backbone", counted)
    monkeypatch.setattr("femphase.solving.methods.find_backbone", counted)
    return calls


def test_most_points_need_no_search(searches):
    values = np.r_[np.linspace(-1, -0.3, 16), np.linspace(0.1, 1, 16)]
    with pytest.warns(fp.FemphaseWarning, match="16 of 32 points failed.*stable rest"):
        table = swept(BISTABLE, values)
    assert table["period"][16:] == pytest.approx(exact_periods(values[16:]), rel=1e-7)
    assert len(searches) == 8


def test_a_neighbour_does_not_change_the_rhythm_that_a_start_leads_to():
    """Two cycles, at r = 1 and r = 3, and the edge of their basins at r = mu passes the start."""
    drift = {"x": "x*gain - y*r", "y": "y*gain + x*r", "z": "x - z"}
    definitions = {"r": "sqrt(x^2 + y^2)", "gain": "-(r - 1)*(r - mu)*(r - 3)"}
    problem = fp.Problem(fp.Model(drift, parameters={"mu": 2}, definitions=definitions), initial=[2, 0, 0])
    values = np.linspace(1.5, 2.8, 16)
    for order in (values, values[::-1]):
        assert swept(problem, order)["period"] == pytest.approx(TURN / np.where(order < 2, 3, 1), rel=1e-6)


def test_a_doubled_cycle_is_not_carried_back_past_its_doubling():
    drift = {"x": "-y - z", "y": "x + 0.2*y", "z": "0.2 + z*(x - mu)"}
    values = np.linspace(3.3, 2.2, 24)
    periods = swept(fp.Problem(fp.Model(drift, parameters={"mu": 3}), initial=[3, 0, 0]), values)["period"]
    assert periods == pytest.approx(5.76 * np.where(values > 2.8324, 2, 1), rel=0.01)


def test_measures_become_columns():
    table = swept(BISTABLE, [0.1, 0.6], measure=lambda solution: {"frequency": 1 / solution.period, "one": 1})
    assert table.columns[-2:] == ("frequency", "one") and "frequency" in repr(table)
    assert table["frequency"] == pytest.approx(1 / exact_periods([0.1, 0.6]))
    assert table.export("table.csv").read_text().splitlines()[0].endswith("frequency,one")


def test_a_measure_reaches_other_processes():
    table = fp.sweep(BISTABLE, {"mu": [0.3]}, measure=lambda solution: {"twice": 2 * solution.period})
    assert table["twice"] == pytest.approx(2 * exact_periods([0.3]))


@pytest.mark.parametrize(
    ("measure", "message"),
    [
        (lambda solution: 1 / 0, "ZeroDivisionError"),
        (lambda solution: solution.period, "must return a dict"),
        (lambda solution: {"mu": 1}, "already a column"),
        (lambda solution: {"all": solution.cycle.multipliers}, "one real number"),
    ],
)
def test_a_failing_measure_leaves_the_other_results(measure, message):
    with pytest.warns(fp.FemphaseWarning, match=message):
        table = swept(BISTABLE, [0.1], measure=measure)
    assert table["period"] == pytest.approx(exact_periods([0.1])) and table.columns[-1] == "warnings"


def test_a_measure_must_be_a_function():
    with pytest.raises(fp.FemphaseError, match="measure must be a function"):
        swept(BISTABLE, [0.1], measure={"period": 1})


def test_a_store_never_gives_another_functions_measures(monkeypatch, searches):
    values = [0.1, 0.4, 0.7]

    def scaled(solution):
        return {"m": SCALE * solution.period, "nothing": np.nan}

    def column(measure):
        searches.clear()
        return swept(BISTABLE, values, store="store", measure=measure)["m"]

    swept(BISTABLE, values, store="store")
    assert column(scaled) == pytest.approx(exact_periods(values)) and len(searches) == 3
    assert column(scaled) == pytest.approx(exact_periods(values)) and len(searches) == 1
    assert "m" not in swept(BISTABLE, values, store="store")
    monkeypatch.setitem(globals(), "SCALE", 2.0)
    assert column(scaled) == pytest.approx(2 * exact_periods(values))
    assert column(lambda solution: {"m": solution.period > 0}).tolist() == [1, 1, 1]
    assert column(lambda solution: {"m": solution.period > 2.9}).tolist() == [1, 0, 0]
