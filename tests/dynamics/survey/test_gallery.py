"""Models that people have, with no domain. Their periods come from long simulated paths."""

import numpy as np
import pytest

import femphase as fp
from benchmarks import gallery, variations
from femphase.dynamics.survey.traps import mesh_traps
from femphase.meshing.geometry.outlines import curve_of

QUICK = [
    "fitzhugh-weak",
    "hair-bundle",
    "morris-lecar-excitable",
    "reduced-hodgkin-huxley",
    "square-root-floor",
    "steep-recovery",
    "trapping-wall",
    "two-centres",
    "van-der-pol-5",
    "wilson-cowan",
]


@pytest.mark.parametrize("name", QUICK)
def test_the_period_with_no_warning(name):
    problem = gallery.problem(name)
    solution = problem.solve()
    assert solution.converged and gallery.agrees(name, solution.period)
    assert mesh_traps(problem.model._sde, solution.mesh._triangulation) == {}


@pytest.mark.parametrize(
    ("example", "case"),
    [
        ("brusselator", "brusselator"),
        ("fitzhugh-nagumo", "fitzhugh-tonic"),
        ("morris-lecar", "morris-lecar-snic"),
        ("van-der-pol", "van-der-pol-20"),
    ],
)
def test_the_built_in_examples(example, case):
    assert gallery.agrees(case, fp.example(example).solve().period)


def test_the_thin_ridge_of_a_weakly_noisy_neuron_is_resolved():
    """Its first meshes misplace over half of the probability."""
    problem = gallery.problem("fitzhugh-weak")
    solution = problem.solve()
    assert solution.density(0, 0.8) < 1e-6 and solution.density_error < 0.01
    with pytest.warns(fp.FemphaseWarning, match="density is not resolved.*larger max_dofs"):
        fp.solve(problem.model, solution.domain, tol=1e-2, max_dofs=20_000).density(0, 0.8)


def test_an_excitable_model_counts_spikes_and_not_small_loops():
    problem = gallery.problem("coherence-resonance")
    solution = problem.solve(tol=1e-3)
    assert gallery.agrees("coherence-resonance", solution.period)
    # The rest state is at x = -1.05. The hole may be a small one, or follow the paths.
    assert curve_of(solution.domain.inner).middle[0] > -0.6
    # The same hole, given by the user, holds no equilibrium and is right all the same.
    given = fp.Annulus(solution.domain.outer, fp.Ellipse((0.02, 0.01), (0.5, 0.1)))
    assert fp.solve(problem.model, given, tol=1e-3).period == pytest.approx(solution.period, rel=2e-3)


def test_populations_are_meshed_in_logarithms_and_reported_in_their_own_units():
    with pytest.warns(fp.FemphaseWarning, match="phase diffusion depends on the hole"):
        solution = gallery.problem("predator-prey").solve()
    assert gallery.agrees("predator-prey", solution.period)
    assert 0 < solution.domain.outer.x[0] < 1e-3 and np.isfinite(solution.phase(0.01, 1.0))
    loaded = fp.load(solution.save("a.femphase"))
    assert loaded.domain == solution.domain and loaded.phase(0.01, 1.0) == solution.phase(0.01, 1.0)


@pytest.mark.parametrize("seed", [4, 12, 20, 50])
def test_random_variations_agree_with_paths(seed):
    converged, disagrees, line = variations.judge(seed)
    assert converged and not disagrees, line


def test_a_stiff_isochron_passes_its_check():
    solution = fp.example("morris-lecar").solve()
    assert fp.return_times(solution, solution.isochrons([0.0])[0], starts=4, seed=0).consistent


def test_a_model_of_functions():
    model = fp.Model(lambda x, y: (y, (1 - x * x) * y - x), {"y": 0.3})
    assert gallery.agrees("van-der-pol-1", fp.solve(model, tol=1e-3).period)
