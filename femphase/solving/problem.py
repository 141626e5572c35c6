"""A model with its domain and options, as read from a file."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import asdict, dataclass, field, replace
from typing import TYPE_CHECKING, Any

from femphase.dynamics.survey.backbone import Backbone
from femphase.dynamics.survey.hints import HINT_KEYS, Bounds, Hints, State
from femphase.dynamics.turn import checked_variable
from femphase.fem.requirements import require_match, require_model
from femphase.formats.changes import Changes
from femphase.formats.files import PathLike, as_path
from femphase.formats.problem_file import SOLVE_KEYS, SUFFIXES, read_parts
from femphase.meshing.mesh import AnyDomain
from femphase.model.freezing import frozen_options
from femphase.model.model import Model, derived_starts
from femphase.model.options import Options
from femphase.runtime import checks
from femphase.runtime.errors import located
from femphase.runtime.parallel import AnyExecutor
from femphase.solving.methods import solve_with
from femphase.solving.results.solution import Solution, published

if TYPE_CHECKING:
    from femphase.solving.on_mesh.trail import Trail


@dataclass(frozen=True)
class Problem:
    """A model together with its domain and options. `example`, `read_problem` and `reactions` give one.

    The arguments are those of `solve`, and each is also an attribute. Whatever takes a model takes a
    `Problem` too. `solve` and `spectrum` then use its domain and options, and `simulate` its domain, unless
    you give others.

    Examples:
        >>> ring = fp.Annulus(fp.Circle(1.5), fp.Circle(0.5))
        >>> model = fp.Model({"x": "-w*y", "y": "w*x"}, noise=0.3, parameters={"w": 1})
        >>> problem = fp.Problem(model, ring, tol=1e-5)
        >>> print(f"{problem.with_parameters(w=2).solve().period:.4f}")
        3.1416
    """

    model: Model
    domain: AnyDomain | None = None
    tol: float | None = field(default=None, kw_only=True)
    order: int | None = field(default=None, kw_only=True)
    max_dofs: int | None = field(default=None, kw_only=True)
    origin: Sequence[float] | str | None = field(default=None, kw_only=True)
    method: str | None = field(default=None, kw_only=True)
    seed: int | None = field(default=None, kw_only=True)
    assembly: str | None = field(default=None, kw_only=True)
    turn: str | None = field(default=None, kw_only=True)
    initial: State | None = field(default=None, kw_only=True)
    bounds: Bounds | None = field(default=None, kw_only=True)
    hole: State | None = field(default=None, kw_only=True)

    def __post_init__(self) -> None:
        model, domain, options = unpacked(self.model, self.domain, **_options_of(self))
        vars(self).update(options, model=model, domain=domain)
        checked_variable(self.model, self.turn)
        dim = len(self.model.variables)
        if self.domain is not None:
            require_match(self.model, self.domain)
        vars(self).update(asdict(options_in(self).checked(dim)))
        vars(self).update(asdict(hints_in(self).checked(self.model)))

    def solve(self, *, executor: AnyExecutor | None = None, **options: Any) -> Solution:
        """Solve the problem, and return a `Solution`.

        Args:
            executor: As for `solve`.
            **options: Any options of `solve`, which take the place of the problem's own.
        """
        changed = replace(self, **checks.table("the options", options, (*SOLVE_KEYS, *HINT_KEYS)))
        return solved(changed, executor)

    def with_parameters(self, /, **values: float) -> "Problem":
        """Return a copy with some of the model's parameters changed.

        A first value that a file works out from them changes too.

        Args:
            **values: The new value of each, by name.
        """
        model, initial = self.model.with_parameters(**values), self.initial
        if initial is not None and (old := derived_starts(self.model)):
            new = derived_starts(model)
            given = initial if isinstance(initial, Mapping) else dict(zip(model.variables, initial))
            # A start that the user has moved stays where it is.
            initial = {
                name: new[name] if math.isclose(value, old.get(name, math.nan), rel_tol=1e-12) else value
                for name, value in given.items()
            }
        return replace(self, model=model, initial=initial)

    def with_forcing(self, period: float | str, /, **inputs: float | str) -> "Problem":
        """Return a copy with a periodic input added to each of some parameters, as by `Model.with_forcing`.

        Args:
            period: The forcing period.
            **inputs: For each parameter, an expression in the time `t`.
        """
        return replace(self, model=self.model.with_forcing(period, **inputs))

    def frozen(self, /, **values: float) -> "Problem":
        """Return a copy in which some variables are held fixed, as by `Model.frozen`.

        If that leaves fewer variables, femphase finds a new domain.

        Args:
            **values: The value of each variable or definition, by name.
        """
        changed = {name: values.pop(name) for name in self.model.parameters if name in values}
        problem = self.with_parameters(**changed)
        model, declared = problem.model.frozen(**values), list(self.model.variables)
        if not (gone := set(declared) - set(model.variables)):
            return replace(problem, model=model)
        options = frozen_options(_options_of(problem), declared, gone)
        return Problem(model, **options | ({} if gone.isdisjoint(declared[:2]) else {"hole": None}))


def unpacked(
    given: Model | Problem, domain: AnyDomain | None, **options: Any
) -> tuple[Model, AnyDomain | None, dict[str, Any]]:
    """A problem's own domain and options stand in for those that are None."""
    if not isinstance(given, Problem):
        require_model(given)
        return given, domain, options
    options = {name: getattr(given, name) if value is None else value for name, value in options.items()}
    return given.model, given.domain if domain is None else domain, options


def _options_of(problem: Problem) -> dict[str, Any]:
    return {name: getattr(problem, name) for name in (*SOLVE_KEYS, *HINT_KEYS)}


def solved(
    problem: Problem,
    executor: AnyExecutor | None = None,
    backbone: Backbone | None = None,
    trail: "Trail | None" = None,
) -> Solution:
    """A backbone that is already known spares the search for it, and a trail that for a domain."""
    options, hints = options_in(problem), hints_in(problem)
    return published(solve_with(problem.model, problem.domain, options, hints, executor, backbone, trail))


def options_in(problem: Problem) -> Options:
    return Options(**{name: getattr(problem, name) for name in SOLVE_KEYS})


def hints_in(problem: Problem) -> Hints:
    return Hints(problem.initial, problem.bounds, problem.hole)


def read_problem(
    path: PathLike,
    *,
    parameters: Mapping[str, float] | None = None,
    noise: Mapping[str, str | float] | None = None,
    freeze: Mapping[str, float] | None = None,
    calculus: str | None = None,
    coordinates: str | None = None,
    system_size: float | Mapping[str, float | str] | None = None,
    forcing_period: float | str | None = None,
) -> Problem:
    """Read a problem file, or a model in XPPAUT, SBML or Antimony.

    Args:
        path: A .toml or .ode file; SBML as .xml or .sbml; or Antimony as .ant or .antimony.
        parameters: Values to use in place of the file's, such as {"iapp": 100}. For a species, it is the
            first value.
        noise: For an .ode file or reactions, noise to add, such as {"v": 0.5}. Each variable named gets its
            own source of that strength, in its unit per square root of time.
        freeze: Variables to hold fixed, such as {"z": 0.3}. Each loses its equation and becomes a
            parameter. The time `t` can be frozen too.
        calculus: "ito" or "stratonovich", to say how the noise is meant.
        coordinates: "polar", if the first variable of an .ode file is a radius and the second an angle.
        system_size: For reactions, as in `reactions`. A file that is in counts needs none.
        forcing_period: The period of an input in the time, if femphase does not find it.

    Returns:
        A `Problem`.

    Examples:
        >>> problem = fp.read_problem("geometries/van-der-pol.ode", parameters={"mu": 2}, noise={"y": 0.3})
        >>> problem.model.variables
        ('x', 'y')
    """
    path = as_path(path, SUFFIXES)
    changes = Changes(
        checks.table("parameters", parameters or {}),
        checks.table("noise", noise or {}),
        checks.table("freeze", freeze or {}),
        calculus,
        coordinates,
        system_size,
        forcing_period,
    )
    parts = read_parts(path, changes)
    with located(str(path)):
        options: dict[str, Any] = {"initial": parts.initial} | parts.options
        return Problem(parts.model, parts.domain, **options)
