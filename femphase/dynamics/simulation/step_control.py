"""Each path's own step length.

A step is limited by the error that the last one showed, against the range through which each variable has
lately moved; so no result depends on the units. An explicit step is also short against the model's rates,
which the error cannot show while the noise is weak. Every limit grows with the path's `coarseness`. At 1,
periods and variances are right to about 0.1%.

A length is chosen before the noise is drawn. If a step is rejected all the same, its Wiener increment is
kept and filled in by a Brownian bridge, since drawing anew would favour small kicks (Gaines and Lyons, SIAM
J. Appl. Math. 57, 1997).
"""

from collections.abc import Collection

import numpy as np

from femphase.dynamics.simulation.formulas import (
    TINY,
    Draws,
    SparseRows,
    Value,
    Vector,
    columns,
    greatest,
    least,
    named,
    sqrt,
    total,
    where,
)
from femphase.dynamics.simulation.schemes import Proposal
from femphase.dynamics.simulation.step import Here
from femphase.model.expression import ZERO, Node, apply, symbol

# The error of the prediction, against a variable's range. On a circle, a step then turns by 0.05 radians.
_TOLERANCE, _LOOSEST = 5e-4, 6e-3
# An explicit step, against the time constant of a variable with noise and of one with none. The scheme misses
# the variance by the square of the first over 12, and is stable up to 2.
_NOISY_STEP, _QUIET_STEP, _STABLE_STEP = 0.15, 0.4, 1.2
# The noise's strength may change in a step by this share of itself. Where it vanishes, as √x does at 0, no
# step would do. So a step may keep a share of the path's longest, if the change is small against the range.
_NOISE_CHANGE, _KEPT_SHARE, _SMALL_CHANGE, _NEGLIGIBLE_CHANGE = 0.2, 0.01, 1e-2, 1e-5
# A step with this many times the error allowed is rejected. Below that, the next one only gets shorter. An
# error that comes by chance may be larger, up to 3% of the range, since rejecting it favours small kicks.
_REJECTED, _REJECTED_BY_CHANCE = 8.0, 64.0
_MOST_GROWTH, _MOST_SHRINKING, _ERROR_MEMORY = 2.0, 0.2, 0.92
# A range is forgotten over some turns' worth of steps, so a long transient does not loosen the control.
_MEMORY_STEPS, _LEAST_RANGE = 1000, 1e-4
# A variable that stays positive, such as a concentration, has no more range than this many times its size.
_POSITIVE_RANGE, _LARGEST_DROP = 10.0, 0.35
# Where a species has fewer molecules, its noise is too rough for short steps to add accuracy. Nor does a move
# of less than one molecule ever shorten a step.
_FEW_MOLECULES = 100
# A step may be this much longer than allowed, to land on a deadline.
_STRETCH = 0.1


class Ranges:
    """The lowest and the highest that each variable has lately been."""

    def __init__(self, dim: int, species: Collection[int]) -> None:
        self.molecules = [symbol(f"molecule.{axis}") if axis in species else ZERO for axis in range(dim)]
        self._low, self._high, self._least = (named(name, dim) for name in ("low", "high", "least_range"))
        self.sizes = [
            least(greatest(high - low, floor), widest)
            for low, high, floor, widest in zip(self._low, self._high, self._least, named("widest", dim))
        ]

    @staticmethod
    def first(states: np.ndarray, scale: np.ndarray) -> dict[str, np.ndarray]:
        scale = np.broadcast_to(scale, states.shape)
        return (
            columns("low", states.T)
            | columns("high", (states + scale).T)
            | columns("least_range", _LEAST_RANGE * scale.T)
        )

    def units(self, state: Vector, moves: Vector) -> Vector:
        """What each variable's error is measured against."""
        return [
            where(
                low > 0, least(size, greatest(_POSITIVE_RANGE * (x + abs(move)), floor * _LEAST_RANGE)), size
            )
            for x, move, low, size, floor in zip(state, moves, self._low, self.sizes, self._least)
        ]

    def longest_moves(self, state: Vector, moves: Vector) -> Vector:
        """A variable that has stayed positive nears 0 by degrees, since a saturating rate bends sharply
        there.
        """
        usual = [symbol("longest_move") * size for size in self.sizes]
        return [
            where((low > 0) * (move < 0), least(longest, _LARGEST_DROP * (x + floor)), longest)
            for x, move, longest, low, floor in zip(state, moves, usual, self._low, self._least)
        ]

    def after(self, state: Vector) -> dict[str, Node]:
        forgetting = least(symbol("coarseness"), 1) / _MEMORY_STEPS
        lows = [least(x, low + (x - low) * forgetting) for x, low in zip(state, self._low)]
        highs = [greatest(x, high + (x - high) * forgetting) for x, high in zip(state, self._high)]
        floors = [greatest(floor, _LEAST_RANGE * size) for floor, size in zip(self._least, self.sizes)]
        return columns("low", lows) | columns("high", highs) | columns("least_range", floors)


def explicit_limits(here: Here, jacobian: SparseRows, ranges: Ranges) -> dict[str, Node]:
    """The longest explicit step, and how strongly the noise drives each variable's rate of change.

    The Jacobian's diagonal, and the products of its opposite entries, do not depend on the units.
    """
    inverse_steps, responses = [], []
    for a, row in enumerate(jacobian):
        coupling = total(abs(entry * jacobian[b].get(a, ZERO)) for b, entry in row.items() if b != a)
        rate = abs(row.get(a, ZERO)) + sqrt(coupling)
        is_noisy = (here.variances[a] > 0) * (abs(here.state[a]) >= _FEW_MOLECULES * ranges.molecules[a])
        step = least(here.coarseness * where(is_noisy, _NOISY_STEP, _QUIET_STEP), _STABLE_STEP)
        inverse_steps.append(where(rate < np.inf, rate / step, 0))
        response = sqrt(total(entry * entry * here.variances[b] for b, entry in row.items()))
        responses.append(where(response < np.inf, response, 0))
    return {"explicit_step": 1 / greatest(TINY, *inverse_steps)} | columns("response", responses)


def judged(here: Here, h: Node, proposal: Proposal, ranges: Ranges, is_explicit: bool) -> tuple[Node, Node]:
    """The largest error over what is allowed, which grows about as h²; and whether the step is acceptable."""
    tolerance, ratios, certain = least(_TOLERANCE * here.coarseness * here.coarseness, _LOOSEST), [], []
    units, responses = ranges.units(here.state, proposal.advance), named("response", len(here.state))
    longest_moves = ranges.longest_moves(here.state, proposal.advance)
    for a, (correction, size) in enumerate(zip(proposal.correction, ranges.sizes)):
        # The drift's linear response to the noise is no error; the rates limit it.
        molecule = ranges.molecules[a]
        allowed = tolerance * units[a] + (responses[a] * h * sqrt(h) if is_explicit else 0)
        move = (abs(proposal.advance[a]) + abs(correction)) / (longest_moves[a] + molecule)
        ratios.append(abs(correction) / allowed)
        certain += [abs(proposal.certain[a]) / allowed, move * move]
        if (change := proposal.noise.change[a]) is not ZERO:
            ratio = _change_ratio(here, h, change / (size * size), here.variances[a] / (size * size))
            ratios.append(ratio if molecule is ZERO else least(ratio, change / (molecule * molecule + TINY)))
    error = greatest(0, *ratios, *certain)
    by_chance = greatest(_REJECTED, _REJECTED_BY_CHANCE / (here.coarseness * here.coarseness))
    return error, (greatest(*certain) < _REJECTED) * (error < by_chance)


def _change_ratio(here: Here, h: Node, change: Node, variance: Node) -> Node:
    """Of the noise's strength, in units of the variable's range."""
    against_itself = change / (here.coarseness * _NOISE_CHANGE**2 * h * variance + _NEGLIGIBLE_CHANGE**2)
    near_root = greatest(change / _SMALL_CHANGE**2, h / (_KEPT_SHARE * symbol("longest_so_far") + TINY))
    return least(against_itself, near_root)


def next_length(h: Node, error: Node) -> dict[str, Node]:
    """The length `wanted` next. Under noise an error may be small by chance, so recent ones hold
    growth back.
    """
    recent = greatest(error, _ERROR_MEMORY * least(symbol("recent_error"), 1))
    floor = _MOST_GROWTH**-2
    proposed = h * greatest(_MOST_SHRINKING, 1 / sqrt(floor + (1 - floor) * recent))
    # A step that something else cut short says little about a longer one, unless it erred.
    return {
        "wanted": where(error < 1, greatest(proposed, symbol("wanted")), proposed),
        "recent_error": recent,
        "longest_so_far": greatest(symbol("longest_so_far"), where(error < 1, h, 0)),
    }


def evenly(longest: Node, remaining: Node) -> Node:
    """The length of equal steps that fill the remaining time."""
    parts = greatest(1, -apply("floor", _STRETCH - remaining / longest))
    return where(parts < 1e15, remaining / parts, longest)


class WienerPath:
    """What is known of each path's future noise: its increment over the `known` time, after a
    rejected step.
    """

    def __init__(self, sources: int) -> None:
        self.known, self._increments = symbol("known"), named("known_noise", sources)

    def increments(self, h: Node, noise_factor: Node, draws: Draws) -> Vector:
        share = where(self.known > 0, least(h / self.known, 1), 0)
        spread, normals = noise_factor * sqrt(h * (1 - share)), draws.normals(len(self._increments))
        return [share * known + spread * normal for known, normal in zip(self._increments, normals)]

    def after(self, h: Node, increments: Vector, is_taken: Node, is_kept: Value) -> dict[str, Node]:
        left = where(self.known - h > 1e-9 * h, self.known - h, 0)
        rests = [where(is_taken, known - used, used) for known, used in zip(self._increments, increments)]
        return {"known": where(is_taken, left, is_kept * h)} | columns("known_noise", rests)
