"""Every method answers the same calls, has the same phase zero, and says the same of what it lacks."""

import re
from functools import cache

import numpy as np
import pytest
from reference import ROOT

import femphase as fp
from femphase.analysis.fields import PlotOptions
from femphase.analysis.offers import OFFERS, NotAvailableError
from femphase.post.picture import Overlay, Series
from femphase.solving.results.result import fields_of

# Its phase is the angle at any noise, so x peaks at angle 0.
CLOCK = fp.Model(
    {"x": "x*g - w*y", "y": "y*g + w*x"}, 0.1, parameters={"w": 2}, definitions={"g": "2*(1 - x^2 - y^2)"}
)
METHODS = ("mesh", "cycle", "paths")


@cache
def solved(method, **options):
    if method == "recording":
        return fp.estimate(fp.simulate(CLOCK, None, (1, 0), 300, dt=0.05, seed=0).points[0], dt=0.05)
    return fp.solve(CLOCK, method=method, tol=1e-2, **options)


def beyond_the_plane(solution):
    """With two variables, every model has a flow to show."""
    if solution.method == "recording":
        return solution
    return fp.solve(fp.Model({"x": "y", "y": "(1 - x^2)*y - x", "z": "x - z"}))


CALLS = {
    "sensitivity": lambda s: s.sensitivity(),
    "noise_budget": lambda s: s.noise_budget(),
    "phase_response(parameter=)": lambda s: s.phase_response([0.0], "w"),
    "pulse_response": lambda s: s.pulse_response([0.0], {"x": 0.1}),
    "locking_range": lambda s: s.locking_range("w", 0.1),
    "arnold_tongues": lambda s: s.arnold_tongues("w", 6, 0.1, reduced=True),
    "return_times": lambda s: fp.return_times(s, s.isochrons([0])[0], starts=1, paths=8, seed=0),
    "density": lambda s: s.density(1, 0),
    "current": lambda s: s.current(1, 0),
    "Observable.susceptibility": lambda s: s.observe("spikes").susceptibility(1, "w"),
    "to_skfem": lambda s: s.to_skfem(),
    "plot(density=)": lambda s: s.plot(density=True),
    "plot(mesh=)": lambda s: s.plot(mesh=True),
    "plot(vector_field=)": lambda s: beyond_the_plane(s).plot(vector_field=True),
    "plot(nullclines=)": lambda s: beyond_the_plane(s).plot(nullclines=True),
    "plot(slices=)": lambda s: s.plot(slices={"x": [0]}),
    "plot(variables=)": lambda s: s.plot(variables=("y", "x")),
}


@cache
def eigenmodes():
    return fp.spectrum(CLOCK, fp.Annulus(fp.Circle(1.5), fp.Circle(0.5)), count=3, tol=1e-2)


@pytest.mark.parametrize("method", [*METHODS, "recording"])
def test_what_a_method_lacks_names_those_that_have_it(method):
    solution = solved(method)
    assert solution.method == method and CALLS.keys() == OFFERS.keys()
    for wanted in (wanted for wanted, methods in OFFERS.items() if method not in methods):
        with pytest.raises(NotAvailableError, match=f'method="{OFFERS[wanted][0]}"') as caught:
            CALLS[wanted](solution)
        assert caught.value.methods == OFFERS[wanted] and isinstance(caught.value, ValueError)
    assert np.isnan(solution.density_error) == (solution.wall_probability == {}) == (method != "mesh")


def test_the_manual_has_the_same_table():
    rows = re.findall(
        r"^\| (`.*`) \|((?: (?:yes|no) \|){4}).*$",
        (ROOT / "docs/choosing-a-method.md").read_text("utf-8"),
        re.M,
    )
    listed = {
        name: tuple(
            method for method, cell in zip([*METHODS, "recording"], cells.split("|")) if "yes" in cell
        )
        for names, cells in rows
        for name in re.findall("`(.*?)`", names)
    }
    assert {name: methods for name, methods in listed.items() if len(methods) < 4} == OFFERS


@pytest.mark.parametrize("method", METHODS)
def test_an_analysis_gives_the_exact_value_by_every_method(method):
    solution = solved(method)
    assert solution.sensitivity()["w"] == pytest.approx(-np.pi / 2, rel=0.02)
    assert solution.phase_response([0.0, 2.0], "w") == pytest.approx(1, rel=0.05)
    states, weights = fields_of(solution).visited
    assert weights.sum() == pytest.approx(1) and weights @ np.hypot(*states.T) == pytest.approx(1, abs=0.03)


@pytest.mark.parametrize("method", [*METHODS, "recording"])
def test_any_two_phases_can_be_compared(method):
    """The MRT phase and the asymptotic phase of this clock are both its angle."""
    for pair in [(solved(method), eigenmodes()), (solved("mesh"), solved(method))]:
        comparison = fp.compare_phases(*pair)
        assert comparison.rms < comparison.error < 0.3
    assert fp.compare_phases(one=pair[1], other=pair[0]).plot(isochrons=2).get_xlabel() == "x"


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize(
    ("origin", "turn", "angle"), [("trough", None, 2), ("rise", None, 3), ("peak", "y", 1)]
)
def test_a_landmark_is_where_it_should_be(method, origin, turn, angle):
    solution = fp.load(solved(method, origin=origin, turn=turn).save("clock.femphase"))
    assert np.cos(solution.phase(1, 0) + angle * np.pi / 2) > np.cos(0.05)
    # At phase 0, a kick along the cycle advances the phase by its own length.
    heading = [-np.sin(angle * np.pi / 2), np.cos(angle * np.pi / 2)]
    assert solution.phase_response([0.0])[:, 0] == pytest.approx(heading, abs=0.08)


@pytest.mark.parametrize("origin", ["peak", "fall"])
def test_methods_agree_on_the_landmarks_of_a_lopsided_cycle(origin):
    model = fp.Model({"x": "y", "y": "(1 - x^2)*y - x + 0.4"}, {"y": 0.05})
    on_mesh, on_cycle = (fp.solve(model, method=method, origin=origin, tol=1e-3) for method in METHODS[:2])
    states = on_cycle.cycle.states(np.arange(6.0)).T
    assert np.cos(on_mesh.phase(*states) - on_cycle.phase(*states)).min() > np.cos(3e-3)


def test_an_angle_has_no_peak():
    pendulum = fp.example("pendulum")
    solution = pendulum.solve(origin="peak", tol=1e-2)
    speeds = fields_of(solution).mean_cycle.states[:, 1]
    assert speeds[0] == pytest.approx(speeds.max(), abs=0.02 * np.ptp(speeds))
    with pytest.raises(ValueError, match="Did you mean 'peak'"):
        pendulum.solve(origin="peek")


@pytest.mark.parametrize("method", METHODS)
def test_a_picture_is_data_before_it_is_drawn(method):
    (panel,) = fields_of(solved(method, origin="trough", turn=None)).picture(PlotOptions([np.pi / 2])).panels
    layers = [one for one in panel.layers if isinstance(one, Overlay | Series) and one.role == "isochron"]
    points = np.vstack([np.vstack(one.curves) if isinstance(one, Overlay) else one.points for one in layers])
    near = points[np.abs(np.hypot(*points.T) - 1) < 0.1]
    assert panel.labels == ("x", "y") and len(near) and np.allclose(near, [0, -1], atol=0.12)
