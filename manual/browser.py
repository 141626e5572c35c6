"""A real browser on the page of `explore`, for the tests and for the manual's picture."""

import re
import shutil
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

CHROMIUM = next(filter(None, map(shutil.which, ("chromium", "chromium-browser", "google-chrome"))), None)
# It calls nothing but the page.
_FLAGS = [
    "--disable-gpu",
    "--disable-quic",
    "--no-first-run",
    "--disable-background-networking",
    "--disable-component-update",
    "--disable-sync",
]
LAPTOP = {"width": 1366, "height": 768}


@contextmanager
def chromium() -> Iterator[Any]:
    from playwright.sync_api import sync_playwright

    with (
        sync_playwright() as playwright,
        playwright.chromium.launch(executable_path=CHROMIUM, args=_FLAGS) as browser,
    ):
        yield browser


class Visitor:
    """One tab. `page` is Playwright's own."""

    def __init__(self, browser: Any, url: str) -> None:
        self.page, self.faults, self.requests = browser.new_page(viewport=LAPTOP), list[str](), list[str]()
        self.page.set_default_timeout(90_000)
        self.page.on("pageerror", lambda error: self.faults.append(str(error)))
        self.page.on("request", lambda request: self.requests.append(request.url))
        self.page.goto(url)

    def status(self, name: str = "status") -> Any:
        return self.page.locator(f"#{name}:visible")

    def wait_for(self, state: str, name: str = "status") -> None:
        self.status(name).locator(".state", has_text=re.compile(f"^({state})$")).wait_for()

    @contextmanager
    def awaiting(self, state: str = "final") -> Iterator[None]:
        """The block changes the model, whose result then goes out of date and reaches this state."""
        self.page.evaluate("""() => {
            const status = Bokeh.documents[0].get_model_by_name("status")
            window.states = []
            window.watch ??= status.properties.text.change.connect(
                () => states.push(status.text.match(/class="state"[^>]*>([^<]*)/)[1]))
        }""")
        yield
        self.page.wait_for_function("(state) => states.length > 1 && states.at(-1) == state", arg=state)
        self.wait_for(state)

    def number(self, label: str, name: str = "status") -> float:
        return float(self.status(name).locator(f'[data-name="{label}"]').inner_text())

    def data(self, source: str, column: str) -> list[float]:
        script = "([name, column]) => Array.from(Bokeh.documents[0].get_model_by_name(name).data[column])"
        return self.page.evaluate(script, [source, column])

    def pixel(self, x: float, y: float) -> list[float]:
        """Where a point of the main picture lies on the screen."""
        script = """([x, y]) => {
            const view = Bokeh.index.get_one(Bokeh.documents[0].get_model_by_name("picture"))
            const box = view.canvas_view.el.getBoundingClientRect()
            return [box.left + view.frame.x_scale.compute(x), box.top + view.frame.y_scale.compute(y)]
        }"""
        return self.page.evaluate(script, [x, y])

    def type_value(self, parameter: str, value: float) -> None:
        box = self.page.locator(f".parameter-{parameter} input").last
        box.fill(repr(value))
        box.press("Enter")

    def open_view(self, title: str, state: str = "final") -> None:
        self.page.locator(".bk-tab", has_text=title).click()
        self.wait_for(state, "view")
