import json
from concurrent.futures import ThreadPoolExecutor
from functools import cache
from pathlib import Path

import meshio
import numpy as np
import pytest
from reference import TURN, centered, rotating

import femphase as fp
from benchmarks import many_variables
from benchmarks.many_variables import FREQUENCY, exact_model, true_errors
from femphase.cli.main import main
from femphase.dynamics.survey.backbone import find_backbone
from femphase.dynamics.survey.hints import Hints
from femphase.dynamics.turn import Turn
from femphase.fitting.paths.collocation import FitSize, collocate, enriched
from femphase.fitting.paths.monomials import Monomials
from femphase.fitting.paths.pilot import run_pilot
from femphase.fitting.paths.tube_phase import Basis

pytestmark = pytest.mark.usefixtures("kept_worker")


@cache
def exact(dim):
    model, phase = exact_model(dim)
    return fp.solve(model), phase


def test_the_fit_to_paths_of_many_variables_meets_tol_and_is_stored():
    model, phase = exact_model(4)
    solution = fp.solve(model, method="paths")
    assert solution.converged and max(true_errors(solution, TURN / FREQUENCY, phase)) < 1e-3
    loaded, states = fp.load(solution.save("a.femphase")), solution.samples[:50].T
    assert (loaded.phase(*states) == solution.phase(*states)).all()
    assert loaded.cycle.period == pytest.approx(TURN / FREQUENCY, rel=1e-7)


@pytest.mark.parametrize("dim", [4, 6])
def test_the_exact_model_meets_tol(dim):
    solution, phase = exact(dim)
    assert solution.converged and solution.tol == 1e-3 and solution.mesh is None
    assert max(true_errors(solution, TURN / FREQUENCY, phase)) < 1e-3


def test_the_gradient_and_the_response_for_variables_with_no_noise():
    # The phase is θ + z/2 + w/3, and only x and y are noisy.
    drift = {"x": "x*g - s*y", "y": "y*g + s*x", "z": "-2*z", "w": "-3*w"}
    model = fp.Model(drift, {"x": 0.1, "y": 0.1}, definitions={"g": "1 - x^2 - y^2", "s": "1 + z + w"})
    solution = fp.solve(model, initial=(1, 0, 0, 0), origin=(1, 0, 0, 0))
    phases = np.linspace(0, TURN, 9)
    expected = [-np.sin(phases), np.cos(phases), np.full(9, 1 / 2), np.full(9, 1 / 3)]
    assert solution.phase_response(phases) == pytest.approx(np.array(expected), abs=0.03)
    assert solution.phase_gradient(0, 1, 0, 0) == pytest.approx([-1, 0, 1 / 2, 1 / 3], abs=0.01)
    assert solution.phase_diffusion == pytest.approx(0.005, rel=0.03) and solution.direction == 1
    assert solution.reduced(phases)[1] == pytest.approx(0.005, rel=0.05)
    assert np.isnan(solution.phase([0, 5, 1], 0, [0, 0, 9], 0)).all()


def test_hodgkin_huxley():
    solution = fp.example("hodgkin-huxley").solve()
    assert solution.converged and many_variables.agrees("hodgkin-huxley", solution.period)
    isochron = solution.isochrons([4.0])[0]
    assert centered(solution.phase(*isochron.points.T) - 4) == pytest.approx(0, abs=1e-8)
    on_isochron = fp.return_times(solution, isochron, starts=5, paths=128, seed=0)
    at_threshold = fp.return_times(solution, {"v": -55}, starts=5, paths=128, seed=0)
    assert on_isochron.consistent and np.ptp(at_threshold.mean) > 5 * np.ptp(on_isochron.mean)


def test_three_variables_take_paths_where_a_mesh_would_not_do():
    solution = many_variables.problem("repressilator").solve()
    assert solution.converged and many_variables.agrees("repressilator", solution.period)


def test_a_fit_that_fails_in_the_tails_gets_more_states():
    """The paper's excitable example needs polynomials of a high degree, which overfit at first."""
    solution = fp.solve(fp.example("polarized").model, method="paths")
    assert solution.converged and solution.period == pytest.approx(20.929721, rel=1e-3)


def test_in_the_plane_it_agrees_with_the_mesh():
    model = rotating("3 - 2*r^2", 0.01)
    on_mesh, on_paths = fp.solve(model), fp.solve(model, method="paths")
    assert max(true_errors(on_paths, on_mesh.period, lambda states: on_mesh.phase(*states.T))) < 1e-3


def test_an_angle_among_the_variables():
    solution = fp.solve(fp.Model({"y": "-y", "x": "1 + y + 0.5*sin(x)*0"}, 0.2), method="paths")
    assert solution.period == pytest.approx(TURN, rel=1e-3)
    assert centered(solution.phase(0.2, 8.0) - solution.phase(0, 1.0) - 7.2) == pytest.approx(0, abs=0.01)


def test_a_seed_gives_the_same_digits_on_any_number_of_cores():
    results = []
    for workers in (1, 3):
        with ThreadPoolExecutor(workers) as pool:
            solution = fp.solve(rotating("2 - r^2", 0.01), method="paths", tol=1e-2, seed=7, executor=pool)
        results.append((solution.period, solution.phase(0, 1), solution.phase_diffusion))
    assert results[0] == results[1]


def test_a_noisy_focus_circles_nothing():
    with pytest.raises(fp.FemphaseError, match="circle nothing"):
        fp.solve(fp.Model({"x": "-x/5 - y", "y": "x - y/5", "z": "-z", "w": "-w"}, 0.1))


def test_paths_through_the_centre_are_not_converged():
    with pytest.warns(fp.FemphaseWarning, match="phase is singular"):
        assert not fp.solve(rotating("1", 0.2), method="paths").converged


def test_passes_through_the_centre_that_are_rarer_than_tol_only_count_as_error():
    # The phase is the polar angle, and about one turn in 150 comes near the origin.
    solution = fp.solve(rotating("1", 0.06), method="paths", tol=0.03)
    assert solution.converged and solution.period == pytest.approx(TURN, rel=1e-3)
    assert 1e-3 < solution.error.phase < 0.03


def test_it_saves_loads_exports_and_plots():
    solution = exact(4)[0]
    loaded, states = fp.load(solution.save("a.femphase")), solution.samples[:50].T
    assert (loaded.phase(*states) == solution.phase(*states)).all() and loaded.error == solution.error
    assert (loaded.phase_response([1.0]) == solution.phase_response([1.0])).all()
    cloud, isochrons = map(meshio.read, solution.export("a.vtu", isochrons=3))
    states = [cloud.point_data[name] for name in solution.model.variables]
    assert centered(solution.phase(*states) - cloud.point_data["phase"]) == pytest.approx(0, abs=1e-9)
    assert np.unique(isochrons.point_data["phase"]) == pytest.approx(TURN * np.arange(3) / 3)
    assert solution.plot(variables=("u3", "u0")).get_xlabel() == "u3"
    with pytest.raises(fp.FemphaseError, match="no mesh"):
        solution.density(0, 0, 0, 0)


def test_simulate_with_no_walls():
    paths = fp.simulate(
        fp.Model({name: f"-{name}" for name in "abcd"}, 0.5), None, (3, 0, 0, 0), 2, paths=4000, seed=0
    )
    assert paths.points[:, -1, 0].mean() == pytest.approx(3 * np.exp(-2), abs=0.02)
    assert paths.points[:, -1].var(axis=0) == pytest.approx(0.125 * (1 - np.exp(-4)), rel=0.08)


def test_the_command_line(capsys):
    quick = ["stuart-landau", "--method", "paths", "--tol", "1e-2"]
    assert main(["solve", *quick]) == 0
    assert json.loads(Path("results/stuart-landau.json").read_text())["period"] == pytest.approx(
        TURN, rel=1e-3
    )
    assert main(["verify", "results/stuart-landau.femphase", "--starts", "3", "--paths", "64"]) == 0
    assert main(["sweep", *quick, "--vary", "omega=2", "--json"]) == 0
    assert json.loads(Path("results/stuart-landau_sweep.json").read_text())["table"][
        "period"
    ] == pytest.approx([np.pi], rel=1e-3)
    assert main(["spectrum", "hodgkin-huxley"]) == 2 and "comes to a stable rest" in capsys.readouterr().err


def test_a_basis_of_degree_zero_can_be_fitted_and_raised():
    model = fp.Model({"x": "x*(1 - x^2 - y^2) - y", "y": "y*(1 - x^2 - y^2) + x"}, 0.1)
    pilot = run_pilot(find_backbone(model, Hints()), Turn(), True)
    basis = Basis(pilot.tube, pilot.tube.splines, Monomials(pilot.tube.width, 1))
    with ThreadPoolExecutor(1) as pool:
        fit = collocate(pool, pilot, FitSize(basis, 2), True, (0,))
    assert fit.frequency == pytest.approx(1, rel=0.02)
    assert enriched(fit, 2, True, 10_000).basis.monomials.degree == 1


def test_a_fit_that_breaks_down_leaves_the_answer_of_the_cycle(monkeypatch):
    def broken(*_):
        raise np.linalg.LinAlgError("Singular matrix")

    monkeypatch.setattr("femphase.solving.on_paths.fit_paths", broken)
    drift = {"x": "x*g - y", "y": "y*g + x", "z": "-z", "w": "-w"}
    model = fp.Model(drift, 0.1, definitions={"g": "1 - x^2 - y^2"})
    with pytest.warns(fp.FemphaseWarning, match="No phase could be fitted.*broke down.*Singular matrix"):
        assert fp.solve(model, method="paths").period == pytest.approx(2 * np.pi, rel=2e-3)
