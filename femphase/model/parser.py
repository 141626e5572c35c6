"""Text to expression graphs. The text is never run as Python."""

import math
import re
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import NoReturn

from femphase.model.expression import Node, apply, call, number, ordered, symbol
from femphase.runtime import limits
from femphase.runtime.errors import InputError, quoted

NAME = r"[^\W\d]\w*"
NUMBER = r"(?:[0-9]+(?:\.[0-9]*)?|\.[0-9]+)(?:[eE][-+]?[0-9]+)?"
SUM_INDEX = "i'"
_TOKEN = re.compile(rf"{NUMBER}|{NAME}|\*\*|[<>=!]=|\S")
_OPERATION = re.compile(r"[*/^<>&|]+|(?<![0-9.][eE])[-+]|\w\(")
_OPERAND = re.compile(r"[\w.]++(?!\()")


@dataclass(frozen=True)
class Grammar:
    """How tightly each operator binds, and whether a^b^c means a^(b^c)."""

    binding: Mapping[str, int]
    negation: int
    power_from_right: bool
    not_is_prefix: bool = False  # not binds like a minus sign, and not like a function
    sums: bool = False  # sum(a,b)of(c) is read, as a call of sum with three arguments


COMPARISONS = ("<", "<=", ">", ">=", "==", "!=")
STANDARD = Grammar(
    {"|": 1, "&": 2, **dict.fromkeys(COMPARISONS, 3), "+": 4, "-": 4, "*": 5, "/": 5, "^": 6},
    negation=5,
    power_from_right=True,
)


def _binary(op: str, a: Node, b: Node) -> Node:
    match op:
        case ">" | ">=":
            return apply(op.replace(">", "<"), b, a)
        case "!=":
            return 1 - apply("==", a, b)
        case "&":
            return apply("where", a, 1 - apply("==", b, 0), 0)
        case "|":
            return apply("where", a, 1, 1 - apply("==", b, 0))
    return apply(op, a, b)


class _Parser:
    def __init__(self, text: str, grammar: Grammar) -> None:
        self.text, self.grammar = text, grammar
        self.tokens = [(match[0].replace("**", "^"), match.start()) for match in _TOKEN.finditer(text)]
        self.tokens.append(("", len(text)))
        self.position = 0

    @property
    def token(self) -> str:
        return self.tokens[self.position][0]

    def accept(self, token: str) -> bool:
        found = self.token == token
        self.position += found
        return found

    def fail(self, expected: str) -> NoReturn:
        token, column = self.tokens[self.position]
        found = f"{quoted(token)} at character {column + 1}" if token else "the end"
        raise InputError(f"Expected {expected} but found {found} of {quoted(self.text)}.")

    def expression(self, floor: int, depth: int) -> Node:
        if depth > limits.EXPRESSION_NESTING:
            raise InputError(
                f"The expression is nested more than {limits.EXPRESSION_NESTING} deep, which is the limit. "
                "Name its parts as definitions."
            )
        left = self.operand(floor, depth + 1)
        while (binding := self.grammar.binding.get(op := self.token, 0)) > floor:
            self.position += 1
            from_right = op == "^" and self.grammar.power_from_right
            left = _binary(op, left, self.expression(binding - from_right, depth + 1))
        return left

    def operand(self, floor: int, depth: int) -> Node:
        token = self.token
        if self.accept("-") or self.accept("+"):
            value = self.expression(max(floor, self.grammar.negation), depth)
            return -value if token == "-" else value
        if token == "(":
            return self.bracket(depth)
        if re.fullmatch(NUMBER, token):
            self.position += 1
            return number(float(token))
        if not re.fullmatch(NAME, token):
            self.fail("a number, a name or '('")
        self.position += 1
        if self.grammar.sums and token == "i" and self.accept("'"):
            return symbol(SUM_INDEX)
        if self.token != "(":
            return symbol(token)
        if token == "not" and self.grammar.not_is_prefix:
            return call(token, [self.expression(max(floor, self.grammar.negation), depth)])
        if token == "if":
            return self.conditional(depth)
        self.position += 1
        args = [self.expression(0, depth)]
        while self.accept(","):
            args.append(self.expression(0, depth))
        if not self.accept(")"):
            self.fail("',' or ')'")
        if self.grammar.sums and token == "sum" and self.accept("of"):
            args.append(self.bracket(depth))
        return call(token, args)

    def bracket(self, depth: int) -> Node:
        if not self.accept("("):
            self.fail("'('")
        inside = self.expression(0, depth)
        if not self.accept(")"):
            self.fail("an operator or ')'")
        return inside

    def conditional(self, depth: int) -> Node:
        parts = [self.bracket(depth)]
        for keyword in ("then", "else"):
            if not self.accept(keyword):
                self.fail(f"'{keyword}', as in if(a)then(b)else(c),")
            parts.append(self.bracket(depth))
        return apply("where", *parts)


def parse(text: str, grammar: Grammar = STANDARD) -> Node:
    """The graph of `text`, with its names and calls not yet looked up."""
    if len(text) > limits.EXPRESSION_LENGTH:
        raise InputError(
            f"The expression is longer than the limit of {limits.EXPRESSION_LENGTH} characters. "
            "Name its parts as definitions."
        )
    parser = _Parser(text, grammar)
    root = parser.expression(0, 0)
    if parser.token:
        parser.fail("an operator, such as * for a product,")
    require_finite(root)
    return root


def require_few_operations(expressions: Iterable[object]) -> None:
    """Signs, calls and operands are counted before anything is parsed, which is far slower."""
    count = 0
    for text in expressions:
        if isinstance(text, str) and len(text) <= limits.EXPRESSION_LENGTH and text != "0":
            count += len(_OPERATION.findall(text)) + len(set(_OPERAND.findall(text)))
            if count > limits.MODEL_OPERATIONS:
                raise InputError(
                    f"The model has more than the limit of {limits.MODEL_OPERATIONS} operations. Name the "
                    "parts that repeat, or reduce the model."
                )


def require_finite(root: Node) -> None:
    if any(node.op == "number" and not math.isfinite(node.value) for node in ordered([root])):
        raise InputError(
            "A constant part is not finite: it is too large, divides by zero or leaves a function's range. "
            "Correct its numbers."
        )
