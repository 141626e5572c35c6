"""The package installs, and offers all that the releases did."""

import ast
import json
import os
import shutil
import subprocess
import sys
from collections import Counter

import pytest
from reference import ROOT, run_python


@pytest.mark.parametrize("route", ["wheel", "git"])
def test_installed_outside_the_checkout(route, tmp_path):
    source, site = tmp_path / "source", tmp_path / "site"
    shutil.copytree(ROOT / "femphase", source / "femphase", ignore=shutil.ignore_patterns("__pycache__"))
    for name in ("pyproject.toml", "README.md"):
        shutil.copy(ROOT / name, source)

    def pip(*arguments):
        subprocess.run(
            [
                sys.executable,
                "-m",
                "pip",
                *arguments,
                "--quiet",
                "--no-deps",
                "--no-index",
                "--no-build-isolation",
            ],
            check=True,
        )

    if route == "wheel":
        pip("wheel", str(source))
        requirement = str(next(tmp_path.glob("*.whl")))
    else:
        for command in (
            "init -q",
            "add .",
            "-c user.name=test -c user.email=test@example.org commit -qm test",
        ):
            subprocess.run(["git", *command.split()], cwd=source, check=True)
        requirement = f"git+{source.as_uri()}"
    pip("install", "--target", str(site), requirement)
    environment = os.environ | {"PYTHONPATH": str(site)}
    assert run_python("import femphase; print(femphase.__file__)", env=environment).startswith(str(site))
    output = subprocess.check_output(
        [site / "bin/femphase", "solve", "heteroclinic", "--json"], env=environment
    )
    assert json.loads(output)["period"] == pytest.approx(16.23362635, rel=1e-4)
    assert (site / "femphase/py.typed").exists()
    check = [sys.executable, ROOT / "tests/released_interface.py", ROOT / "tests/released_interface.txt"]
    assert subprocess.check_output(check, env=environment, text=True) == ""


def test_no_two_classes_share_a_name():
    nodes = [
        node for path in (ROOT / "femphase").rglob("*.py") for node in ast.walk(ast.parse(path.read_bytes()))
    ]
    names = Counter(node.name.lstrip("_") for node in nodes if isinstance(node, ast.ClassDef))
    assert [name for name, count in names.items() if count > 1] == []
