"""The weak form of -L, with L u = f·∇u + D:∇∇u and b = f - div D. Its natural walls reflect."""

import numpy as np
import skfem
from skfem.helpers import dd, ddot, dot, grad, mul

from femphase.fem.jets import matrices_from, unit_jets
from femphase.fem.sampling import Samples
from femphase.meshing.skfem_internals import FormExtraParams


class JetForm(skfem.BilinearForm):
    """A scikit-fem form that can also give all its cell matrices at once.

    scikit-fem calls a form once per pair of basis functions: 784 times at order 6. Being bilinear,
    it needs calling only on unit jets (a value, one slope or one second derivative), and takes all
    their pairs at once. jets.py does the rest.
    """

    def weights(
        self, samples: Samples, second_order: bool = False, **fields: np.ndarray | float
    ) -> np.ndarray:
        """(test jets, trial jets, cells, points), from fields in reference coordinates."""
        trial, test = unit_jets(samples.mesh.dim, 1 + second_order, 2), unit_jets(samples.mesh.dim, 1, 3)
        return self.form(trial, test, FormExtraParams(fields)) * samples.dx

    def cell_matrices(self, degree: int, samples: Samples, **fields: np.ndarray | float) -> np.ndarray:
        """(cells, test, trial)."""
        return matrices_from(self.weights(samples, False, **fields), degree, samples.points)


@JetForm
def generator(u: skfem.DiscreteField, v: skfem.DiscreteField, w: FormExtraParams) -> np.ndarray:
    return dot(mul(w.D, grad(u)), grad(v)) - dot(w.b, grad(u)) * v


@JetForm
def supg(u: skfem.DiscreteField, v: skfem.DiscreteField, w: FormExtraParams) -> np.ndarray:
    """The SUPG term: what -(c u + f·∇u + D:∇∇u) adds for the test function -τ b·∇v."""
    return w.tau * dot(w.b, grad(v)) * (w.c * u + dot(w.f, grad(u)) + ddot(w.D, dd(u)))


@JetForm
def mass(u: skfem.DiscreteField, v: skfem.DiscreteField, w: FormExtraParams) -> np.ndarray:
    return u * (v - w.tau * dot(w.b, grad(v)))


@JetForm
def wall(u: skfem.DiscreteField, v: skfem.DiscreteField, w: FormExtraParams) -> np.ndarray:
    """A multiple of the conormal derivative, which is zero for the exact solution."""
    return dot(w.conormal, grad(u)) * v
