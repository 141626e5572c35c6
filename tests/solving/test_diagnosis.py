"""When a solve goes wrong, the message names the true cause."""

import re
from pathlib import Path

import numpy as np
import pytest

import femphase as fp
from benchmarks import gallery
from femphase.cli.main import main

RING = fp.Annulus(fp.Circle(3.9), fp.Circle(0.4))


def two_cycles(noise):
    drift = {"r": f"r*(1-r)*(3-r)*(2.02-r) + {noise}^2*r/2", "theta": "3 + (r-2)/2 - (1-r)*(3-r)"}
    return fp.Model(drift, {"r": f"{noise}*r"}, coordinates="polar")


def test_two_cycles_between_which_paths_pass():
    assert fp.solve(two_cycles(0.2), RING).period == pytest.approx(2.4764159, rel=1e-4)  # By quadrature.


def test_two_cycles_between_which_they_do_not():
    with pytest.warns(fp.FemphaseWarning, match="separate attractors") as caught:
        assert not fp.solve(two_cycles(0.08), RING).converged
    assert "jump" not in str(caught[0].message)


def test_the_spectrum_of_two_wells():
    with pytest.warns(fp.FemphaseWarning) as caught:
        fp.spectrum(fp.Model({"x": "9*x - x^3", "y": "-y"}, 0.2), fp.Rectangle((-5, 5), (-5, 5)), tol=1e-2)
    assert any("separate attractors" in str(warning.message) for warning in caught)


def test_shallow_wells_share_the_density():
    with pytest.warns(fp.FemphaseWarning, match="no complex pair"):
        result = fp.spectrum(fp.Model({"x": "x - x^3", "y": "-y"}, 0.25), fp.Rectangle((-2, 2), (-1, 1)))
    assert result.density(1, 0) == pytest.approx(result.density(-1, 0), rel=1e-2)


def test_separate_cycles_of_equal_speed_show_in_the_density():
    model = fp.Model({"x": "1", "y": "y - y^3"}, {"x": 0.3, "y": 0.1})
    with pytest.warns(fp.FemphaseWarning, match="separate attractors"):
        fp.solve(model, fp.Cylinder((-1.5, 1.6)), tol=1e-2).density(0, 1)


def test_a_wall_that_traps_is_named_with_the_place():
    domain = fp.Annulus(fp.Ellipse((2.6, 4.2)), fp.Circle(0.1))
    with pytest.warns(fp.FemphaseWarning, match="outer wall traps paths near") as caught:
        solution = fp.solve(gallery.problem("trapping-wall").model, domain)
    place = re.search(r"near \((.*?), (.*?)\)", str(caught[0].message)).groups()
    # With noise on p alone, the traps are the top and the bottom, where q' points outward.
    assert np.abs(np.array(place, float)) == pytest.approx([0, 4.2], abs=0.05)
    assert solution.dofs < 20_000


def test_a_huge_drift_is_named():
    domain = fp.Annulus(fp.Rectangle((-40, 40), (-3, 3)), fp.Circle(0.1))
    with pytest.raises(fp.FemphaseError, match=r"drift near \(-?40, .*times its usual size"):
        fp.solve(gallery.problem("steep-recovery").model, domain)


def test_spikes_too_rare_to_resolve():
    with pytest.raises(fp.FemphaseError, match="needs more noise"):
        fp.example("morris-lecar").with_parameters(I=20, sigma=0.05).solve()


def test_the_command_line_advises_flags(capsys):
    assert main(["solve", "heteroclinic", "--tol", "1e-9", "--max-dofs", "6000"]) == 3
    assert "Raise --max-dofs, or relax --tol" in capsys.readouterr().err
    Path("a.toml").write_text('[model]\nnoise = 0.1\ndrift = { x = "x - y", y = "x + y" }')
    assert main(["solve", "a.toml"]) == 2
    message = capsys.readouterr().err
    assert "--bounds" in message and "[domain]" in message and "Annulus" not in message
