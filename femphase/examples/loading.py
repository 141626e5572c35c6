"""The built-in problems by name."""

from femphase.examples import example_path
from femphase.solving.problem import Problem, read_problem


def example(name: str) -> Problem:
    """Get a built-in problem.

    Args:
        name: Its name. The command `femphase examples` lists them.

    Returns:
        A `Problem`.

    Examples:
        >>> fp.example("morris-lecar").model.variables
        ('v', 'w')
    """
    return read_problem(example_path(name))
