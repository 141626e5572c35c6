from pathlib import Path

import numpy as np
import pytest
from reference import CASES, MORRIS_LECAR, ROOT, SOLID_PERIOD

import femphase as fp

PLAIN = "x'=-y\ny'=x+w\nwiener w\n"


def read(text, **options):
    Path("model.ode").write_text(text)
    return fp.read_problem("model.ode", **options)


def at(model, *point):
    return [
        part[..., 0].tolist()
        for part in model._sde.drift_and_noise(np.array(point, float)[:, None], np.ones(2))
    ]


def test_every_kind_of_statement():
    problem = read("""# comment
" a note for the user {a=1}
dV/dT = -F(V, N) + Later \\
    + Sig*W1 # inline
N' = if(V>0)then(heav(v))else(-1) + dd*w1 + V*w2
later = first*2
first = a + k
f(a, x) = a*x + g(B)
g(z) = z + a
PARAM a = 2, b=3 Sig=.5
p c=-1e-1
number k=10
!dd=a*c
wiener w1,w2, unused
init v=1
n(0)=0.25
aux shown=sin(t)
clock=delay(v, 1)
set quick {a=5, \\
  b=7}
@ total=100, dt=.01
done
anything at all
""")
    assert problem.model.variables == ("V", "N") and problem.initial == (1, 0.25)
    assert problem.model.parameters == {"a": 2, "b": 3, "Sig": 0.5, "c": -0.1}
    assert at(problem.model, 4, 5) == [[-(20 + 5) + 24, 1], [[0.5, 0], [-0.2, 4]]]
    assert at(problem.model.with_parameters(a=0), 4, 5) == [[-(20 + 3) + 20, 1], [[0.5, 0], [0, 4]]]


@pytest.mark.parametrize(("formula", "value"), [("2^3^2", 64), ("1+2>3", 1), ("2*3>1+1", 3), ("1+1&0", 1)])
def test_operators_bind_as_in_xppaut(formula, value):
    """The values are those that XPPAUT 6.11 prints."""
    with pytest.warns(fp.FemphaseWarning, match="line 1.*as XPPAUT reads"):
        assert at(read(PLAIN.replace("-y", formula)).model, 0, 0)[0][0] == value


def test_morris_lecar_is_the_reference_model():
    model = fp.read_problem(ROOT / "geometries/morris-lecar.ode").model
    for ours, theirs in zip(at(model, -30, 0.4), at(MORRIS_LECAR, -30, 0.4)):
        np.testing.assert_allclose(ours, theirs)


def test_added_noise_and_changed_parameters():
    problem = read("par S=0\nx'=y\ny'=(1-x^2)*y-x", parameters={"s": 0.2}, noise={"Y": "sqrt(s)"})
    solution = fp.solve(problem.model, CASES["van-der-pol"].problem.domain, tol=1e-3)
    assert solution.period == pytest.approx(6.760994, rel=1e-3)


def test_three_variables_with_a_domain_from_a_problem_file():
    read(
        ""
        "q=x^2+y^2\nom=2-q+z+z^2\nx'=x*(1-q)-om*y+sqrt(.1)*a\n"
        "y'=y*(1-q)+om*x+sqrt(.1)*b\nz'=-z+sqrt(.2)*c\nw "
        "a,b,c"
    )
    Path("p.toml").write_text(
        'model.ode = "model.ode"\n[domain]\nouter.circle = 1.6\ninner.circle = 0.4\nz = [-1, 1]'
    )
    assert fp.read_problem("p.toml").solve(tol=1e-2).period == pytest.approx(SOLID_PERIOD, rel=1e-2)


EXPLODING = "f0(x)=sin(x)\n" + "".join(f"f{k + 1}(x)=f{k}(f{k}(x))\n" for k in range(60))


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (PLAIN + "global 0 x-y {x=0}", "line 4: global"),
        (PLAIN.replace("-y", "z") + "markov z 2\n{0} {1}\n{1} {0}", "line 4: markov"),
        (PLAIN.replace("-y", "delay(y,1)"), "line 1, in x: a delay"),
        (PLAIN.replace("-y", "drive") + "drive=t", "depend on the time t, and neither settle"),
        (PLAIN.replace("+w", "+w^2"), "line 2, in y.*w enters non-linearly"),
        (PLAIN.replace("+w", "+w+heav(w)"), "non-linearly"),
        (PLAIN.replace("+w", "+w*u") + "wiener u", "non-linearly"),
        (PLAIN.replace("+w", "+ran(1)"), "line 2.*ran"),
        (PLAIN + "a[1..255]'=1", "line 4: a255 is variable 257 of 257.*freeze="),
        (PLAIN + "z(t+1)=z", "line 4: z obeys a map"),
        (PLAIN + "@ meth=discrete", "line 4: meth=discrete"),
        (PLAIN + "u[k]'=0", "line 4: An array"),
        (PLAIN + "par a=pi", "line 4: 'a=pi' is not name=number"),
        (PLAIN + "par a=0,5", "line 4: '5'"),
        (PLAIN + "par X=1", "line 4: X is already declared on line 1"),
        (PLAIN.replace("-y", "gnaa") + "par gna=1", "line 1.*Did you mean 'gna'"),
        (PLAIN.replace("-y", "f(y)") + "f(u)=f(u)", "circular"),
        (PLAIN.replace("-y", "f60(y)") + EXPLODING, "limit"),
        (PLAIN + "#" * 2**22, "larger than the limit"),
        ("", "0 differential"),
    ],
    ids=range(20),
)
def test_refusals_name_the_cause_and_the_line(text, message):
    with pytest.raises(fp.FemphaseError, match=message):
        read(text)
