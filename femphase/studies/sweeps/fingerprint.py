"""Whether two processes mean the same by a problem's Python functions.

A function of a module travels as its name. The worker imports that module from the disk, or has done so
earlier, and so may hold other code or other globals than the caller. Only the values can tell.
"""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from femphase.formats.description import describe_domain
from femphase.meshing.mesh import Mesh
from femphase.model.model import Model, sde_of
from femphase.runtime.errors import FemphaseError
from femphase.solving.problem import Problem

# Enough to reach every part of a solution, and little to send or evaluate beside the solve itself.
_MOST_STATES = 2000
# Above the rounding of another machine, even in a difference quotient, and below any usable tolerance.
_ROUNDING = 1e-9


class Fingerprint(NamedTuple):
    states: np.ndarray  # (n, dim)
    values: list[np.ndarray] | str  # or why there are none


def uses_functions(model: Model) -> bool:
    return callable(model.drift) or callable(model.noise)


def function_values(model: Model, point: Mapping[str, float], states: np.ndarray, ranges: np.ndarray) -> Any:
    """The drift and the noise with this point's parameters, or the message of their failure."""
    try:
        return sde_of(model.with_parameters(**point)).drift_and_noise(states.T, ranges)
    except FemphaseError as error:
        return str(error)


def fingerprint(problem: Problem, point: Mapping[str, float], states: np.ndarray) -> Fingerprint:
    """The values of the model's functions at some of these states, and of any that gives a wall."""
    values: list[np.ndarray] = []
    if uses_functions(problem.model):
        states = states[:: -(-len(states) // _MOST_STATES)]
        found = function_values(problem.model, point, states, np.ptp(states, axis=0))
        if isinstance(found, str):
            return Fingerprint(states, found)
        values += [*found[0], *found[1]]
    else:
        states = states[:0]
    if not isinstance(problem.domain, Mesh | None):
        angles = np.linspace(0, 2 * np.pi, _MOST_STATES, endpoint=False)
        describe_domain(problem.domain, lambda radius: values.append(np.asarray(radius(angles), float)))
    return Fingerprint(states, values)


def is_same(one: Fingerprint, other: Fingerprint) -> bool:
    if isinstance(one.values, str) or isinstance(other.values, str):
        return type(one.values) is type(other.values)
    return all(map(_is_close, one.values, other.values))


def _is_close(one: np.ndarray, other: np.ndarray) -> bool:
    sizes = np.abs(one[np.isfinite(one)])
    typical = np.median(sizes) if sizes.size else 0
    return one.shape == other.shape and np.allclose(one, other, _ROUNDING, _ROUNDING * typical, True)
