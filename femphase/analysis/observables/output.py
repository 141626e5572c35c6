"""What is observed: an expression of the state, or the spikes."""

from dataclasses import dataclass

import numpy as np

from femphase.analysis.observables.variation import Variation
from femphase.model.events import switches_in
from femphase.model.expression import Node, numbers_for, substitute, symbols
from femphase.model.model import Model, graph_of
from femphase.model.program import Program
from femphase.runtime.angles import TURN
from femphase.runtime.checks import format_point
from femphase.runtime.errors import InputError, quoted


@dataclass(frozen=True, eq=False)
class Output:
    """The spikes have no graph. They are 0 between spikes, with a unit impulse at each."""

    model: Model
    text: str
    graph: Node | None

    @classmethod
    def of(cls, model: Model, text: object, states: np.ndarray, angle: tuple[int, float] | None) -> "Output":
        if not isinstance(text, str):
            raise InputError(
                f'The output is an expression, such as "{model.variables[0]}", not {quoted(text)}.'
            )
        if text.strip() == "spikes" and "spikes" not in (
            *model.variables,
            *model.parameters,
            *model.definitions,
        ):
            if model.threshold is None:
                raise InputError(
                    "Only a model with a threshold and a reset has spikes. Observe an expression."
                )
            return cls(model, "spikes", None)
        graph = graph_of(model, "output", text)
        if not symbols([graph]) & set(model.variables):
            raise InputError(
                f"The output {quoted(text)} is constant. Use the variables {', '.join(model.variables)}."
            )
        output, (axis, period) = cls(model, text, graph), angle or (0, 0.0)
        turn = period * np.eye(states.shape[1])[axis]
        if period and not np.allclose(output(states.T), output((states + turn).T), 1e-7, 1e-9):
            name = model.variables[axis]
            raise InputError(
                f"The output must repeat with the angle {name}. Observe a periodic function, such as "
                f"cos({name})."
            )
        return output

    @property
    def is_spikes(self) -> bool:
        return self.graph is None

    def __call__(self, points: np.ndarray, changed: dict[str, float] | None = None) -> np.ndarray:
        """At points (dim, ...) on the model's axes."""
        found = self.unchecked(points, changed)
        if not np.isfinite(found).all():
            place = points.reshape(len(points), -1)[:, np.isfinite(found).argmin()]
            raise InputError(
                f"The output is not finite at {format_point(place)}, which paths may reach. Choose another."
            )
        return found

    def unchecked(self, points: np.ndarray, changed: dict[str, float] | None = None) -> np.ndarray:
        if self.graph is None:
            return np.zeros(points.shape[1:])
        values = numbers_for({**self.model.parameters, **(changed or {})})
        program, inputs = Program([substitute(self.graph, values)], self.model.variables), list(points)
        if self.model.coordinates == "polar":
            polar = {"r": np.hypot(*points), "theta": np.arctan2(points[1], points[0])}
            inputs = [polar[name] for name in self.model.variables]
        return program(*inputs)[0]

    @property
    def jumps(self) -> bool:
        return self.graph is not None and bool(switches_in([self.graph], self.model.variables))

    def holds(self, parameter: str) -> bool:
        return self.graph is not None and parameter in symbols([self.graph])

    def slope(self, variation: Variation, points: np.ndarray) -> np.ndarray:
        """Its derivative in a parameter that it holds itself."""
        return variation.quotient(*(self(points, {variation.name: value}) for value in variation.values))


def waveform_output(model: Model, angle: tuple[int, float] | None = None) -> str:
    """The first variable, or its cosine if it is the `angle`, which is an axis and its period."""
    name = model.variables[0]
    if model.coordinates == "polar":
        return "r*cos(theta)"
    return f"cos({TURN / angle[1]!r}*{name})".replace("(1.0*", "(") if angle and angle[0] == 0 else name


def default_output(model: Model, angle: tuple[int, float] | None = None) -> str:
    return "spikes" if model.threshold else waveform_output(model, angle)
