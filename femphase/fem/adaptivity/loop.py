"""The adaptive finite-element loop that every computation shares: solve, estimate, mark, refine.

An attempt solves and estimates. Its indicators go to Dörfler marking, in marking.py.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Generic, Literal, NamedTuple, TypeVar

from femphase.fem.adaptivity.budget import Orders, fits
from femphase.fem.adaptivity.marking import Indicator, doerfler_marking, edges_to_split
from femphase.fem.space import Space, count_unknowns
from femphase.meshing.refine import split
from femphase.meshing.triangulation import Triangulation
from femphase.model.sde import Sde
from femphase.runtime.cores import side_by_side, single_threaded_blas
from femphase.runtime.errors import TooLargeError
from femphase.runtime.memory import free_memory
from femphase.runtime.progress import progress

T = TypeVar("T")
R = TypeVar("R")
Stop = Literal["done", "unknowns", "memory", "stalled"]

# An error is taken as this many times the distance between two orders. That bounds the true error
# under the saturation assumption that the higher order removes at least 60% of it. Empirical.
SAFETY = 2.5
# Refinement that gains nothing for this many steps has met rounding, or a solution that is not there.
# Empirical, as is the next.
_PATIENCE = 10
# A step that leaves the error this many times its best counts as three: the solution is blowing up.
_GROWTH = 3.0
# By dimension, the most unknowns with which two solves run at once. Empirical.
_SIDE_BY_SIDE = {1: 0, 2: 75_000, 3: 40_000}


class Attempt(NamedTuple, Generic[T]):
    result: T
    excess: float  # the worst promised error, over what is allowed
    indicators: Callable[[], list[Indicator]]  # empty when there is nothing more to gain
    is_closing_in: bool = False  # on the solution, though the estimate does not show it yet


@dataclass(frozen=True)
class Adapted(Generic[T]):
    result: T
    excess: float
    stop: Stop = "done"


def both_orders(low: Callable[[], R], high: Callable[[], T], space: Space, sde: Sde) -> tuple[R, T]:
    """The two solves of an attempt; `space` is the higher one's. Small ones run side by side.

    Large ones each keep all cores busy, and their factorisations need not fit in memory together.
    """
    if space.size > _SIDE_BY_SIDE[space.mesh.dim] or sde.program is None:
        return low(), high()
    higher, lower = side_by_side(high, low)
    return lower, higher


def adapt(
    task: str,
    mesh: Triangulation,
    orders: Orders,
    attempt: Callable[[Triangulation, T | None], Attempt[T]],
    max_dofs: int,
) -> Adapted[T]:
    """The best attempt on `mesh` or a refinement of it within `max_dofs` and the free memory."""
    best: Adapted[T] | None = None
    last: T | None = None
    stalled = 0
    memory = free_memory()
    following: Triangulation | Stop = mesh
    with progress(task) as bar, single_threaded_blas():
        while isinstance(following, Triangulation) and stalled < _PATIENCE:
            mesh = following
            try:
                last, excess, indicators, is_closing_in = attempt(mesh, last)
                unknowns = count_unknowns(mesh, orders.kept)
                if unknowns < max_dofs:
                    following = _refined(mesh, indicators(), orders, max_dofs, memory)
                else:
                    following = "unknowns"
            except MemoryError:
                if best is None:
                    raise TooLargeError("Memory ran out. Use a coarser mesh or a lower order.") from None
                following = "memory"
                break
            del indicators  # It holds a factorisation.
            excess = math.inf if math.isnan(excess) else excess
            if best is None or excess < 0.9 * best.excess or is_closing_in:
                stalled = 0
            else:
                stalled += 3 if excess > _GROWTH * best.excess else 1
            # An estimate on a far coarser mesh may be small by luck, so the finer one gets the doubt.
            if best is None or excess <= (1 if best.excess <= 1 else _GROWTH * best.excess):
                best = Adapted(last, excess)
            bar.set_postfix_str(f"{unknowns} unknowns, error {excess:.2g} times tol", refresh=False)
            bar.update()
    assert best is not None
    return replace(best, stop="stalled" if isinstance(following, Triangulation) else following)


def _refined(
    mesh: Triangulation, indicators: list[Indicator], orders: Orders, max_dofs: int, memory: float
) -> Triangulation | Stop:
    """The next mesh, or why there is none."""
    if not indicators:
        return "done"
    cells = doerfler_marking(indicators)
    stop: Stop = "stalled"
    for count in (len(cells), len(cells) // 2, len(cells) // 4, len(cells) // 8):
        finer = split(mesh, edges_to_split(mesh, indicators, cells[:count]))
        if finer is mesh:
            break
        if fits(finer, orders, max_dofs, memory):
            return finer
        stop = "memory" if fits(finer, orders, max_dofs, math.inf) else "unknowns"
    return stop
