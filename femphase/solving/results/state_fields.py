"""A phase with no mesh, and the states that paths visit: from a cycle, paths or a recording."""

from __future__ import annotations

from abc import abstractmethod
from collections.abc import Callable, Iterator, Mapping, Sequence
from copy import deepcopy
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import pairwise
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from femphase.analysis.fields import Fields, ModelFields, PlotOptions, Trust, WeightedStates
from femphase.analysis.response.on_states import PhaseJets, split
from femphase.analysis.response.through_crossings import gains_in_a_turn
from femphase.fem.conditional import PhaseMeans
from femphase.fitting.paths.cloud import CloudPhase, StatePhase
from femphase.fitting.paths.means import PhaseBins
from femphase.fitting.paths.near_cycle import CycleMeans, CyclePhase
from femphase.fitting.paths.on_sums import on_sums
from femphase.fitting.paths.timed_phase import TimedPhase, refuse_response
from femphase.fitting.recordings.reconstruction import PolarPhase
from femphase.formats.files import PathLike
from femphase.post import projections
from femphase.post.isochrons import Isochron, requested_phases
from femphase.post.landmarks import MeanCycle
from femphase.post.picture import Dots, Guideline, Panel, Picture, Series
from femphase.post.planar_phase import PlanarPhase
from femphase.runtime import checks
from femphase.runtime.angles import TURN, centered, wrapped
from femphase.runtime.errors import InputError

if TYPE_CHECKING:
    from femphase.analysis.observables.variation import Variation
    from femphase.analysis.pulses.pulse import Starts
    from femphase.fitting.recordings.analysis import Analysis
    from femphase.model.sde import Sde

# States along one path are not independent, which about doubles the standard error of their mean. It is given
# at two of those.
_SAMPLING = 4.0
# A fitted phase's gradient errs, relatively, by about this many times the phase does in cycles.
_GRADIENT = 20.0
# The harmonics of a response that sampled states can bear.
_HARMONICS = 24
# Paths for a pulse: a fitted phase is quick to read, and a cycle's must carry each state back.
_FITTED_PATHS, _CARRIED_PATHS = 32_768, 2048
# The counts of the points of a cycle's quadratures.
_TIMES_ON_CYCLE = (2**11, 2**13, 2**15, 2**17)


@dataclass(frozen=True, eq=False)
class StateFields(Fields):
    """A fitted phase is NaN far from all samples, and a cycle's at states that do not lead to it."""

    names: tuple[str, ...]
    state_phase: StatePhase
    phase_means: Callable[[np.ndarray], np.ndarray]

    @property
    def visited(self) -> tuple[np.ndarray, np.ndarray]:
        return self.state_phase.states, self.state_phase.weights

    @property
    def scale(self) -> np.ndarray:
        return np.ptp(self.state_phase.states, axis=0) + 1e-300

    def phase(self, coordinates: Sequence[ArrayLike]) -> np.ndarray:
        return wrapped(self._at(self.state_phase, coordinates))

    def gradient(self, coordinates: Sequence[ArrayLike]) -> np.ndarray:
        return self._at(self.state_phase.gradient, coordinates)

    def _at(self, field: Callable[[np.ndarray], np.ndarray], coordinates: Sequence[ArrayLike]) -> np.ndarray:
        points = checks.coordinates(coordinates, len(self.names))
        values = field(points.reshape(-1, points.shape[-1])).T
        return values.reshape((*values.shape[:-1], *points.shape[:-1]))[()]

    def means(self, phases: np.ndarray) -> np.ndarray:
        return self.phase_means(phases)

    @cached_property
    def mean_cycle(self) -> MeanCycle:
        # The last state may be the first once more.
        states = self.state_phase.mean_cycle()[:-1]
        return MeanCycle(self.state_phase.with_gradient(states)[0], states)

    @property
    def angle(self) -> tuple[int, float] | None:
        return self.state_phase.angle

    def quadratures(self) -> Iterator[tuple[WeightedStates, WeightedStates]]:
        (states, weights), phases = self.visited, self.state_phase.phases
        gradients, half = self.state_phase.with_gradient(states)[1], slice(len(states) // 2)
        rough = WeightedStates(states[half], weights[half], phases[half], gradients[half], _HARMONICS)
        yield rough, WeightedStates(states, weights, phases, gradients, 2 * _HARMONICS)

    def gradient_bias(self, trust: Trust) -> float:
        return _GRADIENT * trust.error.phase

    def require_kept_sums(self, moves: np.ndarray, cause: str) -> None:
        sums = split(self.state_phase)[1]
        if not sums.are_kept_by(moves):
            raise InputError(
                f"The model conserves {' and '.join(sums.described(self.names))}. {cause} changes that, and "
                "so the period, for good. Take from one variable what you add to another."
            )

    def isochrons(self, n_or_phases: int | ArrayLike) -> list[Isochron]:
        levels = requested_phases(n_or_phases).tolist()
        last = self._last_isochrons.copy()
        new = [level for level in levels if level not in last]
        found = last | dict(zip(new, self._pieces(new)))
        if new:
            self._last_isochrons.clear()
            self._last_isochrons.update({level: found[level] for level in levels})
        return [Isochron(level, deepcopy(found[level]), [], self.state_phase) for level in levels]

    @cached_property
    def _last_isochrons(self) -> dict[float, list[np.ndarray]]:
        """Each picture, a ParaView file and a table all ask for the same ones."""
        return {}

    def _pieces(self, levels: list[float]) -> list[list[np.ndarray]]:
        return [[points] for points in self.state_phase.level_sets(levels)]

    def near_paths(self, isochron: Isochron) -> np.ndarray:
        """Points of it at which the phase can time a path."""
        return isochron.points

    @property
    def best_planes(self) -> list[tuple[str, str] | None]:
        return [(self.names[one], self.names[two]) for one, two in projections.best_planes(self.state_phase)]

    def picture(self, options: PlotOptions) -> Picture:
        names, shown = self.names, self.best_planes[0] if options.variables is None else options.variables
        if shown is None or isinstance(shown, str) or len(shown) != 2:
            raise InputError(f"variables names the two to show, such as {names[:2]}.")
        pair = [names.index(checks.choice("variable", name, names)) for name in shown]
        paths = [Series("path", line[:, pair]) for line in options.lines(len(names))]
        panel = self._panel(options.isochrons, pair, (shown[0], shown[1]))
        panel.layers += paths
        return Picture([panel], self._label)

    @property
    def _label(self) -> str:
        return "MRT phase"

    def _panel(self, isochrons: int | ArrayLike, pair: list[int], labels: tuple[str, str]) -> Panel:
        # In the plane an isochron is a curve. In more dimensions its shadow is a patch.
        role = "isochron" if len(self.names) == 2 else "shadow of an isochron"
        lines = [Series(role, isochron.points[:, pair]) for isochron in self.isochrons(isochrons)]
        return Panel(labels, [Dots(self.state_phase.states[:, pair], self.state_phase.phases), *lines])

    def export(self, path: PathLike, isochrons: int | ArrayLike, results: Mapping[str, Any]) -> list[Path]:
        from femphase.formats.meshes.paraview import write_samples_for_paraview

        period, phases, (states, weights) = results.get("period"), self.state_phase.phases, self.visited
        arrays = {"phase": phases, "sin_phase": np.sin(phases), "cos_phase": np.cos(phases)}
        arrays |= ({"mean_time": period * (1 - phases / TURN)} if period else {}) | {"probability": weights}
        return write_samples_for_paraview(
            path, states, self.names, arrays, self.isochrons(isochrons), results
        )


class RecordingFields(StateFields):
    method = "recording"


@dataclass(frozen=True, eq=False)
class EventFields(RecordingFields):
    """Events alone have no states to draw, so their picture is of their intervals."""

    turn_times: Sequence[np.ndarray]
    period: float

    def picture(self, options: PlotOptions) -> Picture:
        dots = [Series("interval", np.column_stack([at[1:], np.diff(at)])) for at in self.turn_times]
        mean = Guideline("period", 1, self.period, f"period {self.period:.4g}")
        panel = Panel(("time", "interval"), [*dots, mean], (None, (0, None)), legend="lower right")
        return Picture([panel], size=(9.0, 3.2))


class _MeshlessFields(StateFields, ModelFields):
    """Responses are means over the states."""

    remedy_if_rough = "Less noise makes them exact."

    def frequency_slopes(self, variations: list[Variation], trust: Trust) -> tuple[np.ndarray, np.ndarray]:
        jets = PhaseJets.of(self.state_phase)
        return self._averaged(np.transpose([jets.generator_slope(one) for one in variations]), jets, trust)

    def source_parts(self, sde: Sde, trust: Trust) -> tuple[np.ndarray, np.ndarray]:
        jets = PhaseJets.of(self.state_phase)
        return self._averaged(jets.source_terms(sde), jets, trust)

    def pulse_starts(self, phases: np.ndarray, rng: np.random.Generator) -> Starts:
        from femphase.analysis.pulses.starts import starts_among

        return starts_among(*self.visited, self.state_phase.phases, phases, _FITTED_PATHS, rng)

    @abstractmethod
    def _averaged(self, terms: np.ndarray, jets: PhaseJets, trust: Trust) -> tuple[np.ndarray, np.ndarray]:
        """The means of terms (states, k), with their errors."""


class PathFields(_MeshlessFields):
    method = "paths"

    def shifted(self, offset: float) -> PathFields:
        cloud, sums = split(self.state_phase)
        assert isinstance(cloud, CloudPhase) and isinstance(self.phase_means, PhaseMeans)
        moved = on_sums(replace(cloud, phase=cloud.phase.shifted(offset)), sums)
        return PathFields(self.names, moved, self.phase_means.shifted(offset))

    def _averaged(self, terms: np.ndarray, jets: PhaseJets, trust: Trust) -> tuple[np.ndarray, np.ndarray]:
        means, sizes = jets.weights @ terms, np.sqrt(jets.weights @ terms**2)
        scatter = np.sqrt(jets.weights**2 @ (terms - means) ** 2)
        return means, _SAMPLING * scatter + self.gradient_bias(trust) * sizes

    def source_parts(self, sde: Sde, trust: Trust) -> tuple[np.ndarray, np.ndarray]:
        parts, errors = super().source_parts(sde, trust)
        return parts, errors + trust.error.phase_diffusion * parts

    def parameter_response(self, variation: Variation, phases: np.ndarray) -> np.ndarray:
        jets, bins = PhaseJets.of(self.state_phase), PhaseBins.empty(0)
        slopes = jets.generator_slope(variation)
        bins.add(self.state_phase.phases, np.empty((len(slopes), 0)), slopes, jets.weights)
        return bins.means(_HARMONICS)(phases)[0]


@dataclass(frozen=True, eq=False)
class CycleFields(_MeshlessFields):
    method = "cycle"

    has_noise: bool
    window: np.ndarray | None = None  # the box (2, variables) that a planar cycle's picture shows

    def shifted(self, offset: float) -> CycleFields:
        phase, sums = split(self.state_phase)
        assert isinstance(phase, CyclePhase)
        known = None if phase.known_phases is None else wrapped(phase.known_phases + offset)
        moved = replace(phase, offset=phase.offset - offset, known_phases=known)
        return replace(self, state_phase=on_sums(moved, sums), phase_means=CycleMeans(moved, sums))

    def _averaged(self, terms: np.ndarray, jets: PhaseJets, trust: Trust) -> tuple[np.ndarray, np.ndarray]:
        return jets.weights @ terms, self.gradient_bias(trust) * (jets.weights @ np.abs(terms))

    def pulse_starts(self, phases: np.ndarray, rng: np.random.Generator) -> Starts:
        from femphase.analysis.pulses.pulse import Starts
        from femphase.analysis.pulses.starts import starts_among

        if self.has_noise:
            return starts_among(*self.visited, self.state_phase.phases, phases, _CARRIED_PATHS, rng)
        phase, sums = split(self.state_phase)
        assert isinstance(phase, CyclePhase)
        states = phase.cycle.states(phase.time_of(phases))
        own = phase.with_gradient(states)[0] if len(states) else phases
        return Starts(sums.expanded(states)[:, None], own[:, None], np.arange(len(phases))[:, None])

    def quadratures(self) -> Iterator[tuple[WeightedStates, WeightedStates]]:
        """To the lowest order in the noise, the states are those of the cycle."""
        phase, sums = split(self.state_phase)
        assert isinstance(phase, CyclePhase)

        def evenly(count: int) -> WeightedStates:
            cycle, times = phase.cycle, (np.arange(count) + 0.5) * phase.cycle.period / count
            states, gradients = sums.expanded(cycle.states(times)), sums.covectors(cycle.response(times))
            return WeightedStates(
                states, np.full(count, 1 / count), phase.at_times(times), gradients, count // 8
            )

        return pairwise(map(evenly, _TIMES_ON_CYCLE))

    def gradient_bias(self, trust: Trust) -> float:
        # The cycle leaves out the next order in the noise, as it does for the phase diffusion.
        share = trust.error.phase_diffusion if self.has_noise else trust.error.phase
        return max(share, trust.error.phase * trust.is_counted * _GRADIENT)

    def frequency_slopes(self, variations: list[Variation], trust: Trust) -> tuple[np.ndarray, np.ndarray]:
        phase, sums = split(self.state_phase)
        assert isinstance(phase, CyclePhase)
        if not phase.cycle.orbit.loop.crossings:
            return super().frequency_slopes(variations, trust)
        jets, model = PhaseJets.of(self.state_phase), sums.reduced_model(variations[0].model)
        gains = [
            gains_in_a_turn(phase.cycle, one.of(model, one.name, may_move_jumps=True)) for one in variations
        ]
        by_noise = [jets.weights * jets.diffusion_slope(one) for one in variations]
        terms = np.hstack([np.array(gains) / phase.cycle.period, by_noise])
        return terms.sum(axis=1), self.gradient_bias(trust) * np.abs(terms).sum(axis=1)

    @property
    def best_planes(self) -> list[tuple[str, str] | None]:
        return super().best_planes if len(self.names) > 1 else [None]

    def picture(self, options: PlotOptions) -> Picture:
        if len(self.names) > 1:
            return super().picture(options)
        states, phases = self.state_phase.states[:, 0], self.state_phase.phases
        dots = Dots(np.column_stack([states, phases]), phases)
        return Picture([Panel((self.names[0], self._label), [dots])], self._label)

    def parameter_response(self, variation: Variation, phases: np.ndarray) -> np.ndarray:
        found = PhaseJets.of(self.state_phase, np.nan_to_num(phases).ravel()).generator_slope(variation)
        return np.where(np.isfinite(phases), found.reshape(phases.shape), np.nan)

    @cached_property
    def _plane(self) -> PlanarPhase | None:
        """A planar cycle's phase fills the plane round it."""
        phase = self.state_phase
        if not isinstance(phase, CyclePhase) or len(self.names) != 2:
            return None
        return PlanarPhase(phase.roughly, phase, phase.surroundings(self.window), phase.tol)

    def _pieces(self, levels: list[float]) -> list[list[np.ndarray]]:
        if self._plane is None:
            return super()._pieces(levels)
        phase = self.state_phase
        crossings = [phase.states[np.abs(centered(phase.phases - level)).argmin()] for level in levels]
        return self._plane.isochrons(levels, crossings)

    def near_paths(self, isochron: Isochron) -> np.ndarray:
        return isochron.points if self._plane is None else self.state_phase.level_points(isochron.phase)

    @property
    def _label(self) -> str:
        return "MRT phase" if self.has_noise else "phase, with no noise"

    def _panel(self, isochrons: int | ArrayLike, pair: list[int], labels: tuple[str, str]) -> Panel:
        if self._plane is None:
            return super()._panel(isochrons, pair, labels)
        panel = self._plane.panel(requested_phases(isochrons), pair, labels)
        panel.layers.append(Series("cycle", projections.repeated(self.state_phase.mean_cycle())[:, pair]))
        return panel


class TimedFields(_MeshlessFields):
    """Of bursts whose turns were only counted."""

    method = "cycle"
    frequency_slopes = source_parts = parameter_response = _averaged = pulse_starts = refuse_response  # type: ignore[assignment]

    quadratures = refuse_response  # type: ignore[assignment]

    @classmethod
    def of(cls, names: tuple[str, ...], phase: StatePhase) -> TimedFields:
        return cls(names, phase, refuse_response)

    def shifted(self, offset: float) -> TimedFields:
        phase, sums = split(self.state_phase)
        assert isinstance(phase, TimedPhase)
        return self.of(self.names, on_sums(replace(phase, offset=phase.offset - offset), sums))

    @property
    def _label(self) -> str:
        return "phase, with no noise"


def recorded_fields(
    names: tuple[str, ...],
    phase: StatePhase,
    means: Callable[[np.ndarray], np.ndarray],
    recording: Analysis,
    period: float,
) -> RecordingFields:
    if recording.signal is None and isinstance(phase, PolarPhase):
        from femphase.analysis.intervals.recorded import turn_trains

        return EventFields(names, phase, means, list(turn_trains(recording)), period)
    return RecordingFields(names, phase, means)
