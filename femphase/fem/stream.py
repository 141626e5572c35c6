"""The stream function ψ of the stationary current in the plane: J = (∂ψ/∂y, -∂ψ/∂x).

The difference of ψ between two points is the net number of turns per unit time that pass between
them. It is found by least squares, ∫ ∇ψ·∇v = ∫ (-J₂, J₁)·∇v, in the mesh's local coordinates.
Being an integral of the density, it is useful even where the mesh does not resolve that.
"""

from collections.abc import Callable

import numpy as np

from femphase.fem import forms
from femphase.fem.field import Field
from femphase.fem.linalg.factorization import Factorization
from femphase.fem.sampling import Samples, sample
from femphase.fem.space import Space
from femphase.meshing import simplex
from femphase.meshing.triangulation import Triangulation
from femphase.model.sde import Sde


def stream_function(
    mesh: Triangulation, degree: int, sde: Sde, current: Callable[[Samples], np.ndarray], rule: int
) -> Field:
    """`current` gives J (2, cells, points) at the points of a quadrature fit for the degree `rule`."""
    space, scale = Space(mesh, degree), mesh.frame.scale
    matrices, loads = [], []
    for at in sample(mesh, sde, max(degree, rule)):
        to_reference = at.to_reference * scale[:, None, None]
        metric = np.multiply.outer(np.diag(scale**2), np.ones_like(at.dx))
        matrices.append(space.cell_matrices(forms.generator, at, b=0 * metric[0], D=metric))
        along_x, along_y = current(at)
        turned = np.array([-along_y * scale[0], along_x * scale[1]])
        weights = np.einsum("ax...,x...->a...", to_reference, turned) * at.dx
        loads.append((weights @ simplex.gradients(degree, at.points).swapaxes(1, 2)).sum(axis=0))
    factors = Factorization(space, np.concatenate(matrices), pin=0)
    return Field(mesh, degree, factors.solve(space.summed(np.concatenate(loads)))[space.dofs])
