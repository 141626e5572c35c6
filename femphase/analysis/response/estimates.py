"""A dict of numbers that have errors, and the names of the noise sources."""

import numpy as np

from femphase.model.model import Model


class Estimates(dict[str, float]):
    """`error` is a dict with the same keys, of the estimated absolute errors."""

    error: dict[str, float]

    @classmethod
    def of(cls, names: list[str], values: np.ndarray, errors: np.ndarray) -> "Estimates":
        found = cls(zip(names, (values + 0.0).tolist()))
        found.error = dict(zip(names, errors.tolist()))
        return found


def source_names(model: Model, acts_on: np.ndarray) -> list[str]:
    """From which variables (rows) each source (columns) moves. One that moves only one is named after it."""
    if len(model.sources) == acts_on.shape[1]:
        return list(model.sources)
    names = ("r", "theta") if model.coordinates == "polar" else model.variables
    owners = [names[column.argmax()] if column.sum() == 1 else "" for column in acts_on.T]
    return [
        owner if owner and owners.count(owner) == 1 else f"source {k}" for k, owner in enumerate(owners, 1)
    ]
