"""The manual's code runs, and its reference pages match the source."""

import doctest
import inspect
import re
import sys
import tomllib
from pathlib import Path

import nbformat
import numpy as np
import pytest
import yaml
from nbclient import NotebookClient

import femphase as fp
from femphase.examples import example_titles
from manual import reference
from manual.pages import DOCS, PAGES, ROOT, copy_inputs, run_page

pytestmark = pytest.mark.usefixtures("kept_worker")


@pytest.mark.filterwarnings("ignore:FigureCanvasAgg is non-interactive")
@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_a_page_runs_with_no_warning(page, capsys):
    assert set(run_page(page)) <= {0}
    assert "warning:" not in capsys.readouterr().err
    text = page.read_text()
    links = re.findall(r"\]\((?!http)([^)#]+)", text)
    assert text.startswith("# ") and [link for link in links if not (page.parent / link).exists()] == []


def test_the_reference_pages_are_current():
    stale = [page.name for page, text in reference.reference_pages().items() if page.read_text() != text]
    assert stale == [], "Run: python -m manual.reference"
    assert sorted(name for names in reference.SECTIONS.values() for name in names) == sorted(fp.__all__)


@pytest.mark.parametrize("name", fp.__all__)
def test_the_example_of_a_public_name(name):
    copy_inputs(Path.cwd())
    example = doctest.DocTestParser().get_doctest(
        getattr(fp, name).__doc__, {"fp": fp, "np": np}, name, None, 0
    )
    failed, attempted = doctest.DocTestRunner().run(example)
    assert attempted and not failed


@pytest.mark.parametrize("name", [name for name in fp.__all__ if not name.startswith("Femphase")])
def test_every_argument_and_attribute_is_described(name):
    public = getattr(fp, name)
    # The page's opening describes these, and the docstrings of Problem and spectrum point to solve.
    known = {"self", "ax", "coordinates"} | set(
        reference.named_in(fp.solve) * (name in ("Problem", "spectrum"))
    )
    known |= set(reference.named_in(fp.Solution) * (name == "RecordedSolution"))
    parts = [("", public), *(reference.members(public) if inspect.isclass(public) else [])]
    for label, part in parts:
        assert inspect.getdoc(part), label
        is_made_by_femphase = name in ("Mesh", "SweepTable", "Observable", "Explorer") and not label
        taken = inspect.signature(part).parameters if callable(part) and not is_made_by_femphase else []
        described = known | set(reference.named_in(part))
        assert [one for one in taken if one not in described and not one.startswith("_")] == [], label


def test_the_gallery_has_every_example_and_every_picture_is_shown():
    gallery, manual = (DOCS / "gallery.md").read_text(), "".join(page.read_text() for page in PAGES)
    assert sorted(re.findall(r"^### (\S+)", gallery, re.M)) == sorted(example_titles())
    assert [image.name for image in (DOCS / "images").iterdir() if f"images/{image.name}" not in manual] == []


def test_the_notebook_runs_and_shows_its_results(tmp_path, monkeypatch):
    copy_inputs(tmp_path)
    (tmp_path / "docs").mkdir()
    monkeypatch.delenv("MPLBACKEND")
    monkeypatch.setenv("JUPYTER_PATH", str(Path(sys.prefix) / "share/jupyter"))
    notebook = nbformat.read(DOCS / "tutorial.ipynb", as_version=4)
    NotebookClient(notebook, kernel_name="python3", resources={"metadata": {"path": "docs"}}).execute()
    shown = [output.get("data", {}) for cell in notebook.cells for output in cell.get("outputs", [])]
    tables = "".join(data.get("text/html", "") for data in shown)
    assert re.search(r">period</td><td[^>]*>73\.99", tables) and "Sweep of 3 points" in tables
    assert re.search(r"Consistent with the period [.\d]+: yes", tables)
    assert sum("image/png" in data for data in shown) == 4


def test_the_version_stands_alike_everywhere():
    project = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]
    assert (
        project["version"] == yaml.safe_load((ROOT / "CITATION.cff").read_text())["version"] == fp.__version__
    )
