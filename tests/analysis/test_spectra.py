"""Spectra and responses against formulas and other methods."""

import numpy as np
import pytest
from reference import TURN, star
from scipy.integrate import simpson
from scipy.linalg import expm, solve_continuous_lyapunov

import femphase as fp

# By the formulas of Lindner and Schimansky-Geier (Phys. Rev. Lett. 86, 2001), with a lag as a negative angle.
# For each mu, D and refractory time: the rate, χ(0), and rows of ω, S and χ.
LEAKY = {
    (1.2, 0.02, 0): (
        0.612338599,
        1.1125582,
        [
            (1, 0.06961035, 1.1382445 + 0.0959377j),
            (3.85, 0.87194898, 1.9613054 - 0.1027571j),
            (20, 0.61249164, 0.7074102 - 0.4961184j),
        ],
    ),
    (0.8, 0.05, 0): (
        0.270631926,
        0.9119395,
        [(1, 0.14318819, 0.9135062 - 0.1324687j), (3.85, 0.28391512, 0.5807321 - 0.4178906j)],
    ),
    (1.2, 0.02, 0.3): (
        0.517308255,
        0.7940325,
        [(1, 0.04592639, 0.8324149 + 0.1853346j), (3.85, 0.85956638, 1.5966056 - 0.8143903j)],
    ),
}


def leaky(mu, D, wait, top=1.0, low=0.0):
    parameters = {"mu": mu, "D": D, "wait": wait, "top": top, "low": low}
    return fp.Model(
        {"v": "mu - v"},
        "sqrt(2*D)",
        parameters=parameters,
        threshold="v > top",
        reset={"v": "low"},
        refractory="wait",
    )


@pytest.mark.parametrize("case", LEAKY)
def test_the_leaky_neuron(case):
    rate, static, rows = LEAKY[case]
    frequencies, spectrum, response = map(np.array, zip(*rows))
    spikes = fp.solve(leaky(*case), tol=1e-6).observe("spikes")
    assert spikes.mean == pytest.approx(rate, rel=1e-6) and spikes.variance == np.inf
    assert spikes.power_spectrum(frequencies) == pytest.approx(spectrum, rel=1e-5)
    assert spikes.susceptibility([0, *frequencies], "mu") == pytest.approx([static, *response], rel=1e-5)
    assert spikes.susceptibility(-1, "mu") == pytest.approx(response[0].conjugate(), rel=1e-5)
    assert spikes.power_spectrum(3000) == pytest.approx(rate, rel=1e-5) and spikes.converged


def test_correlated_noise_with_walls_that_matter():
    """By spectral collocation."""
    given = star("ito")
    drift = {"x": given.model.drift["x"] + " + p", "y": given.model.drift["y"]}
    model = fp.Model(drift, given.model.noise, parameters={"p": 0}, definitions=given.model.definitions)
    solution = fp.solve(model, given.domain, tol=1e-6)
    x, frequencies = solution.observe("x"), [0, 0.5, 1.5, 3]
    assert x.mean == pytest.approx(0.00758302, rel=1e-5)
    assert solution.sensitivity()["p"] == pytest.approx(-0.0607016, rel=1e-5)
    assert x.power_spectrum(frequencies) == pytest.approx(
        [0.0619951, 0.0857495, 3.913542, 0.0268288], rel=1e-5
    )
    expected = [0.253538, 0.285163 + 0.133020j, 2.318699 - 1.270181j, 0.055259 - 0.311073j]
    assert x.susceptibility(frequencies, "p") == pytest.approx(expected, rel=1e-5) and x.converged


def test_the_theta_neuron():
    """By the continued fraction of github.com/jannikfranzen/theta_neuron. The rate is the mean speed."""
    speed = "1 - cos(theta) + (1 + cos(theta))*(mu + eta)"
    model = fp.Model({"theta": speed, "eta": "-5*eta"}, {"eta": "sqrt(10)"}, parameters={"mu": 1})
    solution = fp.solve(model, fp.Cylinder((-7, 7)), tol=1e-6)
    rate = solution.observe(f"({speed})/(2*pi)")
    assert rate.mean == pytest.approx(0.3147325424, rel=1e-6)
    # The flux through θ = π differs from the mean speed by the change of a sawtooth's mean, Σ 2 (-1)ᵏ
    # sin(kθ)/k.
    sawtooth = " + ".join(f"({2 * (-1) ** (k + 1) / k})*sin({k}*theta)" for k in range(1, 13))
    found = rate.susceptibility(1, "mu") - 1j * solution.observe(sawtooth).susceptibility(1, "mu") / TURN
    assert found == pytest.approx(0.2037014 - 0.0283989j, rel=1e-5)
    with pytest.raises(fp.FemphaseError, match="must repeat with the angle theta"):
        solution.observe("theta")


@pytest.mark.parametrize("seed", range(2))
def test_a_linear_model_has_its_transfer_matrix(seed):
    rng = np.random.default_rng(seed)
    matrix = np.array([[-0.1, -1], [1.5, -0.1]]) + rng.uniform(-0.05, 0.05, (2, 2))
    noise, weights = np.eye(2) / 3 + rng.uniform(-0.1, 0.1, (2, 2)), rng.uniform(0.5, 1, 2)
    drift = {
        name: f"({a})*x + ({b})*y + ({k == 0:d})*p" for k, (name, (a, b)) in enumerate(zip("xy", matrix))
    }
    modes = fp.spectrum(fp.Model(drift, noise, parameters={"p": 0}), fp.Circle(7), count=3)
    output = modes.observe(f"{weights[0]}*x + {weights[1]}*y + 3*p")
    frequencies, lags = np.array([0, 0.7, 1.2, 5, 300]), np.array([0, 0.1, 2, 30])
    transfer = weights @ np.linalg.inv(1j * frequencies[:, None, None] * np.eye(2) - matrix)
    covariance = solve_continuous_lyapunov(matrix, -noise @ noise.T)
    assert output.power_spectrum(frequencies) == pytest.approx(
        (np.abs(transfer @ noise) ** 2).sum(axis=1), rel=1e-4
    )
    assert output.susceptibility(frequencies, "p") == pytest.approx(transfer[:, 0] + 3, rel=1e-4)
    expected = [weights @ expm(matrix * lag) @ covariance @ weights for lag in lags]
    assert output.autocorrelation(-lags) == pytest.approx(expected, abs=1e-4 * expected[0])
    assert output.variance == pytest.approx(expected[0], rel=1e-4)


def test_a_sharp_peak():
    """On a circle with no shear, cos θ has two Lorentzians of half width D⟨1/r²⟩, to first order in D."""
    model = fp.Model({"r": "r*(1 - r^2)", "theta": "1"}, {"r": 0.02, "theta": 0.02}, coordinates="polar")
    frequencies = 1 + 2e-4 * np.array([-30, -1, 0, 0.5, 2000])
    expected = sum(2e-4 / 2 / (4e-8 + (frequencies + sign) ** 2) for sign in (1, -1))
    found = fp.solve(model, fp.Annulus(fp.Circle(1.2), fp.Circle(0.8))).observe("cos(theta)")
    assert found.power_spectrum(frequencies) == pytest.approx(expected, rel=1e-4)


def random_ring(seed):
    """Its walls matter, and the parameter s is in its noise."""
    a, b, c = np.random.default_rng(seed).uniform(0.2, 0.6, 3)
    drift = {"x": f"x*(1 - q) - (2 - {a}*q)*y + p*y^2", "y": f"y*(1 - q) + (2 - {a}*q)*x"}
    noise = {"x": [f"s + {b / 4}*y", "0.1*x"], "y": ["s*x/2", c]}
    model = fp.Model(
        drift, noise, parameters={"p": b, "s": 0.4}, definitions={"q": "x^2 + y^2"}, calculus="stratonovich"
    )
    return fp.Problem(model, fp.Annulus(fp.Circle(1.3), fp.Circle(0.5)), tol=1e-5)


def random_neuron(seed):
    """With a parameter in every place."""
    mu, wait, low = np.random.default_rng(seed).uniform([1.1, 0.1, -0.3], [1.5, 0.4, 0.3])
    return fp.Problem(leaky(mu, 0.05, wait, 1.1, low), tol=1e-6)


def differenced(problem, name, quantity, step=2e-3):
    value = problem.model.parameters[name]
    low, high = (quantity(problem.with_parameters(**{name: value * (1 + k * step)}).solve()) for k in (-1, 1))
    return (high - low) / (2 * step * value)


@pytest.mark.parametrize(
    "build, output", [(random_ring, "x*y + p*x"), (random_neuron, "v^2"), (random_neuron, "spikes")]
)
def test_static_responses_are_derivatives(build, output):
    problem = build(0)
    solution = problem.solve()
    found, sensitivity = solution.observe(output), solution.sensitivity()
    for name in problem.model.parameters:
        period, mean = differenced(
            problem, name, lambda other: np.array([other.period, other.observe(output).mean])
        )
        assert sensitivity[name] == pytest.approx(period, rel=1e-3)
        assert found.susceptibility(0, name) == pytest.approx(mean, rel=1e-3, abs=1e-5)


@pytest.mark.parametrize("build, output", [(random_ring, "x^2 + y"), (random_neuron, "(v - low)*(top - v)")])
def test_the_spectrum_integrates_to_the_variance(build, output):
    solution = build(1).solve(tol=1e-4)
    found, frequencies = solution.observe(output), np.linspace(0, 80, 4001)
    spectrum = found.power_spectrum(frequencies)
    # The tail falls as 1/ω².
    assert (simpson(spectrum, x=frequencies) + spectrum[-1] * 80) / np.pi == pytest.approx(
        found.variance, rel=2e-3
    )
    lags = np.linspace(0, 150, 15001)[3:]
    transform = 2 * simpson(
        np.append(found.autocorrelation(0.01 * np.arange(3)), found.autocorrelation(lags))
        * np.cos(2 * 0.01 * np.arange(15001)),
        dx=0.01,
    )
    assert transform == pytest.approx(spectrum[100], rel=2e-3)


def test_a_spike_trains_spectrum_at_zero_is_its_long_run_variance():
    for solution in (random_neuron(2).solve(), fp.example("adapting-lif").solve()):
        spikes = solution.observe("spikes")
        assert spikes.power_spectrum(0) == pytest.approx(
            solution.period_variance / solution.period**3, rel=2e-4
        )


def test_a_spike_trains_autocorrelation():
    """For a perfect integrator, the time to the n-th spike has the inverse Gaussian density."""
    model = fp.Model({"v": "1"}, 0.3, threshold="v > 1", reset={"v": "0"}, refractory=0.25)
    lags, n = np.array([0.1, 0.6, 1.2, 2.5, 9]), np.arange(1, 30)[:, None]
    times = np.maximum(lags - 0.25 * n, 1e-9)
    rates = (n / np.sqrt(TURN * 0.09 * times**3) * np.exp(-((n - times) ** 2) / (0.18 * times))).sum(axis=0)
    assert fp.solve(model).observe("spikes").autocorrelation(lags) == pytest.approx(
        0.8 * (rates - 0.8), abs=1e-4
    )


def test_a_solid():
    """z is an Ornstein-Uhlenbeck process of its own, far from its walls."""
    drift = {"x": "x*(1 - q) - (1 + z)*y", "y": "y*(1 - q) + (1 + z)*x", "z": "p - 2*z"}
    model = fp.Model(
        drift, {"x": 0.3, "y": 0.3, "z": 0.2}, parameters={"p": 0}, definitions={"q": "x^2 + y^2"}
    )
    solution = fp.solve(
        model, fp.Extrusion(fp.Annulus(fp.Circle(1.5), fp.Circle(0.5)), (-0.45, 0.45)), tol=1e-2
    )
    z = solution.observe("z")
    assert z.power_spectrum([0, 2]) == pytest.approx([0.01, 0.005], rel=1e-2)
    assert z.susceptibility(2, "p") == pytest.approx(1 / (2 + 2j), rel=1e-2)
    assert solution.sensitivity()["p"] == pytest.approx(-np.pi, rel=1e-2)


def test_a_fixed_mesh_that_is_too_coarse_is_reported():
    problem = random_ring(0)
    solution = fp.solve(problem.model, fp.mesh(problem.domain, size=0.5), tol=1e-2, order=3)
    found = solution.observe("x")
    with pytest.warns(fp.FemphaseWarning, match="was not met for the .* finer mesh"):
        solution.observe("cos(14*x)").power_spectrum(60)
    assert found.converged


@pytest.mark.parametrize(
    "output, message",
    [
        ("spikes", "Only a model with a threshold"),
        ("w", "w"),
        ("2*p", "is constant"),
        ("log(x)", "not finite"),
        (3, "expression"),
    ],
)
def test_bad_outputs(output, message):
    with pytest.raises(fp.FemphaseError, match=message):
        random_ring(0).solve(tol=1e-2).observe(output)


def test_a_frequency_beyond_rounding_is_refused():
    observable = fp.example("stuart-landau").solve(tol=1e-2).observe("x")
    for ask in (observable.power_spectrum, lambda at: observable.susceptibility(at, "D")):
        with pytest.raises(fp.FemphaseError, match="Ask for frequencies below"):
            ask([1, 1e308])
