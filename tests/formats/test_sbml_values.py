"""What the SBML reader works out from a file's numbers, against values on paper and against reading anew."""

import copy
import math
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

import femphase as fp
from femphase.model.model import sde_of, sde_with

DATA = Path(__file__).parent / "data"
BRUSSELATOR = """species X in cell = 1, Y in cell = 2
feed: -> X; cell; loss: X -> ; cell*X; turn: X -> Y; cell*3*X; auto: 2 X + Y -> 3 X; cell*X^2*Y
"""
PAIR = "a: => X; Y; b: X => ; X; c: Y => ; X*Y; Y = 3\n"
MATH = '<math xmlns="http://www.w3.org/1998/Math/MathML">{}</math>'


def read(text, **options):
    path = Path("model.xml" if text.startswith("<") else "model.ant")
    path.write_text(text)
    return fp.read_problem(path, **options)


def at_start(problem, sde=None):
    """The drift and the variance of each variable."""
    state = np.array(problem.initial)[:, None]
    drift, noise = (sde or sde_of(problem.model)).drift_and_noise(state, np.ones(len(state)))
    return np.array([drift[:, 0], (noise[..., 0] ** 2).sum(axis=1)])


def level_3(dimensions=3, attributes="", inside=""):
    """In counts. A + S -> B at the rate A*S, B -> A at the rate B, and C is made by A and lost."""
    flags = 'compartment="cell" hasOnlySubstanceUnits="false" constant="false" boundaryCondition='
    species = "".join(
        f'<species id="{name}" initialAmount="{amount}" {flags}"{str(name == "S").lower()}"/>'
        for name, amount in {"A": 4, "B": 12, "C": 6, "S": 10}.items()
    )

    def side(kind, names):
        listed = "".join(
            f'<speciesReference species="{x}" stoichiometry="1" constant="true"/>' for x in names
        )
        return f"<listOf{kind}>{listed}</listOf{kind}>" if names else ""

    reactions = "".join(
        f'<reaction id="r{k}" reversible="false">{side("Reactants", used)}{side("Products", made)}'
        + "<kineticLaw>"
        + MATH.format(f"<apply><times/>{''.join(f'<ci>{x}</ci>' for x in factors)}</apply>")
        + "</kineticLaw></reaction>"
        for k, (used, made, factors) in enumerate([("AS", "B", "AS"), "BAB", ("", "C", "A"), ("C", "", "C")])
    )
    return f"""<sbml xmlns="http://www.sbml.org/sbml/level3/version2/core" level="3" version="2" {attributes}>
    <model substanceUnits="item"><listOfCompartments>
    <compartment id="cell" size="2" spatialDimensions="{dimensions}" constant="true"/></listOfCompartments>
    <listOfSpecies>{species}</listOfSpecies><listOfReactions>{reactions}</listOfReactions>{inside}</model></sbml>"""


def on_paper(cell):
    a, b, c, s = np.array([4, 12, 6, 10]) / cell
    return [[(b - a * s) / cell, (a - c) / cell], [(b + a * s) / cell**2, (a + c) / cell**2]]


@pytest.mark.parametrize("dimensions", [0, 3])
def test_all_that_follows_from_a_size_changes_with_it(dimensions):
    problem = copy.deepcopy(read(level_3(dimensions)))  # As it travels to a worker.
    np.testing.assert_allclose(at_start(problem), on_paper(2))
    for cell in np.random.default_rng(0).lognormal(0, 3, 3):
        changed, anew = problem.with_parameters(cell=cell), read(level_3(), parameters={"cell": cell})
        np.testing.assert_allclose(at_start(changed), on_paper(cell))
        np.testing.assert_allclose(at_start(changed, sde_with(problem.model, "cell", cell)), on_paper(cell))
        assert changed.model.parameters == pytest.approx(dict(anew.model.parameters))
        assert changed.initial == pytest.approx(anew.initial)


def test_what_the_user_has_set_stays():
    problem = replace(read(level_3()), initial={"A": 2, "C": 1})
    changed = problem.with_parameters(S=7, system_size=50).with_parameters(cell=4)
    assert changed.model.parameters == {"cell": 4, "S": 7, "total_B": 4, "system_size": 50}
    assert changed.initial == (1, 1)


def test_a_sweep_of_the_size_of_a_cell_in_counts():
    problem = read("unit substance = item; compartment cell = 1e6\n" + BRUSSELATOR)
    table = fp.sweep(replace(problem, method="cycle", tol=0.1), {"cell": [1e8]})
    typed = ["-> X; 1", "X -> ; X", "X -> Y; 3*X", "2 X + Y -> 3 X; X^2*Y"]
    expected = fp.reactions(typed, {"X": 1, "Y": 2}, system_size=1e8).solve(method="cycle", tol=0.1)
    assert table["phase_diffusion"][0] == pytest.approx(expected.phase_diffusion, rel=1e-3)


def test_an_archive_of_version_4_keeps_what_follows_from_a_size():
    """The Brusselator in counts, in a cell of size 1e6. The period is libRoadRunner's."""
    solution = fp.load(DATA / "network-v4.femphase")
    assert solution.period == pytest.approx(7.157, abs=1e-3)
    assert (
        fp.load(solution.save("again.femphase")).model.with_parameters(cell=5).parameters["system_size"] == 5
    )


@pytest.mark.parametrize("size", [50, {"X": 50}])
@pytest.mark.parametrize("cell", ["V = 0.02; cell := V/2", "cell = 0.01; cell' = 1e-9*cell"])
def test_a_rule_on_a_compartment_leaves_the_meaning_of_the_size(cell, size):
    problem = read(f"compartment cell; {cell}\n{BRUSSELATOR}", system_size=size)
    variance = at_start(problem)[1, problem.model.variables.index("X_amount")]
    assert variance / 0.01**2 == pytest.approx((1 + 1 + 3 + 2) / 50)


@pytest.mark.parametrize("unit", [1e-10, 3e-25, 1e14])
def test_a_stoichiometry_in_any_unit(unit):
    text = f"{PAIR}X = 2; d: X => {unit} Z; X; e: {unit} Z => X; Z/{unit}; Z = {5 * unit}"
    problem = read(text, system_size=math.inf)
    np.testing.assert_allclose(at_start(problem)[0], [3 - 2 - 2 + 5, -6, -3 * unit])
    problem = read(text + f"; f: U => {unit} V; U; g: {unit} V => U; V; U = 0; V = 1", system_size=math.inf)
    assert problem.model.variables == ("X", "Y", "Z", "U")
    assert at_start(problem.with_parameters(total_V=2))[0, 3] == pytest.approx(2)


@pytest.mark.parametrize(
    "extra, gain",
    [
        ("d: => X; 1 - 1/(1 + (K/X)^n); K = 1; n = 12", 1),
        ("d: => X; piecewise(X^2/X, X > 0, 4)", 4),
        ("ratio := Y/X; logged := ln(X); never := 1/0", 0),
        ("d: => X; piecewise(2, X < 1/0, 0/0)", 2),
        ("d: => X; 5/(1 + Y/K); K = inf", 5),
        ("d: => X; k; k = 1/(1 + (1/X)^n) + 6; n = 2", 6),
    ],
)
def test_a_part_may_be_infinite(extra, gain):
    assert at_start(read(f"{PAIR}X = 0; {extra}", system_size=math.inf))[0, 0] == pytest.approx(3 + gain)


@pytest.mark.parametrize(
    "extra, message",
    [
        ("X = 0; d: => X; Y/K; K = 0", "rate of d is not finite"),
        ("X = 1/K; K = 0", "value of X comes to inf"),
    ],
)
def test_what_the_equations_need_must_be_finite(extra, message):
    with pytest.raises(fp.FemphaseError, match=message):
        read(PAIR + extra, system_size=math.inf)


def test_faults_in_a_layout_change_nothing():
    layout = 'xmlns:layout="http://www.sbml.org/sbml/level3/version1/layout/version1" layout:required="false"'
    stray = '<layout:listOfLayouts><layout:layout layout:odd="1"/><layout:odd/></layout:listOfLayouts>'
    np.testing.assert_allclose(at_start(read(level_3(attributes=layout, inside=stray))), on_paper(2))
    older = level_3(attributes=layout).replace("level3/version2/core", "level2/version4")
    older = older.replace('"3" version="2"', '"2" version="4"').replace(' constant="true"', "")
    older = older.replace(' substanceUnits="item"', "")
    np.testing.assert_allclose(at_start(read(older, system_size=2)), on_paper(2))


def test_a_signed_species_is_refused_only_with_noise():
    text = f"unit substance = item\n{PAIR}X = -2"
    with pytest.warns(fp.FemphaseWarning, match="X starts below zero, so its reactions are given no noise"):
        np.testing.assert_allclose(at_start(read(text)), [[5, 6], [0, 0]])
    with pytest.raises(fp.FemphaseError, match="X starts below zero"):
        read(text, system_size=100)
