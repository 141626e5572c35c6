"""The remedy that an error names is one that the user can follow."""

from pathlib import Path

import pytest

import femphase as fp
from femphase.cli.main import main

PULSED = "par amp=1\nx'=y+amp*heav(t-5)\ny'=(1-x^2)*y-x\ninit x=2\ndone\n"


@pytest.mark.parametrize(
    ("words", "remedy"),
    [
        (["solve", "pulsed.ode"], "strength to 0 with --set"),
        (["solve", "pulsed.ode", "--set", "amp=0", "--set", "X=1"], "start with --initial"),
        (["solve", "van-der-pol", "--set", "x=1"], "start with --initial"),
        (["solve", "resting.ode"], "parameter with --set NAME=VALUE, or add some with --noise"),
        (["observe", "van-der-pol", "--method", "cycle", "--tol", "0.1"], "--method mesh"),
    ],
)
def test_a_mistake_names_its_flag(words, remedy, capsys):
    Path("pulsed.ode").write_text(PULSED)
    Path("resting.ode").write_text("x'=y\ny'=-x-y\ndone\n")
    assert main(words) == 2
    assert remedy in capsys.readouterr().err


def test_a_summary_is_not_taken_for_a_damaged_archive():
    Path("cell.json").write_text('{"period": 1}')
    with pytest.raises(fp.FemphaseError, match=r"files that end in \.femphase"):
        fp.load("cell.json")
