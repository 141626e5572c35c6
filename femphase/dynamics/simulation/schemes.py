"""The two schemes: Heun's method, and an exponential Rosenbrock method for stiff models.

Both have weak order two. Heun's correction c is followed by hJc/3, with a recent Jacobian J. That costs
little, and makes the method of order three where the model is linear.

The exponential method solves the model's linearisation at X exactly, noise and all, and so
neither damps the fluctuations of a fast variable nor lets them ring. With J the Jacobian, N the noise's
increment and φ(z) = (eᶻ - 1)/z at z = hJ, it is

    δ = φ (hf + N) + η,        X' = X + δ + h (φ - φ²/2) R(δ) + h φ² (R(δ_fast)/2 - R(δ_slow)/6).

R(u) = f(X + u) - f - Ju is what the linearisation leaves out, and η is the part of the linear response
to the noise that ΔW does not fix. With J = 0 only Heun's method is left. Along the step, R grows with the
time for slow noise, with its square for slow drift, and at once for fast noise. The last term corrects its
mean for the latter two, with δ_slow = φ² hf and δ_fast = (1 - φ) δ. With no noise the order is then three.
See Hochbruck and Ostermann, "Exponential integrators", Acta Numerica 19 (2010).
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

from femphase.dynamics.simulation.formulas import (
    Draws,
    SparseRows,
    Vector,
    all_finite,
    minus,
    plus,
    scaled,
    times,
    where,
)
from femphase.dynamics.simulation.linear_flow import linear_flow
from femphase.dynamics.simulation.model_graphs import ModelGraphs
from femphase.dynamics.simulation.noise_terms import NoiseTerms, noise_terms
from femphase.dynamics.simulation.step import Here
from femphase.model.expression import Node, symbol

# Beyond this many entries a row, a product with the Jacobian would cost more than the model.
_SPARSE = 8


class Proposal(NamedTuple):
    prediction: Vector  # of lower order
    correction: Vector  # which is added to it, and estimates its error
    certain: Vector  # the part of that which would be there with no noise, as far as it is known
    advance: Vector  # by the drift alone, less any fast fluctuation
    noise: NoiseTerms


@dataclass(frozen=True)
class Trial:
    """What a scheme is given. `inside` brings a point back within the walls."""

    model: ModelGraphs
    here: Here
    length: Node
    wiener: Vector
    draws: Draws
    inside: Callable[[Vector], Vector]
    recent_jacobian: SparseRows

    def noise(self, advance: Vector) -> NoiseTerms:
        return noise_terms(
            self.model,
            self.here,
            self.length,
            self.wiener,
            lambda x: self.inside(plus(x, advance)),
            self.draws,
        )


def kept_jacobian(jacobian: SparseRows) -> tuple[SparseRows, dict[str, Node]]:
    """The symbols under which a path keeps it, and their assignments. A dense one keeps only its diagonal."""
    is_dense = sum(map(len, jacobian)) > _SPARSE * len(jacobian)
    rows = [
        {b: symbol(f"jacobian.{a}.{b}") for b in row if b == a or not is_dense}
        for a, row in enumerate(jacobian)
    ]
    return rows, {
        name.value: where(all_finite([jacobian[a][b]]), jacobian[a][b], 0)
        for a, row in enumerate(rows)
        for b, name in row.items()
    }


def heun(trial: Trial) -> Proposal:
    x, f, h = trial.here.state, trial.here.drift, trial.length
    advance = scaled(h, f)
    noise = trial.noise(advance)
    prediction = plus(x, advance, noise.increment)
    correction = scaled(h / 2, minus(trial.model.drift(trial.inside(prediction)), f))
    correction = plus(correction, scaled(h / 3, times(trial.recent_jacobian, correction)))
    return Proposal(prediction, correction, correction, advance, noise)


def exponential(trial: Trial) -> Proposal:
    x, f, h = trial.here.state, trial.here.drift, trial.length
    jacobian = trial.model.jacobian(x)
    phi, eta = linear_flow(jacobian, trial.here, h, trial.draws)

    def remainder(move: Vector) -> Vector:
        point = trial.inside(plus(x, move))
        return minus(trial.model.drift(point), plus(f, times(jacobian, minus(point, x))))

    advance = times(phi, scaled(h, f))
    noise = trial.noise(advance)
    move = plus(advance, times(phi, noise.increment), eta)
    slow, fast = times(phi, advance), minus(move, times(phi, move))
    at_end, of_slow = remainder(move), remainder(slow)
    inner = minus(scaled(1 / 2, minus(remainder(fast), at_end)), scaled(1 / 6, of_slow))
    correction = scaled(h, times(phi, plus(at_end, times(phi, inner))))
    return Proposal(plus(x, move), correction, scaled(h / 2, times(phi, of_slow)), slow, noise)
