import json
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
import pytest
from reference import rotating

import femphase as fp
from benchmarks import gallery
from femphase.cli.main import main

# Cycles at r = 1 and r = 3, which turn at the rates 1 and 3 whatever the noise in theta.
NESTED = fp.Model({"r": "r*(1-r)*(3-r)*(2-r)", "theta": "r"}, {"r": 0.02, "theta": 0.1}, coordinates="polar")
MOVING = fp.Model(
    {"x": "u*(1 - q) - 2*y", "y": "y*(1 - q) + 2*u"},
    0.1,
    parameters={"c": 0.0},
    definitions={"u": "x - c", "q": "u^2 + y^2"},
)


@pytest.mark.parametrize(("initial", "rate"), [((1.3, 0), 1), ({"r": 2.6}, 3)])
def test_initial_picks_the_cycle(initial, rate):
    assert fp.solve(NESTED, initial=initial).period == pytest.approx(2 * np.pi / rate, rel=1e-3)


def test_two_cycles_side_by_side_ask_for_initial():
    model = gallery.problem("two-centres").model
    with pytest.raises(fp.FemphaseError, match="separate attractors.*initial"):
        fp.solve(model)
    assert fp.solve(model, initial={"a": -3.4}).domain.outer.x[1] < 0


def test_a_cycle_round_a_stable_focus():
    drift = {"x": "x*g - y", "y": "y*g + x"}
    model = fp.Model(drift, 0.03, definitions={"g": "-4*(q - 0.2)*(q - 1)", "q": "x^2 + y^2"})
    with pytest.warns(fp.FemphaseWarning, match="separate attractors.*rest state at \\(0, 0\\)"):
        solution = fp.solve(model)
    assert solution.period == pytest.approx(2 * np.pi, rel=1e-4) and np.isnan(solution.phase(0.3, 0))


@pytest.mark.parametrize(("mu", "rate"), [(0.5, 0.215047573), (-0.5, 0.05876455)])
@pytest.mark.parametrize("order", [1, -1])
def test_an_angle_gets_a_cylinder(mu, rate, order):
    # The theta neuron with coloured noise; rates by Franzen's matrix continued fraction.
    drift = [("theta", f"1 - cos(theta) + (1 + cos(theta))*({mu} + eta)"), ("eta", "-eta")]
    solution = fp.solve(fp.Model(dict(drift[::order]), {"eta": np.sqrt(2)}))
    assert 1 / solution.period == pytest.approx(rate, rel=1e-4) and solution.domain.axis == (order < 0)


@pytest.mark.parametrize("unit", [1e-3, 1e4])
def test_coloured_noise_in_any_unit(unit):
    drift = {"theta": f"1 - cos(theta) + (1 + cos(theta))*(0.5 + eta/{unit})", "eta": "-eta"}
    solution = fp.solve(fp.Model(drift, {"eta": unit * np.sqrt(2)}))
    assert 1 / solution.period == pytest.approx(0.215047573, rel=1e-4)


def test_everything_works_with_the_angle_second():
    model = fp.Model({"y": "-y", "x": "1 + y + 0*sin(2*pi*x)"}, 0.3, periodic={"x": 1})
    solution = fp.solve(model, fp.Cylinder((-1.5, 1.5)))
    assert solution.period == pytest.approx(1, rel=1e-4)
    # Away from the walls the phase is 2π (x + y).
    assert solution.phase(0.2, 7.1) - solution.phase(0.1, 0.05) == pytest.approx(0.3 * np.pi, abs=1e-3)
    isochron = solution.isochrons([1.0])[0]
    assert solution.phase(*isochron.points.T) == pytest.approx(1.0)
    assert fp.return_times(solution, isochron, starts=2, paths=200, seed=0).consistent
    assert fp.return_times(solution, [(-2, 0.3), (2, 0.3)], starts=2, paths=50, seed=0).mean.all()
    paths = fp.simulate(model, solution.domain, (0, 5.5), 40, paths=20, seed=0)
    assert paths.points[:, -1, 1].mean() == pytest.approx(45.5, abs=2)
    assert solution.plot().get_ylim() == pytest.approx((0, 1))
    assert fp.load(solution.save("a.femphase")).phase(0.2, 7.1) == solution.phase(0.2, 7.1)
    mesh = fp.read_mesh(fp.mesh(solution.domain, 0.3).export("a.msh"))
    assert fp.solve(model, mesh, tol=1e-2).period == pytest.approx(1, rel=1e-4)


def test_a_period_other_than_two_pi_is_found():
    solution = fp.solve(fp.Model({"x": "1 + 0.6*sin(pi*x/5)", "y": "-y"}, {"y": 0.5}))
    assert solution.domain.period == pytest.approx(10) and solution.period == pytest.approx(12.5, rel=1e-4)


def test_bounds_are_walls():
    solution = fp.solve(rotating("2 - r^2", 0.02), bounds={"x": (None, 1.1)})
    assert solution.domain.outer.x[1] == 1.1
    walled = fp.solve(solution.model, fp.Annulus(fp.Rectangle((-2, 1.1), (-2, 2)), fp.Circle(0.05)))
    assert solution.period == pytest.approx(walled.period, rel=2e-4) != 2 * np.pi


def test_the_command_line_steers(capsys):
    words = ["solve", "fitzhugh-nagumo", "--tol", "1e-2", "--bounds", "v=-2.1:2.1,w=:1.8"]
    assert main([*words, "--hole", "v=0.1,w=0.9", "--initial", "V=1", "--cmap", "twilight"]) == 0
    printed = capsys.readouterr().out
    assert "v from -2.1 to 2.1" in printed and "v = 0.1, w = 0.9" in printed and "CV" in printed
    summary = json.loads(Path("results/fitzhugh-nagumo.json").read_text())
    assert summary["cv"] == pytest.approx(np.sqrt(summary["period_variance"]) / summary["period"])


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"initial": {"z": 1}}, "Unknown key in initial"),
        ({"bounds": {"x": (2, 1)}}, "a low and a higher"),
        ({"hole": {"x": 0}}, "both x and y"),
        ({"hole": (9, 9)}, "not among the paths"),
        ({"hole": (0, 0), "bounds": {"x": (1, 2)}}, "outside the bounds"),
        ({"domain": fp.Circle(2), "bounds": {"x": (-1, 1)}}, "a domain is given"),
    ],
)
def test_bad_hints(options, message):
    with pytest.raises(fp.FemphaseError, match=message):
        fp.solve(MOVING, **options)


@pytest.mark.parametrize("outline", [None, fp.Circle(4)])
def test_a_chosen_domain_follows_the_parameters_in_a_sweep(outline):
    chosen = fp.load(fp.solve(MOVING, outline, tol=1e-3).save("a.femphase")).domain
    with ThreadPoolExecutor(1) as pool:
        table = fp.sweep(fp.Problem(MOVING, chosen, tol=1e-3), {"c": [1.3]}, executor=pool)
    assert table["period"] == pytest.approx([np.pi], rel=1e-3)


def test_a_printed_table_marks_rows_with_warnings():
    problem = fp.Problem(MOVING, fp.Annulus(fp.Circle(3), fp.Circle(0.05)), tol=1e-2)
    with ThreadPoolExecutor(1) as pool, pytest.warns(fp.FemphaseWarning, match="1 of 2 points"):
        rows = repr(fp.sweep(problem, {"c": [0, 1.05]}, executor=pool)).split("\n")[1:]
    assert [row.endswith("warning") for row in rows] == [False, True]
