"""The library's advice names Python's arguments; at the command line it names flags and keys."""

import re

_IN_A_FILE = "a problem file's [domain]"
_PHRASES = {
    r"\bmax_dofs(=|\b)": lambda match: "--max-dofs" + " " * len(match[1]),
    r"\b(relax|Relax|smaller) tol\b": r"\1 --tol",
    r"\blower the order\b": "lower --order",
    r"\blower count\b": "lower --count",
    r"\bRaise count\b": "Raise --count",
    r"\binitial=\.\.\.": "--initial NAME=VALUE",
    r"\bwith parameters=\.\.\.": "with --set NAME=VALUE",
    r"\bnoise=\.\.\.": "--noise NAME=VALUE",
    r"\bbounds=\.\.\.": "--bounds NAME=LOW:HIGH",
    r"\bsystem_size=\.\.\.": "--system-size",
    r"\bevents=\.\.\.": "--events",
    r"\bperiod=\.\.\.": "--period",
    r"\bwith plot_turns\(\), and leave out the faint stretches": (
        "in the picture, and choose a stretch with --window"
    ),
    r"\bfreeze=\.\.\.": "--freeze NAME=VALUE",
    r"\bfreeze=\{'(\w+)': ([-\w.]+)\}": r"--freeze \1=\2",
    r"\bcalculus=\.\.\.": "--calculus",
    r"\b(calculus|coordinates|method)=[\"'](\w+)[\"']": r"--\1 \2",
    r"\bhole=\.\.\.": "--hole X=VALUE,Y=VALUE",
    r"\b(bounds|hole) (limits|places) an automatic": r"--\1 \2 an automatic",
    r"\bChoose the hole yourself\b": "Choose the hole with --hole, or its size in " + _IN_A_FILE,
    r"\bspectrum\(\)": "femphase spectrum",
    r"\bsolve\(\)": "femphase solve",
    r"as in Annulus\(outer, inner\), or a Cylinder": f"as outer and inner in {_IN_A_FILE}, or as cylinder",
    r"an Extrusion, a Torus or a Cylinder": f"z, torus or cylinder in {_IN_A_FILE}",
    r"Use an Annulus for two variables, an Extrusion or a Torus for three, or a Cylinder": (
        "In [domain], use outer and inner for two variables, add z or use torus for three, or use cylinder"
    ),
    r"Swap them: Annulus\(outer, inner\)": "Swap outer and inner",
    r" or read_problem\([^)]*\)": "",
    r"pass the domain instead": "give outer and inner in place of mesh",
    r"\bRaise max_time\b": "Try another --phase",
    r"see the column '(\w+)'": r"see the column \1 of the CSV file",
}


def for_the_command_line(message: str) -> str:
    for pattern, replacement in _PHRASES.items():
        message = re.sub(pattern, replacement, message)  # type: ignore[call-overload]
    return message
