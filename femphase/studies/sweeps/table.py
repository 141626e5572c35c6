"""The results of a sweep."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from femphase.formats.files import PathLike, as_path
from femphase.formats.tables.writing import write_csv
from femphase.runtime import checks
from femphase.runtime.display import html_table
from femphase.runtime.errors import InputError, warn
from femphase.studies.sweeps.measures import MEASURES
from femphase.studies.sweeps.points import FAILED_ROW, SPIKE_COLUMNS

if TYPE_CHECKING:
    from matplotlib.axes import Axes

    from femphase.runtime.parallel import AnyExecutor
    from femphase.solving.problem import Problem

# That a notebook shows.
_MOST_ROWS = 200
# A row keeps only this warning to show that its intervals missed the tolerance.
_INTERVALS_MISSED = "The intervals' statistics have an estimated error"
# Failed points have no value, so their marks stand at this share of the axes' height.
_FOOT = 0.03


class SweepTable:
    """The results of `sweep`, with one row for each point.

    `table["period"]` gives a column as an array of shape (rows,). A loop over the table gives each row as a
    dict, and `pandas.DataFrame(table)` works.

    Attributes:
        columns: The columns' names. The varied parameters come first. Then come `period`, `direction`,
            `phase_diffusion`, `period_variance`, `error_period`, `error_phase`, `converged` and `dofs`,
            as in a `Solution`. `failure` and `warnings` hold text. An integrate-and-fire model adds
            `rate` in spikes per time, `cv`, and `serial_correlation` at lag 1. Those of `measure` come
            last, with NaN where a point has none.

    Examples:
        >>> table = fp.sweep(fp.example("heteroclinic"), {"D": [0.01, 0.1]})
        >>> len(table), table.columns[:2]
        (2, ('D', 'period'))
    """

    def __init__(
        self,
        points: Sequence[Mapping[str, float]],
        rows: Sequence[Mapping[str, Any]],
        axes: Sequence[str],
        _has_outdated_isochrons: bool = False,
        _problem: Problem | None = None,
    ) -> None:
        self._has_outdated_isochrons, self._problem = _has_outdated_isochrons, _problem
        self._varied, self._axes = tuple(points[0]), axes
        self._data = {name: np.array([point[name] for point in points]) for name in self._varied}
        self._data |= {
            name: np.array([row[name] for row in rows], type(blank)) for name, blank in FAILED_ROW.items()
        }
        if any("rate" in row for row in rows):
            self._data |= {name: np.array([row.get(name) for row in rows], float) for name in SPIKE_COLUMNS}
        self._measured = tuple(dict.fromkeys(name for row in rows for name in row.get(MEASURES, ())))
        self._data |= {
            name: np.array([row.get(MEASURES, {}).get(name) for row in rows], float)
            for name in self._measured
        }
        self.columns = tuple(self._data)
        self._isochrons = [None if row.get("isochron") is None else np.array(row["isochron"]) for row in rows]

    @property
    def isochrons(self) -> list[np.ndarray | None]:
        """For each row, the points (n, 2) of the isochron of phase zero.

        It is None if the point failed, or if the model does not have two variables. Phase zero means the same
        in every row. It is your `origin`, or else the default of your domain. With an automatic domain it is
        where the first variable peaks on the mean cycle, where an angle is 0, or at a reset.
        """
        if self._has_outdated_isochrons:
            warn(
                "Some of these isochrons come from a store of an earlier release, in which phase 0 moved "
                "with the automatic walls. So they cannot be compared. The other results hold; for the "
                "isochrons, run the sweep with a new store."
            )
        return self._isochrons

    def __getstate__(self) -> dict[str, Any]:
        """Without the problem, whose functions may not be fit to pickle."""
        return vars(self) | {"_problem": None}

    def __getitem__(self, column: str) -> np.ndarray:
        return self._data[checks.choice("column", column, self.columns)].copy()

    def __contains__(self, column: object) -> bool:
        return column in self.columns

    def __len__(self) -> int:
        return len(self._isochrons)

    def __iter__(self) -> Iterator[dict[str, Any]]:
        """The rows, so that pandas.DataFrame(table) works."""
        columns = [values.tolist() for values in self._data.values()]
        return (dict(zip(self.columns, row)) for row in zip(*columns))

    def keys(self) -> tuple[str, ...]:
        """Return the columns' names, so that `dict(table)` works."""
        return self.columns

    def _overview(self) -> tuple[tuple[str, ...], list[tuple[list[float], str]]]:
        """The main columns, and each row's values with a note on any trouble."""
        measured = getattr(self, "_measured", ())
        has_spikes = "rate" in self and "rate" not in (*self._varied, *measured)
        results = SPIKE_COLUMNS if has_spikes else ("phase_diffusion", "period_variance")
        shown = (*self._varied, "period", *results, *measured)
        flags = [self["failure"] != "", ~self["converged"], self["warnings"] != ""]
        notes = np.select(flags, ["failed", "not converged", "warning"], "")
        return shown, [([row[name] for name in shown], str(note)) for row, note in zip(self, notes)]

    def __repr__(self) -> str:
        shown, rows = self._overview()
        lines = ["".join(f"{name:>19}" for name in shown)]
        lines += [
            "".join(f"{value:19.8g}" for value in values) + f"  {note}".rstrip() for values, note in rows
        ]
        return "\n".join(lines)

    def _repr_html_(self) -> str:
        shown, rows = self._overview()
        cells = [[*values, note] for values, note in rows[:_MOST_ROWS]]
        caption = f"Sweep of {len(self)} points" + f", of which the first {_MOST_ROWS}" * (
            len(self) > _MOST_ROWS
        )
        return html_table(caption, cells, (*shown, ""))

    def export(self, path: PathLike, *, executor: AnyExecutor | None = None) -> Path:
        """Write the table, or a series to step through in ParaView, and return the file's path.

        A table keeps no fields, so a series solves each point again. It leaves out those that failed.

        Args:
            path: A .csv file for the table, or NAME.pvd for the series. The isochrons' series goes to
                NAME_isochrons.pvd, and the steps of both to the folder NAME_steps.
            executor: For a series, as in `sweep`.
        """
        path = as_path(path, (".csv", ".pvd"))
        if path.suffix.lower() == ".pvd":
            from femphase.studies.sweeps.series import write_series

            return write_series(path, *source_of(self), list(self), executor)[0]
        write_csv(path, self.columns, zip(*(values.tolist() for values in self._data.values())))
        return path

    def plot(self, ax: Axes | None = None, *, column: str = "period") -> Axes:
        """Draw a column against the first parameter, with one curve for each value of the others.

        A cross at the foot marks a point that failed, and a ring one that has not converged.

        Args:
            column: The column's name.
        """
        from femphase.post import plots

        values, (first, *others) = self[column], self._varied
        ax, x = plots.axes(ax, (6.0, 4.0)), self[first]
        labels = np.array(
            [", ".join(f"{name} = {self._data[name][k]:.4g}" for name in others) for k in range(len(self))]
        )
        failed, unconverged = self["failure"] != "", unconverged_rows(self)
        for label in dict.fromkeys(labels):
            rows = np.flatnonzero(labels == label)
            rows = rows[np.argsort(x[rows])]
            # A failed row's zeros, as in `dofs`, are no results.
            shown = values[rows] if values.dtype.kind in "Ub" else np.where(failed, np.nan, values)[rows]
            ax.plot(x[rows], shown, "o-", markersize=4, label=label)
        if unconverged.any():
            ax.plot(x[unconverged], values[unconverged], "ko", ms=10, mfc="none", label="not converged")
        if failed.any():
            foot = np.full(failed.sum(), _FOOT)
            ax.plot(x[failed], foot, "x", color=plots.RED, transform=ax.get_xaxis_transform(), label="failed")
        ax.set(xlabel=first, ylabel=column.replace("_", " "), xscale="log" if _spans_decades(x) else "linear")
        if others or failed.any() or unconverged.any():
            plots.legend(ax)
        return ax

    def plot_isochrons(self, ax: Axes | None = None) -> Axes:
        """Draw the isochron of phase zero as the first parameter varies. Others keep their first value.

        An isochron that has not converged is dashed. A cross on the colour bar marks a point that failed.
        """
        from matplotlib.collections import LineCollection
        from matplotlib.colors import LogNorm, Normalize

        from femphase.post import plots

        first, *others = self._varied
        is_shown = np.array([all(row[name] == self._data[name][0] for name in others) for row in self])
        lines = {k: line for k, line in enumerate(self.isochrons) if line is not None and is_shown[k]}
        if not lines:
            raise InputError(
                "There is no isochron to draw: the points failed, or the model has three variables."
            )
        ax, values, unconverged = plots.axes(ax), self[first], unconverged_rows(self)[list(lines)]
        scale = LogNorm if _spans_decades(values) else Normalize
        curves = LineCollection(
            list(lines.values()),
            array=values[list(lines)],
            norm=scale(values.min(), values.max()),
            linestyles=np.where(unconverged, "--", "-").tolist(),
        )
        ax.add_collection(curves)
        ax.autoscale()
        if 0.25 < ax.dataLim.width / (ax.dataLim.height + 1e-300) < 4:
            ax.set_aspect("equal", "datalim")
        ax.set(xlabel=self._axes[0], ylabel=self._axes[1])
        bar = ax.figure.colorbar(curves, ax=ax, label=first).ax
        if unconverged.any():
            ax.plot([], [], "k--", label="not converged")
        if len(failed := values[is_shown & (self["failure"] != "")]):
            cross: dict[str, Any] = {"color": plots.RED, "markeredgecolor": "white", "markersize": 9}
            bar.plot(np.full(len(failed), 0.5), failed, "X", clip_on=False, zorder=3, **cross)
            ax.plot([], [], "X", label="failed", **cross)
        if unconverged.any() or len(failed):
            plots.legend(ax)
        return ax


def source_of(table: SweepTable) -> tuple[Problem, tuple[str, ...]]:
    """The problem that was swept, and the names of the varied parameters."""
    if (problem := getattr(table, "_problem", None)) is None:
        raise InputError(
            "This table is a copy, which does not know its problem. Export the one that sweep returns; "
            "with a store, running the sweep again is quick."
        )
    return problem, table.columns[: table.columns.index("period")]


def unconverged_rows(table: SweepTable) -> np.ndarray:
    """Which rows have a result that missed the tolerance, if only in the intervals between spikes."""
    intervals_missed = np.array([_INTERVALS_MISSED in text for text in table["warnings"]])
    return (~table["converged"] | intervals_missed) & (table["failure"] == "")


def _spans_decades(values: np.ndarray) -> bool:
    return bool(values.min() > 0 and values.max() > 20 * values.min())
