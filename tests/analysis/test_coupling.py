"""Check values: formulas, and for Hodgkin-Huxley SciPy's integrators with the adjoint equation."""

import json
from functools import cache

import numpy as np
import pytest
from reference import TURN, rotating
from scipy.special import i0, i1

import femphase as fp
from femphase.cli.main import main

QUARTERS = np.arange(4) * TURN / 4
DIFFUSIVE, GAP = {"x": "x_other - x", "y": "y_other - y"}, {"v": "v_other - v"}


@cache
def sheared(noise, method=None, w=2.0):
    return fp.solve(rotating("w - 0.5*r^2", noise, w=w), method=method, tol=None if noise < 0.005 else 0.03)


@pytest.mark.parametrize(("noise", "method"), [(0, None), (1e-3, "mesh"), (1e-3, "cycle"), (5e-3, "paths")])
def test_two_sheared_circles(noise, method):
    solution = sheared(noise, method)
    coupling = solution.coupling(DIFFUSIVE)
    exact = np.sin(QUARTERS) + 0.5 * (1 - np.cos(QUARTERS))
    assert coupling.converged and coupling.interaction(QUARTERS) == pytest.approx(exact, abs=1e-7 + 3 * noise)
    assert coupling.locked_states(1e-3) == [(0, True), (pytest.approx(np.pi), False)]
    assert coupling.locked_states(1e-3, 1e-3)[0] == (pytest.approx(np.pi / 6, abs=0.02), True)
    assert coupling.locked_states(1e-3, 3e-3) == []
    if noise:
        kappa, diffusion = 2e-3 / solution.phase_diffusion, 2 * solution.phase_diffusion
        assert coupling.synchrony(2e-3) == pytest.approx(i1(kappa) / i0(kappa), rel=0.02)
        assert coupling.density([0, 1], 2e-3) == pytest.approx(
            np.exp(kappa * np.cos([0, 1])) / TURN / i0(kappa), rel=0.02
        )
        # Viterbi's mean time to a slip.
        assert 1 / coupling.slip_rate(2e-3) == pytest.approx(
            2 * np.pi**2 * i0(kappa) ** 2 / diffusion, rel=0.03
        )


def test_adlers_equation_with_no_noise_and_with_next_to_none():
    for coupling in (sheared(0).coupling(DIFFUSIVE), sheared(1e-10, "cycle").coupling(DIFFUSIVE)):
        assert coupling.slip_rate(2e-3, 5e-3) == pytest.approx(3e-3 / TURN, rel=1e-4)
        assert coupling.synchrony(2e-3, 5e-3) == pytest.approx(0.5, rel=1e-4)
        assert coupling.synchrony(2e-3) == pytest.approx(1) and coupling.slip_rate(2e-3) == 0


def test_two_different_cells():
    coupling = sheared(0).coupling(DIFFUSIVE, sheared(0, w=2.002))
    assert coupling.locked_states(2e-3)[0] == (pytest.approx(np.pi / 6, abs=1e-4), True)


def test_two_meshes_keep_their_own_phase_zero():
    own, other = (fp.solve(sheared(1e-3, "mesh").model, origin=origin) for origin in [(1, 0), (0, 1)])
    states = own.coupling(DIFFUSIVE, other).locked_states(1e-3)
    assert states == [
        (pytest.approx(TURN / 4, abs=0.02), False),
        (pytest.approx(3 * TURN / 4, abs=0.02), True),
    ]


def test_hodgkin_huxley():
    coupling = fp.example("hodgkin-huxley").with_parameters(sigma=0).solve().coupling(GAP)
    assert coupling.interaction(QUARTERS) == pytest.approx([0, 0.971012, -0.897861, -0.175319], abs=2e-6)
    assert [stable for _, stable in coupling.locked_states(0.01)] == [True, False, True, False]
    with pytest.warns(fp.FemphaseWarning, match="too large for the phases alone.*full pair's difference"):
        coupling.locked_states(0.1)


def test_a_term_that_is_no_product_and_a_polar_cell():
    """The phase is the angle, so H is the term itself."""
    a, b = np.random.default_rng(0).uniform(0.5, 2, 2)
    solution = fp.solve(fp.Model({"r": "1 - r", "theta": "1"}, coordinates="polar"))
    coupling = solution.coupling({"theta": f"exp({a}*sin(theta_other - theta + {b}))", "r": "r_other"})
    assert coupling.interaction(QUARTERS) == pytest.approx(np.exp(a * np.sin(QUARTERS + b)), abs=1e-5)


def test_a_synapse_and_a_refractory_time():
    """A perfect integrator's response is 2π/T but for its refractory time, so H's mean is 2π⟨s⟩/T²."""
    spike = {"threshold": "v > 1", "reset": {"v": 0, "s": "s + 1"}, "refractory": 0.25}
    model = fp.Model({"v": "1", "s": "-3*s"}, {"v": 0.1}, **spike)
    solution = fp.solve(model)
    mean = solution.coupling({"v": "s_other"}).interaction(np.arange(64) * TURN / 64).mean()
    assert mean == pytest.approx(TURN * solution.observe("s").mean / 1.25**2, rel=2e-3)
    pair = fp.network(model, {"v": "s_other"}, np.zeros((2, 2)))
    start = [0.5 * (name == "v_1") for name in pair.variables]
    spikes = fp.simulate(pair, None, start, 100, dt=1, paths=8, seed=0).spikes
    assert np.mean([np.diff(one).mean() for one in spikes]) == pytest.approx(1.25, abs=0.02)


def test_a_pair_of_noisy_neurons_agrees_with_its_paths():
    neuron, strength = fp.example("fitzhugh-nagumo").with_parameters(sigma=0.15), 0.006
    solution, pair = neuron.solve(), fp.network(neuron, GAP, strength * (1 - np.eye(2)))
    points = fp.simulate(pair, None, (1, 0, 1, 0), 8000, dt=50, paths=64, seed=0).points[:, 20:].T
    leads = solution.phase(*points[2:]) - solution.phase(*points[:2])
    assert solution.coupling(GAP).synchrony(strength) == pytest.approx(np.nanmean(np.cos(leads)), abs=0.04)


def test_a_network_is_its_cells_plus_the_terms():
    """The leader is not acted on, and the follower locks to it."""
    cells = [rotating("w", 0, w=w) for w in (1.0, 1.05)]
    model = fp.network(cells, DIFFUSIVE, [[0, 0], [0.2, 0]])
    assert (
        model.variables == ("x_0", "y_0", "x_1", "y_1") and {"w_0", "w_1", "gamma"} <= model.parameters.keys()
    )
    assert fp.solve(model, turn="x_1").period == pytest.approx(TURN, rel=1e-6)


def test_the_command(capsys):
    words = ["couple", "stuart-landau", "--term", "x=x_other-x", "--term", "y=y_other-y", "--json"]
    assert main([*words, "--strength", "0.01"]) == 0
    summary = json.loads(capsys.readouterr().out)
    assert (
        summary["synchrony"] == pytest.approx(i1(0.979) / i0(0.979), abs=0.01) and len(summary["files"]) == 3
    )


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda s: s.coupling({"w": "x_other"}), "variable in the terms"),
        (lambda s: s.coupling({"x": "z_other"}), "z_other"),
        (lambda s: s.coupling({"x": "log(x_other)"}), "not finite"),
        (lambda s: s.coupling({"x": "sin(t)"}), "time"),
        (lambda s: s.coupling(DIFFUSIVE, sheared(0, w=4)), "nearly one"),
        (lambda s: s.coupling(DIFFUSIVE).density(0, 1e-3), "no density"),
        (lambda s: fp.network(s.model, DIFFUSIVE, [0, 1]), "square matrix"),
        (lambda s: fp.network(s.model, DIFFUSIVE, np.ones((200, 200))), "fewer cells"),
    ],
)
def test_bad_input(call, message):
    with pytest.raises(fp.FemphaseError, match=message):
        call(sheared(0))


def test_a_coupling_may_not_change_a_conserved_sum():
    model = fp.Model({"x": "y", "y": "(1 - x^2)*y - x", "a": "b - a + x", "b": "a - b - x"})
    solution = fp.solve(model, initial=(2, 0, 1, 1))
    with pytest.raises(fp.FemphaseError, match="conserves"):
        solution.coupling({"a": "a_other - a"})
