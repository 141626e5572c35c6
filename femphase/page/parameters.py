"""A slider, an exact value and a range for each parameter. A few rows serve any number, page by page."""

from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from functools import partial

from bokeh.layouts import column, row
from bokeh.models import NumericInput, Select, Slider, TextInput

# The slider's own steps are whole numbers, since it rounds small values away.
_ROWS, _STEPS = 6, 200
_SMALL = (
    ".bk-input { min-height: 22px; height: 22px; padding: 0 4px; font-size: 12px } label { display: none }"
)
_FAINT = ".bk-input { color: #5c6670; border-color: transparent } .bk-input:hover { border-color: #ccc }"


class _Row:
    def __init__(self) -> None:
        self.name = ""
        self.slider = Slider(
            start=0,
            end=_STEPS,
            value=0,
            step=1,
            show_value=False,
            sizing_mode="stretch_width",
            margin=(2, 12, 2, 8),
        )
        self.value = NumericInput(mode="float", width=84, stylesheets=[_SMALL], margin=(14, 4, 0, 0))
        self.ends = [
            NumericInput(mode="float", width=50, stylesheets=[_SMALL, _FAINT], margin=(14, 0, 0, 0))
            for _ in range(2)
        ]
        self.layout = row(self.ends[0], self.slider, self.ends[1], self.value, sizing_mode="stretch_width")


class Parameters:
    def __init__(self, changed: Callable[[], None]) -> None:
        self.values: dict[str, float] = {}
        self.ranges: dict[str, list[float]] = {}
        self.moved: set[str] = set()  # by the user, against those that only follow others
        self._changed, self._is_quiet, self._rows = changed, False, [_Row() for _ in range(_ROWS)]
        self._search = TextInput(
            placeholder="Find a parameter", sizing_mode="stretch_width", css_classes=["search"]
        )
        self._pages = Select(width=150, css_classes=["pages"])
        self._finder = row(self._search, self._pages, sizing_mode="stretch_width")
        self._search.on_change("value_input", lambda attr, old, new: self._find())
        self._pages.on_change("value", lambda attr, old, new: self._fill())
        for one in self._rows:
            one.slider.on_change("value", partial(self._slid, one))
            one.value.on_change("value", partial(self._typed, one))
            for end in one.ends:
                end.on_change("value", partial(self._ranged, one))
        self.layout = column(self._finder, *(one.layout for one in self._rows), sizing_mode="stretch_width")

    def load(self, values: Mapping[str, float], keeps_ranges: bool = False) -> None:
        kept = self.ranges if keeps_ranges else {}
        self.values, self.moved = dict(values), self.moved & set(values) if keeps_ranges else set()
        self.ranges = {name: kept.get(name) or _usual_range(value) for name, value in values.items()}
        self._finder.visible = len(values) > _ROWS
        self._search.value = self._search.value_input = ""
        self._find()

    def follow(self, values: Mapping[str, float]) -> None:
        """Some parameters of a file are worked out from others."""
        if values != self.values:
            self.values = dict(values)
            self._fill()

    @contextmanager
    def _quietly(self) -> Iterator[None]:
        before, self._is_quiet = self._is_quiet, True
        try:
            yield
        finally:
            self._is_quiet = before

    @property
    def _found(self) -> list[str]:
        return [name for name in self.values if (self._search.value_input or "").lower() in name.lower()]

    def _find(self) -> None:
        pages = [self._found[k : k + _ROWS] for k in range(0, len(self._found), _ROWS)]
        self._pages.update(
            options=[(str(k), f"{page[0]} to {page[-1]}") for k, page in enumerate(pages)], value="0"
        )
        self._fill()

    def _fill(self) -> None:
        names = self._found[_ROWS * int(self._pages.value or 0) :]
        for k, one in enumerate(self._rows):
            one.layout.visible, one.name = k < len(names), names[k] if k < len(names) else ""
            if one.name:
                self._draw(one)

    def _draw(self, one: _Row) -> None:
        value, ends = self.values[one.name], self.ranges[one.name]
        ends[:] = min(ends[0], value), max(ends[1], value)
        with self._quietly():
            one.layout.css_classes = [f"parameter-{one.name}"]
            one.slider.update(title=one.name, value=round(_STEPS * (value - ends[0]) / (ends[1] - ends[0])))
            one.value.update(value=value, title=f"value of {one.name}")
            for box, end, kind in zip(one.ends, ends, ("lowest", "highest")):
                box.update(value=end, title=f"{kind} {one.name}")

    def _slid(self, one: _Row, attr: str, old: float, new: float) -> None:
        if not self._is_quiet:
            low, high = self.ranges[one.name]
            self._set(one, float(f"{low + (high - low) * new / _STEPS:.10g}"))
            with self._quietly():
                one.value.value = self.values[one.name]

    def _typed(self, one: _Row, attr: str, old: float, new: float | None) -> None:
        if not self._is_quiet:
            if new is not None:
                self._set(one, float(new))
            self._draw(one)

    def _set(self, one: _Row, value: float) -> None:
        self.values[one.name] = value
        self.moved.add(one.name)
        self._changed()

    def _ranged(self, one: _Row, attr: str, old: float, new: float | None) -> None:
        if not self._is_quiet:
            low, high = (end.value for end in one.ends)
            if low is not None and high is not None and low < high:
                self.ranges[one.name] = [low, high]
            self._draw(one)


def _usual_range(value: float) -> list[float]:
    return sorted([0.0, 2 * value]) if value else [-1.0, 1.0]
