"""The command line's words for the remedies that errors and warnings carry."""

from femphase.runtime.errors import Advising
from femphase.runtime.remedies import worded

_IN_A_FILE = "in a problem file's [domain]"
FLAGS = {
    "tol": ("--tol", ""),
    "order": ("--order", ""),
    "max_dofs": ("--max-dofs", "--max-dofs {}"),
    "count": ("--count", ""),
    "method": ("--method", "--method {}"),
    "turn": ("--turn NAME", ""),
    "initial": ("--initial NAME=VALUE", ""),
    "bounds": ("--bounds NAME=LOW:HIGH", ""),
    "own hole": (f"the hole with --hole, or its size {_IN_A_FILE}", ""),
    "hole": ("--hole X=VALUE,Y=VALUE", ""),
    "parameters": ("--set NAME=VALUE", "--set {}={}"),
    "noise": ("--noise NAME=VALUE", "--noise {}={}"),
    "calculus": ("--calculus", "--calculus {}"),
    "coordinates": ("--coordinates", "--coordinates {}"),
    "system_size": ("--system-size", ""),
    "freeze": ("--freeze NAME=VALUE", "--freeze {}={}"),
    "frozen": ("--freeze NAME=VALUE", "--freeze {}={}"),
    "events": ("--events", ""),
    "threshold": ("--threshold", '--threshold "{}"'),
    "duration": ("--duration", ""),
    "forcing_period": ("--forcing-period of solve or entrain", ""),
    "entrain": ("femphase entrain", ""),
    "with_forcing": ("--force NAME=EXPRESSION", ""),
    "period": ("--period", ""),
    "solve": ("femphase solve", ""),
    "simulate": ("simulate() in Python", ""),
    "spectrum": ("femphase spectrum", ""),
    "ring": (f"outer and inner {_IN_A_FILE}", ""),
    "solid": (f"z or torus {_IN_A_FILE}", ""),
    "cylinder": ("cylinder", ""),
    "unmeshed domain": ("give outer and inner in place of mesh", ""),
    "longer return": ("Try another --phase", ""),
    "stretch": ("in the picture, and choose a stretch with --window", ""),
    "column": ("", "the column {} of the CSV file"),
}


def for_the_command_line(problem: BaseException | str) -> str:
    return worded(problem.message, FLAGS) if isinstance(problem, Advising) else str(problem)
