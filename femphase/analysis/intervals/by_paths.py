"""The intervals along simulated paths, for any model with noise."""

import math
from typing import NamedTuple

import numpy as np

from femphase.analysis.answer import Answer
from femphase.analysis.intervals.sampled import SampledLaw
from femphase.analysis.intervals.section import Rearming, Section
from femphase.dynamics.cycle.counting import SILENCE, STEP_BIAS
from femphase.dynamics.simulation.first_passage import approach, passage
from femphase.dynamics.simulation.formulas import Vector, greatest, where
from femphase.dynamics.simulation.recorders import Recorder
from femphase.dynamics.simulation.step import Here, Step
from femphase.model.expression import ZERO, Node, gradients, substituted, symbol
from femphase.runtime.cores import in_parallel
from femphase.runtime.errors import InputError, SolverError
from femphase.runtime.progress import progress

# Each path forgets its start for so many relaxation times, and is then timed over at least so many intervals.
_FORGETTING, _INTERVALS = 3, 64
_SCOUTS, _PATHS_PER_JOB, _MOST_WORK, _FEWEST_STEPS = 8, 32, 3e10, 40
# The steps are halved, at most so often, while paths with a faint share of the noise scatter by this share
# of the noisy ones. That is tested below this CV.
_MOST_HALVINGS, _FAINT, _JITTER, _QUIET = 3, 0.003, 0.03, 0.02
_SPENT = "That is the paths' standard error, twice over, when their work was spent. Relax «tol»."
_TOO_QUIET = "The noise is too weak for the steps of paths to resolve. The solution's .cv still holds."


class _SpikeTimes(Recorder):
    """It ends a path once its row is full, or once it has been silent for too long."""

    def __init__(self, section: Section, period: float) -> None:
        self._section, self._period = section, period

    def _at(self, state: Vector) -> tuple[Node, Vector]:
        """How far short of the threshold a state is, and the gap's gradient."""
        gap, names = self._section.gap, self._section.names
        assert gap is not None
        slopes = gradients([gap], names)[0]
        roots = [-gap, *(slopes.get(axis, ZERO) for axis in range(len(names)))]
        short, *gradient = substituted(roots, dict(zip(map(symbol, names), state)))
        return short, gradient

    def longest_step(self, here: Here) -> Node:
        usual = here.coarseness * self._period / _FEWEST_STEPS
        if self._section.gap is None:
            return usual
        near = approach(here, *self._at(here.state))
        return where((symbol("sheets") > 0) * (near < usual), near, usual)

    def act(self, step: Step) -> None:
        fires, time = step.has_fired, step.end_time - step.waiting
        if self._section.gap is not None:
            fires, time = self._crossing(step)
        step.stops.append(self._append(step, fires, [time]))
        step.assignments["last_spike"] = last = where(fires, time, symbol("last_spike"))
        step.stops.append(step.end_time - last > SILENCE * self._period)

    def _crossing(self, step: Step) -> tuple[Node, Node]:
        """`sheets` counts those that a path has gained since its last spike."""
        start, sheets, rule = step.here.state, symbol("sheets"), self._section.sheets
        (before, gradient), after = self._at(start), self._at(step.end)[0]
        has_passed, share = passage(step, before, after, gradient)
        crosses = (sheets > 0) * step.is_taken * (greatest(has_passed, before <= 0) > 0)
        time = step.here.time + step.length * greatest(share, 0)
        if rule is None:
            gained = step.has_fired
        elif isinstance(rule, Rearming):
            gained = -after < rule.level
            step.assignments["last_crossing"] = where(crosses, time, symbol("last_crossing"))
        else:
            gained = rule.gained(start, step.end)
            # A step back onto an earlier sheet may seem to cross.
            crosses *= gained >= 0
        step.assignments["sheets"] = where(crosses, 0, sheets) + gained
        is_new = time - symbol("last_crossing") > rule.quiet if isinstance(rule, Rearming) else 1
        return crosses * is_new, time


class _Trains(NamedTuple):
    intervals: np.ndarray  # (paths, intervals), of those that made them all
    work: float


class _Timer:
    def __init__(self, answer: Answer, section: Section) -> None:
        self._paths, self._seed = answer.free_paths, answer.options.seed or 0
        self._rule = _SpikeTimes(section, answer.period)
        self._stepper = self._paths.stepper(self._rule)
        self.is_stiff: bool | None = None
        # Under weak noise, a start is off by many times the paths' own spread.
        relaxations = _FORGETTING + max(math.log(_QUIET**2 / (answer.phase_diffusion * answer.period)) / 2, 0)
        self.forgetting = 1 + min(math.ceil(relaxations * answer.relaxation / answer.period), 10 * _INTERVALS)

    def __call__(
        self, key: int, paths: int, count: int, coarseness: float, noise_factor: float = 1.0
    ) -> _Trains:
        rng, times = (
            np.random.default_rng([self._seed, key]),
            np.zeros((paths, self.forgetting + count + 1, 1)),
        )
        options = {"coarseness": coarseness, "noise_factor": noise_factor, "is_stiff": self.is_stiff}
        ends = self._paths.run(
            self._stepper, self._paths.starts(paths, rng), rng, self._rule.given(times), **options
        )
        is_done = ends[self._rule.name] == times.shape[1]
        if noise_factor == 1 and ends.lost.any():
            raise SolverError(
                "Some noisy paths ran away, so there are no long-run intervals. Lower the noise."
            )
        if noise_factor == 1 and not is_done.all():
            raise InputError(
                f"Some paths do not cross the threshold in {SILENCE} periods. Choose one that the rhythm "
                "crosses; the solution's picture shows where it goes."
            )
        return _Trains(np.diff(times[is_done, self.forgetting :, 0]), ends.work)


def by_paths(answer: Answer, section: Section, tol: float) -> SampledLaw:
    timer = _Timer(answer, section)
    coarseness, count = min(1.0, math.sqrt(tol / (4 * STEP_BIAS))), max(_INTERVALS, 4 * timer.forgetting)
    for halvings in range(_MOST_HALVINGS + 1):
        cv = _scouted_cv(timer, _SCOUTS, coarseness, 1.0)
        # The scheme changes only now and then, so this run is as long as the real ones.
        jitter = _scouted_cv(timer, count, coarseness, _FAINT) if cv < _QUIET else 0.0
        is_sharp = jitter < _JITTER * cv
        if is_sharp or halvings == _MOST_HALVINGS:
            break
        # Each scheme has a bias of its own, so one that suits any model is kept from here on.
        coarseness, timer.is_stiff = coarseness / 2, True
    parts: list[_Trains] = []
    wanted, remedy = 2, _SPENT if is_sharp else _TOO_QUIET
    with progress("intervals") as bar:
        while True:
            keys = range(1 + len(parts), 1 + wanted)
            parts += in_parallel(lambda key: timer(key, _PATHS_PER_JOB, count, coarseness), keys)
            bar.update(len(keys))
            trains = [train for part in parts for train in part.intervals]
            law = SampledLaw(trains, "paths", remedy, STEP_BIAS * coarseness**2, jitter)
            growth = min(1.1 * (law.error.worst / tol) ** 2, _MOST_WORK / sum(part.work for part in parts))
            if law.error.worst <= tol or growth < 1.05 or not is_sharp:
                return law
            wanted = 2 * math.ceil(len(parts) * growth / 2)


def _scouted_cv(timer: _Timer, count: int, coarseness: float, noise_factor: float) -> float:
    intervals = timer(0, _SCOUTS, count, coarseness, noise_factor).intervals
    return float(intervals.std() / intervals.mean()) if intervals.size else 0.0
