"""Models whose rhythm, or lack of one, is hard to find. Periods are from SciPy's LSODA at 1e-10."""

import re

import numpy as np
import pytest
from reference import cycle_case

import femphase as fp
from femphase.dynamics.simulation.box_walls import no_box
from femphase.dynamics.survey.attractors import find_attractors, followed_closely
from femphase.model.model import sde_of


def numbers_in(message):
    return [float(text) for text in re.findall(r"-?\d+\.\d+(?:e-?\d+)?", message)]


def test_a_rest_is_named_and_no_negative_rhythm_is_offered():
    with pytest.raises(fp.FemphaseError, match="comes to a stable rest") as caught:
        cycle_case("rests").solve()
    assert min(numbers_in(str(caught.value))) > 0


def test_two_free_rhythms_are_named():
    with pytest.raises(fp.FemphaseError, match="two rhythms") as caught:
        cycle_case("two-free-cells").solve()
    assert sorted(numbers_in(str(caught.value))) == pytest.approx([2.34535, 6.76709], abs=2e-5)
    assert "jump" not in str(caught.value)


@pytest.mark.parametrize(("name", "period"), [("stiff-ring", 162.5721), ("stiff-slow", 75.081)])
def test_stiff_networks(name, period):
    solution = cycle_case(name).solve()
    assert solution.converged and solution.period == pytest.approx(period, rel=2e-6)


def test_a_burst_of_a_thousand_spikes_is_timed():
    with pytest.warns(fp.FemphaseWarning, match="scatter"):
        solution = cycle_case("long-burst").solve()
    assert abs(solution.period - 157228) < 1 + solution.error.period * solution.period < 20
    solution.save("burst.femphase")
    loaded = fp.load("burst.femphase")
    assert (loaded.period, loaded.converged) == (solution.period, False)


def test_a_guard_of_a_quotient_changes_nothing():
    def solved(gain):
        return fp.solve(fp.Model({"x": "y", "y": f"({gain})*(1 - x^2)*y - x"}), initial=[2, 0])

    guarded, plain = solved("where(abs(x) > 1e-6, x/(1 - exp(-x)), 1)"), solved("x/(1 - exp(-x))")
    assert guarded.converged and guarded.period == pytest.approx(6.76709, abs=1e-5)
    phases = np.arange(6.0)
    assert guarded.phase_response(phases)[0] == pytest.approx(plain.phase_response(phases)[0], abs=1e-5)


def test_a_cycle_that_meets_tol_spares_a_solid_mesh():
    """A separate simulation of 30,000 turns, by Heun's method, gives 7.5447 ± 0.0014."""
    solution = cycle_case("three-species").solve()
    assert solution.method == "cycle" and solution.converged
    assert solution.period == pytest.approx(7.5447, rel=1e-3)


def test_a_canard_that_coarse_steps_make_chaotic():
    """The third model of Borghans, Dupont and Goldbeter, Biophys. Chem. 66 (1997); libRoadRunner's period."""
    fluxes = {
        "first": "3.1*z^2/(0.005^2 + z^2) - 25*y^2*z^2/((0.065^2 + y^2)*(0.022^2 + z^2)) - 0.5*y",
        "second": "1.5*z^2/(0.0265^2 + z^2) - 0.169*x^2/(0.01 + x^2) - 0.5*x",
    }
    sde = sde_of(
        fp.Model({"z": "0.027 - z - first - second", "y": "first", "x": "second"}, definitions=fluxes)
    )
    start = np.array([[0.02, 0.3, 0.5]])
    rough = find_attractors(sde, start, start, [], no_box(3), np.zeros(3), 15_000)[0]
    assert followed_closely(sde, rough).orbit.period == pytest.approx(23.860213, rel=1e-5)


def test_a_reaction_that_runs_out_comes_to_a_halt():
    model = fp.Model({"s": "-s*i", "i": "s*i - i"}, events=[("s > 9", {"s": 1})])
    with pytest.raises(fp.FemphaseError, match="comes to a halt"):
        fp.solve(model, initial=[3, 0.1])


def test_nearly_empty_states_of_channels_do_not_bias_the_intervals():
    """Exact simulation of the channels gives 23.48 ± 0.01. With a wall at zero it is 23.04."""
    problem = cycle_case("few-channels")
    paths = fp.simulate(problem, None, problem.initial, 120, dt=0.05, paths=32, seed=0)
    spikes = [paths.times[1:][(v[:-1] < 0) & (v[1:] >= 0)] for v in paths.points[..., 0]]
    assert np.concatenate([np.diff(times) for times in spikes]).mean() == pytest.approx(23.48, abs=0.1)
