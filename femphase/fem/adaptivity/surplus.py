"""Refinement by the hierarchical surplus: the part of a field that the next lower degree cannot hold.

    η = max over the cell of |u - I u|

It needs no second order and no dual problem, so it is a cheap guide. It estimates no error.
"""

import numpy as np

from femphase.fem.adaptivity.marking import edges_to_split, indicator, lower_interpolant
from femphase.fem.field import Field
from femphase.fem.space import Space
from femphase.meshing import simplex
from femphase.meshing.refine import split
from femphase.meshing.triangulation import Triangulation

# Cells with this share of the largest surplus are marked, and in them the very roughest edges. Empirical.
_MARKED, _ROUGHEST = 0.2, 0.95


def refined_by_surplus(field: Field) -> Triangulation:
    mesh, space = field.mesh, Space(field.mesh, field.degree)
    table = simplex.basis(field.degree, simplex.quadrature(mesh.dim, field.degree)[0])
    surplus = np.abs((field.values - lower_interpolant(space, field.values)) @ table).max(axis=1)
    # A quantile, so that a few wild cells do not hide the rest.
    cells = np.flatnonzero(surplus > _MARKED * np.quantile(surplus, 0.99))
    return split(mesh, edges_to_split(mesh, [indicator(space, surplus, 1, field.values)], cells, _ROUGHEST))
