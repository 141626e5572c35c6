"""Solutions to archives, and back."""

from dataclasses import asdict
from pathlib import Path
from typing import Any

from femphase.fem.phase_field import TURN, PhaseField
from femphase.formats.archives.container import ArchiveReader, open_archive
from femphase.formats.archives.on_mesh import NUMBERS, StoredSolution, read_solution, write_solution
from femphase.formats.files import PathLike, as_path
from femphase.formats.meshes.mesh import Mesh
from femphase.meshing.tagged import origin_of
from femphase.model.model import Model, axes_of, has_noise
from femphase.phase.mesh_fields import MeshFields, mesh_fields_of
from femphase.phase.solution import Solution, SolutionError, is_counted, method_of, options_of
from femphase.phase.stationary import StationaryState, StoredState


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
        return _load_states(archive) if archive.manifest.get("kind") == "samples" else _load_mesh(archive)


def save(solution: Solution, path: Path) -> None:
    numbers = {name: getattr(solution, name) for name in NUMBERS}
    (_save_states if solution.mesh is None else _save_mesh)(solution, numbers, path)


def _save_mesh(solution: Solution, numbers: dict[str, Any], path: Path) -> None:
    assert solution.domain is not None and solution.mesh is not None
    fields = mesh_fields_of(solution)
    stored = StoredSolution(
        model=solution.model,
        domain=solution.domain,
        options=options_of(solution),
        origin=origin_of(solution.mesh),
        numbers=numbers,
        error=asdict(solution.error),
        hole_sensitivity=solution.hole_sensitivity,
        wall_probability=fields.state.walls,
        phase=fields.phase_field.field,
        density=fields.state.density,
        current=fields.state.current,
        means=fields.phase_means,
    )
    write_solution(path, stored)


def _load_mesh(archive: ArchiveReader) -> Solution:
    stored = read_solution(archive)
    state = StationaryState.loaded(
        stored.model, StoredState(stored.density, stored.current, stored.wall_probability)
    )
    phase = PhaseField(stored.phase, TURN * stored.numbers["direction"])
    return Solution(
        model=stored.model,
        domain=stored.domain,
        mesh=Mesh(stored.phase.mesh, stored.origin),
        error=SolutionError(**stored.error),
        hole_sensitivity=stored.hole_sensitivity,
        _options=stored.options,
        _fields=MeshFields(stored.model, state, phase, stored_means=stored.means),
        **stored.numbers,
    )


def _save_states(solution: Solution, numbers: dict[str, Any], path: Path) -> None:
    from femphase.formats.archives.on_states import StoredSamples, write_samples
    from femphase.phase.cycle import limit_cycle_of
    from femphase.phase.recorded import RecordedSolution, recording_of
    from femphase.phase.state_fields import state_fields_of

    fields = state_fields_of(solution)
    stored = StoredSamples(
        model=solution.model,
        options=options_of(solution),
        numbers=numbers,
        error=asdict(solution.error),
        phase=fields.state_phase,
        means=fields.phase_means,
        method=method_of(solution),
        is_counted=is_counted(solution),
        cycle=None if solution.cycle is None else limit_cycle_of(solution.cycle),
        spikes=solution.spikes_per_burst,
        window=fields.window,
        recording=recording_of(solution) if isinstance(solution, RecordedSolution) else None,
    )
    write_samples(path, stored)


def _load_states(archive: ArchiveReader) -> Solution:
    from femphase.formats.archives.on_states import read_samples, sums_of
    from femphase.phase.cycle import Cycle
    from femphase.phase.recorded import RecordedSolution
    from femphase.phase.state_fields import StateFields

    stored = read_samples(archive)
    model = stored.model
    names, is_noisy = (
        (axes_of(model), has_noise(model)) if isinstance(model, Model) else (model.variables, True)
    )
    shared: dict[str, Any] = {
        "model": model,
        "domain": None,
        "mesh": None,
        "error": SolutionError(**stored.error),
        "hole_sensitivity": None,
        "_options": stored.options,
        "_fields": StateFields(names, stored.phase, stored.means, is_noisy, stored.window),
        "_method": stored.method,
        "_is_counted": stored.is_counted,
        "_cycle": stored.cycle and Cycle(stored.cycle, sums_of(stored.phase)),
        "_spikes": stored.spikes,
        **stored.numbers,
    }
    return (
        Solution(**shared)
        if stored.recording is None
        else RecordedSolution(_recording=stored.recording, **shared)
    )
