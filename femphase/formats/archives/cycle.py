"""How an archive holds a limit cycle, its phase, and a model's conserved sums."""

from dataclasses import replace
from typing import Any

import numpy as np

from femphase.dynamics.cycle.asymptotic_phase import AsymptoticPhase
from femphase.dynamics.cycle.conserved import ConservedSums
from femphase.dynamics.cycle.legs import Loop
from femphase.dynamics.cycle.limit_cycle import LimitCycle
from femphase.dynamics.cycle.orbit import Orbit
from femphase.dynamics.cycle.radau import RADAU, PeriodicCurve
from femphase.dynamics.cycle.switching import Crossing
from femphase.dynamics.cycle.timing import TurnTimer
from femphase.dynamics.cycle.triggers import Trigger
from femphase.dynamics.cycle.vector_field import vector_field
from femphase.fitting.paths.near_cycle import CyclePhase
from femphase.fitting.paths.timed_phase import TimedPhase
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
    orbit, loop = cycle.orbit, cycle.orbit.loop
    curve, response = loop.curve, loop.without_pauses(cycle.response)
    arrays = _arrays(
        writer,
        "cycle",
        durations=curve.durations,
        states=curve.values,
        shift=curve.shift + 0 * orbit.sizes,
        sizes=orbit.sizes,
        poincare=orbit.poincare,
        response=response.values,
    )
    if loop.crossings:
        sides = np.array([crossing.sides for crossing in loop.crossings])
        arrays["legs"] = _arrays(
            writer,
            "legs",
            breaks=curve.breaks,
            states=curve.landings,
            response=response.landings,
            sides=sides,
        )
        arrays["legs"]["crossings"] = [
            {
                "switch": one.switch,
                "level": one.level,
                "firings": list(map(list, one.firings)),
                "pause": one.pause,
            }
            for one in loop.crossings
        ]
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
    loop, responses = Loop(PeriodicCurve(durations, states, shift)), PeriodicCurve(durations, response)
    if "legs" in entry:
        loop, responses = _with_legs(archive, entry["legs"], loop.curve, responses)
    orbit = Orbit(loop, sizes, archive.array(entry["poincare"], "f", (dim, dim)))
    numbers = (checks.finite(name, entry[name]) for name in ("origin", "period_error", "response_error"))
    return LimitCycle(orbit, loop.with_pauses(responses), *numbers)


def _with_legs(
    archive: ArchiveReader, entry: dict[str, Any], states: PeriodicCurve, response: PeriodicCurve
) -> tuple[Loop, PeriodicCurve]:
    count, dim = len(entry["crossings"]), states.values.shape[2]
    breaks = archive.array(entry["breaks"], "i", (count,))
    if not count or breaks[0] or (np.diff(breaks, append=len(states.durations)) <= 0).any():
        raise ValueError("the cycle's legs are out of order")
    states, response = (
        replace(curve, breaks=breaks, landings=archive.array(entry[name], "f", (count, dim)))
        for name, curve in (("states", states), ("response", response))
    )
    all_sides = archive.array(entry["sides"], "f", (count, -1))
    return Loop(states, tuple(map(_crossing, entry["crossings"], all_sides))), response


def _crossing(entry: dict[str, Any], sides: np.ndarray) -> Crossing:
    firings = tuple((int(event), int(read)) for event, read in entry["firings"])
    pause = checks.finite("pause", entry["pause"])
    is_sound = all(event >= 0 and 0 <= read <= turn for turn, (event, read) in enumerate(firings))
    if not is_sound or pause < 0 or not 0 <= int(entry["switch"]) < len(sides):
        raise ValueError("a crossing of the cycle is impossible")
    return Crossing(int(entry["switch"]), checks.finite("level", entry["level"]), sides, firings, pause)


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
    states, switching = archive.array(entry["states"], "f", (-1, dim)), vector_field(sde_of(model)).switching
    for crossing in cycle.orbit.loop.crossings:
        events = [event for event, _ in crossing.firings]
        if len(crossing.sides) != len(switching.switches) or max(events, default=-1) >= len(switching.events):
            raise ValueError("the cycle's crossings are not those of the model")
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


def describe_timed_phase(writer: ArchiveWriter, phase: TimedPhase) -> dict[str, Any]:
    timer = phase.timer
    arrays = _arrays(writer, "timed_phase", states=phase.states, weights=phase.weights, scale=timer.scale)
    return arrays | {"trigger": timer.turn._asdict(), "period": timer.rough_period, "offset": phase.offset}


def read_timed_phase(archive: ArchiveReader, entry: dict[str, Any], model: Model) -> TimedPhase:
    dim, trigger = len(model.variables), entry["trigger"]
    states, scale = archive.array(entry["states"], "f", (-1, dim)), archive.array(entry["scale"], "f", (dim,))
    if scale.min() <= 0:
        raise ValueError("its scale is not positive")
    levels = (checks.finite(name, trigger[name]) for name in ("low", "high", "shift"))
    turn = Trigger(checks.whole("The trigger's axis", trigger["axis"], 0, dim - 1), *levels)
    sde = vector_field(sde_of(model)).without_noise
    timer = TurnTimer(sde, turn, None, scale, checks.positive("period", entry["period"]))
    weights = archive.array(entry["weights"], "f", (len(states),))
    return TimedPhase(timer, states, weights, checks.finite("offset", entry["offset"]))
