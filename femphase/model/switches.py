"""Parameters that switch a term off, such as the strength of a forcing."""

from collections.abc import Collection, Iterable, Mapping, Sequence

from femphase.model.expression import Node, number, substituted, symbol, symbols


def symbols_left(roots: Sequence[Node], values: Mapping[str, float], held: Iterable[str]) -> set[str]:
    """Once the `held` parameters have their values."""
    return symbols(substituted(roots, {symbol(name): number(values[name]) for name in held}))


def switches(
    roots: Sequence[Node], values: Mapping[str, float], unwanted: Collection[str]
) -> set[str] | None:
    """Those that must keep their values for the unwanted symbols to drop out; None if they never do."""

    def suffice(held: Iterable[str]) -> bool:
        return symbols_left(roots, values, held).isdisjoint(unwanted)

    if suffice(()):
        return set()
    held = symbols(roots) & values.keys()
    if not suffice(held):
        return None
    # A zero is most likely the switch, so the others are let go first.
    for name in sorted(held, key=lambda name: (values[name] == 0, name)):
        if suffice(held - {name}):
            held.remove(name)
    return held
