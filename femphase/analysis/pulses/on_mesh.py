"""Shifts on a mesh, where one backward solve in time serves all phases.

The mean shift s of a path from each state obeys ∂s/∂t = L_p s + (L_p Θ - ω), with s = 0 at first and L_p the
generator under the pulse. A rational Krylov method carries it to the pulse's end with one factorisation (van
den Eshof and Hochbruck, SIAM J. Sci. Comput. 27, 2006). Its means on the isochrons come from Fourier moments.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cache
from typing import NamedTuple

import numpy as np
from scipy.linalg import expm

from femphase.analysis.observables.refinement import Accuracy
from femphase.analysis.pulses.pulse import Pulse, Shifts, after_events
from femphase.analysis.response.on_mesh import OrderPair, PhaseAndDensity, solve_order
from femphase.fem.adaptivity.loop import SAFETY
from femphase.fem.assembly import assemble, mass_matrices
from femphase.fem.conditional import PhaseMeans, phase_means
from femphase.fem.density import Density
from femphase.fem.field import Field
from femphase.fem.linalg.arnoldi import arnoldi
from femphase.fem.phase import likely_vertex, residual_of
from femphase.fem.sampling import Samples
from femphase.fem.space import Space, count_unknowns
from femphase.model.model import sde_of
from femphase.runtime.angles import TURN, centered

# The Krylov method's shift, in inverse durations; and its steps, between two looks and in all.
_SHIFT, _STEPS_PER_LOOK, _MOST_STEPS = 10.0, 6, 300
# The degree is raised at most so often beyond the solution's own pair.
_MOST_RAISES = 2
# A point with this share of the mean mass is not kicked. The circular mean is tabulated at so many phases.
_NEGLIGIBLE, _CENTERS = 1e-6, 2048

# From the points, their phases and their masses.
Integrands = Callable[[Samples, np.ndarray, np.ndarray], list[np.ndarray]]


@dataclass(frozen=True, eq=False)
class PulseOnMesh:
    pulse: Pulse
    phase: Field
    density: Density
    is_upwinded: bool

    def shifts(self, pair: OrderPair, phases: np.ndarray, accuracy: Accuracy) -> Shifts | None:
        """None if kicks take so many states off the mesh that their way back matters."""
        mesh, sde, allowed = self.phase.mesh, sde_of(self.pulse.model), TURN * accuracy.tol
        low, high = (_carried(one, self.pulse, allowed / 10) for one in pair)
        for raises in range(_MOST_RAISES + 1):
            degree = high.phase.degree
            before, gained = (
                Field(mesh, degree, np.array([part.raised(degree).values for part in parts]))
                for parts in ((low.phase, high.phase), (low.shifts, high.shifts))
            )
            if self.pulse.kicks:
                values, coherence, outside = self._after_kicks(before, gained, phases)
            else:
                values, coherence, outside = self._with_no_kick(gained, phases)
            if np.pi * outside.max(initial=0) > allowed / 2:
                return None
            errors = SAFETY * np.abs(values[1] - values[0]) + np.pi * outside + high.error
            is_affordable = not accuracy.max_dofs or count_unknowns(mesh, degree + 1) <= accuracy.max_dofs
            if errors.max(initial=0) <= allowed or raises == _MOST_RAISES or not is_affordable:
                break
            finer = solve_order(mesh, sde, degree + 1, likely_vertex(mesh, sde))
            low, high = high, _carried(finer, self.pulse, allowed / 10)
        return Shifts(values[1], errors, coherence, np.zeros(len(phases)))

    def _with_no_kick(self, gained: Field, phases: np.ndarray) -> tuple[np.ndarray, ...]:
        """Both orders' means, their coherence, and the share that is off the mesh."""
        on = cache(gained.on)

        def integrands(at: Samples, *_: np.ndarray) -> list[np.ndarray]:
            return [at.values(gained.degree, values) for values in on(at.mesh).values]

        return self._on_isochrons(integrands)(phases), np.ones(len(phases)), np.zeros(len(phases))

    def _after_kicks(self, before: Field, gained: Field, phases: np.ndarray) -> tuple[np.ndarray, ...]:
        """The same. A kick's shift has no certain whole turn, so each is taken about the circular mean."""
        on, after, model = (
            cache(before.on),
            replace(before, values=before.values + gained.values),
            self.pulse.model,
        )
        batches: list[np.ndarray] = []

        def on_circle(at: Samples, _: np.ndarray, mass: np.ndarray) -> list[np.ndarray]:
            matters = np.abs(mass) > _NEGLIGIBLE * np.abs(mass).mean()
            states, gains = at.positions[:, matters].T, np.zeros((2, *mass.shape))
            landed = after_events(model, self.pulse.pulsed_model, states, self.pulse.moved(states))[0]
            own = np.array([at.values(before.degree, values)[matters] for values in on(at.mesh).values])
            gains[:, matters] = after(*landed.T) - own
            batches.append(gains)
            return [np.isnan(gains[1]), *np.nan_to_num([np.cos(gains[1]), np.sin(gains[1])])]

        circular, grid = self._on_isochrons(on_circle), np.linspace(0, TURN, _CENTERS, endpoint=False)
        resultants, stored = circular(grid)[1:].T @ [1, 1j], iter(batches)

        def deviations(_: Samples, own_phases: np.ndarray, __: np.ndarray) -> list[np.ndarray]:
            centers = np.angle(np.interp(own_phases, grid, resultants, period=TURN))
            return list(np.nan_to_num(centered(next(stored) - centers)))

        outside, cosines, sines = circular(phases)
        values = np.arctan2(sines, cosines) + self._on_isochrons(deviations)(phases)
        return values, np.hypot(cosines, sines), outside.clip(0)

    def _on_isochrons(self, integrands: Integrands) -> PhaseMeans:
        def quantities(at: Samples, phase: Field, _: Field, mass: np.ndarray) -> list[np.ndarray]:
            return [mass * one for one in integrands(at, at.values(phase.degree, phase.values), mass)]

        return phase_means(self.phase, self.density, sde_of(self.pulse.model), self.is_upwinded, quantities)


class _Carried(NamedTuple):
    phase: Field
    shifts: Field  # the mean shift of a path from each state, by the parameters alone
    error: float  # how much the last steps changed that, where the paths go


def _carried(solved: PhaseAndDensity, pulse: Pulse, accuracy: float) -> _Carried:
    if not pulse.duration:
        return _Carried(solved.phase, replace(solved.phase, values=0 * solved.phase.values), 0.0)
    space, sde = Space(solved.phase.mesh, solved.phase.degree), sde_of(pulse.pulsed_model)
    generator, masses, shift = assemble(space, sde), mass_matrices(space, sde), _SHIFT / pulse.duration
    factors = generator.shifted(shift * masses)
    start = factors.solve(residual_of(generator, solved.phase.values, solved.frequency))
    weights = space.summed(np.abs(solved.density.values) * generator.volumes)
    most = min(_MOST_STEPS, space.size - 1)
    steps = arnoldi(lambda vector: factors.solve(space.apply(masses, vector[space.dofs])), start, most)
    found, change = np.zeros(space.size), np.inf
    for size, (basis, hessenberg) in enumerate(steps, 1):
        if size % _STEPS_PER_LOOK and size < most:
            continue
        inverse, system = np.linalg.inv(hessenberg[:-1]), np.zeros((size + 1, size + 1))
        system[:-1, :-1], system[:-1, -1] = shift * np.eye(size) - inverse, inverse[:, 0]
        latest = np.linalg.norm(start) * expm(pulse.duration * system)[:-1, -1] @ basis
        if np.isfinite(latest).all():
            found, change = latest, float(np.sqrt(weights @ (latest - found) ** 2 / weights.sum()))
        if change < accuracy:
            break
    return _Carried(solved.phase, replace(solved.phase, values=found[space.dofs]), change)
