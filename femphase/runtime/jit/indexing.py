"""Indices, slices and shapes in compiled loops, with Python's meaning.

Where Python would raise an error, so does code that is compiled with checks. Without them it does not look.
"""

from collections.abc import Sequence

from femphase.runtime.jit.values import Array, Instructions, Number, Numeric, as_number


def _whole(index: Numeric) -> Numeric:
    if not isinstance(index, Number | int) or as_number(index).kind != "i64":
        raise TypeError("An index must be a whole number.")
    return index


def _from_the_start(code: Instructions, index: Numeric, length: Numeric) -> Numeric:
    if isinstance(_whole(index), int) and index >= 0:  # type: ignore[operator]
        return index
    return code.chosen(code.compared("<", index, 0), code.arithmetic("+", index, length), index)


def _first_length(array: Array) -> Numeric:
    if not isinstance(array, Array) or not array.shape:
        raise TypeError("There are too many indices.")
    return array.shape[0]


def row_of(code: Instructions, array: Array, index: Numeric) -> Array:
    length = _first_length(array)
    index = _from_the_start(code, index, length)
    if code.is_checked:
        for operator, bound in ((">=", 0), ("<", length)):
            code.require(code.compared(operator, index, bound), IndexError, "An index is out of range")
    return array._replace(address=code.moved(array, index), shape=array.shape[1:])


def slice_of(code: Instructions, array: Array, start: Numeric | None, stop: Numeric | None) -> Array:
    length = _first_length(array)

    def clamped(index: Numeric, lowest: Numeric) -> Number:
        return code.extreme("<", code.extreme(">", _from_the_start(code, index, length), lowest), length)

    first = 0 if start is None else clamped(start, 0)
    last = length if stop is None else clamped(stop, first)
    shape = (code.arithmetic("-", last, first), *array.shape[1:])
    return array._replace(address=code.moved(array, first), shape=shape)


def reshaped(code: Instructions, array: Array, shape: Sequence[Numeric]) -> Array:
    if any(isinstance(_whole(length), int) and length < 0 for length in shape):  # type: ignore[operator]
        raise TypeError("Every length of a new shape must be given, as a whole number.")
    if code.is_checked:
        is_same = code.compared("==", code.size(shape), code.size(array.shape))
        for truth in (is_same, *(code.compared(">=", length, 0) for length in shape)):
            code.require(truth, ValueError, "The new shape does not fit the array")
    return array._replace(shape=tuple(shape))


def require_room(code: Instructions, array: Array, rows: Numeric, columns: Numeric, stride: Numeric) -> None:
    """For a matrix as Fortran lays it out. It may reach beyond a view, but not beyond the whole array."""
    needed = code.arithmetic("+", code.arithmetic("*", code.arithmetic("-", columns, 1), stride), rows)
    is_empty = code.compared("==", code.arithmetic("*", rows, columns), 0)
    reach = code.moved(array._replace(shape=(needed,)), code.chosen(is_empty, 0, needed))
    fits = Number("i1", code.let(f"icmp ule {array.element}* {reach}, {array.end}"))
    code.require(fits, IndexError, "A matrix reaches beyond its array")
