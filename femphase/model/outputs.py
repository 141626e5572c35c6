"""Further expressions of a model's state, as functions on the axes in which its results are given."""

from femphase.model.expression import Node, apply, numbers_for, substitute, symbol
from femphase.model.model import Model, graph_of


def polar_names(suffix: str = "") -> dict[Node, Node]:
    """r and theta, in x and y."""
    x, y = symbol(f"x{suffix}"), symbol(f"y{suffix}")
    return {
        symbol(f"r{suffix}"): apply("sqrt", x * x + y * y),
        symbol(f"theta{suffix}"): apply("atan2", y, x),
    }


def on_axes(model: Model, role: str, expression: object) -> Node:
    """With the parameters' values put in."""
    values = numbers_for(model.parameters)
    return substitute(
        graph_of(model, role, expression), values | (polar_names() if model.coordinates == "polar" else {})
    )
