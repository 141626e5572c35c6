"""Each kind of line in a picture has a colour of its own."""

import numpy as np
import pytest
from matplotlib.collections import LineCollection
from matplotlib.colors import to_hex
from matplotlib.figure import Figure
from reference import rotating, solved

import femphase as fp
from femphase.post.colors import GREY, INK, PURPLE, RED


def lines(solution, **options):
    ax = solution.plot(Figure().add_subplot(), isochrons=1, colorbar=False, **options)
    drawn = [one for one in ax.collections if isinstance(one, LineCollection) and one.get_segments()]
    return {to_hex(one.get_color()[0]): np.vstack(one.get_segments()) for one in drawn}


@pytest.mark.parametrize("is_from_file", [False, True])
def test_a_given_cut_is_drawn_where_it_was_given(is_from_file):
    domain = fp.Annulus(fp.Circle(1.5), fp.Circle(0.5), cut=2.0)
    if is_from_file:
        domain = fp.read_mesh(fp.mesh(domain, 0.5).export("ring.msh"))
    cut = lines(fp.solve(rotating("1", 0.3), domain, tol=1e-2))[RED] @ [1, 1j]
    assert np.angle(cut) == pytest.approx(2, abs=1e-4)
    assert [abs(cut).min(), abs(cut).max()] == pytest.approx([0.5, 1.5], abs=1e-4)


def test_cells_contours_and_loops_differ_and_no_other_cut_is_drawn():
    assert set(lines(solved("stuart-landau"), mesh=True, density=True)) == {GREY, PURPLE, INK, "#ffffff"}


def test_a_reset_model_shows_the_density_beside_the_current():
    model = fp.Model({"v": "2 - v - a", "a": "-a"}, noise=0.5, threshold="v > 1", reset={"v": "0"})
    assert {PURPLE, "#ffffff"} <= set(lines(fp.solve(model, tol=1e-2), density=True))
