"""A net rate as the difference of a forward and a backward rate. Their noises add, and do not cancel.

A file's own mark of reversibility is often wrong, so only the rate's form decides. A difference in it is a
back reaction if its negative terms stop when the products are gone. In 1 - M, by contrast, M is taken from a
total, and what remains is a reactant that the network does not list.
"""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from typing import NamedTuple

import numpy as np

from femphase.kinetics.network import Network, Reaction
from femphase.model.expression import ONE, ZERO, Node, apply, gradients, number, ordered, substitute, symbols
from femphase.model.program import Program

# Rates are tried at this many states, whose logarithms spread this far about the initial one.
_PROBES, _SPREAD = 200, 2.5
# A species is gone at the first share of its value, and a rate has stopped at the second share of its own.
_GONE, _STOPPED = 1e-30, 1e-6
# Against a rate's typical size, a negative value below this is rounding.
_ROUNDING = 1e-9


class Directions(NamedTuple):
    rate: Node  # for the drift
    forward: Node
    backward: Node
    is_certain: bool


class Probes:
    """Random states of the kind that a network can reach."""

    def __init__(self, network: Network, start: Mapping[str, float]) -> None:
        rng = np.random.default_rng(0)
        self._values = {name: np.full(_PROBES, value) for name, value in network.parameters.items()}
        typical = np.median([start[name] for name in network.species if start[name] > 0] or [1.0])
        for name, value in start.items():
            steps = rng.normal(size=_PROBES)
            if name in network.species:
                self._values[name] = (abs(value) or typical) * np.exp(_SPREAD * steps)
            elif 0 <= value <= 1:  # It may be a gate.
                self._values[name] = rng.random(_PROBES)
            else:
                self._values[name] = value * (np.exp(steps) if value > 0 else 1 + steps)

    def _at(self, rate: Node, gone: Iterable[str] = ()) -> np.ndarray:
        names = sorted(symbols([rate]))
        columns = [self._values[name] * (_GONE if name in gone else 1) for name in names]
        # A constant rate has no column, so one more gives the result its shape.
        return Program([rate], [*names, ""])(*columns, np.zeros(_PROBES))[0]

    def is_never_negative(self, rate: Node) -> bool:
        values = self._at(rate)
        values = values[np.isfinite(values)]
        return not len(values) or bool(values.min() >= -_ROUNDING * np.median(np.abs(values)))

    def stops_without(self, rate: Node, species: Iterable[str]) -> bool:
        return not (np.abs(self._at(rate, set(species))) > _STOPPED * np.abs(self._at(rate))).any()


def directions(reaction: Reaction, network: Network, probes: Probes) -> Directions:
    rate, splitter = reaction.rate, _Splitter(reaction, network, probes)
    forward, backward = splitter.parts()
    if forward is ZERO or backward is ZERO:
        forward, backward = rate, ZERO
    elif splitter.are_reactions(forward, backward):
        return Directions(rate, forward, backward, True)
    if probes.is_never_negative(rate) or probes.is_never_negative(-rate):
        return Directions(rate, rate, ZERO, True)
    remainders = splitter.remainders
    stopping = substitute(rate, {left: apply("max", left, 0) for left in remainders})
    if not remainders or not probes.is_never_negative(stopping):
        return Directions(rate, rate, ZERO, False)
    taken = symbols(remainders) & set(network.species)
    if taken & symbols(_denominators(rate)):
        # Just past its total, a saturating rate has a pole, which noise must not reach.
        return Directions(stopping, stopping, ZERO, True)
    # k*(X0 - X) may as well be an exchange with a reservoir, unless X is a fraction or something drives it.
    slopes = gradients([rate], list(network.initial))[0].values()
    is_driven = bool(symbols(slopes) & network.initial.keys())
    is_fraction = all(any(term is ONE for _, term in _terms(left)) for left in remainders)
    return Directions(rate, rate, ZERO, is_driven or is_fraction)


class _Splitter:
    def __init__(self, reaction: Reaction, network: Network, probes: Probes) -> None:
        self._reaction, self._network, self._probes = reaction, network, probes
        changed = network.changed_by(reaction)
        self._used = [name for name in changed if reaction.change(name) < 0]
        self._made = [name for name in changed if reaction.change(name) > 0]
        self.remainders: list[Node] = []

    def parts(self) -> tuple[Node, Node]:
        """The rate is the first less the second."""
        rate = self._reaction.rate
        nodes = ordered([rate])
        in_products = {arg for node in nodes if node.op not in ("+", "-") for arg in node.args}
        found: dict[Node, tuple[Node, Node]] = {}
        for node in nodes:
            if node.op not in ("+", "-"):
                found[node] = _product_parts(node, found)
            elif node is rate or node in in_products:
                found[node] = self._sum_parts(node, found)
        return found[rate]

    def _sum_parts(self, node: Node, found: Mapping[Node, tuple[Node, Node]]) -> tuple[Node, Node]:
        terms = [found[term][::sign] for sign, term in _terms(node)]
        gain, loss = (sum((term[k] for term in terms), ZERO) for k in (0, 1))
        if gain is ZERO or loss is ZERO:
            return gain, loss
        species, named = set(self._network.species), self._reaction.reactants.keys()
        losses = [term[1] for term in terms if term[1] is not ZERO]
        has_total = not symbols([gain]) & (self._network.initial.keys() | named)
        if has_total and all(term.op == "symbol" and term.value in species for term in losses):
            self.remainders.append(node)
            return node, ZERO
        # Logistic growth, r*X*(1 - X/K), does not say how many are born and how many die.
        if gain is ONE and not self._used:
            return node, ZERO
        return (gain, loss) if self._is_backward(loss) else (node, ZERO)

    def _is_backward(self, loss: Node) -> bool:
        if self._made:
            return self._probes.stops_without(loss, self._made)
        return not symbols([loss]) & self._network.initial.keys()

    def are_reactions(self, forward: Node, backward: Node) -> bool:
        """Whether each part is a rate, and needs what it uses up. One of a switched-off pair may be zero."""
        probes = self._probes
        if not (probes.is_never_negative(forward) and probes.is_never_negative(backward)):
            return False
        if self._used and not probes.stops_without(forward, self._used):
            return False
        return (
            bool(self._made)
            or probes.stops_without(backward, ())
            or not probes.stops_without(backward, self._used)
        )


def _terms(node: Node) -> list[tuple[int, Node]]:
    """Of a sum, with their signs. A part that stands twice is not opened again, which bounds the work."""
    terms, waiting, opened = [], [(1, node)], set()
    while waiting:
        sign, part = waiting.pop()
        if part.op in ("+", "-") and part not in opened:
            opened.add(part)
            waiting += [(-sign if part.op == "-" else sign, part.args[1]), (sign, part.args[0])]
        else:
            terms.append((sign, part))
    return terms


def _product_parts(node: Node, found: Mapping[Node, tuple[Node, Node]]) -> tuple[Node, Node]:
    if node.op == "number" and node.value < 0:
        return ZERO, number(-node.value)
    if node.op == "*" and node.args[0] is not node.args[1]:
        (a, b), (c, d) = (found[arg] for arg in node.args)
        return a * c + b * d, a * d + b * c
    if node.op == "/":
        gain, loss = found[node.args[0]]
        return gain / node.args[1], loss / node.args[1]
    if node.op == "where":
        gain, loss = (
            apply("where", node.args[0], *pair) for pair in zip(*map(found.__getitem__, node.args[1:]))
        )
        return gain, loss
    return node, ZERO


def _denominators(rate: Node) -> list[Node]:
    return [
        node.args[node.op == "/"]
        for node in ordered([rate])
        if node.op == "/" or node.op == "^" and node.args[1].op == "number" and node.args[1].value < 0
    ]
