"""How large a problem may grow."""

import math
from typing import NamedTuple

from femphase.fem.space import count_unknowns
from femphase.meshing.triangulation import Triangulation
from femphase.runtime.errors import InputError, TooLargeError

# By dimension. These limits are empirical.
DEFAULT_DOFS = {1: 50_000, 2: 300_000, 3: 150_000}
# Above this many unknowns in three dimensions, one order more costs too much to be a mere check.
_LARGE_SOLID = 200_000


class Orders(NamedTuple):
    """The solutions compared have the orders `low` and `low + 1`; `kept` is the one returned."""

    low: int
    kept: int


def memory_needed(mesh: Triangulation, degree: int) -> float:
    """Peak bytes of one solve: the cell matrices with their copies, and the factors. Fitted to benchmarks."""
    unknowns = count_unknowns(mesh, degree)
    factors = 110 * unknowns * math.log2(unknowns) if mesh.dim <= 2 else 210 * unknowns ** (4 / 3)
    return 28 * len(mesh) * math.comb(degree + mesh.dim, degree) ** 2 + factors


def fits(mesh: Triangulation, orders: Orders, max_dofs: float, memory: float) -> bool:
    return count_unknowns(mesh, orders.kept) <= max_dofs and memory_needed(mesh, orders.low + 1) <= memory


def choose_orders(mesh: Triangulation, wanted: range, max_dofs: float, memory: float) -> Orders:
    """The first of the wanted orders that fits, checked against the one above or, failing that, below."""
    for order in wanted:
        above, below = Orders(order, order), Orders(order - 1, order)
        large = mesh.dim == 3 and count_unknowns(mesh, order) > _LARGE_SOLID
        if order == 1:
            choices = [above]
        elif large:
            choices = [below]
        else:
            choices = [above, below]
        for orders in choices:
            if fits(mesh, orders, max_dofs, memory):
                return orders
    unknowns = count_unknowns(mesh, wanted[-1])
    if unknowns > max_dofs:
        raise InputError(
            f"Even the coarsest mesh has {unknowns} unknowns at order {wanted[-1]}, more than "
            f"«max_dofs={max_dofs}». Raise «max_dofs», lower «order», or simplify the outlines."
        )
    raise TooLargeError(
        f"{unknowns} unknowns need about {memory_needed(mesh, max(2, wanted[-1])) / 1e9:.2g} GB of memory, "
        f"and {memory / 1e9:.2g} GB are free. Use a coarser mesh or a lower order."
    )
