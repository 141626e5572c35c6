"""The commands and their flags."""

import argparse
from typing import Any

from femphase import __version__

_TAKING_ARCHIVES = ("verify", "observe", "pulse", "tongues", "couple")


def build_parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        prog="femphase",
        description="Period, phase and isochrons of noisy oscillators, by finite elements.",
        epilog="Exit status: 0; 2 for bad input; 3 if the tolerance was not met or a check failed.",
        allow_abbrev=False,
    )
    parser.add_argument("--version", action="version", version=f"femphase {__version__}")
    commands = parser.add_subparsers(dest="command", required=True, metavar="COMMAND")

    def command(
        name: str, summary: str, problem: bool = True, solves: bool = True
    ) -> argparse.ArgumentParser:
        sub = commands.add_parser(
            name, help=summary, description=summary[0].upper() + summary[1:] + ".", allow_abbrev=False
        )
        sub.add_argument("--json", action="store_true", help="print one JSON object in place of the text")
        if name != "examples":
            sub.add_argument(
                "--strict", action="store_true", help="exit with status 3 if any result has not converged"
            )
        if problem:
            kinds = "an example's name, a .toml problem file, or an XPPAUT, SBML or Antimony file"
            sub.add_argument(
                "problem",
                help=kinds + ", or a .femphase archive" * (name in _TAKING_ARCHIVES),
            )
            many: dict[str, Any] = {"action": "append", "default": [], "metavar": "NAME=VALUE"}
            sub.add_argument("--set", help="change a parameter; may be repeated", **many)
            sub.add_argument(
                "--noise", help="add noise of this strength to a variable of an .ode or SBML file", **many
            )
            sub.add_argument(
                "--system-size",
                type=float,
                metavar="N",
                help="for reactions, the molecules per unit of concentration; inf for no noise",
            )
            sub.add_argument("--freeze", help="hold a variable, or t, fixed as a parameter", **many)
            sub.add_argument(
                "--calculus", choices=("ito", "stratonovich"), help="the sense of an .ode file's noise"
            )
            sub.add_argument(
                "--coordinates",
                choices=("cartesian", "polar"),
                help="polar: an .ode file's variables are a radius and an angle",
            )
            sub.add_argument(
                "--out", default="results", metavar="DIR", help="where files go (default: results)"
            )
            sub.add_argument(
                "--initial", help="a state that leads to the rhythm that is meant, as in v=-60", **many
            )
            sub.add_argument(
                "--bounds",
                help="limit an automatic domain, as in v=-90:60",
                action="append",
                default=[],
                metavar="NAME=LOW:HIGH",
            )
            if name != "spectrum":
                sub.add_argument("--hole", help="place an automatic hole, as in v=-20,n=0.3", **many)
        if problem and solves:
            sub.add_argument(
                "--tol",
                type=float,
                help="the tolerance (default: 1e-4; 1e-3 with three or more variables, or paths)",
            )
            sub.add_argument(
                "--order", type=int, help="the degree of the elements (default: chosen from tol)"
            )
            sub.add_argument("--max-dofs", type=int, metavar="N", help="stop refining at this many unknowns")
        if name in ("solve", "entrain", "sweep", *_TAKING_ARCHIVES):
            sub.add_argument(
                "--method",
                choices=("mesh", "cycle", "paths"),
                help="finite elements, the limit cycle, or a fit to paths (default: whichever suits)",
            )
            sub.add_argument("--seed", type=int, help="the seed of the random numbers (default: 0)")
            sub.add_argument(
                "--turn", metavar="NAME", help="count this variable's turns, if there are several kinds"
            )
            sub.add_argument(
                "--origin",
                choices=("peak", "trough", "rise", "fall"),
                help="phase zero, on the mean cycle of the first variable or of --turn",
            )
            sub.add_argument(
                "--assembly",
                choices=("batched", "plain"),
                help="plain is scikit-fem's own loop, which is slower (default: batched)",
            )
        return sub

    solve = command("solve", "find the period, the phase and the isochrons")
    verify = command("verify", "check an isochron against simulated return times")
    spectrum = command("spectrum", "find the slow eigenvalues and the asymptotic phase")
    observe = command("observe", "find an output's spectrum, autocorrelation and response to an input")
    pulse = command("pulse", "find the lasting shift that a pulse causes at each phase")
    entrain = command("entrain", "find the response to a periodic input")
    tongues = command("tongues", "map where the rhythm locks, over the periods and amplitudes of an input")
    couple = command("couple", "find where two weakly coupled cells lock, and how well")
    sweep = command("sweep", "solve over a grid of parameters")
    follow = command(
        "follow", "follow the cycles along a parameter, and name their bifurcations", solves=False
    )
    mesh = command("mesh", "mesh the domain", solves=False)
    estimate = command("estimate", "find the phase of a recording, with no equations", problem=False)
    summary = "open a page with a slider for each parameter"
    explore = commands.add_parser(
        "explore", help=summary, description=f"{summary.capitalize()}.", allow_abbrev=False
    )
    explore.add_argument(
        "problem", nargs="?", help="an example's name or a model's file (default: an example)"
    )
    explore.add_argument("--port", type=int, help="that of the local server (default: 5006, or any free one)")
    explore.add_argument("--no-browser", action="store_true", help="only print the page's address")
    command("examples", "list the built-in problems", problem=False)

    for sub in (solve, spectrum):
        sub.add_argument(
            "--isochrons", type=int, default=16, metavar="N", help="how many isochrons to trace (default: 16)"
        )
        sub.add_argument("--cmap", metavar="NAME", help="a matplotlib colour map for the phase")
    solve.add_argument(
        "--sensitivity", action="store_true", help="rank the parameters by their effect on the period"
    )
    solve.add_argument(
        "--html", action="store_true", help="also write the picture and the numbers as one web page"
    )
    solve.add_argument(
        "--budget", action="store_true", help="rank the noise sources by their part of the phase diffusion"
    )
    solve.add_argument(
        "--threshold",
        metavar="COMPARISON",
        help="also find the intervals between these events, as in 'v > 0'",
    )
    observe.add_argument(
        "--output", metavar="EXPRESSION", help="what is observed (default: spikes, or the first variable)"
    )
    observe.add_argument("--parameter", metavar="NAME", help="also find the response to a weak input in this")
    observe.add_argument(
        "--frequencies",
        metavar="VALUES",
        help="as for --vary, such as 0:5:200 (default: past the fourth harmonic)",
    )
    observe.add_argument("--lags", metavar="VALUES", help="likewise (default: eight periods)")
    observe.add_argument(
        "--hertz",
        action="store_true",
        help="frequencies are cycles per unit of time, not radians, both in and out",
    )
    observe.add_argument(
        "--phase-noise",
        nargs="?",
        const="",
        metavar="OFFSETS",
        help="draw dBc/Hz and the jitter instead; offsets are in cycles per unit of time, as in 1:1e6:log60",
    )
    pulse.add_argument(
        "--change",
        action="append",
        required=True,
        metavar="NAME=VALUE",
        help="what is added to a parameter for the duration, or to a variable at once",
    )
    pulse.add_argument("--duration", type=float, default=0.0, help="how long a parameter stays changed")
    pulse.add_argument("--phases", type=int, default=64, metavar="N", help="how many phases (default: 64)")
    for sub in (solve, entrain):
        sub.add_argument(
            "--forcing-period", metavar="PERIOD", help="that of the input, if femphase does not find it"
        )
    entrain.add_argument(
        "--force",
        action="append",
        default=[],
        metavar="NAME=EXPRESSION",
        help="add an input in the time t to a parameter; it needs --forcing-period",
    )
    entrain.add_argument(
        "--output", metavar="EXPRESSION", help="what is observed (default: spikes, or the first variable)"
    )
    entrain.add_argument(
        "--threshold", metavar="COMPARISON", help="also find the vector strength of these events"
    )
    tongues.add_argument("--parameter", required=True, metavar="NAME", help="what the input is added to")
    tongues.add_argument(
        "--amplitudes", required=True, metavar="VALUES", help="as for --vary, such as 0:0.2:20"
    )
    tongues.add_argument(
        "--periods", metavar="VALUES", help="likewise (default: 0.3 to 2.3 of the rhythm's own)"
    )
    tongues.add_argument(
        "--waveform", default="cos", help="cos, square or an expression in angle (default: cos)"
    )
    tongues.add_argument(
        "--reduced", action="store_true", help="use the phase equation, which holds for weak inputs"
    )
    couple.add_argument(
        "--term",
        action="append",
        required=True,
        metavar="NAME=EXPRESSION",
        help="what the other cell adds to a variable's drift, as in v=v_other-v",
    )
    couple.add_argument(
        "--strength", type=float, help="also find the synchrony and the slips at this strength"
    )
    couple.add_argument("--detuning", type=float, default=0.0, help="what is added to the other's frequency")
    couple.add_argument(
        "--other",
        action="append",
        default=[],
        metavar="NAME=VALUE",
        help="a parameter of the other cell alone",
    )
    verify.add_argument(
        "--phase", type=float, default=0.0, help="the isochron's phase, in radians (default: 0)"
    )
    verify.add_argument(
        "--starts",
        type=int,
        default=20,
        metavar="N",
        help="how many points of it to start from (default: 20)",
    )
    verify.add_argument(
        "--paths",
        type=int,
        metavar="N",
        help="how many paths from each start (default: for a standard error of 0.05%%)",
    )
    verify.add_argument("--dt", type=float, help="the longest time step (default: chosen from the model)")
    spectrum.add_argument(
        "--count", type=int, default=8, metavar="N", help="how many eigenvalues (default: 8)"
    )
    for sub in (spectrum, observe):
        sub.add_argument(
            "--no-hole",
            action="store_true",
            help="use the whole region inside the outer wall, as for a focus",
        )
    sweep.add_argument(
        "--vary",
        action="append",
        required=True,
        metavar="NAME=VALUES",
        help="a list, D=0.01,0.02; even steps, D=0.01:0.1:10; or logarithmic ones, D=0.001:0.1:log20",
    )
    sweep.add_argument(
        "--store", metavar="DIR", help="keeps finished points, to resume from (default: in --out)"
    )
    sweep.add_argument(
        "--paraview", action="store_true", help="also write a .pvd series, which solves each point again"
    )
    follow.add_argument(
        "--vary",
        action="append",
        required=True,
        metavar="NAME=LOW:HIGH",
        help="the parameter and its limits, as in I=0:200",
    )
    follow.add_argument(
        "--variable", metavar="NAME", help="whose range the diagram shows (default: the first)"
    )
    for sub in (verify, sweep, tongues):
        sub.add_argument("--scheduler", metavar="ADDRESS", help="run on this Dask scheduler")
    mesh.add_argument("--size", type=float, help="the length of the cells' edges")
    estimate.add_argument(
        "problem",
        nargs="?",
        metavar="FILE",
        help="a table as text, or an ABF, EDF, .mat, .npy, .npz or Octave file",
    )
    estimate.add_argument(
        "--events",
        nargs="?",
        const="",
        metavar="TIMES",
        help="a file with your own times of the turns, such as spikes; with it, FILE may be left out",
    )
    estimate.add_argument("--dt", type=float, help="the time between samples, if no column gives the time")
    estimate.add_argument(
        "--columns",
        nargs="+",
        action="extend",
        default=[],
        metavar="NAME",
        help="the signals, by name or by number from 1 (default: all but the time)",
    )
    estimate.add_argument("--time", metavar="NAME", help="the time's column, by name or by number from 1")
    estimate.add_argument(
        "--window", metavar="START:STOP", help="use only these times; an end may be left open"
    )
    estimate.add_argument("--period", type=float, help="the rough period of the rhythm that is meant")
    estimate.add_argument(
        "--origin", metavar="WHERE", help="phase zero: peak, trough, rise, fall or a time (default: peak)"
    )
    estimate.add_argument("--out", default="results", metavar="DIR", help="where files go (default: results)")
    estimate.add_argument("--seed", type=int, help="the seed of the random numbers (default: 0)")
    return parser
