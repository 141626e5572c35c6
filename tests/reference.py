"""Models with known answers, none of them from femphase.

Methods: Q, one-dimensional quadrature; S, spectral collocation or expansion; F, a separate
fourth-order finite-element code, refined until the digits stood still (the last may be off by one).
"""

import subprocess
import sys
from functools import cache
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from scipy.integrate import cumulative_simpson, simpson
from scipy.interpolate import CubicSpline

import femphase as fp
from benchmarks import solids

ROOT = Path(__file__).parents[1]
TURN = 2 * np.pi
RING = fp.Annulus(fp.Circle(1.5), fp.Circle(0.5))


def centered(angle):
    return (angle + np.pi) % TURN - np.pi


def run_python(code, **options):
    result = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, **options)
    assert result.returncode == 0, result.stderr
    return result.stdout


def rotating(omega, D, gamma=1.0, **parameters):
    """Drift (γx(1 - r²) - Ωy, γy(1 - r²) + Ωx), with isotropic noise."""
    return fp.Model(
        {"x": "gamma*x*(1 - r^2) - Omega*y", "y": "gamma*y*(1 - r^2) + Omega*x"},
        "sqrt(2*D)",
        parameters={"D": D, "gamma": gamma, **parameters},
        definitions={"r": "sqrt(x^2 + y^2)", "Omega": omega},
    )


class Radial:
    """The exact solution of `rotating` on a circular ring, by quadrature: Θ = ±(θ + φ(r))."""

    def __init__(self, omega, D, gamma=1.0, inner=0.5, outer=1.5):
        r = self.r = np.linspace(inner, outer, 40001)
        exponent = gamma * (r**2 / 2 - r**4 / 4) / D
        weight = r * np.exp(exponent - exponent.max())
        weight /= simpson(weight, x=r)
        frequency = simpson(weight * omega(r), x=r)
        source = (frequency - omega(r)) * weight
        # Each half is integrated from its own wall, where the density is tiny.
        from_inside = cumulative_simpson(source, x=r, initial=0)
        from_outside = -cumulative_simpson(source[::-1], x=-r[::-1], initial=0)[::-1]
        slope = np.where(r < r[weight.argmax()], from_inside, from_outside) / (D * weight)
        self.period, self.direction = TURN / abs(frequency), np.sign(frequency)
        self.phase_diffusion = D * simpson(weight * (slope**2 + r**-2), x=r)
        self.shift, self.weight = (
            CubicSpline(r, cumulative_simpson(slope, x=r, initial=0)),
            CubicSpline(r, weight),
        )

    def phase(self, x, y):
        return self.direction * (np.arctan2(y, x) + self.shift(np.hypot(x, y)))

    def density(self, x, y):
        return self.weight(np.hypot(x, y)) / (TURN * np.hypot(x, y))

    def errors(self, solution):
        """Of the period and of the phase, as `tol` means them."""
        return abs(solution.period / self.period - 1), phase_error(
            solution.phase, self.phase, self.r[0], self.r[-1]
        )


def phase_error(phase, exact, inner=0.5, outer=1.5):
    """RMS over a ring, in cycles, up to a constant; the Gauss points crowd into the wall layers."""
    nodes, weights = np.polynomial.legendre.leggauss(120)
    r, angle = (inner + (outer - inner) * (nodes + 1) / 2)[:, None], np.arange(211) * TURN / 211
    gap = phase(r * np.cos(angle), r * np.sin(angle)) - exact(r * np.cos(angle), r * np.sin(angle))
    gap, area = centered(gap - gap[60, 0]), np.broadcast_to(weights[:, None] * r, gap.shape)
    return np.sqrt(np.average((gap - np.average(gap, weights=area)) ** 2, weights=area)) / TURN


SYMMETRIC = {
    "stuart-landau": (lambda r: 1 + 0 * r, 0.01, 1),
    "antirotating": (lambda r: 1 - 225 * (1 - r) ** 2, 0.19845, 15),
    "counterrotating": (lambda r: 1 + 60 * (1 - r**2), 0.18, 15),
}


def printed(omega, D):
    """The Newby-Schwemmer models as the paper prints them, with noise on θ and r."""
    return fp.Problem(
        fp.Model({"theta": omega, "r": "-15*r*(r^2 - 1)"}, np.sqrt(2 * D), coordinates="polar"), RING
    )


def star(calculus):
    drift = {"x": "x*(1 - q) - (2 - q/2)*y", "y": "y*(1 - q) + (2 - q/2)*x"}
    noise = {"x": ["0.4 + 0.1*y", "0.1*x"], "y": [0.2, "0.4 + 0.1*x*y"]}
    walls = fp.Annulus(fp.Star("1.5 + 0.2*cos(3*theta)"), fp.Star("0.4 + 0.08*sin(2*theta)"))
    return fp.Problem(fp.Model(drift, noise, calculus=calculus, definitions={"q": "x^2 + y^2"}), walls)


VAN_DER_POL = fp.Model({"x": "y", "y": "(1 - x^2)*y - x"}, {"y": "sqrt(0.2)"})
MORRIS_LECAR = fp.Model(
    {"v": "(I - 2*(v + 60) - 8*n*(v + 84) - 4.4*m*(v - 120))/20", "n": "A*(1 - n) - B*n"},
    {"v": 1, "n": "0.05*sqrt(A*(1 - n) + B*n)"},
    parameters={"I": 120},
    definitions={
        "m": "(1 + tanh((v + 1.2)/18))/2",
        "u": "(v - 2)/30",
        "A": "0.02*cosh(u/2)*(1 + tanh(u))",
        "B": "0.02*cosh(u/2)*(1 - tanh(u))",
    },
)
SOLID, SOLID_PERIOD = solids.PROBLEM, solids.PERIOD  # Q


class Case(NamedTuple):
    """Values as text, which keeps their last digit. Phases are less that at (1, 0)."""

    problem: Any
    period: str
    direction: int
    phase_diffusion: str = ""
    phases: Any = None


def last_digit(text):
    return 10.0 ** -len(text.partition(".")[2])


def _on_axis(*phases):
    return {(x, 0): phase for x, phase in zip((0.5, 0.6, 0.8, 1.2, 1.4, 1.5), phases)}


def _on_star(*phases):
    return dict(zip([(0, 0.8), (-1.2, 0.3), (0.2, -0.6)], phases))


def _heteroclinic_hole(side):
    problem = fp.example("heteroclinic")
    return fp.Problem(
        problem.model, fp.Annulus(problem.domain.outer, fp.Rectangle(*[(-side / 2, side / 2)] * 2))
    )


CASES = {
    # Exact, and S.
    "stuart-landau": Case(
        fp.example("stuart-landau"), "6.28318530718", 1, "0.01021340545", {(0, 1.2): TURN / 4}
    ),
    # Q, S, F.
    "antirotating": Case(
        fp.example("antirotating"),
        "11.897629669",
        -1,
        "0.314045257",
        _on_axis(1.5640903, 1.0414379, 0.2152856, 0.1084596, 0.3967981, 0.5687971),
    ),
    "counterrotating": Case(
        fp.example("counterrotating"),
        "6.283374965",
        1,
        "3.139335215",
        _on_axis(2.5339724, 2.0349631, 0.8925477, -0.7292847, -1.3458869, -1.6043607),
    ),
    # F.
    "polarized": Case(
        fp.example("polarized"),
        "20.929721",
        1,
        "0.2783666",
        {(0.7, 0): 0.08646, (1.3, 0): 6.24243, (0, 1): 0.29395, (-1, 0): 1.96133, (0, -1): 5.98078},
    ),
    "heteroclinic": Case(
        fp.example("heteroclinic"),
        "16.23362635",
        -1,
        "0.04728848",
        {(0.3, 0): 3.32269, (1.5, 0): 4.85741, (1.4, 1.4): 3.70843, (-0.5, 1.2): 3.59670},
    ),
    "hole-0.1": Case(_heteroclinic_hole(0.1), "16.233627", -1),
    "hole-0.2": Case(_heteroclinic_hole(0.2), "16.233630", -1),
    "layers-1e-3": Case(fp.example("heteroclinic").with_parameters(D=1e-3), "22.5717997", -1),
    "layers-1e-4": Case(fp.example("heteroclinic").with_parameters(D=1e-4), "28.438499", -1),
    "van-der-pol": Case(fp.Problem(VAN_DER_POL, fp.Annulus(fp.Circle(4.5), fp.Circle(0.3))), "6.760994", -1),
    "morris-lecar": Case(
        fp.Problem(
            MORRIS_LECAR, fp.Annulus(fp.Rectangle((-90, 90), (0, 1)), fp.Rectangle((-16, -12), (0.23, 0.27)))
        ),
        "73.996884",
        1,
    ),
    # Q.
    "antirotating-printed": Case(printed("1 - 225*(1 - r)^2", 0.198), "10.583747029", -1),
    "counterrotating-printed": Case(printed("1 + 60*(1 - r^2)", 0.18), "3.592826805", 1),
    "walls-matter": Case(
        fp.Problem(
            fp.example("antirotating").model.with_parameters(D=0.5),
            fp.Annulus(fp.Circle(1.2), fp.Circle(0.5)),
        ),
        "2.554366385",
        -1,
        "1.380855699",
    ),
    # S.
    "star-ito": Case(star("ito"), "4.2196204", 1, "0.1250687", _on_star(1.632662, 2.774671, 5.209966)),
    "star-stratonovich": Case(
        star("stratonovich"), "4.1929860", 1, "0.1249212", _on_star(1.642211, 2.787900, 5.215516)
    ),
    "pendulum": Case(fp.example("pendulum"), "7.222882192", 1),
}


@cache
def solved(name, tol=None):
    return (SOLID if name == "solid" else CASES[name].problem if name in CASES else fp.example(name)).solve(
        tol=tol
    )


def cycle_case(name):
    return fp.read_problem(ROOT / "benchmarks" / "cycle_models" / f"{name}.toml")


# With push = 0, its frequency is 1.4981408 and its phase diffusion 0.069346 (S).
PUSHED_RING = fp.Problem(
    fp.Model(
        {"x": "x*(1 - s) - (2 - s/2)*y + push", "y": "y*(1 - s) + (2 - s/2)*x + lift"},
        "sqrt(0.1)",
        parameters={"push": 0, "lift": 0},
        definitions={"s": "x^2 + y^2"},
    ),
    fp.Annulus(fp.Circle(1.6), fp.Circle(0.4)),
)


def clock_with_rate():
    """The benchmarks' noisy clock of five variables, with its rate of transcription as a parameter."""
    problem = fp.read_problem(ROOT / "benchmarks" / "large_models" / "circadian-5.toml")
    drift = {name: text.replace("0.76", "rate") for name, text in problem.model.drift.items()}
    return fp.Problem(
        fp.Model(drift, problem.model.noise, parameters={"rate": 0.76}), initial=problem.initial
    )
