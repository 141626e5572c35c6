"""A page on which one plays with a model."""

from __future__ import annotations

import sys
import time
import webbrowser
from contextlib import suppress
from typing import TYPE_CHECKING

from femphase.examples.loading import example
from femphase.model.model import Model
from femphase.runtime import checks
from femphase.runtime.extras import require_bokeh
from femphase.solving.problem import Problem

if TYPE_CHECKING:
    from femphase.page.server import PageServer

FIRST_EXAMPLE = "fitzhugh-nagumo"


class Explorer:
    """A running page. It comes from `explore`, and a notebook shows it in place.

    Attributes:
        url: Its address, which only this machine can reach.

    Examples:
        >>> page = fp.explore(browser=False, wait=False)
        >>> page.url.startswith("http://127.0.0.1:")
        True
        >>> page.stop()
    """

    def __init__(self, server: PageServer) -> None:
        self._server, self.url = server, server.url

    def stop(self) -> None:
        """End the server, and any work that it is doing."""
        self._server.stop()

    def __repr__(self) -> str:
        return f"<Explorer at {self.url}{'' if self._server.is_running else ', stopped'}>"

    def _repr_html_(self) -> str:
        style = "width: 100%; height: 760px; border: 0"
        return f'<iframe src="{self.url}" title="femphase" style="{style}"></iframe>'


def explore(
    problem: Problem | Model | None = None,
    *,
    port: int | None = None,
    browser: bool = True,
    wait: bool | None = None,
) -> Explorer:
    """Open a page on which the isochrons follow a slider for each parameter. It needs the extra `explore`.

    Args:
        problem: A `Problem` or a `Model`. By default the page starts with an example.
        port: The port of the local server. By default it is 5006, or any free one if that is taken.
        browser: Whether to open the page in a browser. A notebook shows it in place instead.
        wait: Whether to serve until Ctrl-C. By default it does, except in a notebook.

    Returns:
        An `Explorer`.

    Examples:
        >>> fp.explore(fp.example("morris-lecar"), browser=False, wait=False).stop()
    """
    given = example(FIRST_EXAMPLE) if problem is None else Problem(problem)  # type: ignore[arg-type]
    return serve(given, FIRST_EXAMPLE * (problem is None), port, browser, wait)


def serve(
    problem: Problem, example_name: str, port: int | None, browser: bool, wait: bool | None
) -> Explorer:
    require_bokeh("The page")
    from femphase.page.server import PageServer

    page = Explorer(
        server := PageServer(
            problem, example_name, None if port is None else checks.whole("port", port, 0, 65535)
        )
    )
    is_notebook = "ipykernel" in sys.modules
    waits = not is_notebook if wait is None else wait
    try:
        if waits:
            print(f"The page is at {page.url} (Ctrl-C ends it).", flush=True)
        if browser and not is_notebook:
            webbrowser.open(page.url)
        while waits and server.is_running:
            time.sleep(0.2)
    except KeyboardInterrupt:
        with suppress(KeyboardInterrupt):
            page.stop()
    return page
