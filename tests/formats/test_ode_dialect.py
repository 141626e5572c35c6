"""Corners of the .ode format. What each test expects is what XPPAUT 6.11 does."""

from pathlib import Path

import numpy as np
import pytest

import femphase as fp
from femphase.model.model import sde_of
from femphase.runtime.errors import collected_warnings

NOISY = "x'=y\ny'=-x+y*w\nwiener w\n"
NEURON = "v'=1.2-v+0.2*w\na'=-a\nwiener w\npar p=2\n"


def read(text, **changes):
    """The problem, and its warnings as one text."""
    Path("model.ode").write_text(text)
    with collected_warnings() as warnings:
        return fp.read_problem("model.ode", **changes), " ".join(warnings)


@pytest.mark.parametrize(
    "line",
    [
        *("@ meth = euler", "@ meth =euler", "@ meth= euler", "@meth=euler", "@\tmeth=euler"),
        *(" @ meth=euler", "\t@ meth=euler", "@ xp=x;meth=euler", "@ xp=x\tmeth=euler"),
    ],
)
def test_a_method_that_xppaut_ignores_does_not_choose_the_calculus(line):
    assert "Stratonovich" in (warnings := read(NOISY + line)[1]) and "XPPAUT ignores meth" in warnings


@pytest.mark.parametrize(
    "line",
    [
        *("@  METH=Euler", "@,meth=euler", "@xp=x,meth=euler", "@ xp = x, meth=euler", "@ meth=euler#why"),
        *("@ xp=x # meth=euler", "@ xp=x,\\\n  meth=euler", "@ meth=euler\n @ meth=rk4, dt=-1"),
    ],
)
def test_a_method_that_xppaut_obeys_does(line):
    assert not read(NOISY + line)[1]


def test_other_ignored_options_warn():
    problem, warnings = read("x'=1\ny'=-y\n@ fold = x\n@tor_per=2\n@meth=discrete")
    assert problem.model.periodic == {"x": 2}
    assert all(f"ignores {option}" in warnings for option in ("fold", "tor_per", "meth"))


@pytest.mark.parametrize(
    ("line", "ends"),
    [
        *((line, True) for line in ("done", " DONE", "d", "done.", "done;", "d2", "done x=1", "dog cat")),
        *((line, False) for line in ("end", "END", "end x", "quit", "done=1", "d (u)=u", "#done")),
    ],
)
def test_where_a_file_ends(line, ends):
    assert (read(f"{NEURON}{line}\nglobal 1 v-1 {{v=0}}")[0].model.threshold is None) == ends


@pytest.mark.parametrize(
    ("lines", "landing"),
    [
        ("g(u)=v-u\nglobal 1 v-1 {v=0;v=g(0.5)}", [-0.5, 3]),
        ("g(u)=v-u\nh(u)=2*g(u)\nglobal 1 v-1 {a=h(0.5);v=0;v=h(0.5)}", [-1, 1]),
        ("q=2*v\ng(u)=q+u+v\nglobal 1 v-1 {v=0;a=g(0)}", [0, 2]),
        ("g(u)=v+u\nq=g(0)\nglobal 1 v-1 {v=0;a=q}", [0, 1]),
        ("g(v)=2*v\nglobal 1 v-1 {v=0;a=g(4)}", [0, 8]),
        ("global 1 v-1 {v=0;a=shift(a,-1)}", [0, 0]),
        ("global 1 v-1 {V=0;a=a+1;a=a+1}", [0, 5]),
    ],
)
def test_functions_in_a_reset_see_new_values_and_fixed_quantities_old_ones(lines, landing):
    reset = sde_of(read(NEURON + lines)[0].model).reset
    assert reset(np.array([[1.0, 3]])).tolist() == [landing]


@pytest.mark.parametrize(
    ("lines", "differs"),
    [
        ("!k=x", True),
        ("g(u)=x+u\n!k=g(1)", True),
        ("q=p+1\n!k=q", True),
        ("table f % 3 0 2 t+x\nk=f(1)", True),
        ("!j=2*p\ntable f % 3 0 2 t+j\nk=f(1)", True),
        ("number n=2\ng(x)=x*p\n!k=g(j)+n\n!j=2*p\n!unused=x", False),
        ("table f % 3 0 2 t+p\nk=f(x)", False),
    ],
)
def test_what_xppaut_evaluates_once_warns_if_it_would_change(lines, differs):
    assert ("once, before the run" in read("x'=y\ny'=-k*x\npar p=2\n" + lines)[1]) == differs


@pytest.mark.parametrize(
    ("lines", "is_beyond"),
    [
        ("init v=2\nglobal 1 v-1 {v=0}", True),
        ("init v=1\nglobal -1 1-v {v=0}", True),
        ("global 1 v+p {v=-3}", True),
        ("global -1 v-1 {v=2}", True),
        ("init v=2\nglobal -1 v-1 {v=2}", False),
        ("global 1 v-1 {v=0}", False),
    ],
)
def test_a_start_beyond_the_threshold_warns(lines, is_beyond):
    assert ("beyond the threshold" in read(NEURON + lines)[1]) == is_beyond


def test_a_constant_variable_starts_at_zero():
    problem, _ = read("x'=x*(1-x^2-y^2)-(2+i)*y\ni'=0\ny'=y*(1-x^2-y^2)+(2+i)*x")
    assert problem.solve().period == pytest.approx(np.pi, rel=1e-4)


@pytest.mark.parametrize("lines", ["par mu=1.2", "par mu=1\ninit i=0.2"])
def test_a_constant_variable_beside_a_reset_is_a_parameter(lines):
    problem, _ = read(f"v'=mu+i-v+0.2*w\ni'=0\nwiener w\nglobal 1 v-1 {{v=0}}\n{lines}")
    assert problem.solve().period == pytest.approx(1.633083, rel=1e-4)
