"""Meshing in a chart, and carrying the cells back to the model's variables as curved cells.

The basis functions are then polynomials in the chart, such as in log x, while every result stays in
the user's variables.
"""

from dataclasses import dataclass, replace

import numpy as np

from femphase.meshing import simplex
from femphase.meshing.geometry.annulus import Annulus
from femphase.meshing.geometry.chart import Chart
from femphase.meshing.geometry.frame import Frame
from femphase.meshing.geometry.outlines import Outline, curve_of
from femphase.meshing.refine import split
from femphase.meshing.triangulation import Triangulation

# Polynomials of this degree follow exp to 1e-6 over this many e-folds.
_DEGREE, _E_FOLDS = 6, 1.5
# This far above the knee the softplus is within exp(-4) of linear, and needs no small cells. Empirical.
_LINEAR = 4


@dataclass(frozen=True, eq=False)
class _Image(Outline):
    outline: Outline
    chart: Chart

    def _at(self, t: np.ndarray) -> np.ndarray:
        return self.chart.to_chart(curve_of(self.outline).at(t))

    @property
    def _corners(self) -> np.ndarray:
        return curve_of(self.outline).corners

    @property
    def _joints(self) -> np.ndarray:
        return curve_of(self.outline).joints


def image_in(chart: Chart, region: Annulus | Outline) -> Annulus | Outline:
    if isinstance(region, Annulus):
        return Annulus(_Image(region.outer, chart), _Image(region.inner, chart))
    return _Image(region, chart)


def mapped_to_world(mesh: Triangulation, chart: Chart, frame: Frame) -> Triangulation:
    """A mesh of the chart's coordinates as one of the world's, in this frame."""
    mesh = _split_along_logarithms(mesh, chart)
    degree = _DEGREE if chart.log_below.any() else mesh.degree

    def exact(points: np.ndarray) -> np.ndarray:
        return frame.to_local(chart.to_world(np.moveaxis(mesh.world(mesh.positions(points)), 0, -1)))

    values = exact(simplex.lattice_points(2, degree))
    nodes = values[:, :1] + simplex.interpolation(2, degree) @ (values - values[:, :1])
    result = replace(mesh, nodes=nodes, degree=degree, frame=frame)
    probes = simplex.lattice_points(2, degree + 3)
    at_wall = mesh.walls.any(axis=1)
    deviation = np.abs(np.moveaxis(result.positions(probes), 0, -1) - exact(probes))[at_wall].max()
    # The factors are empirical margins: the chart stretches the old slack, and the probes can miss a peak.
    return replace(result, slack=4 * mesh.slack + 2 * float(deviation))


def _split_along_logarithms(mesh: Triangulation, chart: Chart) -> Triangulation:
    first, second = np.array(simplex.EDGES[2]).T
    while True:
        soft = chart.center + mesh.frame.to_world(mesh.corners) @ chart.axes
        logarithms = soft[..., chart.log_below > 0].clip(max=_LINEAR)
        e_folds = np.abs(logarithms[:, first] - logarithms[:, second]).max(axis=2, initial=0)
        marked = np.zeros(mesh.edges.max() + 1, bool)
        marked[mesh.edges] = e_folds > _E_FOLDS
        if not marked.any():
            return mesh
        mesh = split(mesh, marked)
