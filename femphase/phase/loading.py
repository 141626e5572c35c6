"""Solutions from archives."""

from typing import Any

from femphase.fem.phase_field import TURN, PhaseField
from femphase.formats.archive import ArchiveReader, open_archive
from femphase.formats.files import PathLike, as_path
from femphase.formats.mesh import Mesh
from femphase.formats.solution_archive import read_solution
from femphase.phase.mesh_solution import MeshSolution
from femphase.phase.solution import Solution, SolutionError
from femphase.phase.stationary import StationaryState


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
    with open_archive(as_path(path)) as archive:
        return _from_samples(archive) if archive.manifest.get("kind") == "samples" else _from_mesh(archive)


def _from_mesh(archive: ArchiveReader) -> Solution:
    stored = read_solution(archive)
    solution = MeshSolution(
        model=stored.model,
        domain=stored.domain,
        mesh=Mesh(stored.phase.mesh, stored.origin),
        error=SolutionError(**stored.error),
        hole_sensitivity=stored.hole_sensitivity,
        _options=stored.options,
        _phase=PhaseField(stored.phase, TURN * stored.numbers["direction"]),
        _state=StationaryState.known(stored.model, stored.density, stored.current, stored.wall_probability),
        **stored.numbers,
    )
    vars(solution)["_means"] = stored.means
    return solution


def _from_samples(archive: ArchiveReader) -> Solution:
    from femphase.formats.sampled_archive import read_samples, sums_of
    from femphase.phase.cycle import Cycle
    from femphase.phase.sampled_solution import SampledSolution

    stored = read_samples(archive)
    details = stored.details
    shared: dict[str, Any] = {
        "domain": None,
        "mesh": None,
        "error": SolutionError(**stored.error),
        "hole_sensitivity": None,
        "_options": stored.options,
        "_cloud": stored.cloud,
        "_means": stored.means,
        "_method": details.method,
        "_is_counted": details.is_counted,
        "_cycle": details.cycle and Cycle(details.cycle, sums_of(stored.cloud)),
        "_spikes": details.spikes,
        "_window": details.window,
        **stored.numbers,
    }
    if stored.recording is None:
        return SampledSolution(model=stored.model, **shared)
    from femphase.phase.estimate import RecordedModel, RecordedSolution

    return RecordedSolution(
        model=RecordedModel(stored.model.variables), _recording=stored.recording, **shared
    )
