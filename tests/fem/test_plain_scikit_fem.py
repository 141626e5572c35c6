import re

import numpy as np
import pytest
from reference import ROOT, Radial, centered, run_python

SAVE = """
np.savez(
    "results.npz", x=x, y=y, phase=phase[: len(x)], period=period,
    solved_phase=solution.phase(x, y), solved_period=solution.period,
)
"""


def test_the_page_agrees_with_solve_and_with_quadrature(tmp_path):
    code, _ = re.findall(r"```python\n(.*?)```", (ROOT / "docs/plain-scikit-fem.md").read_text(), re.S)
    # In a process of its own, since pygmsh's `with Geometry()` takes over Ctrl-C.
    run_python(code + SAVE.replace('"results.npz"', repr(str(tmp_path / "results.npz"))), cwd=ROOT)
    page, exact = np.load(tmp_path / "results.npz"), Radial(lambda r: 3 - r**2, 0.1)
    for period, phase in (
        (page["solved_period"], page["solved_phase"]),
        (exact.period, exact.phase(page["x"], page["y"])),
    ):
        gap = page["phase"] - phase
        assert page["period"] == pytest.approx(period, rel=1e-6)
        assert np.abs(centered(gap - gap[0])).max() < 2e-4
