"""A tab that asks its question only while it is open."""

from collections.abc import Callable, Mapping
from functools import partial
from typing import Any

import numpy as np
from bokeh.layouts import column, row
from bokeh.models import (
    ColorBar,
    HoverTool,
    LinearColorMapper,
    NumericInput,
    Select,
    Spacer,
    TabPanel,
    TextInput,
)
from bokeh.palettes import Viridis256, interp_palette

import femphase as fp
from femphase.page.lanes import Lane, Reply
from femphase.page.questions import Findings, Graph, Question, Settings
from femphase.page.status import Status
from femphase.post.bokeh_figure import plain_figure
from femphase.post.colors import BLUE, INK, RED
from femphase.runtime.errors import FemphaseError, InputError

_DIVERGING = interp_palette([BLUE, "#ffffff", RED], 255)


class QuestionTab:
    def __init__(self, question: Question, lane: Lane, changed: Callable[[], None]) -> None:
        self._question, self._lane, self._changed = question, lane, changed
        self.status, self.columns = Status("view"), None
        self._settings, self._charts = row(Spacer()), row(Spacer(), sizing_mode="stretch_both")
        self._widgets: dict[str, Any] = {}
        self._asked: object = None
        layout = column(self._settings, self.status.div, self._charts, sizing_mode="stretch_both")
        self.panel = TabPanel(child=layout, title=question.title)

    def forget(self) -> None:
        """For another model."""
        self._widgets, self._settings.children, self._charts.children = {}, [Spacer()], [Spacer()]
        self.status.show("out of date", ())

    def outdate(self) -> None:
        self._asked, self.columns = None, None
        self._charts.styles = {"opacity": "0.4"}
        self.status.show("out of date")

    def ask(self, problem: fp.Problem, solution: fp.Solution, ranges: Mapping[str, list[float]]) -> None:
        try:
            self._widgets = self._widgets or self._built(self._question.settings(solution))
        except FemphaseError as error:
            self.status.show("failed", (), [str(error)])
            return
        given = {label: widget.value for label, widget in self._widgets.items()}
        if "Along the slider of" in given:
            given["ranges"] = {name: list(ends) for name, ends in ranges.items()}
        if (solution, given) == self._asked:
            return
        self.outdate()
        self.status.report("working")
        self._lane.submit(
            partial(self._answer, problem, solution, given), partial(self._show, (solution, given))
        )

    def _answer(self, problem: fp.Problem, solution: fp.Solution, given: dict[str, Any]) -> Findings:
        if empty := [label for label, value in given.items() if value is None]:
            raise InputError(f"{empty[0]} needs a number.")
        return self._question.answer(problem, solution, given)

    def _built(self, settings: Settings) -> dict[str, Any]:
        widgets = {}
        for label, value in settings.items():
            if isinstance(value, list):
                widgets[label] = Select(title=label, options=value, value=value[0], width=170)
            elif isinstance(value, str):
                widgets[label] = TextInput(title=label, value=value, width=280)
            else:
                widgets[label] = NumericInput(title=label, value=value, mode="float", width=190)
            widgets[label].on_change("value", lambda attr, old, new: self._changed())
        self._settings.children = list(widgets.values())
        return widgets

    def _show(self, asked: tuple[fp.Solution, dict[str, Any]], reply: Reply[Findings]) -> None:
        self._asked = asked
        if (found := reply.value) is None:
            self.status.show("failed", (), reply.messages)
            return
        is_final = found.converged and asked[0].converged
        self._charts.update(children=[chart_figure(chart) for chart in found.charts], styles={"opacity": "1"})
        self.columns = found.columns  # type: ignore[assignment]
        self.status.show("final" if is_final else "not converged", found.numbers, reply.messages)


def chart_figure(chart: Graph) -> Any:
    plot = plain_figure(chart.labels, y_axis_type="log" if chart.is_logarithmic else "linear")
    if chart.heights is not None:
        _draw_heights(plot, *chart.heights)
    colors = dict(zip(dict.fromkeys(line.label for line in chart.lines), (BLUE, RED, INK)))
    drawn = []
    for x, y, label, style in chart.lines:
        options = {"color": INK if chart.heights else colors[label]} | (
            {"legend_label": label} if label else {}
        )
        if style == "dots":
            drawn.append(plot.scatter(x, y, size=6, **options))
        else:
            drawn.append(
                plot.line(x, y, line_width=2 if style == "solid" else 1.2, line_dash=style, **options)
            )
    if chart.heights is None:
        plot.add_tools(
            HoverTool(renderers=drawn, tooltips=list(zip(chart.labels, ("@x", "@y"))), visible=False)
        )
    for legend in plot.legend:
        legend.update(orientation="horizontal", location="center", border_line_color=None)
        plot.add_layout(legend, "above")
    return plot


def _draw_heights(plot: Any, x: np.ndarray, y: np.ndarray, heights: np.ndarray, name: str) -> None:
    low, high = float(np.nanmin(heights)), float(np.nanmax(heights))
    reach = max(-low, high)
    scale = (_DIVERGING, -reach, reach) if low < 0 else (Viridis256, low, high)
    mapper = LinearColorMapper(palette=scale[0], low=scale[1], high=scale[2])
    corner, sizes = zip(*((one[0] - (one[1] - one[0]) / 2, len(one) * (one[1] - one[0])) for one in (x, y)))
    image = plot.image([heights], *corner, *sizes, color_mapper=mapper)
    plot.x_range.range_padding = plot.y_range.range_padding = 0
    plot.add_tools(HoverTool(renderers=[image], tooltips=[(name, "@image{0.0000}")], visible=False))
    plot.add_layout(ColorBar(color_mapper=mapper, title=name, width=12), "right")
