import csv
import json
from pathlib import Path

import numpy as np
import pytest
from reference import ROOT, TURN, centered, run_python

import femphase as fp
from femphase.cli.main import main
from femphase.cli.values import grid_values

pytestmark = pytest.mark.usefixtures("kept_worker")


@pytest.fixture
def run(capsys):
    def call(*arguments, status=0):
        assert main([*map(str, arguments), "--json"]) == status
        output = capsys.readouterr()
        return output.err if status == 2 else json.loads(output.out)

    return call


def test_solve(run):
    summary = run("solve", "heteroclinic", "--out", "new/folder", "--isochrons", 3)
    assert summary["period"] == pytest.approx(16.23362635, rel=1e-4)
    assert summary["period_variance"] == pytest.approx(2 * 0.04728848 * 16.23362635**3 / TURN**2, rel=4e-4)
    assert (summary["direction"], summary["converged"]) == (-1, True) and summary["error"]["phase"] < 1e-4
    assert sorted(map(Path, summary["files"])) == sorted(Path("new/folder").iterdir())
    assert json.loads(Path("new/folder/heteroclinic.json").read_text()) == summary
    phase, _, x, y = np.loadtxt("new/folder/heteroclinic_isochrons.csv", delimiter=",", skiprows=1).T
    assert np.abs(centered(fp.load("new/folder/heteroclinic.femphase").phase(x, y) - phase)).max() < 1e-7


def test_text_output_and_changed_parameters(capsys):
    assert main(["solve", "stuart-landau", "--set", "omega=-2*pi", "--set", "D=0.1"]) == 0
    lines = capsys.readouterr().out.splitlines()
    assert float(lines[0].split()[1]) == pytest.approx(1, rel=1e-4) and lines[1].endswith("-1 (clockwise)")


def test_an_ode_file_with_added_noise_and_no_domain(run):
    summary = run("solve", ROOT / "geometries/van-der-pol.ode", "--noise", "y=sqrt(0.2)", "--tol", 1e-3)
    assert summary["period"] == pytest.approx(6.760994, rel=1e-3)
    assert np.hypot(*summary["domain"]["inner"]["center"]) < 1.5  # The cycle keeps further out than that.


def test_a_missed_tolerance(run):
    summary = run("solve", "stuart-landau", "--tol", 1e-12, "--max-dofs", 3000, status=3)
    assert not summary["converged"] and "not met" in summary["warnings"][0]


def test_verify(run):
    summary = run("verify", "polarized", "--starts", 3, "--paths", 100)
    assert summary["passed"] and not summary["spoke"]["consistent"]
    assert summary["isochron"]["mean"] == pytest.approx([20.929721] * 3, rel=3e-3)


def test_spectrum(run):
    summary = run("spectrum", "heteroclinic", "--no-hole", "--count", 3)
    assert (
        summary["leading"] == pytest.approx([-0.04363184, 0.38361968], abs=4e-5)
        and len(summary["eigenvalues"]) == 3
    )


def test_sweep(run):
    run("sweep", "stuart-landau", "--vary", "omega=1:4:log3", "--set", "D=0.1")
    with open("results/stuart-landau_sweep.csv") as file:
        assert [float(row["period"]) for row in csv.DictReader(file)] == pytest.approx(
            TURN / np.array([1, 2, 4]), rel=1e-4
        )
    assert (
        run("sweep", "stuart-landau", "--vary", "omega=0,1", "--set", "D=0.1", status=3)["table"]["period"][0]
        is None
    )
    assert "another problem" in run("sweep", "stuart-landau", "--vary", "omega=1,2", status=2)
    assert grid_values("a", "0:1:3").tolist() == grid_values("a", "0,1/2,1").tolist() == [0, 0.5, 1]


def test_mesh_and_examples(run):
    assert {"stuart-landau", "antirotating", "counterrotating", "polarized", "heteroclinic"} < set(
        run("examples")
    )
    summary = run("mesh", "heteroclinic", "--size", 0.3)
    for name in summary["files"][:2]:
        assert {tag: len(facets) for tag, facets in fp.read_mesh(name).tags.items()} == summary["tags"]


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("solve heteroclnic", "Did you mean 'heteroclinic'"),
        ("solve missing.toml", "does not exist"),
        ("solve model.txt", ".toml or .ode"),
        ("solve heteroclinic --set d=1", "Did you mean 'D'"),
        ("solve heteroclinic --set D", "NAME=VALUE"),
        ("solve heteroclinic --set D=much", "--set D"),
        ("solve heteroclinic --tol -1", "positive"),
        ("solve heteroclinic --noise x=1", ".ode"),
        ("solve heteroclinic --out file/below", "cannot be made"),
        ("sweep heteroclinic --vary D=0:1:log5", "logarithmic"),
        ("sweep heteroclinic --vary D=1:2", "FIRST:LAST:COUNT"),
    ],
)
def test_bad_input(run, arguments, message):
    Path("file").touch()
    assert message in run(*arguments.split(), status=2)


def test_help_imports_no_numerical_library():
    script = """
import sys
from femphase.cli.main import main
try: main(['--help'])
except SystemExit: print(*sys.modules)
"""
    assert not {"numpy", "scipy", "matplotlib", "skfem", "llvmlite", "gmsh", "shapely"} & set(
        run_python(script).split()
    )
