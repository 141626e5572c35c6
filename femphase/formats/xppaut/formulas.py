"""The formulas of an XPPAUT .ode file as expression graphs, with XPPAUT's meaning."""

import re
from collections.abc import Callable, Collection, Iterable, Iterator, Mapping, Sequence
from functools import partial

from femphase.formats.xppaut.syntax import Formula, OdeFile
from femphase.model import expression as graphs
from femphase.model.expression import BESSEL, ZERO, Node, apply, call, number, symbol
from femphase.model.parser import (
    COMPARISONS,
    NAME,
    STANDARD,
    SUM_INDEX,
    Grammar,
    parse,
    require_few_operations,
    require_finite,
)
from femphase.model.scope import BUILT_INS, Definition, Scope
from femphase.model.time_course import TIME
from femphase.runtime import limits
from femphase.runtime.errors import InputError, located, warn

# As XPPAUT 6.11 evaluates them: comparisons bind as tightly as powers, and all group from the left.
XPPAUT = Grammar(
    {"|": 4, "+": 4, "-": 4, "&": 5, "*": 5, "/": 5, "^": 6, **dict.fromkeys(COMPARISONS, 6)},
    negation=5,
    power_from_right=False,
    not_is_prefix=True,
    sums=True,
)
_USUAL = Grammar(STANDARD.binding, STANDARD.negation, STANDARD.power_from_right, sums=True)
_REFUSED = {
    "delay": "a delay cannot be solved; the model must be a Markov process",
    "del_shft": "a delay cannot be solved; the model must be a Markov process",
    "ran": "ran is not white noise. Declare a wiener variable instead",
    "normal": "normal is not white noise. Declare a wiener variable instead",
    "poisson": "poisson makes paths jump. Approximate it with a wiener variable",
}
wrapped = BUILT_INS["mod"][1]


def _mod(x: Node, y: Node) -> Node:
    """The remainder with the sign of x, to which y is added if it is negative."""
    size = wrapped(apply("abs", x), -y)
    by_negative = apply("where", apply("<", x, 0), y * apply("<", 0, size) - size, size)
    return apply("where", apply("<", y, 0), by_negative, wrapped(x, y))


def _bessel(name: str, order: Node, x: Node) -> Node:
    """XPPAUT drops the fraction of the order."""
    whole = apply("where", apply("<", order, 0), -apply("floor", -order), apply("floor", order))
    return apply(name, whole, x)


_FUNCTIONS: dict[str, tuple[int, Callable[..., Node]]] = {
    "mod": (2, _mod),
    **{name: (2, partial(_bessel, name)) for name in BESSEL},
}


def place_of(formula: Formula) -> str:
    return f"line {formula.line}, in {formula.name}" if formula.line else f"the noise added to {formula.name}"


def _texts_needed(file: OdeFile, wanted: list[Formula]) -> Iterator[str]:
    waiting, unseen = list(wanted), dict(file.formulas)
    while waiting:
        yield (text := waiting.pop().text.lower())
        waiting += [unseen.pop(name) for name in set(re.findall(NAME, text)) if name in unseen]


def names_needed(file: OdeFile, wanted: list[Formula]) -> set[str]:
    return {name for text in _texts_needed(file, wanted) for name in re.findall(NAME, text)}


class Formulas:
    """The graphs of some formulas, in the file's variables, parameters and wiener variables.

    Only what they use is read, so a quantity kept for plotting cannot block the model. What cannot be
    solved becomes a symbol among the `obstacles`, since a parameter may yet switch it off.
    """

    def __init__(
        self,
        file: OdeFile,
        values: Mapping[str, float],
        wanted: Iterable[Formula],
        events: Sequence[Sequence[Formula]],
        set_last: Collection[str] = (),
    ) -> None:
        """`events` holds each one's assignments. The names in `set_last` change only after all of those."""
        self.obstacles: dict[str, str] = {}  # the refusal for each such symbol
        self.counts: set[str] = set()  # the parameters whose values have shaped a sum or a shift
        self._file, self._values = file, values
        self._budget = limits.MODEL_OPERATIONS
        wanted = [*wanted, *(target for event in events for target in event)]
        require_few_operations(_texts_needed(file, wanted))
        roots = {formula: self._parsed(formula) for formula in wanted}
        definitions = self._definitions(roots.values())
        names = [*file.equations, *values, *file.wieners, *self.obstacles, TIME]
        scope = Scope(names, definitions, _FUNCTIONS)
        self.graphs: dict[Formula, Node] = {}
        for formula, root in roots.items():
            with located(place_of(formula)):
                self.graphs[formula] = scope.resolve(root)
        # In this scope the functions are written out, but the named quantities stay names.
        functions = {name: definition for name, definition in definitions.items() if definition.arguments}
        quantities = definitions.keys() - functions.keys()
        shallow = Scope([*names, *quantities], functions, _FUNCTIONS)
        for name, definition in definitions.items():
            self._warn_if_evaluated_once(name, definition, shallow)
        # XPPAUT assigns in order. Formulas and functions see the new values, but quantities keep their old.
        for assignments in events:
            current, new = {symbol(name): scope.resolve(symbol(name)) for name in quantities}, {}
            for target in assignments:
                new[target.name] = graphs.substitute(shallow.resolve(roots[target]), current)
                current |= {} if target.name in set_last else {symbol(target.name): new[target.name]}
            self.graphs |= {target: new[target.name] for target in assignments}

    def _warn_if_evaluated_once(self, name: str, definition: Definition, shallow: Scope) -> None:
        """XPPAUT computes tables first, then derived parameters, and all else only during the run."""
        file = self._file
        tables, derived, fixed = (file.storage.get(kind, []) for kind in ("table", "derived", "fixed"))
        if name not in tables and name not in derived:
            return
        later = {*file.equations, *file.wieners, *fixed, *(derived if name in tables else ())}
        body = shallow.resolve(definition.body, dict.fromkeys(definition.arguments, symbol("#argument")))
        if used := graphs.symbols([body]) & later - self._values.keys():
            what, kind = (
                ("this table", "function") if name in tables else (f"!{name}", "fixed quantity, with no !")
            )
            warn(
                f"line {file.formulas[name].line}: XPPAUT evaluates {what} once, before the run, but here it "
                f"follows {min(used)}, so the results may differ. Use only parameters in it, or make it a "
                f"{kind}."
            )

    def _definitions(self, roots: Iterable[Node]) -> dict[str, Definition]:
        definitions: dict[str, Definition] = {}
        waiting = [Definition(root, "") for root in roots]
        while waiting:
            user = waiting.pop()
            for node in graphs.ordered([user.body]):
                shadowed = node.op == "symbol" and node.value in user.arguments
                if node.value in self._file.formulas and node.value not in definitions and not shadowed:
                    formula = self._file.formulas[node.value]
                    definitions[node.value] = Definition(
                        self._parsed(formula), place_of(formula), formula.arguments
                    )
                    waiting.append(definitions[node.value])
        return definitions

    def _parsed(self, formula: Formula) -> Node:
        place, text = place_of(formula), formula.text.lower()
        if "{" in text:
            return self._obstacle(
                f"{place}: an integral cannot be solved; the model must be a Markov process."
            )
        with located(place):
            root = parse(text, XPPAUT)
            if root is not parse(text, _USUAL):
                warn(
                    f"{place} is read as XPPAUT reads it, where a^b^c is (a^b)^c, a+b>c is a+(b>c) and "
                    "not(a)>b is not(a>b). Add brackets if you meant otherwise."
                )
            root = self._written_out(self._written_out(root, "sum", formula), "shift", formula)
        refusals = {node: self._refusal(node.value, formula) for node in graphs.ordered([root])}
        return graphs.substitute(root, {node: self._obstacle(why) for node, why in refusals.items() if why})

    def _refusal(self, name: str, user: Formula) -> str | None:
        file = self._file
        if name in user.arguments:
            return None
        if cause := file.unsolvable.get(name):
            return f"line {cause.line}: {cause.text}. It is needed for {cause.name} on line {user.line}."
        declared = (file.formulas, self._values, file.equations, file.wieners)
        if name in _REFUSED and not any(name in names for names in declared):
            return f"{place_of(user)}: {_REFUSED[name]}."
        return None

    def _obstacle(self, refusal: str) -> Node:
        name = f"?{len(self.obstacles)}"  # No user's name has this form.
        self.obstacles[name] = refusal
        return symbol(name)

    def _written_out(self, root: Node, function: str, user: Formula) -> Node:
        if function in self._file.formulas:
            return root
        new: dict[Node, Node] = {}
        for node in graphs.ordered([root]):
            args = [new[arg] for arg in node.args]
            if node.op != "call":
                new[node] = apply(node.op, *args) if args else node
            elif node.value != function:
                new[node] = call(node.value, args)
            else:
                new[node] = self._sum(args, user) if function == "sum" else self._shift(args, user)
        return new[root]

    def _sum(self, args: list[Node], user: Formula) -> Node:
        if len(args) != 3:
            raise InputError("A sum is written sum(first,last)of(formula in i').")
        first, last = self._whole(args[0], user), self._whole(args[1], user)
        self._budget -= max(0, last - first + 1) * len(graphs.ordered([args[2]]))
        if self._budget < 0:
            raise InputError(
                f"The sums exceed the limit of {limits.MODEL_OPERATIONS} operations. Shorten them."
            )
        terms = (graphs.substitute(args[2], {symbol(SUM_INDEX): number(i)}) for i in range(first, last + 1))
        return sum(terms, ZERO)

    def _shift(self, args: list[Node], user: Formula) -> Node:
        start = args[0].value
        if len(args) == 2 and args[0].op == "symbol" and start not in user.arguments:
            offset = self._whole(args[1], user)
            for names in self._file.storage.values():
                if start in names and 0 <= names.index(start) + offset < len(names):
                    return symbol(names[names.index(start) + offset])
        raise InputError("shift(name,n) must lead from a declared name to one of its kind. Name that one.")

    def _whole(self, root: Node, user: Formula) -> int:
        names = graphs.symbols([root]) - set(user.arguments)
        self.counts |= names & self._values.keys()
        known = {symbol(name): number(self._values[name]) for name in names & self._values.keys()}
        for name in names & self._file.formulas.keys():
            known[symbol(name)] = parse(self._file.formulas[name].text.lower(), XPPAUT)
        value = graphs.substitute(root, known)
        if value.op != "number":
            raise InputError(
                "The ends of a sum and the offset of a shift must be constant. Write out the terms."
            )
        require_finite(value)
        return int(value.value)
