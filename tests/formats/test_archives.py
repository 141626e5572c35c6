import io
import json
import random
import signal
import subprocess
import sys
import zipfile
from pathlib import Path

import numpy as np
import pytest
from reference import RING, ROOT, TURN, rotating, run_python, solved

import femphase as fp

VERSION_1 = ROOT / "tests/formats/data/solution-v1.femphase"


def assert_same_fields(a, b):
    points = np.random.default_rng(0).uniform(-1.5, 1.5, (len(a.model.variables), 300))
    for name in ("phase", "mean_time", "phase_gradient", "density", "current"):
        np.testing.assert_array_equal(getattr(a, name)(*points), getattr(b, name)(*points))
    numbers = (
        "period",
        "direction",
        "error",
        "converged",
        "dofs",
        "order",
        "tol",
        "phase_diffusion",
        "wall_probability",
        "density_error",
    )
    assert [getattr(a, name) for name in numbers] == [getattr(b, name) for name in numbers]
    np.testing.assert_array_equal(a.phase_response([1, 2]), b.phase_response([1, 2]))
    np.testing.assert_array_equal(a.isochrons([1.0])[0].points, b.isochrons([1.0])[0].points)


@pytest.mark.parametrize(
    "solve",
    [
        lambda: solved("polarized"),
        lambda: solved("star-stratonovich"),
        lambda: solved("pendulum", 1e-3),
        lambda: fp.read_problem(ROOT / "geometries/bean.toml").solve(tol=1e-2, origin=(0, 1)),
        lambda: fp.solve(fp.Model({"x": "-y", "y": "x", "z": 0}, 1), fp.Torus(1, 0.5), order=2, tol=0.01),
    ],
)
def test_round_trip(solve):
    solution = solve()
    loaded = fp.load(solution.save("a.femphase"))
    assert_same_fields(solution, loaded)
    assert (loaded.model, loaded.domain, loaded._answer.options) == (
        solution.model,
        solution.domain,
        solution._answer.options,
    )
    assert_same_fields(solution, fp.load(loaded.save("b.femphase")))


def test_a_mesh_as_the_domain():
    solution = fp.solve(rotating("1", 0.3), fp.mesh(RING, 0.3))
    loaded = fp.load(solution.save("a.femphase"))
    assert fp.solve(loaded.model, loaded.domain).period == solution.period


def test_functions_are_missing_but_the_fields_are_whole():
    solution = fp.solve(
        fp.Model(lambda x, y: (-y, x), 0.5),
        fp.Annulus(fp.Star(lambda a: 1.5 + 0.1 * np.cos(a)), fp.Circle(0.5)),
    )
    loaded = fp.load(solution.save("a.femphase"))
    assert_same_fields(solution, loaded)
    assert loaded.plot(density=True) and len(loaded.export("a.vtu")) == 2
    with pytest.raises(fp.FemphaseError, match="drift was a Python function.*missing"):
        fp.simulate(loaded.model, loaded.domain, (1, 0), 1)


def test_an_archive_of_version_1():
    """A rigid rotation at speed 2, with D = 1/2 and uniform density."""
    solution = fp.load(VERSION_1)
    values = (
        solution.period,
        solution.phase(0, 1),
        solution.density(0, 1),
        solution.current(0, 1)[0],
        solution.phase_response([0])[1, 0],
    )
    assert values == pytest.approx((np.pi, TURN / 4, 1 / TURN, -2 / TURN, 1), rel=0.01)
    problem = fp.read_problem(VERSION_1.with_name("problem-v1.toml"))
    assert (solution.model, solution.domain, solution.order) == (problem.model, problem.domain, 2)


def version_2(kind):
    return fp.load(VERSION_1.with_name(f"{kind}-v2.femphase"))


@pytest.mark.parametrize("kind", ["automatic", "paths"])
def test_a_clock_of_version_2(kind):
    """It turns at speed 2 at every radius, so its phase is the angle."""
    solution = version_2(kind)
    assert solution.period == pytest.approx(np.pi, rel=1e-2)
    assert (solution.phase(0, 1) - solution.phase(1, 0)) % TURN == pytest.approx(TURN / 4, abs=0.02)
    assert np.hypot(*solution.phase_response([1.0])) == pytest.approx(1, abs=0.05)
    assert fp.solve(solution.model, solution.domain, tol=1e-2).period == pytest.approx(np.pi, rel=1e-2)


def test_a_recording_of_version_2():
    """One signal of that clock, with a gap."""
    solution = version_2("recording")
    assert solution.period == pytest.approx(np.pi, rel=1e-2)
    assert np.flatnonzero(np.isnan(solution.phases)).tolist() == list(range(800, 810))
    phases = solution.unwrapped_phase(np.cos(0.2 * np.arange(400)))
    assert (phases[-1] - phases[0]) / 39.9 == pytest.approx(2, rel=1e-2)
    assert np.median(np.diff(solution.turn_times)) == pytest.approx(np.pi, rel=2e-2) and solution.plot_turns()
    assert solution.model.variables == ("x_cos", "x_sin", "x_rest")
    np.testing.assert_array_equal(fp.load(solution.save("again.femphase")).phases, solution.phases)


def test_a_recording_of_version_3():
    """A cosine of period π and a slower one, with a gap."""
    solution = fp.load(VERSION_1.with_name("recording-v3.femphase"))
    assert (solution.period, *solution.other_periods) == pytest.approx([np.pi, 11.6], rel=1e-2)
    assert np.flatnonzero(np.isnan(solution.phases)).tolist() == list(range(300, 310))
    assert np.median(np.cos(2 * solution.turn_times)) > 0.99 and len(solution.turn_times) in (49, 50, 51)
    times = 0.2 * np.arange(400)
    phases = solution.unwrapped_phase(np.cos(2 * times) + 0.3 * np.cos(2 * np.pi * times / 11.6))
    assert np.median(np.cos(phases - 2 * times)) > 0.99


def test_a_neuron_of_version_2():
    """A perfect integrator: its time to the threshold has the mean 1/mu and the variance 0.25/mu³."""
    solution, problem = version_2("reset"), fp.read_problem(VERSION_1.with_name("problem-v2.toml"))
    assert solution.model == problem.model and (problem.method, problem.seed) == ("mesh", 3)
    intervals = solution.intervals()
    assert (solution.period, intervals.cv) == pytest.approx((0.75, np.sqrt(0.25 / 8) / 0.75), rel=1e-3)


def rewritten(change):
    with (
        zipfile.ZipFile(VERSION_1) as source,
        zipfile.ZipFile("changed", "w", zipfile.ZIP_DEFLATED) as target,
    ):
        entries = {name: source.read(name) for name in source.namelist()}
        manifest = json.loads(entries["manifest.json"])
        change(manifest, entries)
        for name, data in (entries | {"manifest.json": json.dumps(manifest)}).items():
            target.writestr(name, data)
    return "changed"


def pickled():
    np.save(stream := io.BytesIO(), np.array([{}]), allow_pickle=True)
    return stream.getvalue()


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda manifest, _: manifest.update(version=99), "newer femphase"),
        (lambda manifest, _: manifest.pop("phase"), "damaged"),
        (lambda manifest, _: manifest.update(domain={"mesh": "other.msh"}), "file name"),
        (lambda _, entries: entries.update({"phase.npy": pickled()}), "wrong type"),
        (lambda _, entries: entries.update({"phase.npy": entries["phase.npy"][:-8]}), "damaged"),
        (lambda _, entries: entries.update({"phase.npy": bytes(10**8)}), "inflate"),
    ],
)
def test_bad_archives(change, message):
    with pytest.raises(fp.FemphaseError, match=message):
        fp.load(rewritten(change))


def test_truncation_and_flipped_bytes_never_give_a_wrong_result():
    data, rng, good = VERSION_1.read_bytes(), random.Random(0), fp.load(VERSION_1)
    for length in (0, 10, len(data) // 2, len(data) - 1):
        Path("bad").write_bytes(data[:length])
        with pytest.raises(fp.FemphaseError, match="truncated"):
            fp.load("bad")
    for _ in range(300):
        damaged = bytearray(data)
        damaged[rng.choice([rng.randrange(len(data)), -rng.randrange(1, 900)])] ^= 1 << rng.randrange(8)
        Path("bad").write_bytes(damaged)
        try:
            loaded = fp.load("bad")
        except fp.FemphaseError:
            continue
        assert (
            loaded.period == good.period
            and (loaded._fields.phase_field.field.values == good._fields.phase_field.field.values).all()
        )


SAVE = f"import femphase as fp, os, resource, signal; solution = fp.load({str(VERSION_1)!r})\n"


def test_a_full_disk_leaves_the_old_file_whole():
    Path("a").write_text("old")
    script = (
        SAVE
        + "resource.setrlimit(resource.RLIMIT_FSIZE, (5000, 5000))\n"
        + "try: solution.save('a')\nexcept fp.FemphaseError as e: print(e)"
    )
    assert "cannot be written" in run_python(script)
    assert Path("a").read_text() == "old" and len(list(Path().iterdir())) == 1


def test_a_killed_write_leaves_the_old_file_whole():
    Path("a").write_text("old")
    script = (
        SAVE
        + "import numpy.lib.format as f; f.write_array = lambda *a, **k: os.kill(os.getpid(), 9)\n"
        + "solution.save('a')"
    )
    assert subprocess.run([sys.executable, "-c", script]).returncode == -signal.SIGKILL
    assert Path("a").read_text() == "old"


def test_a_cycle_of_version_3():
    """A clock whose speed is the conserved sum a + b = 2, with the phase diffusion 0.03²/2."""
    solution = fp.load(VERSION_1.with_name("cycle-v3.femphase"))
    problem = fp.read_problem(VERSION_1.with_name("problem-v3.toml"))
    assert solution.model == problem.model and problem.method == "cycle" and solution.converged
    assert (solution.period, solution.cycle.period) == pytest.approx((np.pi, np.pi), rel=1e-7)
    assert solution.phase_diffusion == pytest.approx(0.03**2 / 2, rel=1e-5)
    assert solution.phase(0, 1.1, 1, 1) == pytest.approx(np.pi / 2, abs=1e-3)
    assert solution.phase_response([0.0])[:2, 0] == pytest.approx([0, 1], abs=1e-5)


def test_a_cycle_with_a_reset_of_version_4():
    """The model is v' = 1.2 - v, with a reset from 1 to 0."""
    solution, times = fp.load(VERSION_1.with_name("events-v4.femphase")), np.array([0.3, 1.5])
    phases = 2 * np.pi * times / np.log(6)
    assert solution.period == pytest.approx(np.log(6)) and solution.model.events == (("v > 1", {"v": 0}),)
    assert solution.phase_response(phases)[0] == pytest.approx(2 * np.pi / np.log(6) * np.exp(times) / 1.2)


def test_a_problem_of_version_4():
    problem = fp.read_problem(VERSION_1.with_name("problem-v4.toml"))
    assert (problem.assembly, problem.turn, problem.origin) == ("plain", "y", "peak")
    solution = problem.solve()
    assert (solution.period, solution.phase(-1, 0)) == pytest.approx((np.pi, np.pi / 2), rel=1e-3)
