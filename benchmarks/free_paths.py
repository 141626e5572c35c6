"""The period by plain simulation: fixed Heun steps with no walls, counting turns round a point.

It shares only the compiler of expressions with femphase, so it can judge the automatic domain.
"""

import math

import numpy as np

import femphase as fp
from femphase.dynamics.simulation.formulas import (
    Draws,
    all_finite,
    columns,
    named,
    plus,
    scaled,
    times,
    where,
)
from femphase.model.compiled.kernel import Kernel, Stage
from femphase.model.compiled.lanes import RUNNING
from femphase.model.expression import substituted, symbol
from femphase.model.model import sde_of
from femphase.model.sde import Sde

_SETTLING_TURNS = 2


def _turn_times(
    sde: Sde, starts: np.ndarray, center: np.ndarray, dt: float, turns: int, steps: int
) -> np.ndarray:
    """For each column of `starts`, the time of `turns` turns after the first few; NaN if unfinished."""
    assert sde.drift_graphs is not None and sde.noise_graphs is not None
    x, draws, names = named("x", 2), Draws(), list(map(symbol, sde.names))
    drift = substituted(sde.drift_graphs, dict(zip(names, x)))
    noise = [substituted(row, dict(zip(names, x))) for row in sde.noise_graphs]
    ahead = plus(x, scaled(dt, drift), scaled(math.sqrt(dt), times(noise, draws.normals(len(noise[0])))))
    after = substituted(sde.drift_graphs, dict(zip(names, ahead)))
    moved = plus(ahead, scaled(dt / 2, after), scaled(-dt / 2, drift))
    moved = [where(all_finite(moved), new, old) for new, old in zip(moved, x)]
    wound = symbol("wound") + (moved[0] > center[0]) * ((moved[1] > center[1]) - (x[1] > center[1]))
    time, begun, ended = symbol("time") + dt, symbol("begun"), symbol("ended")
    step = columns("x", moved) | draws.assignment | {"wound": wound, "time": time, RUNNING: ended <= 0}
    step["begun"] = where((begun <= 0) * (abs(wound) >= _SETTLING_TURNS), time, begun)
    step["ended"] = where((ended <= 0) * (abs(wound) >= _SETTLING_TURNS + turns), time, ended)
    kernel = Kernel([Stage(step, repeats=100)])
    lanes = kernel.lanes(starts.shape[1])
    lanes.update(columns("x", starts))
    lanes["stream"] = np.random.default_rng(0).integers(2**62, size=lanes.count).view(float)
    kernel.run(lanes, steps // 100 + 1)
    return np.where(lanes["ended"] > 0, lanes["ended"] - lanes["begun"], np.nan)


def simulated_period(
    model: fp.Model, on_paths: np.ndarray, center: np.ndarray, guess: float, turns: int = 10, paths: int = 96
) -> tuple[float, float]:
    """The mean time of a turn round `center` from typical states (n, 2), and its standard error."""
    from femphase.dynamics.survey.equilibria import jacobians

    sde, scale = sde_of(model), np.ptp(on_paths, axis=0)
    fastest = np.quantile(np.abs(np.linalg.eigvals(jacobians(sde, on_paths.T, scale))).max(axis=1), 0.99)
    dt = min(0.1 / fastest, guess / 1500)
    starts = np.array(on_paths[np.linspace(0, len(on_paths) - 1, paths).astype(int)].T, order="C")
    steps = int(6 * (turns + _SETTLING_TURNS) * guess / dt)
    times = _turn_times(sde, starts, np.array(center, float), dt, turns, steps) / turns
    return float(times.mean()), float(times.std(ddof=1) / math.sqrt(len(times)))
