"""The grid on star-shaped rings converges at second order to exact values."""

from dataclasses import replace

import numpy as np
import pytest
from reference import RING, Radial, rotating

import femphase as fp
from benchmarks import compare, star_grid
from benchmarks import finite_differences as fd
from femphase.runtime.errors import InputError

EXACT = Radial(lambda r: 1 + r**2, 0.3)
WAVE = "(1 + 0.2*cos(theta) + 0.1*sin(2*theta))"


def wavy():
    """EXACT, with each ray stretched by w(θ). Its noise is then correlated, and depends on the state."""
    model = fp.Model(
        {"r": "w*(R*(1 - R^2) + 0.3/R) + R*dw*(1 + R^2)", "theta": "1 + R^2"},
        [["w*s", "dw*s"], ["0", "s/R"]],
        parameters={"s": 0.6**0.5},
        definitions={"w": WAVE, "dw": "0.2*cos(2*theta) - 0.2*sin(theta)", "R": "r/w"},
        coordinates="polar",
        calculus="stratonovich",
    )

    def phase(x, y):
        theta = np.arctan2(y, x)
        return EXACT.phase(*np.array([x, y]) / (1 + 0.2 * np.cos(theta) + 0.1 * np.sin(2 * theta)))

    return model, fp.Annulus(fp.Star(f"1.5*{WAVE}"), fp.Star(f"0.5*{WAVE}")), phase


def circular():
    return rotating("1 + r^2", 0.3), RING, EXACT.phase


@pytest.mark.parametrize(("case", "center"), [(wavy, (0, 0)), (wavy, (0.2, 0.1)), (circular, (-0.2, 0.15))])
def test_second_order_against_quadrature(case, center):
    model, ring, phase = case()
    star = replace(star_grid.StarRing.of(ring), center=np.array(center))
    coarse, fine = (
        np.array(
            [grid.period / EXACT.period - 1, fd.phase_error(grid.phase, phase(*grid.points), grid.areas)]
        )
        for grid in (star_grid.solve(model, star, n, np.array([1, 0])) for n in (41, 81))
    )
    assert coarse / fine == pytest.approx(4, rel=0.15) and np.abs(fine).max() < 5e-4


def test_between_circles_it_is_the_papers_scheme():
    problem = fp.example("antirotating")
    grid = star_grid.solve(problem.model, star_grid.StarRing.of(problem.domain), 61, np.array([1, 0]))
    assert grid.period == pytest.approx(fd.solve("antirotating", 61).period, rel=1e-9)


def test_corners_and_an_off_centre_hole_agree_with_finite_elements():
    model = rotating("1 + r^2", 0.3)
    ring = fp.Annulus(
        fp.Polygon([(-1.2, -1), (1.4, -1.3), (1.1, 1.2), (-1, 1.4)]), fp.Circle(0.3, (0.2, -0.1))
    )
    other = fp.solve(model, ring, tol=1e-5)
    coarse, grid = (
        star_grid.solve(model, star_grid.StarRing.of(ring), n, np.array([1, 0])) for n in (61, 121)
    )
    # Corners lower the order, but it stays above 1.
    assert abs(grid.period - other.period) < min(abs(coarse.period - other.period) / 2.5, 5e-3)
    assert fd.phase_error(grid.phase, other.phase(*grid.points), grid.areas) < 2e-4


def test_a_centre_is_found_if_the_holes_middle_will_not_do():
    ell = fp.Polygon([(0, 0), (4, 0), (4, 2), (2, 2), (2, 4), (0, 4)])
    center = star_grid.StarRing.of(fp.Annulus(ell, fp.Circle(0.6, (2.2, 1)))).center
    assert center.max() < 2 and np.hypot(*(center - (2.2, 1))) < 0.6
    with pytest.raises(InputError, match="not star-shaped"):
        star_grid.StarRing.of(fp.Annulus(ell, fp.Circle(0.6, (3, 1))))


def test_the_command_compares_a_file(tmp_path, capsys):
    (path := tmp_path / "clock.toml").write_text(fp.examples.example_path("antirotating").read_text())
    assert compare.main([str(path), "--grids", "61", "--tols", "1e-3", "--reference", "1e-5"]) == 0
    rows = [line.split(" | ") for line in capsys.readouterr().out.splitlines() if line.startswith("| f")]
    elements, grid = (float(row[3]) / 11.897629669 - 1 for row in rows)
    assert abs(elements) < 1e-3 and float(rows[1][4]) == pytest.approx(abs(grid), rel=0.06)


@pytest.mark.parametrize(
    ("words", "reason"),
    [("pendulum", "Cylinder"), ("missing.toml", "does not exist"), ("polarized --grids 2", "grid's size")],
)
def test_the_command_refuses(words, reason, capsys):
    assert compare.main(words.split()) == 2 and reason in capsys.readouterr().err
