"""A threshold on a ring's mesh, as a surface that absorbs.

The mesh is cut along the threshold, and copied into several sheets that close up into one larger ring. Paths
start on the threshold of sheet 0, and are absorbed on that of sheet 1. So the turn between the two is a
first-passage problem like that of a reset, with the step back to sheet 0 in the reset's place.
"""

from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse

from femphase.analysis.intervals.section import AlongAngle, RoundCenter, Section
from femphase.fem.assembly import Generator, assemble
from femphase.fem.space import Space
from femphase.fem.threshold import Reinjection
from femphase.meshing import simplex
from femphase.meshing.refine import split
from femphase.meshing.triangulation import Triangulation
from femphase.model.sde import Sde

# The absorbing cells' diagonal, against the largest entry beside them.
_PENALTY = 1e10
# An edge is not cut nearer than this to its end.
_SLIVER = 1e-3
_BISECTIONS, _MOST_REFINEMENTS = 30, 6


def cut_along(mesh: Triangulation, section: Section, accuracy: float) -> Triangulation:
    """Its cells are first made so small that the gap is linear in them, to within the `accuracy`."""
    first, second = np.array(simplex.EDGES[mesh.dim]).T
    lattice = simplex.lattice_points(mesh.dim, 3)
    for _ in range(_MOST_REFINEMENTS):
        points = mesh.world(mesh.positions(lattice))
        gaps, is_whole = section.gaps(points), np.ptp(_shares(section, points), axis=1) < 0.5
        bends = np.abs(gaps - gaps[:, : mesh.dim + 1] @ lattice.T).max(axis=1)
        is_crossed = (gaps.min(axis=1) < 0) & (gaps.max(axis=1) > 0) & is_whole
        if not (is_rough := is_crossed & (bends > accuracy)).any():
            break
        mesh = split(mesh, np.isin(np.arange(mesh.edges.max() + 1), mesh.edges[is_rough]))
    is_beyond = section.gaps(mesh.world(mesh.positions(np.eye(mesh.dim + 1)))) > 0
    cells, edges = np.nonzero(is_beyond[:, first] != is_beyond[:, second])
    start, end = np.eye(mesh.dim + 1)[first[edges]], np.eye(mesh.dim + 1)[second[edges]]
    shares = np.full(len(cells), 0.5)
    for k in range(2, _BISECTIONS):
        points = mesh.world(mesh.positions_at(cells, start + shares[:, None] * (end - start)))
        shares += np.where((section.gaps(points) > 0) == is_beyond[cells, first[edges]], 1, -1) / 2**k
    fractions = np.zeros(mesh.edges.max() + 1)
    fractions[mesh.edges[cells, edges]] = shares
    return split(mesh, np.abs(fractions - 0.5) < 0.5 - _SLIVER, fractions)


def _shares(section: Section, points: np.ndarray) -> np.ndarray:
    assert isinstance(section.sheets, AlongAngle | RoundCenter)
    return section.sheets.shares(points)


@dataclass(frozen=True, eq=False)
class Cover:
    section: Section
    sde: Sde
    sheets: int

    def generator(self, mesh: Triangulation, degree: int) -> Generator:
        """On the cover of a mesh that is cut along the threshold. Its cells come sheet by sheet."""
        single, space = assemble(Space(mesh, degree), self.sde), Space(self._mesh(mesh), degree)
        matrices, local = np.tile(single.matrices, (self.sheets, 1, 1)), space.dofs.shape[1]
        middles = mesh.world(mesh.positions(simplex.centroid(mesh.dim)))[..., 0]
        beyond = np.flatnonzero(self.section.gaps(middles) > 0)
        # A cell across the start of a sheet has its first copy partly on the next.
        corners = self._corners(mesh)[beyond]
        is_late = (np.ptp(corners, axis=1) > 0.5) & (_shares(self.section, middles)[beyond] < 0.5)
        absorbing = beyond + len(mesh) * (1 - is_late)
        penalty = _PENALTY * np.abs(single.matrices).max()
        matrices[absorbing] = penalty * np.eye(local)
        # The flux leaves through the unknowns that the absorbing cells share with the others.
        is_shared = np.isin(space.dofs[absorbing], np.delete(space.dofs, absorbing, axis=0))
        places = (absorbing[:, None] * local + np.arange(local))[is_shared]
        shape, points = (len(places), space.dofs.size), np.arange(len(places))
        flux, landing = (
            sparse.csr_array((np.full(len(places), size), (points, columns)), shape)
            for size, columns in ((penalty, places), (1.0, (places - len(mesh) * local) % space.dofs.size))
        )
        back = Reinjection(flux.T.tocsr(), landing, 0.0, np.empty((len(places), 0)))
        return replace(single, space=space, matrices=matrices, reinjection=back)

    def _corners(self, mesh: Triangulation) -> np.ndarray:
        """Their shares of a sheet. Rounding must not put a vertex on both sides of a sheet's start."""
        by_vertex = np.zeros(mesh.cells.max() + 1)
        by_vertex[mesh.cells] = _shares(self.section, mesh.world(mesh.positions(np.eye(mesh.dim + 1))))
        return by_vertex[mesh.cells]

    def _mesh(self, mesh: Triangulation) -> Triangulation:
        shares = self._corners(mesh)
        is_next = (np.ptp(shares, axis=1, keepdims=True) > 0.5) & (shares < 0.5)
        cells = [self.sheets * mesh.cells + (sheet + is_next) % self.sheets for sheet in range(self.sheets)]
        turns, walls, nodes = (
            np.concatenate([one] * self.sheets) for one in (mesh.turns, mesh.walls, mesh.nodes)
        )
        return replace(mesh, cells=np.vstack(cells), turns=turns, walls=walls, nodes=nodes)
