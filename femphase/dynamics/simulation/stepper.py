"""The one stepper: many paths of a model, each with its own steps, under the rules that it is given.

A step is written once, as a graph (`_stages`), and compiled. Paths start with Heun's method. When the
model's rates hold it back, the exponential method is tried, and kept for as long as it saves work.
"""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import reduce

import numpy as np
from numpy.typing import ArrayLike

from femphase.dynamics.simulation import schemes, step_control
from femphase.dynamics.simulation.formulas import (
    Draws,
    Vector,
    all_finite,
    columns,
    greatest,
    least,
    named,
    plus,
    where,
)
from femphase.dynamics.simulation.model_graphs import ModelGraphs
from femphase.dynamics.simulation.step import Here, Rule, Step
from femphase.dynamics.simulation.step_control import Ranges, WienerPath
from femphase.dynamics.simulation.stiffness import SchemeChoice
from femphase.meshing.triangulation import chunks
from femphase.model.compiled.kernel import Kernel, Stage
from femphase.model.compiled.lanes import RUNNING, Lanes
from femphase.model.expression import symbol
from femphase.model.sde import Sde
from femphase.runtime.cores import stop_if_abandoned
from femphase.runtime.forking import ForkSafeLock
from femphase.runtime.jit.machine_code import Effort

# The model's rates are measured once in this many steps.
STEPS_PER_ROUND = 8
# At a coarseness of 1, the drift moves no variable by more than this share of its range in one step.
_LONGEST_MOVE = 0.1
# A path is lost beyond this many times its first size, or once its step is too short to move the clock.
_RUNAWAY, _STALLED = 1e30, 1e-15
# Compiled code hands back after this many steps of all paths together, so that it can be interrupted.
_STEPS_PER_BURST = 250_000
# The first step, against the time in which drift or noise would cross the variables' scales.
_FIRST_STEP = 1e-3
_WORK_PER_VARIABLE, _NUMPY_WORK = 9, 20


@dataclass(frozen=True)
class Ends:
    """All that each path carried when it ended, by name."""

    table: Mapping[str, np.ndarray]
    dim: int
    work: float  # of all paths: their steps, weighted so that one unit takes about a nanosecond

    def __getitem__(self, name: str) -> np.ndarray:
        return self.table[name]

    def vector(self, name: str) -> np.ndarray:
        return np.column_stack([self[key] for key in columns(name, range(self.dim))])

    @property
    def states(self) -> np.ndarray:
        return self.vector("state")

    @property
    def lost(self) -> np.ndarray:
        """Whether the path ran away, or stuck where the model is undefined."""
        return self["lost"] > 0

    @property
    def ranges(self) -> np.ndarray:
        return self.vector("high") - self.vector("low")


class Stepper:
    """The rules act in their order: resets, then walls, then whatever looks on."""

    def __init__(self, sde: Sde, rules: Sequence[Rule] = (), effort: Effort = "plain") -> None:
        self.sde, self.rules, self._effort = sde, tuple(rules), effort
        self._kernels: dict[bool, Kernel] = {}
        self._lock = ForkSafeLock()

    def run(
        self,
        states: np.ndarray,
        scale: np.ndarray,
        rng: np.random.Generator,
        given: Mapping[str, ArrayLike] | None = None,
        *,
        duration: ArrayLike = math.inf,
        most_steps: float = math.inf,
        coarseness: float = 1.0,
        longest_step: float = math.inf,
        longest_move: float | None = None,
        widest: ArrayLike = math.inf,
        noise_factor: float = 1.0,
        is_stiff: bool | None = None,
        watch: Callable[[Lanes], None] | None = None,
        watch_every: float = math.inf,
    ) -> Ends:
        """Follow a path from each state (paths, dim), until its `duration` is over or a rule ends it.

        `scale` is a first guess at each variable's range, and `widest` a bound on it, such as an angle's
        period. `given` holds the values that the rules need. `watch` sees the running paths every so often,
        and at least once in `watch_every` steps. Saying whether the model `is_stiff` fixes the scheme, so
        that no path's steps depend on the others.
        """
        first_steps, sources = _first_steps(
            self.sde, states, np.broadcast_to(scale, states.shape), noise_factor
        )
        choice = SchemeChoice(self.sde.dim, is_stiff)
        kernel = self._kernel(True, sources)
        lanes = kernel.lanes(len(states))
        lanes.update(
            columns("state", states.T)
            | columns("previous", states.T)
            | columns("widest", np.broadcast_to(widest, states.shape).T)
            | Ranges.first(states, scale)
            | {f"molecule.{axis}": size * noise_factor for axis, size in self.sde.molecules.items()}
            | {
                RUNNING: 1,
                "stream": rng.integers(2**64, size=len(states), dtype=np.uint64).view(float),
                "wanted": first_steps,
                "runaway": _RUNAWAY * (1 + np.abs(states).max(axis=1)),
                "duration": duration,
                "coarseness": coarseness,
                "longest_step": longest_step,
                "longest_move": longest_move or coarseness * _LONGEST_MOVE,
                "noise_factor": noise_factor,
            }
            | dict(given or {})
        )
        table, paths, done = lanes.table(), np.arange(len(states)), 0
        while len(paths) and done < most_steps:
            steps = min(choice.steps_to_review, _STEPS_PER_BURST / len(paths), most_steps - done, watch_every)
            rounds = math.ceil(steps / STEPS_PER_ROUND)
            self._kernel(choice.is_explicit, sources).run(lanes, rounds)
            done += rounds * STEPS_PER_ROUND
            stop_if_abandoned()
            choice.review(lanes)
            for look in [rule.check for rule in self.rules] + ([watch] if watch else []):
                look(lanes)
            running = lanes[RUNNING] > 0
            # Closing ranks costs some steps' time, so it waits until it frees a good share of the lanes.
            if running.mean() < 0.8 or done >= most_steps:
                table[:, paths], paths = lanes.table(), paths[running]
                lanes.keep(running)
        work = (
            choice.work
            * _WORK_PER_VARIABLE
            * (self.sde.dim + sources / 2)
            * (_NUMPY_WORK if kernel.calls_numpy else 1)
        )
        return Ends(dict(zip(kernel.names, table)), self.sde.dim, work)

    def _kernel(self, is_explicit: bool, sources: int) -> Kernel:
        with self._lock:
            if is_explicit not in self._kernels:
                self._kernels[is_explicit] = Kernel(
                    self._stages(is_explicit, sources), self._kernels.get(True), self._effort
                )
            return self._kernels[is_explicit]

    def _inside(self, point: Vector) -> Vector:
        return reduce(lambda moved, rule: rule.inside(moved), self.rules, point)

    def _stages(self, is_explicit: bool, sources: int) -> list[Stage]:
        dim, draws = self.sde.dim, Draws()
        x, previous, ranges, wiener = (
            named("state", dim),
            named("previous", dim),
            Ranges(dim, self.sde.molecules),
            WienerPath(sources),
        )
        running, time, wanted, explicit_step = map(symbol, (RUNNING, "time", "wanted", "explicit_step"))
        # A difference must not drown in the rounding of a variable that is far from 0.
        model = ModelGraphs(self.sde, sources, [size + 1e-3 * abs(at) for size, at in zip(ranges.sizes, x)])
        usual = least(wanted, symbol("longest_step"), explicit_step if is_explicit else math.inf)
        here = Here(
            x, time, model.drift(x), model.noise(x), symbol("noise_factor"), symbol("coarseness"), usual
        )

        allowed = least(symbol("longest_step"), *(rule.longest_step(here) for rule in self.rules))
        remaining = least(symbol("duration"), *(rule.deadline(here) for rule in self.rules)) - time
        remaining = where(running > 0, remaining, 0)
        remaining = greatest(0, least(remaining, where(wiener.known > 0, wiener.known, math.inf)))
        h = step_control.evenly(least(usual, allowed), remaining)
        increments = wiener.increments(h, here.noise_factor, draws)
        jacobian = model.jacobian(x)
        recent_jacobian, keeping = schemes.kept_jacobian(jacobian)
        scheme = schemes.heun if is_explicit else schemes.exponential
        proposal = scheme(schemes.Trial(model, here, h, increments, draws, self._inside, recent_jacobian))
        if is_explicit and any(rule.has_walls for rule in self.rules):
            is_defined = all_finite(proposal.correction)
            correction = [where(is_defined, entry, 0) for entry in proposal.correction]
            proposal = proposal._replace(correction=correction, certain=correction)

        end = plus(proposal.prediction, proposal.correction)
        is_finite = all_finite(end)
        error, is_acceptable = step_control.judged(here, h, proposal, ranges, is_explicit)
        error, is_taken = where(is_finite, error, math.inf), (running > 0) * is_finite * is_acceptable
        # A correction may have led to where the model is undefined, and the path then takes that step back.
        stays = (running <= 0) + all_finite(here.drift + here.variances)
        kept = [where(stays, now, before) for now, before in zip(x, previous)]
        ends = [where(is_taken, new, old) for new, old in zip(end, kept)]
        step = Step(here, h, proposal.noise.kick, is_taken, draws, ends, time + where(is_taken, h, 0))
        step.has_failed = (running > 0) * (1 - is_finite)
        for rule in self.rules:
            rule.act(step)

        control = step_control.next_length(h, error)
        is_far = greatest(*map(abs, step.end)) > symbol("runaway")
        is_lost = (running > 0) * greatest(
            is_far, least(control["wanted"], usual) <= _STALLED * time + 1e-200
        )
        is_held_back = is_taken * (explicit_step < least(allowed, remaining))
        assignments = {
            RUNNING: where(greatest(is_lost, step.end_time >= symbol("duration"), *step.stops), 0, running),
            "lost": greatest(symbol("lost"), is_lost),
            "time": step.end_time,
            "steps": symbol("steps") + running,
            "recent_steps": symbol("recent_steps") + running,
            "explicit_steps": symbol("explicit_steps") + where(is_held_back, h / explicit_step, 0),
            **columns("state", step.end),
            **columns("previous", kept),
            **control,
            **ranges.after(step.end),
            **wiener.after(h, increments, is_taken, is_finite),
            **step.assignments,
            **draws.assignment,
        }
        rates = step_control.explicit_limits(here, jacobian, ranges) | keeping
        return [Stage(rates), Stage(assignments, step.effects, STEPS_PER_ROUND)]


def _first_steps(
    sde: Sde, states: np.ndarray, scale: np.ndarray, noise_factor: float
) -> tuple[np.ndarray, int]:
    """Also the number of sources of noise."""
    rates = []
    for part in chunks(len(states), sde.dim**2, 1_000_000):
        with np.errstate(all="ignore"):
            drift, noise = sde.drift_and_noise(states[part].T, scale[part].T)
            variances = noise_factor**2 * np.einsum("asn,asn->an", noise, noise)
            rates.append((np.abs(drift) / scale[part].T + variances / scale[part].T ** 2).max(axis=0))
    return _FIRST_STEP / np.nan_to_num(np.concatenate(rates), nan=1.0).clip(1e-30), noise.shape[1]
