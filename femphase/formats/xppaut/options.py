"""The @ options of an XPPAUT .ode file that bear on what its equations mean."""

import math
from collections.abc import Mapping, Sequence

import numpy as np

from femphase.formats.xppaut.formulas import wrapped
from femphase.formats.xppaut.syntax import OdeFile, ignored_option, value_of
from femphase.model import expression as graphs
from femphase.model.expression import ZERO, Node, number, symbol
from femphase.model.program import Program
from femphase.runtime import checks
from femphase.runtime.errors import InputError, quoted, warn

_SAMPLES = 256
_METHODS = "emragvbqsc582y"


def require_flow(file: OdeFile) -> None:
    """XPPAUT knows a method by its first character."""
    method, step = file.options.get("meth"), file.options.get("dt")
    if method and method.text[0] in "d0":
        raise InputError(
            f"line {method.line}: meth=discrete makes this a map, and the method needs "
            "differential equations."
        )
    if method and method.text[0] not in _METHODS:
        warn(
            f"line {method.line}: XPPAUT knows no method {quoted(method.text)}, and then iterates the "
            "equations as a map. They are read here as differential equations. Correct meth."
        )
    if (ignored := file.ignored_method) and ignored.text[0] in "d0":
        warn(
            f"line {ignored.line}: {ignored_option('meth', ignored.text)} So the equations are read as "
            "differential equations, there and here, and not as a map."
        )
    if step and step.text.startswith("-"):
        warn(
            f"line {step.line}: a negative dt makes XPPAUT run backward in time, but the equations are "
            "solved forward, as written. To reverse time, change the sign of every equation."
        )


def warn_of_calculus(file: OdeFile, columns: Sequence[Sequence[Node]], values: Mapping[str, float]) -> None:
    """Warn if the drift that turns Stratonovich's reading of the noise into Ito's is not zero."""
    if "meth" in file.options and file.options["meth"].text.startswith("e"):
        return
    for row, equation in enumerate(file.equations.values()):
        terms = [
            g * graphs.derivative(column[row], name)
            for column in columns
            for name, g in zip(file.equations, column)
        ]
        terms = [term for term in terms if term is not ZERO]
        if not terms:
            continue
        samples = _sampled(terms, file, values)
        with np.errstate(all="ignore"):
            differs = np.abs(samples.sum(axis=0)) > 1e-9 * np.abs(samples).sum(axis=0)
        if differs.any():
            ignored = file.ignored_method
            warn(
                f"line {equation.line}: the noise in {equation.name} depends on the state, so Ito's and "
                "Stratonovich's readings differ. It is read in Ito's sense, which XPPAUT gives with "
                "meth=euler; its default method gives Stratonovich's. Choose with «calculus=ito» or "
                "«calculus=stratonovich»."
                + (f" On line {ignored.line}, {ignored_option('meth', ignored.text)}" if ignored else "")
            )
            return


def periods(file: OdeFile) -> dict[str, float]:
    """The period of each folded variable."""
    names = [name for name in file.equations if name in file.folded]
    given = file.options.get("tor_per")
    if not names or given is None:
        return dict.fromkeys(names, 2 * math.pi)
    return dict.fromkeys(names, checks.positive(f"line {given.line}: tor_per", value_of(given)))


def folded(root: Node, file: OdeFile, values: Mapping[str, float], angles: Mapping[str, float]) -> Node:
    """With each angle wrapped into [0, period), unless that changes nothing at any parameter values."""
    generator = np.random.default_rng(0)
    other_values = {name: (value or 1) * generator.uniform(0.7, 0.9) for name, value in values.items()}
    for name, period in angles.items():
        angle = symbol(name)
        turned = graphs.substitute(root, {angle: angle + period})
        for trial in (values, other_values):
            here, there = _sampled([root, turned], file, trial)
            if not np.allclose(here, there, rtol=1e-7, atol=1e-9, equal_nan=True):
                root = graphs.substitute(root, {angle: wrapped(angle, number(period))})
                break
    return root


def _sampled(roots: Sequence[Node], file: OdeFile, values: Mapping[str, float]) -> np.ndarray:
    """At states of either sign and of many sizes, since nothing is known yet of where the paths go."""
    generator = np.random.default_rng(0)
    shape = (len(file.equations), _SAMPLES)
    states = generator.normal(size=shape) * 10 ** generator.uniform(-1.5, 2, shape)
    return Program(roots, [*file.equations, *values])(*states, *map(np.asarray, values.values()))
