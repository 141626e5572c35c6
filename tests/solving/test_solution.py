from dataclasses import replace

import numpy as np
import pytest
from reference import CASES, RING, SYMMETRIC, TURN, Radial, centered, rotating, solved
from scipy.integrate import simpson

import femphase as fp
from femphase.meshing.geometry.outlines import curve_of
from femphase.runtime import progress

CUTS = [2.5, [(0.0, 0.0), (0.5, 0.7), (-0.4, 0.9), (-2, 1)], [(0, -2), (0.3, -0.9), (0, 0)]]


@pytest.mark.parametrize("cut", CUTS)
def test_the_cut_changes_nothing_and_carries_one_turn_per_period(cut):
    problem, first = CASES["star-ito"].problem, solved("star-ito", 1e-6)
    domain = replace(problem.domain, cut=cut)
    moved = fp.solve(problem.model, domain, tol=1e-6)
    x, y = np.random.default_rng(0).uniform(-1.7, 1.7, (2, 3000))
    assert moved.period == pytest.approx(first.period, rel=1e-6)
    assert np.nanmax(np.abs(centered(moved.phase(x, y) - first.phase(x, y)))) < 1e-4
    flux, corners, t = (
        0,
        curve_of(domain.outer).frame.to_world(domain._cut.points),
        np.linspace(1e-5, 1 - 1e-5, 2001),
    )
    for a, b in zip(corners, corners[1:]):
        jx, jy = moved.current(*(a + t[:, None] * (b - a)).T)
        flux += simpson(jy * (b - a)[0] - jx * (b - a)[1], x=t)
    assert flux * moved.period == pytest.approx(1, rel=5e-5)


@pytest.mark.parametrize("name", SYMMETRIC)
def test_fields_against_quadrature(name):
    solution, exact = solved(name), Radial(*SYMMETRIC[name])
    r = np.linspace(0.5, 1.5, 401)
    x, y, peak = r * np.cos(2), r * np.sin(2), exact.density(1, 0)
    np.testing.assert_allclose(solution.density(x, y), exact.density(x, y), atol=1e-3 * peak)
    turning = SYMMETRIC[name][0](r) * exact.density(x, y)
    np.testing.assert_allclose(
        solution.current(x, y), turning * np.array([-y, x]), atol=5e-3 * np.abs(turning).max()
    )
    gradient = exact.direction * (np.array([-y, x]) / r**2 + exact.shift(r, 1) * np.array([x, y]) / r)
    np.testing.assert_allclose(
        solved(name, 1e-6).phase_gradient(x, y), gradient, atol=1e-3 * np.abs(gradient).max()
    )
    np.testing.assert_allclose(solution.mean_time(x, y), solution.period * (1 - solution.phase(x, y) / TURN))


def test_shapes_walls_and_the_outside():
    solution, angles = solved("counterrotating"), np.linspace(0, TURN, 1000)
    for field in (solution.phase, solution.mean_time, solution.density):
        assert field(np.ones((3, 1)), np.zeros(4)).shape == (3, 4)
        assert isinstance(field(1, 0), float) and field([], []).shape == (0,)
        assert np.isnan(field([0, 0.4999, 1.5001, np.nan, np.inf, 1e308], 0)).all()
        assert np.isfinite(
            field(np.outer([0.5, 1.5], np.cos(angles)), np.outer([0.5, 1.5], np.sin(angles)))
        ).all()
    assert solution.current(1, 0).shape == (2,) and solution.phase_gradient([[1, 1, 1]], 0).shape == (2, 1, 3)
    for arguments in ((1,), ([1, 1], [0, 0, 0]), ("a", 0)):
        with pytest.raises(fp.FemphaseError):
            solution.phase(*arguments)


def test_origin():
    assert solved("antirotating").phase(1, 0) == pytest.approx(0, abs=1e-12)
    assert solved("heteroclinic").phase((np.pi / 2 + np.pi / 125) / 2, 0) == pytest.approx(0, abs=1e-12)
    assert fp.example("stuart-landau").solve(origin=(0, 0.7)).phase(-1, 0) == pytest.approx(
        TURN / 4, abs=1e-4
    )


def test_wall_probability():
    exact = Radial(lambda r: 1 + 0 * r, 0.5, 15, 0.5, 1.2)
    expected = {
        "inner": float(exact.weight.integrate(0.5, 0.548)),
        "outer": float(exact.weight.integrate(1.152, 1.2)),
    }
    assert solved("walls-matter").wall_probability == pytest.approx(expected, rel=0.03)


def test_a_thin_ridge_of_density_is_resolved():
    solution, r = fp.solve(rotating("3 - 2*r^2", 1e-3), RING), np.linspace(0.5, 1.5, 500)
    exact = Radial(lambda r: 3 - 2 * r**2, 1e-3).density(r, 0)
    np.testing.assert_allclose(solution.density(0.6 * r, 0.8 * r), exact, atol=1e-3 * exact.max())


def test_a_thin_ridge_may_lie_anywhere_among_the_first_vertices():
    model, period = rotating("3 - 2*r^2", 1e-3), Radial(lambda r: 3 - 2 * r**2, 1e-3).period
    for shift in np.linspace(0, 0.2, 7):
        ring = fp.Annulus(fp.Circle(1.4 + shift), fp.Circle(0.4 + shift))
        solution = fp.solve(model, ring, tol=1e-3)
        assert solution.period == pytest.approx(period, rel=1e-3)
        assert solution.density_error < 0.03


@pytest.mark.parametrize("D", [1e-8, 1e-10])
def test_an_unresolved_density_says_so_and_the_response_still_holds(D):
    solution, phases = fp.solve(rotating("3 - 2*r^2", D), RING, max_dofs=20_000), np.linspace(0, TURN, 30)
    with pytest.warns(fp.FemphaseWarning, match="density is not resolved"):
        assert solution.density(np.linspace(0.5, 1.5, 100), 0).min() >= 0
    assert solution.density_error > 0.1
    cos, sin = np.cos(phases), np.sin(phases)
    np.testing.assert_allclose(solution.phase_response(phases), [-sin - 2 * cos, cos - 2 * sin], atol=2e-3)
    np.testing.assert_allclose(solution.reduced(phases)[1], 5 * D, rtol=2e-3)


@pytest.mark.parametrize("name", ["polarized", "pendulum"])
def test_phase_means_against_integrals_along_isochrons(name):
    solution = solved(name, 1e-6)
    for isochron in solution.isochrons([1.0, 2.5, 4.0]):
        points = np.concatenate([(piece[1:] + piece[:-1]) / 2 for piece in isochron.pieces]).T
        lengths = np.concatenate(
            [np.linalg.norm(np.diff(piece, axis=0), axis=1) for piece in isochron.pieces]
        )
        gradient = np.nan_to_num(solution.phase_gradient(*points), nan=1)
        weights = np.nan_to_num(solution.density(*points)) * lengths / np.hypot(*gradient)
        spread = np.einsum(
            "an,abn,bn->n", gradient, solution.model._sde.coefficients(points, np.ones(2)).diffusion, gradient
        )
        expected = np.average(gradient, axis=1, weights=weights)
        np.testing.assert_allclose(
            solution.phase_response([isochron.phase])[:, 0], expected, atol=3e-3 * np.abs(expected).max()
        )
        assert solution.reduced(isochron.phase) == pytest.approx(
            (TURN / solution.period, np.average(spread, weights=weights)), rel=5e-3
        )


def test_unwrapped_phase_counts_turns_and_bridges_gaps():
    angles = np.r_[np.linspace(0.1, 20, 100), np.linspace(20, -5, 100)]
    series = np.column_stack([np.cos(angles), np.sin(angles)])
    series[50], angles[50] = 0, np.nan
    np.testing.assert_allclose(solved("stuart-landau").unwrapped_phase(series), angles, atol=1e-4)


@pytest.mark.parametrize(
    ("model", "options", "message"),
    [
        (rotating("1", 0), {"method": "mesh"}, "noise is zero"),
        (rotating("0", 0.1), {}, "no net rotation"),
        (fp.Model({"x": "-x + 0.3", "y": "-2*y + sin(y)"}, 0.7), {}, "no net rotation"),
        (rotating("sqrt(x)", 0.1), {}, r"drift is not finite at \(-"),
        (rotating("1", -0.1), {}, "noise is not finite"),
        (rotating("1", 0.1), {"tol": 0}, "positive"),
        (rotating("1", 0.1), {"order": 0}, "order"),
        (rotating("1", 0.1), {"max_dofs": 5}, "max_dofs"),
        (rotating("1", 0.1), {"origin": (0, 0)}, "outside"),
        (
            fp.Model({"r": "1 - r", "theta": "2 + theta/9"}, 0.1, coordinates="polar"),
            {},
            "not periodic in theta",
        ),
        (fp.Model(dict.fromkeys("xyz", 1), 1), {}, "3 variables"),
        ("heteroclinic", {}, "Model"),
    ],
)
def test_refusals(model, options, message):
    with pytest.raises(fp.FemphaseError, match=message):
        fp.solve(model, RING, **options)


def test_long_solves_show_progress(monkeypatch, capsys):
    monkeypatch.delenv("TQDM_DISABLE", raising=False)
    monkeypatch.setattr(progress, "DELAY_SECONDS", 0)
    fp.example("stuart-landau").solve()
    captured = capsys.readouterr()
    assert "solve: step" in captured.err and not captured.out


def test_a_method_can_be_called_from_its_class():
    """For every kind of solution, as `help` and `map` need."""
    model = fp.example("stuart-landau").model
    for solution in (fp.solve(model, tol=1e-2), fp.solve(model, method="cycle", tol=1e-2)):
        assert fp.Solution.plot(solution, isochrons=2).get_xlabel() == "x"
        assert fp.Solution.phase(solution, 0, 1) == solution.phase(0, 1)
        assert len(fp.Solution.isochrons(solution, 3)) == 3
