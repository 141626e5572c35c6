"""Jobs that each simulate their own paths from their own key, and return only sums.

So memory does not grow with the number of samples, and the digits do not depend on how the jobs are shared
out.
"""

from collections.abc import Callable, Iterator
from concurrent.futures import Executor
from typing import TypeVar

from femphase.parallel import completed

T = TypeVar("T")
Key = tuple[int, ...]


def in_order(pool: Executor, task: Callable[[Key], T], keys: list[Key], window: int = 64) -> Iterator[T]:
    """Sums must not depend on which job ends first."""
    finished: dict[Key, T] = {}
    waiting = keys[::-1]
    for key, future in completed(pool, task, keys, window):
        finished[key] = future.result()
        while waiting and waiting[-1] in finished:
            yield finished.pop(waiting.pop())
