"""Prints each line of a list of released names that the importable femphase no longer keeps.

A line is a flag, such as `femphase solve --tol`, or a name with its arguments. An argument that ends in ? has
a default, and one that ends in = is a keyword.
"""

import dataclasses
import dis
import inspect
import sys
from pathlib import Path

import femphase as fp
from femphase.cli.parser import build_parser

COMMANDS = build_parser()._actions[-1].choices


def accepts(function, arguments):
    parameters = {name: p for name, p in inspect.signature(function).parameters.items() if name != "self"}
    names = [argument.strip("*?=") for argument in arguments]
    ordered = [name for name, argument in zip(names, arguments) if not argument.endswith("=")]
    optional = {name for name, argument in zip(names, arguments) if argument.endswith("?")}
    required = {n for n, p in parameters.items() if p.default is p.empty and p.kind is not p.VAR_KEYWORD}
    in_order = list(parameters)[: len(ordered)] == ordered
    return in_order and set(names) <= set(parameters) and required <= set(names) - optional


def attributes_of(kind):
    """Those that only its instances have."""
    if dataclasses.is_dataclass(kind):
        return [field.name for field in dataclasses.fields(kind)]
    if not inspect.isclass(kind):
        return []
    return [step.argval for step in dis.get_instructions(kind.__init__) if step.opname == "STORE_ATTR"]


def is_kept(line):
    if line.startswith("femphase "):
        _, command, flag = line.split()
        return flag in COMMANDS[command]._option_string_actions
    name, _, arguments = line.rstrip(")").partition("(")
    owner, _, member = name.rpartition(".")
    owner = getattr(fp, owner) if owner else fp
    if not hasattr(owner, member):
        return member in attributes_of(owner)
    return "(" not in line or accepts(getattr(owner, member), arguments.split())


if __name__ == "__main__":
    for line in Path(sys.argv[1]).read_text().splitlines():
        if not is_kept(line):
            print(line)
