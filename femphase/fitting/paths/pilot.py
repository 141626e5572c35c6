"""A first look at a model's paths: the tube that they keep to, and how to sample it."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from itertools import product

import numpy as np

from femphase.dynamics.simulation.sampling import PathSamples, sample_paths
from femphase.dynamics.simulation.stepper import Ends
from femphase.dynamics.survey.backbone import Backbone
from femphase.dynamics.survey.explorer import survey
from femphase.dynamics.survey.footprint import CircledPlace, circled_place
from femphase.dynamics.survey.rhythm import Rhythm, follow
from femphase.dynamics.turn import Turn
from femphase.fitting.paths.features import Features
from femphase.fitting.paths.least_squares import NormalEquations
from femphase.fitting.paths.loops import binned_loop
from femphase.fitting.paths.monomials import Monomials
from femphase.fitting.paths.rough_angle import RoughAngle
from femphase.fitting.paths.tube import Tube, TubeEquation
from femphase.fitting.paths.tube_phase import BATCH, Basis
from femphase.meshing.triangulation import chunks
from femphase.model.model import Model, axes_of, sde_of
from femphase.model.sde import Sde
from femphase.runtime.angles import own_turns, turns_along
from femphase.runtime.errors import NoRotationError

# Each job simulates its own paths from its own key, and returns only sums. So memory does not grow with the
# number of samples, and the digits do not depend on how the jobs are shared out.
Key = tuple[int, ...]

_POOL, _FIRST_SPANS = 4096, 24
# Against its usual size, |q| this small means that a path is at the angle's singularity.
_SINGULAR = 0.1
# A mean that has moved by this many standard errors is followed further, each time for several times as long.
_SIGNIFICANT, _SETTLING_ROUNDS, _SETTLING_GROWTH = 5.0, 4, 3
# Of the steps. Their bias is measured, by paths with half of it.
_COARSENESS, _LEAST_STEPS = 1.2, 50
# The features are tried with little whitening and with nearly all: see `Features.fitted`.
_THINNEST = (0.3, 0.02)
# A variable whose paths end within this share of their range of each other has died away.
_IDLE = 1e-3
# A noisy variable with a floor enters as a logarithm if it falls below this share of its highest value.
_DECADES = 0.2
# The correlation over one period is believed only between these; and a kick keeps within these, in the
# features.
_MEMORIES, _KICKS = (1e-3, 0.9), (0.005, 0.03)
_TRIAL_STATES, _SETTLING_PATHS = 10_000, 1024


@dataclass(frozen=True, eq=False)
class Pilot:
    """Small enough to send with every job. The paths are rebuilt from the model in each process."""

    model: Model
    scale: np.ndarray
    box: np.ndarray
    tube: Tube
    pool: np.ndarray  # states (n, variables) from the stationary density
    period: float  # roughly
    steps_per_turn: float
    relaxation: float  # the time in which paths forget their place across the tube
    kick: float  # a fair distance off the paths, in the features
    singular_share: float  # of the paths that come near the angle's singularity in one turn
    has_cycle: bool = False
    settling: int | None = None  # a variable whose mean was still moving when the pool was taken

    def coefficients(self, states: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        return _coefficients(sde_of(self.model), states, self.scale)

    def equations(self, states: np.ndarray) -> TubeEquation:
        parts = [
            self.tube.equation(states[part], *self.coefficients(states[part]))
            for part in chunks(len(states), 1, BATCH)
        ]
        return TubeEquation(*map(np.concatenate, zip(*parts)))

    def follow(
        self,
        states: np.ndarray,
        duration: float | np.ndarray,
        records: int,
        rng: np.random.Generator,
        consume: Callable[[PathSamples], None],
        factor: float = 1.0,
        noise_factor: float = 1.0,
    ) -> Ends:
        """Pass on about `records` states of each path in a turn, closer together where it moves fast."""

        def in_batches(samples: PathSamples) -> None:
            for part in chunks(len(samples.paths), 1, BATCH):
                consume(PathSamples(*(values[part] for values in samples)))

        steps = max(self.steps_per_turn, _LEAST_STEPS)
        return sample_paths(
            sde_of(self.model),
            self.box,
            states,
            self.scale,
            rng,
            max(1, round(steps / factor / records)),
            in_batches,
            duration=duration,
            coarseness=_COARSENESS * factor,
            longest_step=self.period / max(records, _LEAST_STEPS / factor),
            widest=self.scale,
            noise_factor=noise_factor,
        )

    def kicked(self, states: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        """States moved off the paths, in every direction alike."""
        features, dim = self.tube.features, states.shape[1]
        raw = (
            self.kick
            * rng.standard_normal((len(states), len(features.mean)))
            @ np.linalg.inv(features.whitening)
        )
        slopes = np.where(
            features.periods > 0, 2 * np.pi / (features.periods + 1e-300), features.raw(states)[1][:, :dim]
        )
        moved = states + raw[:, :dim] / slopes
        return np.where((self.box[0] < moved) & (moved < self.box[1]), moved, states)


def _coefficients(sde: Sde, states: np.ndarray, scale: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The drift (n, variables) and the noise (n, sources, variables)."""
    drift, noise = sde.drift_and_noise(np.ascontiguousarray(states.T), scale)
    return drift.T, noise.T


def run_pilot(backbone: Backbone, turn: Turn, is_the_cycle: bool) -> Pilot:
    """A cycle that is not the turn, such as a long one on a torus, says nothing of how paths relax."""
    model, limits = backbone.model, backbone.hints.box(backbone.model)
    rhythm = (
        backbone.attractor
        and backbone.orbit
        and follow(sde_of(model), backbone.attractor, limits, backbone.periods)
    )
    rhythm = rhythm or survey(model, backbone.hints, limits, needs_turns=False).quiet
    visits, sde, rng = rhythm.visits, sde_of(model), np.random.default_rng(0)
    states, times = visits.paths.reshape(-1, sde.dim), visits.durations.cumsum(axis=1)
    # The first third of each path still remembers its start.
    late = (visits.durations * (times > times[:, -1:] / 3)).ravel()
    pool = states[rng.choice(late.size, _POOL, p=late / late.sum())]
    periods, log_shifts = _kinds(sde, rhythm)
    # A variable that nothing moves dies away, and has no scale of its own.
    last = visits.paths[:, -1]
    is_idle = last.std(axis=0) <= _IDLE * visits.extent + 1e-12 * np.abs(last.mean(axis=0))
    pool[:, is_idle] = np.where(np.abs(last[0]) > visits.extent, last[0], 0)[is_idle]
    scale = np.select([periods > 0, is_idle], [periods, np.abs(pool[0]) + (pool[0] == 0)], visits.extent)
    tubes = []
    # Logarithms straighten a loop that spans decades, but they tear apart paths that reach the floor.
    for shifts, thinnest in product(np.unique([log_shifts, 0 * log_shifts], axis=0), _THINNEST):
        features = Features.fitted(pool, periods, shifts, thinnest)
        angles = _rough_angles(rhythm, features, model, turn)
        tubes += [Tube.around(features, angle, pool, _FIRST_SPANS) for angle in angles]
    if not tubes:
        raise NoRotationError(
            "The paths' loop passes so close to itself that its turns cannot be told apart, and the model "
            "has no stable cycle to count them by. If it bursts, hold the slow variable fixed with "
            "«frozen», to get the phase of the spikes."
        )
    trial = rng.choice(np.flatnonzero(late), _TRIAL_STATES)
    coefficients = _coefficients(sde, states[trial], scale)
    tube = min(
        tubes, key=lambda tube: _misfit(tube, tube.equation(states[trial], *coefficients), late[trial])
    )
    turns = np.abs(turns_along(tube.coordinates(states)[0].reshape(times.shape))).sum()
    if turns < len(times) / 4:
        raise _circles_nothing()
    period = float(visits.durations.sum() / turns)
    pilot = Pilot(model, scale, rhythm.box, tube, pool, period, 0.0, 0.0, 0.0, 0.0)
    steps = pilot.follow(pool[:64], 3 * period, 1, rng, lambda _: None)["steps"].mean() / 3
    orbit = rhythm.attractor.orbit if is_the_cycle or not backbone.orbit else None
    return _settled(
        replace(
            pilot,
            steps_per_turn=float(steps),
            relaxation=orbit.relaxation if orbit else 0.0,
            has_cycle=bool(orbit),
        ),
        rng,
    )


def _misfit(tube: Tube, equation: TubeEquation, weights: np.ndarray) -> float:
    """The relative RMS of LΘ - ω that a small basis leaves in these coordinates."""
    basis = Basis(
        tube,
        tube.splines.halved(np.arange(_FIRST_SPANS)),
        Monomials(tube.width, max(10, 1 + tube.width) if tube.width > 1 else 4),
    )
    sums = NormalEquations.empty(basis)
    sums.add(basis, equation, weights)
    phase, frequency = sums.solve(basis)
    misfit = np.sqrt(np.average((phase.generator(equation) / frequency - 1) ** 2, weights=weights))
    return float(np.nan_to_num(misfit, nan=np.inf))


def _kinds(sde: Sde, rhythm: Rhythm) -> tuple[np.ndarray, np.ndarray]:
    """The periods of the angles, and the shifts of the variables that enter as logarithms."""
    low, high = rhythm.visits.box
    periods = np.where(rhythm.visits.extent > rhythm.periods, rhythm.periods, 0.0)
    # Under noise that grows with a variable, paths spread evenly in its logarithm. A gate is better as it is.
    is_noisy = sde.drift_and_noise(rhythm.visits.points[::997].T, rhythm.visits.extent)[1].any(axis=(1, 2))
    spans_decades = (rhythm.box[0] == 0) & np.isinf(rhythm.box[1]) & (low < _DECADES * high) & is_noisy
    return periods, np.where(spans_decades, 0.3 * low + 1e-9 * high, 0.0)


def _rough_angles(rhythm: Rhythm, features: Features, model: Model, turn: Turn) -> list[RoughAngle]:
    """Along the cycle. With none, along the paths' mean loop, and round the place that they circle."""
    has_cycle = rhythm.attractor.kind == "cycle" and not turn.unlocked_drive
    on_cycle = RoughAngle.candidates(features(rhythm.attractor.points)) if has_cycle else []
    if (axis := turn.axis_in(model)) is None:
        return on_cycle if has_cycle else _round_a_place(rhythm, features, model, turn)
    paths = rhythm.visits.paths
    visited, own = (
        features(paths.reshape(-1, paths.shape[2])),
        own_turns(paths[..., axis], rhythm.periods[axis]),
    )

    def keeps_step(angle: RoughAngle) -> bool:
        """The two counts may differ by a part of a turn at the ends of each path."""
        return bool(np.abs(turns_along(angle(visited).reshape(paths.shape[:2])) - own).mean() < 1)

    found = list(filter(keeps_step, on_cycle)) or list(
        filter(keeps_step, _round_a_place(rhythm, features, model, turn))
    )
    if not found:
        raise NoRotationError(
            f"The paths circle no place once in each turn of {turn.variable}, so its turns have no phase. "
            "Name another variable with «turn», or leave that out."
        )
    return found


def _round_a_place(rhythm: Rhythm, features: Features, model: Model, turn: Turn) -> list[RoughAngle]:
    states, names = rhythm.visits.paths.reshape(-1, len(features.periods)), axes_of(model)
    raw, ignored = (
        features.raw(states)[0],
        [axis for axis in rhythm.advancing if not turn.may_be_of(names[axis])],
    )
    place = _round_an_angle(rhythm, features, ignored) or circled_place(
        raw.reshape(*rhythm.visits.paths.shape[:2], -1) * ~np.isin(features.sources, ignored),
        turn.axis_in(model),
    )
    if place is None:
        raise _circles_nothing()
    center = features.mean.copy()
    center[place.pair] = place.center
    axes = np.linalg.inv(features.whitening).T[place.pair] / raw[:, place.pair].std(axis=0)[:, None]
    in_plane = RoughAngle.in_plane((center - features.mean) @ features.whitening, axes * [[1], [place.sense]])
    return [in_plane, *RoughAngle.candidates(binned_loop(place.angles, features(states)))]


def _round_an_angle(rhythm: Rhythm, features: Features, ignored: list[int]) -> CircledPlace | None:
    """An angle that gains whole turns circles the origin of its cosine and sine."""
    for axis in (axis for axis in rhythm.advancing if features.periods[axis] and axis not in ignored):
        angles = 2 * np.pi * rhythm.visits.paths[..., axis] / features.periods[axis]
        sense = float(np.sign((angles[:, -1] - angles[:, 0]).sum()))
        return CircledPlace(
            np.flatnonzero(features.sources == axis).tolist(), np.zeros(2), sense * angles.ravel(), sense
        )
    return None


def _circles_nothing() -> NoRotationError:
    return NoRotationError(
        "The paths circle nothing that they do not also visit, so they have no turns to count. A noisy "
        "focus is like that, and «spectrum» gives its asymptotic phase instead; an excitable model needs "
        "more noise or more input."
    )


def _settled(pilot: Pilot, rng: np.random.Generator) -> Pilot:
    """Run the pool on, which measures how fast it forgets, and fit the tube to it again."""
    sample, settling = _stationary(pilot, pilot.pool[:_SETTLING_PATHS], rng)
    coherences = []
    for _ in range(3):
        ends, lowest = _after(pilot, sample, pilot.period, rng)
        coherences.append(lowest)
        before, after = (pilot.tube.coordinates(states)[1] for states in (sample, ends))
        # The largest canonical correlation between a path's places across the tube, one period apart.
        blurred = [across + 1e-3 * rng.standard_normal(across.shape) for across in (before, after)]
        bases = [np.linalg.qr(across - across.mean(axis=0))[0] for across in blurred]
        memory = np.linalg.svd(bases[0].T @ bases[1], compute_uv=False)[0]
        sample = ends
    relaxation = max(pilot.relaxation, -pilot.period / np.log(np.clip(memory, *_MEMORIES)))
    pool = np.vstack(
        [
            _after(pilot, sample, relaxation * k / 2 + pilot.period * rng.random(len(sample)), rng)[0]
            for k in (1, 2)
        ]
    )
    tube = Tube.around(pilot.tube.features, pilot.tube.rough, pool, _FIRST_SPANS)
    # z is scaled to twice the widest spread.
    spread = 0.5 / np.linalg.norm(tube.frame[:, 0, :-1], axis=1).mean()
    usual = np.median(tube.rough.coherence(tube.features(pool)))
    singular = float(np.mean(np.concatenate(coherences) < _SINGULAR * usual))
    kick = float(np.clip(spread / 4, *_KICKS))
    return replace(
        pilot,
        tube=tube,
        pool=pool,
        relaxation=float(relaxation),
        kick=kick,
        singular_share=singular,
        settling=settling,
    )


def _stationary(pilot: Pilot, states: np.ndarray, rng: np.random.Generator) -> tuple[np.ndarray, int | None]:
    """The states once no variable's mean moves any more; or else a variable whose mean still does.

    A slow variable moves little, but it moves the same way on every path.
    """
    is_angle, duration = pilot.tube.features.periods > 0, max(pilot.period, pilot.relaxation)
    for _ in range(_SETTLING_ROUNDS):
        duration *= _SETTLING_GROWTH
        ends = pilot.follow(states, duration * rng.uniform(1, 2, len(states)), 1, rng, lambda _: None)
        moves, states = (ends.states - states)[~ends.lost], np.where(ends.lost[:, None], states, ends.states)
        margins = _SIGNIFICANT * moves.std(axis=0) / np.sqrt(len(moves)) + 1e-9 * pilot.scale
        excess = np.where(is_angle, 0, np.abs(moves.mean(axis=0)) / margins)
        if excess.max() < 1:
            return states, None
    return states, int(excess.argmax())


def _after(
    pilot: Pilot, states: np.ndarray, durations: float | np.ndarray, rng: np.random.Generator
) -> tuple[np.ndarray, np.ndarray]:
    """The states after exactly these times, and the least coherence of the angle on the way."""
    lowest = np.ones(len(states))

    def note(samples: PathSamples) -> None:
        np.minimum.at(lowest, samples.paths, pilot.tube.rough.coherence(pilot.tube.features(samples.states)))

    ends = pilot.follow(states, durations, 60, rng, note)
    return np.where(ends.lost[:, None], states, ends.states), lowest
