"""`load`."""

from femphase.formats.files import PathLike
from femphase.solving.results.solution import Solution, published
from femphase.solving.results.storing import read_answer


def load(path: PathLike) -> Solution:
    """Read an archive that `Solution.save` or the command line wrote.

    Args:
        path: The file.

    Returns:
        The `Solution`, exactly as it was saved.

    Examples:
        >>> path = fp.example("heteroclinic").solve().save("heteroclinic.femphase")
        >>> print(f"{fp.load(path).period:.2f}")
        16.23
    """
    answer = read_answer(path)
    if answer.recording is None:
        return published(answer)
    from femphase.solving.results.recorded import published_recording

    return published_recording(answer)
