"""What an archive holds of a solution that rests on samples, and how it is laid out there."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from femphase import checks
from femphase.adaptivity.plan import Options
from femphase.cycle.conserved import ConservedSums
from femphase.cycle.limit_cycle import LimitCycle
from femphase.fem.conditional import PhaseMeans
from femphase.formats import cycle_archive
from femphase.formats.archive import ArchiveReader, ArchiveWriter
from femphase.formats.description import build_model, describe_model
from femphase.formats.solution_archive import NUMBERS
from femphase.formats.tables import plain
from femphase.model.model import Model
from femphase.sampled.cloud import CloudPhase, StatePhase
from femphase.sampled.near_cycle import CycleMeans, CyclePhase
from femphase.sampled.on_sums import PhaseOnSums, on_sums

if TYPE_CHECKING:
    from femphase.sampled.delays import Delays


@dataclass(frozen=True)
class Details:
    """As a `SampledSolution` has them. Version 2 had none."""

    method: str = "paths"
    is_counted: bool = False
    cycle: LimitCycle | None = None
    spikes: float | None = None
    window: np.ndarray | None = None


@dataclass(frozen=True)
class StoredRecording:
    dt: float
    phases: list[np.ndarray]  # of each trial
    is_list: bool
    delays: Delays | None


@dataclass(frozen=True)
class StoredSamples:
    model: Model
    options: Options
    numbers: dict[str, Any]  # those of NUMBERS
    error: dict[str, float]
    cloud: StatePhase
    means: Callable[[np.ndarray], np.ndarray]
    details: Details
    recording: StoredRecording | None = None


def sums_of(cloud: StatePhase) -> ConservedSums:
    return cloud.sums if isinstance(cloud, PhaseOnSums) else ConservedSums.none(cloud.states.shape[1])


def write_samples(path: Path, stored: StoredSamples) -> None:
    writer, cloud, details = ArchiveWriter(), stored.cloud, stored.details
    manifest = {
        "kind": "samples",
        "model": describe_model(stored.model, lambda _: None),
        "options": asdict(stored.options),
        **stored.numbers,
        "error": stored.error,
        "is_counted": details.is_counted,
        "spikes_per_burst": details.spikes,
        "window": plain(details.window),
    }
    if isinstance(cloud, PhaseOnSums):
        manifest["sums"], cloud = cycle_archive.describe_sums(writer, cloud.sums), cloud.inner
    if details.cycle is not None:
        manifest["cycle"] = cycle_archive.describe_cycle(writer, details.cycle)
    if isinstance(cloud, CyclePhase):
        manifest["cycle_phase"] = cycle_archive.describe_cycle_phase(writer, cloud)
    else:
        assert isinstance(cloud, CloudPhase) and isinstance(stored.means, PhaseMeans)
        manifest |= _describe_fit(writer, cloud, stored.means)
    if stored.recording is not None:
        manifest["recording"] = _describe_recording(writer, stored.recording)
    writer.write(path, manifest)


def _describe_fit(writer: ArchiveWriter, cloud: CloudPhase, means: PhaseMeans) -> dict[str, Any]:
    basis = cloud.phase.basis
    arrays = asdict(basis.tube.features) | {
        "kernel_centers": basis.tube.rough.centers,
        "frame_knots": basis.tube.splines.knots,
        "frame": basis.tube.frame,
        "knots": basis.splines.knots,
        "coefficients": cloud.phase.coefficients,
        "states": cloud.states,
        "weights": cloud.weights,
        "phase_means": means.series,
    }
    return {
        "kernel_width": basis.tube.rough.width,
        "kick": cloud.kick,
        "arrays": {name: writer.array(name, values) for name, values in arrays.items()},
    }


def _describe_recording(writer: ArchiveWriter, recording: StoredRecording) -> dict[str, Any]:
    # An archive's numbers are finite, so -1 stands for a gap.
    entry = {
        "dt": recording.dt,
        "is_list": recording.is_list,
        "lengths": [len(trial) for trial in recording.phases],
        "phases": writer.array("phases", np.nan_to_num(np.concatenate(recording.phases), nan=-1.0)),
    }
    if (delays := recording.delays) is not None:
        entry["delays"] = {"spacing": delays.spacing, "weights": writer.array("delays", delays.weights)}
    return entry


def _read_recording(archive: ArchiveReader, entry: dict[str, Any]) -> StoredRecording:
    from femphase.sampled.delays import Delays

    lengths = [checks.whole("A trial's length", length, 0) for length in entry["lengths"]]
    phases, delays = archive.array(entry["phases"], "f", (sum(lengths),)), None
    phases[phases < 0] = np.nan
    phases.flags.writeable = False
    if "delays" in entry:
        spacing = checks.whole("The delays' spacing", entry["delays"]["spacing"], 1, len(phases))
        delays = Delays(spacing, archive.array(entry["delays"]["weights"], "f", (-1, 3)))
    trials = np.split(phases, np.cumsum(lengths)[:-1])
    return StoredRecording(checks.positive("dt", entry["dt"]), trials, bool(entry["is_list"]), delays)


def read_samples(archive: ArchiveReader) -> StoredSamples:
    saved = archive.manifest
    model = build_model(saved["model"])
    dim = len(model.variables)
    sums = (
        cycle_archive.read_sums(archive, saved["sums"], dim) if "sums" in saved else ConservedSums.none(dim)
    )
    cycle = cycle_archive.read_cycle(archive, saved["cycle"], len(sums.kept)) if "cycle" in saved else None
    phase: StatePhase
    means: Callable[[np.ndarray], np.ndarray]
    if cycle is not None and "cycle_phase" in saved:
        phase = cycle_archive.read_cycle_phase(
            archive, saved["cycle_phase"], sums.reduced_model(model), cycle
        )
        means = CycleMeans(phase, sums)
    else:
        phase = _read_fit(archive, len(sums.kept))
        means = PhaseMeans(archive.array(saved["arrays"]["phase_means"], "c", (dim + 2, -1)))
    spikes, window = saved.get("spikes_per_burst"), saved.get("window")
    details = Details(
        "cycle" if isinstance(phase, CyclePhase) else "paths",
        bool(saved.get("is_counted")),
        cycle,
        None if spikes is None else checks.finite("spikes_per_burst", spikes),
        None if window is None else np.array(window, float).reshape(2, dim),
    )
    return StoredSamples(
        model=model,
        options=Options(**saved["options"]).checked(dim),
        numbers={name: kind(saved[name]) for name, kind in NUMBERS.items()},
        error=saved["error"],
        cloud=on_sums(phase, sums),
        means=means,
        details=details,
        recording=_read_recording(archive, saved["recording"]) if "recording" in saved else None,
    )


def _read_fit(archive: ArchiveReader, dim: int) -> CloudPhase:
    # These bring numba, which a cycle does without.
    from femphase.sampled.features import Features
    from femphase.sampled.monomials import Monomials
    from femphase.sampled.rough_angle import RoughAngle
    from femphase.sampled.splines import PeriodicSplines
    from femphase.sampled.tube import Tube
    from femphase.sampled.tube_phase import Basis, TubePhase

    saved = archive.manifest

    def array(name: str, *shape: int) -> np.ndarray:
        return archive.array(saved["arrays"][name], "f", shape)

    def splines(name: str) -> PeriodicSplines:
        knots = array(name, -1)
        if len(knots) < 4 or knots[0] != 0 or (np.diff(knots, append=2 * np.pi) <= 0).any():
            raise ValueError(f"{name} are out of order")
        return PeriodicSplines(knots)

    periods = array("periods", dim)
    size = dim + int(np.count_nonzero(periods))
    features = Features(
        periods,
        array("log_shifts", dim),
        array("knees", 2, dim),
        array("mean", size),
        array("whitening", size, size),
    )
    rough = RoughAngle(
        array("kernel_centers", -1, size), checks.positive("kernel_width", saved["kernel_width"])
    )
    frame_splines, own_splines = splines("frame_knots"), splines("knots")
    tube = Tube(features, rough, frame_splines, array("frame", len(frame_splines), size - 1, size + 1))
    coefficients, states = array("coefficients", len(own_splines), -1), array("states", -1, dim)
    monomials = Monomials(size - 1, checks.whole("The number of monomials", coefficients.shape[1], 1, 1000))
    phase = TubePhase(Basis(tube, own_splines, monomials), coefficients)
    return CloudPhase(phase, states, array("weights", len(states)), checks.positive("kick", saved["kick"]))
