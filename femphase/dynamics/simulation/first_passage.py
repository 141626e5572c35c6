"""When a path first reaches a level, which it may cross and leave again within one step.

Steps shrink as the path nears the level. A step from the gap a to the gap b has then crossed it with the
probability exp(-2ab / σ²h) of a Brownian bridge, which is drawn for. See Gobet, "Weak approximation of
killed diffusion using Euler schemes", Stochastic Processes and their Applications 87 (2000).
"""

from femphase.dynamics.simulation.formulas import TINY, Value, Vector, greatest, least
from femphase.dynamics.simulation.step import Here, Step
from femphase.model.expression import Node, apply

# A step spans no more of the gap than this, by its drift and by its noise's standard deviation,
_DRIFT_SHARE, _NOISE_SHARE = 0.7, 0.35
# but keeps this share of its usual length. The time of a crossing errs by a fraction of that step.
_SHORTEST = 0.01
# A chance below e to the minus this is none. A path that is held far below the level takes steps of many time
# constants, over which the Brownian bridge would give it a false chance of 1e-7 each.
_RAREST = 13.0


def approach(
    here: Here, gap: Node, gradient: Vector, shortest: Value | None = None, noise_share: float = _NOISE_SHARE
) -> Node:
    """The longest step toward the level of a function with this gradient, which is `gap` short of it."""
    by_drift = _DRIFT_SHARE * gap / greatest(TINY, here.speed_along(gradient))
    by_noise = noise_share**2 * gap * gap / (here.variance_along(gradient) + TINY)
    return greatest(_SHORTEST * here.usual_step if shortest is None else shortest, least(by_drift, by_noise))


def passage(step: Step, before: Node, after: Node, gradient: Vector) -> tuple[Node, Node]:
    """Whether a step between these gaps reached the level, and after what share of its time."""
    variance = step.here.variance_along(gradient) * step.length
    has_crossed = 2 * before * after <= variance * least(-apply("log", step.draws.uniform()), _RAREST)
    return step.is_taken * has_crossed, before / (before + abs(after) + TINY)
