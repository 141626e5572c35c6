from pathlib import Path

import numpy as np
import pytest

import femphase as fp
from femphase.model.model import sde_of

NEURON = "V'=mu-v-a+s*w\na'=-a/2\nwiener w\npar mu=2,s=0.4472135955,top=1\n"


def read(text):
    Path("model.ode").write_text(text)
    return fp.read_problem("model.ode")


def test_a_global_line_is_a_reset():
    assert read(NEURON + "global 1 v-top {v=0; a=a+1}").solve().period == pytest.approx(1.83063934, rel=1e-4)
    assert read("v'=1.2-v+0.2*w\nwiener w\nglobal 1 v-1 {v=0}").solve().period == pytest.approx(
        1.633083, rel=1e-4
    )


@pytest.mark.parametrize("event", ["1 v-top", "-1 {top-v}", "1 2*v-2*top"])
def test_the_threshold_follows_its_parameter(event):
    reset = sde_of(read(NEURON + f"global {event} {{v=0}}").with_parameters(top=3).model).reset
    assert (reset.axis, reset.sense, reset.level) == (0, 1, 3)


def test_assignments_are_made_in_order():
    """As XPPAUT 6.11 makes them: a variable has its new value, and a fixed quantity its old one."""
    model = read(NEURON + "b'=-b\nq=2*v\nglobal 1 v-1 {v=0.25; a=v+5; b=q}").model
    assert sde_of(model).reset(np.array([[1.0, 0, 0]])).tolist() == [[0.25, 5.25, 2]]


@pytest.mark.parametrize(
    ("lines", "message"),
    [
        ("global 0 v-1 {v=0}", "sign"),
        ("global up v-1 {v=0}", "sign"),
        ("global 1 v-1 {v=w}", "random"),
    ],
)
def test_other_events_are_refused(lines, message):
    with pytest.raises(fp.FemphaseError, match=message):
        read(NEURON + lines)


TANK_PERIOD = np.log(1.5 / 0.25) + np.log(1.75 / 0.5)


@pytest.mark.parametrize(
    ("text", "period"),
    [
        ("v'=1.2-v\nglobal 1 v-1 {v=0}", np.log(6)),
        ("v'=1.2-v\nn'=0\nglobal 1 v-1 {v=0; n=n+1}", np.log(6)),
        ("v'=1.2-v\nglobal 1 v^3+v-2 {v=0}", np.log(6)),
        ("x'=2*on-x\npar on=1\ninit x=1\nglobal 1 x-1.5 {on=0}\nglobal -1 x-0.25 {on=1}", TANK_PERIOD),
        # It also passes 1 on the way up, which a global line with the sign -1 ignores.
        ("x'=2*on-x\npar on=1\ninit x=.5\nglobal 1 x-1.5 {on=0}\nglobal -1 x-1 {on=1; x=.25}", np.log(5.25)),
    ],
    ids=["no noise", "counter", "curved", "parameter", "direction"],
)
def test_events_with_no_noise(text, period):
    assert read(text).solve().period == pytest.approx(period, rel=1e-7)
