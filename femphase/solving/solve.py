"""From a model and a domain to its period and phase."""

from collections.abc import Sequence

from femphase.dynamics.survey.hints import HINT_KEYS, Bounds, Hints, State
from femphase.meshing.mesh import AnyDomain
from femphase.model.model import Model
from femphase.model.options import Options
from femphase.runtime.parallel import AnyExecutor
from femphase.solving.methods import solve_with
from femphase.solving.problem import Problem, unpacked
from femphase.solving.results.solution import Solution, published


def solve(
    model: Model | Problem,
    domain: AnyDomain | None = None,
    *,
    tol: float | None = None,
    order: int | None = None,
    max_dofs: int | None = None,
    origin: Sequence[float] | str | None = None,
    initial: State | None = None,
    bounds: Bounds | None = None,
    hole: State | None = None,
    method: str | None = None,
    seed: int | None = None,
    assembly: str | None = None,
    turn: str | None = None,
    executor: AnyExecutor | None = None,
) -> Solution:
    """Find the mean period and the mean-return-time phase of a model.

    Args:
        model: A `Model`; or a `Problem`, whose domain and options hold unless you give others.
        domain: The region to solve in. With None, femphase finds one. With an outline alone, it finds only
            the hole. A `Mesh` is used as it is, and any other domain is refined until `tol` is met.
        tol: The largest error that you accept. It bounds the period's relative error, and the phase's
            root-mean-square error in cycles. That mean is over the domain for a mesh, and otherwise over the
            visited states. The default is 1e-4 for one or two variables, and 1e-3 for more or for paths.
        order: The degree of the polynomials, from 1 to 6. femphase chooses it by default.
        max_dofs: The number of unknowns at which refinement stops. For a mesh the default is 300,000, or
            150,000 with three variables. Refinement also stops before memory runs out.
        origin: Where the phase is zero. It is a state, or "peak", "trough", "rise" or "fall" on the mean
            cycle of the `turn` or the first variable. Those four are the same point for every method, and a
            rise or a fall is at mid-range. By default it lies midway between the walls, to the right of the
            hole. It is at angle 0 on a cylinder, and where the first variable peaks with no mesh.
        initial: A state that leads to the rhythm that you mean, if the model has several. Give all the
            values in order, or some by name, as in {"v": -60}. With an `Annulus` it is not needed.
        bounds: Limits on a domain that femphase finds, such as {"v": (-90, 60), "n": (0, None)}.
        hole: The centre of a hole that femphase places, such as {"v": -20, "n": 0.3}.
        method: "mesh" for finite elements, "cycle" for the limit cycle and the expansion in weak noise about
            it, or "paths" for a fit to simulated paths. A model with no noise takes the cycle. One with
            noise takes a mesh if it has a reset, a domain, two variables, or three that suit
            a mesh. The rest start from the cycle, go on to paths if there is none or its phase misses `tol`,
            and count turns if the period still misses. The cycle and paths set a domain's walls aside.
        seed: With no mesh, the seed of the random numbers; 0 by default. It gives the same digits on any
            number of cores.
        assembly: "plain" assembles with scikit-fem's own loop over the basis functions. The default,
            "batched", gives the same matrices from the same forms, several times as fast.
        turn: The variable whose turns are counted, if the model has more than one way to turn, as two coupled
            oscillators do. The printed result says what a turn is.
        executor: For simulated paths, a `concurrent.futures.Executor` or a Dask client. By default the work
            runs on this machine's cores.

    Returns:
        A `Solution`. If `tol` was not met, you get a warning and its `converged` is False.

    Examples:
        >>> neuron = fp.Model({"v": "v - v^3/3 - w + 0.8", "w": "0.08*(v + 0.7 - 0.8*w)"}, noise={"v": 0.1})
        >>> print(f"{fp.solve(neuron).period:.2f}")
        36.29
    """
    given = vars(Options(tol, order, max_dofs, origin, method, seed, assembly, turn))  # type: ignore[arg-type]
    model, domain, given = unpacked(model, domain, **given, initial=initial, bounds=bounds, hole=hole)
    hints = Hints(*(given.pop(key) for key in HINT_KEYS))
    return published(solve_with(model, domain, Options(**given), hints, executor))
