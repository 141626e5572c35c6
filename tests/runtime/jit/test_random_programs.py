"""Seeded random programs give the same results compiled as in Python, or the same error."""

import importlib.util
from pathlib import Path

import numpy as np
import pytest

from femphase.runtime.jit.loops import compiled

WHOLE, REAL = ("a", "b", "c"), ("x", "y")


class Writer:
    """Whole numbers are kept small, and reals to multiples of 1/8, so that no rounding can differ."""

    def __init__(self, rng):
        self.rng = rng

    def one_of(self, *choices):
        choice = choices[self.rng.integers(len(choices))]
        return choice() if callable(choice) else choice

    def whole(self, depth=2):
        if not depth:
            return self.one_of(*WHOLE, "i", lambda: f"({self.rng.integers(-7, 8)})")
        w = lambda: self.whole(depth - 1)  # noqa: E731
        return self.one_of(
            w,
            lambda: f"({w()} {self.one_of('+', '-', '*', '&')} {w()})",
            lambda: f"({w()} {self.one_of('//', '%')} ({w()} or {self.one_of(-3, 2, 2, 5, 0)}))",
            lambda: f"int(counts[{self.index()}])",
            lambda: f"{self.one_of('min', 'max')}({w()}, {w()})",
            lambda: f"{self.one_of('abs', '-')}({w()})",
            lambda: f"({w()} {self.one_of('and', 'or')} {w()})",
            lambda: f"({w()} if {self.truth(depth - 1)} else {w()})",
            lambda: f"({self.truth(depth - 1)})",
            lambda: f"len(values[{self.one_of('', w)}:{self.one_of('', w)}])".replace("[:]", "[0:]"),
            lambda: f"int({self.one_of('math.floor', '')}({self.real(depth - 1)}))",
        )

    def index(self):
        return self.one_of(lambda: f"int({self.whole(0)}) % 12 - 6", "-1", "2", "i % 6", "i % 7")

    def real(self, depth=2):
        if not depth:
            return self.one_of(*REAL, lambda: f"({self.rng.integers(-20, 20) / 8})")
        r = lambda: self.real(depth - 1)  # noqa: E731
        return self.one_of(
            r,
            lambda: f"({r()} {self.one_of('+', '-')} {r()})",
            lambda: f"({r()} * ({self.whole(0)} % 3))",
            lambda: f"({self.whole(depth - 1)} / 4)",
            lambda: f"float(values[{self.index()}])",
            lambda: f"float(values.reshape(2, 3)[-1, {self.whole(0)} % 3:][-1])",
            lambda: f"{self.one_of('min', 'max')}({r()}, {r()})",
            lambda: f"abs(-{r()})",
        )

    def truth(self, depth=1):
        side = lambda: self.one_of(lambda: self.whole(depth), lambda: self.real(depth))  # noqa: E731
        sign = lambda: self.one_of("<", "<=", ">", ">=", "==", "!=")  # noqa: E731
        return self.one_of(
            lambda: f"{side()} {sign()} {side()}",
            lambda: f"{side()} {sign()} {side()} {sign()} {side()}",
            lambda: f"not ({side()} {self.one_of('and', 'or')} {side()})",
        )

    def block(self, depth, in_loop=False):
        lines = []
        for _ in range(self.rng.integers(2, 4)):
            lines += self.statement(depth, in_loop)
        return [f"    {line}" for line in lines]

    def statement(self, depth, in_loop):
        simple = [
            lambda: [f"{self.one_of(*WHOLE)} = {self.whole()} % 41 - 20"],
            lambda: [f"{self.one_of(*REAL)} {self.one_of('=', '+=', '-=')} min(abs({self.real()}), 9.0)"],
            lambda: [f"counts[{self.index()}] {self.one_of('=', '+=')} {self.whole()} % 9"],
            lambda: [f"values[{self.index()}], a, b = {self.real()}, b, a"],
            lambda: [
                f"if {self.truth()}:",
                f"    {self.one_of('break', 'continue') if in_loop else 'c = -c'}",
            ],
        ]
        bounds = lambda: f"{self.whole(0)} % 5, {self.whole(0)} % 9 - 2, {self.one_of(1, 2, -1, -3)}"  # noqa: E731
        nested = [
            lambda: [f"for i in range({bounds()}):", *self.block(depth - 1, True)],
            lambda: [
                f"if {self.truth()}:",
                *self.block(depth - 1, in_loop),
                "else:",
                *self.block(0, in_loop),
            ],
        ]
        return self.one_of(*simple, *(2 * nested if depth else []))

    def program(self):
        head = ["import math", "def program(a, b, x, counts, values):", "    c, i, y = a < b, 0, 0.5"]
        return "\n".join(
            [*head, *self.block(2), "    values[0] += x + y", "    return a + 50*b + 2500*c + i"]
        )


def outcome(function, a, b, counts, values):
    counts, values = counts.copy(), values.copy()
    try:
        result = function(a, b, 1.25, counts, values)
    except (IndexError, ZeroDivisionError) as error:
        result = type(error)
    return result, counts.tolist(), values.tolist()


@pytest.mark.parametrize("seed", range(24))
def test_a_random_program(seed, monkeypatch):
    rng, is_checked = np.random.default_rng(seed), seed % 2
    monkeypatch.setenv("FEMPHASE_CHECK_INDICES", str(is_checked))
    source = Writer(rng).program()
    Path("program.py").write_text(source)
    spec = importlib.util.spec_from_file_location("program", Path("program.py").resolve())
    spec.loader.exec_module(module := importlib.util.module_from_spec(spec))
    loop = compiled(module.program)
    for _ in range(40):
        inputs = *rng.integers(-9, 10, 2).tolist(), rng.integers(-9, 10, 6), rng.integers(-40, 40, 6) / 8
        expected = outcome(module.program, *inputs)
        if is_checked or expected[0] is not IndexError:
            assert outcome(loop, *inputs) == expected, source
