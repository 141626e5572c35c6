"""Expressions of a recording's signal, and the stretches in which it has no gap."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from femphase.fitting.recordings.trials import runs
from femphase.model.expression import Node, symbol, symbols
from femphase.model.graphs import graph_builder
from femphase.runtime.errors import InputError, located

if TYPE_CHECKING:
    from femphase.fitting.recordings.analysis import Analysis


def signal_graph(recording: Analysis, role: str, text: object) -> Node:
    """The signal may also be called x, since its own name need not suit an expression."""
    if recording.signal is None:
        raise InputError(
            f"This result holds no signal for the {role}, only the times of its turns. Use those."
        )
    if text == recording.name:
        return symbol("x")
    with located(f"Only the signal {recording.name} was kept"):
        graph = graph_builder(["x"], {} if recording.name == "x" else {recording.name: "x"})(role, text)
    if symbols([graph]) != {"x"}:
        raise InputError(f"The {role} must depend on the signal {recording.name}, and on nothing else.")
    return graph


def stretches(is_known: np.ndarray) -> list[slice]:
    return [slice(*pair) for pair in runs(is_known).tolist()]
