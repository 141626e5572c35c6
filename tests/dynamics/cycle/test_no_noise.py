"""Check values are exact, or from shooting and the adjoint by SciPy's LSODA at 1e-10."""

import json
from functools import cache
from pathlib import Path

import meshio
import numpy as np
import pytest
from reference import RING, TURN, centered
from scipy.spatial import KDTree

import femphase as fp
from benchmarks import large, large_variations
from femphase.cli.main import main
from femphase.dynamics.cycle.legs import Loop
from femphase.dynamics.cycle.orbit import converged_orbit
from femphase.dynamics.cycle.radau import PeriodicCurve, node_times
from femphase.dynamics.cycle.vector_field import vector_field
from femphase.dynamics.simulation.stepper import Stepper

VAN_DER_POL = fp.Model({"x": "y", "y": "mu*(1 - x^2)*y - x"}, parameters={"mu": 1})
SHEARED = fp.Model(
    {"x": "x*(1 - s) - (3 - 2*s)*y", "y": "y*(1 - s) + (3 - 2*s)*x"}, definitions={"s": "x^2 + y^2"}
)


@cache
def solved(name):
    return large.without_noise(fp.example(name) if name == "hodgkin-huxley" else large.problem(name)).solve()


@pytest.mark.parametrize("name", large.PERIODS_WITH_NO_NOISE)
def test_published_periods(name):
    solution = solved(name)
    assert solution.converged and solution.period == pytest.approx(
        large.PERIODS_WITH_NO_NOISE[name], rel=1e-7
    )
    assert solution.spikes_per_burst == (9 if name == "burster" else None)
    assert solution.phase_diffusion == 0 and "no noise" in repr(solution) and solution.mesh is None


@pytest.mark.parametrize(
    ("name", "multiplier", "response"),
    [
        ("van-der-pol", 8.59695e-4, [-1.288903, -0.660825, 1.288903, 0.660825]),
        ("hodgkin-huxley", 0.0920446, [5.794e-5, -3.61971e-3, -0.0454854, 0.1252338]),
        ("circadian-5", 0.188474, [-1.096931, -0.479441, 0.704311, 0.397175]),
    ],
)
def test_multipliers_and_responses(name, multiplier, response):
    solution, phases = (
        fp.solve(VAN_DER_POL) if name == "van-der-pol" else solved(name),
        np.arange(4) * TURN / 4,
    )
    assert solution.cycle.multipliers[:2] == pytest.approx([1, multiplier], rel=1e-5)
    for result in (solution, solution.cycle):
        assert result.phase_response(phases)[0] == pytest.approx(response, rel=1e-4, abs=1e-7)
    assert centered(solution.phase(*solution.cycle.states(phases).T) - phases) == pytest.approx(0, abs=1e-6)


def test_the_period_converges_with_order_nine():
    errors, sde = [], fp.Model({"x": "1.2 + sin(x)", "y": "-y"})._sde
    for count in (8, 16):
        durations = np.full(count, 9.5 / count)
        guess = PeriodicCurve(
            durations, node_times(durations)[..., None] * [TURN / 9.5, 0], np.array([TURN, 0])
        )
        orbit = converged_orbit(vector_field(sde), Loop(guess), np.array([TURN, 1]), 1e-20)
        errors.append(abs(orbit.period * np.sqrt(1.2**2 - 1) / TURN - 1))
    assert errors[1] < 1e-8 and np.log2(errors[0] / errors[1]) > 7


@pytest.mark.parametrize("tol", [None, 1e-7])
def test_the_phase_far_from_the_cycle_meets_tol(tol):
    solution, (r, angle) = fp.solve(SHEARED, tol=tol), np.meshgrid(np.linspace(0.4, 1.6, 13), np.arange(7.0))
    misses = centered(solution.phase(r * np.cos(angle), r * np.sin(angle)) - angle + 2 * np.log(r))
    assert solution.converged and np.abs(misses).max() / TURN < solution.tol
    assert solution.phase_gradient(0, 0.5) == pytest.approx([-2, -4], rel=1e-3) and np.isnan(
        solution.phase(0, 0)
    )


def test_isochrons_are_spirals_across_the_domain():
    isochron = fp.solve(SHEARED, RING).isochrons([1.0])[0]
    x, y = isochron.points.T
    assert centered(np.arctan2(y, x) - np.log(x * x + y * y) - 1) == pytest.approx(0, abs=TURN * 1e-4)
    assert np.hypot(x, y)[0] < 0.4 and np.hypot(x, y)[-1] > 1.45


def test_a_slow_variable_counts_for_many_turns():
    """The phase is θ + (z - 1/2)/eps, up to terms of order one."""
    solution = solved("slow-speed")
    assert abs(solution.cycle.multipliers[1]) == pytest.approx(np.exp(-1e-5 * TURN / 1.5), abs=1e-9)
    assert solution.phase_response([0.0, 2.0])[3] == pytest.approx(1e5, rel=1e-4)


@pytest.mark.parametrize("as_function", [False, True])
def test_a_conserved_sum_keeps_its_first_value(as_function):
    """The speed is the sum a + 2b."""

    def function(x, y, a, b):
        return (
            x * (1 - x * x - y * y) - (a + 2 * b) * y,
            y * (1 - x * x - y * y) + (a + 2 * b) * x,
            2 * (b - a * x * x),
            a * x * x - b,
        )

    drift = {"x": "x*g - (a + 2*b)*y", "y": "y*g + (a + 2*b)*x", "a": "2*(b - a*x^2)", "b": "a*x^2 - b"}
    model = (
        fp.Model(function, variables=list("xyab"))
        if as_function
        else fp.Model(drift, definitions={"g": "1 - x^2 - y^2"})
    )
    solution = fp.solve(model, initial=(1, 0, 0.5, 1))
    assert solution.period == pytest.approx(TURN / 2.5, rel=1e-7) and len(solution.cycle.multipliers) == 3
    assert solution.phase(0, 1, 2.5, 0) == pytest.approx(TURN / 4, abs=1e-2) and np.isnan(
        solution.phase(0, 1, 1, 1)
    )
    assert solution.cycle.states([0, 1, 2]) @ [0, 0, 1, 2] == pytest.approx(2.5)
    with pytest.raises(fp.FemphaseError, match="never changes.*initial"):
        fp.solve(model)


def test_a_polar_model_and_an_angle():
    polar = fp.solve(fp.Model({"r": "r*(1 - r^2)", "theta": "-2"}, coordinates="polar"))
    assert polar.period == pytest.approx(np.pi) and polar.direction == -1
    assert polar.phase(0, -0.7) == pytest.approx(TURN / 4, abs=1e-3)
    rotor = fp.solve(fp.Model({"x": "1.25 + sin(x) + y", "y": "-y"}))
    assert rotor.period == pytest.approx(TURN / 0.75, rel=1e-7) and centered(
        rotor.phase(3 * TURN, 0)
    ) == pytest.approx(0, abs=1e-6)


def test_a_doubled_period_is_one_turn_and_an_alternating_approach_is_not():
    """The periods of Rössler's model, by LSODA, on either side of its first doubling at c = 2.83."""
    from scipy.integrate import solve_ivp

    for c, loops in ((2.8, 1), (3.3, 2)):
        model = fp.Model({"x": "-y - z", "y": "x + 0.2*y", "z": "0.2 + z*(x - c)"}, parameters={"c": c})
        solution = fp.solve(model, initial=(1, -4, 0))
        path = solve_ivp(
            lambda _, u, c=c: [-u[1] - u[2], u[0] + 0.2 * u[1], 0.2 + u[2] * (u[0] - c)],
            (0, 40),
            solution.cycle.states(0.0),
            "LSODA",
            rtol=1e-11,
            atol=1e-12,
            events=lambda _, u: u[1],
        )
        assert solution.period == pytest.approx(path.t_events[0][2 * loops] - path.t_events[0][0], rel=1e-7)


@pytest.mark.parametrize(
    ("drift", "initial", "message"),
    [
        ({"v": "v - v^3/3 - w", "w": "0.08*(v + 0.7 - 0.8*w)"}, None, r"stable rest at \(-1.199, -0.6243\)"),
        ({"v": "v - v^3/3 - w", "w": "0.08*(v + 0.7 - 0.8*w)"}, (2, 0), "stable rest"),
        ({"x": "x - y", "y": "x + y"}, (1, 0), "runs away"),
        ({"x": "x*(1 - y)", "y": "y*(x - 1)"}, (2, 1), "family of closed orbits"),
        ({"x": "-y - z", "y": "x + 0.2*y", "z": "0.2 + z*(x - 5.7)"}, (1, -5, 0), "chaotic"),
    ],
)
def test_the_cause_is_named_when_there_is_no_cycle(drift, initial, message):
    with pytest.raises(fp.FemphaseError, match=message):
        fp.solve(fp.Model(drift), initial=initial)


def test_several_rhythms_are_listed_with_a_start_for_each():
    model = fp.Model(
        {"x": "x*g - r*y", "y": "y*g + r*x"}, definitions={"r": "hypot(x, y)", "g": "(1 - r)*(2 - r)*(3 - r)"}
    )
    with pytest.raises(fp.FemphaseError, match="several rhythms") as caught:
        fp.solve(model)
    starts = [json.loads(f"[{part.partition(')')[0]}]") for part in str(caught.value).split("initial=(")[1:]]
    assert sorted(fp.solve(model, initial=start).period for start in starts) == pytest.approx(
        [TURN / 3, TURN]
    )


def test_a_start_that_leads_to_rest_beside_a_cycle():
    model = fp.Model(
        {"x": "x*g - y", "y": "y*g + x"}, definitions={"g": "-(1 - 4*(x^2 + y^2))*(1 - x^2 - y^2)"}
    )
    with pytest.warns(fp.FemphaseWarning, match="leads to no cycle"):
        assert fp.solve(model, initial=(0.1, 0)).period == pytest.approx(TURN)


def test_jumps_in_the_drift_are_solved_through():
    """The angle turns at the rate 2 for half of its way, and at the rate 1 for the rest."""
    solution = fp.solve(fp.Model({"x": "1 + heav(sin(x))", "y": "-y + heav(cos(x))"}), initial=(0.1, 0))
    assert solution.converged and solution.period == pytest.approx(1.5 * np.pi, rel=1e-8)


@pytest.mark.parametrize("seed", [0, 1, 4, 6, 8, 10])
def test_other_units_rates_orders_and_starts(seed):
    converged, is_wrong, line = large_variations.judge(seed)
    assert converged and not is_wrong, line


def test_an_ode_file_as_published_on_the_command_line(capsys):
    Path("vdp.ode").write_text("x'=y\ny'=mu*(1-x^2)*y-x\npar mu=1\ninit x=2\ndone\n")
    assert main(["solve", "vdp.ode", "--isochrons", "4"]) == 0 and "for no noise" in capsys.readouterr().out
    summary, loaded = json.loads(Path("results/vdp.json").read_text()), fp.load("results/vdp.femphase")
    assert summary["period"] == loaded.cycle.period == pytest.approx(6.6632868593, rel=1e-9)
    isochrons = meshio.read("results/vdp_isochrons.vtu")
    misses = centered(loaded.phase(*isochrons.points.T[:2]) - isochrons.point_data["phase"])
    assert np.abs(misses).max() < TURN * 1e-4


def test_a_sweep_notices_when_the_cycle_is_lost():
    with pytest.warns(fp.FemphaseWarning, match="1 of 2 points failed"):
        table = fp.sweep(fp.Problem(VAN_DER_POL, initial=(0.5, 0)), {"mu": [1, -1]})
    assert table["period"][0] == pytest.approx(6.6632868593) and "stable rest" in table["failure"][1]


def test_a_mesh_solution_knows_its_cycle_or_that_there_is_none():
    assert fp.solve(fp.Model(VAN_DER_POL.drift, 0.2, parameters={"mu": 1})).cycle.period == pytest.approx(
        6.6632868593
    )
    assert fp.example("adapting-lif").solve().cycle is None


def test_a_variable_in_large_units_is_not_taken_for_an_angle():
    model = fp.Model({"x": "1e-4*y/1e4", "y": "1e4*((1 - (x/1e-4)^2)*y/1e4 - x/1e-4)"})
    assert fp.solve(model, initial=(2e-4, 0)).period == pytest.approx(6.6632868593)


def test_a_planar_isochron_passes_its_check():
    solution = fp.solve(VAN_DER_POL)
    assert fp.return_times(solution, solution.isochrons([0.0])[0], starts=4, paths=8, seed=0).consistent


def test_the_limit_on_variables():
    with pytest.raises(fp.FemphaseError, match="limit is 256"):
        large.coupled_cells(129, 0)


def test_isochrons_beside_states_that_run_away_take_bounded_work(monkeypatch):
    """Rössler's cycle of four loops lies just above z = 0, and from below that the state never returns."""
    model = fp.Model({"x": "-y - z", "y": "x + 0.2*y", "z": "0.2 + z*(x - 4)"})
    solution, run, work = fp.solve(model, initial=(0, -4, 0.04)), Stepper.run, []

    def counted(*arguments, **options):
        ends = run(*arguments, **options)
        work.append(ends["steps"].sum())
        return ends

    monkeypatch.setattr(Stepper, "run", counted)
    isochrons = solution.isochrons(4)
    points = sum(len(isochron.points) for isochron in isochrons)
    assert sum(work) / points < 2e5  # One state that is followed as it runs away takes millions.
    for isochron in isochrons:
        missed = np.angle(np.exp(1j * (solution.phase(*isochron.points.T) - isochron.phase)))
        assert len(missed) > 30 and np.abs(missed).max() < 2 * np.pi * solution.tol


def test_the_isochrons_of_a_burst_stay_beside_its_cycle():
    """In a spike, a step along the tangent can land far away, on a state that has the phase by chance."""
    model = fp.Model({"x": "y - x^3 + 3*x^2 - z + 2", "y": "1 - 5*x^2 - y", "z": "0.005*(4*(x + 1.6) - z)"})
    solution = fp.solve(model, initial=(0, 0, 0))
    cycle = solution.samples
    points = np.vstack([isochron.points for isochron in solution.isochrons(16)])
    distances = KDTree(cycle / np.ptp(cycle, axis=0)).query(points / np.ptp(cycle, axis=0), p=np.inf)[0]
    assert len(points) > 500 and distances.max() < 0.5
