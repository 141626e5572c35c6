"""Which variables are angles."""

import numpy as np

from femphase.model.events import traces_of
from femphase.model.expression import Node, derivative, ordered, symbols
from femphase.model.model import Model, graphs_of, sde_of
from femphase.model.program import Program

_TURN = 2 * np.pi
_OWN_PERIODS = {"sin": _TURN, "cos": _TURN, "tan": np.pi, "floor": 1.0}


def periods_of(model: Model) -> np.ndarray:
    """For each variable, the period with which it enters the model, or 0.

    A declared period comes first, then 2π if that is a period at all, then the shortest one.
    """
    periods = np.zeros(len(model.variables))
    ruled_out = _plain_variables(model)
    for axis, name in enumerate(model.variables if model.coordinates == "cartesian" else ()):
        if name in ruled_out and name not in model.periodic:
            continue
        candidates = (_TURN, *sorted(_candidates(model, name)))
        found = (period for period in candidates if _repeats(model, axis, period))
        periods[axis] = model.periodic.get(name) or next(found, 0.0)
    return periods


def _graphs(model: Model) -> list[Node]:
    return [*graphs_of(model), *_event_traces(model)]


def _event_traces(model: Model) -> list[Node]:
    return traces_of(sde_of(model).events, model.variables)


def _plain_variables(model: Model) -> set[str]:
    """Those that the expressions use, but never within a periodic function."""
    if callable(model.drift) or callable(model.noise):
        return set()
    nodes = ordered(_graphs(model))
    return symbols(nodes) - symbols(node for node in nodes if node.op in _OWN_PERIODS)


def _candidates(model: Model, name: str) -> set[float]:
    if callable(model.drift) or callable(model.noise):
        sizes = [abs(value) for value in model.parameters.values() if value]
        return {1.0, 2.0, 360.0, 2 * _TURN, *sizes, *(_TURN / size for size in sizes)}
    periods = []
    for node in ordered(_graphs(model)):
        if node.op in _OWN_PERIODS:
            slope = derivative(node.args[0], name)
            if slope.op == "number" and slope.value:
                periods.append(_OWN_PERIODS[node.op] / abs(slope.value))
    return {count * max(periods) for count in range(1, 13)} if periods else set()


def _repeats(model: Model, axis: int, period: float) -> bool:
    dim = len(model.variables)
    points = np.random.default_rng(0).uniform(-1, 1, (dim, 60)) * np.repeat([0.1, 1.0, 30.0], 20)
    points[axis] = np.linspace(-1.3, 1.4, 60) * period

    traces = _event_traces(model)
    events = Program(traces, model.variables)

    def values(turns: float) -> np.ndarray:
        shifted = points + turns * period * np.eye(dim)[:, [axis]]
        drift, noise = sde_of(model).drift_and_noise(shifted, np.ones(dim))
        return np.vstack([drift, noise.reshape(-1, 60), *([events(*shifted)] if traces else [])])

    here, between, ahead = values(0), values(0.37), values(1)
    defined = np.isfinite(here).all(axis=0)
    if defined.sum() < 5:
        return False
    here, between, ahead = here[:, defined], between[:, defined], ahead[:, defined]
    sizes = np.abs(here) + np.median(np.abs(here), axis=1, keepdims=True)
    # In large units, any shift of a variable changes little. A whole period must change far less than a part.
    by_part = np.nan_to_num(np.abs(between - here)).max(axis=1, keepdims=True)
    if (by_part <= 1e-9 * sizes).all():
        # Either the variable does not enter at all, or its unit is so small that only a vast shift shows.
        ahead = values(1e20)[:, defined]
    return bool((np.abs(ahead - here) <= np.minimum(1e-8 * sizes, 1e-3 * by_part + 1e-13 * sizes)).all())
