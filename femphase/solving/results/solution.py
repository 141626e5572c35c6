"""The mean-return-time phase of one model on one domain."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, fields, replace
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Self

import numpy as np
from numpy.typing import ArrayLike

from femphase.analysis import sensitivity as response
from femphase.analysis.answer import Answer
from femphase.analysis.fields import Fields, SolutionError
from femphase.analysis.intervals.intervals import Intervals, find_intervals
from femphase.analysis.offers import Method, require_offer
from femphase.analysis.response.estimates import Estimates
from femphase.analysis.turns import described_turn
from femphase.formats.files import PathLike, as_path
from femphase.meshing.geometry.solids import Domain
from femphase.meshing.mesh import Mesh
from femphase.model.model import Model, has_noise
from femphase.runtime import checks
from femphase.runtime.angles import TURN, wrapped
from femphase.runtime.display import digits_for, html_table, verdict
from femphase.runtime.errors import InputError
from femphase.solving.results.result import PhaseResult, mesh_fields_of, phase_of

if TYPE_CHECKING:
    import skfem
    from matplotlib.axes import Axes

    from femphase.analysis.coupling.coupling import Coupling
    from femphase.analysis.cycle import Cycle
    from femphase.analysis.observables.observable import Observable
    from femphase.analysis.pulse_response import PulseResponse
    from femphase.analysis.tongues.tongues import Tongues
    from femphase.runtime.parallel import AnyExecutor

# In one pair of axes, and in one picture.
MOST_CURVES, MOST_PANELS = 4, 24


@dataclass(frozen=True, eq=False, repr=False)
class Solution(PhaseResult):
    """The period and the mean-return-time phase. It comes from `solve`, `estimate` or `load`.

    A method that takes `*coordinates` is a field. It takes one number or array for each variable, and its
    result has their broadcast shape. A field is NaN outside the domain, or far from all samples.

    Attributes:
        period: The mean time of one turn, in the model's unit of time.
        direction: +1 if the paths turn counterclockwise, or if an angle variable grows; otherwise -1.
        phase_diffusion: How fast the rhythm loses its timing, in radians squared per time. The variance
            of the unwrapped phase grows by twice this in each unit of time.
        error: The estimated errors. `error.period` and `error.phase_diffusion` are relative, and
            `error.phase` is a root mean square in cycles.
        converged: Whether the errors of the period and the phase are within `tol`.
        dofs: The number of unknowns.
        order: The degree of the polynomials.
        hole_sensitivity: The period's relative change with a wider hole. That hole is four times as wide,
            or reaches halfway to the paths. If paths hardly reach it, this is a bound from their density. It
            is None unless femphase chose the hole.
        model: The `Model` that was solved.
        domain: The domain that you gave or that femphase chose. It is None with no mesh.
        mesh: The final `Mesh`. It is None for cycles, paths and recordings.

    Examples:
        >>> solution = fp.example("stuart-landau").solve()
        >>> print(f"{solution.period:.3f} {solution.phase(0, 1):.3f}")
        6.283 1.571
        >>> solution.phase_gradient([1, 0, -1], [0, 1, 0]).shape
        (2, 3)
        >>> solution.phase_response(np.linspace(0, 2 * np.pi, 50)).shape
        (2, 50)
        >>> ax = solution.plot(isochrons=8)
        >>> [path.name for path in solution.export("clock.vtu")]
        ['clock.vtu', 'clock_isochrons.vtu']
    """

    model: Model
    domain: Domain | Mesh | None
    mesh: Mesh | None
    period: float
    direction: int
    phase_diffusion: float
    error: SolutionError
    converged: bool
    dofs: int
    order: int
    hole_sensitivity: float | None
    _answer: Answer

    @classmethod
    def _of(cls, answer: Answer) -> Self:
        public = {one.name: getattr(answer, one.name) for one in fields(Solution) if one.name != "_answer"}
        return cls(**public, _answer=answer)

    @property
    def _fields(self) -> Fields:  # type: ignore[override]
        return self._answer.fields

    @property
    def method(self) -> Method:
        """Where the phase comes from: "mesh", "cycle", "paths" or "recording"."""
        return self._answer.method

    @property
    def tol(self) -> float:
        """The tolerance that was asked for."""
        return self._answer.tol

    @property
    def period_variance(self) -> float:
        """The variance of the time that n turns take, divided by n, for large n. Its unit is time squared."""
        return 2 * self.phase_diffusion * self.period**3 / TURN**2

    @property
    def cv(self) -> float:
        """The long-run coefficient of variation: the square root of `period_variance`, over `period`."""
        return float(np.sqrt(max(self.period_variance, 0)) / self.period)

    @property
    def cycle(self) -> Cycle | None:
        """The `Cycle` that the model has with no noise. It is None if there is no stable one.

        On a mesh it is also None for a model with a reset, whose cycle `method="cycle"` gives.
        """
        return self._cycle_among_paths if self.method == "mesh" else self._answer.cycle

    @cached_property
    def _cycle_among_paths(self) -> Cycle | None:
        from femphase.analysis.cycle import cycle_from

        if self.model.threshold is not None:
            return None
        return cycle_from(self.model, mesh_fields_of(self).moving_state())

    @property
    def spikes_per_burst(self) -> float | None:
        """If a turn is a burst, its mean number of spikes. Otherwise, and for a mesh, it is None."""
        return self._answer.spikes_per_burst

    def mean_time(self, *coordinates: ArrayLike) -> np.ndarray:
        """The mean time to reach the isochron of phase zero. It is the paper's T, period × (1 − phase/2π)."""
        return self.period * (1 - self.phase(*coordinates) / TURN)

    def phase_gradient(self, *coordinates: ArrayLike) -> np.ndarray:
        """The gradient of the phase, in radians per unit of each variable. Its first axis is the variable."""
        return self._fields.gradient(coordinates)

    def phase_response(self, phases: ArrayLike, parameter: str | None = None) -> np.ndarray:
        """The phase response curve: the mean shift of the phase that a small kick causes.

        Args:
            phases: The k phases at which the kick comes, in radians.
            parameter: The name of a parameter, such as a light or a current, that gets a brief pulse instead.

        Returns:
            An array of shape (variables, k), in radians per unit of the kicked variable. For a parameter its
            shape is (k,), in radians per unit of the pulse's height times its length.
        """
        if parameter is None:
            return self._fields.means(checks.numbers("phases", phases))[:-1]
        return response.parameter_response(self._answer, checks.numbers("phases", phases), parameter)

    def pulse_response(
        self, phases: ArrayLike, change: Mapping[str, float], duration: float = 0
    ) -> PulseResponse:
        """The lasting shift from a pulse of any size. It returns a `PulseResponse`.

        Args:
            phases: The phases at which the pulse begins, in radians.
            change: What is added to each parameter for the duration, as in {"I": 5}; or to a variable at
                once, as in {"v": 5}.
            duration: How long the parameters stay changed.
        """
        from femphase.analysis.pulse_response import pulse_response

        return pulse_response(self._answer, phases, change, duration)

    def locking_range(
        self, parameter: str, amplitude: float, *, waveform: str = "cos", ratio: tuple[int, int] = (1, 1)
    ) -> tuple[float, float]:
        """The shortest and the longest forcing period at which the model locks, with its noise left out.

        They are where the locked orbit folds or loses its stability, to about six digits.

        Args:
            parameter: The name of the parameter that the input is added to.
            amplitude: The factor on the waveform.
            waveform: "cos"; "square", which is 1 for the first half of each cycle and then 0; or an
                expression in `angle`, which runs from 0 to 2π.
            ratio: (turns, cycles), for so many turns in so many forcing cycles.
        """
        from femphase.analysis.tongues.edges import locking_range

        with np.errstate(all="ignore"):
            return locking_range(self._answer, parameter, amplitude, waveform, ratio)

    def arnold_tongues(
        self,
        parameter: str,
        periods: ArrayLike,
        amplitudes: ArrayLike,
        *,
        waveform: str = "cos",
        reduced: bool = False,
        executor: AnyExecutor | None = None,
    ) -> Tongues:
        """Map the rotation number and the phase diffusion under a periodic input. It returns `Tongues`.

        Args:
            parameter: The name of the parameter that the input is added to.
            periods: The forcing periods.
            amplitudes: The factors on the waveform.
            waveform: As for `locking_range`.
            reduced: Whether to use the equation of the phase alone, which is quick but holds only for weak
                inputs. By default, paths of the full model are followed, with no walls.
            executor: A `concurrent.futures.Executor` or a Dask client. By default the work runs on this
                machine's cores.
        """
        from femphase.analysis.tongues.tongues import arnold_tongues

        require_offer("arnold_tongues", self.method)
        relaxation = replace(self._answer, cycle=self.cycle).relaxation if reduced else None
        return arnold_tongues(self._answer, parameter, periods, amplitudes, waveform, relaxation, executor)

    def coupling(self, terms: Mapping[str, str], other: Solution | None = None) -> Coupling:
        """What weak coupling does to two cells. It returns a `Coupling`.

        Args:
            terms: What is added to the drift of each variable, as in {"v": "v_other - v"}. Any name of the
                other cell ends in `_other`. The same terms act on both cells.
            other: The solution of the other cell, if it is a different one. Its period must be nearly the
                same.
        """
        from femphase.analysis.coupling.coupling import coupling

        if not isinstance(other := self if other is None else other, Solution):
            raise InputError("other must be a Solution, from solve. For two like cells, leave it out.")
        self._require_response()
        other._require_response()
        return coupling(self._answer, other._answer, terms)

    def _require_response(self) -> None:
        """A recording may hold too little to show what a push does."""

    def sensitivity(self) -> Estimates:
        """A dict from each parameter to the derivative of the period in it.

        Its attribute `error` is a dict of their estimated absolute errors. The walls stay where they are, and
        so do any conserved sums.
        """
        return response.sensitivity(self._answer)

    def noise_budget(self) -> Estimates:
        """A dict from each noise source to its part of `phase_diffusion`. The parts add up to the whole.

        A source that acts on one variable has that variable's name, and another is called "source 1" and so
        on. The attribute `error` is a dict of their estimated absolute errors.
        """
        return response.noise_budget(self._answer)

    def _observable(self, output: str) -> Observable:
        from femphase.analysis.observe import observable_of

        with np.errstate(all="ignore"):
            return observable_of(self._answer, output, lambda: self.cycle)

    def reduced(self, phases: ArrayLike) -> tuple[np.ndarray, np.ndarray]:
        """The equation of the phase alone, dφ = a dt + √(2d) dW.

        Args:
            phases: The phases φ, in radians.

        Returns:
            The arrays a and d, in the shape of `phases`. The drift a is 2π / period at every phase, and the
            diffusion d is in radians squared per time.
        """
        diffusion = np.maximum(self._fields.means(checks.numbers("phases", phases))[-1], 0)
        return np.full_like(diffusion, TURN / self.period), diffusion

    def plot_response(self, ax: Axes | None = None) -> Axes:
        """Draw the phase response curve of each variable. A small one is magnified, as the legend says.

        With more than four variables, each has a panel of its own. Beyond 24, it shows those that matter
        most.
        """
        from femphase.post.plots import against_phase, small_multiples

        if len(self._fields.names) > MOST_CURVES:
            phases = np.linspace(0, TURN, 361)
            responses = self.phase_response(phases)
            chosen = self._foremost(responses, np.abs(responses).max(axis=1) * self._fields.scale)
            return small_multiples(ax, phases, chosen, "phase response (radians per unit)")

        def curves(phases: np.ndarray) -> dict[str, np.ndarray]:
            responses, scale = self.phase_response(phases), self._fields.scale
            # By the axes' own scales, so that a response that is truly zero stays so.
            factors = 10.0 ** np.floor(np.log10(scale / scale.min()))
            return {
                name if factor == 1 else f"{name}, times {factor:g}": factor * response
                for name, factor, response in zip(self._fields.names, factors, responses)
            }

        return against_phase(ax, curves, "phase response (radians per unit)")

    def plot_waveform(self, ax: Axes | None = None) -> Axes:
        """Draw each variable's mean against the phase. Beyond 24, it shows those that swing the most."""
        from femphase.post.plots import small_multiples

        phases, states, _ = self._fields.mean_cycle
        order = np.argsort(phases := wrapped(phases))
        swings = np.ptp(states, axis=0) / (np.abs(states).max(axis=0) + 1e-300)
        return small_multiples(ax, phases[order], self._foremost(states[order].T, swings), "mean waveform")

    def _foremost(self, curves: np.ndarray, sizes: np.ndarray) -> dict[str, np.ndarray]:
        return {self._fields.names[k]: curves[k] for k in np.sort(np.argsort(-sizes)[:MOST_PANELS])}

    def plot_reduced(self, ax: Axes | None = None) -> Axes:
        """Draw the drift and the diffusion of the reduced phase equation."""
        from femphase.post.plots import against_phase

        return against_phase(ax, lambda at: dict(zip(("drift a", "diffusion d"), self.reduced(at))), "rate")

    def to_skfem(self) -> tuple[skfem.CellBasis, np.ndarray, np.ndarray]:
        """Return a scikit-fem basis, with the phase and the density as vectors. It needs a mesh.

        The basis lies on the exact curved cells, and is open along the cut, across which the phase jumps by
        2π. The vectors hold the values at `basis.doflocs`. The boundaries are named as in `Mesh.to_skfem`.

        Examples:
            >>> import skfem
            >>> basis, phase, density = fp.example("stuart-landau").solve().to_skfem()
            >>> print(f"{skfem.Functional(lambda w: w.rho).assemble(basis, rho=density):.4f}")
            1.0000
        """
        from femphase.fem.to_skfem import in_one_basis

        density = self._resolved_state("to_skfem").density.field
        return in_one_basis(phase_of(self).field, density)

    def save(self, path: PathLike) -> Path:
        """Write an archive that `load` reads back exactly, and return its path.

        Args:
            path: The file. Its name usually ends in .femphase.
        """
        from femphase.solving.results.storing import save

        save(self._answer, as_path(path))
        return as_path(path)

    def intervals(self, threshold: str | None = None) -> Intervals:
        """Return the `Intervals` between spikes. It needs noise, or a recording.

        They come from the mesh where that can serve, and else from simulated paths.

        Args:
            threshold: A comparison that turns true at each spike, as in "v > 0". It counts once in a turn, so
                a noisy upstroke that crosses twice is one spike, and so is a burst. A model with a reset
                needs none, and a recording then gives the intervals of its `turn_times`.
        """
        key = threshold if isinstance(threshold, str | None) else ""
        if key not in self._intervals:
            self._intervals[key] = find_intervals(self._answer, threshold, lambda: self.cycle)
        return self._intervals[key]

    @cached_property
    def _intervals(self) -> dict[str | None, Intervals]:
        return {}

    @property
    def samples(self) -> np.ndarray:
        """States that the paths or the recording visited, of shape (n, variables). With a mesh, n is 0."""
        return self._fields.samples

    @property
    def _caveat(self) -> str:
        return ", for no noise" if self.method == "cycle" and not has_noise(self.model) else ""

    def __repr__(self) -> str:
        return (
            f"<Solution: period {self.period:.10g} ({described_turn(self._answer)}), "
            f"direction {self.direction:+d}, errors {self.error.period:.1e} (period) and "
            f"{self.error.phase:.1e} (phase), {self.dofs} "
            f"unknowns{self._caveat}{'' if self.converged else ', not converged'}>"
        )

    def _repr_html_(self) -> str:
        error = self.error
        rows = [
            ("period", f"{self.period:.{digits_for(error.period)}g}"),
            ("a turn", described_turn(self._answer)),
            ("long-run CV", f"{self.cv:.3g}"),
            ("phase diffusion", f"{self.phase_diffusion:.{digits_for(error.phase_diffusion)}g}"),
            ("error of the period", f"{error.period:.1e} (relative)"),
            ("error of the phase", f"{error.phase:.1e} (RMS, in cycles)"),
            ("converged", f"{verdict(self.converged)}: tol {self.tol:g}, {self.dofs} unknowns"),
        ]
        return html_table(f"MRT phase in {', '.join(self._fields.names)}{self._caveat}", rows)


def published(answer: Answer) -> Solution:
    return Solution._of(answer)


def answer_of(solution: Solution) -> Answer:
    return solution._answer
