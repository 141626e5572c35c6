"""SBML's rules for events, on models whose periods were worked out on paper.

In each, x climbs at the rate 1 from 0, and its events decide where it starts again.
"""

import math
from pathlib import Path

import numpy as np
import pytest

import femphase as fp

CLIMB = "x' = 1 + y; y' = -y; x = 0; y = 0\n"
LATE = "fromTrigger = false"


def read(text):
    Path("model.ant").write_text(text)
    return fp.read_problem("model.ant", system_size=math.inf if "=>" in text else None)


@pytest.mark.parametrize(
    ("events", "period"),
    [
        ("at x > 8: x = x/2", 4),
        (f"at x > 8, priority = 2, {LATE}: x = x - 2; at x > 8, priority = 1, {LATE}: x = x/2", 5),
        (f"at x > 8, priority = 1, {LATE}: x = x - 2; at x > 8, priority = 2, {LATE}: x = x/2", 6),
        ("at x > 8, priority = 2: x = x - 2; at x > 8, priority = 1, fromTrigger = true: x = x/2", 4),
        ("at x > 8, priority = 2: x = x - 2; at x > 8, priority = 1, persistent = false: x = x/2", 2),
        ("at x > 8: x = -1; at x < -0.5: x = 5", 3),
        ("at x > 8: x = 1; at x < 3 && x > 2: x = 6", 3),
        # The last event falls due twice before its turn comes.
        (
            "var k = 0; at x > 8, priority = 9: k = 1, x = 7; at x > 8, priority = 8: k = 0; "
            "at x > 8, priority = 7: k = 1; at x > 8, priority = 0: k = 0; "
            "at k > 0.5, priority = 1, fromTrigger = false: x = x - 2",
            5,
        ),
    ],
    ids=["one", "order", "other order", "early values", "not persistent", "cascade", "window", "twice"],
)
def test_the_order_and_the_values_of_events(events, period):
    problem = read(CLIMB + events)
    assert problem.solve().period == pytest.approx(period, rel=1e-7)
    paths = fp.simulate(problem, None, problem.initial, 60, dt=0.01)
    x = paths.points[0, :, problem.model.variables.index("x")]
    assert np.diff(paths.times[1:][(x[1:] > 7.5) & (x[:-1] <= 7.5)])[1:] == pytest.approx(period, abs=0.02)


@pytest.mark.parametrize(("is_true_before", "first"), [("true", 0), ("false", 5)])
def test_a_trigger_that_holds_at_the_start(is_true_before, first):
    problem = read(CLIMB + f"at x < 1, t0 = {is_true_before}: x = 5")
    assert fp.simulate(problem, None, problem.initial, 1, dt=1).points[0, -1, 0] == pytest.approx(
        first + 1, abs=1e-3
    )


def test_a_cell_that_divides_keeps_its_amounts():
    cell = "compartment V = 1; V' = V; species S in V = 1; make: => S; 1 - 0.5*S*V\n"
    problem = read(cell + "at V > 2: V = V/2, S = S/2")
    solution = problem.solve()
    assert solution.period == pytest.approx(math.log(2), rel=1e-7)
    # The amount relaxes toward 2, and is halved once in each turn.
    assert abs(solution.cycle.multipliers[1]) == pytest.approx(0.5 * math.exp(-0.5 * math.log(2)), rel=1e-6)
