"""What an archive holds of a solution that rests on samples, and how it is laid out there."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from femphase.dynamics.cycle.conserved import ConservedSums
from femphase.dynamics.cycle.limit_cycle import LimitCycle
from femphase.fem.conditional import PhaseMeans
from femphase.fitting.paths.cloud import CloudPhase, StatePhase
from femphase.fitting.paths.near_cycle import CycleMeans, CyclePhase
from femphase.fitting.paths.on_sums import PhaseOnSums, on_sums
from femphase.fitting.paths.timed_phase import TimedPhase, refuse_response
from femphase.fitting.recordings.reconstruction import PolarPhase
from femphase.formats.archives import cycle as cycle_archive
from femphase.formats.archives.container import ArchiveReader, ArchiveWriter
from femphase.formats.archives.on_mesh import read_numbers, read_table
from femphase.formats.description import build_model, describe_model
from femphase.formats.tables.writing import plain
from femphase.model.model import Model
from femphase.model.options import Options
from femphase.model.recorded import RecordedVariables
from femphase.runtime import checks

if TYPE_CHECKING:
    from femphase.fitting.recordings.analysis import Analysis


@dataclass(frozen=True)
class StoredSamples:
    model: Model | RecordedVariables
    options: Options
    numbers: dict[str, Any]  # those of NUMBERS
    error: dict[str, float]
    phase: StatePhase
    means: Callable[[np.ndarray], np.ndarray]
    method: str
    is_counted: bool
    cycle: LimitCycle | None
    spikes: float | None
    window: np.ndarray | None
    recording: Analysis | None


def sums_of(cloud: StatePhase) -> ConservedSums:
    return cloud.sums if isinstance(cloud, PhaseOnSums) else ConservedSums.none(cloud.states.shape[1])


def write_samples(path: Path, stored: StoredSamples) -> None:
    writer, cloud, model = ArchiveWriter(), stored.phase, stored.model
    manifest = {
        "kind": "samples",
        "model": describe_model(model, lambda _: None) if isinstance(model, Model) else None,
        "options": asdict(stored.options),
        **stored.numbers,
        "error": stored.error,
        "is_counted": stored.is_counted,
        "spikes_per_burst": stored.spikes,
        "window": plain(stored.window),
    }
    if isinstance(cloud, PhaseOnSums):
        manifest["sums"], cloud = cycle_archive.describe_sums(writer, cloud.sums), cloud.inner
    if stored.cycle is not None:
        manifest["cycle"] = cycle_archive.describe_cycle(writer, stored.cycle)
    if isinstance(cloud, CyclePhase):
        manifest["cycle_phase"] = cycle_archive.describe_cycle_phase(writer, cloud)
    elif isinstance(cloud, TimedPhase):
        manifest["timed_phase"] = cycle_archive.describe_timed_phase(writer, cloud)
    else:
        assert isinstance(stored.means, PhaseMeans)
        arrays = {"states": cloud.states, "weights": cloud.weights, "phase_means": stored.means.series}
        if isinstance(cloud, CloudPhase):
            arrays |= _arrays_of_fit(cloud)
            manifest |= {"kernel_width": cloud.phase.basis.tube.rough.width, "kick": cloud.kick}
        manifest["arrays"] = {name: writer.array(name, values) for name, values in arrays.items()}
    if stored.recording is not None:
        from femphase.formats.archives.recording import describe_recording

        manifest["variables"] = model.variables
        manifest["recording"] = describe_recording(writer, stored.recording)
    writer.write(path, manifest)


def _arrays_of_fit(cloud: CloudPhase) -> dict[str, np.ndarray]:
    basis = cloud.phase.basis
    return asdict(basis.tube.features) | {
        "kernel_centers": basis.tube.rough.centers,
        "frame_knots": basis.tube.splines.knots,
        "frame": basis.tube.frame,
        "knots": basis.splines.knots,
        "coefficients": cloud.phase.coefficients,
    }


def read_samples(archive: ArchiveReader) -> StoredSamples:
    saved = archive.manifest
    model, recording = _read_model(saved), None
    if "recording" in saved:
        from femphase.formats.archives.recording import read_recording

        recording = read_recording(archive, saved["recording"])
    dim = len(model.variables)
    sums = (
        cycle_archive.read_sums(archive, saved["sums"], dim) if "sums" in saved else ConservedSums.none(dim)
    )
    cycle = cycle_archive.read_cycle(archive, saved["cycle"], len(sums.kept)) if "cycle" in saved else None
    phase: StatePhase
    means: Callable[[np.ndarray], np.ndarray]
    if cycle is not None and "cycle_phase" in saved and isinstance(model, Model):
        phase = cycle_archive.read_cycle_phase(
            archive, saved["cycle_phase"], sums.reduced_model(model), cycle
        )
        means = CycleMeans(phase, sums)
    elif "timed_phase" in saved and isinstance(model, Model):
        phase = cycle_archive.read_timed_phase(archive, saved["timed_phase"], sums.reduced_model(model))
        means = refuse_response
    else:
        phase = _read_fit(archive, len(sums.kept)) if "kick" in saved else _read_polar(archive)
        means = PhaseMeans(archive.array(saved["arrays"]["phase_means"], "c", (dim + 2, -1)))
    if phase.states.shape[1] != len(sums.kept):
        raise ValueError("its states do not have the model's variables")
    if phase.weights.min() < 0 or not phase.weights.any():
        raise ValueError("the weights of its states are no probabilities")
    spikes, window = saved.get("spikes_per_burst"), saved.get("window")
    return StoredSamples(
        model=model,
        options=Options(**saved["options"]).checked(dim),
        numbers=read_numbers(saved),
        error=read_table(saved["error"]),
        phase=on_sums(phase, sums),
        means=means,
        method="recording"
        if recording
        else "cycle"
        if isinstance(phase, CyclePhase | TimedPhase)
        else "paths",
        is_counted=bool(saved.get("is_counted")),
        cycle=cycle,
        spikes=None if spikes is None else checks.finite("spikes_per_burst", spikes),
        window=None if window is None else np.array(window, float).reshape(2, dim),
        recording=recording,
    )


def _read_model(saved: dict[str, Any]) -> Model | RecordedVariables:
    if "recording" not in saved:
        return build_model(saved["model"])
    # Version 2 has a recording's names as a model with no drift.
    names = saved["variables"] if "variables" in saved else build_model(saved["model"]).variables
    return RecordedVariables(tuple(map(str, names)))


def _read_polar(archive: ArchiveReader) -> PolarPhase:
    return PolarPhase(archive.array(archive.manifest["arrays"]["states"], "f", (-1, 3)))


def _read_fit(archive: ArchiveReader, dim: int) -> CloudPhase:
    # These bring SciPy's splines, which a cycle does without.
    from femphase.fitting.paths.features import Features
    from femphase.fitting.paths.monomials import Monomials
    from femphase.fitting.paths.rough_angle import RoughAngle
    from femphase.fitting.paths.splines import PeriodicSplines
    from femphase.fitting.paths.tube import Tube
    from femphase.fitting.paths.tube_phase import Basis, TubePhase

    saved = archive.manifest

    def array(name: str, *shape: int) -> np.ndarray:
        return archive.array(saved["arrays"][name], "f", shape)

    def splines(name: str) -> PeriodicSplines:
        knots = array(name, -1)
        if len(knots) < 4 or knots[0] != 0 or (np.diff(knots, append=2 * np.pi) <= 0).any():
            raise ValueError(f"{name} are out of order")
        return PeriodicSplines(knots)

    def length(name: str) -> float:
        # The features are whitened, so lengths among them are about 1.
        if checks.positive(name, saved[name]) > 1e6:
            raise ValueError(f"its {name} is out of range")
        return float(saved[name])

    periods = array("periods", dim)
    size = dim + int(np.count_nonzero(periods))
    # With no coordinate across the tube, the list of monomials would never end.
    if size < 2 or periods.min() < 0:
        raise ValueError("its fit has too few variables, or a negative period")
    features = Features(
        periods,
        array("log_shifts", dim),
        array("knees", 2, dim),
        array("mean", size),
        array("whitening", size, size),
    )
    rough = RoughAngle(array("kernel_centers", -1, size), length("kernel_width"))
    frame_splines, own_splines = splines("frame_knots"), splines("knots")
    tube = Tube(features, rough, frame_splines, array("frame", len(frame_splines), size - 1, size + 1))
    coefficients, states = array("coefficients", len(own_splines), -1), array("states", -1, dim)
    monomials = Monomials(size - 1, checks.whole("The number of monomials", coefficients.shape[1], 1, 1000))
    phase = TubePhase(Basis(tube, own_splines, monomials), coefficients)
    return CloudPhase(phase, states, array("weights", len(states)), length("kick"))
