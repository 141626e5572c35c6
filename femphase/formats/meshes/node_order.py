"""The order in which VTK and gmsh list the nodes of a high-order cell."""

from functools import cache

import numpy as np

from femphase.meshing import simplex

_TRIANGLE = [(0, 1), (1, 2), (2, 0)]
_TETRAHEDRON = {
    "vtk": (_TRIANGLE + [(0, 3), (1, 3), (2, 3)], [(0, 1, 3), (2, 3, 1), (0, 3, 2), (0, 2, 1)]),
    "gmsh": (_TRIANGLE + [(3, 0), (3, 2), (3, 1)], [(0, 2, 1), (0, 1, 3), (0, 3, 2), (3, 1, 2)]),
}


@cache
def file_lattice(dim: int, degree: int, dialect: str) -> np.ndarray:
    """Multi-indices: corners, edges, faces, then the inside as a smaller cell of the same kind."""
    unit = np.eye(dim + 1, dtype=int)
    if degree <= 0:
        return np.zeros((int(degree == 0), dim + 1), int)
    edges, faces = _TETRAHEDRON[dialect] if dim == 3 else (_TRIANGLE[: 2 * dim - 1], [])
    parts = [degree * unit]
    parts += [np.array([(degree - k) * unit[a] + k * unit[b]]) for a, b in edges for k in range(1, degree)]
    parts += [(file_lattice(2, degree - 3, dialect) + 1) @ unit[list(face)] for face in faces]
    if dim > 1:
        parts.append(file_lattice(dim, degree - dim - 1, dialect) + 1)
    return np.vstack(parts)


def meshio_lattice(dim: int, degree: int, suffix: str) -> np.ndarray:
    """meshio hands over gmsh's quadratic tetrahedra in VTK's order, and leaves higher ones as they are."""
    return file_lattice(dim, degree, "gmsh" if suffix == ".msh" and degree > 2 else "vtk")


def cell_type(dim: int, degree: int, suffix: str) -> str:
    name = ["line", "triangle", "tetra"][dim - 1]
    if degree > 2 and suffix == ".vtu":
        return "VTK_LAGRANGE_" + ["CURVE", "TRIANGLE", "TETRAHEDRON"][dim - 1]
    return name if degree == 1 else f"{name}{len(simplex.lattice(dim, degree))}"
