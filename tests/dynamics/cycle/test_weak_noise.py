import warnings
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from reference import TURN, centered, rotating

import femphase as fp
from benchmarks import large, weak_noise
from benchmarks.many_variables import FREQUENCY, exact_model, true_errors


def is_right(name, solution):
    mean, stderr = large.PERIODS[name]
    return abs(solution.period - mean) <= 3 * stderr


@pytest.mark.parametrize(
    "name",
    ["cell-cycle", "circadian-5", "jansen-rit", "oregonator-3", "purkinje", "slow-adaptation", "slow-speed"],
)
def test_published_models_meet_tol_by_the_expansion(name):
    solution = large.problem(name).solve()
    assert solution.converged and is_right(name, solution) and solution.spikes_per_burst is None


@pytest.mark.parametrize(("name", "period"), [("mitosis", 25.576), ("repressilator-6", 44.057)])
def test_the_expansion_says_when_the_noise_is_too_strong(name, period):
    """The values are another code's expansion."""
    with pytest.warns(fp.FemphaseWarning, match="too strong for the expansion"):
        solution = large.problem(name).solve(method="cycle")
    assert not solution.converged and solution.period == pytest.approx(period, rel=3e-5)
    assert abs(solution.period / large.PERIODS[name][0] - 1) < solution.error.period


def test_the_error_of_the_expansion_falls_with_the_square_of_the_diffusion():
    misses = []
    for diffusion in (4e-3, 2e-3, 1e-3):
        model = fp.Model({"x": "y", "y": "(1 - x^2)*y - x"}, np.sqrt(2 * diffusion))
        cycle, mesh = fp.solve(model, method="cycle", tol=1e-2), fp.solve(model, tol=1e-7)
        misses.append(abs(cycle.period / mesh.period - 1))
        assert misses[-1] < cycle.error.period < 1e-3
    assert np.diff(np.log2(misses)) == pytest.approx(-2, abs=0.3)


@pytest.mark.parametrize("name", ["morris-lecar-snic", "rayleigh-duffing", "van-der-pol-5"])
def test_the_stated_errors_cover_the_distance_to_finite_elements(name):
    problem = weak_noise.gallery.problem(name)
    cycle = problem.solve(method="cycle", tol=1e-2)
    stated = np.array([cycle.error.period, cycle.error.phase, cycle.error.phase_diffusion])
    # Where paths come near the hole, the mesh says so.
    with warnings.catch_warnings(action="ignore"):
        assert (weak_noise.distances(cycle, problem.solve()) < stated).all()


def test_the_square_of_a_very_fast_noisy_variable():
    """The speed is 1 + z², and z has the variance 0.001."""
    model = fp.Model(
        {"x": "1 + z^2 + 0*sin(x)", "y": "-y", "z": "-1e5*z"},
        {"x": 0.05, "z": np.sqrt(200)},
        periodic={"x": TURN},
    )
    assert fp.solve(model, method="cycle", initial=(0, 0, 0), tol=1e-2).period == pytest.approx(
        TURN / 1.001, rel=1e-6
    )


def test_paths_show_what_the_expansion_cannot_see():
    """The speed is 1 + z⁴, whose mean is 1.03, while every derivative that the expansion takes is zero."""
    drift = {"x": "x*g - (1 + z^4)*y", "y": "y*g + (1 + z^4)*x", "z": "-z", "w": "-w"}
    model = fp.Model(drift, {"z": np.sqrt(0.2)}, definitions={"g": "1 - x^2 - y^2"})
    with pytest.warns(fp.FemphaseWarning, match="too strong"):
        assert fp.solve(model, initial=(1, 0, 0, 0), method="cycle").error.period > 0.025
    assert fp.solve(model, initial=(1, 0, 0, 0), tol=0.02).period == pytest.approx(TURN / 1.03, rel=1e-2)


def test_the_exact_model_by_the_expansion():
    model, phase = exact_model(6)
    solution = fp.solve(model, method="cycle")
    assert solution.converged and max(true_errors(solution, TURN / FREQUENCY, phase)) < 1e-3


def test_many_cells_share_their_noise():
    solution = large.coupled_cells(12, 1e-3).solve()
    assert solution.converged and solution.cycle.period == pytest.approx(TURN / 1.5, rel=1e-8)
    assert solution.phase_diffusion == pytest.approx(1e-3 * 1.25 / 12, rel=1e-5)


def test_a_burst_is_one_turn_and_is_counted():
    with pytest.warns(fp.FemphaseWarning, match="counting.*standard error.*one burst.*phase is not resolved"):
        solution = large.problem("burster").solve()
    assert is_right("burster", solution) and solution.spikes_per_burst == pytest.approx(9, abs=0.1)
    assert (
        not solution.converged
        and fp.load(solution.save("a.femphase")).spikes_per_burst == solution.spikes_per_burst
    )


def test_paths_that_fall_silent():
    with pytest.raises(fp.FemphaseError, match="fall silent.*stable rest"):
        large.problem("falls-silent").solve()


def test_noise_that_breaks_a_conserved_sum():
    problem = large.problem("cell-cycle")
    with pytest.raises(fp.FemphaseError, match=r"conserves C2 \+ CP \+ pM \+ M, but the noise"):
        fp.solve(fp.Model(problem.model.drift, {"M": 1e-3}), initial=problem.initial)


def test_with_no_cycle_a_variable_that_still_settles_is_named(monkeypatch):
    """An excitable rotor, which the noise alone turns; z follows its rate, very slowly."""
    monkeypatch.setattr("femphase.fitting.paths.pilot._SETTLING_PATHS", 128)
    monkeypatch.setattr("femphase.fitting.paths.validation.PAIRS", 24)
    drift = {"x": "0.9 - z + sin(x)", "u": "cos(x) - u", "w": "u - w", "z": "1e-6*(0.3*(1 + sin(x)) - z)"}
    with pytest.warns(fp.FemphaseWarning, match="z is still settling"):
        assert not fp.solve(fp.Model(drift, {"x": 0.5}), initial=(0, 0, 0, 0), tol=0.05).converged


def test_a_stiff_planar_model_finds_its_mesh_by_its_cycle():
    model = fp.Model({"x": "(x*(1 - x) - z*(x - 0.002)/(x + 0.002))/0.02", "z": "x - z"}, {"x": 1e-4})
    with warnings.catch_warnings(action="ignore"):
        solution = fp.solve(model, initial=(0.5, 0.1), tol=1e-3)
    assert solution.converged and solution.period == pytest.approx(4.40327, rel=1e-4)


def test_a_result_with_sums_saves_plots_exports_and_verifies():
    solution = large.problem("channel-noise").solve()
    assert solution.converged and is_right("channel-noise", solution)
    loaded, states = fp.load(solution.save("a.femphase")), solution.samples[:5].T
    assert (loaded.phase(*states) == solution.phase(*states)).all() and loaded.error == solution.error
    assert (loaded.cycle.multipliers == solution.cycle.multipliers).all() and len(
        loaded.cycle.multipliers
    ) == 12
    isochron = loaded.isochrons([2.0])[0]
    assert (
        len(isochron.points) > 20
        and np.abs(centered(solution.phase(*isochron.points.T) - 2)).max() < TURN * 1e-3
    )
    assert len(loaded.export("a.vtu", isochrons=2)) == 2 and loaded.plot(isochrons=2).get_xlabel() == "v"
    assert fp.return_times(loaded, isochron, starts=3, paths=32, seed=0).consistent


def test_a_seed_gives_the_same_digits_on_any_number_of_cores():
    results = []
    for workers in (1, 3):
        with ThreadPoolExecutor(workers) as pool:
            solution = fp.solve(rotating("2 - r^2", 1e-3), method="cycle", tol=1e-2, seed=7, executor=pool)
        results.append((solution.error, solution.samples.tolist()))
    assert results[0] == results[1]
