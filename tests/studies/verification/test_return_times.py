from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace

import numpy as np
import pytest
from reference import CASES, RING, TURN, rotating, solved

import femphase as fp

pytestmark = pytest.mark.usefixtures("all_cores")


@pytest.mark.parametrize("name", ["heteroclinic", "polarized", "pendulum", "star-ito"])
@pytest.mark.parametrize("as_polyline", [False, True])
def test_isochrons_have_the_reference_period(name, as_polyline):
    solution, period = solved(name), float(CASES[name].period)
    isochron = solution.isochrons([1.0])[0]
    times = fp.return_times(solution, isochron.points[::-1] if as_polyline else isochron, starts=4, seed=0)
    assert np.abs(times.mean / period - 1).max() < 2e-3 and times.stderr.max() <= 5e-4 * period
    assert times.consistent and times.points.shape == (4, 2) and not times.unreturned.any()


def test_an_isochron_surface_of_a_model_that_does_not_separate():
    solution = solved("adapting")
    times = fp.return_times(solution, solution.isochrons([0.0])[0], starts=8, seed=0)
    assert np.abs(times.mean / solution.period - 1).max() < 2e-3 and times.consistent
    assert np.ptp(times.points[:, 2]) > 0.2


def test_a_spoke_is_told_apart():
    times = fp.return_times(solved("heteroclinic"), [(0, 0), (0, 2)], starts=5, paths=256, seed=0)
    assert not times.consistent and np.ptp(times.mean) > 50 * times.stderr.max()
    assert len(times.plot(label="$_spoke").get_legend().get_texts()) == 1


def test_an_isochron_of_other_parameters_is_told_apart():
    other = fp.example("heteroclinic").with_parameters(alpha=0.11).solve().isochrons([0.0])[0]
    assert not fp.return_times(solved("heteroclinic"), other, starts=5, paths=512, seed=0).consistent


def test_a_wrong_solution_cannot_pass_through_its_own_control_variate():
    wrong = replace(fp.solve(rotating("2 - r^2/2", 0.1), RING), model=rotating("2", 0.1))
    spoke = fp.return_times(wrong, [(0.5, 0), (1.5, 0)], starts=3, paths=2000, seed=0)
    assert (np.abs(spoke.mean - np.pi) < 4 * spoke.stderr + 1e-3).all() and not spoke.consistent


def test_paths_that_run_backward_and_the_size_of_the_standard_error():
    """Noise outweighs the drift here; the mean time to gain 2π at speed 1/2 is 4π all the same."""
    solution = fp.solve(
        fp.Model(lambda a, b: (-0.5, -b), {"a": 2.0, "b": 0.3}, variables=("a", "b")), fp.Cylinder((-1, 1))
    )
    times = fp.return_times(
        solution, [(1, -1), (1, 1)], starts=[(1, -1), (1, 0.3)], paths=200, seed=0, dt=0.1
    )
    assert (np.abs(times.mean - 2 * TURN) < 4 * times.stderr + 1e-3).all()

    polarized = solved("polarized")
    isochron = polarized.isochrons([2.0])[0]
    repeats = fp.return_times(
        polarized,
        isochron,
        starts=[isochron.points[len(isochron.points) // 2]] * 40,
        paths=128,
        dt=0.05,
        seed=0,
    )
    assert repeats.mean.std(ddof=1) / repeats.stderr.mean() == pytest.approx(1, abs=0.35)


def test_the_bias_of_a_long_step_is_estimated():
    solution = solved("star-ito")
    times = fp.return_times(solution, solution.isochrons(1)[0], starts=4, paths=4000, dt=0.06, seed=0)
    assert 1 / 3 < times.bias / abs(times.mean.mean() - 4.2196204) < 3


def test_paths_that_do_not_return_are_reported():
    solution = solved("polarized")
    with pytest.warns(fp.FemphaseWarning, match="had not returned"):
        times = fp.return_times(solution, solution.isochrons(1)[0], starts=2, paths=100, max_time=20, seed=0)
    assert (times.unreturned > 10).all() and not times.consistent


def test_a_seed_gives_the_same_result_on_any_number_of_threads():
    solution = solved("star-ito")
    isochron = solution.isochrons(1)[0]
    one, five = (
        fp.return_times(solution, isochron, starts=2, paths=1500, seed=7, executor=ThreadPoolExecutor(n))
        for n in (1, 5)
    )
    assert one.mean.tolist() == five.mean.tolist() and one.stderr.tolist() == five.stderr.tolist()


@pytest.mark.parametrize(
    ("section", "options", "message"),
    [
        ([(0.5, 0), (1.2, 0)], {}, "inner wall to the outer"),
        ([(1, -2), (1, 2)], {}, "inner wall to the outer"),
        ([(-2, 0), (2, 0)], {}, "inner wall to the outer"),
        ([(5, 0), (6, 0)], {}, "outside"),
        ([(0.5, 0), (1.5, 0)], {"starts": [(0, 1)]}, "not on the section"),
        ([(0.5, 0), (1.5, 0)], {"executor": 4}, "executor"),
    ],
)
def test_refusals(section, options, message):
    with pytest.raises(fp.FemphaseError, match=message):
        fp.return_times(solved("stuart-landau"), section, **options)


@pytest.mark.parametrize("method", ["mesh", "cycle"])
@pytest.mark.parametrize("starts", [[], np.empty((0, 2))])
def test_no_starts_are_refused(method, starts):
    solution = fp.example("stuart-landau").solve(method=method, tol=0.1)
    with pytest.raises(fp.FemphaseError, match="starts is empty"):
        fp.return_times(solution, solution.isochrons(1)[0], starts=starts)
