"""One browser tab: its model, its controls, and what it asks of the solver."""

import base64
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

from bokeh.document import Document
from bokeh.layouts import column, row
from bokeh.models import Button, ColumnDataSource, CustomJS, Div, FileInput, Select, Tabs, TextAreaInput

import femphase as fp
from femphase.analysis.fields import PlotOptions
from femphase.examples import example_path, example_titles
from femphase.formats.problem_file import SUFFIXES
from femphase.page import documents
from femphase.page.lanes import Lane, Reply
from femphase.page.parameters import Parameters
from femphase.page.phase_tab import PhaseTab, picture
from femphase.page.question_tab import QuestionTab
from femphase.page.questions import QUESTIONS
from femphase.page.status import Status
from femphase.page.walls import Change
from femphase.post.scene import Scene
from femphase.runtime import limits
from femphase.runtime.display import digits_for
from femphase.runtime.errors import FemphaseError, InputError

# The rough picture's elements, on the last mesh.
_ROUGH_ORDER = 3
_SIDE = {
    "overflow-y": "auto",
    "overflow-x": "hidden",
    "background": "#f6f7f9",
    "border-right": "1px solid #dde1e6",
}
_TEXT = "textarea { font-family: monospace; font-size: 12px; white-space: pre }"
_SAVE = """
const [name, content] = [source.data.name[0], source.data.content[0]]
const link = document.createElement("a")
link.href = URL.createObjectURL(new Blob([Uint8Array.from(atob(content), (letter) => letter.charCodeAt(0))]))
link.download = name
link.click()
"""
# A file that is too large never leaves the browser.
_PASS_ON = """
if (input.value.length) {
  const content = input.value.length > limit ? "" : input.value
  uploads.data = {name: [input.filename], content: [content], size: [input.value.length]}
  input.setv({value: "", filename: "", mime_type: ""}, {silent: true})
}
"""


class _Solved(NamedTuple):
    problem: fp.Problem
    solution: fp.Solution
    scene: Scene


class Page:
    def __init__(self, document: Document, problem: fp.Problem, example: str) -> None:
        self._base = problem
        self._walls: Change | None = None
        self._solved: _Solved | None = None  # the last one that was not rough
        self._is_current = self._is_quiet = False
        # The warnings from reading the model, and those with the ones from solving it.
        self._warnings, self._messages = list[str](), list[str]()
        self._status, later = Status("status"), document.add_next_tick_callback
        self._solving, self._asking, self._aside, self._saving = self.lanes = [
            Lane(later, report)
            for report in (self._status.report, self._report_question, *[lambda _: None] * 2)
        ]
        self._parameters = Parameters(self._solve_roughly)
        self._phase = PhaseTab(self._aside, self._redraw, self._change_walls, self._say)
        self._questions = [QuestionTab(question, self._asking, self._ask) for question in QUESTIONS]
        self._tabs = Tabs(
            tabs=[self._phase.panel, *(one.panel for one in self._questions)], sizing_mode="stretch_both"
        )
        self._tabs.on_change("active", lambda attr, old, new: self._ask())
        main = column(self._status.div, self._tabs, sizing_mode="stretch_both", margin=(6, 8, 4, 8))
        document.add_root(row(self._side(example), main, sizing_mode="stretch_both"))
        document.title = "femphase"
        self._open(problem, _example_text(example) if example else None)

    def _side(self, example: str) -> Any:
        wide: dict[str, Any] = {"sizing_mode": "stretch_width"}
        self._examples = Select(
            title="Example",
            options=[("", "Your own model"), *((name, name) for name in example_titles())],
            value=example,
            width=165,
        )
        self._examples.on_change("value", self._chose_example)
        upload = FileInput(title="Or open a file", accept=",".join(SUFFIXES), width=185, syncable=False)
        uploads = ColumnDataSource({"name": [], "content": [], "size": []})
        sizes = {"input": upload, "uploads": uploads, "limit": 4 * limits.MODEL_FILE_BYTES // 3 + 4}
        upload.js_on_change("value", CustomJS(args=sizes, code=_PASS_ON))
        uploads.on_change("data", self._uploaded)
        self._text = TextAreaInput(
            title="Equations, noise and options",
            rows=19,
            max_length=limits.MODEL_FILE_BYTES,
            stylesheets=[_TEXT],
            **wide,
        )
        self._text.on_change("value", self._edited)
        apply = Button(label="Apply the text", button_type="primary", **wide)
        self._downloads = ColumnDataSource({"name": [], "content": [], "count": []})
        self._downloads.js_on_change("data", CustomJS(args={"source": self._downloads}, code=_SAVE))
        buttons = []
        for label, name in (
            ("Problem", "problem.toml"),
            ("Script", "script.py"),
            ("ParaView", "paraview.zip"),
            ("CSV", "table.csv"),
        ):
            buttons.append(Button(label=label, tags=[self._downloads], **wide))
            buttons[-1].on_click(partial(self._save, name))
        parts = [row(self._examples, upload), self._parameters.layout, self._text, apply]
        parts += [Div(text="Take the work away", margin=(8, 5, 0, 5)), row(*buttons, **wide)]
        return column(*parts, width=385, sizing_mode="stretch_height", styles=_SIDE)

    # Choosing and editing the model

    def _chose_example(self, attr: str, old: str, new: str) -> None:
        if new and not self._is_quiet:
            self._read(lambda: (fp.example(new), _example_text(new)), is_new=True)

    def _uploaded(self, attr: str, old: Any, new: Any) -> None:
        def read() -> tuple[fp.Problem, str | None]:
            name, content = str(new["name"][0]), base64.b64decode(new["content"][0])
            if new["size"][0] and not content:
                raise InputError(
                    f"The file is larger than the limit of {limits.MODEL_FILE_BYTES // 2**20} MB."
                )
            is_toml = name.lower().endswith(".toml")
            return documents.problem_from(content, name), content.decode(
                "utf-8-sig", "replace"
            ) if is_toml else None

        self._quietly(self._examples, "")
        self._read(read, is_new=True)

    def _edited(self, attr: str, old: str, new: str) -> None:
        """The box sends its text when it loses the focus, as it does to the button below it."""
        if not self._is_quiet:
            self._quietly(self._examples, "")
            self._read(lambda: (documents.problem_from(new.encode(), "model.toml"), new), is_new=False)

    def _quietly(self, widget: Any, value: str) -> None:
        self._is_quiet, widget.value = True, value
        self._is_quiet = False

    def _read(self, read: Callable[[], tuple[fp.Problem, str | None]], is_new: bool) -> None:
        def deliver(reply: Reply[tuple[fp.Problem, str | None]]) -> None:
            if reply.value is None:
                self._status.show("failed", messages=reply.messages)
            else:
                self._open(*reply.value, is_new, reply.messages)

        self._outdate("reading")
        self._solving.submit(read, deliver)

    def _open(
        self, problem: fp.Problem, text: str | None, is_new: bool = True, warnings: list[str] | None = None
    ) -> None:
        """After an edit, a slider keeps its value unless the text has changed it."""
        old, moved, values = self._base, self._parameters.moved, dict(problem.model.parameters)
        is_alike = not is_new and old.model.variables == problem.model.variables
        moved &= {
            name for name, value in values.items() if is_alike and old.model.parameters.get(name) == value
        }
        self._parameters.load(values | {name: self._parameters.values[name] for name in moved}, is_alike)
        self._base, self._warnings = problem, warnings or []
        if not is_alike or old.domain != problem.domain:
            self._walls = None
        if not is_alike:
            self._solved = None
            self._phase.forget()
        for question in (
            self._questions if not is_alike or old.model.parameters.keys() != values.keys() else ()
        ):
            question.forget()
        try:
            self._quietly(self._text, documents.text_of(problem) if text is None else text)
            self._text.disabled = False
        except FemphaseError as error:
            self._quietly(self._text, str(error))
            self._text.disabled = True
        self._solve()

    def _change_walls(self, change: Change | None) -> None:
        self._walls = change
        self._solve()

    def _problem(self) -> Callable[[], fp.Problem]:
        """As the controls stand now. Building it takes time and may fail, so that is left to a lane."""
        base, walls = self._base, self._walls or (lambda problem: problem)
        values = {name: self._parameters.values[name] for name in self._parameters.moved}
        return lambda: walls(base.with_parameters(**values) if values else base)

    # Solving

    def _outdate(self, progress: str) -> None:
        self._is_current = False
        self._asking.cancel()
        self._phase.figure.dim(False)
        self._status.show("rough" if self._status.state == "rough" else "out of date", progress=progress)
        for question in self._questions:
            question.outdate()

    def _solve_roughly(self) -> None:
        last, build, wanted = self._solved, self._problem(), self._phase.wanted
        if last is None or last.solution.mesh is None or len(last.problem.model.variables) > 2:
            self._solve()
            return

        def deliver(reply: Reply[_Solved]) -> None:
            if reply.value is not None and self._solved is last and not self._is_current:
                self._phase.show(*reply.value[1:], is_rough=True)
                self._status.show("rough", _numbers(reply.value.solution), progress="refining")
            if reply.is_latest:
                self._solve()

        self._outdate("solving")
        self._solving.submit(lambda: rough_solve(build(), last.solution, wanted), deliver, is_brief=True)

    def _solve(self) -> None:
        build, wanted = self._problem(), self._phase.wanted

        def work() -> _Solved:
            solution = (problem := build()).solve()
            return _Solved(problem, solution, picture(solution, wanted))

        def deliver(reply: Reply[_Solved]) -> None:
            if reply.value is None:
                self._status.show("failed", messages=reply.messages)
                return
            self._solved, self._is_current, self._messages = (
                reply.value,
                True,
                self._warnings + reply.messages,
            )
            problem, solution, scene = reply.value
            self._parameters.follow(problem.model.parameters)
            self._phase.show(solution, scene, is_rough=False)
            self._phase.figure.dim(solution.converged)
            self._status.show(
                "final" if solution.converged else "not converged", _numbers(solution), self._messages
            )
            if replace(wanted, variables=None) != replace(self._phase.wanted, variables=None):
                self._redraw()
            self._ask()

        self._outdate("refining" if self._status.state == "rough" else "solving")
        self._solving.submit(work, deliver)

    def _redraw(self) -> None:
        if (solved := self._solved) is None or not self._is_current:
            return

        def deliver(reply: Reply[Scene]) -> None:
            self._say(reply.messages)
            if reply.value is not None:
                self._phase.show(solved.solution, reply.value, is_rough=False)

        self._status.report("drawing")
        self._solving.submit(partial(picture, solved.solution, self._phase.wanted), deliver)

    def _say(self, messages: list[str]) -> None:
        """Beside those of the result itself."""
        self._status.show(
            self._status.state, messages=list(dict.fromkeys([*self._messages * self._is_current, *messages]))
        )

    @property
    def _open_question(self) -> QuestionTab | None:
        return self._questions[self._tabs.active - 1] if self._tabs.active else None

    def _ask(self) -> None:
        if self._open_question is None:
            self._asking.cancel()
        elif self._solved is not None and self._is_current:
            self._open_question.ask(*self._solved[:2], self._parameters.ranges)

    def _report_question(self, progress: str) -> None:
        if self._open_question is not None:
            self._open_question.status.report(progress)

    # Taking the work away

    def _save(self, name: str) -> None:
        build, solved, question = (
            self._problem(),
            self._solved if self._is_current else None,
            self._open_question,
        )
        columns = question.columns if question else None

        def work() -> bytes:
            if name.endswith((".toml", ".py")):
                return (documents.text_of if name.endswith(".toml") else documents.script_of)(
                    build()
                ).encode()
            if solved is None or name.endswith(".csv") and question and columns is None:
                raise InputError("There is no final result to save yet. Wait for one, or mend the model.")
            return (
                documents.csv_of(solved.solution, columns)
                if name.endswith(".csv")
                else documents.paraview_files(solved.solution)
            )

        def deliver(reply: Reply[bytes]) -> None:
            if reply.messages:
                self._say(reply.messages)
            if reply.value is not None:
                count = 1 + sum(self._downloads.data["count"])
                self._downloads.data = {
                    "name": [name],
                    "content": [base64.b64encode(reply.value).decode()],
                    "count": [count],
                }

        self._saving.submit(work, deliver)


def rough_solve(problem: fp.Problem, last: fp.Solution, wanted: PlotOptions) -> _Solved:
    """On the last solution's mesh, at a low order."""
    solution = fp.solve(
        problem.model,
        last.mesh,
        order=_ROUGH_ORDER,
        origin=None if isinstance(problem.origin, str) else problem.origin,
    )
    return _Solved(problem, solution, picture(solution, wanted, is_rough=True))


def _example_text(name: str) -> str:
    return example_path(name).read_text("utf-8")


def _numbers(solution: fp.Solution) -> list[tuple[str, str]]:
    error = solution.error
    return [
        ("period", f"{solution.period:.{digits_for(error.period)}g}"),
        ("long-run CV", f"{solution.cv:.3g}"),
        ("error", f"{error.period:.0e} (period), {error.phase:.0e} (phase)"),
        ("method", solution.method),
    ]
