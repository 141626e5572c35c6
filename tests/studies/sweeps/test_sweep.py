import csv
import os
import shutil
import signal
import subprocess
import sys
import time
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from functools import cache
from pathlib import Path

import numpy as np
import pytest
from reference import RING, ROOT, SOLID, SOLID_PERIOD, Radial, rotating, run_python

import femphase as fp

pytestmark = pytest.mark.usefixtures("all_cores")

PROBLEM = fp.Problem(rotating("w - r^2", 0.1, w=3), RING)
CLOCK = fp.Problem(
    fp.Model({"x": "x*(1 - x^2 - y^2) - w*y", "y": "y*(1 - x^2 - y^2) + w*x"}, 0.1, parameters={"w": 1}),
    tol=1e-2,
)
VALUES = np.geomspace(0.5, 0.02, 12)


class Counting(ThreadPoolExecutor):
    submitted = 0

    def submit(self, *arguments):
        self.submitted += 1
        return super().submit(*arguments)


@cache
def exact_periods():
    return [Radial(lambda r: 3 - r**2, D).period for D in VALUES]


def test_a_grid_in_the_order_given():
    table = fp.sweep(PROBLEM, {"D": [0.2, 0.1], "w": [3, -1, 3]}, executor=Counting(2))
    assert table["D"].tolist() == [0.2] * 3 + [0.1] * 3 and table["w"].tolist() == [3, -1, 3] * 2
    exact = [Radial(lambda r, w=w: w - r**2, D) for D, w in zip(table["D"], table["w"])]
    for column in ("period", "direction", "phase_diffusion"):
        np.testing.assert_allclose(table[column], [getattr(one, column) for one in exact], rtol=1e-4)
    with table.export("table.csv").open() as file:
        assert [float(row["period"]) for row in csv.DictReader(file)] == table["period"].tolist()
    assert len(table.plot().lines) == 2 and len(table.plot_isochrons().collections[0].get_segments()) == 4


def test_a_failed_point_is_recorded_and_the_rest_go_on():
    for submitted in (3, 0):
        with pytest.warns(fp.FemphaseWarning, match="2 of 3 points failed"):
            table = fp.sweep(
                replace(PROBLEM, method="mesh"),
                {"D": [0, 0.1, -1]},
                executor=(pool := Counting(1)),
                store="store",
            )
        assert "noise is zero" in table["failure"][0] and "not finite" in table["failure"][2]
        assert np.isnan(table["period"]).tolist() == [True, False, True] and pool.submitted == submitted


def test_the_default_works_with_no_main_guard_and_survives_a_dying_worker():
    Path("script.py").write_text("""
import os, warnings, femphase as fp
def drift(x, y, w):
    if w == 2:
        os._exit(1)
    return -w * y, w * x
problem = fp.Problem(fp.Model(drift, 0.3, parameters={"w": 1}), fp.Annulus(fp.Circle(2), fp.Circle(1)))
print(*fp.sweep(problem, {"w": [1, 2, 4]})["period"])
""")
    output = subprocess.run([sys.executable, "script.py"], capture_output=True, text=True, check=True)
    np.testing.assert_allclose(
        np.array(output.stdout.split(), float), [2 * np.pi, np.nan, np.pi / 2], rtol=1e-4
    )
    assert "worker was lost" in output.stderr


def wait_for_points(folder, count):
    deadline = time.monotonic() + 120
    while len(list(Path(folder).glob("point-*.json"))) < count:
        assert time.monotonic() < deadline
        time.sleep(0.01)


def test_a_killed_sweep_resumes_without_loss_or_repeats():
    script = f"""
import concurrent.futures, femphase as fp
from femphase import *
pool = concurrent.futures.ThreadPoolExecutor(1)
fp.sweep(fp.Problem({PROBLEM.model!r}, {RING!r}), {{"D": {VALUES.tolist()}}}, executor=pool, store="store")
"""
    with subprocess.Popen([sys.executable, "-c", script]) as process:
        wait_for_points("store", 3)
        process.kill()
    stored = len(list(Path("store").glob("point-*.json")))
    table = fp.sweep(PROBLEM, {"D": VALUES}, executor=(pool := Counting(1)), store="store")
    assert 0 < pool.submitted == len(VALUES) - stored
    np.testing.assert_allclose(table["period"], exact_periods(), rtol=1e-4)


def test_a_dask_worker_killed_in_mid_sweep(shift_seeds):
    from distributed import Client, LocalCluster

    cluster = LocalCluster(
        n_workers=2,
        threads_per_worker=1,
        host="127.0.0.1",
        dashboard_address=None,
        scheduler_kwargs={"dashboard_address": "127.0.0.1:0"},
    )
    with cluster, Client(cluster) as client, ThreadPoolExecutor(1) as background:
        client.register_worker_callbacks(shift_seeds)
        victim = next(iter(client.run(os.getpid).values()))
        running = background.submit(fp.sweep, PROBLEM, {"D": VALUES}, executor=client, store="store")
        wait_for_points("store", 2)
        assert not running.done()
        os.kill(victim, signal.SIGKILL)
        table = running.result()
        solution = PROBLEM.solve()
        remote, local = (
            fp.return_times(solution, solution.isochrons(1)[0], starts=3, paths=64, seed=1, executor=e)
            for e in (client, None)
        )
        flags = [
            "sweep",
            "stuart-landau",
            "--vary",
            "omega=1,2",
            "--json",
            "--scheduler",
            cluster.scheduler_address,
        ]
        assert '"converged": true' in run_python(f"from femphase.cli.main import main; main({flags})")
    here = fp.sweep(PROBLEM, {"D": VALUES}, executor=Counting(1))
    for column in ("D", "period", "phase_diffusion", "dofs"):
        np.testing.assert_allclose(table[column], here[column], rtol=1e-11)
    np.testing.assert_allclose(table["period"], exact_periods(), rtol=1e-4)
    assert remote.mean.tolist() == local.mean.tolist()


@pytest.mark.parametrize(
    "other",
    [
        PROBLEM.with_parameters(w=4),
        fp.Problem(PROBLEM.model, fp.Annulus(fp.Circle(1.6), fp.Circle(0.5))),
        fp.Problem(PROBLEM.model, RING, tol=1e-5),
        fp.Problem(
            fp.Model(
                dict(reversed(PROBLEM.model.drift.items())),
                "sqrt(2*D)",
                parameters=PROBLEM.model.parameters,
                definitions=PROBLEM.model.definitions,
            ),
            RING,
        ),
    ],
)
def test_a_store_of_another_problem_is_refused(other):
    fp.sweep(PROBLEM, {"D": [0.1]}, executor=Counting(1), store="store")
    with pytest.raises(fp.FemphaseError, match="another problem"):
        fp.sweep(other, {"D": [0.1]}, executor=Counting(1), store="store")


def test_a_store_tells_functions_apart():
    def run(speed):
        model = fp.Model(lambda x, y: (-speed * y, speed * x), "s", parameters={"s": 1})
        return fp.sweep(fp.Problem(model, RING), {"s": [1]}, executor=Counting(1), store="store")["period"][0]

    assert run(1) == run(1) == pytest.approx(2 * np.pi, rel=1e-4)
    with pytest.raises(fp.FemphaseError, match="another problem"):
        run(2)


def test_a_store_of_version_1_opens_and_a_damaged_point_is_solved_again():
    data = ROOT / "tests/formats/data"
    shutil.copytree(data / "sweep-v1", "store")
    for submitted in (0, 1):
        table = fp.sweep(
            fp.read_problem(data / "problem-v1.toml"),
            {"w": [1, 2]},
            executor=(pool := Counting(1)),
            store="store",
        )
        assert pool.submitted == submitted and table["period"] == pytest.approx([2 * np.pi, np.pi], rel=1e-2)
        next(Path("store").glob("point-*.json")).write_text('{"values": ')


def test_a_store_of_version_2_opens():
    data = ROOT / "tests/formats/data"
    shutil.copytree(data / "sweep-v2", "store")
    problem, pool = fp.read_problem(data / "problem-v2.toml"), Counting(1)
    table = fp.sweep(problem, {"mu": [1, 2]}, executor=pool, store="store")
    assert pool.submitted == 0 and table["rate"] == pytest.approx([1 / 1.25, 1 / 0.75], rel=1e-3)


def test_a_store_of_version_3_opens():
    shutil.copytree(ROOT / "tests/formats/data/sweep-v3", "store")
    table = fp.sweep(CLOCK, {"w": [1, 2]}, executor=(pool := Counting(1)), store="store")
    assert pool.submitted == 0 and table["period"] == pytest.approx([2 * np.pi, np.pi], rel=1e-2)
    assert all(np.abs(np.angle(line @ [1, 1j])).max() < 0.05 for line in table.isochrons)


def test_an_older_store_keeps_its_results_and_says_that_its_isochrons_moved():
    shutil.copytree(ROOT / "tests/formats/data/sweep-v3", "store")
    for path in Path("store").glob("point-*.json"):
        path.write_text(path.read_text().replace(', "has_shared_zero": true', ""))
    table = fp.sweep(CLOCK, {"w": [1, 2]}, executor=(pool := Counting(1)), store="store")
    assert pool.submitted == 0 and len(table) == 2
    with pytest.warns(fp.FemphaseWarning, match="phase 0 moved"):
        table.plot_isochrons()


@pytest.mark.parametrize("domain", [None, fp.Annulus(fp.Circle(2, (0.3, 0.3)), fp.Circle(0.2, (0, 0.1)))])
def test_phase_zero_is_the_same_at_every_point_and_with_no_noise(domain):
    """The isochrons are spokes, sheared so that x does not peak level with the hole."""
    model = fp.Model(
        {"x": "dp + dq", "y": "dq"},
        {"x": ["s", "s"], "y": ["0", "s"]},
        parameters={"s": 0.1},
        definitions={"p": "x - y", "g": "4*(1 - p^2 - y^2)", "dp": "g*p - y", "dq": "g*y + p"},
    )
    table = fp.sweep(fp.Problem(model, domain, tol=1e-3), {"s": [0, 0.05, 0.15]}, executor=Counting(1))
    angles = []
    for x, y in (line.T for line in table.isochrons):
        on_cycle = np.abs(np.hypot(x - y, y) - 1).argmin()
        angles.append(np.arctan2(y, x - y)[on_cycle])
    assert np.ptp(angles) < 0.02 and (domain is not None or angles[0] == pytest.approx(np.pi / 4, abs=1e-3))


def test_phase_zero_of_an_angle_and_of_a_reset_stays_put():
    spiral = fp.Model(
        {"a": "1 + z", "z": "c - z"}, {"z": "s"}, parameters={"c": 0.5, "s": 0.1}, periodic={"a": 6}
    )
    for line in fp.sweep(fp.Problem(spiral), {"s": [0, 0.1, 0.3]}, executor=Counting(1)).isochrons:
        # The phase is a + z, and its zero is where a is 0 at the mean of z.
        assert np.median((line.sum(axis=1) - 0.5 + 3) % 6 - 3) == pytest.approx(0, abs=0.03)
    neuron = replace(fp.example("adapting-lif"), tol=1e-3)
    name, value = next(iter(neuron.model.parameters.items()))
    lines = fp.sweep(neuron, {name: [value, 1.002 * value]}, executor=Counting(1)).isochrons
    phases = [np.nanmedian(np.exp(1j * neuron.solve().phase(*line.T))) for line in lines]
    assert abs(np.angle(phases[0] / phases[1])) < 0.05


def test_three_dimensions():
    model = fp.Model(
        SOLID.model.drift,
        SOLID.model.noise,
        parameters={"w": 0},
        definitions={"q": "x^2 + y^2", "Omega": "w - q + z + z^2"},
    )
    table = fp.sweep(fp.Problem(model, SOLID.domain, tol=1e-2), {"w": [2]}, executor=Counting(1))
    assert table["period"] == pytest.approx([SOLID_PERIOD], rel=1e-2)


@pytest.mark.parametrize(
    ("grid", "message"), [({"d": [1]}, "'D'"), ({"D": []}, "one or more"), ({}, "parameter to vary")]
)
def test_bad_grids(grid, message):
    with pytest.raises(fp.FemphaseError, match=message):
        fp.sweep(PROBLEM, grid)


@pytest.mark.parametrize("again", [0.4, 0.3])
def test_functions_that_differ_only_away_from_their_default_parameters(again):
    def run(drift, value):
        problem = fp.Problem(fp.Model(drift, {"y": 0.3}, parameters={"a": 0}), fp.Cylinder((-1, 1)))
        with ThreadPoolExecutor(1) as pool:
            return fp.sweep(problem, {"a": [value]}, store="store", executor=pool)["period"]

    assert run(lambda x, y, a: (1 + a + 0 * x, -y), 0.4) == pytest.approx(2 * np.pi / 1.4)
    with pytest.raises(fp.FemphaseError, match="another problem"):
        run(lambda x, y, a: (1 + 2 * a + 0 * x, -y), again)


def test_reactions_in_other_words_resume_but_not_with_other_noise():
    def brusselator(feed, size=1e5):
        lines = [f"-> X; {feed}", "X -> ; X", "X -> Y; b*X", "2 X + Y -> 3 X; X^2*Y"]
        problem = fp.reactions(lines, initial={"X": 1, "Y": 2}, parameters={"b": 3}, system_size=size)
        return replace(problem, method="cycle", tol=0.01)

    first = fp.sweep(brusselator("1"), {"b": [3]}, executor=Counting(1), store="store")
    header = Path("store/sweep.json")
    header.write_text(header.read_text().replace('"version": 3', '"version": 2'))
    again = fp.sweep(
        brusselator("(1 + X)/(X + 1)"), {"b": [3]}, executor=(pool := Counting(1)), store="store"
    )
    assert pool.submitted == 0 and again["period"] == first["period"]
    with pytest.raises(fp.FemphaseError, match="another problem"):
        fp.sweep(brusselator("1", 2e5), {"b": [3]}, executor=pool, store="store")
