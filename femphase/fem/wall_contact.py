"""How much the paths have to do with each wall."""

from functools import partial

import numpy as np

from femphase.fem.field import Field
from femphase.fem.sampling import Samples, over_batches, rule_for, sample_walls
from femphase.meshing.geometry.curve import Curve
from femphase.meshing.triangulation import WALLS, chunks
from femphase.model.sde import Sde
from femphase.runtime.cores import in_parallel

# "Against a wall" is within this share of the domain's width, axis by axis. A convention.
WALL_STRIP = 0.02


def reflection_strengths(density: Field, sde: Sde) -> dict[str, float]:
    """For each wall, the integral of ρ √(n·Dn). It is zero where no noise crosses the wall.

    Reflection shifts the mean frequency by the integral of ρ n·D∇Θ, with the Θ that would hold without
    the wall. By the Cauchy-Schwarz inequality that is about this, times the root of the phase diffusion.
    """
    mesh, sums = density.mesh, np.zeros(len(WALLS) + 1)
    for at, normal, corner in sample_walls(mesh, sde, density.degree):
        across = np.sqrt(np.einsum("a,ab...,b->...", normal, at.diffusion, normal).clip(0))
        shares = (np.abs(at.values(density.degree, density.values)) * across * at.dx).sum(axis=1)
        sums += np.bincount(mesh.walls[at.cells, corner], shares, len(sums))
    return {name: float(sums[tag]) for name, tag in WALLS.items() if tag in mesh.walls}


def current_past_hole(density: Field, sde: Sde) -> float:
    """The net turns per unit time that would pass between the centre and the outer wall of a planar
    mesh, if the probability current there were everywhere as strong as it is on the inner wall."""
    mesh, total, length = density.mesh, 0.0, 0.0
    scale = mesh.frame.scale
    for at, normal, corner in sample_walls(mesh, sde, density.degree):
        steepness = np.linalg.norm(np.tensordot(normal, at.to_reference, 1) * scale[:, None, None], axis=0)
        lengths = at.dx * steepness * (mesh.walls[at.cells, corner] == WALLS["inner"])[:, None]
        speed = np.linalg.norm(at.world.velocity / scale[:, None, None], axis=0)
        total += (np.abs(at.values(density.degree, density.values)) * speed * lengths).sum()
        length += lengths.sum()
    return float(total / length * scale.prod())


def wall_probabilities(density: Field, sde: Sde) -> dict[str, float]:
    """The probability within WALL_STRIP of each wall, to about two digits."""
    from scipy.spatial import KDTree

    mesh = density.mesh
    points, tags, reach = [], [], np.ptp(mesh.corners, axis=(0, 1)) / 2
    for at, _, corner in sample_walls(mesh, sde, 63 if mesh.dim == 2 else 13):
        points.append(mesh.positions(at.points, at.cells).reshape(mesh.dim, -1).T / reach)
        tags.append(mesh.walls[at.cells, corner].repeat(len(at.points)))
    rim, owners = np.concatenate(points), np.concatenate(tags)
    trees = {
        name: KDTree(rim[owners == tag], balanced_tree=False) for name, tag in WALLS.items() if tag in owners
    }

    def mass_of(at: Samples) -> np.ndarray:
        return at.values(density.degree, density.values).clip(0) * at.dx

    def in_strip(tree: KDTree, cells: np.ndarray) -> float:
        at = Samples(mesh, sde, cells, *rule)
        mass = mass_of(at).ravel()
        heavy = mass > 1e-16
        local = mesh.positions(at.points, cells).reshape(mesh.dim, -1).T[heavy] / reach
        depths = tree.query(local, distance_upper_bound=2.5 * WALL_STRIP)[0]
        # The strip's edge is softened, since quadrature cannot follow a step.
        return np.clip(2.5 - depths / WALL_STRIP, 0, 1) @ mass[heavy]

    rule, centers = rule_for(mesh.dim, 13 if mesh.dim <= 2 else 7), mesh.corners.mean(axis=1)
    radii = np.linalg.norm((mesh.nodes - centers[:, None]) / reach, axis=2).max(axis=1)
    total, masses = sum(over_batches(lambda at: mass_of(at).sum(), mesh, sde, density.degree)), {}
    for name, tree in trees.items():
        near = np.flatnonzero(tree.query(centers / reach, eps=0.1)[0] < 1.1 * (radii + 2.5 * WALL_STRIP))
        batches = [near[part] for part in chunks(len(near), len(rule[1]), 10_000)]
        masses[name] = min(sum(in_parallel(partial(in_strip, tree), batches)), total)
    # A threshold is no wall.
    return {name: float(mass / total) for name, mass in masses.items() if name != "outer" or not sde.reset}


def arrival_rate(density: Field, sde: Sde, hole: Curve) -> float:
    """About the most paths in a unit of time that can reach a curve round a hole.

    They come by the drift across it, or by diffusion over half its radius.
    """
    loop, gap = hole.at(np.arange(128) / 128), hole.frame.scale / 2
    middles, sides = (loop + np.roll(loop, -1, axis=0)) / 2, np.roll(loop, -1, axis=0) - loop
    normals, at = sides[:, ::-1].T * [[1], [-1]], sde.coefficients(middles.T, density.mesh.frame.scale)
    spread = np.einsum("an,abn,bn->n", normals, at.diffusion * np.ones(len(loop)), normals)
    flow = np.abs((normals * at.velocity).sum(axis=0)) + spread / np.linalg.norm(normals.T * gap, axis=1)
    return float(np.abs(density(*middles.T)) @ flow)
