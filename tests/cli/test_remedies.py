"""The remedy that an error names is one that the user can follow."""

import pickle
import re
from pathlib import Path

import pytest

import femphase as fp
from femphase.cli.advice import FLAGS, for_the_command_line
from femphase.cli.main import main
from femphase.runtime.remedies import SETTINGS, worded

PULSED = "par amp=1\nx'=y+amp*heav(t-5)\ny'=(1-x^2)*y-x\ninit x=2\ndone\n"


@pytest.mark.parametrize(
    ("words", "remedy"),
    [
        (["solve", "pulsed.ode"], "hold the time with --freeze t=2.5"),
        (["solve", "pulsed.ode", "--set", "amp=0", "--set", "X=1"], "start with --initial"),
        (["solve", "van-der-pol", "--set", "x=1"], "start with --initial"),
        (["solve", "resting.ode"], "parameter with --set NAME=VALUE, or add some with --noise"),
        (["observe", "van-der-pol", "--set", "sigma=0"], "--noise"),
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


def test_both_wordings_know_every_remedy():
    source = "".join(path.read_text("utf-8") for path in Path(fp.__file__).parent.rglob("*.py"))
    assert set(re.findall("«([a-z_ ]+)[=»]", source)) == SETTINGS.keys() == FLAGS.keys()


def test_an_error_carries_its_remedies_to_another_process():
    with pytest.raises(fp.FemphaseError, match=r"change a parameter with parameters=\.\.\.") as caught:
        fp.solve(fp.Model({"x": "y", "y": "-x - y"}))
    error = pickle.loads(pickle.dumps(caught.value))  # noqa: S301
    assert [remedy.setting for remedy in error.remedies] == ["parameters", "noise", "initial"]
    assert str(error) == str(caught.value) and "--set" in for_the_command_line(error)


def test_a_users_own_text_is_not_reworded():
    assert worded("«x» and «tol, «tol» «method=mesh»") == '«x» and «tol, tol method="mesh"'


def test_a_sweep_passes_on_the_remedy_of_its_first_point(capsys):
    Path("resting.ode").write_text("par k=1\nx'=y\ny'=-x-k*y\ndone\n")
    main(["sweep", "resting.ode", "--vary", "k=1"])
    assert "with --set NAME=VALUE" in capsys.readouterr().err
    assert all(
        "«" not in path.read_text("utf-8") for path in Path().rglob("*_sweep.*") if path.suffix != ".png"
    )
