"""What it costs to find out why a solve has missed its tolerance, against that solve."""

import warnings
from collections.abc import Iterator
from typing import Any
from unittest.mock import patch

import femphase as fp
from benchmarks import gallery
from benchmarks.common import empty_cache, print_table, timed, warm_up
from femphase.solving.on_mesh import diagnosis
from femphase.solving.on_mesh.on_domain import Outcome

# With so little noise, paths never pass between its two cycles.
_BISTABLE = fp.Problem(
    fp.Model(
        {"x": "g*x - q*y", "y": "g*y + q*x"},
        0.02,
        definitions={"q": "x^2 + y^2", "g": "-(q - 0.25)*(q - 1)*(q - 2.25)"},
    ),
    fp.Annulus(fp.Circle(2), fp.Circle(0.2)),
)
CASES: dict[str, tuple[fp.Problem, dict[str, Any]]] = {
    "heteroclinic, few unknowns": (fp.example("heteroclinic"), {"tol": 1e-8, "max_dofs": 5000}),
    "heteroclinic, past rounding": (fp.example("heteroclinic"), {"tol": 1e-14}),
    "antirotating, first mesh only": (fp.example("antirotating"), {"tol": 1e-9, "max_dofs": 2500}),
    "fitzhugh-weak, few unknowns": (gallery.problem("fitzhugh-weak"), {"tol": 1e-8, "max_dofs": 8000}),
    "coherence-resonance, few unknowns": (gallery.problem("coherence-resonance"), {"max_dofs": 8000}),
    "two separate cycles": (_BISTABLE, {"max_dofs": 20_000}),
    "adapting, few unknowns": (fp.example("adapting"), {"tol": 1e-7, "max_dofs": 15_000}),
}


def _seconds(problem: fp.Problem, options: dict[str, Any]) -> tuple[float, float]:
    """Of the solve alone, and of its diagnosis."""
    outcomes: list[Outcome] = []
    with warnings.catch_warnings(action="ignore"):
        with patch.object(diagnosis, "report", outcomes.append):
            solution, solving = timed(lambda: problem.solve(**options))
        assert not solution.converged
        return solving, timed(lambda: diagnosis.report(outcomes[0]))[1]


def rows() -> Iterator[tuple[Any, ...]]:
    for name, case in CASES.items():
        solving, diagnosing = _seconds(*case)
        yield name, solving, diagnosing, diagnosing / solving


if __name__ == "__main__":
    with empty_cache():  # A diagnosis that follows paths must compile the model for that.
        warm_up()
        gallery.problem("selkov").solve()
        print_table(("case", "solve, seconds", "diagnosis, seconds", "ratio"), rows())
