"""`tol` is a promise."""

import numpy as np
import pytest
from reference import (
    CASES,
    RING,
    SYMMETRIC,
    TURN,
    VAN_DER_POL,
    Radial,
    centered,
    last_digit,
    phase_error,
    rotating,
    solved,
)

import femphase as fp
from femphase.fem.adaptivity import budget, loop
from femphase.meshing.geometry.outlines import curve_of

SLOW = {("van-der-pol", 1e-6), ("layers-1e-4", 1e-6)}


@pytest.mark.parametrize("name", CASES)
@pytest.mark.parametrize("tol", [1e-3, None, 1e-6])
def test_reference_values(name, tol):
    case, solution = CASES[name], solved(name, 1e-5 if (name, tol) in SLOW else tol)
    assert solution.converged and solution.direction == case.direction
    assert abs(solution.period - float(case.period)) <= solution.tol * solution.period + last_digit(
        case.period
    )
    if case.phase_diffusion:
        assert abs(
            solution.phase_diffusion - float(case.phase_diffusion)
        ) <= solution.tol * solution.phase_diffusion + last_digit(case.phase_diffusion)
    for point, phase in (case.phases or {}).items():
        assert abs(centered(solution.phase(*point) - solution.phase(1, 0) - phase)) < 50 * solution.tol + 1e-5


def test_period_variance():
    assert solved("walls-matter", 1e-6).period_variance == pytest.approx(1.165918321, rel=1e-6)  # Q, S


@pytest.mark.parametrize("name", SYMMETRIC)
@pytest.mark.parametrize("tol", [1e-3, None, 1e-6, 1e-8])
def test_true_errors_against_quadrature(name, tol):
    solution, exact = solved(name, tol), Radial(*SYMMETRIC[name])
    assert exact.period == pytest.approx(float(CASES[name].period), rel=1e-9)
    period, phase = exact.errors(solution)
    assert solution.converged and max(period, phase) <= solution.tol
    assert solution.error.phase / 10 < phase < solution.error.phase


def test_heteroclinic_to_eight_digits():
    finest = solved("heteroclinic", 1e-8)
    assert finest.converged and finest.period == pytest.approx(16.23362635, rel=1e-8)
    x, y = np.random.default_rng(0).uniform(-np.pi / 2, np.pi / 2, (2, 200_000))
    for tol in (None, 1e-6):
        solution = solved("heteroclinic", tol)
        assert np.nanstd(centered(solution.phase(x, y) - finest.phase(x, y))) / TURN < solution.error.phase


@pytest.mark.parametrize("seed", range(8))
def test_random_models_with_correlated_state_dependent_noise(seed):
    """Against another mesh at a far smaller tol. Odd seeds have star-shaped walls; even, polar cells."""
    rng = np.random.default_rng(seed)
    a, b, c, d, e = rng.uniform(-1, 1, 5)
    size, tol = rng.uniform(0.15, 0.5), 10 ** rng.uniform(-5, -3)
    model = fp.Model(
        {"x": "x*(1 - q) - w*y + a*y^2/2", "y": "y*(1 - q) + w*x + b*x*y/2"},
        {"x": ["s*(1 + c*y/2)", "s*d"], "y": ["s*e*x/2", "s*(1 + d*x/2)"]},
        parameters={"a": a, "b": b, "c": c, "d": d, "e": e, "s": size},
        definitions={"q": "x^2 + y^2", "w": "2 + c*(1 - q)"},
    )
    walls = fp.Circle(1.5), fp.Circle(0.4)
    if seed % 2:
        walls = fp.Star(f"1.5 + {0.2 * a}*cos(3*theta)"), fp.Star(f"0.4 + {0.08 * b}*sin(2*theta)")
    solution = fp.solve(model, fp.Annulus(*walls), tol=tol)
    finer = fp.solve(model, fp.Annulus(*walls, cut=2.0), tol=tol / 30)
    x, y = rng.uniform(-1.7, 1.7, (2, 50_000))
    assert solution.converged and finer.converged
    assert solution.period == pytest.approx(finer.period, rel=tol)
    assert np.nanstd(centered(solution.phase(x, y) - finer.phase(x, y))) / TURN < tol


@pytest.mark.parametrize("is_polar", [False, True])
def test_random_symmetric_models(is_polar):
    rng, ratios, misses = np.random.default_rng(0), [], []
    for _ in range(40):
        a, b, c = rng.choice([-1, 1]) * rng.uniform(1, 3), rng.uniform(-3, 3), rng.uniform(-6, 6)
        D, gamma, tol = 10 ** rng.uniform(-2, -0.3), 10 ** rng.uniform(-0.5, 0.7), 10 ** rng.uniform(-7, -2.5)
        inner, outer, order = (
            rng.uniform(0.15, 0.85),
            rng.uniform(1.1, 1.6),
            rng.choice([None, 3, 4]) if tol > 1e-5 else None,
        )
        exact = Radial(lambda r, a=a, b=b, c=c: a + b * (1 - r**2) + c * (1 - r) ** 2, D, gamma, inner, outer)
        model = rotating("a + b*(1 - r^2) + c*(1 - r)^2", D, gamma, a=a, b=b, c=c)
        cut = rng.uniform(0, TURN)
        solution = fp.solve(
            model,
            fp.Annulus(fp.Circle(outer), fp.Circle(inner), cut=None if is_polar else cut),
            tol=tol,
            order=order,
        )
        errors = exact.errors(solution)
        assert solution.converged and solution.direction == exact.direction and max(errors) <= tol
        misses.append(abs(solution.phase_diffusion / exact.phase_diffusion - 1) / max(tol, 1e-6))
        # Smaller errors than this are rounding, the quadrature's as well, and their ratio is chance.
        stated, true = np.maximum([[solution.error.period, solution.error.phase], errors], 1e-11)
        ratios.append(stated / true)
    # Refinement aims at `tol` for the phase diffusion too, but promises it only for the period and the phase.
    assert np.sum(np.array(misses) > 1) <= 1 and max(misses) < 3
    assert (np.mean((np.array(ratios) > 0.1) & (np.array(ratios) < 10), axis=0) >= 0.8).all()


@pytest.mark.parametrize("D", [1e-6, 1e-8])
def test_weak_noise_gives_the_deterministic_phase_without_ripples(D):
    solution = fp.solve(rotating("3 - 2*r^2", D), RING)

    def exact(x, y):
        return np.arctan2(y, x) - np.log(x * x + y * y)

    assert solution.period == pytest.approx(TURN, rel=1e-4)
    assert solution.phase_diffusion == pytest.approx(5 * D, rel=1e-4)
    assert phase_error(solution.phase, exact) < 1e-4
    r, angle = np.meshgrid(np.linspace(0.52, 1.48, 150), np.linspace(0, TURN, 150))
    x, y = r * np.cos(angle), r * np.sin(angle)
    assert np.abs(centered(solution.phase(x, y) - exact(x, y))).max() < 1e-3


@pytest.mark.parametrize(
    ("units", "center", "speed"),
    [
        ((100, 1), (0, 0), 1),
        ((1e-3, 1e3), (0, 0), 1),
        ((1, 1), (1e6, -3e5), 1),
        ((1, 1), (0, 0), 6e3),
        ((1, 1), (0, 0), 6e-6),
    ],
)
@pytest.mark.parametrize("as_functions", [False, True])
def test_units_origins_and_time_scales(units, center, speed, as_functions):
    (a, b), (p, q), exact = units, center, Radial(lambda r: 2 - r**2, 0.05)

    def drift(x, y):
        u, v = (x - p) / a, (y - q) / b
        s = u * u + v * v
        return speed * a * (u * (1 - s) - (2 - s) * v), speed * b * (v * (1 - s) + (2 - s) * u)

    text = {"x": f"{speed * a}*(u*(1 - s) - (2 - s)*v)", "y": f"{speed * b}*(v*(1 - s) + (2 - s)*u)"}
    definitions = {"u": f"(x - {p})/{a}", "v": f"(y - {q})/{b}", "s": "u^2 + v^2"}
    noise = {"x": a * np.sqrt(0.1 * speed), "y": b * np.sqrt(0.1 * speed)}
    domain = fp.Annulus(*(fp.Ellipse((r * a, r * b), center) for r in (1.5, 0.5)))
    solution = fp.solve(
        fp.Model(drift if as_functions else text, noise, definitions=definitions), domain, tol=1e-6
    )
    assert solution.period * speed == pytest.approx(exact.period, rel=1e-6)
    assert phase_error(lambda x, y: solution.phase(p + a * x, q + b * y), exact.phase) < 1e-6
    assert np.isfinite(solution.phase(*curve_of(domain.outer).samples.T)).all()
    assert solution.density(p + a, q) * a * b == pytest.approx(exact.density(1, 0), rel=1e-4)


def test_drift_into_a_straight_wall_with_no_noise_across_it():
    domain = fp.Annulus(fp.Rectangle((-3.5, 3.5), (-5, 5)), fp.Circle(0.3))
    assert fp.solve(VAN_DER_POL, domain, tol=1e-3).period == pytest.approx(6.760994, rel=1e-3)


@pytest.mark.parametrize("D", [1e-2, 1e-7])
def test_drift_that_presses_paths_against_a_wall(D):
    """The cycle lies beyond the wall, so without noise paths slide along it at Ω(0.8)."""
    solution = fp.solve(rotating("3 - 2*r^2", D), fp.Annulus(fp.Circle(0.8), fp.Circle(0.4)))
    expected = Radial(lambda r: 3 - 2 * r**2, D, 1, 0.4, 0.8).period if D > 1e-3 else TURN / 1.72
    assert solution.period == pytest.approx(expected, rel=1e-4)


@pytest.mark.parametrize("max_dofs", [500, 5000])
def test_max_dofs_returns_the_best_result_with_a_warning(max_dofs):
    with pytest.warns(fp.FemphaseWarning, match="not met.*max_dofs"):
        solution = fp.example("antirotating").solve(tol=1e-9, max_dofs=max_dofs)
    assert not solution.converged and solution.dofs <= max_dofs
    assert Radial(*SYMMETRIC["antirotating"]).errors(solution)[1] < solution.error.phase


def test_refinement_stops_before_memory_runs_out(monkeypatch):
    monkeypatch.setattr(loop, "free_memory", lambda: 4e7)
    with pytest.warns(fp.FemphaseWarning, match="not met"):
        solution = fp.example("heteroclinic").solve(tol=1e-9)
    assert budget.memory_needed(solution.mesh._triangulation, solution.order + 1) <= 4e7


def test_a_mesh_too_large_for_memory_is_refused(monkeypatch):
    monkeypatch.setattr("femphase.fem.adaptivity.plan.free_memory", lambda: 1e6)
    with pytest.raises(MemoryError, match="GB"):
        fp.solve(rotating("1", 0.1), fp.mesh(RING, 0.1), order=4)
