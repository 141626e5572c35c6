"""Random states at which a network's rates are tried."""

from collections.abc import Collection, Mapping, Sequence

import numpy as np

from femphase.model.expression import Node, symbols
from femphase.model.program import Program
from femphase.model.reactions.network import Network

# Rates are tried at this many states. The logarithms of the species, and of free parameters, spread this far.
_PROBES, _SPREAD, _PARAMETER_SPREAD = 200, 2.5, 0.5
# A species is nearly gone at this share of its value, and gone at its square.
_NEARLY_GONE = 1e-15
# Against a rate's typical size, a value below this is rounding.
ROUNDING = 1e-9


class States:
    """A value of each name at each probe."""

    def __init__(self, values: Mapping[str, np.ndarray]) -> None:
        self._values = values

    def at(self, graphs: Sequence[Node]) -> np.ndarray:
        """Of shape (graphs, probes)."""
        names = sorted(symbols(graphs))
        # A constant has no column, so one more gives the result its shape.
        return Program(graphs, [*names, ""])(*(self._values[name] for name in names), np.zeros(_PROBES))

    def scaled(self, names: Collection[str], factor: float) -> "States":
        return States({**self._values, **{name: self._values[name] * factor for name in names}})

    def holding(self, names: Collection[str], value: float | None = None) -> "States":
        """These names have one value at all probes, by default that of the first."""
        held = {name: np.full(_PROBES, self._values[name][0] if value is None else value) for name in names}
        return States({**self._values, **held})

    def without(self, graphs: Sequence[Node], names: Collection[str]) -> np.ndarray:
        """The limits as these names go to zero. What still falls at the end counts as zero."""
        near, far = (self.scaled(names, _NEARLY_GONE**power).at(graphs) for power in (1, 2))
        return np.where(np.isfinite(far) & (np.abs(far) > np.abs(near) / 2), far, 0.0)


class Probes:
    """`actual` has the network's own parameters, and lies about its start.

    `generic` keeps only the parameters' signs, so what is decided there holds for other values too.
    """

    def __init__(self, network: Network, start: Mapping[str, float]) -> None:
        rng = np.random.default_rng(0)
        actual = {name: np.full(_PROBES, value) for name, value in network.parameters.items()}
        generic = {
            name: (-1 if value < 0 else 1) * rng.lognormal(0, _PARAMETER_SPREAD, _PROBES)
            for name, value in network.parameters.items()
        }
        typical = np.median([start[name] for name in network.species if start[name] > 0] or [1.0])
        for name, value in start.items():
            steps, shares = rng.normal(size=_PROBES), rng.random(_PROBES)
            if name in network.species:
                generic[name] = np.exp(_SPREAD * steps)
                actual[name] = (abs(value) or typical) * generic[name]
            elif 0 <= value <= 1:  # It may be a gate.
                actual[name] = generic[name] = shares
            else:
                actual[name] = generic[name] = value * (np.exp(steps) if value > 0 else 1 + steps)
        # The variables that may count something, unlike a voltage at rest.
        self.amounts = {name for name, value in start.items() if value >= 0}
        self.actual, self.generic = States(actual), States(generic)
        self.start = States(
            {name: np.full(_PROBES, x) for name, x in (network.parameters | dict(start)).items()}
        )


def is_never_negative(values: np.ndarray) -> bool:
    values = values[np.isfinite(values)]
    return not len(values) or bool(values.min() >= -ROUNDING * np.median(np.abs(values)))


def agree(one: np.ndarray, other: np.ndarray) -> bool:
    """To within rounding, wherever both are finite. A probe beside a zero or a pole may miss."""
    known = np.isfinite(one) & np.isfinite(other)
    return bool(known.any() and np.isclose(one, other, rtol=ROUNDING, atol=0)[known].mean() > 0.95)
