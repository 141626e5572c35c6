"""The ways in which people type a formula, brought to the parser's spelling."""

import re
import unicodedata
from collections.abc import Container, Iterable
from typing import Any

from femphase.runtime.errors import InputError

_MODULE = re.compile(r"(?<![\w.])(?:np|numpy|math|sympy|sp|scipy\.special|special)\.(\w+)")
_RENAMED = {"pi": "(3.141592653589793)", "e": "exp(1)", "E": "exp(1)", "fabs": "abs", "absolute": "abs"}
_RENAMED |= {"maximum": "max", "minimum": "min", "power": "pow", "Abs": "abs"}
_SUPERSCRIPTS = str.maketrans("⁰¹²³⁴⁵⁶⁷⁸⁹⁻⁺", "0123456789-+")
_SIGNS = str.maketrans(
    {"−": "-", "–": "-", "×": "*", "·": "*", "⋅": "*", "÷": "/", "≤": "<=", "≥": ">=", "≠": "!="}
)
_SYMPY_FUNCTIONS = {"Abs": "abs", "Max": "max", "Min": "min", "Mod": "mod", "ceiling": "ceil", "Not": "not"}
_SYMPY_OPERATORS = {"Add": "+", "Mul": "*", "Pow": "^", "And": "&", "Or": "|"}


def respelled(text: str, names: Iterable[str] = ()) -> str:
    """Without module prefixes, superscripts and typographic signs, and with each of `names` as declared."""
    text = _MODULE.sub(lambda match: _RENAMED.get(match[1], match[1]), text).translate(_SIGNS)
    if text.isascii():
        return text
    declared = list(names)

    def word(match: re.Match[str]) -> str:
        found = matching(match[0], declared)
        if found in declared:
            return found
        powered = re.sub("[⁻⁺]?[⁰¹²³⁴⁵⁶⁷⁸⁹]+", lambda up: f"^({up[0].translate(_SUPERSCRIPTS)})", match[0])
        return "pi" if powered == "π" else powered if powered == match[0] else re.sub(r"\w+", word, powered)

    return re.sub(r"[\w⁻⁺]+", word, text)


def matching(name: str, known: Iterable[str]) -> str:
    """The one known name that this stands for, or else itself.

    Python normalises keywords, so that µ arrives as μ and ϕ as φ; and θ may stand for theta.
    """
    known = list(known)
    if name in known:
        return name
    plain = _normalised(name)
    found = [candidate for candidate in known if _normalised(candidate) == plain]
    return found[0] if len(found) == 1 else name


def _normalised(name: str) -> str:
    # Superscripts are kept apart, or x² would pass for x2.
    parts = re.split("([⁰¹²³⁴⁵⁶⁷⁸⁹])", name)
    plain = "".join(part if k % 2 else unicodedata.normalize("NFKC", part) for k, part in enumerate(parts))
    return "theta" if plain == "θ" else plain


def is_sympy(value: Any) -> bool:
    return any(kind.__module__.startswith("sympy.") for kind in type(value).__mro__)


def from_sympy(expression: Any) -> str:
    """The text of a SymPy expression. SymPy itself is never imported."""
    if expression.is_Symbol:
        return str(expression.name)
    kind = type(expression).__name__
    if kind in ("BooleanTrue", "BooleanFalse"):
        return str(int(bool(expression)))
    if not expression.args:
        try:
            return f"({float(expression)!r})"
        except TypeError:
            raise InputError(f"The SymPy constant {expression} is not real. Make it a Symbol.") from None
    if kind == "Piecewise":
        text = "0"
        for value, condition in reversed(expression.args):
            text = f"where({from_sympy(condition)}, {from_sympy(value)}, {text})"
        return text
    arguments = [from_sympy(argument) for argument in expression.args]
    if operator := _SYMPY_OPERATORS.get(kind) or getattr(expression, "rel_op", None):
        return f"({f' {operator} '.join(arguments)})"
    if kind == "Heaviside":
        return f"heav({arguments[0]})"
    while kind in ("Max", "Min") and len(arguments) > 2:
        arguments[-2:] = [f"{kind.lower()}({arguments[-2]}, {arguments[-1]})"]
    return f"{_SYMPY_FUNCTIONS.get(kind, kind)}({', '.join(arguments)})"


def unused_name(name: str, taken: Container[str]) -> str:
    while name in taken:
        name += "_"
    return name
