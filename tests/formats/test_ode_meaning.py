"""What .ode files mean. The values are from formulas, or are what XPPAUT 6.11 prints."""

import math
import random
import warnings
from contextlib import suppress
from pathlib import Path

import numpy as np
import pytest

import femphase as fp

DATA = Path(__file__).parent / "data" / "ode"
PLAIN = "x'=-y\ny'=x+w\nwiener w\n"
BURSTER = PLAIN.replace("-y", "-y+2*Z") + "Z'=ran(1)-delay(x,1)\nu'=m\nmarkov m 2\n{0} {1}\n{1} {0}\n"


def read(text, **options):
    Path("model.ode").write_text(text)
    return fp.read_problem("model.ode", **options)


def drift(model, *point):
    return model._sde.drift_and_noise(np.array(point, float)[:, None], np.ones(len(point)))[0][:, 0].tolist()


@pytest.mark.parametrize(
    ("name", "options", "period"),
    [
        ("keywords", {}, 2 * math.pi / 2.5),
        ("stimulus-off", {}, 2 * math.pi / 2.5),
        ("stimulus-off", {"parameters": {"height": 1}, "freeze": {"T": 0}}, 2 * math.pi / 2.5),
        ("angle-second", {}, 2 * math.pi / 1.6),
        ("angle-second", {"coordinates": "polar"}, 2 * math.pi / 1.6),
        ("folded", {}, 3.636),
    ],
)
def test_periods(name, options, period):
    problem = fp.read_problem(DATA / f"{name}.ode", **options)
    assert problem.solve(tol=1e-3).period == pytest.approx(period, rel=2e-3)


def test_a_cylinder_adopts_the_folded_period():
    model = fp.read_problem(DATA / "folded.ode").model
    assert fp.solve(model, fp.Cylinder((-1, 1)), tol=1e-4).period == pytest.approx(3.636, abs=1e-3)
    Path("p.toml").write_text(f"model.ode = '{DATA / 'folded.ode'}'\ndomain.cylinder = [-1, 1]")
    assert fp.read_problem("p.toml").solve(tol=1e-4).period == pytest.approx(3.636, abs=1e-3)


def test_a_folded_variable_is_wrapped():
    model = read("par a=0\nx'=x\ny'=a*x+w\nwiener w\n@ FOLD=X, tor_per=2").model
    assert model.periodic == {"x": 2}
    assert drift(model.with_parameters(a=3), -0.5, 0) == [1.5, 4.5]


@pytest.mark.parametrize(("calculus", "rate"), [("ito", 0.875), ("stratonovich", 1)])
def test_calculus(calculus, rate):
    problem = fp.read_problem(DATA / "calculus.ode", calculus=calculus)
    assert problem.solve(tol=1e-3).period == pytest.approx(2 * math.pi / rate, rel=1e-3)


def test_only_an_open_choice_of_calculus_warns():
    text = (DATA / "calculus.ode").read_text()
    with pytest.warns(fp.FemphaseWarning, match="line 5.*Ito.*Stratonovich.*calculus="):
        assert read(text).model.calculus == "ito"
    read("@ method=Euler\n" + text)
    read(PLAIN.replace("+w", "+x*w"))
    read("x'=-y+cos(x)*a+sin(x)*b\ny'=x\nwiener a,b")


@pytest.mark.parametrize(
    ("formula", "lines", "value"),
    [
        ("mod(3,-2)", "", 1),
        ("mod(-3,-2)", "", -3),
        ("mod(-4,-2)", "", 0),
        ("mod(-3,2)", "", 1),
        ("not(0)+3", "", 4),
        ("sum(1,3)of(i')*2+1", "", 13),
        ("sum(1.7,n)of(i'^2)", "par n=3.7", 14),
        ("sum(1,2)of(sum(1,3)of(i'))", "", 12),
        ("sum(0,2)of(shift(a1,i'))", "par a[1..3]=[j]", 6),
        ("b2", "%[1..2]\na[j]=[j*2]\nb[j]=a[j]+[j+1]\n%", 7),
        ("f(1.5)+10*f(3)+100*f(-1)", "table f % 3 0 2 t^2", 2.5 + 70 - 100),
        ("lgamma(3.5)", "", 1.2009736),
        ("besselj(1.7,2)", "", 0.57672483),
        ("bessely(1,2)", "", -0.10703243),
        ("a+b+c", "pars a=2; b=3\nnx c=1\nparam x(0)=3\ninits y=1\nbdry (x-1)\n----\nhello there", 6),
        ("a", "par a=1 % a note\n@ a=5\n@ meth=d\n@ meth=rk4", 1),
        ("a", "#include part.inc\n#include the current", 7),
        ("1+k*delay(x,1)", "par k=0\ntable unused data.tab\nglobal 1 x {out_put=1}", 1),
    ],
)
def test_values_as_in_xppaut(formula, lines, value):
    Path("part.inc").write_text("par a=7\ndone\n")
    assert drift(read(PLAIN.replace("-y", formula) + lines).model, 0, 0)[0] == pytest.approx(value)


@pytest.mark.parametrize(
    ("formula", "lines", "message"),
    [("not(1)>2", "", "as XPPAUT reads"), ("a", "par a=1/3", "read as 1,"), ("1", "@ dt=-.1", "backward")],
)
def test_surprising_readings_warn(formula, lines, message):
    with pytest.warns(fp.FemphaseWarning, match=message):
        assert drift(read(PLAIN.replace("-y", formula) + lines).model, 0, 0)[0] == 1


def test_ordinary_expressions_keep_their_meaning():
    assert drift(fp.Model({"x": "mod(3,-2)", "y": "not(1)>2"}, 1), 0, 0) == [-1, 0]


def test_freezing():
    text = BURSTER + "global 1 x-1 {z=0; u=1}\ninit z=4,x=1"
    problem = read(text, freeze={"z": 0.3, "U": 0})
    assert problem.model.parameters == {"Z": 0.3, "u": 0} and problem.initial == (1, 0)
    assert drift(problem.with_parameters(z=2).model, 0, 1) == [3, 0]
    Path("p.toml").write_text("[model]\node='model.ode'\nfreeze={z=1, u=0}\ncalculus='stratonovich'")
    model = fp.read_problem("p.toml", freeze={"Z": 5}).model
    assert drift(model, 0, 0) == [10, 0] and model.calculus == "stratonovich"


def test_freezing_a_problem_file():
    Path("p.toml").write_text("[model]\ndrift={x='z-y', y='x+t', z='-z'}\nnoise={x=1, z=1}\nfreeze={t=2}")
    assert drift(fp.read_problem("p.toml", freeze={"z": 3}).model, 0, 1) == [2, 2]


def test_a_stimulus_cannot_come_back_unnoticed():
    problem = fp.read_problem(DATA / "stimulus-off.ode")
    assert set(problem.model.parameters) == {"spin", "amp", "onset"}
    with pytest.raises(fp.FemphaseError, match="height"):
        problem.with_parameters(height=1)
    assert "height" in fp.read_problem(DATA / "stimulus-off.ode", parameters={"height": 1}).model.parameters


def test_polar_names_do_not_clash():
    model = read("par r=2\na'=r-a+w\nb'=1\nwiener w\n@ fold=b", coordinates="polar").model
    assert model.variables == ("r", "theta") and model.parameters == {"r_": 2}


@pytest.mark.parametrize(
    ("lines", "message"),
    [
        ("#include model.ode", "includes itself"),
        ("#include ../other.ode", "beside it"),
        ("#include absent.inc", "does not exist"),
        ("a[1..999999999]=1", "limit"),
        ("z'=sum(1,1e9)of(x)", "limit"),
        ("z'=shift(x,y)", "constant"),
        ("par a=1\nz'=a\nglobal 0 t {a=2}", "line 6: global"),
        ("@ METHOD=Disc", "map"),
    ],
)
def test_refusals(lines, message):
    with pytest.raises(fp.FemphaseError, match=message):
        read(PLAIN + lines)


def test_mangled_files_raise_only_our_errors():
    generator = random.Random(1)
    texts = [path.read_text() for path in sorted(DATA.glob("*.ode"))]
    texts.append(
        "x'=sum(0,1)of(shift(a1,i'))+f(y)+besselj(1,x)\ny'=mod(x,-2)*w+not(x)\nwiener w\npar a[1..2]=1\n"
        "table f % 3 0 2 t^2\n%[1..2]\nb[j]=[j+1]\n%\nglobal 1 x {b1=0}\n@ fold=x,tor_per=2\n"
    )
    pieces = [*"()[]{}%#@=',.;\\\n -/^0t!", "..", "1e999", "sum", "of", "shift", "²", "\n#include ", "\ng "]
    for _ in range(600):
        text = generator.choice(texts + texts[-1:] * 4)
        for _ in range(generator.randint(1, 3)):
            at = generator.randrange(len(text))
            text = text[:at] + generator.choice(pieces) + text[at + generator.randint(0, 3) :]
        with warnings.catch_warnings(), suppress(fp.FemphaseError):
            warnings.simplefilter("ignore", fp.FemphaseWarning)
            read(text, coordinates=generator.choice([None, None, "polar"]))
