"""What a notebook shows."""

from xml.etree import ElementTree

import numpy as np
import pytest
from reference import RING

import femphase as fp
from femphase.runtime.display import digits_for, html_table


def cells(table):
    rows = ElementTree.fromstring(table).iter("tr")
    return {row[0].text: [cell.text for cell in row[1:]] for row in rows}


def test_text_stays_text():
    text = "<b>a & $b$</b>"
    assert cells(html_table(text, [(text, 0.123456789)], (text + "!", "x"))) == {
        text + "!": ["x"],
        text: ["0.123457"],
    }


@pytest.mark.parametrize(("error", "digits"), [(3e-7, 8), (0.5, 4), (0.0, 12), (np.nan, 4), (np.inf, 4)])
def test_the_digits_follow_the_error(error, digits):
    assert digits_for(error) == digits


def test_a_solution_shows_its_period_and_whether_it_converged():
    shown = cells(fp.solve(fp.Model({"x": "-y", "y": "x"}, 0.3), RING)._repr_html_())
    assert float(shown["period"][0]) == pytest.approx(2 * np.pi, rel=1e-4)
    assert shown["converged"][0].startswith("yes")
    with pytest.warns(fp.FemphaseWarning):
        rough = fp.example("antirotating").solve(tol=1e-8, max_dofs=3000)
    assert cells(rough._repr_html_())["converged"][0].startswith("NO")


def test_intervals_and_a_spectrum():
    """A perfect integrator has inverse Gaussian intervals, and a linear focus its drift's eigenvalue."""
    neuron = fp.Model({"v": "2"}, 0.5, threshold="v > 1", reset={"v": 0})
    shown = cells(fp.solve(neuron).intervals()._repr_html_())
    assert [float(shown[name][0]) for name in ("mean", "CV")] == pytest.approx([0.5, 0.125**0.5], rel=1e-3)
    focus = fp.spectrum(fp.Model({"x": "-0.1*x - y", "y": "x - 0.1*y"}, 0.1), fp.Circle(1.4))
    assert complex(cells(focus._repr_html_())["leading eigenvalue"][0]) == pytest.approx(-0.1 + 1j, rel=1e-3)
