"""What the page says of a result: its state, its numbers and its messages. All text is escaped here."""

from collections.abc import Sequence
from html import escape
from typing import Literal

from bokeh.models import Div

State = Literal["final", "rough", "out of date", "not converged", "failed"]
_COLORS = {"final": "#1b6e3c", "failed": "#b3261e", "not converged": "#b3261e"}
_STYLE = """
:host { font-size: 14px; color: #1a1a1a }
.bk-clearfix { width: 100% }
.line { display: flex; flex-wrap: wrap; gap: 4px 22px; align-items: baseline }
.state { color: white; border-radius: 10px; padding: 1px 10px; white-space: nowrap }
.label, .progress { color: #5c6670 }
.value { font-weight: 600; font-variant-numeric: tabular-nums }
.old .value { color: #6f7780; font-weight: 400; font-style: italic }
.messages { max-height: 4.6em; overflow-y: auto }
.message { margin-top: 4px; padding: 2px 8px; border-left: 3px solid #c77700; background: #fff6e6 }
"""


class Status:
    def __init__(self, name: str) -> None:
        self.div = Div(
            sizing_mode="stretch_width", disable_math=True, stylesheets=[_STYLE], min_height=26, name=name
        )
        self._name = name
        self.state: State = "out of date"
        self._numbers: Sequence[tuple[str, str]] = ()
        self._messages: Sequence[str] = ()

    def show(
        self,
        state: State,
        numbers: Sequence[tuple[str, str]] | None = None,
        messages: Sequence[str] = (),
        progress: str = "",
    ) -> None:
        """With no `numbers`, the old ones stay."""
        self.state, self._messages = state, messages
        self._numbers = self._numbers if numbers is None else numbers
        self.report(progress)

    def report(self, progress: str) -> None:
        color = _COLORS.get(self.state, "#8a5a00")
        parts = [f'<span class="state" style="background: {color}">{self.state}</span>']
        parts += [
            f'<span><span class="label">{escape(label)}</span> '
            f'<span class="value" data-name="{escape(label)}">{escape(text)}</span></span>'
            for label, text in self._numbers
        ]
        parts += [f'<span class="progress">{escape(progress)} …</span>'] * bool(progress)
        messages = "".join(f'<div class="message">{escape(text)}</div>' for text in self._messages)
        line = f'<div class="line {"old" * (self.state != "final")}">{"".join(parts)}</div>'
        self.div.text = (
            f'<div role="status" id="{self._name}">{line}<div class="messages">{messages}</div></div>'
        )
