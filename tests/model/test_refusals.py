"""Models that are refused for their true cause, and before any long work."""

from pathlib import Path

import pytest

import femphase as fp

LONG_SUM = "+".join(f"{k}.5*x" for k in range(2000))


def read_ode(text):
    Path("model.ode").write_text(text)
    return fp.read_problem("model.ode")


@pytest.mark.parametrize("spiking", [{}, {"threshold": "v > 1", "reset": {"v": "0"}}])
def test_no_noise_given_for_one_variable(spiking):
    with pytest.raises(fp.FemphaseError, match="cannot turn|The noise must be"):
        fp.Model({"v": "1.2 - v"}, noise=None, **spiking)


@pytest.mark.parametrize("past", ["delay(x, 10)", "delay(x, tau)", "x(t - 10)"])
@pytest.mark.parametrize("others", [{}, {"y": "x"}])
def test_a_delay_is_named(past, others):
    with pytest.raises(fp.FemphaseError, match="is a delay"):
        fp.Model({"x": f"1/(1 + {past}^10) - x"} | others)


def test_a_delay_in_a_file_of_one_equation_is_named():
    with pytest.raises(fp.FemphaseError, match="line 2.*a delay"):
        read_ode("par a=1\nx'=a/(1+delay(x,10)^10)-x\n")


@pytest.mark.parametrize(
    "build",
    [
        lambda: fp.Model({f"x{k}" if k else "x": LONG_SUM for k in range(100)}),
        lambda: fp.Model({"x": "y", "y": "x"}, definitions={f"d{k}": LONG_SUM for k in range(100)}),
        lambda: fp.reactions([f"-> x; {LONG_SUM}"] * 100, {"x": 1}),
        lambda: read_ode("".join(f"x{k or ''}'={LONG_SUM}\n" for k in range(100))),
        lambda: read_ode(
            "x'=f30(y)\ny'=x\nf0(x)=sin(x)\n" + "".join(f"f{k + 1}(x)=f{k}(f{k}(x))\n" for k in range(30))
        ),
    ],
)
def test_too_many_operations_are_counted_and_not_carried_out(build, monkeypatch):
    monkeypatch.setattr("femphase.model.scope.Scope.resolve", lambda *_: pytest.fail("It was written out."))
    with pytest.raises(fp.FemphaseError, match="limit of 400000 operations"):
        build()
