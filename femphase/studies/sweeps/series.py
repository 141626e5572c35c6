"""A sweep as a series for ParaView. Rows hold no fields, so each point is solved again."""

import math
import tempfile
from collections.abc import Mapping, Sequence
from contextvars import Context
from pathlib import Path
from typing import Any

from femphase.formats.files import replacing, require_writable, together
from femphase.formats.meshes.pvd_file import require_listable, write_pvd
from femphase.runtime.cores import on_one_core
from femphase.runtime.errors import FileError, InputError, collected_warnings, warn
from femphase.runtime.parallel import AnyExecutor, processes
from femphase.runtime.progress import progress, quietly
from femphase.runtime.remedies import worded
from femphase.solving.problem import Problem
from femphase.solving.results.result import numbers_of
from femphase.solving.results.solution import Solution, answer_of
from femphase.studies.sweeps.phase_zero import shared_zero
from femphase.studies.sweeps.points import TROUBLE, solved_rows

Row = Mapping[str, Any]
_ISOCHRONS = 16
# Errors are estimates, so two periods count as different only this far beyond them. A convention.
_MARGIN = 10


def write_series(
    path: Path, problem: Problem, varied: Sequence[str], rows: Sequence[Row], executor: AnyExecutor | None
) -> list[Path]:
    """Return the .pvd files, with the fields' first, and then the folder of the steps."""
    numbers = {tuple(row[name] for name in varied): k for k, row in enumerate(rows) if not row["failure"]}
    if not numbers:
        raise InputError("Every point failed, so there is no series to write. See «column=failure».")
    folder = _steps_folder(path)
    points = [dict(zip(varied, values)) for values in numbers]
    series: dict[str, dict[float, Path]] = {}
    notes = {}
    with together():
        with progress("series", len(points)) as bar, processes(executor, len(points)) as pool:
            for point, step, _ in solved_rows(pool, problem, points, _step):
                k = numbers[tuple(point.values())]
                for ending, content in step.get("files", {}).items():
                    file = folder / f"{k:04d}{ending}.vtu"
                    with replacing(file) as scratch:
                        scratch.write_bytes(content)
                    series.setdefault(ending, {})[point[varied[0]] if len(varied) == 1 else k] = file
                if note := _trouble(rows[k], step):
                    notes[k] = (
                        f"At {', '.join(f'{name} = {value:g}' for name, value in point.items())}: {note}"
                    )
                bar.update()
        if not series:
            raise InputError(f"No step of the series could be written. {notes[min(notes)]}")
        lists = {
            path.with_name(f"{path.stem}{ending}{path.suffix}"): steps for ending, steps in series.items()
        }
        for target, steps in lists.items():
            write_pvd(target, steps)
    if notes:
        warn(f"{len(notes)} of the series' {len(points)} steps gave warnings. {notes[min(notes)]}")
    return [*lists, folder]


def _steps_folder(path: Path) -> Path:
    require_listable(path)
    if not path.parent.is_dir():
        raise FileError(f"{path} cannot be written, because its folder does not exist. Make that first.")
    folder = path.with_name(f"{path.stem}_steps")
    require_writable(folder)
    return folder


def _trouble(row: Row, step: Row) -> str:
    """What the table does not already say of this point."""
    if step["failure"]:
        return f"The step is left out. {step.get(TROUBLE) or step['failure']}"
    allowed = _MARGIN * (row["error_period"] + step["error_period"]) + 1e-9
    if abs(step["period"] / row["period"] - 1) > allowed:
        return (
            f"The period is now {step['period']:.8g}, but the table has {row['period']:.8g}. "
            "If the model's functions have changed, run the sweep again."
        )
    return " ".join(text for text in step["export_warnings"] if worded(text) not in row["warnings"])


def _step(problem: Problem, solution: Solution) -> dict[str, Any]:
    # In a context of its own, or its scratch files would wait for the caller's group of files.
    return Context().run(_contents, problem, solution)


def _contents(problem: Problem, solution: Solution) -> dict[str, Any]:
    """As bytes, by the ending of each file's name, since a worker may not share the caller's disk."""
    with collected_warnings() as messages, quietly(), on_one_core(), tempfile.TemporaryDirectory() as folder:
        if math.isnan(zero := shared_zero(problem, solution)):
            raise InputError("The state of phase 0 has no phase here. Give an origin near the paths.")
        fields = answer_of(solution).model_fields.shifted(-zero)
        paths = fields.export(Path(folder, "step.vtu"), _ISOCHRONS, numbers_of(solution))
        files = {path.stem.removeprefix("step"): path.read_bytes() for path in paths}
    return {"files": files, "export_warnings": list(messages)}
