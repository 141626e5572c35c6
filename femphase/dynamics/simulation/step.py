"""One step of a path, as the rules see it. Walls, resets, sections and recorders are all rules."""

import math
from dataclasses import dataclass, field
from functools import cached_property

from femphase.dynamics.simulation.formulas import Draws, SparseRows, Value, Vector, dot, total
from femphase.model.compiled.lanes import Lanes
from femphase.model.expression import ZERO, Node


@dataclass(frozen=True)
class Here:
    """A path before its step."""

    state: Vector
    time: Node
    drift: Vector
    noise: SparseRows
    noise_factor: Node  # a factor on the noise
    coarseness: Node  # a factor on every limit of the step's length
    usual_step: Node  # the length that the model alone would allow

    @cached_property
    def variances(self) -> Vector:
        """Of each variable's noise, per unit of time."""
        return [
            self.noise_factor * self.noise_factor * total(g * g for g in row.values()) for row in self.noise
        ]

    def speed_along(self, gradient: Vector) -> Node:
        return dot(gradient, self.drift)

    def variance_along(self, gradient: Vector) -> Node:
        sources = sorted({s for row in self.noise for s in row})
        spreads = [dot(gradient, [row.get(s, ZERO) for row in self.noise]) for s in sources]
        return self.noise_factor * self.noise_factor * total(spread * spread for spread in spreads)


@dataclass
class Step:
    """Each rule in turn may change where and when the step ends, and add to the last three fields."""

    here: Here
    length: Node
    kick: Vector  # g ΔW, whose mean is zero
    is_taken: Node  # false for a step that was rejected, and for a path that has ended
    draws: Draws
    end: Vector  # the state from before, unless the step is taken
    end_time: Node
    has_failed: Node = ZERO  # it led to where the model is undefined
    has_fired: Node = ZERO
    waiting: Node = ZERO  # the refractory time, which `end_time` includes
    push: Vector = field(default_factory=list)  # how far a box's walls moved its end
    assignments: dict[str, Node] = field(default_factory=dict)
    effects: list[Node] = field(default_factory=list)
    stops: list[Node] = field(default_factory=list)  # conditions that end the path


class Rule:
    """Something that a stepper is given. Its methods return graphs, and are called only to compile."""

    # Whether a trial point where the model is undefined may simply lie beyond a wall.
    has_walls = False

    def inside(self, point: Vector) -> Vector:
        """Where the model is evaluated, in place of a trial point."""
        return point

    def longest_step(self, here: Here) -> Value:
        return math.inf

    def deadline(self, here: Here) -> Value:
        """A time on which a step must end."""
        return math.inf

    def act(self, step: Step) -> None:
        pass

    def check(self, lanes: Lanes) -> None:
        """Called every so often with the running paths, to raise what `act` could not."""
