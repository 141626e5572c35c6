"""How an archive holds a limit cycle, its phase, and a model's conserved sums."""

from typing import Any

import numpy as np

from femphase.dynamics.cycle.asymptotic_phase import AsymptoticPhase
from femphase.dynamics.cycle.conserved import ConservedSums
from femphase.dynamics.cycle.limit_cycle import LimitCycle
from femphase.dynamics.cycle.orbit import Orbit
from femphase.dynamics.cycle.radau import RADAU, PeriodicCurve
from femphase.dynamics.cycle.vector_field import vector_field
from femphase.fitting.paths.near_cycle import CyclePhase
from femphase.formats.archives.container import ArchiveReader, ArchiveWriter
from femphase.model.model import Model, sde_of
from femphase.runtime import checks

_LARGEST = 1e150  # whose square is still finite


def _arrays(writer: ArchiveWriter, folder: str, **arrays: np.ndarray) -> dict[str, Any]:
    return {name: writer.array(f"{folder}/{name}", values) for name, values in arrays.items()}


def describe_sums(writer: ArchiveWriter, sums: ConservedSums) -> dict[str, Any]:
    return _arrays(writer, "sums", kept=sums.kept, basis=sums.basis, offset=sums.offset)


def read_sums(archive: ArchiveReader, entry: dict[str, Any], dim: int) -> ConservedSums:
    kept = archive.array(entry["kept"], "i", (-1,))
    if (np.diff(kept, prepend=-1, append=dim) <= 0).any():
        raise ValueError("the kept variables are out of order")
    return ConservedSums(
        kept,
        archive.array(entry["basis"], "f", (len(kept), dim)),
        archive.array(entry["offset"], "f", (dim,)),
    )


def describe_cycle(writer: ArchiveWriter, cycle: LimitCycle) -> dict[str, Any]:
    curve, orbit = cycle.states, cycle.orbit
    arrays = _arrays(
        writer,
        "cycle",
        durations=curve.durations,
        states=curve.values,
        shift=curve.shift + 0 * orbit.sizes,
        sizes=orbit.sizes,
        poincare=orbit.poincare,
        response=cycle.response.values,
    )
    return arrays | {name: getattr(cycle, name) for name in ("origin", "period_error", "response_error")}


def read_cycle(archive: ArchiveReader, entry: dict[str, Any], dim: int) -> LimitCycle:
    durations = archive.array(entry["durations"], "f", (-1,))
    shift, sizes = (archive.array(entry[name], "f", (dim,)) for name in ("shift", "sizes"))
    if min(durations.min(), sizes.min()) <= 0:
        raise ValueError("the cycle's durations or sizes are not positive")
    states, response = (
        archive.array(entry[name], "f", (len(durations), RADAU.stages, dim))
        for name in ("states", "response")
    )
    if max(durations.max(), np.abs(states).max()) > _LARGEST:
        raise ValueError("the cycle's numbers are too large")
    orbit = Orbit(
        PeriodicCurve(durations, states, shift), sizes, archive.array(entry["poincare"], "f", (dim, dim))
    )
    numbers = (checks.finite(name, entry[name]) for name in ("origin", "period_error", "response_error"))
    return LimitCycle(orbit, PeriodicCurve(durations, response), *numbers)


def describe_cycle_phase(writer: ArchiveWriter, phase: CyclePhase) -> dict[str, Any]:
    arrays = _arrays(
        writer,
        "cycle_phase",
        periods=phase.noise_free.periods,
        correction=phase.correction.at_nodes,
        local_diffusion=phase.local_diffusion.at_nodes,
        states=phase.states,
        weights=phase.weights,
        phases=phase.phases,
    )
    return arrays | {"tol": phase.tol, "offset": phase.offset}


def read_cycle_phase(
    archive: ArchiveReader, entry: dict[str, Any], model: Model, cycle: LimitCycle
) -> CyclePhase:
    """The model is that in the variables which the sums leave."""
    dim, curve = len(model.variables), cycle.states
    states = archive.array(entry["states"], "f", (-1, dim))
    return CyclePhase(
        AsymptoticPhase(vector_field(sde_of(model)), cycle, archive.array(entry["periods"], "f", (dim,))),
        curve.like(archive.array(entry["correction"], "f", curve.times.shape)),
        curve.like(archive.array(entry["local_diffusion"], "f", curve.times.shape)),
        checks.positive("tol", entry["tol"]),
        checks.finite("offset", entry["offset"]),
        states,
        archive.array(entry["weights"], "f", (len(states),)),
        archive.array(entry["phases"], "f", (len(states),)),
    )
