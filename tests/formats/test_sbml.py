"""SBML and Antimony, against rates that were worked out on paper."""

import math
import sys
from pathlib import Path

import numpy as np
import pytest

import femphase as fp
from femphase.cli.main import main
from femphase.model.model import sde_of

CLOCK = Path(__file__).parents[2] / "geometries" / "clock.xml"
PAIR = "a: => X; Y; b: X => ; X; c: Y => ; X*Y; X = 2; Y = 3\n"
LEVEL_2 = """<sbml xmlns="http://www.sbml.org/sbml/level2/version4" level="2" version="4"><model>
<listOfUnitDefinitions><unitDefinition id="substance"><listOfUnits><unit kind="item" scale="2"/></listOfUnits>
</unitDefinition></listOfUnitDefinitions>
<listOfCompartments><compartment id="cell" size="2"/></listOfCompartments>
<listOfSpecies><species id="pi" compartment="cell" initialAmount="6"/>
<species id="if" compartment="cell" initialConcentration="2" hasOnlySubstanceUnits="true"/></listOfSpecies>
<listOfParameters><parameter id="sin" value="100"/></listOfParameters>
<listOfReactions><reaction id="t"><listOfReactants><speciesReference species="pi"/></listOfReactants>
<kineticLaw><math xmlns="http://www.w3.org/1998/Math/MathML"><apply><times/><ci>sin</ci><ci>pi</ci><ci>if</ci>
</apply></math><listOfParameters><parameter id="sin" value="5"/></listOfParameters></kineticLaw></reaction>
<reaction id="e"><listOfProducts><speciesReference species="if" stoichiometry="2"/></listOfProducts>
<kineticLaw><math xmlns="http://www.w3.org/1998/Math/MathML"><pi/></math></kineticLaw></reaction>
</listOfReactions></model></sbml>"""


def read(text, name="model.ant", **options):
    Path(name).write_text(text)
    return fp.read_problem(name, **{"system_size": math.inf} | options)


def at_start(problem):
    """The drift and the variance of each variable."""
    state = np.array(problem.initial)[:, None]
    drift, noise = sde_of(problem.model).drift_and_noise(state, np.ones(len(state)))
    return drift[:, 0], (noise[..., 0] ** 2).sum(axis=1)


def test_the_clock_has_its_period(capsys):
    """libRoadRunner's, at a tolerance of 1e-10."""
    with pytest.warns(fp.FemphaseWarning, match="no system size"):
        assert fp.read_problem(CLOCK).solve().period == pytest.approx(21.5099, abs=1e-4)
    assert main(["mesh", "brusselator", "--system-size", "9"]) == 2
    assert "Only reactions have a system size" in capsys.readouterr().err


def test_counts_amounts_local_parameters_and_keywords():
    problem = read(LEVEL_2, "model.xml", system_size=None)
    assert problem.initial == (3, 4) and problem.model.parameters["system_size"] == 200
    np.testing.assert_allclose(at_start(problem), [[-30, 2 * math.pi], [60 / 4 / 100, 4 * math.pi / 100]])


def test_functions_rules_assignments_and_compartments():
    text = """function hill(x, K) x^2/(K^2 + x^2) end
    compartment small = 0.5, large = 4; species X in small, Y in large, $S in large
    a: S => X; S*hill(Y, K); b: X => Y; X*w; c: Y => ; Y
    K = 2*half; half = 1.5; S = 8; X = K - 1; Y = 3; w := z + 1; z' = -z; z = 4"""
    problem = read(text)
    assert problem.initial == (2, 3, 4)
    np.testing.assert_allclose(at_start(problem)[0], [(4 - 10) / 0.5, (10 - 3) / 4, -4])
    assert at_start(problem.with_parameters(half=2))[0][0] == pytest.approx((8 * 9 / 25 - 15) / 0.5)
    assert read(text, freeze={"z": 0}, parameters={"Y": 1}).initial == (2, 1)


def test_a_conserved_amount_follows_its_parameters():
    text = "compartment n = 0.1; species N in n; d: C -> N; X*C - N; C = total; total = 5; N = 1\n"
    problem = read(PAIR + text).with_parameters(total=7)
    assert at_start(problem)[0][problem.model.variables.index("N")] == pytest.approx((2 * 7 - 1) / 0.1)


def test_an_unused_parameter_needs_no_value():
    assert read(LEVEL_2.replace('value="100"', 'value="NaN"'), "model.xml").initial == (3, 4)


def test_a_growing_compartment_dilutes():
    problem = read("compartment V = 2; V' = X; species X in V; X = 3; a: X => ; X")
    assert dict(zip(problem.model.variables, problem.initial)) == {"V": 2, "X_amount": 6}
    np.testing.assert_allclose(at_start(problem)[0], [3, -3])


@pytest.mark.parametrize(
    "formula, value",
    [
        ("piecewise(1, X > 2, 5, X > 1 && !(X == 3), 7)", 5),
        ("root(3, 4*X) + log10(50*X) + ln(exp(X))", 6),
        ("factorial(X + 1) + ceil(X/3) + max(X, 1, 3)", 10),
        ("sec(X) + arccoth(X) + arcsinh(X)", 1 / math.cos(2) + math.atanh(0.5) + math.asinh(2)),
    ],
)
def test_formulas(formula, value):
    assert at_start(read(f"X' = {formula} + Y; Y' = X; X = 2; Y = 0"))[0][0] == pytest.approx(value)


def test_forcing_is_read_unless_it_is_frozen_or_off():
    text = PAIR + "d: => Y; light; light := 1 + swing*sin(time); swing = 0.5"
    assert read(text).model.forcing_period == pytest.approx(2 * math.pi)
    assert at_start(read(text, freeze={"t": math.pi / 2}))[0][1] == pytest.approx(-4.5)
    with pytest.raises(fp.FemphaseError, match="not a parameter"):
        read(text, parameters={"swing": 0}).with_parameters(swing=1)


@pytest.mark.parametrize(
    "text, message",
    [
        (PAIR + "split: at 2 after X > 3: X = 1", "split has a delay"),
        (PAIR + "split: at X > 3, priority = Y: X = 1", "split has a priority that changes"),
        (PAIR + "e: at X > 3, priority = 1: X = 1; f: at X > 3, priority = 1: X = 2", "order at random"),
        (PAIR + "split: at time > Y: X = 1", "neither settle nor"),
        (PAIR + "d: => Y; delay(X, 2)", "delay"),
        (PAIR + "d: => Y; k", "k has no value"),
        (PAIR + "d: => Y; ", "no kinetic law"),
        ('import "other.ant"\n' + PAIR, "import"),
        (PAIR + "k = " + "(" * 500 + "1" + ")" * 500, "nested too deeply"),
        (PAIR + "größe = 1", "names are ASCII"),
        ("", "0 free variable"),
        ("X -> -> ;;", "not valid Antimony"),
        ('<!DOCTYPE sbml [<!ENTITY k "5">]>' + LEVEL_2, "DOCTYPE"),
        (LEVEL_2[:-30], "not valid XML"),
        ("<html/>", "not SBML"),
        (LEVEL_2.replace("<pi/>", "<pie/>"), "not valid SBML"),
        (LEVEL_2.replace('id="t"', 'id="t" fast="true"'), "marked as fast"),
        (
            LEVEL_2.replace(
                "<listOfReactions>",
                '<listOfRules><algebraicRule><math xmlns="http://www.w3.org/1998/Math/MathML"><ci>sin</ci>'
                "</math></algebraicRule></listOfRules><listOfReactions>",
            ),
            "algebraic rule",
        ),
        (
            '<sbml level="3" xmlns:q="http://www.sbml.org/sbml/level3/version1/qual/version1" '
            'q:required="true"/>',
            "package qual",
        ),
    ],
    ids=lambda value: value[-16:],
)
def test_refusals(text, message):
    with pytest.raises(fp.FemphaseError, match=message):
        read(text, "model.xml" if text.startswith("<") else "model.ant")


@pytest.mark.parametrize("encoding, end", [("utf-8-sig", "\r\n"), ("utf-16", "\n"), ("latin-1", "\r")])
def test_saved_another_way(encoding, end):
    text = CLOCK.read_text().replace("nM", "µM").replace("UTF-8", encoding).replace("\n", end)
    Path("copy.sbml").write_bytes(text.encode(encoding))
    Path("copy.toml").write_text('[model]\nsbml = "copy.sbml"\nsystem_size = 50')
    assert fp.read_problem("copy.toml") == fp.read_problem(CLOCK, system_size=50)


def test_the_missing_extra_is_named(monkeypatch):
    monkeypatch.setitem(sys.modules, "libsbml", None)
    with pytest.raises(fp.FemphaseError, match=r"pip install '\.\[sbml\]'"):
        fp.read_problem(CLOCK)
