"""The warnings about a finished solve."""

import numpy as np

from femphase.analysis.answer import Answer
from femphase.fem.adaptivity.metastability import SLOW_MIXING
from femphase.fem.wall_contact import current_past_hole
from femphase.meshing.geometry.annulus import Annulus
from femphase.meshing.geometry.outlines import curve_of
from femphase.model.model import Model, sde_of
from femphase.model.options import Options
from femphase.runtime.angles import centered
from femphase.runtime.errors import warn
from femphase.solving.on_mesh import obstacles
from femphase.solving.on_mesh.on_domain import NO_DIFFUSION, Outcome


def report(outcome: Outcome) -> None:
    answer, pair, plan = outcome.answer, outcome.pair, outcome.plan
    model, mesh, cause = answer.model, pair.high.space.mesh, None
    if not answer.converged:
        cause = outcome.suspect or obstacles.obstacle(model, plan.mesh)
    # A mesh that would have met the default tolerance hides no more than one that has converged.
    error = max(answer.error.period, answer.error.phase)
    is_resolved = answer.converged or error <= Options().tolerance(mesh.dim)
    if cause is None and (not is_resolved or pair.mixing_time > SLOW_MIXING):
        cause = obstacles.separation(model, mesh, plan.orders.low, is_resolved, pair.mixing_time)
        # The second attractor may be of the wall's making.
        cause = cause and (obstacles.trapping_wall(model, plan.mesh) or cause)
    if not answer.converged:
        warn(
            f"tol={answer.tol:g} was not met with {answer.dofs} unknowns: the estimated errors are "
            f"{answer.error.period:.1e} in the period and {answer.error.phase:.1e} in the phase. "
            f"{cause or _remedy(outcome)}"
        )
    elif cause:
        warn(cause)
    elif answer.error.phase_diffusion > max(100 * answer.tol, 1e-3) and _diffuses(answer):
        warn(
            f"The phase diffusion may be off by {answer.error.phase_diffusion:.1%}. A smaller «tol» "
            "improves it."
        )


def _diffuses(answer: Answer) -> bool:
    """If the noise does not move the phase, its diffusion is rounding, and has no relative error."""
    return abs(answer.phase_diffusion) * answer.period > NO_DIFFUSION


def _remedy(outcome: Outcome) -> str:
    model, pair, most = outcome.answer.model, outcome.pair, outcome.plan.max_dofs
    if pair.has_unresolved_layer and not pair.is_rough and outcome.answer.error.period > 0.1:
        # A larger tol would only accept a period that may be anything.
        more = "Use a finer mesh" if not most else "Raise «max_dofs»" if outcome.stop == "unknowns" else ""
        remedy = f"{more}, or raise the noise." if more else "Raise the noise."
        return (
            f"The paths keep to a layer that is thinner than the cells, and the period rests on it. {remedy}"
        )
    return obstacles.remedy(model, outcome.stop, most, pair.is_rough)


def check_given_hole(outcome: Outcome) -> None:
    """A hole needs no equilibrium in it if the paths circle it at a distance, as an excitable model's do."""
    answer = outcome.answer
    if not isinstance(answer.domain, Annulus) or not _holds_no_centre(answer.model, answer.domain):
        return
    if current_past_hole(outcome.density, sde_of(answer.model)) * answer.period > 1:
        warn(
            "The drift does not turn round the hole, and paths pass it on both sides, so the period counts "
            "only those that happen to circle it. Move the hole, or give the outline alone."
        )


def _holds_no_centre(model: Model, ring: Annulus) -> bool:
    """Whether the drift's winding number on the inner wall is zero; false if it vanishes there."""
    wall, scale = curve_of(ring.inner).samples, curve_of(ring.outer).frame.scale
    wall = np.linspace(wall, np.roll(wall, -1, axis=0), 1 + 1000 // len(wall), endpoint=False, axis=1)
    drift = sde_of(model).drift_and_noise(wall.reshape(-1, 2).T, scale)[0] / scale[:, None]
    angles = np.arctan2(drift[1], drift[0])
    turns = centered(np.diff(angles, append=angles[0]))
    return bool(np.abs(turns).max() < 1 and abs(turns.sum()) < np.pi and drift.any(axis=0).all())
