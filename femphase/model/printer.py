"""Expression graphs back to text that the parser reads as the same graphs."""

import math
from collections import Counter
from collections.abc import Sequence

from femphase.model.expression import Node, ordered, symbols

_LONGEST_INLINE, _LONGEST_REPEATED = 120, 24


def to_text(roots: Sequence[Node], taken: set[str]) -> tuple[list[str], dict[str, str]]:
    """The roots' texts, and definitions for long or repeated parts, under names not in `taken`."""
    prefix = "_"
    while any(name.startswith(prefix) for name in taken | symbols(roots)):
        prefix += "_"
    nodes = ordered(roots)
    uses = Counter(arg for node in nodes for arg in node.args)
    texts: dict[Node, str] = {}
    definitions: dict[str, str] = {}
    for node in nodes:
        args = [texts[arg] for arg in node.args]
        if node.op == "number" and not math.isfinite(node.value):
            text = f"infinity({(node.value > 0) - (node.value < 0)})"
        elif not args:
            text = f"({node.value})" if node.op == "number" and node.value < 0 else str(node.value)
        else:
            text = (
                f"{node.op}({', '.join(args)})"
                if node.op.isidentifier()
                else f"({args[0]} {node.op} {args[1]})"
            )
        if args and len(text) > (_LONGEST_REPEATED if uses[node] > 1 else _LONGEST_INLINE):
            name = f"{prefix}{len(definitions) + 1}"
            definitions[name] = text
            text = name
        texts[node] = text
    return [texts[root] for root in roots], definitions
