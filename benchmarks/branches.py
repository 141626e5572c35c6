"""The branch of `hodgkin-huxley` by `follow`, beside AUTO-07p if it is installed, and beside a sweep.

On Debian or Ubuntu, AUTO-07p needs `apt-get install auto-07p gfortran make`.
"""

import shutil
import subprocess
import tempfile
import warnings
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from pathlib import Path

import numpy as np

import femphase as fp
from benchmarks.common import empty_cache, one_grid, print_table, timed, warm_up
from benchmarks.large import without_noise

LIMITS, SWEPT = (0, 200), np.linspace(0, 200, 81).tolist()
# The equilibria, and then the cycles from the first Hopf point, on 100 intervals with 4 Gauss points each.
AUTO_SCRIPT = """
shared = dict(e="hh", NDIM=4, ILP=1, ISP=2, NPR=9999, EPSL=1e-8, EPSU=1e-8, EPSS=1e-6, DS=0.1, DSMIN=1e-6)
rests = run(IPS=1, IRS=0, ICP=[1], NMX=2000, DSMAX=1, UZSTOP={1: 200}, **shared)
cycles = run(rests("HB1"), IPS=2, ICP=[1, 11], NTST=100, NCOL=4, NMX=600, DSMAX=1, SP=["BP1"])
for kind, found, label in (("hopf", rests, "HB"), ("fold", cycles, "LP"), ("period doubling", cycles, "PD")):
    for point in found(label):
        print("found;%s;%.12g" % (kind, point["PAR(1)"]))
"""


def by_auto() -> list[tuple[str, float]]:
    with tempfile.TemporaryDirectory() as folder:
        shutil.copy(Path(__file__).with_name("hodgkin_huxley.f90"), Path(folder, "hh.f90"))
        Path(folder, "hh.auto").write_text(AUTO_SCRIPT)
        run = subprocess.run(["auto-07p", "hh.auto"], cwd=folder, capture_output=True, text=True, check=True)
    lines = [line.split(";") for line in run.stdout.splitlines() if line.startswith("found;")]
    return [(kind, float(value)) for _, kind, value in lines]


def by_sweep(problem: fp.Problem) -> None:
    with ThreadPoolExecutor(1) as pool:
        fp.sweep(problem, {"I": SWEPT}, executor=pool)


def point_by_point(problem: fp.Problem) -> None:
    for value in SWEPT:
        with suppress(fp.FemphaseError):
            problem.with_parameters(I=value).solve()


if __name__ == "__main__":
    warnings.simplefilter("ignore", fp.FemphaseWarning)
    warm_up()
    grid, neuron = one_grid(), fp.example("hodgkin-huxley")
    works = {
        "follow": lambda: fp.follow(neuron, "I", LIMITS).bifurcations,
        "AUTO-07p": by_auto,
        f"a sweep of {len(SWEPT)} points": lambda: by_sweep(without_noise(neuron)),
        "those points, one by one": lambda: point_by_point(without_noise(neuron)),
    }
    if not shutil.which("auto-07p"):
        del works["AUTO-07p"]
    results = {}
    for name, work in works.items():
        with empty_cache():
            results[name] = timed(work)
    print_table(("method", "seconds", "grids"), [(name, s, s / grid) for name, (_, s) in results.items()])
    others = results.get("AUTO-07p", ([], 0))[0] or []
    rows = []
    for kind, value in results["follow"][0] or []:
        gaps = [(abs(other - value), f"{other:.8g}") for same, other in others if same == kind]
        rows.append((kind, f"{value:.8g}", min(gaps, default=(0, ""))[1]))
    print_table(("bifurcation", "follow", "AUTO-07p"), rows)
