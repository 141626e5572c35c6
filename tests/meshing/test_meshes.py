from contextlib import nullcontext

import numpy as np
import pytest
from reference import RING, TURN, rotating, run_python

import femphase as fp
from femphase.meshing import simplex
from femphase.meshing.geometry.outlines import curve_of
from femphase.meshing.refine import split

ARC = np.column_stack([np.cos(a := np.linspace(0.5, TURN - 0.5, 14)), np.sin(a)])
C_SHAPE = fp.Annulus(
    fp.Polygon(np.r_[2 * ARC, ARC[::-1]]), fp.Polygon(np.r_[1.6 * ARC[1:-1], 1.4 * ARC[-2:0:-1]])
)
WEDGE = np.sin(a[1] - a[0]) / 2
STAR_SHAPED = [
    (RING, 2 * np.pi),
    (fp.Annulus(fp.Rectangle((-2, 2), (-1, 1)), fp.Ellipse((0.3, 0.1), (1, 0.4))), 8 - 0.03 * np.pi),
    (fp.Annulus(fp.Star("2 + 0.4*cos(5*theta)"), fp.Circle(1e-3), cut=2.0), np.pi * (4.08 - 1e-6)),
    (fp.Annulus(fp.Circle(1), fp.Circle(0.99)), np.pi * (1 - 0.99**2)),
    (fp.Annulus(fp.Ellipse((1e6, 1), (3e6, -4)), fp.Rectangle((3e6, 3.1e6), (-4, -3.9))), 1e6 * np.pi - 1e4),
]
OTHERS = [
    (C_SHAPE, WEDGE * (13 * 3 - 11 * 0.6)),
    (fp.Cylinder((1, 3), period=5), 10),
    (fp.Cylinder((1, 3), (0, 0.1)), 0.2 * TURN),
    (fp.Extrusion(RING, (0, 30)), 30 * TURN),
    (fp.Torus(2, 0.5), np.pi**2),
]


def measure(mesh):
    points, weights = simplex.quadrature(mesh.dim, 7)
    return (np.abs(simplex.invert(mesh.jacobians(points))[1]) @ weights).sum() * mesh.frame.scale.prod()


def assert_sound(mesh, volume):
    assert measure(mesh) == pytest.approx(volume, rel=2e-6)
    assert mesh.distortion().min() > 0
    assert ((mesh.neighbours < 0) == (mesh.walls > 0)).all()


@pytest.mark.parametrize(("domain", "volume"), STAR_SHAPED + OTHERS)
def test_meshes_fill_their_domains_before_and_after_refinement(domain, volume):
    mesh = fp.mesh(domain)
    assert {"outer", "cut"} <= set(mesh.tags)
    cells, rng = mesh._triangulation, np.random.default_rng(0)
    assert_sound(cells, volume)
    for _ in range(2):
        cells = split(cells, rng.random(cells.edges.max() + 1) < 0.1)
    assert_sound(cells, volume)


@pytest.mark.parametrize(("domain", "volume"), [*STAR_SHAPED, OTHERS[-1]])
def test_mapped_grids(domain, volume, without_gmsh):
    with pytest.warns(fp.FemphaseWarning, match="pip install gmsh"):
        assert_sound(fp.mesh(domain)._triangulation, volume)


def test_a_mapped_grid_needs_star_shaped_walls(without_gmsh):
    with pytest.warns(fp.FemphaseWarning), pytest.raises(fp.FemphaseError, match="star-shaped"):
        fp.mesh(C_SHAPE)


@pytest.mark.parametrize("failure", ["ImportError", "OSError"])
def test_solves_where_gmsh_cannot_load(failure, tmp_path):
    (tmp_path / "gmsh.py").write_text(f"raise {failure}('libGLU.so.1 is missing')")
    period = run_python("import femphase as fp; print(fp.example('heteroclinic').solve().period)")
    assert float(period) == pytest.approx(16.23362635, rel=1e-4)


def test_tags_corners_and_grading():
    mesh = fp.mesh(fp.Annulus(fp.Rectangle((-1, 1), (-1, 1)), fp.Circle(0.01), cut=np.pi / 2), size=0.2)
    inner, outer, cut = (mesh.points[mesh.tags[name]] for name in ("inner", "outer", "cut"))
    np.testing.assert_allclose(np.linalg.norm(inner, axis=2), 0.01)
    assert np.linalg.norm(outer[:, 0] - outer[:, 1], axis=1).sum() == pytest.approx(8)
    assert np.abs(cut[..., 0]).max() < 1e-6
    assert np.ptp(cut[..., 1], axis=1).sum() == pytest.approx(0.99)
    assert len(mesh.points) - len(np.unique(mesh.points.round(12), axis=0)) == len(cut) + 1
    corners = mesh.points[mesh.cells]
    sizes, distances = np.ptp(corners, axis=1).max(axis=1), np.linalg.norm(corners, axis=2).min(axis=1)
    assert (sizes < np.minimum(0.3, 0.02 + 1.5 * distances)).all()


@pytest.mark.parametrize("seed", range(12))
@pytest.mark.parametrize("mapped", [False, True])
def test_random_rings_carry_a_rigid_rotation_counterclockwise(seed, mapped, request):
    """With a drift along circles and strong noise the density is smooth, and any valid cut gives +1."""
    rng = np.random.default_rng(seed)
    angles = (np.arange(9) + rng.uniform(-0.3, 0.3, (2, 9))) * TURN / 9
    radii = rng.uniform(0.7, 1, (2, 9)) * [[2], [rng.uniform(0.05, 0.8)]]
    outer, inner = (
        (fp.Polygon, fp.Spline)[rng.integers(2)](np.column_stack([r * np.cos(t), r * np.sin(t)]))
        for r, t in zip(radii, angles)
    )
    if mapped:
        request.getfixturevalue("without_gmsh")
    with pytest.warns(fp.FemphaseWarning, match="mapped grid") if mapped else nullcontext():
        solution = fp.solve(
            rotating("1", 0.5, 0), fp.Annulus(outer, inner, cut=rng.uniform(0, TURN)), tol=1e-3
        )
    assert (solution.direction, solution.converged) == (1, True)
    assert np.isfinite(solution.phase(*np.vstack([curve_of(outer).samples, curve_of(inner).samples]).T)).all()


def test_too_fine_a_mesh_is_refused_at_once():
    with pytest.raises(fp.FemphaseError, match="limit"):
        fp.mesh(RING, 1e-200)


def test_the_process_is_left_as_it_was(tmp_path):
    (tmp_path / ".gmsh-options").write_text("Mesh.RecombineAll = 1;\n")
    script = """
import os, signal, subprocess, threading, time
os.environ["HOME"] = os.getcwd()
signal.signal(signal.SIGINT, signal.default_int_handler)  # A shell's background job ignores it.
import gmsh
import femphase as fp
from femphase.meshing.geometry.outlines import curve_of
ring = fp.Annulus(fp.Circle(2), fp.Circle(1))
environment = sorted(subprocess.check_output("env").splitlines())
counts = []
threads = [threading.Thread(target=lambda: counts.append(len(fp.mesh(ring).cells))) for _ in range(4)]
[thread.start() for thread in threads], [thread.join() for thread in threads]
assert counts == [len(fp.mesh(ring).cells)] * 4 and not gmsh.isInitialized()
assert environment == sorted(subprocess.check_output("env").splitlines())
os.kill(os.getpid(), signal.SIGPIPE)
try:
    os.kill(os.getpid(), signal.SIGINT)
    time.sleep(5)
except KeyboardInterrupt:
    print("interrupted")
gmsh.initialize()
gmsh.option.setNumber("Mesh.ElementOrder", 2)
gmsh.model.add("mine"), gmsh.model.occ.addDisk(0, 0, 0, 1, 1), gmsh.model.occ.synchronize()
gmsh.model.add("other")
gmsh.model.setCurrent("mine")
models = gmsh.model.list()
assert len(fp.mesh(ring).cells) == counts[0]
assert (gmsh.model.getCurrent(), gmsh.model.list(), gmsh.model.getEntities(2)) == ("mine", models, [(2, 1)])
assert gmsh.option.getNumber("Mesh.ElementOrder") == 2 and gmsh.option.getNumber("Mesh.RecombineAll") == 1
"""
    assert "interrupted" in run_python(script)


def test_points_are_found_in_a_cell_whose_map_folds_back():
    outer = fp.Spline(
        np.transpose(
            [
                [1.6337, 1.0668, 0.2471, -0.6643, -1.5676, -1.5608, -0.6628, 0.6086, 1.1572],
                [-0.1023, 1.2972, 1.3877, 1.3596, 0.8446, -0.6571, -1.7811, -1.5931, -1.0016],
            ]
        )
    )
    inner = fp.Spline(
        np.transpose(
            [
                [0.3253, 0.2277, 0.1266, -0.2129, -0.3036, -0.344, -0.1101, 0.0552, 0.3063],
                [-0.0019, 0.2834, 0.3591, 0.2368, 0.0695, -0.0527, -0.3065, -0.3659, -0.2312],
            ]
        )
    )
    solution = fp.solve(rotating("1", 0.5, 0), fp.Annulus(outer, inner, cut=3.4890), tol=1e-3)
    assert np.isfinite(solution.phase(*curve_of(inner).samples.T)).all()
