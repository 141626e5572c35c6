"""The terms of a rate that is multiplied out, and what a choice of them is like."""

import math
from collections.abc import Collection, Iterator
from functools import cached_property
from itertools import compress

import numpy as np

from femphase.model.expression import ONE, ZERO, Node, apply, symbols
from femphase.model.reactions.network import Network
from femphase.model.reactions.probes import ROUNDING, Probes, agree
from femphase.model.reactions.rational import Expanded, Monomial, Polynomial, merged, without_common

Choice = np.ndarray  # whether each term is among those chosen
# Species are scarce at this share of their value: no total is used up, and no pole is passed.
_SCARCE = 1e-12


class Terms:
    def __init__(self, rate: Node, network: Network, probes: Probes) -> None:
        self._form = form = Expanded(rate)
        self._network, self._states, self._amounts = network, probes.generic, probes.amounts
        self._monomials = list(form.terms)
        self._names = [symbols([atom]) for atom in form.atoms]
        self._parameters = network.parameters.keys() - symbols(network.volumes.values())
        self._bare = [form.graph({monomial: value}) for monomial, value in form.terms.items()]
        self._common = self.factor = form.graph({form.common: 1.0})  # what all terms have
        self._divisor = math.prod(map(form.graph, form.divisors), start=ONE)
        scarce = self._states.scaled(network.species, _SCARCE)
        if _signs(scarce.at([self._divisor]))[0] < 0:
            self._common, self._divisor = -self._common, -self._divisor
        factor = self._common / self._divisor
        self._whole = [term * factor for term in self._bare]
        self._limits: dict[frozenset[str], np.ndarray] = {}
        self.values = self._states.at(self._whole)
        self.gains: Choice = _signs(self._states.at([term * self._common for term in self._bare])) >= 0
        self.all: Choice = np.ones(len(self._bare), bool)

    def numerator(self, chosen: Choice) -> Node:
        return self._common * sum(compress(self._bare, chosen), ZERO)

    def graph(self, chosen: Choice) -> Node:
        return self.numerator(chosen) / self._divisor

    def clipped(self, sign: int) -> Node:
        """The whole rate with this sign, and zero wherever its numerator is then negative."""
        return apply("max", sign * self.numerator(self.all), 0) / abs(self._divisor)

    def without(self, names: Collection[str]) -> np.ndarray:
        """Each term's limit (terms, probes) as these go to zero."""
        if (key := frozenset(names)) not in self._limits:
            self._limits[key] = self._states.without(self._whole, key)
        return self._limits[key]

    def lasting(self, names: Collection[str]) -> Choice:
        """The terms that go on without these."""
        return np.asarray(self.without(names).any(axis=1))

    def stop_without(self, chosen: Choice, names: Collection[str]) -> bool:
        left = self.without(names)[chosen]
        return bool((np.abs(left.sum(axis=0)) <= ROUNDING * np.abs(left).sum(axis=0)).all())

    def by_constants(self, own: Collection[str]) -> Iterator[Choice]:
        """The terms that one factor multiplies, and the rest, for each that could be a rate constant."""
        below = {index for divisor in self._form.divisors for monomial in divisor for index, _ in monomial}
        for index, names in enumerate(self._names):
            powers = np.array([dict(monomial).get(index, 0) for monomial in self._monomials])
            if index not in below and names.isdisjoint(own) and len(set(powers)) == 2:
                yield powers > 0
                yield powers == 0

    def _part(self, chosen: Choice) -> Polynomial:
        return dict(compress(self._form.terms.items(), chosen))

    def share_a_factor(self, chosen: Choice) -> bool:
        """One that the other terms lack."""
        return bool(without_common(self._part(chosen))[0])

    @property
    def is_one_difference(self) -> bool:
        """Whether the gains and the losses differ only by a factor each, as in f*(a*X - b*Y)."""
        gains, losses = (without_common(self._part(part))[1] for part in (self.gains, ~self.gains))
        if gains.keys() != losses.keys():
            return False
        ratios = np.array([gains[monomial] / losses[monomial] for monomial in gains])
        return bool(np.ptp(ratios) <= ROUNDING * abs(ratios[0]))

    def _constants(self, chosen: Choice) -> list[set[str]]:
        """The parameters that multiply or divide each term, apart from volumes."""
        found = []
        for monomial in compress(self._monomials, chosen):
            atoms = [self._form.atoms[index] for index, _ in merged(monomial, self._form.common)]
            found.append({atom.value for atom in atoms if atom.op == "symbol"} & self._parameters)
        return found

    @property
    def has_one_constant(self) -> bool:
        """Whether a parameter multiplies the whole rate."""
        return bool(set.intersection(*self._constants(self.all)))

    def _constants_by_sign(self) -> tuple[set[str], set[str]]:
        gains, losses = (set[str]().union(*self._constants(part)) for part in (self.gains, ~self.gains))
        return gains, losses

    @property
    def has_capacity(self) -> bool:
        """Whether the losses have a parameter that the gains lack, as in 1 - X/K."""
        of_gains, of_losses = self._constants_by_sign()
        return bool(of_losses - of_gains)

    @property
    def has_inner_difference(self) -> bool:
        """Whether a parameter multiplies a gain and a loss, but not all terms, as in q + r*X*(1 - X/K)."""
        shared = set.intersection(*self._constants_by_sign()) - set.intersection(*self._constants(self.all))
        return any(not self.is_divided_by([name]) for name in shared)

    @property
    def is_bare(self) -> bool:
        """Whether all terms have the same parameters, as in k*(Y - X)."""
        return len(set(map(frozenset, self._constants(self.all)))) == 1

    @cached_property
    def loss_constants(self) -> set[str]:
        """The parameters that only the losses have, if each has one and the gains have theirs: a*X - b*Y."""
        of_gains, of_losses = self._constants_by_sign()
        are_apart = of_gains - of_losses and all(one - of_gains for one in self._constants(~self.gains))
        return of_losses - of_gains if are_apart else set()

    def degree(self, chosen: Choice, names: Collection[str]) -> int:
        """The highest power of any one of these, apart from what all terms have."""
        powers = (
            sum(power for index, power in monomial if name in self._names[index])
            for monomial in compress(self._monomials, chosen)
            for name in names
        )
        return max(powers, default=0)

    def is_linear_in(self, chosen: Choice, names: set[str]) -> bool:
        return all(
            sum(power for index, power in monomial if self._names[index] & names) <= 1
            for monomial in compress(self._monomials, chosen)
        )

    def has_factor(self, factor: Node) -> bool:
        return len(Expanded(self.graph(self.all) / factor).divisors) <= len(self._form.divisors)

    def is_divided_by(self, names: Collection[str], is_pole: bool = False) -> bool:
        """Whether these are in the denominator. At a pole, something is subtracted there."""
        return any(
            (not is_pole or min(divisor.values()) < 0)
            and any(self._names[index] & set(names) for monomial in divisor for index, _ in monomial)
            for divisor in self._form.divisors
        )

    def species_in(self, chosen: Choice) -> set[str]:
        """Apart from what all terms have."""
        indices = {index for monomial in compress(self._monomials, chosen) for index, _ in monomial}
        return {name for index in indices for name in self._names[index]} & self._amounts

    def driver(self, chosen: Choice, pool: set[str]) -> np.ndarray | None:
        """If the terms are a formula in the pool times one in the other variables, the latter's values."""
        groups: dict[Monomial, list[Node]] = {}
        for monomial, term in compress(zip(self._monomials, self._whole), chosen):
            in_pool = tuple(pair for pair in monomial if self._names[pair[0]] & pool)
            groups.setdefault(in_pool, []).append(term)
        states = self._states.holding([*self._network.parameters, *pool])
        sums = states.at([sum(group, ZERO) for group in groups.values()])
        shapes = sums / np.abs(np.where(np.isfinite(sums), sums, 0)).max(axis=1, keepdims=True)
        is_product = all(agree(np.abs(shape), np.abs(shapes[0])) for shape in shapes)
        return shapes[0] if len(groups) > 1 and is_product else None

    def vanish_at_one(self, chosen: Choice, pool: set[str]) -> bool:
        """Whether one species of the pool uses it up at 1, as a fraction does."""
        terms = list(compress(self._bare, chosen))
        empty = self._states.holding(pool, 0.0)
        for name in pool:
            values = empty.holding([name], 1.0).at(terms)
            if values.any() and (np.abs(values.sum(axis=0)) <= ROUNDING * np.abs(values).sum(axis=0)).all():
                return True
        return False


def _signs(values: np.ndarray) -> np.ndarray:
    """That of most probes, in each row."""
    return np.sign((values > 0).sum(axis=1) - (values < 0).sum(axis=1))
