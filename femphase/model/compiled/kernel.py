"""Assignments of expression graphs to named values, compiled into a loop over many lanes.

    for each block of lanes:
        for each round, while a lane of the block is running:
            for each stage:
                repeat: all of the stage's assignments at once, and its effects

The graphs' numbers are read from a table, so models that differ only in their parameters share one code.
"""

from __future__ import annotations

import ctypes
from collections.abc import Callable, Mapping, Sequence
from functools import cache, partial
from typing import NamedTuple

import numpy as np

from femphase.model.compiled.lanes import RUNNING, Lanes, aligned_zeros
from femphase.model.compiled.lowering import has_instructions, lowered
from femphase.model.compiled.routines import Routine, called_back
from femphase.model.expression import OPERATIONS, Node, ordered, substituted, symbols
from femphase.runtime.jit.ir import LANES, Function, Real, module_of
from femphase.runtime.jit.machine_code import Effort, MachineCode, machine_code

# LLVM's time grows faster than the length of a loop's body, so long graphs are cut into loops of this size.
_NODES_PER_LOOP = 500
# Lanes in a block: few enough for the cache; or, if NumPy is called, enough to hide the cost of its calls.
_NARROW, _WIDE = 64, 1024
_MEMORY = "double* noalias %state, double* noalias %scratch, double* noalias %constants"
_MAIN = ctypes.CFUNCTYPE(ctypes.c_int32, *[ctypes.c_void_p] * 4, *[ctypes.c_int64] * 2)


class Stage(NamedTuple):
    """A symbol in the graphs stands for the value of that name from before the stage."""

    assignments: Mapping[str, Node]
    effects: Sequence[Node] = ()
    repeats: int = 1

    @property
    def roots(self) -> list[Node]:
        return [*self.assignments.values(), *self.effects]


class Kernel:
    def __init__(self, stages: Sequence[Stage], like: Kernel | None = None, effort: Effort = "plain") -> None:
        """With `like`, it runs on that kernel's lanes, and so may use no other names."""
        stages = [_with_routines(stage) for stage in stages]
        nodes = ordered(root for stage in stages for root in stage.roots)
        named = {name for stage in stages for name in stage.assignments} | symbols(nodes)
        self.names: list[str] = like.names if like else [RUNNING, *sorted(named - {RUNNING})]
        self.calls_numpy = any(node.op == "routine" and callable(node.value.code) for node in nodes)
        self.width: int = like.width if like else _WIDE if self.calls_numpy else _NARROW
        writer = _Writer(self.names, self.width)
        self._code = machine_code(module_of(*writer.functions(stages)), effort)
        self._main = _MAIN(self._code.address)
        self._constants = np.array([*writer.constants, 0.0])
        self._calls, self._scratch_rows = writer.calls, writer.scratch_rows

    def lanes(self, count: int) -> Lanes:
        return Lanes(self.names, self.width, count)

    def run(self, lanes: Lanes, rounds: int = 1) -> None:
        """It frees Python's lock, and many threads may run one kernel at a time."""
        self.bound_to(lanes, rounds)()

    def bound_to(self, lanes: Lanes, rounds: int = 1) -> Callable[[], None]:
        """A run with all its preparations made, for calling many times."""
        scratch, failures = aligned_zeros(self._scratch_rows, self.width), []  # type: ignore[var-annotated]
        codes = [
            routine.code
            if isinstance(routine.code, MachineCode)
            else called_back(routine, scratch[rows], failures)
            for routine, rows in self._calls
        ]
        addresses = np.array([code.address for code in codes], np.int64)
        memory = (lanes.blocks, scratch, self._constants, addresses)
        if lanes.blocks.shape[1:] != (len(self.names), self.width):
            raise ValueError("These lanes were made for another kernel.")
        main = partial(self._main, *(array.ctypes.data for array in memory), lanes.count, rounds)

        # The default keeps alive all that the addresses point to.
        def run(_: object = (self, memory, codes)) -> None:
            if main():
                raise (
                    failures[0] if failures else IndexError("A check failed in a loop that a kernel called.")
                )

        return run


@cache
def _numpy_routine(operation: str) -> Routine:
    return Routine(lambda rows: OPERATIONS[operation](*rows), outputs=1)


def _with_routines(stage: Stage) -> Stage:
    """With calls of NumPy in place of the operations that have no instructions."""

    def replaced(node: Node, args: list[Node]) -> Node | None:
        is_missing = node.op in OPERATIONS and not has_instructions(node.op)
        return _numpy_routine(node.op)(args)[0] if is_missing else None

    if all(has_instructions(node.op) for node in ordered(stage.roots) if node.op in OPERATIONS):
        return stage
    roots = substituted(stage.roots, {}, replaced)
    return Stage(dict(zip(stage.assignments, roots)), roots[len(stage.assignments) :], stage.repeats)


def _loops_and_calls(stage: Stage) -> list[list[Node] | Node]:
    """The stage in order, as loops over the lanes with calls of routines between them. A loop ends it."""
    calls_before: dict[Node, int] = {}
    for node in ordered(stage.roots):
        calls_before[node] = max((calls_before[arg] + (arg.op == "routine") for arg in node.args), default=0)
    parts: list[list[Node] | Node] = []
    for level in range(max(calls_before.values()) + 1):
        nodes = [node for node, count in calls_before.items() if count == level and node.args]
        formulas = [node for node in nodes if node.op not in ("routine", "output")]
        parts += [formulas[k : k + _NODES_PER_LOOP] for k in range(0, len(formulas) or 1, _NODES_PER_LOOP)]
        parts += [node for node in nodes if node.op == "routine"]
    return parts if isinstance(parts[-1], list) else [*parts, []]


class _Writer:
    """Writes a kernel's IR. Values pass from one loop to the next through rows of scratch memory."""

    def __init__(self, names: Sequence[str], width: int) -> None:
        self._rows, self._width = {name: row for row, name in enumerate(names)}, width
        self._functions: list[Function] = []
        self.constants: dict[float, int] = {}
        self.calls: list[tuple[Routine, slice]] = []
        self.scratch_rows = 0

    def functions(self, stages: Sequence[Stage]) -> list[Function]:
        shared = "double* %scratch, double* %constants, i64* %routines"
        main = Function("main", f"double* %states, {shared}, i64 %lanes, i64 %rounds")
        with main.loop("%lanes", self._width) as first:
            left = main.let(f"sub i64 %lanes, {first}")
            is_last = main.let(f"icmp slt i64 {left}, {self._width}")
            count = main.let(f"select i1 {is_last}, i64 {left}, i64 {self._width}")
            state = main.offset("%states", first, len(self._rows))
            main.call("@block", f"double* {state}, {shared}, i64 {count}, i64 %rounds")
        block = Function("block", f"double* %state, {shared}, i64 %count, i64 %rounds")
        with block.loop("%rounds"):
            for stage in stages:
                with block.loop(stage.repeats):
                    self._stage(block, stage)
            runs = block.let("call i32 @any_running(double* %state, i64 %count)")
            block.return_if(block.let(f"icmp eq i32 {runs}, 0"), 0)
        search = Function("any_running", "double* %state, i64 %count")
        with search.loop("%count", LANES) as lane:
            most = search.largest(search.load(search.offset("%state", lane)))
            search.return_if(search.let(f"fcmp ogt double {most}, 0.0"), 1)
        return [*self._functions, search, block, main]

    def _stage(self, block: Function, stage: Stage) -> None:
        parts = _loops_and_calls(stage)
        home = {node: k for k, part in enumerate(parts) if isinstance(part, list) for node in part}
        # For each loop, the scratch rows that it must fill; and for each node, one row where it is found.
        filled: dict[int, list[tuple[Node, int]]] = {k: [] for k in range(len(parts))}
        found: dict[Node, int] = {}
        for k, part in enumerate(parts):
            if isinstance(part, list):
                read = [arg for node in part for arg in node.args]
                for node in read + list(stage.assignments.values()) * (k == len(parts) - 1):
                    if home.get(node, k) != k and node not in found:
                        found[node] = self._reserve(1)
                        filled[home[node]].append((node, found[node]))
                last_loop = k
            else:
                first = self._reserve(len(part.args) + part.value.outputs)
                found[part] = first + len(part.args)
                for row, node in enumerate(part.args, first):
                    filled[home.get(node, last_loop)].append((node, row))
        for k, part in enumerate(parts):
            if isinstance(part, list):
                name = self._loop(part, found, filled[k], stage.assignments if k == len(parts) - 1 else {})
                block.call(name, f"{_MEMORY.replace(' noalias', '')}, i64 %count")
            else:
                self._call(
                    block, part.value, slice(found[part] - len(part.args), found[part] + part.value.outputs)
                )

    def _reserve(self, rows: int) -> int:
        self.scratch_rows += rows
        return self.scratch_rows - rows

    def _call(self, block: Function, routine: Routine, rows: slice) -> None:
        entry = block.let(f"getelementptr i64, i64* %routines, i64 {len(self.calls)}")
        address = block.let(f"load i64, i64* {entry}")
        callee = block.let(f"inttoptr i64 {address} to i32 (double*, i64, i64, i64)*")
        first = block.offset("%scratch", rows.start, self._width)
        block.call(callee, f"double* {first}, i64 {rows.stop - rows.start}, i64 {self._width}, i64 %count")
        self.calls.append((routine, rows))

    def _loop(
        self,
        nodes: list[Node],
        found: Mapping[Node, int],
        filled: list[tuple[Node, int]],
        assignments: Mapping[str, Node],
    ) -> str:
        name = f"loop{len(self._functions)}"
        code = Function(name, f"{_MEMORY}, i64 %count")
        self._functions.append(code)
        values: dict[Node, Real] = {}

        def constant(number: float) -> Real:
            position = self.constants.setdefault(number, len(self.constants))
            return code.splat(code.load_one(code.offset("%constants", position)))

        def value_of(node: Node) -> Real:
            if node.op == "number":
                return constant(node.value)
            if node.op == "symbol":
                return code.load(state_row(self._rows[node.value]))
            if node.op == "output":
                return code.load(scratch_row(found[node.args[0]] + node.value))
            return values[node] if node in values else code.load(scratch_row(found[node]))

        with code.loop("%count", LANES) as lane:
            state_row = partial(code.offset, code.offset("%state", lane), stride=self._width)
            scratch_row = partial(code.offset, code.offset("%scratch", lane), stride=self._width)
            for node in nodes:
                values[node] = lowered(node, value_of, constant)
            stores = [(value_of(node), scratch_row(row)) for node, row in filled]
            stores += [(value_of(node), state_row(self._rows[name])) for name, node in assignments.items()]
            for value, address in stores:
                code.store(value, address)
        return f"@{name}"
