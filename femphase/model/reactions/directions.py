"""A net rate as the difference of a forward and a backward rate. Their noises add, and do not cancel.

A file's own mark of reversibility is often wrong, and brackets mean nothing. So the rate is multiplied out,
and its terms decide. A back reaction needs the products, and goes on without the reactants. In P*(T - 2*D),
by contrast, D is taken from a total, and what remains is a reactant that the network does not list. Such a
difference is called a remainder here, and the species in it are its pool.
"""

from __future__ import annotations

from collections.abc import Collection, Mapping
from typing import NamedTuple

import numpy as np

from femphase.model.expression import ZERO, Node, apply, number, ordered, substitute, symbol, symbols
from femphase.model.reactions.network import Network, Reaction
from femphase.model.reactions.probes import ROUNDING, Probes, agree, is_never_negative
from femphase.model.reactions.rational import TooManyTerms
from femphase.model.reactions.terms import Choice, Terms
from femphase.runtime.errors import warn

# A species abounds at this multiple of its value.
_ABUNDANT = 1e12


class Directions(NamedTuple):
    rate: Node  # for the drift
    forward: Node
    backward: Node
    is_certain: bool


def directions(reaction: Reaction, network: Network, probes: Probes) -> Directions:
    rate = reaction.rate
    subtracts = any(node.op == "-" or node.op == "number" and node.value < 0 for node in ordered([rate]))
    if not subtracts and all(network.parameters.get(name, 0) >= 0 for name in symbols([rate])):
        return Directions(rate, rate, ZERO, _keeps_its_sign(rate, probes))
    # A fixed species tells as much as a variable does, if the rate names it.
    known = {*network.species, *(symbols([rate]) & {*network.parameters, *network.initial})}
    used = {name for name in known.intersection(reaction.reactants) if reaction.change(name) < 0}
    made = {name for name in known.intersection(reaction.products) if reaction.change(name) > 0}
    written = _parts_as_written(rate)
    with np.errstate(all="ignore"):
        try:
            found = _Interpretation(reaction, used, made, network, probes).directions()
        except TooManyTerms:
            return _unexpanded(rate, written, used, made, probes)
        # The same parts in the writer's own form are shorter, and keep more digits.
        if found.backward is not ZERO and agree(*probes.generic.at([written[1], found.backward])):
            return Directions(rate, *written, found.is_certain)
    return found


def _keeps_its_sign(rate: Node, probes: Probes, abundant: Collection[str] = ()) -> bool:
    rows = [states.at([rate])[0] for states in (probes.actual, probes.actual.scaled(abundant, _ABUNDANT))]
    return any(all(is_never_negative(sign * row) for row in rows) for sign in (1, -1))


def _unexpanded(
    rate: Node, written: tuple[Node, Node], used: set[str], made: set[str], probes: Probes
) -> Directions:
    """For a rate that is too long to multiply out."""
    if used and made:
        no_reactants, no_products = (
            probes.generic.without(written, side).any(axis=1) for side in (used, made)
        )
        if no_reactants.tolist() == [False, True] and no_products.tolist() == [True, False]:
            return Directions(rate, *written, True)
    return Directions(rate, rate, ZERO, _keeps_its_sign(rate, probes))


class _Interpretation:
    """A reaction with no products is read backward, as one that makes its reactants."""

    def __init__(
        self, reaction: Reaction, used: set[str], made: set[str], network: Network, probes: Probes
    ) -> None:
        self._rate, self._probes, self._is_turned = reaction.rate, probes, not made
        self._used, self._made = (made, used) if self._is_turned else (used, made)
        self._net = -reaction.rate if self._is_turned else reaction.rate
        self._terms = Terms(self._net, network, probes)
        self._name, self._parameters = reaction.name, network.parameters
        self._sources = [network.outputs[name] for name in reaction.reactants if name in network.outputs]

    def directions(self) -> Directions:
        terms = self._terms
        if terms.gains.all() or not terms.gains.any():
            return Directions(
                self._rate, self._rate, ZERO, _keeps_its_sign(terms.numerator(terms.all), self._probes)
            )
        found = None
        if self._can_reverse():
            found = self._between_two_sides() if self._used else self._from_nothing()
        return found or self._one_way()

    def _can_reverse(self) -> bool:
        states = self._probes.generic
        extremes = (states.scaled(self._made, _ABUNDANT), states.scaled(self._made, 1 / _ABUNDANT))
        rows = [one.at([self._net])[0] for one in (states, *extremes)]
        rows.append(states.without([self._net], self._used)[0])
        return not all(map(is_never_negative, rows)) and any((row > 0).any() for row in rows)

    def _one_way(self) -> Directions:
        rate, terms = self._rate, self._terms
        if self._counts_pairs():
            return Directions(rate, rate, ZERO, True)
        if not self._is_remainder():
            # With no reactant to run out, the products may come to abound.
            is_certain = _keeps_its_sign(rate, self._probes, () if self._used else self._made)
            return Directions(rate, rate, ZERO, is_certain)
        if terms.is_divided_by(self._pool(terms.all), is_pole=True):
            # Just past its total, a saturating rate has a pole, which noise must not reach.
            clipped = terms.clipped(-1 if self._is_turned else 1)
            before, after = self._probes.start.at([rate, clipped])[:, 0]
            if after == 0 and abs(before) > ROUNDING * np.nanmedian(np.abs(self._probes.actual.at([rate]))):
                warn(
                    f"The rate of {self._name} takes a species from a total that is overdrawn at the start. "
                    "With noise, the reaction stops there. Check the first values."
                )
            rate = clipped
        return Directions(rate, rate, ZERO, True)

    def _two_way(self, forward: Choice, is_certain: bool = True) -> Directions:
        terms = self._terms
        parts = terms.graph(forward), -terms.graph(~forward)
        is_certain = bool(is_certain) and _keeps_its_sign(terms.factor, self._probes)
        first, second = parts[::-1] if self._is_turned else parts
        return Directions(self._rate, first, second, is_certain)

    def _between_two_sides(self) -> Directions | None:
        terms, used, made = self._terms, self._used, self._made
        if terms.stop_without(terms.all, used):
            return None

        def are_reactions(forward: Choice) -> bool:
            stop = terms.stop_without(forward, used) and terms.stop_without(~forward, made)
            return stop and bool(forward.any())

        if terms.is_one_difference and are_reactions(terms.gains):
            return self._two_way(terms.gains)
        # A term that needs both sides belongs with the rate constant that it has.
        if choices := list(filter(are_reactions, terms.by_constants(used | made))):
            return self._two_way(min(choices, key=self._traffic))
        whole = terms.graph(terms.all)
        forward, backward = (
            substitute(whole, dict.fromkeys(map(symbol, side), ZERO)) for side in (made, used)
        )
        if ZERO not in (forward, backward) and agree(*self._probes.generic.at([forward + backward, whole])):
            return Directions(self._rate, forward, -backward, True)
        lasting = [~terms.lasting(used), terms.lasting(made), terms.gains]
        if choices := list(filter(are_reactions, lasting)):
            chosen = min(choices, key=self._traffic)
            return self._two_way(
                chosen, (chosen == terms.gains).all() or terms.degree(terms.all, used | made) == 1
            )
        return None

    def _traffic(self, forward: Choice) -> float:
        """The two directions together. The least has each remainder within one direction."""
        values = self._terms.values
        sense = np.where(self._terms.without(self._made).sum(axis=0) < 0, -1, 1)
        shares = sense * (np.where(forward, 1, -1) @ values) / np.abs(values).sum(axis=0)
        return float(np.nansum(shares))

    def _from_nothing(self) -> Directions | None:
        """With no reactant in the rate, only its form tells a loss from a remainder."""
        terms, made, gains = self._terms, self._made, self._terms.gains
        # As in a*(1 - X) - b*X.
        if choices := list(filter(self._is_remainder_less_loss, terms.by_constants(made))):
            return self._two_way(min(choices, key=self._traffic))
        has_total = not self._is_turned and terms.driver(terms.all, self._pool(terms.all)) is not None
        if not self._is_turned and (self._is_listed_remainder() or self._is_driven(terms.all)):
            return None
        if terms.loss_constants and terms.stop_without(~gains, made):
            return (
                None
                if has_total and terms.has_one_constant
                else self._two_way(gains, not terms.has_inner_difference)
            )
        # k*(A - X) may be an exchange with a reservoir, but it may as well be what is left of the total A.
        if not self._is_turned and (self._is_remainder() or has_total and not self._sources):
            return None
        lasting = terms.lasting(made)
        if not lasting.any() or not self._is_loss(~lasting):
            return None
        is_known = self._is_turned or bool(self._sources) or not terms.is_bare
        is_known = is_known and not terms.has_inner_difference
        return self._two_way(lasting, is_known and _keeps_its_sign(terms.graph(lasting), self._probes))

    def _is_loss(self, chosen: Choice) -> bool:
        """Whether the terms need the products, and never make any. Past a pole the sign means nothing."""
        terms, states = self._terms, self._probes.generic
        if not chosen.any() or not terms.stop_without(chosen, self._made):
            return False
        forms = [-terms.graph(chosen), -terms.numerator(chosen)]
        usual, abundant = states.at(forms), states.scaled(self._made, _ABUNDANT).at(forms)
        return any(is_never_negative(one) and is_never_negative(other) for one, other in zip(usual, abundant))

    def _is_remainder_less_loss(self, forward: Choice) -> bool:
        terms = self._terms
        if not terms.species_in(forward & ~terms.gains) & self._made or terms.stop_without(
            forward, self._made
        ):
            return False
        is_one_term = (
            terms.share_a_factor(forward)
            or self._is_driven(forward)
            or terms.vanish_at_one(forward, self._pool(forward))
        )
        return is_one_term and self._is_loss(~forward)

    def _pool(self, chosen: Choice) -> set[str]:
        terms = self._terms
        gains = chosen & (~terms.gains if self._is_turned and chosen.all() else terms.gains)
        return terms.species_in(chosen & ~gains) - (terms.species_in(gains) - self._made)

    def _is_driven(self, chosen: Choice) -> bool:
        """Whether the terms are a remainder times something that varies. Its total may vary too."""
        terms, pool = self._terms, self._pool(chosen)
        pools = [pool]
        if not terms.loss_constants:
            totals = sorted(terms.species_in(chosen) - pool - self._used)
            pools += [pool | {total} for total in totals if terms.is_linear_in(chosen, pool | {total})]
        drivers = (terms.driver(chosen, one) for one in pools if pool)
        return any(driver is not None and not agree(driver, np.roll(driver, 1)) for driver in drivers)

    def _counts_pairs(self) -> bool:
        """As k*X*(X - 1) does, which is negative only with less than one molecule."""
        terms, reactants = self._terms, self._made if self._is_turned else self._used
        return (
            terms.is_bare
            and len(reactants) == 1
            and terms.species_in(terms.all) == reactants
            and terms.stop_without(terms.all, reactants)
        )

    def _is_listed_remainder(self) -> bool:
        """Whether a factor of the rate is a reactant that a rule gives as what the products leave."""
        return any(symbols([rule]) & self._made and self._terms.has_factor(rule) for rule in self._sources)

    def _is_remainder(self) -> bool:
        """Whether the whole rate surely is one."""
        terms, pool = self._terms, self._pool(self._terms.all)
        if self._is_listed_remainder():
            return True
        if not pool or self._used and not terms.stop_without(terms.all, self._used):
            return False
        if (
            not (self._used or self._is_turned)
            and terms.has_capacity
            and terms.stop_without(terms.all, self._made)
        ):
            # Logistic growth, r*X*(1 - X/K), does not say how many are born and how many die.
            return False
        # In T - n*D, a whole n counts sites. Any other may well be the constant of a back reaction.
        if not all(self._parameters[name].is_integer() for name in terms.loss_constants):
            return False
        if self._is_driven(terms.all):
            return True
        if terms.driver(terms.all, pool) is None:
            return False
        if terms.vanish_at_one(terms.all, pool) or terms.is_divided_by(pool, is_pole=True):
            return True
        # Neither several species that share a total nor (T - 2*D)*(T - 1 - 2*D) can be an exchange.
        is_shared = not terms.stop_without(~terms.gains, self._made) or terms.stop_without(
            terms.all, self._made
        )
        gain, loss = (terms.degree(part, pool) for part in (terms.gains, ~terms.gains))
        if gain >= 2 and not terms.is_divided_by(pool):
            return terms.has_one_constant or (gain, loss) == (2, 1)
        return is_shared and terms.has_one_constant


def _parts_as_written(rate: Node) -> tuple[Node, Node]:
    """The rate is the first less the second."""
    found: dict[Node, tuple[Node, Node]] = {}
    for node in ordered([rate]):
        found[node] = _parts(node, found)
    return found[rate]


def _parts(node: Node, found: Mapping[Node, tuple[Node, Node]]) -> tuple[Node, Node]:
    if node.op == "number" and node.value < 0:
        return ZERO, number(-node.value)
    if node.op in ("+", "-", "*"):
        (a, b), (c, d) = (found[arg] for arg in node.args)
        if node.op == "*":
            return a * c + b * d, a * d + b * c
        return (a + c, b + d) if node.op == "+" else (a + d, b + c)
    if node.op == "/":
        gain, loss = found[node.args[0]]
        return gain / node.args[1], loss / node.args[1]
    if node.op == "where":
        gain, loss = (
            apply("where", node.args[0], *pair) for pair in zip(*map(found.__getitem__, node.args[1:]))
        )
        return gain, loss
    return node, ZERO
