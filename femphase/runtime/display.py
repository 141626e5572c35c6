"""How results are shown: the digits that an error justifies, and tables for notebooks."""

import math
from collections.abc import Iterable, Sequence
from html import escape


def digits_for(error: float) -> int:
    """Significant digits: one more than a relative error vouches for."""
    return int(min(max(2 - math.log10(error + 1e-16), 4), 12)) if math.isfinite(error) else 4


def html_table(caption: str, rows: Iterable[Sequence[object]], header: Sequence[str] = ()) -> str:
    """Every cell is plain text. The classes keep a notebook from reading a $ as mathematics."""

    def line(tag: str, cells: Sequence[object]) -> str:
        shown = (f"{cell:.6g}" if isinstance(cell, float | complex) else str(cell) for cell in cells)
        return (
            "<tr>"
            + "".join(f'<{tag} style="text-align: left">{escape(text)}</{tag}>' for text in shown)
            + "</tr>"
        )

    head = f"<thead>{line('th', header)}</thead>" if header else ""
    body = "".join(line("td", row) for row in rows)
    return (
        f'<table class="tex2jax_ignore mathjax_ignore"><caption>{escape(caption)}</caption>'
        f"{head}<tbody>{body}</tbody></table>"
    )


def verdict(converged: bool) -> str:
    return "yes" if converged else "NO"
