"""Field data and series, as VTK reads them."""

import copy
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from xml.etree import ElementTree

import numpy as np
import pytest
from reference import RING, TURN, centered, rotating, solved
from vtkmodules.util.numpy_support import vtk_to_numpy
from vtkmodules.vtkIOXML import vtkXMLUnstructuredGridReader

import femphase as fp
from femphase.cli.main import main
from femphase.formats.meshes.paraview import write_samples_for_paraview
from femphase.runtime.errors import FileError, InputError


def read(path):
    """The points, and the arrays on the points, the cells and the whole."""
    reader = vtkXMLUnstructuredGridReader()
    reader.SetFileName(str(path))
    reader.Update()
    grid = reader.GetOutput()
    return vtk_to_numpy(grid.GetPoints().GetData()), *(
        {data.GetArrayName(k): vtk_to_numpy(data.GetArray(k)) for k in range(data.GetNumberOfArrays())}
        for data in (grid.GetPointData(), grid.GetCellData(), grid.GetFieldData())
    )


def steps(path):
    entries = ElementTree.parse(path).iter("DataSet")
    return {float(one.get("timestep")): read(Path(path).parent / one.get("file")) for one in entries}


@pytest.fixture(autouse=True)
def few_isochrons(monkeypatch):
    monkeypatch.setattr("femphase.studies.sweeps.series._ISOCHRONS", 2)


@pytest.fixture
def pool():
    with ThreadPoolExecutor(1) as executor:
        yield executor


def test_both_files_hold_the_results_and_the_cut_is_marked():
    solution = solved("stuart-landau")
    fields, isochrons = solution.export("a.vtu", isochrons=2)
    for *_, numbers in map(read, (fields, isochrons)):
        assert numbers["period"] == pytest.approx([TURN], rel=1e-4) and numbers["converged"] == 1
        assert numbers["parameter_D"] == 0.01 and numbers["error_phase"] == solution.error.phase
        assert numbers["cv"] == solution.cv and numbers["phase_diffusion"] == solution.phase_diffusion
    sides = read(fields)[2]["cut_side"]
    assert 0 < (sides == 1).sum() == (sides == -1).sum() < len(sides) / 4
    assert sorted(fp.read_mesh(fields).tags) == ["cut", "inner", "outer"]


def test_a_spectrum_holds_its_eigenvalues():
    model = fp.Model({"x": "-x - 5*y", "y": "5*x - y"}, noise=0.5)
    numbers = read(fp.spectrum(model, fp.Circle(2), count=3, tol=1e-2).export("a.vtu", isochrons=2)[0])[3]
    assert [*numbers["leading_real"], *numbers["leading_imag"]] == pytest.approx([-1, 5], rel=1e-2)
    assert numbers["eigenvalues_real"] == pytest.approx([0, -1, -1], abs=0.05) and "period" not in numbers


@pytest.mark.parametrize("count", [2, 30_000], ids=["compressed", "plain"])
def test_odd_names_and_values_survive(count):
    given = {'a<"&é': 0.1 + 0.2, "none": np.nan, "far": [np.inf, -np.inf, 1e-300]}
    numbers = read(write_samples_for_paraview("a.vtu", np.eye(count, 2), "xy", {}, [], given)[0])[3]
    np.testing.assert_equal(numbers, {name: np.ravel(value) for name, value in given.items()})


def test_a_resumed_sweep_gives_a_series_without_its_failed_point(pool):
    problem = fp.Problem(rotating("sqrt(w)", 0.1, w=1), RING, tol=1e-3)
    for _ in range(2):
        with pytest.warns(fp.FemphaseWarning, match="failed"):
            table = fp.sweep(problem, {"w": [4, -1, 1, 4]}, store="store", executor=pool)
    assert table.export("a&é.pvd", executor=pool) == Path("a&é.pvd")
    for name in ("a&é.pvd", "a&é_isochrons.pvd"):
        assert list(series := steps(name)) == [1, 4]
        for w, (*_, numbers) in series.items():
            assert (
                numbers["period"] == pytest.approx([TURN / w**0.5], rel=1e-3) and numbers["parameter_w"] == w
            )
    with pytest.raises(InputError, match="copy"):
        copy.deepcopy(table).export("b.pvd")
    with pytest.raises(FileError, match="folder"):
        table.export("missing/b.pvd")


def test_all_steps_share_phase_zero(pool):
    """The phase is the polar angle, and x peaks at angle 0. The hole's place moves a solution's own zero."""
    problem = fp.Problem(rotating("1", 0.01), tol=3e-3, hole={"x": 0.0, "y": 0.15})
    assert abs(centered(problem.with_parameters(D=0.02, gamma=2).solve().phase(1, 0))) > 0.05
    fp.sweep(problem, {"D": [0.0, 0.02], "gamma": [2]}, executor=pool).export("a.pvd", executor=pool)
    for name in ("a.pvd", "a_isochrons.pvd"):
        assert list(series := steps(name)) == [0, 1]
        for points, arrays, *_ in series.values():
            x, y, _ = points.T
            near = np.abs(np.hypot(x, y) - 1) < 0.1
            assert np.abs(centered(arrays["phase"] - np.arctan2(y, x))[near]).max() < 0.02


def test_with_one_variable_phase_zero_is_at_the_reset(pool):
    """With a constant drift, the phase grows evenly from the reset to the threshold."""
    model = fp.Model({"v": "mu"}, noise=0.4, threshold="v > 1", reset={"v": "0"}, parameters={"mu": 1})
    fp.sweep(fp.Problem(model, tol=1e-3), {"mu": [2]}, executor=pool).export("a.pvd", executor=pool)
    points, arrays, *_ = steps("a.pvd")[2]
    assert np.abs(centered(arrays["phase"] - TURN * points[:, 0])[points[:, 0] > 0]).max() < 0.01


def test_a_model_that_changed_since_the_sweep_is_noticed(pool):
    speed = [1.0]
    model = fp.Model(lambda x, y, w: (-speed[0] * w * y, speed[0] * w * x), 0.3, parameters={"w": 1})
    table = fp.sweep(fp.Problem(model, RING, tol=1e-2), {"w": [1]}, executor=pool)
    speed[0] = 2.0
    with pytest.warns(fp.FemphaseWarning, match="period is now 3.14"):
        table.export("a.pvd", executor=pool)


def test_the_command_writes_a_series(monkeypatch):
    monkeypatch.setenv("OMP_NUM_THREADS", "1")
    assert (
        main(["sweep", "stuart-landau", "--vary", "omega=2", "--set", "D=0.2", "--tol", "1e-2", "--paraview"])
        == 0
    )
    numbers = steps("results/stuart-landau_sweep.pvd")[2][3]
    assert numbers["period"] == pytest.approx([np.pi], rel=1e-2)
