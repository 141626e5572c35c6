"""Sample paths, reflected at the walls."""

from dataclasses import dataclass
from typing import cast

import numpy as np
from numpy.typing import ArrayLike

from femphase.dynamics.cycle.vector_field import vector_field
from femphase.dynamics.simulation.mesh_walls import MeshWalls
from femphase.dynamics.simulation.switches import STEPS_PER_CYCLE, TimedSwitches
from femphase.dynamics.simulation.track import Track
from femphase.fem.adaptivity.initial_mesh import coarse_mesh
from femphase.fem.requirements import require_match, require_periodic, with_declared_angle
from femphase.meshing.mesh import AnyDomain, Mesh
from femphase.meshing.tagged import triangulation_of
from femphase.meshing.triangulation import Triangulation
from femphase.model.clock import with_clock
from femphase.model.model import Model, period_of_forcing, sde_of
from femphase.model.sde import Sde
from femphase.runtime import checks
from femphase.runtime.errors import InputError, TooLargeError
from femphase.runtime.memory import free_memory
from femphase.solving.problem import Problem, unpacked
from femphase.studies.ensemble import Ensemble


@dataclass(frozen=True, eq=False, repr=False)
class Paths:
    """Simulated paths. They come from `simulate`.

    Attributes:
        times: The evenly spaced times, of shape (times,).
        points: The states, of shape (paths, times, variables). An angle variable is not wrapped.
        spikes: For an integrate-and-fire model, a list of the spike times of each path. With events and no
            threshold, the times of the first event. Otherwise None.

    Examples:
        >>> paths = fp.simulate(fp.example("adapting-lif").model, None, (0, 1), 20, dt=0.01, paths=3, seed=0)
        >>> paths.times.shape, len(paths.spikes)
        ((2001,), 3)
    """

    times: np.ndarray
    points: np.ndarray
    spikes: list[np.ndarray] | None = None

    def __repr__(self) -> str:
        return f"<Paths: points of shape {self.points.shape}, up to the time {self.times[-1]:g}>"


def mesh_for_paths(domain: AnyDomain) -> Triangulation:
    return triangulation_of(domain) if isinstance(domain, Mesh) else coarse_mesh(domain, 1e-4)


def entropy_of(seed: int | None) -> int:
    checked = None if seed is None else checks.whole("seed", seed, 0)
    return cast(int, np.random.SeedSequence(checked).entropy)


def simulate(
    model: Model | Problem,
    domain: AnyDomain | None,
    start: ArrayLike,
    duration: float,
    *,
    dt: float | None = None,
    paths: int = 1,
    seed: int | None = None,
) -> Paths:
    """Simulate noisy paths that start from one state.

    Args:
        model: A `Model` or a `Problem`.
        domain: A domain, a `Mesh` or an outline, whose walls reflect the paths as `solve` assumes. With
            None there are no walls, but for those of a `Problem`'s own domain.
        start: The first state, with one value for each variable. Any time `t` starts at 0.
        duration: How long the paths run, in the model's unit of time.
        dt: The time between the stored states, shortened so that it divides `duration`. It does not affect
            the accuracy, since each path chooses its own steps. By default it is chosen from the model.
        paths: How many paths to run.
        seed: The seed of the random numbers. It gives the same digits on any number of cores. By
            default each call gives new paths.

    Returns:
        `Paths`.

    Examples:
        >>> model = fp.example("stuart-landau").model
        >>> fp.simulate(model, None, start=(1, 0), duration=10, dt=0.01, paths=5, seed=0).points.shape
        (5, 1001, 2)
    """
    model, domain, _ = unpacked(model, domain)
    dim, clocked = len(model.variables), with_clock(model)
    if (has_clock := clocked is not model) and domain is not None:
        raise InputError(
            "Paths of a model that depends on the time have no walls. Give its Model, and no domain."
        )
    longest = (period_of_forcing(model) or np.inf) / STEPS_PER_CYCLE
    model, sde = clocked, sde_of(clocked)
    first = np.array([[*checks.point("start", start, dim), *[0.0] * has_clock]])
    duration = checks.positive("duration", duration)
    paths = checks.whole("paths", paths, 1)
    entropy = entropy_of(seed)
    dt = None if dt is None else checks.positive("dt", dt)
    first = _after_first_events(sde, first)
    walls = None
    if domain is not None:
        require_match(model, domain)
        mesh = mesh_for_paths(with_declared_angle(model, domain))
        require_periodic(model, mesh)
        walls = MeshWalls(Track(mesh))
    ensemble = Ensemble(model, walls, first, duration, [TimedSwitches(sde, 1, longest)] * has_clock)
    times = _times(duration, dt or ensemble.usual_step, paths * dim)
    points = np.empty((paths, len(times), sde.dim))
    spikes = ensemble.fill(points, times[1], entropy)
    return Paths(times, points[..., :dim], spikes)


def _after_first_events(sde: Sde, first: np.ndarray) -> np.ndarray:
    if not sde.events:
        return first
    switching = vector_field(sde).switching
    if switching.is_beyond_threshold(first[0]) or sde.reset is not None and not sde.reset.gap(first)[0] > 0:
        raise InputError("The start lies on or beyond the threshold. Start short of it.")
    if (started := switching.started(first[0])) is None:
        raise InputError("At the start, the events set each other off without end. Start elsewhere.")
    return started[None]


def _times(duration: float, dt: float, columns: int) -> np.ndarray:
    count = max(1.0, np.ceil(duration / dt - 1e-9))
    needed = 8 * (count + 1) * (columns + 1)
    if needed > 0.8 * free_memory():
        raise TooLargeError(
            f"These paths need {needed / 1e9:.2g} GB, more than is free. Ask for fewer or shorter ones, or "
            "give a longer dt."
        )
    return np.linspace(0, duration, int(count) + 1)
