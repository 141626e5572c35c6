"""The full model of coupled cells."""

from collections.abc import Mapping, Sequence

import numpy as np
from numpy.typing import ArrayLike

from femphase.model.coupled import joined_cells
from femphase.model.model import Model
from femphase.runtime import checks
from femphase.runtime.errors import InputError
from femphase.solving.problem import Problem, unpacked


def network(
    model: Model | Problem | Sequence[Model | Problem], terms: Mapping[str, str], weights: ArrayLike
) -> Model:
    """Join copies of a cell into one `Model`, for `simulate`, or for `solve` with `turn`.

    The copies of a variable v are v_0, v_1 and so on, and each cell has its own noise. A polar cell is
    written in x and y. A threshold becomes one event for each cell, and a refractory time gives each cell two
    more variables, which start at 0.

    Args:
        model: The cell, or a list with one for each place. Cells share a parameter unless they give it
            different values, and its copies are then numbered too.
        terms: What one cell adds to the drift of another, as for `Solution.coupling`.
        weights: A square matrix. `weights[i][j]` is the strength with which cell j acts on cell i.

    Examples:
        >>> pair = fp.network(fp.example("fitzhugh-nagumo"), {"v": "v_other - v"}, [[0, 0.01], [0.01, 0]])
        >>> pair.variables
        ('v_0', 'w_0', 'v_1', 'w_1')
    """
    strengths = checks.numbers("weights", weights)
    if (
        strengths.ndim != 2
        or not 0 < len(strengths) == strengths.shape[1]
        or not np.isfinite(strengths).all()
    ):
        raise InputError(
            "weights must be a square matrix of finite numbers, with a row for each cell, as in "
            "[[0, 0.1], [0.1, 0]]."
        )
    given = model if isinstance(model, list | tuple) else [model] * len(strengths)
    if len(given) != len(strengths):
        raise InputError(f"There are {len(given)} models, but weights has {len(strengths)} rows. Match them.")
    return joined_cells([unpacked(one, None)[0] for one in given], terms, strengths)  # type: ignore[arg-type]
