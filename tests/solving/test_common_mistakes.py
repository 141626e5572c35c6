from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
import pytest

import femphase as fp
from femphase.cli.main import main

RING = fp.Annulus(fp.Circle(2), fp.Circle(0.2))
CYCLE = {"x": "x*(1 - x^2 - y^2) - y", "y": "y*(1 - x^2 - y^2) + x"}
# w rests near 0, where its drift points inward and no noise acts.
GATED = """% Morris-Lecar, near its saddle-node on a circle
v'=(45 - 2*(v+60) - 8*w*(v+84) - 2*(1+tanh((v+1.2)/18))*(v-120))/20 + n
w'=0.067*cosh((v-12)/34.8)*((1+tanh((v-12)/17.4))/2 - w)
wiener n
"""


def cycle(x, y, omega=1.0):
    return x * (1 - x * x - y * y) - omega * y, y * (1 - x * x - y * y) + omega * x


def test_a_misspelt_parameter_of_a_function():
    with pytest.warns(fp.FemphaseWarning, match="Nothing in the model uses Omega"):
        fp.solve(fp.Model(cycle, 0.3, parameters={"Omega": 3}), RING, tol=1e-2)


def test_sweeping_a_parameter_that_nothing_uses():
    problem = fp.Problem(fp.Model(CYCLE, 0.3, parameters={"a": 1}), RING, tol=1e-2)
    with ThreadPoolExecutor(1) as pool, pytest.warns(fp.FemphaseWarning, match="changes nothing"):
        fp.sweep(problem, {"a": [2]}, executor=pool)


def test_an_option_among_the_parameters():
    Path("a.toml").write_text(
        '[model]\nnoise = 1\ndrift = { x = "-y", y = "x" }\nparameters = { tol = 1e-6 }'
    )
    with pytest.raises(fp.FemphaseError, match=r"Put it in \[solve\]"):
        fp.read_problem("a.toml")


def test_a_function_that_mixes_its_points():
    with pytest.raises(fp.FemphaseError, match="element by element"):
        fp.solve(fp.Model(lambda x, y: (x * (1 - np.linalg.norm([x, y])) - y, x - y), 0.3), RING)


def test_a_hole_beside_the_centre():
    with pytest.warns(fp.FemphaseWarning, match="does not turn round the hole"):
        fp.solve(fp.Model(CYCLE, 0.3), fp.Annulus(fp.Circle(2), fp.Circle(0.1, (1.3, 0))), tol=1e-2)


def test_a_hole_that_blocks_the_cycle(capsys):
    drift = ", ".join(f'{name} = "{text}"' for name, text in CYCLE.items())
    walls = "outer = { circle = 2 }\ninner = { circle = 1.2 }"
    Path("a.toml").write_text(f"[model]\nnoise = 0.3\ndrift = {{ {drift} }}\n[domain]\n{walls}")
    assert main(["solve", "a.toml", "--tol", "1e-2"]) == 0
    assert "against the hole" in capsys.readouterr().err


def test_a_gate_at_rest_is_not_against_a_wall():
    Path("a.ode").write_text(GATED)
    solution = fp.read_problem("a.ode").solve(tol=1e-2)
    assert solution.wall_probability["outer"] > 0.1 and solution.domain.outer.x[1] < 80
