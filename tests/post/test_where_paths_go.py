import numpy as np
import pytest
from reference import rotating

import femphase as fp

RING = fp.Annulus(fp.Circle(1.6), fp.Circle(0.3))


def test_the_streamlines_divide_the_turns():
    solution = fp.solve(rotating("1", 0.02), RING)
    assert solution.density_error < 1e-3
    # The current is ρ r, with ρ = exp((r²/2 - r⁴/4) / D).
    r = np.linspace(0.3, 1.6, 4000)
    inside = np.cumsum(r * np.exp((r**2 / 2 - r**4 / 4) / 0.02))
    for loop, outside in zip(solution._fields.state.loops, (0.5, 0.05, 0.95), strict=True):
        assert np.hypot(*loop.T) == pytest.approx(np.interp(1 - outside, inside / inside[-1], r), abs=0.01)


def test_the_colour_bar_follows_the_map_and_the_axes():
    ax = fp.solve(rotating("1", 0.05), RING, tol=1e-2).plot(cmap="twilight")
    ax.figure.canvas.draw()
    bar = ax.figure.axes[1]
    assert {mesh.get_cmap().name for mesh in (ax.collections[0], bar.collections[-1])} == {"twilight"}
    assert bar.get_window_extent().height == pytest.approx(ax.get_window_extent().height)
    assert ax.figure.bbox.contains(*bar.yaxis.label.get_window_extent().max)


def test_axes_are_equal_only_on_a_shared_scale():
    assert fp.solve(rotating("1", 0.05), RING, tol=1e-2).plot().get_aspect() == 1
    assert fp.example("fitzhugh-nagumo").solve(tol=1e-2).plot().get_aspect() == "auto"


def test_an_unknown_colour_map():
    with pytest.raises(fp.FemphaseError, match="Did you mean 'twilight'"):
        fp.solve(rotating("1", 0.05), RING, tol=1e-2).plot(cmap="twiligth")
