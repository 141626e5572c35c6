"""A problem from typed reactions."""

from collections.abc import Mapping, Sequence

from femphase.model.reactions.langevin import langevin_model
from femphase.model.reactions.lines import typed_network
from femphase.solving.problem import Problem


def reactions(
    lines: Sequence[str] | str,
    initial: Mapping[str, float],
    *,
    system_size: float | Mapping[str, float | str] | None = None,
    parameters: Mapping[str, float] | None = None,
    definitions: Mapping[str, str | float] | None = None,
    drift: Mapping[str, str | float] | None = None,
    noise: Mapping[str, str | float | Sequence[str | float]] | None = None,
) -> Problem:
    """Build the chemical Langevin equation of a reaction network.

    Each direction of each reaction is a noise source with that reaction's name. One species of each
    conserved sum becomes a definition, so it can still be an output.

    Args:
        lines: The reactions, each like "name: 2 X + Y -> 3 X; k*X^2*Y". The name is optional, and a side may
            be empty. The rate is exactly as written, in concentration per time, and may be a net rate.
        initial: The first value of every species and other variable. It fixes the conserved sums.
        system_size: The molecules per unit of concentration, or `math.inf` for no noise. It becomes the
            parameter `system_size`. A dict gives it by species, as a number or a parameter's name; one entry
            serves all the species that reactions link. With None there is no noise, and a warning says so.
        parameters: The values of the names in the rates, and of the species that are held fixed.
        definitions: Named expressions that the rates may use.
        drift: The rates of change of other variables, such as a voltage beside its channels' states.
        noise: Further noise, as a dict from variable to strength.

    Returns:
        A `Problem`.

    Examples:
        >>> lines = ["feed: -> X; 1", "X -> ; X", "X -> Y; b*X", "2 X + Y -> 3 X; X^2*Y"]
        >>> problem = fp.reactions(lines, {"X": 1, "Y": 2}, system_size=400, parameters={"b": 3})
        >>> problem.model.sources
        ('feed', 'X ->', 'X -> Y', '2 X + Y -> 3 X')
    """
    network = typed_network(lines, initial, parameters, definitions, drift, noise)
    model, start = langevin_model(network, system_size)
    return Problem(model, initial=start)
