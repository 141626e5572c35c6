import random
from pathlib import Path

import gmsh
import numpy as np
import pytest
from vtkmodules.vtkFiltersParallel import vtkExtractUnstructuredGridPiece
from vtkmodules.vtkIOXML import vtkXMLUnstructuredGridReader, vtkXMLUnstructuredGridWriter

import femphase as fp
from femphase.meshing.gmsh_session import gmsh_model
from femphase.runtime import limits


def gmsh_file(partitions=0, **options):
    """A ring that is cut along the y axis, whose groups have the same numbers in two dimensions."""
    settings = {"MeshSizeMax": 0.5, "ElementOrder": 2} | options
    with gmsh_model({"General.Terminal": 0} | {f"Mesh.{name}": value for name, value in settings.items()}):
        occ = gmsh.model.occ
        ring = occ.cut(*([(2, occ.addDisk(0, 0, 0, radius, radius))] for radius in (1.5, 0.5)))[0]
        line = occ.addLine(occ.addPoint(0, 0.5, 0), occ.addPoint(0, 1.5, 0))
        _, (surfaces, cut) = occ.fragment(ring, [(1, line)])
        occ.synchronize()
        gmsh.model.addPhysicalGroup(1, [tag for _, tag in cut], 1, "cut")
        gmsh.model.addPhysicalGroup(2, [tag for _, tag in surfaces], 1, "domain")
        gmsh.model.mesh.generate(2)
        if partitions:
            gmsh.model.mesh.partition(partitions)
        gmsh.write("made.msh")
    return Path("made.msh")


def vtk_file(compressor, mode):
    mesh = fp.mesh(fp.Annulus(fp.Circle(1.5), fp.Circle(0.5), cut=np.pi / 2), 0.8)
    reader, writer = vtkXMLUnstructuredGridReader(), vtkXMLUnstructuredGridWriter()
    reader.SetFileName(str(mesh.export("ours.vtu")))
    writer.SetInputConnection(reader.GetOutputPort())
    writer.SetFileName("made.vtu")
    writer.SetBlockSize(1024)
    getattr(writer, f"SetCompressorTypeTo{compressor}")()
    getattr(writer, f"SetDataModeTo{'Appended' if mode == 'Raw' else mode}")()
    if mode == "Raw":
        writer.EncodeAppendedDataOff()
        writer.SetHeaderTypeToUInt64()
        writer.SetByteOrderToBigEndian()
    writer.Write()
    return Path("made.vtu")


def assert_same(mesh, plain, tags=("inner", "outer", "cut")):
    assert len(mesh.cells) == len(plain.cells)
    for name in tags:
        middles = (np.sort(m.points[m.tags[name]].mean(axis=1), axis=0) for m in (mesh, plain))
        np.testing.assert_allclose(*middles, atol=1e-9)


@pytest.mark.parametrize("version", [2.2, 4.1])
@pytest.mark.parametrize("binary", [0, 1])
@pytest.mark.parametrize(
    "options",
    [
        {"partitions": 3},
        {"partitions": 3, "PartitionCreateGhostCells": 1, "SaveParametric": 1},
        {"SaveParametric": 1},
        {"SaveAll": 1},
        {"SaveAll": 1, "partitions": 3},
    ],
    ids=str,
)
def test_ways_to_save_in_gmsh(version, binary, options, capfd):
    plain = fp.read_mesh(gmsh_file())
    assert np.abs(plain.points[plain.tags["cut"], 0]).max() < 1e-9
    mesh = fp.read_mesh(gmsh_file(MshFileVersion=version, Binary=binary, **options))
    loses_groups = version == 2.2 and "SaveAll" in options
    assert_same(mesh, plain, ("inner", "outer") if loses_groups else ("inner", "outer", "cut"))
    assert capfd.readouterr() == ("", "")


def test_one_partition_alone():
    gmsh_file(3, PartitionSplitMeshFiles=1)
    with pytest.raises(fp.FemphaseError, match="one of 3 partitions"):
        fp.read_mesh("made_1.msh")


@pytest.mark.parametrize("compressor", ["None", "ZLib", "LZ4", "LZMA"])
@pytest.mark.parametrize("mode", ["Ascii", "Binary", "Appended", "Raw"])
def test_ways_to_save_in_vtk(compressor, mode):
    assert_same(fp.read_mesh(vtk_file(compressor, mode)), fp.read_mesh("ours.vtu"))


def test_a_vtu_file_in_pieces():
    path = vtk_file("None", "Ascii")
    reader, writer = vtkXMLUnstructuredGridReader(), vtkXMLUnstructuredGridWriter()
    splitter = vtkExtractUnstructuredGridPiece()
    reader.SetFileName(str(path))
    splitter.SetInputConnection(reader.GetOutputPort())
    writer.SetInputConnection(splitter.GetOutputPort())
    writer.SetNumberOfPieces(3)
    writer.SetFileName("pieces.vtu")
    writer.Write()
    assert_same(fp.read_mesh("pieces.vtu"), fp.read_mesh(path))


def test_a_suffix_in_capitals():
    assert len(fp.read_mesh(gmsh_file().rename("RING.MSH")).cells)


def test_the_unpacked_size_is_limited(monkeypatch):
    path = vtk_file("ZLib", "Raw")
    monkeypatch.setattr(limits, "MESH_FILE_BYTES", path.stat().st_size)
    with pytest.raises(fp.FemphaseError, match="Unpacked.*limit"):
        fp.read_mesh(path)


@pytest.mark.parametrize(
    "make",
    [
        *(lambda v=v, b=b: gmsh_file(2, MshFileVersion=v, Binary=b) for v in (2.2, 4.1) for b in (0, 1)),
        lambda: vtk_file("LZ4", "Raw"),
        lambda: vtk_file("None", "Ascii"),
    ],
)
def test_fuzz(make, capfd):
    path, rng = make(), random.Random(0)
    data, cells = path.read_bytes(), len(fp.read_mesh(path).cells)
    for _ in range(80):
        start = rng.randrange(len(data))
        junk = rng.choice([b"", b"-1", b"9" * 12, b"\n", b"\xff", b"nan", b" "])
        path.write_bytes(data[:start] + junk + data[start + rng.choice([1, len(junk), 30]) :])
        try:
            assert len(fp.read_mesh(path).cells) == cells
        except fp.FemphaseError as error:
            assert path.name in str(error)
    assert capfd.readouterr() == ("", "")
