import csv
import textwrap

import numpy as np
import pytest
from reference import RING, SYMMETRIC, TURN, Radial, centered, run_python, solved
from vtkmodules.util.numpy_support import numpy_to_vtk, vtk_to_numpy
from vtkmodules.vtkCommonCore import vtkPoints
from vtkmodules.vtkCommonDataModel import vtkPolyData, vtkStaticCellLocator
from vtkmodules.vtkFiltersCore import vtkProbeFilter
from vtkmodules.vtkFiltersParallel import vtkIntegrateAttributes
from vtkmodules.vtkIOXML import vtkXMLUnstructuredGridReader

import femphase as fp


def read(path):
    reader = vtkXMLUnstructuredGridReader()
    reader.SetFileName(str(path))
    reader.Update()
    return reader.GetOutput()


def arrays(data):
    data = data.GetPointData()
    return {data.GetArrayName(k): vtk_to_numpy(data.GetArray(k)) for k in range(data.GetNumberOfArrays())}


def probe(grid, points):
    places, cloud, prober = vtkPoints(), vtkPolyData(), vtkProbeFilter()
    places.SetData(numpy_to_vtk(np.pad(points, ((0, 0), (0, 3 - points.shape[1]))), deep=True))
    cloud.SetPoints(places)
    prober.SetInputData(cloud)
    prober.SetSourceData(grid)
    # The default search starts from the nearest node, and misses some points even in straight cells.
    prober.SetCellLocator(vtkStaticCellLocator())
    prober.Update()
    values = arrays(prober.GetOutput())
    assert values["vtkValidPointMask"].all()
    return values


def ring_points(count=300):
    r, angle = np.random.default_rng(0).uniform((0.52, 0), (1.48, TURN), (count, 2)).T
    return np.column_stack([r * np.cos(angle), r * np.sin(angle)])


@pytest.mark.parametrize("order", [None, 1, 2, 3, 4])
def test_vtk_probes_the_fields_between_the_nodes(order):
    solution = fp.example("antirotating").solve(order=order, tol={1: 3e-2, 2: 3e-3}.get(order))
    grid, points = read(solution.export("phase.vtu")[0]), ring_points()
    values, phase = probe(grid, points), solution.phase(*points.T)
    assert np.abs(centered(values["phase"] - phase)).max() < 1e-3
    np.testing.assert_allclose(
        [values["sin_phase"], values["cos_phase"]], [np.sin(phase), np.cos(phase)], atol=1e-3
    )
    np.testing.assert_allclose(values["mean_time"], solution.period * (1 - values["phase"] / TURN), atol=1e-9)
    if order is None:
        np.testing.assert_allclose(
            values["density"], Radial(*SYMMETRIC["antirotating"]).density(*points.T), atol=2e-3
        )
        np.testing.assert_allclose(values["current"].T, [*solution.current(*points.T), 0 * phase], atol=3e-3)


def test_tags_the_jump_and_the_isochrons():
    solution = solved("counterrotating")
    grid, lines = map(read, solution.export("phase.vtu", isochrons=5))
    values, (x, y, _) = arrays(grid), vtk_to_numpy(grid.GetPoints().GetData()).T
    for name, radius in (("inner", 0.5), ("outer", 1.5)):
        assert ((values[name] == 1) == np.isclose(np.hypot(x, y), radius, atol=1e-6)).all()
    sides = values["phase"][values["cut"] == 1][np.argsort(x[values["cut"] == 1])].reshape(-1, 2)
    np.testing.assert_allclose(np.ptp(sides, axis=1), TURN, atol=1e-8)
    points, phases = vtk_to_numpy(lines.GetPoints().GetData()), arrays(lines)["phase"]
    assert len(set(phases)) == 5 and lines.GetNumberOfCells() == len(points) - 5 and lines.GetCellType(0) == 3
    assert np.abs(centered(solution.phase(*points.T[:2]) - phases)).max() < 1e-7


@pytest.mark.parametrize("order", [2, 3, 4, 5])
def test_tetrahedra(order):
    model = fp.Model({"x": "-y*(2 + z)", "y": "x*(2 + z)", "z": 0}, 1)
    solution = fp.solve(
        model,
        fp.Extrusion(
            fp.Annulus(fp.Rectangle((-1.5, 1.5), (-1.5, 1.5)), fp.Rectangle((-0.3, 0.3), (-0.3, 0.3))), (0, 1)
        ),
        order=order,
        tol=0.1,
    )
    grid, surfaces = map(read, solution.export("solid.vtu", isochrons=2))
    points = np.column_stack([ring_points(100), np.linspace(0.01, 0.99, 100)])
    gaps = np.abs(centered(probe(grid, points)["phase"] - solution.phase(*points.T)))
    # Near a face VTK may answer from the next cell; everywhere else it must agree to rounding.
    assert np.quantile(gaps, 0.9) < 1e-10 and gaps.max() < 1e-3
    integrator = vtkIntegrateAttributes()
    integrator.SetInputData(grid)
    integrator.Update()
    assert integrator.GetOutput().GetCellData().GetArray("Volume").GetValue(0) == pytest.approx(9 - 0.36)
    assert surfaces.GetCellType(0) == 5


def test_curved_tetrahedra():
    solution = fp.solve(fp.Model({"x": "-y", "y": "x", "z": 0}, 1), fp.Extrusion(RING, (0, 1)), tol=1e-2)
    x, y, z = np.column_stack([ring_points(), np.linspace(0.01, 0.99, 300)]).T
    values = probe(read(solution.export("solid.vtu")[0]), np.column_stack([x, y, z]))
    assert np.abs(centered(values["phase"] - np.arctan2(y, x))).max() < 5e-3


def test_a_spectrum():
    problem = fp.example("heteroclinic")
    result, points = fp.spectrum(problem.model, problem.domain.outer), ring_points()
    values = probe(read(result.export("spectrum.vtu")[0]), points)
    np.testing.assert_allclose(values["q_real"] + 1j * values["q_imag"], result.q(*points.T), atol=1e-4)
    np.testing.assert_allclose(values["isostable"], result.isostable(*points.T), rtol=1e-4, atol=1e-4)
    assert result.plot().figure.axes[1].get_ylabel() == "asymptotic phase"


def test_an_edge_that_never_straightens_does_not_hold_up_the_export(monkeypatch):
    from femphase.formats.meshes import paraview

    sizes = []

    def always_one(mesh, degree):
        sizes.append(len(mesh))
        assert len(sizes) < 20
        return np.arange(3 * len(mesh)).reshape(-1, 3) == 3 * len(mesh) - 1

    monkeypatch.setattr(paraview, "_sagging", always_one)
    assert fp.example("stuart-landau").solve(tol=1e-2).export("a.vtu")[0].exists() and sizes[-1] > sizes[0]


def test_any_name_of_a_variable_reaches_vtk_in_any_locale(monkeypatch):
    names = [
        "a&b",
        "<Ca>",
        'say "x"',
        "it's",
        "θ µV 振幅 🙂",
        "&amp;",
        "two\nlines",
        "bell\a",
        "\udcc2\udcb5",
    ]
    script = f"""
        import numpy as np
        from femphase.formats.meshes.paraview import write_samples_for_paraview
        from femphase.formats.tables.writing import write_csv
        from pathlib import Path
        write_samples_for_paraview("a.vtu", np.arange(18.0).reshape(2, 9), {names!a}, {{}}, [], {{}})
        write_csv(Path("a.csv"), {names!a}, [])
    """
    for name, value in {"LC_ALL": "C", "PYTHONUTF8": "0", "PYTHONCOERCECLOCALE": "0"}.items():
        monkeypatch.setenv(name, value)
    run_python(textwrap.dedent(script))
    found = arrays(read("a.vtu"))
    assert list(found) == [*names[:-2], "bell\ufffd", "µ"]
    np.testing.assert_array_equal(list(found.values()), np.arange(18).reshape(2, 9).T)
    with open("a.csv", encoding="utf-8", newline="") as file:
        assert next(csv.reader(file)) == [*names[:-1], "µ"]
