"""What differs between platforms: processors, encodings of names and streams, and open files."""

import ast
import json
import os
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from platforms import PLATFORMS
from reference import RING, ROOT, TURN, Radial, rotating, run_python
from scipy.io import savemat

import femphase as fp
from femphase.cli.main import main
from femphase.formats.recordings.reader import read_recording

pytestmark = pytest.mark.usefixtures("all_cores")

# Windows' western code page holds the first word only, and the last needs two units of UTF-16.
NAME = "Zoë's 振動 🙂"


def test_every_listed_test_exists():
    for entry in PLATFORMS:
        file, _, test = entry.partition("::")
        statements = ast.parse((ROOT / "tests" / file).read_bytes()).body
        names = [statement.name for statement in statements if isinstance(statement, ast.FunctionDef)]
        assert not test or test in names, f"{entry} is gone. Bring tests/platforms.py up to date."


@pytest.mark.filterwarnings("ignore:.*gmsh cannot be loaded")
@pytest.mark.parametrize("method", ["mesh", "cycle", "paths", "reset", "recording"])
def test_a_small_solve_by_each_method(method):
    period, tol = TURN, 1e-3
    if method == "mesh":
        result = fp.solve(rotating("2 - r^2", 0.1), RING, tol=tol)
        period = Radial(lambda r: 2 - r**2, 0.1).period
    elif method == "cycle":
        result = fp.solve(rotating("2 - r^2", 0), initial=(1, 0), tol=tol)
    elif method == "paths":
        result = fp.solve(rotating("1", 0.005), method="paths", initial=(1, 0), tol=(tol := 1e-2))
    elif method == "reset":
        # A perfect integrator covers the distance at its mean speed.
        result = fp.solve(fp.Model({"v": "2"}, {"v": 0.5}, threshold="v > 3", reset={"v": 0}), tol=tol)
        period = 1.5
    else:
        noise = 0.05 * np.random.default_rng(0).standard_normal(2000)
        result = fp.estimate(np.cos(np.arange(2000) / 5) + noise, dt=0.2)
    assert result.period == pytest.approx(period, rel=tol)


@pytest.fixture
def folder():
    Path(NAME).mkdir()
    return Path(NAME)


def test_a_script_reads_names_in_any_encoding_of_its_pipe(folder):
    """It also finds the cache, the outline and the results under such names."""
    angles = np.linspace(0, TURN, 40, endpoint=False)
    np.savetxt(folder / "外.csv", 1.5 * np.column_stack([np.cos(angles), np.sin(angles)]), delimiter=",")
    problem = folder / f"{NAME}.toml"
    problem.write_text(
        '[model]\nnoise = 0.1\nparameters = { "ω" = 1 }\n[model.drift]\n'
        '"ξ" = "ξ*(1 - ξ^2 - é^2) - ω*é"\n"é" = "é*(1 - ξ^2 - é^2) + ω*ξ"\n'
        '[domain]\nouter = { polygon = "外.csv" }\ninner = { circle = 0.5 }\n',
        encoding="utf-8",
    )
    words = ["solve", problem, "--set", "ω=2", "--tol", "1e-2", "--out", folder / "結果", "--json"]
    settings = {"FEMPHASE_CACHE_DIR": str(folder / "code"), "PYTHONIOENCODING": "cp1252"}
    ran = subprocess.run(
        [sys.executable, "-m", "femphase", *words], env=os.environ | settings, capture_output=True
    )
    assert ran.returncode == 0, ran.stderr
    summary = json.loads(ran.stdout)
    assert summary["period"] == pytest.approx(TURN / 2, rel=1e-2) and summary["parameters"] == {"ω": 2}
    assert sorted(map(Path, summary["files"])) == sorted((folder / "結果").iterdir())
    assert list(fp.load(folder / "結果" / f"{NAME}.femphase").model.variables) == ["ξ", "é"]
    assert "ξ,é" in (folder / "結果" / f"{NAME}_isochrons.csv").read_text(encoding="utf-8")
    assert list((folder / "code").iterdir())


@pytest.mark.parametrize("source", ["clock.xml", "van-der-pol.ode"])
def test_models_are_read_under_any_name(folder, source):
    original = ROOT / "geometries" / source
    copy = shutil.copy(original, folder / f"{NAME}{original.suffix}")
    options = {"system_size": 100} if original.suffix == ".xml" else {}
    models = [fp.read_problem(path, **options).model for path in (original, copy)]
    assert models[0].variables == models[1].variables and models[0].parameters == models[1].parameters


def test_meshes_are_written_and_read_under_any_name(folder, capsys):
    assert main(["mesh", "stuart-landau", "--size", "0.5", "--out", str(folder), "--json"]) == 0
    summary = json.loads(capsys.readouterr().out)
    for suffix in (".msh", ".vtu"):
        (path,) = folder.glob(f"*{suffix}")
        mesh = fp.read_mesh(path.rename(folder / f"{NAME}{suffix}"))
        assert {tag: len(facets) for tag, facets in mesh.tags.items()} == summary["tags"]


@pytest.mark.parametrize("suffix", [".csv", ".npy", ".npz", ".mat", ".edf"])
def test_a_recording_of_any_name_is_let_go_once_it_is_read(folder, suffix):
    """Windows cannot delete or replace a file that is still open or mapped."""
    import edfio

    path, values = folder / f"{NAME}{suffix}", np.cos(np.arange(200) / 5)
    {
        ".csv": lambda: np.savetxt(path, values),
        ".npy": lambda: np.save(path, values),
        ".npz": lambda: np.savez(path, v=values),
        ".mat": lambda: savemat(path, {"v": values}),
        ".edf": lambda: edfio.Edf([edfio.EdfSignal(values, 10)]).write(path),
    }[suffix]()
    recording = read_recording(path, dt=0.1)
    path.write_bytes(bytes(path.stat().st_size))
    path.unlink()
    assert np.ravel(recording.trials) == pytest.approx(values, abs=1e-4)


def test_a_second_process_finds_the_code_in_a_cache_of_any_name(folder):
    environment = os.environ | {"FEMPHASE_CACHE_DIR": str(folder)}
    script = """
import ctypes
from femphase.runtime.jit import machine_code
{}
code = machine_code.machine_code("define i32 @main() {{ ret i32 42 }}")
print(ctypes.CFUNCTYPE(ctypes.c_int32)(code.address)())
"""
    for change in ("", "del machine_code._compiled"):
        assert run_python(script.format(change), env=environment) == "42\n"
