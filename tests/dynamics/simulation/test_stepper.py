import re
import tracemalloc

import numpy as np
import pytest
from scipy.integrate import solve_ivp

import femphase as fp
from benchmarks import large, stepping
from femphase.dynamics.simulation import schemes
from femphase.dynamics.simulation.formulas import columns, named, plus
from femphase.dynamics.simulation.model_graphs import ModelGraphs
from femphase.dynamics.simulation.step import Here
from femphase.model.compiled.kernel import Kernel, Stage
from femphase.model.expression import number
from femphase.model.model import sde_of


class Nodes:
    """Stands in for the random numbers, so that quadrature gives a step's means exactly."""

    def __init__(self):
        self.rules = []

    def _more(self, count, rule):
        self.rules += [rule] * count
        return named("draw", len(self.rules))[len(self.rules) - count :]

    def normals(self, count):
        return self._more(count, np.polynomial.hermite_e.hermegauss(6))

    def signs(self, count):
        return self._more(count, ([-1, 1], [1, 1]))


def mean_after_one_step(model, scheme, start, h, function):
    sde, x, draws = sde_of(model), list(map(number, start)), Nodes()
    graphs = ModelGraphs(sde, len(sde.noise_graphs[0]), x)
    here = Here(x, number(0), graphs.drift(x), graphs.noise(x), number(1), number(1), number(h))
    wiener = [np.sqrt(h) * normal for normal in draws.normals(graphs.sources)]
    proposal = scheme(
        schemes.Trial(graphs, here, number(h), wiener, draws, lambda point: point, graphs.jacobian(x))
    )
    kernel = Kernel([Stage(columns("end", plus(proposal.prediction, proposal.correction)))])
    points, weights = (np.array(np.meshgrid(*part)).reshape(len(part), -1) for part in zip(*draws.rules))
    lanes = kernel.lanes(points.shape[1])
    lanes.update(columns("draw", points))
    kernel.run(lanes)
    return np.average(function(lanes["end.0"], lanes["end.1"]), weights=weights.prod(axis=0))


NOISES = {
    "additive": [["0.5", "0.1"], ["0", "0.4"]],
    "not commuting": [["0.5*cos(y)", "0.3*x*y"], ["0.2*x^2", "0.4*exp(x/2)"]],
}


@pytest.mark.parametrize("scheme", [schemes.heun, schemes.exponential])
@pytest.mark.parametrize("noise", NOISES)
def test_weak_order_two(scheme, noise):
    """Against the series u + h Lu + h² L²u/2 of SymPy. One step's error must fall as h³."""
    import sympy

    x, y = state = sympy.symbols("x y")
    drift, g = sympy.Matrix([y - x**3, -sympy.sin(x) - x * y]), sympy.Matrix(sympy.sympify(NOISES[noise]))
    series = [sympy.sin(x + 2 * y) + x * x * y]
    for _ in range(2):
        u = series[-1]
        series.append(drift.dot([u.diff(x), u.diff(y)]) + (g.T * sympy.hessian(u, state) * g).trace() / 2)
    u, first, second = (float(term.subs({x: 0.7, y: -0.4})) for term in series)
    model, function = fp.Model(dict(zip("xy", drift)), NOISES[noise]), sympy.lambdify(state, series[0])
    steps = np.array([0.02, 0.01, 0.005])
    means = [mean_after_one_step(model, scheme, (0.7, -0.4), h, function) for h in steps]
    errors = np.abs(means - (u + steps * first + steps**2 * second / 2))
    assert np.diff(np.log2(errors)) == pytest.approx(-3, abs=0.15) and (errors < 5 * steps**3).all()


@pytest.mark.parametrize("scheme", [schemes.heun, schemes.exponential])
def test_the_error_over_many_steps_by_slope_and_size(scheme):
    """For dx = -x dt + 0.8 x dW, each step multiplies the mean of x² by the same factor."""
    model, counts = fp.Model({"x": "-x", "y": 0}, {"x": "0.8*x"}), np.array([10, 20, 40])
    means = [mean_after_one_step(model, scheme, (1, 0), 1 / n, lambda x, y: x * x) ** n for n in counts]
    errors = np.abs(np.array(means) / np.exp(-2 + 0.64) - 1)
    assert np.diff(np.log2(errors)) == pytest.approx(-2, abs=0.2) and errors[-1] < 5e-4


@pytest.mark.parametrize("name", ["purkinje", "oregonator-3"])
def test_a_stiff_turn_takes_a_tenth_of_the_explicit_steps(name):
    taken, explicit = stepping.steps_in_a_turn(name, most_steps=50_000)
    assert taken < 0.1 * explicit


@pytest.mark.parametrize("name", ["purkinje", "oregonator-3", "cell-cycle", "mitosis", "circadian-5"])
def test_with_no_noise_paths_keep_time_with_another_solver(name):
    problem, period = large.problem(name), large.PERIODS_WITH_NO_NOISE[name]
    model = fp.Model(problem.model.drift, 0, parameters=problem.model.parameters)
    paths = fp.simulate(model, None, problem.initial, 3 * period, dt=period / 4000)
    exact = solve_ivp(
        lambda t, x: sde_of(model).drift_and_noise(x, x)[0],
        (0, paths.times[-1]),
        problem.initial,
        "LSODA",
        paths.times,
        rtol=1e-8,
        atol=1e-11,
    ).y[0]

    def last_rise(values):
        above = values > (exact[4000:].min() + exact[4000:].max()) / 2
        return paths.times[np.flatnonzero(above[1:] & ~above[:-1])[-1]]

    assert last_rise(paths.points[0, :, 0]) == pytest.approx(last_rise(exact), abs=2e-3 * period)


@pytest.mark.parametrize("name", ["hodgkin-huxley", "adapting-lif"])
def test_a_seed_gives_the_same_digits_on_any_number_of_cores(name, monkeypatch):
    problem, runs = fp.example(name), []
    for cores in (1, 3):
        monkeypatch.setattr("femphase.runtime.cores.core_count", lambda cores=cores: cores)
        runs.append(fp.simulate(problem.model, None, problem.initial or (0, 1), 30, dt=10, paths=300, seed=5))
    assert (runs[0].points == runs[1].points).all()
    assert all((a == b).all() for a, b in zip(runs[0].spikes or (), runs[1].spikes or ()))


def test_memory_does_not_grow_with_the_steps():
    model, peaks = fp.example("stuart-landau").model, []
    for duration in (10, 10, 3000):
        tracemalloc.start()
        fp.simulate(model, None, (1, 0), duration, dt=duration / 10, paths=64, seed=0)
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
    assert peaks[2] < peaks[1] + 1e6


@pytest.mark.parametrize(
    ("drift", "time"), [("x^2", 1), ("x^3", 0.5), ("exp(x)", np.exp(-1)), ("x", np.log(2e30))]
)
def test_a_runaway_is_reported_with_its_variable_and_time(drift, time):
    with pytest.raises(fp.FemphaseError, match="ran away: x reached") as caught:
        fp.simulate(fp.Model({"w": "-w", "x": drift}, {"w": 1}), None, (0, 1), 100, dt=50, paths=3)
    assert float(re.search(r"at time ([\d.]+)", str(caught.value))[1]) == pytest.approx(time, rel=0.01)


def test_one_runaway_among_many_paths():
    with pytest.raises(fp.FemphaseError, match="ran away: x"):
        fp.simulate(fp.Model({"x": "x^3 - x", "y": "-y"}, 0.3), None, (0, 0), 10, dt=10, paths=2000, seed=0)


def test_an_error_in_a_function_reaches_the_caller():
    def drift(x, y):
        if x.max() > 2:
            raise ValueError("too far")
        return 1 + 0 * x, -y

    with pytest.raises(fp.FemphaseError, match="too far"):
        fp.simulate(fp.Model(drift, 0.1), None, (0, 0), 5)
