"""What the simulator must know of a model's species: the size of one molecule, and which need a floor."""

from collections.abc import Mapping, Sequence

from femphase.model.expression import Node, gradients, number, substitute, symbol, symbols


def molecule_sizes(copies: Mapping[str, Node], names: Sequence[str]) -> dict[int, float]:
    """By axis, where that is fixed. `copies` has the numbers of molecules, in the variables alone."""
    found = {}
    for axis, name in enumerate(names):
        if name in copies:
            per_unit = substitute(copies[name], {symbol(name): number(1)})
            if per_unit.op == "number" and per_unit.value > 0:
                found[axis] = 1 / per_unit.value
    return found


def floored_axes(copies: Mapping[str, Node], names: Sequence[str], drift: Sequence[Node]) -> tuple[int, ...]:
    """Those of all species but the states of channels, which share a total and enter the drift linearly.

    Their mean is exact if they may dip below zero, while a wall would keep filling the nearly empty ones.
    See Orio and Soudry, PLoS ONE 7 (2012), e36670.
    """
    species = [name for name in names if name in copies]
    states = symbols(graph for name, graph in copies.items() if name not in names) & set(species)
    slopes = (
        [(species[k], slope) for row in gradients(drift, species) for k, slope in row.items()]
        if states
        else []
    )
    bends = gradients([slope for _, slope in slopes], species)
    states -= {name for (name, _), bend in zip(slopes, bends) if bend}
    return tuple(names.index(name) for name in species if name not in states)
