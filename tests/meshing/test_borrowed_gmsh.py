import gmsh
import pytest

import femphase as fp

RING = fp.Annulus(fp.Circle(2), fp.Circle(1))


def nodes_of_a_disk(interrupt):
    gmsh.initialize([], readConfigFiles=False, interruptible=False)
    try:
        gmsh.option.setNumber("General.Terminal", 0)
        gmsh.model.occ.addDisk(0, 0, 0, 10, 10)
        gmsh.model.occ.synchronize()
        gmsh.model.occ.addPoint(50, 0, 0)  # left pending
        interrupt()
        size = gmsh.option.getNumber("General.BoundingBoxSize")
        gmsh.model.mesh.generate(2)
        return size, gmsh.model.list(), gmsh.model.getEntities(), gmsh.model.mesh.getNodes()[1].tolist()
    finally:
        gmsh.finalize()


def test_the_users_model_meshes_as_before():
    assert nodes_of_a_disk(lambda: fp.mesh(RING)) == nodes_of_a_disk(lambda: None)


def test_an_empty_session_keeps_its_size():
    gmsh.initialize([], readConfigFiles=False, interruptible=False)
    try:
        before = gmsh.option.getNumber("General.BoundingBoxSize")
        fp.mesh(RING)
        assert gmsh.option.getNumber("General.BoundingBoxSize") == before
    finally:
        gmsh.finalize()


def test_the_stack_limit_is_kept():
    resource = pytest.importorskip("resource")
    before = resource.getrlimit(resource.RLIMIT_STACK)
    usual = (min(8 * 2**20, before[1] % 2**63), before[1])
    resource.setrlimit(resource.RLIMIT_STACK, usual)
    try:
        fp.mesh(RING)
        assert resource.getrlimit(resource.RLIMIT_STACK) == usual
    finally:
        resource.setrlimit(resource.RLIMIT_STACK, before)


def test_a_very_fine_mesh_is_made_in_a_process_that_ctrl_c_can_end(monkeypatch):
    domain = fp.example("heteroclinic").domain
    here = fp.mesh(domain, 0.2)
    monkeypatch.setattr("femphase.meshing.unstructured._MOST_SQUARES", 10)
    monkeypatch.setattr("gmsh.initialize", None)
    assert (fp.mesh(domain, 0.2).points == here.points).all()
