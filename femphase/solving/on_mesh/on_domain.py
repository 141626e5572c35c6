"""The adaptive solve for the phase on one given domain."""

from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from femphase.analysis.answer import Answer
from femphase.analysis.fields import SolutionError
from femphase.analysis.response.on_mesh import PhaseAndDensity
from femphase.analysis.stationary import StationaryState
from femphase.fem.adaptivity.loop import Stop, adapt
from femphase.fem.adaptivity.phase import PhasePair, Tolerances, attempt_phase
from femphase.fem.adaptivity.plan import Plan, make_plan
from femphase.fem.density import compare_densities
from femphase.fem.field import Field
from femphase.fem.locate import locate_one
from femphase.fem.phase_field import PhaseField
from femphase.meshing.geometry.solids import Domain
from femphase.meshing.mesh import Mesh
from femphase.meshing.triangulation import Triangulation
from femphase.model.model import Model, sde_of
from femphase.model.options import Options
from femphase.runtime.angles import TURN
from femphase.solving.on_mesh.obstacles import causes_named
from femphase.solving.results.mesh_fields import MeshFields

# The phase diffusion times the period, below which it cannot be told from zero.
NO_DIFFUSION = 1e-12


@dataclass(frozen=True)
class Outcome:
    """An answer, with what explains any shortfall."""

    answer: Answer
    domain: Domain | Mesh
    plan: Plan
    pair: PhasePair
    stop: Stop
    suspect: str | None = None  # what exploring the model says may keep it from converging

    @property
    def density(self) -> Field:
        """As it came with the phase, at no further cost."""
        high = self.pair.high
        return Field(high.space.mesh, high.space.degree, high.density)


def solve_on(
    model: Model,
    domain: Domain | Mesh,
    options: Options,
    tolerances: Tolerances | None = None,
    budget: int | None = None,
    first_mesh: Triangulation | None = None,
) -> Outcome:
    """`tolerances` and `budget` stand in for `tol` and `max_dofs` in a trial or a check."""
    plan, sde = make_plan(model, domain, options, first_mesh), sde_of(model)
    attempt = partial(attempt_phase, sde, tolerances or Tolerances.of(plan.tol), plan.orders.low)
    with causes_named(model, plan.mesh):
        adapted = adapt("solve", plan.mesh, plan.orders, attempt, min(plan.max_dofs, budget or plan.max_dofs))
    pair = adapted.result
    kept = pair.low if plan.orders.kept == plan.orders.low else pair.high
    mesh, direction = kept.space.mesh, 1 if kept.frequency > 0 else -1
    phase = Field(mesh, kept.space.degree, direction * kept.values)
    phase = replace(phase, values=phase.values - phase.at(*locate_one(mesh, plan.origin)))
    # Whole turns are free; this choice keeps the exported phase near [0, 2π].
    phase = replace(phase, values=phase.values - TURN * np.floor(phase.values.mean() / TURN))
    low, high = (Field(mesh, one.space.degree, one.density) for one in (pair.low, pair.high))
    orders = [
        PhaseAndDensity(Field(mesh, density.degree, direction * one.values), density, abs(one.frequency))
        for one, density in ((pair.low, low), (pair.high, high))
    ]
    first_density = partial(compare_densities, low, high, sde, True, pair.misplaced)
    state = StationaryState(model, first_density, plan.tol, plan.max_dofs)
    answer = Answer(
        model=model,
        domain=domain,
        mesh=domain if isinstance(domain, Mesh) else Mesh(mesh, plan.origin),
        period=TURN / abs(kept.frequency),
        direction=direction,
        phase_diffusion=pair.diffusion,
        error=SolutionError(pair.period_error, pair.phase_error, pair.diffusion_error),
        converged=bool(adapted.excess <= 1),
        dofs=kept.space.size,
        order=kept.space.degree,
        options=options,
        fields=MeshFields(
            model, state, PhaseField(phase, TURN * direction), solved_pair=(orders[0], orders[1])
        ),
    )
    return Outcome(answer, domain, plan, pair, adapted.stop)
