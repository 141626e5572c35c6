"""The result of `follow`."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from femphase.formats.files import PathLike, as_path
from femphase.formats.tables.writing import unique_names, write_csv
from femphase.runtime import checks
from femphase.runtime.display import html_table, verdict
from femphase.studies.branches.rows import CycleRow, RestRow

if TYPE_CHECKING:
    from matplotlib.axes import Axes

# Of each piece, when it is printed.
_SHOWN_ROWS = 12


@dataclass(frozen=True, eq=False, repr=False)
class Equilibria:
    """The equilibria of a `Branch`. Each array has one row for each point, in order along the curves.

    Attributes:
        values: The parameter's values.
        states: The states, of shape (points, variables).
        stable: Whether each is stable.
        pieces: The number of the connected curve that each lies on, from 0.

    Examples:
        >>> rests = fp.follow(fp.example("brusselator"), "b", (1, 1.5)).equilibria
        >>> bool(rests.stable.all())
        True
    """

    values: np.ndarray
    states: np.ndarray
    stable: np.ndarray
    pieces: np.ndarray

    def __repr__(self) -> str:
        return f"<Equilibria: {len(self.values)} points on {len(set(self.pieces))} curves>"


@dataclass(frozen=True, eq=False, repr=False)
class Branch:
    """The cycles along one parameter, from `follow`.

    Each array has one entry for each cycle that was solved for, in order along the branch. So the values
    turn back at a fold. Each bifurcation on the branch has an entry, which does not count as stable.

    Attributes:
        parameter: The parameter's name.
        variables: The variables' names.
        values: The parameter's values.
        periods: The periods.
        cv: The long-run CV in the limit of weak noise. It is NaN where the cycle is not stable. It grows
            without bound toward a bifurcation, where that limit is of little use.
        stable: Whether each cycle is stable.
        pieces: The number of the connected branch that each cycle lies on, from 0.
        bifurcations: A list of pairs (kind, value), by value. A kind is "hopf", "fold" (of cycles),
            "period doubling", "torus", "snic" or "homoclinic".
        equilibria: The `Equilibria`.
        notes: Sentences on what else was seen, such as an end whose kind is not certain.
        error: The largest estimated error: relative for a period, and against the range for a value.
        converged: Whether that is within 1e-5, and no branch had to be given up.

    Examples:
        >>> branch = fp.follow(fp.example("brusselator"), "b", (1.5, 3))
        >>> branch.bifurcations[0][0], bool(branch.stable[-1])
        ('hopf', True)
    """

    parameter: str
    variables: tuple[str, ...]
    values: np.ndarray
    periods: np.ndarray
    cv: np.ndarray
    stable: np.ndarray
    pieces: np.ndarray
    bifurcations: list[tuple[str, float]]
    equilibria: Equilibria
    notes: list[str]
    error: float
    converged: bool
    _boxes: np.ndarray

    def range(self, variable: str) -> np.ndarray:
        """A variable's least and greatest value on each cycle, as an array of shape (2, cycles).

        Args:
            variable: Its name.
        """
        return self._boxes[
            :, :, self.variables.index(checks.choice("variable", variable, self.variables))
        ].T.copy()

    def plot(self, ax: Axes | None = None, *, show: str | None = None) -> Axes:
        """Draw the bifurcation diagram. Stable parts are solid lines, and unstable ones are dashed.

        Args:
            show: A variable, whose range is drawn with the equilibria; or "period" or "cv". By default it is
                the first variable.
        """
        from femphase.post.diagrams import DiagramLine, draw_diagram

        show = checks.choice("show", show or self.variables[0], (*self.variables, "period", "cv"))
        heights = (
            self.range(show) if show in self.variables else [self.periods if show == "period" else self.cv]
        )
        curves = [
            DiagramLine("cycle", self.values[rows], one[rows], self.stable[rows])
            for rows in _each_piece(self.pieces)
            for one in heights
        ]
        rests, marks = self.equilibria, []
        for rows in _each_piece(rests.pieces) if show in self.variables else ():
            states = rests.states[rows, self.variables.index(show)]
            curves.append(DiagramLine("equilibrium", rests.values[rows], states, rests.stable[rows]))
        for kind, value in self.bifurcations:
            row = self._row_of(kind, value)
            marks.append((kind, value, np.nan if row is None else heights[-1][row]))
        return draw_diagram(ax, curves, marks, (self.parameter, "CV in weak noise" if show == "cv" else show))

    def _row_of(self, kind: str, value: float) -> int | None:
        if not len(self.values):
            return None
        # Where a branch is upright, many cycles have all but the same value.
        is_end = kind in ("snic", "homoclinic")
        gaps = np.abs(self.values - value) + (0 if is_end else self.stable * np.ptp(self.values))
        return int(gaps.argmin())

    def export(self, path: PathLike) -> Path:
        """Write the table as a .csv file, and return its path.

        The cycles come first, and then the equilibria, whose least and greatest values are the same.

        Args:
            path: The file.
        """
        path, rests = as_path(path, (".csv",)), self.equilibria
        ranges = [f"{name}_{end}" for name in self.variables for end in ("min", "max")]
        header = ["solution", "piece", self.parameter, "period", "cv", "stable", "bifurcation", *ranges]
        rows = [["cycle", *row, *box.T.ravel().tolist()] for row, box in zip(self._cycle_rows(), self._boxes)]
        for piece, value, is_stable, state in zip(rests.pieces, rests.values, rests.stable, rests.states):
            rows.append(
                ["equilibrium", piece, value, np.nan, np.nan, bool(is_stable), "", *state.repeat(2).tolist()]
            )
        write_csv(path, unique_names(header), rows)
        return path

    def _cycle_rows(self) -> list[list[Any]]:
        kinds = {self._row_of(kind, value): kind for kind, value in self.bifurcations}
        columns = (self.pieces, self.values, self.periods, self.cv, self.stable)
        return [[*row, kinds.get(k, "")] for k, row in enumerate(zip(*(one.tolist() for one in columns)))]

    def _overview(self) -> tuple[list[str], list[list[Any]]]:
        """The ends of each piece, its bifurcations, and some cycles between."""
        rows, first = self._cycle_rows(), self.variables[0]
        shown = {k for k, row in enumerate(rows) if row[-1]}
        for piece in _each_piece(self.pieces):
            shown.update(piece[np.linspace(0, len(piece) - 1, _SHOWN_ROWS).astype(int)].tolist())
        return [self.parameter, "period", "cv", f"least {first}", f"greatest {first}", ""], [
            [
                *rows[k][1:4],
                *self._boxes[k, :, 0].tolist(),
                rows[k][5] or ("stable" if rows[k][4] else "unstable"),
            ]
            for k in sorted(shown)
        ]

    @property
    def _headline(self) -> str:
        count = len(self.values)
        found = f"{count} cycles, of which {self.stable.sum()} are stable" if count else "no cycle"
        return (
            f"Along {self.parameter}: {found}; {len(self.equilibria.values)} equilibria. Error "
            f"{self.error:.0e}; converged: {verdict(self.converged)}."
        )

    def __repr__(self) -> str:
        header, rows = self._overview()
        lines = [
            self._headline,
            *(f"{kind} at {self.parameter} = {value:.8g}" for kind, value in self.bifurcations),
        ]
        lines += [*self.notes, "".join(f"{name:>15}" for name in header).rstrip()][
            : len(self.notes) + bool(rows)
        ]
        return "\n".join(lines + ["".join(f"{x:15.7g}" for x in row[:-1]) + f"  {row[-1]}" for row in rows])

    def _repr_html_(self) -> str:
        header, rows = self._overview()
        return html_table(" ".join([self._headline, *self.notes]), rows, header)


def _each_piece(pieces: np.ndarray) -> list[np.ndarray]:
    return [np.flatnonzero(pieces == piece) for piece in np.unique(pieces)]


def branch_of(
    parameter: str,
    variables: tuple[str, ...],
    cycles: Sequence[Sequence[CycleRow]],
    rests: Sequence[Sequence[RestRow]],
    **findings: Any,
) -> Branch:
    def column(pieces: Sequence[Sequence[Any]], name: str, kind: type = float) -> np.ndarray:
        return np.array([getattr(row, name) for piece in pieces for row in piece], kind)

    def numbers(pieces: Sequence[Sequence[Any]]) -> np.ndarray:
        return np.array([k for k, piece in enumerate(pieces) for _ in piece], int)

    states = column(rests, "state").reshape(-1, len(variables))
    return Branch(
        parameter=parameter,
        variables=variables,
        values=column(cycles, "value"),
        periods=column(cycles, "period"),
        cv=column(cycles, "cv"),
        stable=column(cycles, "is_stable", bool),
        pieces=numbers(cycles),
        equilibria=Equilibria(
            column(rests, "value"), states, column(rests, "is_stable", bool), numbers(rests)
        ),
        _boxes=column(cycles, "box").reshape(-1, 2, len(variables)),
        **findings,
    )
