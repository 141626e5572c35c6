"""From any domain to its mesh."""

import numpy as np

from femphase.meshing.geometry.annulus import Annulus
from femphase.meshing.geometry.box import Box
from femphase.meshing.geometry.frame import Frame
from femphase.meshing.geometry.outlines import Outline, curve_of
from femphase.meshing.geometry.solids import Cylinder, Domain, Extrusion, Torus
from femphase.meshing.planar import planar_mesh
from femphase.meshing.polar import hole_ratio, polar_mesh
from femphase.meshing.products import box_mesh, cylinder_mesh, extrusion_mesh, torus_mesh
from femphase.meshing.tagged import TaggedMesh, triangulation_of
from femphase.meshing.triangulation import Triangulation
from femphase.meshing.walls import Resolution
from femphase.runtime import checks, limits
from femphase.runtime.errors import InputError, quoted

Region = Domain | Outline
# By dimension, the default length of an edge in local coordinates. Empirical.
_DEFAULT_SIZE = {1: 0.05, 2: 0.1, 3: 0.3}
# Cells in a square or cube of that side: 4/√3 equilateral triangles, or prisms of three tetrahedra on them.
_CELLS_PER_CUBE = {1: 1.0, 2: 2.3, 3: 7.0}


def extent(region: Region) -> np.ndarray:
    """The lowest and the highest corner (2, dim) of the box round a region."""
    match region:
        case Outline():
            return np.array([curve_of(region).samples.min(axis=0), curve_of(region).samples.max(axis=0)])
        case Annulus():
            return extent(region.outer)
        case Extrusion():
            return np.column_stack([extent(region.annulus), region.z])
        case Cylinder():
            return np.insert(np.array(region.bounds), region.axis, (0, region.period), axis=0).T
        case Box():
            return np.array(region.bounds).T
        case Torus():
            return np.outer([-1, 1], [region.major + region.minor] * 2 + [region.minor])
    raise InputError(f"Expected a domain, such as Annulus(Circle(1.5), Circle(0.5)), not {quoted(region)}.")


def dimension(region: Region | TaggedMesh) -> int:
    return triangulation_of(region).dim if isinstance(region, TaggedMesh) else extent(region).shape[1]


def triangulate(region: Region, resolution: Resolution) -> Triangulation:
    match region:
        case Cylinder():
            return cylinder_mesh(region, resolution)
        case Extrusion():
            return extrusion_mesh(region, triangulate(region.annulus, resolution), resolution)
        case Box():
            return box_mesh(region, resolution)
        case Torus():
            return torus_mesh(region, resolution)
        case Annulus() if resolution.may_be_polar and (hole := hole_ratio(region)):
            return polar_mesh(region, hole, resolution)
    return planar_mesh(region, resolution)


def uniform_mesh(domain: Domain, size: float | None) -> Triangulation:
    box = extent(domain)
    frame, dim = Frame.around(box), box.shape[1]
    local = _DEFAULT_SIZE[dim] if size is None else checks.positive("size", size) / frame.scale.max()
    log_cells = np.log(_CELLS_PER_CUBE[dim] * np.prod(np.ptp(box, axis=0) / frame.scale)) - dim * np.log(
        local
    )
    if log_cells > np.log(limits.MESH_CELLS):
        raise InputError(
            f"size={size:g} gives over the limit of {limits.MESH_CELLS} cells. Choose a larger size."
        )
    return triangulate(domain, Resolution(min(local, 1.0)))
