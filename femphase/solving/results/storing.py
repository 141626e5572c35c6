"""Answers to archives, and back."""

from dataclasses import asdict
from pathlib import Path
from typing import Any

from femphase.analysis.answer import Answer
from femphase.analysis.fields import SolutionError
from femphase.analysis.stationary import StationaryState, StoredState
from femphase.fem.phase_field import PhaseField
from femphase.formats.archives.container import ArchiveReader, open_archive
from femphase.formats.archives.on_mesh import NUMBERS, StoredSolution, read_solution, write_solution
from femphase.formats.files import PathLike, as_path
from femphase.meshing.mesh import Mesh
from femphase.meshing.tagged import origin_of
from femphase.model.model import Model, axes_of, has_noise
from femphase.runtime.angles import TURN
from femphase.solving.results.mesh_fields import MeshFields


def read_answer(path: PathLike) -> Answer:
    with open_archive(as_path(path)) as archive:
        return _load_states(archive) if archive.manifest.get("kind") == "samples" else _load_mesh(archive)


def save(answer: Answer, path: Path) -> None:
    numbers = {name: getattr(answer, name) for name in NUMBERS}
    (_save_states if answer.mesh is None else _save_mesh)(answer, numbers, path)


def _save_mesh(answer: Answer, numbers: dict[str, Any], path: Path) -> None:
    fields = answer.fields
    assert isinstance(fields, MeshFields) and answer.domain is not None and answer.mesh is not None
    stored = StoredSolution(
        model=answer.model,
        domain=answer.domain,
        options=answer.options,
        origin=origin_of(answer.mesh),
        numbers=numbers,
        error=asdict(answer.error),
        hole_sensitivity=answer.hole_sensitivity,
        wall_probability=fields.state.walls,
        phase=fields.phase_field.field,
        density=fields.state.density,
        current=fields.state.current,
        means=fields.phase_means,
    )
    write_solution(path, stored)


def _load_mesh(archive: ArchiveReader) -> Answer:
    stored = read_solution(archive)
    state = StationaryState.loaded(
        stored.model, StoredState(stored.density, stored.current, stored.wall_probability)
    )
    phase = PhaseField(stored.phase, TURN * stored.numbers["direction"])
    return Answer(
        model=stored.model,
        domain=stored.domain,
        mesh=Mesh(stored.phase.mesh, stored.origin),
        error=SolutionError(**stored.error),
        hole_sensitivity=stored.hole_sensitivity,
        options=stored.options,
        fields=MeshFields(stored.model, state, phase, stored_means=stored.means),
        **stored.numbers,
    )


def _save_states(answer: Answer, numbers: dict[str, Any], path: Path) -> None:
    from femphase.analysis.cycle import limit_cycle_of
    from femphase.formats.archives.on_states import StoredSamples, write_samples
    from femphase.solving.results.state_fields import CycleFields, StateFields

    fields = answer.fields
    assert isinstance(fields, StateFields)
    stored = StoredSamples(
        model=answer.model,
        options=answer.options,
        numbers=numbers,
        error=asdict(answer.error),
        phase=fields.state_phase,
        means=fields.phase_means,
        method=answer.method,
        is_counted=answer.is_counted,
        cycle=None if answer.cycle is None else limit_cycle_of(answer.cycle),
        spikes=answer.spikes_per_burst,
        window=fields.window if isinstance(fields, CycleFields) else None,
        recording=answer.recording,
    )
    write_samples(path, stored)


def _load_states(archive: ArchiveReader) -> Answer:
    from femphase.analysis.cycle import Cycle
    from femphase.formats.archives.on_states import read_samples, sums_of
    from femphase.solving.results.state_fields import (
        CycleFields,
        PathFields,
        StateFields,
        TimedFields,
        recorded_fields,
    )

    stored = read_samples(archive)
    model, phase, means = stored.model, stored.phase, stored.means
    fields: StateFields
    if stored.recording is not None:
        fields = recorded_fields(model.variables, phase, means, stored.recording, stored.numbers["period"])
    elif isinstance(model, Model) and stored.method == "cycle" and stored.cycle is None:
        fields = TimedFields.of(axes_of(model), phase)
    elif isinstance(model, Model) and stored.method == "cycle":
        fields = CycleFields(axes_of(model), phase, means, has_noise(model), stored.window)
    else:
        assert isinstance(model, Model)
        fields = PathFields(axes_of(model), phase, means)
    return Answer(
        model=model,  # type: ignore[arg-type]
        options=stored.options,
        fields=fields,
        error=SolutionError(**stored.error),
        cycle=None if stored.cycle is None else Cycle(stored.cycle, sums_of(phase)),
        spikes_per_burst=stored.spikes,
        is_counted=stored.is_counted,
        recording=stored.recording,
        **stored.numbers,
    )
