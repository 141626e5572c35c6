"""Draws the manual's pictures into docs/images: all, or those of the pages and examples that are named.

    python -m manual.pictures [NAME ...]

Wherever a page shows the result of its own code, that code draws the picture. The benchmarks draw theirs.
"""

import sys
import tempfile
from collections.abc import Iterator
from contextlib import chdir
from pathlib import Path

import matplotlib
from matplotlib.figure import Figure
from PIL import Image

import femphase as fp
from femphase.cli.main import main
from femphase.examples import example_titles
from femphase.formats.files import replacing
from manual import ideas
from manual.browser import Visitor, chromium
from manual.pages import DOCS, PAGES, run_page

# For each page, the files that its code writes, and their names in docs/images.
_FROM_PAGES = {
    "README": {"neuron.png": "neuron.png"},
    "tutorial": {"results/morris-lecar.png": "tutorial.png", "response.png": "response.png"},
    "domains": {"own-domain.png": "own-domain.png"},
    "large-models": {
        "large-model.png": "large-model.png",
        "no-noise.png": "no-noise.png",
        "slices.png": "slices.png",
    },
    "spectra": {"spectrum.png": "power-spectrum.png", "results/adapting-lif_observe.png": "observe.png"},
    "reactions": {"precision.png": "precision.png"},
    "recordings": {"results/cell_estimate.png": "recording.png"},
    "following": {"branch.png": "branch.png"},
    "inputs": {"pulse.png": "pulse.png", "tongues.png": "tongues.png"},
    "coupling": {"coupling.png": "coupling.png"},
    "figures": {"figure.png": "figure.png"},
}
# A single panel is shown smaller than a row of them. In pixels.
_PANEL_WIDTH, _ROW_WIDTH = 560, 1100


def store(source: str | Path, name: str) -> None:
    """Scaled to its size on the page, since plain Markdown cannot set that."""
    with Image.open(source) as original:
        image = original.convert("RGB")
    width = _PANEL_WIDTH if image.width < 1.6 * image.height else _ROW_WIDTH
    image.thumbnail((width, width), Image.Resampling.LANCZOS)
    with replacing(DOCS / "images" / name) as scratch:
        image.save(scratch, "png", optimize=True)


def _two_phases() -> Iterator[tuple[str, Figure]]:
    problem, figure = fp.example("heteroclinic"), Figure((13, 3.9), layout="constrained")
    assert isinstance(problem.domain, fp.Annulus)
    solution, spectrum = problem.solve(), fp.spectrum(problem.model, problem.domain.outer)
    left, middle, right = figure.subplots(1, 3)
    solution.plot(left)
    spectrum.plot(middle)
    fp.compare_phases(solution, spectrum).plot(right)
    yield "two-phases.png", figure


_DRAWN = {"ideas": ideas.figures, "which-phase": _two_phases}


def _photograph_the_page() -> None:
    page = fp.explore(port=0, browser=False, wait=False)
    with chromium() as browser:
        visitor = Visitor(browser, page.url)
        visitor.wait_for("final")
        visitor.page.mouse.click(*visitor.pixel(0.5, 1.0))
        visitor.page.wait_for_function("Bokeh.documents[0].get_model_by_name('path').data.x.length")
        visitor.page.wait_for_timeout(1000)
        visitor.page.mouse.move(*visitor.pixel(-1.0, 1.0))
        visitor.page.screenshot(path="explore.png")
    page.stop()
    store("explore.png", "explore.png")


def draw(name: str) -> None:
    if name in _FROM_PAGES:
        run_page(next(page for page in PAGES if page.stem == name))
        for source, target in _FROM_PAGES[name].items():
            store(source, target)
    elif name in _DRAWN:
        for target, figure in _DRAWN[name]():
            figure.savefig(target, dpi=150)
            store(target, target)
    elif name == "explore":
        _photograph_the_page()
    elif main(["solve", name]) == 0:
        store(f"results/{name}.png", f"gallery-{name}.png")


if __name__ == "__main__":
    matplotlib.use("agg")
    for name in sys.argv[1:] or [*_FROM_PAGES, *_DRAWN, "explore", *example_titles()]:
        with tempfile.TemporaryDirectory() as folder, chdir(folder):
            draw(name)
