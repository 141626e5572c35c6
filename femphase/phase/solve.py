"""From a model and a domain to its period and phase."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from femphase.adaptivity.plan import Options
from femphase.errors import InputError
from femphase.exploration.hints import Bounds, Hints, Search, State
from femphase.fem.requirements import require_meshable, require_model, with_declared_angle
from femphase.formats.meshes.mesh import AnyDomain, Mesh
from femphase.geometry.outlines import Outline
from femphase.meshing.generate import extent
from femphase.model.model import Model, has_noise
from femphase.parallel import AnyExecutor
from femphase.phase import diagnosis
from femphase.phase.on_domain import solve_on
from femphase.phase.solution import Solution


def solve(
    model: Model,
    domain: AnyDomain | None = None,
    *,
    tol: float | None = None,
    order: int | None = None,
    max_dofs: int | None = None,
    origin: Sequence[float] | None = None,
    initial: State | None = None,
    bounds: Bounds | None = None,
    hole: State | None = None,
    method: str | None = None,
    seed: int | None = None,
    executor: AnyExecutor | None = None,
) -> Solution:
    """Find the mean period and the mean-return-time phase of a model.

    Args:
        model: A `Model`.
        domain: The region to solve in. With None, femphase finds one. With an outline alone, it finds only
            the hole. A `Mesh` is used as it is, and any other domain is refined until `tol` is met.
        tol: The largest error that you accept. It bounds the period's relative error, and the phase's
            root-mean-square error in cycles. That mean is over the domain for a mesh, and otherwise over the
            visited states. The default is 1e-4 for one or two variables, and 1e-3 for more or for paths.
        order: The degree of the polynomials, from 1 to 6. femphase chooses it by default.
        max_dofs: The number of unknowns at which refinement stops. For a mesh the default is 300,000, or
            150,000 with three variables. Refinement also stops before memory runs out.
        origin: The state that gets phase zero. By default it lies midway between the walls, to the right
            of the hole. It is at angle 0 on a cylinder, and where the first variable peaks with no mesh.
        initial: A state that leads to the rhythm that you mean, if the model has several. Give all the
            values in order, or some by name, as in {"v": -60}. With an `Annulus` it is not needed.
        bounds: Limits on a domain that femphase finds, such as {"v": (-90, 60), "n": (0, None)}.
        hole: The centre of a hole that femphase places, such as {"v": -20, "n": 0.3}.
        method: "mesh" for finite elements, "cycle" for the limit cycle and the expansion in weak noise about
            it, or "paths" for a fit to simulated paths. A model with no noise takes the cycle. One with
            noise takes a mesh if it has two variables, or three and a mesh suits it. Otherwise it takes the
            cycle if that meets `tol`, and else paths. The last two set a domain's walls aside.
        seed: With no mesh, the seed of the random numbers; 0 by default. It gives the same digits on any
            number of cores.
        executor: For simulated paths, a `concurrent.futures.Executor` or a Dask client. By default the work
            runs on this machine's cores.

    Returns:
        A `Solution`. If `tol` was not met, you get a warning and its `converged` is False.

    Examples:
        >>> neuron = fp.Model({"v": "v - v^3/3 - w + 0.8", "w": "0.08*(v + 0.7 - 0.8*w)"}, noise={"v": 0.1})
        >>> print(f"{fp.solve(neuron).period:.2f}")
        36.29
    """
    require_model(model)
    options = Options(tol, order, max_dofs, origin, method, seed)  # type: ignore[arg-type]
    return solve_with(model, domain, options, Hints(initial, bounds, hole), executor)


def solve_with(
    model: Model, domain: AnyDomain | None, options: Options, hints: Hints, executor: AnyExecutor | None
) -> Solution:
    options, hints = options.checked(len(model.variables)), hints.checked(model)
    hints.require_use(domain)
    # What is not finite is reported by name where it matters; NumPy's own warnings would only confuse.
    with np.errstate(all="ignore"):
        if not has_noise(model) and model.threshold is None:
            options = _with_no_noise(options)
        if not _takes_a_mesh(model, domain, options, hints):
            from femphase.phase.without_mesh import solve_without_mesh

            return solve_without_mesh(model, options, hints, executor, _window(model, domain, hints))
        require_meshable(model)
        if domain is None or isinstance(domain, Outline):
            from femphase.phase.automatic import solve_automatically

            outcome = solve_automatically(model, Search(domain, hints), options)
        else:
            outcome = solve_on(model, with_declared_angle(model, domain), options)
            diagnosis.check_given_hole(outcome)
        diagnosis.report(outcome)
    return outcome.solution


def _with_no_noise(options: Options) -> Options:
    if options.method not in (None, "cycle"):
        raise InputError(
            f'The noise is zero, and method="{options.method}" needs some. Leave method out, to get the '
            "phase of the limit cycle."
        )
    return replace(options, method="cycle")


def _takes_a_mesh(model: Model, domain: AnyDomain | None, options: Options, hints: Hints) -> bool:
    """Another method sets a domain aside, so that one problem can be solved in every way."""
    if model.threshold is not None:
        if options.method not in (None, "mesh"):
            name = "The method of paths" if options.method == "paths" else "The method of the cycle"
            raise InputError(f'{name} does not cover a threshold and a reset. Use method="mesh".')
        return True
    if options.method is not None or domain is not None:
        return options.method in (None, "mesh")
    if len(model.variables) != 3 or hints.bounds or hints.hole:
        return len(model.variables) <= 3
    from femphase.phase.automatic import suits_a_mesh

    return suits_a_mesh(model, hints, options)


def _window(model: Model, domain: AnyDomain | None, hints: Hints) -> np.ndarray | None:
    """What the user's domain or bounds say about the part of the plane to show."""
    if len(model.variables) != 2 or domain is None and hints.bounds is None:
        return None
    if domain is None:
        return hints.box(model)
    box = (
        np.array([domain.points.min(axis=0), domain.points.max(axis=0)])
        if isinstance(domain, Mesh)
        else extent(domain)
    )
    return box if box.shape == (2, 2) else None
