"""Meshes swept (extruded) from a cross-section: cylinders, extrusions and tori.

Each prism is split into simplices, with diagonals chosen by the vertices' numbers so that neighbours agree.
See Dompierre et al., "How to subdivide pyramids, prisms, and hexahedra into tetrahedra", 8th International
Meshing Roundtable, 1999.
"""

from dataclasses import replace

import numpy as np

from femphase.meshing import simplex
from femphase.meshing.geometry.box import Box
from femphase.meshing.geometry.frame import Frame
from femphase.meshing.geometry.outlines import Circle
from femphase.meshing.geometry.solids import Cylinder, Extrusion, Torus
from femphase.meshing.planar import planar_mesh
from femphase.meshing.triangulation import WALLS, Triangulation
from femphase.meshing.walls import Resolution


def swept(section: Triangulation, layers: int, ends: tuple[str, str] | None) -> Triangulation:
    """Append a coordinate from -1 to 1, with these walls at its ends, or with the cut there."""
    dim, degree = section.dim + 1, section.degree
    level = np.arange(layers)[:, None, None]
    parts = []
    for k in range(dim):
        # A staircase through the prism's corners; sorted cells make neighbours' diagonals agree.
        corner = np.r_[0 : k + 1, k:dim]
        upper = (np.arange(dim + 1) > k).astype(int)
        height = level + upper
        vertices = section.cells[:, corner] + (section.cells.max() + 1) * (height % (layers + bool(ends)))
        turns = section.turns[:, corner] + (height == layers) * (ends is None)
        walls = np.tile(section.walls[:, corner], (layers, 1, 1))
        walls[:, :, k : k + 2] = 0
        if ends and k == dim - 1:
            walls[0, :, dim] = WALLS[ends[0]]
        if ends and k == 0:
            walls[-1, :, 0] = WALLS[ends[1]]
        indices = simplex.lattice(dim, degree)
        below = section.nodes[:, simplex.lattice_rows(degree, indices @ np.eye(dim, dtype=int)[corner])]
        nodes = np.empty((layers, len(section), len(indices), dim))
        nodes[..., :-1] = below
        nodes[..., -1] = 2 * (level + indices @ upper / degree) / layers - 1
        parts.append([part.reshape(-1, *part.shape[2:]) for part in (vertices, turns, walls, nodes)])
    cells, turns, walls, nodes = (np.concatenate(part) for part in zip(*parts))
    return replace(section, cells=cells, turns=turns, walls=walls, nodes=nodes).sorted()


def _layers(length: float, size: float, least: int = 2) -> int:
    return max(least, int(np.ceil(length / size - 1e-9)))


def _stretched(mesh: Triangulation, world: Frame) -> Triangulation:
    """A mesh whose coordinates have the meaning of `world`, in the frame that suits its extent."""
    frame = Frame.around(world.to_world(mesh.positions(np.eye(mesh.dim + 1)).reshape(mesh.dim, -1).T))
    nodes = (world.center - frame.center + world.scale * mesh.nodes) / frame.scale
    return replace(mesh, nodes=nodes, frame=frame)


def circle_mesh(count: int, frame: Frame) -> Triangulation:
    """The line from -1 to 1, with the cut at its ends."""
    steps = np.arange(count)[:, None] + [0, 1]
    return Triangulation(
        cells=steps % count,
        turns=steps // count,
        walls=np.zeros_like(steps),
        nodes=(2 * steps / count - 1)[..., None],
        degree=1,
        frame=frame,
    ).sorted()


def cylinder_mesh(domain: Cylinder, resolution: Resolution) -> Triangulation:
    box = np.array([(0, domain.period), *domain.bounds])
    world = Frame(box.mean(axis=1), np.ptp(box, axis=1) / 2)
    lengths = 2 * world.scale / Frame.around(box.T).scale
    mesh = circle_mesh(_layers(lengths[0], resolution.size, least=4), world)
    for length, ends in zip(lengths[1:], (("inner", "outer"), ("bottom", "top"))):
        mesh = swept(mesh, _layers(length, resolution.size), ends)
    # The periodic coordinate was built first; now it takes its place among the others.
    order = np.insert(np.arange(1, len(box)), domain.axis, 0)
    mesh = replace(mesh, nodes=mesh.nodes[..., order])
    world = Frame(world.center[order], world.scale[order])
    return replace(_stretched(mesh, world), period=domain.period, periodic_axis=domain.axis)


def box_mesh(domain: Box, resolution: Resolution) -> Triangulation:
    """A grid, with a line where the reset lands. Each axis has its own scale, whatever their ratio."""
    box = np.array(domain.bounds)
    frame = Frame(box.mean(axis=1), np.ptp(box, axis=1) / 2)
    landing = (domain.landing - frame.center[domain.axis]) / frame.scale[domain.axis]
    far, near = -domain.sense, domain.sense
    behind = np.linspace(far, landing, _layers(abs(landing - far), resolution.size, least=0) + 1)[:-1]
    steps = np.append(behind, np.linspace(landing, near, _layers(abs(near - landing), resolution.size) + 1))
    ends = np.add.outer(np.arange(len(steps) - 1), np.arange(2))
    # A wall's tag stands at the corner opposite it.
    walls = np.zeros_like(ends)
    walls[0, 1], walls[-1, 0] = WALLS["inner"], WALLS["outer"]
    mesh = Triangulation(ends, np.zeros_like(ends), walls, steps[ends][..., None], 1, frame)
    for _ in box[1:]:
        mesh = swept(mesh, _layers(2, resolution.size), ("bottom", "top"))
    return replace(mesh, nodes=mesh.nodes[..., np.insert(np.arange(1, len(box)), domain.axis, 0)])


def extrusion_mesh(domain: Extrusion, section: Triangulation, resolution: Resolution) -> Triangulation:
    low, high = domain.z
    world = Frame(
        np.append(section.frame.center, (low + high) / 2), np.append(section.frame.scale, (high - low) / 2)
    )
    height = 2 * world.scale[2] / Frame.around(world.to_world(np.array([[-1.0], [1.0]]))).scale[2]
    return _stretched(swept(section, _layers(height, resolution.size), ("bottom", "top")), world)


def torus_mesh(domain: Torus, resolution: Resolution) -> Triangulation:
    reach = domain.major + domain.minor
    degree = resolution.degree
    # Local to the disc, so that the axis stays outside its cells.
    size = min(resolution.size * reach / domain.minor, 1.0)
    section = planar_mesh(Circle(1.0), resolution._replace(size=size))
    # An arc's interpolation error goes as its angle to the power degree + 1. The 4 and the 8 are empirical.
    widest = 4 * resolution.deviation ** (1 / (degree + 1))
    sectors = _layers(2 * np.pi, min(resolution.size, widest), least=8)
    mesh = swept(section, sectors, None)
    points = simplex.lattice_points(3, degree)

    def bent(local: np.ndarray) -> np.ndarray:
        radius, angle = domain.major + domain.minor * local[0], np.pi * (local[2] + 1)
        return np.array([radius * np.cos(angle), radius * np.sin(angle), domain.minor * local[1]]) / reach

    nodes = simplex.interpolation(3, degree) @ np.moveaxis(bent(mesh.positions(points)), 0, -1)
    torus = replace(mesh, nodes=nodes, frame=Frame(np.zeros(3), np.full(3, reach)))
    probes = simplex.lattice_points(3, degree + 3)
    # The sectors are alike, so some wall cells stand for all. The margin of 3 is empirical.
    sample = np.flatnonzero(mesh.walls.any(axis=1))[:2000]
    deviation = np.abs(torus.positions(probes, sample) - bent(mesh.positions(probes, sample))).max()
    return replace(torus, slack=section.slack + 3 * float(deviation))
