"""One file of HTML that shows a result, with no server and no network."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

from bokeh.embed import file_html
from bokeh.layouts import column, row
from bokeh.models import Div
from bokeh.resources import INLINE

from femphase.formats.files import write_text
from femphase.post.bokeh_figure import PhaseFigure
from femphase.post.scene import Scene
from femphase.runtime.display import html_table

_STYLE = (
    ":host { font-size: 14px } caption { font-weight: 600; text-align: left } td { padding: 2px 12px 2px 0 }"
)


def write_page(path: Path, scene: Scene, summary: str, numbers: Mapping[str, Any]) -> Path:
    """The `summary` is HTML already."""
    picture = PhaseFigure()
    picture.show(scene)
    picture.dim(bool(numbers["converged"]))
    prefix = "parameter_"
    parameters = [
        (name.removeprefix(prefix), value) for name, value in numbers.items() if name.startswith(prefix)
    ]
    texts = [summary, *([html_table("Parameters", parameters)] if parameters else [])]
    side = column([Div(text=text, disable_math=True, stylesheets=[_STYLE]) for text in texts], width=380)
    page = row(picture.plot, side, sizing_mode="stretch_both")
    write_text(path, file_html(page, INLINE, "femphase"))
    return path
