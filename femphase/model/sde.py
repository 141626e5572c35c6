"""Every model reduced to one form: an Ito equation dX = f dt + g dW in Cartesian coordinates."""

from collections.abc import Callable, Mapping, Sequence
from functools import cached_property
from types import MappingProxyType
from typing import Any, NamedTuple, Protocol

import numpy as np

from femphase.model.events import Event
from femphase.model.expression import ZERO, Node, apply, gradients, step_arguments, substitute, symbol
from femphase.model.program import Program
from femphase.model.reset import Reset

Field = Callable[[np.ndarray], np.ndarray]


class Coefficients(NamedTuple):
    """At some points, components first: f, D = g gᵀ/2 and b = f - div D."""

    drift: np.ndarray
    diffusion: np.ndarray
    velocity: np.ndarray


class Sde(Protocol):
    """Points have shape (dim, ...). `scale` is the domain's size per axis, for numerical derivatives.

    The graphs are in the symbols `names`. They are None for what is given as a NumPy function.
    """

    dim: int
    names: Sequence[str]
    drift_graphs: list[Node] | None
    noise_graphs: list[list[Node]] | None
    program: Program | None
    events: tuple[Event, ...]
    reset: Reset | None  # the only event once more, if it is a level that a mesh can end at
    firing: Reset | None  # the same for paths, which take any number of variables
    nonnegative: tuple[int, ...]  # the axes that a wall at 0 holds in
    molecules: Mapping[int, float]  # by axis, what one molecule adds to a species, where that is fixed

    def __hash__(self) -> int: ...

    def drift_and_noise(self, points: np.ndarray, scale: np.ndarray) -> tuple[np.ndarray, np.ndarray]: ...

    def coefficients(self, points: np.ndarray, scale: np.ndarray) -> Coefficients: ...


def diffusion_of(noise: np.ndarray) -> np.ndarray:
    return 0.5 * np.einsum("ik...,jk...->ij...", noise, noise)


def _polar_to_cartesian(drift: Any, noise: Any, r: Any, cos: Any, sin: Any) -> tuple[list[Any], list[Any]]:
    """Ito's formula for x = r cos θ, y = r sin θ, on graphs or on arrays alike."""
    radial = drift[0] - 0.5 * r * sum(g * g for g in noise[1])
    angular = r * drift[1] + sum(a * b for a, b in zip(*noise))
    rows = [
        [cos * a - sin * r * b for a, b in zip(*noise)],
        [sin * a + cos * r * b for a, b in zip(*noise)],
    ]
    return [cos * radial - sin * angular, sin * radial + cos * angular], rows


def _noise_induced_drift(noise: list[list[Node]], names: Sequence[str]) -> list[Node]:
    """Σ_bs g_bs ∂g_as/∂x_b, for each variable a."""
    return [
        sum(
            (
                noise[b][s] * slope
                for s, slopes in enumerate(gradients(row, names))
                for b, slope in slopes.items()
            ),
            ZERO,
        )
        for row in noise
    ]


def in_ito_form(
    drift: list[Node], noise: list[list[Node]], names: Sequence[str], polar: bool, stratonovich: bool
) -> tuple[list[Node], list[list[Node]]]:
    """And in Cartesian coordinates."""
    if stratonovich:
        drift = [f + 0.5 * term for f, term in zip(drift, _noise_induced_drift(noise, names))]
    return _from_polar(drift, noise) if polar else (drift, noise)


def _from_polar(drift: list[Node], noise: list[list[Node]]) -> tuple[list[Node], list[list[Node]]]:
    x, y, theta = symbol("x"), symbol("y"), symbol("theta")
    r = apply("sqrt", x * x + y * y)
    cos, sin = x / r, y / r
    change = {
        symbol("r"): r,
        theta: apply("atan2", y, x),
        apply("cos", theta): cos,
        apply("sin", theta): sin,
    }
    rows = [[substitute(g, change) for g in row] for row in noise]
    return _polar_to_cartesian([substitute(f, change) for f in drift], rows, r, cos, sin)


class SymbolicSde:
    """A model of expressions, with exact derivatives. Polar variables come in the order r, theta."""

    events: tuple[Event, ...] = ()
    reset: Reset | None = None
    firing: Reset | None = None
    nonnegative: tuple[int, ...] = ()
    molecules: Mapping[int, float] = MappingProxyType({})

    def __init__(
        self,
        drift: list[Node],
        noise: list[list[Node]],
        names: Sequence[str],
        polar: bool,
        stratonovich: bool,
    ) -> None:
        self.dim = len(names)
        self.noise_may_jump = bool(step_arguments(g for row in noise for g in row))
        drift, noise = in_ito_form(drift, noise, names, polar, stratonovich)
        names = ("x", "y") if polar else names
        self.names = names
        self.drift_graphs: list[Node] | None = drift
        self.noise_graphs: list[list[Node]] | None = noise
        self._entries = drift + [g for row in noise for g in row]
        self.program: Program | None = Program(self._entries, names)

    @cached_property
    def _with_velocity(self) -> Program:
        noise = self.noise_graphs or []
        products = [sum((a * b for a, b in zip(row, other)), ZERO) for row in noise for other in noise]
        slopes = gradients(products, self.names)
        velocity = [
            f - 0.5 * sum((slopes[a * self.dim + b].get(b, ZERO) for b in range(self.dim)), ZERO)
            for a, f in enumerate(self._entries[: self.dim])
        ]
        return Program(velocity + self._entries, self.names)

    def drift_and_noise(self, points: np.ndarray, scale: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        assert self.program is not None
        return self._split(self.program(*points))

    def coefficients(self, points: np.ndarray, scale: np.ndarray) -> Coefficients:
        values = self._with_velocity(*points)
        drift, noise = self._split(values[self.dim :])
        return Coefficients(drift, diffusion_of(noise), values[: self.dim])

    def _split(self, values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        sources = len(values) // self.dim - 1
        return values[: self.dim], values[self.dim :].reshape(self.dim, sources, *values.shape[1:])


def partial_derivatives(
    field: Field, points: np.ndarray, scale: np.ndarray, step: float = 1e-5
) -> np.ndarray:
    """Central differences along each axis, stacked first; one-sided where the field ends."""
    slopes = []
    for axis in range(len(points)):
        ahead, behind = points.copy(), points.copy()
        ahead[axis] += step * scale[axis]
        behind[axis] -= step * scale[axis]
        above, below, width = field(ahead), field(behind), ahead[axis] - behind[axis]
        with np.errstate(all="ignore"):
            slope = (above - below) / width
            if not np.isfinite(slope).all():
                here = field(points)
                one_sided = 2 * np.where(np.isfinite(above), above - here, here - below) / width
                slope = np.where(np.isfinite(slope), slope, one_sided)
        slopes.append(slope)
    return np.array(slopes)


class FunctionSde:
    """A model with NumPy functions, differentiated numerically."""

    drift_graphs: list[Node] | None = None
    noise_graphs: list[list[Node]] | None = None
    program: Program | None = None
    events: tuple[Event, ...] = ()
    reset: Reset | None = None
    firing: Reset | None = None
    nonnegative: tuple[int, ...] = ()
    molecules: Mapping[int, float] = MappingProxyType({})

    def __init__(
        self, drift: Field, noise: Field, names: Sequence[str], polar: bool, stratonovich: bool
    ) -> None:
        self.dim, self.names, self._drift, self._noise = len(names), names, drift, noise
        self._polar, self._stratonovich = polar, stratonovich

    def drift_and_noise(self, points: np.ndarray, scale: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        with np.errstate(all="ignore"):
            if self._polar:
                points = np.array([np.hypot(*points), np.arctan2(points[1], points[0])])
                scale = np.array([scale.max(), 1.0])
            drift, noise = self._drift(points), self._noise(points)
            if self._stratonovich:
                slopes = partial_derivatives(self._noise, points, scale)
                drift = drift + 0.5 * np.einsum("jk...,jik...->i...", noise, slopes)
            if not self._polar:
                return drift, noise
            f, g = _polar_to_cartesian(drift, noise, points[0], np.cos(points[1]), np.sin(points[1]))
            return np.array(f), np.array(g)

    def coefficients(self, points: np.ndarray, scale: np.ndarray) -> Coefficients:
        def diffusion_at(where: np.ndarray) -> np.ndarray:
            with np.errstate(all="ignore"):
                return diffusion_of(
                    self.drift_and_noise(where, scale)[1] if self._polar else self._noise(where)
                )

        drift, noise = self.drift_and_noise(points, scale)
        divergence = np.einsum("jij...->i...", partial_derivatives(diffusion_at, points, scale))
        return Coefficients(drift, diffusion_of(noise), drift - divergence)
