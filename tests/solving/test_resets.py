"""Integrate-and-fire models against quadrature, exact formulas, tabulated values and simulation."""

from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from scipy import integrate, special

import femphase as fp
from femphase.analysis.intervals.on_mesh import MeshLaw
from femphase.meshing.geometry.box import Box


def leaky(mu, D, **options):
    return fp.Model({"v": f"{mu} - v"}, f"sqrt(2*{D})", threshold="v > 1", reset={"v": 0}, **options)


def siegert(mu, D, start=0.0):
    """The mean time from `start` to the threshold 1."""
    ends = (mu - np.array([1, start])) / np.sqrt(2 * D)
    return np.sqrt(np.pi) * integrate.quad(special.erfcx, *ends, epsabs=1e-13)[0]


def advance_between(solution, start, end):
    phases = solution.unwrapped_phase(np.linspace(start, end, 50))
    return phases[-1] - phases[0]


def moments(intervals):
    times = np.linspace(0, intervals.mean * (1 + 20 * intervals.cv), 8000)
    return [integrate.simpson(intervals.density(times) * times**n, x=times) for n in range(3)]


PERFECT = fp.Model(
    {"v": "3 - a", "a": "-a/2"}, {"v": "sqrt(0.4)"}, threshold="v > 1", reset="v = 0; a += 0.6"
)
IZHIKEVICH = fp.Model(
    {"v": "0.04*v^2 + 5*v + 150 - u", "u": "0.02*(0.2*v - u)"},
    {"v": 2},
    threshold="v >= 30",
    reset={"v": -65, "u": "u + 8"},
)
COLOURED = fp.Model({"v": "1.2 - v + e", "e": "-2*e"}, {"e": 0.5}, threshold="v > 1", reset={"v": 0})


@pytest.fixture(scope="module")
def adapting():
    return fp.solve(fp.example("adapting-lif").model, tol=1e-6)


@pytest.fixture(scope="module")
def perfect():
    return fp.solve(PERFECT, tol=1e-6)


@pytest.mark.parametrize(("mu", "D", "cv"), [(1.2, 0.02, 0.3057435), (0.8, 0.05, 0.6405710)])
def test_the_leaky_neuron_has_siegerts_mean(mu, D, cv):
    solution = fp.solve(leaky(mu, D), tol=1e-6)
    intervals = solution.intervals()
    assert solution.converged and intervals.converged and solution.hole_sensitivity is None
    assert [solution.period, intervals.mean] == pytest.approx([siegert(mu, D)] * 2, rel=1e-6)
    assert intervals.cv == pytest.approx(cv, abs=1e-6)
    assert intervals.serial_correlation([0, 1, 5]) == pytest.approx([1, 0, 0], abs=1e-9)
    advance = advance_between(solution, [0.0], [0.5])
    assert advance == pytest.approx(2 * np.pi * (1 - siegert(mu, D, 0.5) / siegert(mu, D)), abs=1e-5)


@pytest.mark.parametrize("seed", range(8))
def test_the_error_stays_within_tol(seed):
    rng = np.random.default_rng(seed)
    mu, D, tol = rng.uniform(0.7, 3), 10 ** rng.uniform(-2, 0), 10 ** rng.uniform(-8, -3)
    solution = fp.solve(leaky(mu, D), tol=tol)
    assert solution.converged and solution.period == pytest.approx(siegert(mu, D), rel=tol)


def test_the_adapting_leaky_neuron(adapting):
    """The values are from an independent spectral method."""
    intervals = adapting.intervals()
    assert adapting.period == pytest.approx(1.83063934, rel=1e-6)
    assert adapting.phase_diffusion == pytest.approx(0.4613428, abs=1e-5)
    assert intervals.cv == pytest.approx(0.3325514, abs=1e-5)
    assert intervals.serial_correlation([1, 2, 3]) == pytest.approx(
        [-0.279971, -0.0251141, -0.0014036], abs=1e-5
    )
    advances = [advance_between(adapting, [0, 1.5], end) for end in ([0.5, 1], [0, 2], [0.9, 0.6])]
    assert advances == pytest.approx([2.777552, -1.785216, 5.53298], abs=1e-5)


def test_the_perfect_neuron_has_a_linear_phase(perfect):
    intervals, points = perfect.intervals(), np.linspace([-0.4, 2], [0.9, 0.8], 50)
    assert perfect.period == pytest.approx(2.2 / 3, rel=1e-6)
    assert perfect.phase_diffusion == pytest.approx(0.2 * (2 * np.pi / 2.2) ** 2, abs=1e-5)
    assert np.ptp(perfect.unwrapped_phase(points) - 2 * np.pi * (points @ [1, -2]) / 2.2) < 1e-5
    assert intervals.cv == pytest.approx(0.453094, abs=1e-5)
    assert intervals.serial_correlation([1, 2, 3]) == pytest.approx([-0.1819, -0.092202, -0.043623], abs=1e-5)


@pytest.mark.parametrize("name", ["adapting", "perfect"])
def test_the_sum_rule_and_the_moments_of_the_density(name, request):
    solution = request.getfixturevalue(name)
    if name == "perfect":
        # tol does not cover the density, whose digits beyond the third depend on the mesh.
        solution = fp.solve(
            PERFECT, Box(((-2.1578048102444685, 1.0), (0.0, 4.283787757451945)), 0, 1, 0.0), tol=1e-6
        )
    intervals = solution.intervals()
    variance, correlations = (
        (intervals.mean * intervals.cv) ** 2,
        intervals.serial_correlation(np.arange(1, 200)),
    )
    assert solution.period_variance == pytest.approx(variance * (1 + 2 * correlations.sum()), rel=1e-5)
    assert moments(intervals) == pytest.approx([1, intervals.mean, intervals.mean**2 + variance], rel=2e-5)


def test_the_interval_density_is_the_inverse_gaussian():
    intervals = fp.solve(fp.Model({"v": 1}, 0.4, threshold="v > 1", reset={"v": 0}), tol=1e-6).intervals()
    times = np.linspace(0.05, 4, 80)
    exact = np.exp(-((1 - times) ** 2) / (0.32 * times)) / np.sqrt(0.32 * np.pi * times**3)
    assert intervals.density(times) == pytest.approx(exact, abs=2e-4)
    assert intervals.density([-1, 0, 1e9]).tolist() == [0, 0, 0]


def test_a_refractory_time_shifts_the_intervals():
    solution = fp.solve(leaky(1.2, 0.02, refractory=0.3), tol=1e-6)
    intervals, mean = solution.intervals(), siegert(1.2, 0.02)
    assert solution.period == pytest.approx(mean + 0.3, rel=1e-6)
    assert intervals.cv * intervals.mean == pytest.approx(0.3057435 * mean, rel=1e-5)
    assert solution.period_variance == pytest.approx((0.3057435 * mean) ** 2, rel=1e-5)
    assert intervals.density(0.29) == 0 and moments(intervals)[1] == pytest.approx(mean + 0.3, rel=1e-5)


def test_a_falling_variable_mirrors_a_rising_one():
    model = fp.Model({"w": "-1.2 - w"}, 0.2, threshold="-1 > w", reset="w = 0")
    assert fp.solve(model).period == pytest.approx(siegert(1.2, 0.02), rel=1e-4)


def test_a_bound_that_the_reset_would_pass_does_not_shape_the_answer(adapting):
    solution = fp.solve(adapting.model, bounds={"v": (-1.5, 1), "a": (0, 1.6)})
    assert solution.period == pytest.approx(adapting.period, rel=1e-4)


@pytest.mark.parametrize(("model", "start"), [(IZHIKEVICH, (-65, 0)), (COLOURED, (0, 0))])
def test_simulated_paths_agree(model, start):
    solution = fp.solve(model)
    intervals = solution.intervals()
    paths = fp.simulate(
        model, None, start, 32 * solution.period, dt=solution.period / 300, paths=1600, seed=1
    )
    gaps = np.array([np.diff(spikes)[3:15] for spikes in paths.spikes])
    assert gaps.mean() == pytest.approx(solution.period, abs=4 * gaps.mean(axis=1).std() / 40)
    assert gaps.std() / gaps.mean() == pytest.approx(intervals.cv, rel=0.05)
    correlation = np.corrcoef(gaps[:, 1:].ravel(), gaps[:, :-1].ravel())[0, 1]
    assert correlation == pytest.approx(intervals.serial_correlation(1), abs=0.05)
    assert fp.return_times(solution, solution.isochrons([3.0])[0], starts=5, paths=600, seed=1).consistent


def test_three_variables():
    """With v' = mu - a + e, the rate is mu / (1 + jump tau), whatever the noise."""
    model = fp.Model(
        {"v": "3 - a + e", "a": "-a/2", "e": "-e"},
        {"v": 0.6, "e": 0.2},
        threshold="v > 1",
        reset="v=0; a+=0.6",
    )
    solution = fp.solve(model)
    assert solution.converged and solution.period == pytest.approx(2.2 / 3, rel=1e-3)


@pytest.mark.parametrize("model", [leaky(1.2, 0.02, refractory=0.1), fp.example("adapting-lif").model])
def test_results_are_stored_drawn_and_exported(model):
    import meshio

    solution = fp.solve(model)
    point = np.full(len(model.variables), 0.6)
    solution.save("a.femphase")
    loaded = fp.load("a.femphase")
    assert loaded.period == solution.period and loaded.phase(*point) == solution.phase(*point)
    assert loaded.intervals().cv == pytest.approx(solution.intervals().cv, abs=1e-4)
    assert loaded.density(*point) > 0 and solution.density_error < 1e-3
    assert {"threshold", "reset"} <= {line.get_label() for line in loaded.plot().lines}
    solution.export("a.vtu")
    assert np.isfinite(meshio.read("a.vtu").point_data["phase"]).all()
    assert len(solution.isochrons(4)) == 4


def test_a_sweep_gives_the_rate_and_the_cv():
    model = fp.Model({"v": "mu - v"}, 0.2, parameters={"mu": 1}, threshold="v > 1", reset={"v": 0})
    table = fp.sweep(fp.Problem(model), {"mu": [1.0, 1.2]}, executor=ThreadPoolExecutor(1))
    assert list(table["rate"]) == pytest.approx([1 / siegert(mu, 0.02) for mu in (1.0, 1.2)], rel=1e-4)
    assert table["cv"][1] == pytest.approx(0.3057435, abs=1e-4)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"threshold": "v > 1", "reset": {"v": 1}}, "on or beyond the threshold"),
        ({"threshold": "v > 1", "reset": {"a": 0}}, "on or beyond the threshold"),
        ({"threshold": "v - 1", "reset": {"v": 0}}, "no comparison"),
        ({"threshold": "v > 1"}, "reset"),
        ({"reset": {"v": 0}}, "threshold"),
        ({"threshold": "v > 1", "reset": {"u": 0}}, "'u'"),
        ({"threshold": "v > 1", "reset": "v = 0; a = v"}, "stands by itself"),
        ({"threshold": "v > 1", "reset": {"v": 0}, "refractory": -1}, "negative"),
        ({"threshold": "v > 1", "reset": {"v": 0}, "refractory": "a"}, "constant"),
        ({"threshold": "v > 9", "reset": {"v": 0}}, "never reached"),
    ],
)
def test_bad_input_gets_its_cause(options, message):
    with pytest.raises(fp.FemphaseError, match=message):
        fp.solve(fp.Model({"v": "1.2 - v - a", "a": "-a"}, 0.1, **options))


def test_what_does_not_apply_is_refused_by_name(adapting):
    with pytest.raises(fp.FemphaseError, match="spectrum"):
        fp.spectrum(adapting.model)
    with pytest.raises(fp.FemphaseError, match="threshold"):
        fp.example("stuart-landau").solve(tol=1e-2).intervals()
    with pytest.raises(fp.FemphaseError, match="never reached"):
        fp.solve(fp.Model({"v": -1}, 0.1, threshold="v > 1", reset={"v": 0}))


def test_a_rough_interval_density_says_so_even_if_two_orders_agree(monkeypatch):
    """In this box the mesh that suits the moments misplaces a tenth of it, against finer solves."""
    drift, reset = {"v": "0.04*v^2 + 5*v + 140 - u + 10", "u": "0.02*(0.2*v - u)"}, {"v": -65, "u": "u + 8"}
    box = Box(((-121.22583604061481, 30.0), (-28.03717313986204, 7.236072223966256)), 0, 1, -65.0)
    model, times = fp.Model(drift, {"v": 1}, threshold="v > 30", reset=reset), np.linspace(30, 70, 401)
    with pytest.warns(fp.FemphaseWarning, match="misplaced"):
        finer = fp.solve(model, box, tol=3e-5).intervals().density(times)
    # The higher order now repeats the lower one's shape, as it can by chance.
    monkeypatch.setattr(MeshLaw, "_series", property(lambda law: law._pair.low.density(law._tol / 10)))
    intervals = fp.solve(model, box, tol=1e-3).intervals()
    with pytest.warns(fp.FemphaseWarning, match="misplaced"):
        distance = np.abs(intervals.density(times) - finer).sum() * 0.1
    assert intervals.density_error > distance > 0.05


def test_a_reset_may_jump_a_level_that_the_drift_never_crosses():
    """From a start between 0 and 1, the adaptation looks like a gate."""
    paths = fp.simulate(fp.example("adapting-lif").model, None, (0, 0.5), 200, dt=1, paths=50, seed=0)
    assert np.mean([np.diff(times[5:]).mean() for times in paths.spikes]) == pytest.approx(
        1.83063934, rel=0.015
    )


def test_a_path_that_is_held_far_below_the_threshold_never_fires():
    """Its steps last many time constants. A free Brownian bridge over each would cross about twice in all."""
    model = fp.Model({"v": "1 - v"}, 0.1, threshold="v > 9", reset={"v": 0})
    assert not any(map(len, fp.simulate(model, None, (1,), 4e6, dt=4e6, paths=4000, seed=0).spikes))
