"""The reflecting walls of any domain, as a rule for the stepper."""

import numpy as np

from femphase.dynamics.simulation.first_passage import approach
from femphase.dynamics.simulation.formulas import TINY, Vector, columns, dot, least, minus, named, total
from femphase.dynamics.simulation.reflection import walk
from femphase.dynamics.simulation.step import Here, Rule, Step
from femphase.dynamics.simulation.track import Track
from femphase.fem.locate import locate
from femphase.model.compiled.routines import address_of, read
from femphase.model.expression import ZERO, Node, symbol

# Mirroring has weak order one only, so at a wall a step has this share of its usual length.
_AT_WALL = 0.1
# Cells are small where walls bend sharply or lie close. At a wall, the noise's stride is this share of
# theirs.
_STRIDE = 0.28
# Against the domain's size: more than the straight simplices stray from the true walls.
_CLEARANCE = 1e-3


class MeshWalls(Rule):
    """Each path knows its simplex, and its `place` there in the mesh's local coordinates."""

    has_walls = True

    def __init__(self, track: Track) -> None:
        self._track, self._dim = track, track.mesh.dim
        self._scale = track.mesh.frame.scale.tolist()

    def given(self, starts: np.ndarray) -> dict[str, np.ndarray]:
        cells, places = self._track.find(starts)
        return {"simplex": cells, **columns("place", places.T)}

    def encloses(self, point: np.ndarray) -> bool:
        """Clear of the walls, since the model may end on one."""
        mesh = self._track.mesh
        around = point + _CLEARANCE * np.vstack([np.diag(mesh.frame.scale), -np.diag(mesh.frame.scale)])
        return bool((locate(mesh, around)[0] >= 0).all())

    def looked_up(self, table: np.ndarray, step: Step | None = None) -> Vector:
        """The row of a table (simplices, entries) for each path, before its step or after it."""
        simplex = step.assignments["simplex"] if step else symbol("simplex")
        return read(address_of(table) + table.strides[0] * simplex, table.shape[1])

    def place(self, step: Step | None = None) -> Vector:
        before = named("place", self._dim)
        return [step.assignments[x.value] for x in before] if step else before

    def per_unit(self, vector: Vector) -> Vector:
        """A move in local units; or a gradient that was in local units, in the model's."""
        return [entry / scale for entry, scale in zip(vector, self._scale)]

    def longest_step(self, here: Here) -> Node:
        *normal, offset, width = self.looked_up(self._track.nearest_walls)
        spread = total(self.per_unit(self.per_unit(here.variances))) + TINY
        shortest = least(_AT_WALL * here.usual_step, here.coarseness * _STRIDE**2 * width * width / spread)
        return approach(here, abs(offset - dot(normal, self.place())), self.per_unit(normal), shortest)

    def act(self, step: Step) -> None:
        track, start, g = self._track, step.here.state, step.here.noise
        rows = [[total(row[s] * other[s] for s in row if s in other) for other in g] for row in g]
        diffusion = [entry / scale for row, scale in zip(rows, self._scale) for entry in self.per_unit(row)]
        move, axis = self.per_unit(minus(step.end, start)), track.mesh.periodic_axis
        table: list[Node | float] = [address_of(track.facets), len(track.facets), symbol("simplex"), axis]
        simplex, shift, *place = walk(self._dim)([*table, *self.place(), *move, *diffusion])
        step.assignments |= {"simplex": simplex, **columns("place", place)}
        # The place is wrapped round a cylinder, and the state is not.
        moved = minus(minus(place, self.place()), [shift if a == axis else ZERO for a in range(self._dim)])
        step.end = [x + scale * change for x, scale, change in zip(start, self._scale, moved)]
