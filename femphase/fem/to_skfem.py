"""Fields as scikit-fem's own basis and vectors, for forms that users write."""

import numpy as np
import skfem

from femphase.fem.elements import LagrangeElement
from femphase.fem.field import Field
from femphase.fem.mapping import CurvedMapping
from femphase.fem.sampling import rule_for
from femphase.meshing.skfem_mesh import named_boundaries


def in_one_basis(coarse: Field, fine: Field) -> tuple[skfem.CellBasis, np.ndarray, np.ndarray]:
    """Both exactly, as values at the nodes. The second one's mesh is the first's, or refines it."""
    mesh, degree = fine.mesh, max(coarse.degree, fine.degree)
    points, weights = rule_for(mesh.dim, degree)
    basis = skfem.CellBasis(
        mesh.opened.with_boundaries(named_boundaries(mesh, mesh.opened)),
        LagrangeElement(mesh.dim, degree),
        CurvedMapping(mesh),
        quadrature=(points[:, 1:].T, weights),
    )
    vectors = np.empty((2, basis.N))
    for vector, field in zip(vectors, (coarse.on(mesh), fine)):
        vector[basis.element_dofs.T] = field.on_lattice(degree)
    return basis, vectors[0], vectors[1]
