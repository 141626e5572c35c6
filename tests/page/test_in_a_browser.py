"""The page, through a real browser. Its numbers are compared with those of `solve`."""

import re
import runpy
import zipfile

import numpy as np
import pytest
from reference import ROOT, TURN, rotating

import femphase as fp
from femphase.cli.main import main
from manual.browser import CHROMIUM, Visitor, chromium

pytestmark = pytest.mark.skipif(CHROMIUM is None, reason="these need chromium on the PATH")
RING = fp.Problem(rotating("w", 0.02, w=1), fp.Annulus(fp.Circle(1.5), fp.Circle(0.5)), tol=1e-3)


@pytest.fixture(scope="module")
def browser():
    with chromium() as found:
        yield found


@pytest.fixture
def visit(browser):
    servers, visitors = {}, []

    def opened(problem=RING):
        if id(problem) not in servers:
            servers[id(problem)] = fp.explore(problem, port=0, browser=False, wait=False)
        visitors.append(Visitor(browser, servers[id(problem)].url))
        visitors[-1].wait_for("final")
        return visitors[-1]

    yield opened
    for visitor in visitors:
        visitor.page.close()
        assert visitor.faults == [] and all(
            re.match(r"(blob:)?http://127.0.0.1:|data:", url) for url in visitor.requests
        )
    for server in servers.values():
        server.stop()


def downloaded(visitor, label):
    with visitor.page.expect_download() as waiting:
        visitor.page.get_by_role("button", name=label, exact=True).click()
    waiting.value.save_as(waiting.value.suggested_filename)
    return waiting.value.suggested_filename


def upload(visitor, name, text):
    file = {"name": name, "mimeType": "text/plain", "buffer": text.encode()}
    visitor.page.locator("input[type=file]").set_input_files(file)


def test_sliders_paths_and_downloads_in_two_tabs(visit):
    first, second = visit(), visit()
    with first.awaiting():
        first.page.locator(".parameter-w .noUi-handle").press("PageUp")
    w = float(first.page.locator(".parameter-w input").last.input_value())
    assert "rough" in first.page.evaluate("states") and w > 1
    assert first.number("period") == pytest.approx(TURN / w, rel=1e-5)
    assert second.number("period") == pytest.approx(TURN, rel=1e-5)
    # The first request would take long, and gives way to the second.
    exact = RING.with_parameters(w=w, D=0.05).solve()
    with first.awaiting():
        first.type_value("D", 1e-7)
        first.type_value("D", 0.05)
        first.status().locator('[data-name="long-run CV"]', has_text=f"{exact.cv:.3g}").wait_for()
    assert first.number("long-run CV") == pytest.approx(exact.cv, rel=5e-3)
    first.page.mouse.move(*first.pixel(0, 1))
    hovered = first.page.locator(".bk-tooltip-row-value").last.inner_text()
    assert float(hovered) == pytest.approx(TURN / 4, abs=0.03)
    first.page.mouse.click(*first.pixel(0, 1))
    first.page.wait_for_function("Bokeh.documents[0].get_model_by_name('path').data.x.length")
    assert [first.data("path", name)[0] for name in "xy"] == pytest.approx([0, 1], abs=0.02)
    assert fp.read_problem(downloaded(first, "Problem")).solve().period == pytest.approx(
        exact.period, rel=1e-12
    )
    assert runpy.run_path(downloaded(first, "Script"))["solution"].cv == pytest.approx(exact.cv, rel=1e-9)
    assert zipfile.ZipFile(downloaded(first, "ParaView")).namelist() == ["phase.vtu", "phase_isochrons.vtu"]
    assert len(np.unique(np.loadtxt(downloaded(first, "CSV"), delimiter=",", skiprows=1)[:, 0])) == 16


def test_mistakes_keep_the_text_and_the_picture(visit, tmp_path):
    visitor = visit()
    box, apply = visitor.page.locator("textarea"), visitor.page.get_by_role("button", name="Apply the text")
    good, picture = box.input_value(), visitor.data("isochron", "x")[:5]
    for text, message in [
        (good.replace("Omega*y", "Omega*<b>y"), "drift of x"),
        ('[model.drift]\nx = "-x"\ny = "-y"', "stable rest"),
        (f'[model]\node = "{(ROOT / "geometries/van-der-pol.ode").as_posix()}"', "names another file"),
    ]:
        with visitor.awaiting("failed"):
            box.fill(text)
            apply.click()
        assert message in visitor.status().inner_text() and box.input_value() == text
        assert visitor.data("isochron", "x")[:5] == picture and not visitor.status().locator("b").count()
    with visitor.awaiting("failed"):
        upload(visitor, "<i>.ode", "#include other.ode\nx'=y\ny'=-x\ndone")
    assert "another file" in visitor.status().inner_text()
    with visitor.awaiting():
        box.fill(good.replace('Omega = "w"', 'Omega = "2*w"'))
        box.press("Tab")
    assert visitor.number("period") == pytest.approx(np.pi, rel=1e-5)


def test_files_examples_and_large_models(visit):
    visitor = visit()
    many = "".join(f"par p{k}=0\n" for k in range(100))
    with visitor.awaiting():
        upload(
            visitor,
            "many.ode",
            f"{many}x'=y\ny'=(1+p77-x^2)*y-x+{'+'.join(f'0*p{k}' for k in range(100))}\ninit x=2\ndone\n",
        )
    assert visitor.number("period") == pytest.approx(6.663287, rel=1e-5)
    visitor.page.get_by_placeholder("Find a parameter").press_sequentially("p77")
    with visitor.awaiting():
        visitor.type_value("p77", 1)
    assert visitor.number("period") == pytest.approx(7.629874, rel=1e-5)
    with visitor.awaiting():
        visitor.page.get_by_label("Example").select_option("hodgkin-huxley")
    assert visitor.number("period") == pytest.approx(fp.example("hodgkin-huxley").solve().period, rel=1e-4)
    visitor.page.locator(".across select").select_option("m")
    visitor.page.wait_for_function("Math.min(...Bokeh.documents[0].get_model_by_name('dots').data.x) > 0")
    assert max(visitor.data("dots", "x")) < 1


def test_the_further_views(visit):
    visitor, solution = visit(), RING.solve()
    visitor.open_view("Kicks and pulses")
    table = np.loadtxt(downloaded(visitor, "CSV"), delimiter=",", skiprows=1)
    size = float(visitor.page.get_by_label("Size").input_value())
    assert table[:, 1] == pytest.approx(solution.pulse_response(table[:, 0], {"x": size}).shifts, abs=1e-6)
    visitor.open_view("Spectrum")
    assert visitor.number("variance", "view") == pytest.approx(solution.observe("x").variance, rel=1e-4)
    visitor.page.get_by_label("Output").fill("nothing")
    visitor.page.get_by_label("Output").press("Enter")
    visitor.wait_for("failed", "view")
    visitor.open_view("Intervals")
    assert visitor.number("mean", "view") == pytest.approx(TURN, rel=1e-3)
    visitor.open_view("Tongues")
    table = np.loadtxt(downloaded(visitor, "CSV"), delimiter=",", skiprows=1)
    assert table[:81, 2] == pytest.approx(table[:81, 0] / TURN, rel=1e-3)
    visitor.page.locator(".bk-tab", has_text="Phase").click()
    with visitor.awaiting():
        visitor.page.get_by_label("Example").select_option("stuart-landau")
    visitor.open_view("Branch")
    table = np.genfromtxt(downloaded(visitor, "CSV"), delimiter=",", names=True)
    assert table["lowest"] == pytest.approx(-table["highest"], abs=1e-3) and table["highest"].max() > 0.9


def test_walls_and_layers(visit):
    visitor = visit()
    visitor.page.get_by_text("Nullclines").click()
    visitor.page.wait_for_function("Bokeh.documents[0].get_model_by_name('first nullcline').data.x.length")
    x, y = (np.array(visitor.data("first nullcline", name), float) for name in "xy")
    assert np.nanmax(np.abs(x * (1 - x**2 - y**2) - y)) < 1e-3
    visitor.page.locator(".walls select").select_option(label="Drag wall or hole")
    visitor.page.wait_for_function("Bokeh.documents[0].get_model_by_name('cut').data.x.length")

    def stroke(points):
        with visitor.awaiting():
            visitor.page.mouse.move(*visitor.pixel(*points[0]))
            visitor.page.mouse.down()
            for point in points[1:]:
                visitor.page.mouse.move(*visitor.pixel(*point), steps=3)
            visitor.page.mouse.up()
        problem = fp.read_problem(downloaded(visitor, "Problem"))
        assert visitor.number("period") == pytest.approx(problem.solve().period, rel=1e-4)
        return problem.domain

    assert stroke([(0, 0), (0.2, 0.1)]).inner.center == pytest.approx((0.2, 0.1), abs=0.03)
    visitor.page.locator(".walls select").select_option(label="Draw the outer wall")
    visitor.page.wait_for_function(
        "Bokeh.documents[0].get_model_by_name('picture').toolbar.active_drag.num_objects"
    )
    angles = np.linspace(0, 6.1, 24)
    outer = stroke(1.2 * np.column_stack([np.cos(angles), np.sin(angles)])).outer
    assert np.hypot(*np.transpose(outer.points)) == pytest.approx(1.2, abs=0.05)


def test_the_page_within_a_notebooks_frame(browser, tmp_path):
    explorer = fp.explore(RING, port=0, browser=False, wait=False)
    (tmp_path / "cell.html").write_text(explorer._repr_html_())
    visitor = Visitor(browser, (tmp_path / "cell.html").as_uri())
    period = visitor.page.frame_locator("iframe").locator('[data-name="period"]').inner_text()
    visitor.page.close()
    explorer.stop()
    assert float(period) == pytest.approx(TURN, rel=1e-5)


def test_a_page_that_needs_no_server(browser, tmp_path):
    assert main(["solve", "stuart-landau", "--html", "--tol", "0.01", "--out", str(tmp_path)]) == 0
    visitor = Visitor(browser, (tmp_path / "stuart-landau.html").as_uri())
    assert float(visitor.page.locator("td").nth(1).inner_text()) == pytest.approx(TURN, rel=1e-3)
    visitor.page.wait_for_function("Bokeh.documents[0].is_idle")
    visitor.page.mouse.move(*visitor.pixel(-1, 0))
    assert float(visitor.page.locator(".bk-tooltip-row-value").last.inner_text()) == pytest.approx(
        np.pi, abs=0.03
    )
    assert visitor.faults == [] and all(url.startswith(("file:", "data:")) for url in visitor.requests)
