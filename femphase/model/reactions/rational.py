"""A formula as one fraction with its numerator multiplied out, which is the same however it was factored.

The unknowns, or atoms, are the symbols and whatever else is not arithmetic, such as exp(v) or X^n.
"""

from __future__ import annotations

import math
from collections import Counter
from collections.abc import Iterable, Mapping
from typing import NamedTuple

from femphase.model.expression import ONE, ZERO, Node, apply, number, ordered

Monomial = tuple[tuple[int, int], ...]  # the index and the power of each atom, by index
Polynomial = dict[Monomial, float]
# One with no atom common to its terms, and a first coefficient of 1.
_Factor = tuple[tuple[Monomial, float], ...]

# The products of two terms that one formula may take.
_MOST_WORK = 30_000
# A sum that is below this share of its parts is their rounding.
_CANCELLED = 1e-12
_DIGITS = 13


class TooManyTerms(Exception):
    """The formula cannot be multiplied out in reasonable time, or within the range of floats."""


class _Quotient(NamedTuple):
    above: Polynomial  # whose powers may be negative
    below: Counter[_Factor]


class Expanded:
    """The formula is `common` times the sum of the `terms`, over the product of the `divisors`."""

    def __init__(self, root: Node) -> None:
        self.atoms: list[Node] = []
        self._work = 0
        found: dict[Node, _Quotient] = {}
        for node in _arithmetic_under(root):
            found[node] = self._quotient(node, found)
        above, below = found[root]
        if not all(map(math.isfinite, above.values())):
            raise TooManyTerms
        self.common, self.terms = without_common(above)
        self.divisors: list[Polynomial] = []
        for factor in below.elements():
            if (quotient := self._divided(self.terms, dict(factor))) is None:
                self.divisors.append(dict(factor))
            else:
                self.terms = quotient

    def graph(self, polynomial: Mapping[Monomial, float]) -> Node:
        total = ZERO
        for monomial, coefficient in polynomial.items():
            term = number(coefficient)
            for index, power in monomial:
                term = apply("*" if power > 0 else "/", term, apply("^", self.atoms[index], abs(power)))
            total += term
        return total

    def _atom(self, node: Node) -> _Quotient:
        if node not in self.atoms:
            self.atoms.append(node)
        return _Quotient({((self.atoms.index(node), 1),): 1.0}, Counter())

    def _quotient(self, node: Node, found: Mapping[Node, _Quotient]) -> _Quotient:
        if node.op == "number":
            return _Quotient({(): node.value} if node.value else {}, Counter())
        if not (args := [found[arg] for arg in _operands(node)]):
            return self._atom(node)
        match node.op:
            case "+" | "-":
                return self._sum(args[0], args[1], 1 if node.op == "+" else -1)
            case "*":
                return self._product(*args)
            case "/":
                return self._product(args[0], self._inverse(args[1]))
            case "where":
                taken, other = (apply("where", node.args[0], *pair) for pair in ((ONE, ZERO), (ZERO, ONE)))
                first, second = map(self._product, map(self._atom, (taken, other)), args)
                return self._sum(first, second, 1)
        power = int(node.args[1].value)
        base, result = args[0] if power > 0 else self._inverse(args[0]), _Quotient({(): 1.0}, Counter())
        for _ in range(abs(power)):
            result = self._product(result, base)
        return result

    def _times(self, one: Polynomial, other: Polynomial) -> Polynomial:
        self._work += 1 + len(one) * len(other)
        if self._work > _MOST_WORK:
            raise TooManyTerms
        return _collected((merged(m, n), a * b) for m, a in one.items() for n, b in other.items())

    def _times_all(self, polynomial: Polynomial, factors: Counter[_Factor]) -> Polynomial:
        for factor in factors.elements():
            polynomial = self._times(polynomial, dict(factor))
        return polynomial

    def _product(self, one: _Quotient, other: _Quotient) -> _Quotient:
        return _Quotient(self._times(one.above, other.above), one.below + other.below)

    def _sum(self, one: _Quotient, other: _Quotient, sign: int) -> _Quotient:
        below = one.below | other.below
        first, second = (self._times_all(part.above, below - part.below) for part in (one, other))
        self._work += len(first)
        return _Quotient(_collected([*first.items(), *((m, sign * c) for m, c in second.items())]), below)

    def _inverse(self, quotient: _Quotient) -> _Quotient:
        if not quotient.above:
            raise TooManyTerms
        common, rest = without_common(quotient.above)
        lead = rest[min(rest)]
        above = self._times_all({merged((), common, -1): 1 / lead}, quotient.below)
        # Rounded, so that one factor is known again in another spelling.
        factor = tuple((monomial, float(f"{rest[monomial] / lead:.{_DIGITS}e}")) for monomial in sorted(rest))
        return _Quotient(above, Counter([factor] if len(factor) > 1 else []))

    def _divided(self, polynomial: Polynomial, divisor: Polynomial) -> Polynomial | None:
        """By long division; None if something is left over."""

        def rank(monomial: Monomial) -> list[tuple[int, int]]:
            return [(-index, power) for index, power in monomial]

        lead, left, quotient = max(divisor, key=rank), polynomial, {}
        while left:
            top = max(left, key=rank)
            step = merged(top, lead, -1)
            if any(power < 0 for _, power in step):
                return None
            quotient[step] = left[top] / divisor[lead]
            self._work += len(left)
            left = _collected([*left.items(), *self._times({step: -quotient[step]}, divisor).items()])
        return quotient


def without_common(polynomial: Polynomial) -> tuple[Monomial, Polynomial]:
    """The lowest power of each atom among the terms, and the polynomial divided by those."""
    powers = [dict(monomial) for monomial in polynomial]
    lowest = {index: min(one.get(index, 0) for one in powers) for index in set().union(*powers)}
    common = merged((), tuple(lowest.items()))
    return common, {merged(monomial, common, -1): value for monomial, value in polynomial.items()}


def merged(one: Monomial, other: Monomial, sign: int = 1) -> Monomial:
    """The product, or with a sign of -1 the quotient."""
    powers = dict(one)
    for index, power in other:
        powers[index] = powers.get(index, 0) + sign * power
    return tuple(sorted(pair for pair in powers.items() if pair[1]))


def _collected(terms: Iterable[tuple[Monomial, float]]) -> Polynomial:
    total: Polynomial = {}
    for monomial, coefficient in terms:
        total[monomial] = total.get(monomial, 0.0) + coefficient
        if abs(total[monomial]) <= _CANCELLED * abs(coefficient):
            del total[monomial]
    return total


def _operands(node: Node) -> tuple[Node, ...]:
    """An atom has none."""
    if node.op == "^":
        power = node.args[1]
        return node.args[:1] if power.op == "number" and power.value.is_integer() else ()
    return node.args[1:] if node.op == "where" else node.args if node.op in ("+", "-", "*", "/") else ()


def _arithmetic_under(root: Node) -> list[Node]:
    """As `ordered`, but without what lies inside an atom."""
    nodes, needed = ordered([root]), {root}
    for node in reversed(nodes):
        if node in needed:
            needed.update(_operands(node))
    return [node for node in nodes if node in needed]
