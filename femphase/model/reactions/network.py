"""A network of reactions, whether it was typed or read from a file."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace

from femphase.model.expression import ONE, Node
from femphase.model.time_course import TIME


@dataclass(frozen=True, eq=False)
class Reaction:
    """The two sides give each species' stoichiometry. They may name fixed species too."""

    name: str
    reactants: Mapping[str, float]
    products: Mapping[str, float]
    rate: Node

    def change(self, species: str) -> float:
        return self.products.get(species, 0.0) - self.reactants.get(species, 0.0)


@dataclass(frozen=True, eq=False)
class NetworkEvent:
    name: str
    condition: Node
    changes: Mapping[str, Node]
    options: Mapping[str, bool]
    obstacle: str = ""  # what is wrong with it, which matters only if the equations feel it

    @property
    def roots(self) -> list[Node]:
        return [self.condition, *self.changes.values()]


@dataclass(frozen=True, eq=False)
class Network:
    """All graphs are in the variables and the parameters alone, and those of `initial` in the parameters."""

    reactions: list[Reaction]
    species: list[str]  # the variables that reactions change
    initial: dict[str, Node]  # of every variable
    parameters: dict[str, float]
    outputs: dict[str, Node]
    drift: dict[str, Node] = field(default_factory=dict)
    noise: dict[str, dict[str, Node]] = field(default_factory=dict)  # by source, and then by variable
    # A rate changes a species by its stoichiometry over this, which is 1 where none is given.
    volumes: dict[str, Node] = field(default_factory=dict)
    # For a species that is kept as an amount since its compartment may change, the first volume of that.
    first_volumes: dict[str, Node] = field(default_factory=dict)
    # The formula of each number in `parameters` or `initial` that was worked out from other parameters.
    derived: dict[str, Node] = field(default_factory=dict)
    events: list[NetworkEvent] = field(default_factory=list)
    # If so, the time stands among the parameters until the model is built.
    has_time: bool = False

    @property
    def event_targets(self) -> set[str]:
        return {name for event in self.events for name in event.changes}

    def volume(self, species: str) -> Node:
        return self.volumes.get(species, ONE)

    def sized_volume(self, species: str) -> Node:
        """That which its system size refers to."""
        return self.volume(species) * self.first_volumes.get(species, ONE)

    def first_value(self, variable: str) -> Node:
        return self.derived.get(variable, self.initial[variable])

    def changed_by(self, reaction: Reaction) -> list[str]:
        return [name for name in self.species if reaction.change(name)]


def with_time(network: Network) -> Network:
    if TIME in (*network.initial, *network.parameters, *network.outputs):
        return network
    return replace(network, parameters=network.parameters | {TIME: 0.0}, has_time=True)
