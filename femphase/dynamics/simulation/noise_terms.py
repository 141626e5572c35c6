"""The noise's part in a step of weak order two, for dX = f dt + g dW.

With the Wiener increments W, independent increments χ = ±√h, and g'[u] the derivative of g along u, it is

    g W + (g(X + hf + gχ) - g - g'[gχ]) W / 2           the change of g in time, and its curvature
        + (g'[gW] W - h Σ_s g'[g_s] e_s) / 2             Milstein's term
        + (g'[gW] χ - g'[gχ] W) / √8                     which stands in for the Lévy areas

These have the moments of the simplified Taylor scheme of order two in Kloeden and Platen, Numerical
Solution of Stochastic Differential Equations (Springer, 1992), section 14.2. Their cost does not grow with
the square of the number of sources, and for additive noise all but the first vanish.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

from femphase.dynamics.simulation.formulas import Draws, Vector, dot, plus, scaled, sqrt, times, total, where
from femphase.dynamics.simulation.model_graphs import ModelGraphs
from femphase.dynamics.simulation.step import Here
from femphase.model.expression import ZERO, Node

# Further terms this many times the first are no expansion, as beside the root of a square-root noise.
_LARGEST_TERMS = 10.0


class NoiseTerms(NamedTuple):
    kick: Vector  # g W
    increment: Vector  # with the further terms
    change: Vector  # h |g(X + hf + gχ) - g|², which says whether the step is short enough


def noise_terms(
    model: ModelGraphs,
    here: Here,
    h: Node,
    wiener: Vector,
    after_drift: Callable[[Vector], Vector],
    draws: Draws,
) -> NoiseTerms:
    """`after_drift` takes X + u to X + hf + u."""
    g, slopes = here.noise, model.noise_gradients(here.state)
    kick = times(g, wiener)
    if not any(any(rows) for rows in slopes):
        return NoiseTerms(kick, kick, [ZERO] * model.dim)
    chi = scaled(here.noise_factor * sqrt(h), draws.signs(model.sources))
    probe, duration = times(g, chi), h * here.noise_factor * here.noise_factor
    probed = model.noise(after_drift(plus(here.state, probe)))
    increments, changes = [], []
    for a, row in enumerate(g):
        terms = []
        for s, entry in row.items():
            along_kick, along_probe = dot(slopes[a][s], kick), dot(slopes[a][s], probe)
            along_own = total(slope * g[b].get(s, ZERO) for b, slope in slopes[a][s].items())
            terms.append(
                ((probed[a][s] - entry - along_probe + along_kick) * wiener[s] - duration * along_own) / 2
            )
            if model.sources > 1:
                terms.append((along_kick * chi[s] - along_probe * wiener[s]) / math.sqrt(8))
        further, variance = total(terms), h * here.variances[a]
        change = duration * total((probed[a][s] - entry) * (probed[a][s] - entry) for s, entry in row.items())
        is_smooth = (change <= variance) * (further * further <= _LARGEST_TERMS**2 * variance)
        increments.append(kick[a] + where(is_smooth, further, 0))
        changes.append(change)
    return NoiseTerms(kick, increments, changes)
