"""The statements of an XPPAUT .ode file, sorted by kind."""

import re
from dataclasses import dataclass, field
from pathlib import Path
from typing import NamedTuple

from femphase.formats.xppaut.lines import statements
from femphase.model.parser import NAME, NUMBER
from femphase.runtime import checks
from femphase.runtime.errors import InputError, located, quoted, warn

_VALUE = re.compile(rf"[-+]?{NUMBER}")
# A bracket after the word is a function's arguments only if = follows it: f (x)=1, but not bdry (x-1).
_KEYWORD = re.compile(r"([a-z]+) (?![='/]|\([^()]*\) ?=)(.*)", re.I)
_DERIVATIVE = re.compile(rf"({NAME})'|d({NAME})/dt", re.I)
_FUNCTION = re.compile(rf"({NAME})\((.*)\)")
_RESET = re.compile(r"(\S+) (.+?) ?\{([^{}]*)\}[ ;]*")
_TABLE = re.compile(rf"({NAME}) % ?([0-9]{{1,9}}) ({_VALUE.pattern}) ({_VALUE.pattern}) (.+)")
_OPTION = re.compile(r"(fold|meth|tor_per|dt)[^=]*=([^;#%\s]+)")
_MEMORY = "an integral equation has memory, and the method needs a Markov process"
# By the first letters of the keyword, which are all that XPPAUT looks at.
_UNSOLVABLE = {
    "m": "markov cannot be solved: a Markov variable makes paths jump, and the method needs continuous ones",
    "t": "table cannot be read from data: write it as a formula",
    "v": f"volterra cannot be solved: {_MEMORY}",
    "sp": "special cannot be solved: write the array operation as formulas",
    "so": "solve cannot be used: solve the algebraic equation for its variable",
    "ex": "export cannot be solved: write the compiled code as formulas",
}


class Formula(NamedTuple):
    name: str  # as spelled where it is declared
    text: str
    line: int
    arguments: tuple[str, ...] = ()


class GlobalLine(NamedTuple):
    """A `global` line: when `condition` crosses zero in the direction `sign`, the assignments are made."""

    sign: str
    condition: str
    assignments: tuple[Formula, ...]
    line: int


@dataclass
class OdeFile:
    """Every table is keyed by the name in lower case."""

    equations: dict[str, Formula] = field(default_factory=dict)
    parameters: dict[str, Formula] = field(default_factory=dict)
    formulas: dict[str, Formula] = field(default_factory=dict)
    wieners: dict[str, Formula] = field(default_factory=dict)
    initial: dict[str, Formula] = field(default_factory=dict)
    unsolvable: dict[str, Formula] = field(default_factory=dict)  # the text is the reason
    options: dict[str, Formula] = field(default_factory=dict)  # meth, tor_per and dt
    ignored_method: Formula | None = None  # one that XPPAUT does not see, as it is written
    folded: set[str] = field(default_factory=set)
    resets: list[GlobalLine] = field(default_factory=list)
    # The names in the order in which XPPAUT stores them, along which shift counts.
    storage: dict[str, list[str]] = field(default_factory=dict)

    def declare(self, table: dict[str, Formula], formula: Formula, kind: str | None = None) -> None:
        key = formula.name.lower()
        for other in (self.equations, self.parameters, self.formulas, self.wieners):
            if key in other:
                raise InputError(f"{formula.name} is already declared on line {other[key].line}. Remove one.")
        table[key] = formula
        if kind:
            self.storage.setdefault(kind, []).append(key)


def value_of(formula: Formula) -> float:
    """The number with which the text starts, which is all that XPPAUT reads of it."""
    place = f"line {formula.line}: {formula.name}"
    match = _VALUE.match(formula.text)
    if match is None:
        raise InputError(f"{place} must be a number, not {quoted(formula.text)}.")
    if match.end() < len(formula.text):
        warn(
            f"{place} is read as {match[0]}, since XPPAUT reads only that much of {quoted(formula.text)}. "
            "Write it as one number if you meant otherwise."
        )
    return checks.finite(place, float(match[0]))


def read_statements(text: str, folder: Path = Path()) -> OdeFile:
    file = OdeFile()
    for count, (line, statement) in enumerate(statements(text, folder)):
        with located(f"line {line}"):
            if count == 0 and statement.isdecimal():
                raise InputError("This is XPPAUT's old format. Write each equation as x'=... instead.")
            if statement.lstrip().startswith("@"):
                _options(file, statement.lower(), line)
            elif match := _KEYWORD.fullmatch(statement):
                _declaration(file, match[1].lower(), match[2], line)
            # XPPAUT passes over titles and rules; the rows of a Markov matrix start with a brace.
            elif re.search("=|'|/dt", statement, re.I) and not statement.startswith("{"):
                _equation(file, statement, line)
    return file


def _items(text: str) -> list[str]:
    return [item for item in re.split("[,; ]", re.sub(" ?= ?", "=", text.split("%")[0])) if item]


def _options(file: OdeFile, text: str, line: int) -> None:
    """XPPAUT needs the @ in the first column, splits at spaces and commas, and drops the first word."""

    def settings(items: list[str]) -> list[tuple[str, str]]:
        return [(match[1], match[2]) for match in map(_OPTION.match, items) if match]

    obeyed = settings(re.split("[ ,]", text)[1:]) if text.startswith("@") else []
    written = settings(_items(" ".join(text.split("#")[0].split())[1:]))
    ignored = [setting for setting in written if setting not in obeyed]
    for name, value in ignored + obeyed:
        if (name, value) in ignored:
            if name == "meth":
                file.ignored_method = Formula(name, value, line)
            if name in ("meth", "dt"):
                continue
            warn(f"line {line}: {ignored_option(name, value)} It is used here all the same.")
        if name == "fold":
            file.folded.add(value)
        else:
            file.options[name] = Formula(name, value, line)


def ignored_option(name: str, value: str) -> str:
    return f"XPPAUT ignores {name} unless it is written as in {quoted(f'@ {name}={value}')}, with no indent."


def _declaration(file: OdeFile, word: str, rest: str, line: int) -> None:
    if word[0] in "pniw":
        _values(file, word[0], rest, line)
    elif word[0] == "g" and not word.startswith("gr"):
        file.resets.append(_reset(rest, line))
    elif word[0] == "t" and (table := _TABLE.fullmatch(rest)):
        _table(file, table, line)
    elif reason := _UNSOLVABLE.get(word[0]) or _UNSOLVABLE.get(word[:2]):
        # export {inputs} {outputs} sets its outputs; the others declare the name that comes first.
        names = re.findall(NAME, rest.rpartition("{")[2]) if word[0] == "e" else re.findall(NAME, rest)[:1]
        file.unsolvable |= {name.lower(): Formula(name, reason, line) for name in names}


def _values(file: OdeFile, letter: str, text: str, line: int) -> None:
    for item in _items(text):
        name, equals, value = item.partition("=")
        if letter == "p" and name.endswith("(0)"):
            continue  # XPPAUT accepts this, but it sets nothing.
        if not re.fullmatch(NAME, name) or equals and not _VALUE.match(value):
            raise InputError(
                f"{quoted(item)} is not name=number. For a formula, use a derived parameter: !name=..."
            )
        formula = Formula(name, value or "0", line)
        if letter == "i":
            file.initial[name.lower()] = formula
            continue
        if letter == "n":
            formula = formula._replace(text=repr(value_of(formula)))
        file.declare(
            {"p": file.parameters, "n": file.formulas, "w": file.wieners}[letter], formula, "constant"
        )


def _reset(text: str, line: int) -> GlobalLine:
    match = _RESET.fullmatch(text)
    if match is None:
        raise InputError("A global line must read: global sign condition {name=formula; ...}. Correct it.")
    pairs = [part.partition("=") for part in match[3].split(";") if part.strip()]
    assignments = tuple(Formula(name.strip(), formula.strip(), line) for name, _, formula in pairs)
    return GlobalLine(match[1], match[2].strip("{}"), assignments, line)


def _table(file: OdeFile, table: re.Match[str], line: int) -> None:
    """XPPAUT joins the formula's values by straight lines, and prolongs the first and the last."""
    name, points, low, high = table[1], int(table[2]), float(table[3]), float(table[4])
    if points < 2 or not low < high:
        raise InputError(f"The table {name} needs two or more points, from a lower to a higher end.")
    step, exact = (high - low) / (points - 1), f"{name}__formula"
    left = f"(({low})+{step}*max(0,min({points - 2},flr((t-({low}))/{step}))))"
    text = f"{exact}({left})+({exact}({left}+{step})-{exact}({left}))*(t-{left})/{step}"
    file.declare(file.formulas, Formula(name, text, line, ("t",)))
    file.declare(file.formulas, Formula(exact, table[5], line, ("t",)), "table")


def _equation(file: OdeFile, statement: str, line: int) -> None:
    left, equals, right = statement.partition("=")
    left = left.replace(" ", "").removeprefix("!")
    function = _FUNCTION.fullmatch(left)
    inside = function[2].lower() if function else ""
    if "[" in left:
        raise InputError("An array runs over a range, as in x[1..3], with the index j, j+n, j-n or j*n.")
    if equals and (match := _DERIVATIVE.fullmatch(left)):
        file.declare(file.equations, Formula(match[1] or match[2], right, line), "variable")
    elif equals and re.fullmatch(NAME, left):
        file.declare(file.formulas, Formula(left, right, line), "derived" if statement[0] == "!" else "fixed")
    elif equals and function and inside == "0":
        if _VALUE.fullmatch(right.strip("; ")):
            file.initial[function[1].lower()] = Formula(function[1], right.strip("; "), line)
    elif function and inside == "t+1":
        raise InputError(f"{function[1]} obeys a map, and the method needs differential equations.")
    elif function and inside == "t" and re.search(r"int ?[{\[]", right, re.I):
        file.unsolvable[function[1].lower()] = Formula(function[1], _MEMORY, line)
    elif equals and function and all(re.fullmatch(NAME, name) for name in inside.split(",")):
        file.declare(file.formulas, Formula(function[1], right, line, tuple(inside.split(","))))
    elif left != "0":  # An algebraic equation matters only through the variable that `solve` declares.
        raise InputError(
            f"{quoted(statement)} is not a statement of an .ode file. Correct it, or start it with #."
        )
