"""One run of a command: its problem, its files and its summary."""

import argparse
import os
from collections.abc import Iterator, Mapping
from contextlib import ExitStack, contextmanager
from dataclasses import asdict, replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

from femphase import __version__
from femphase.cli.values import assignments, constant, ranges, state
from femphase.examples import example_path, example_titles
from femphase.formats.description import describe_domain, describe_model
from femphase.formats.files import as_path, replacing, require_writable, together, valid_unicode, write_text
from femphase.formats.problem_file import SOLVE_KEYS, SUFFIXES
from femphase.formats.tables.writing import to_json
from femphase.meshing.mesh import AnyDomain, Mesh
from femphase.meshing.tagged import digest_of
from femphase.model.model import Model, axes_of
from femphase.runtime.errors import FileError, InputError
from femphase.solving.problem import Problem, hints_in, options_in, read_problem
from femphase.solving.results.loading import load
from femphase.solving.results.solution import Solution, answer_of

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_CHANGES = ("set", "noise", "freeze", "calculus", "coordinates", "system_size", "initial", "bounds", "hole")


class Run:
    def __init__(self, arguments: argparse.Namespace, writing: ExitStack) -> None:
        """The files replace the old ones together when `writing` closes."""
        self.arguments, source = arguments, arguments.problem
        beside = [source + suffix for suffix in SUFFIXES if os.path.isfile(source + suffix)]
        is_file = arguments.command == "estimate" or Path(source).suffix or Path(source).name != source
        if beside and arguments.command != "estimate" and source not in example_titles():
            raise InputError(f"{source} is not an example. For the file, write {beside[0]} in full.")
        path = Path(source) if is_file else example_path(source)
        self.name, self.title = path.stem, valid_unicode(path.stem)
        self.stem = self.name if arguments.command == "solve" else f"{self.name}_{arguments.command}"
        self._path, self._folder, self._writing = path, as_path(arguments.out), writing
        self.summary: dict[str, Any] = {
            "problem": self.name,
            "version": __version__,
            "command": arguments.words,
        }
        self.files: list[Path] = []
        # Only --strict looks at this. It is for results that are no part of the command's target.
        self.has_converged = True

    def problem(self, **preset: float) -> Problem:
        """The problem with the command line's changes. Once it has been read, the folder is made."""
        arguments = self.arguments
        values = {
            name: constant(f"--set {name}", text)
            for name, text in assignments("--set", arguments.set).items()
        }
        noise, frozen = assignments("--noise", arguments.noise), state("--freeze", arguments.freeze, ())
        reading = {
            "freeze": frozen or None,
            "calculus": arguments.calculus,
            "coordinates": arguments.coordinates,
        }
        inputs, period = (
            assignments("--force", getattr(arguments, "force", [])),
            getattr(arguments, "forcing_period", None),
        )
        if inputs and period is None:
            raise InputError("--force needs --forcing-period, the time after which the input repeats.")
        reading |= {"forcing_period": period} if period and not inputs else {}
        problem = read_problem(
            self._path, parameters=values | preset, noise=noise, system_size=arguments.system_size, **reading
        )
        problem = problem.with_forcing(period, **inputs) if inputs and period else problem
        options: dict[str, Any] = {name: getattr(arguments, name, None) for name in SOLVE_KEYS}
        problem = replace(problem, **{name: value for name, value in options.items() if value is not None})
        problem = replace(problem, **self._hints(problem))
        size = {} if arguments.system_size is None else {"system size": arguments.system_size}
        changes = [f"{name} = {value:.6g}" for name, value in (frozen | values | size).items()]
        changes += [f"{name} + {text}" for name, text in inputs.items()]
        self.title = ", ".join(
            [self.title, *changes, *(f"noise {text} on {name}" for name, text in noise.items())]
        )
        self.summary |= {"added_noise": noise} | reading
        self._record(problem.model, problem.domain, asdict(options_in(problem)) | asdict(hints_in(problem)))
        return problem

    def solution(self) -> Solution:
        """Solved now, or read from an archive."""
        if self._path.suffix.lower() != ".femphase":
            return self.problem().solve()
        for name in (*_CHANGES, *SOLVE_KEYS):
            if name != "seed" and getattr(self.arguments, name, None):
                raise InputError(
                    f"An archive is solved already, so --{name.replace('_', '-')} cannot change it."
                )
        solution = load(self._path)
        self._record(solution.model, solution.domain, asdict(answer_of(solution).options))
        return solution

    def _record(self, model: Model, domain: AnyDomain | None, options: dict[str, Any]) -> None:
        if isinstance(domain, Mesh):
            place = {"mesh": {"cells": len(domain.cells), "sha256": digest_of(domain)}}
        else:
            place = {} if domain is None else describe_domain(domain, repr)
        self.summary |= {"parameters": model.parameters, "model": describe_model(model, repr)}
        self.summary |= {"domain": place, "options": options}
        self.require_folder()

    def require_folder(self) -> None:
        require_writable(self._folder)

    def _hints(self, problem: Problem) -> dict[str, Any]:
        """What the flags say about an automatic domain, on top of what the file says."""
        arguments, variables, axes = self.arguments, problem.model.variables, axes_of(problem.model)
        initial = problem.initial or {}
        initial = dict(initial if isinstance(initial, Mapping) else zip(variables, initial))
        return {
            "initial": initial | state("--initial", arguments.initial, variables) or None,
            "bounds": dict(problem.bounds or {}) | ranges(arguments.bounds, axes) or None,
            "hole": state("--hole", getattr(arguments, "hole", []), axes) or problem.hole,
        }

    def say(self, label: str, text: str) -> None:
        self.print(f"{label:18}{text}")

    def print(self, text: str) -> None:
        """At once, so that the period need not wait for the density and the pictures."""
        if not self.arguments.json:
            print(text, flush=True)

    def place(self, ending: str) -> Path:
        return self._folder / f"{self.stem}{ending}"

    def begin_writing(self) -> None:
        """Not before the first file: a sweep's store must keep its points whatever happens later."""
        self._writing.enter_context(together())

    def file(self, ending: str) -> Path:
        self.begin_writing()
        self.files.append(self.place(ending))
        return self.files[-1]

    @contextmanager
    def figure(self, ending: str, width: float = 6.2, height: float = 5.0) -> Iterator["Figure"]:
        from matplotlib.figure import Figure
        from matplotlib.layout_engine import ConstrainedLayoutEngine

        figure = Figure((width, height), layout="constrained")
        yield figure
        # Laid out here, since `savefig` would draw everything once more for that.
        ConstrainedLayoutEngine().execute(figure)
        figure.set_layout_engine(None)
        with replacing(self.file(ending)) as scratch:
            figure.savefig(scratch, format="png", dpi=160, pil_kwargs={"compress_level": 3})

    @contextmanager
    def executor(self) -> Iterator[Any]:
        if (address := self.arguments.scheduler) is None:
            yield None
            return
        try:
            from distributed import Client
        except ImportError:
            raise InputError(
                "--scheduler needs Dask. In femphase's folder, run: pip install '.[dask]'"
            ) from None
        try:
            client = Client(address, timeout=10, set_as_default=False)
        except (OSError, ValueError) as error:
            raise FileError(f"No Dask scheduler answers at {address} ({error}). Check the address.") from None
        with client:
            yield client

    def write_summary(self, warnings: list[str]) -> str:
        path = self.file(".json")
        text = to_json(self.summary | {"warnings": warnings, "files": [str(file) for file in self.files]})
        write_text(path, text)
        return text

    def finish(self, summary: str) -> None:
        for k, file in enumerate(self.files):
            self.say("" if k else "wrote", str(file))
        if self.arguments.json:
            print(summary, end="")
