"""What a user can change. Python and the command line each have their own words for it.

A message names a remedy in guillemets, as in "Raise «max_dofs»." or "Use «method=mesh»."
"""

from typing import NamedTuple


class Remedy(NamedTuple):
    setting: str
    value: str = ""


# In Python's words: with no value, and with one.
SETTINGS: dict[str, tuple[str, str]] = {
    "tol": ("tol", ""),
    "order": ("the order", ""),
    "max_dofs": ("max_dofs", "max_dofs={}"),
    "count": ("count", ""),
    "method": ("method", 'method="{}"'),
    "turn": ("turn=...", ""),
    "initial": ("initial=...", ""),
    "bounds": ("bounds=...", ""),
    "own hole": ("the hole yourself", ""),
    "hole": ("hole=...", ""),
    "parameters": ("parameters=...", "parameters={{'{}': {}}}"),
    "noise": ("noise=...", "noise={{'{}': {}}}"),
    "calculus": ("calculus=...", "calculus='{}'"),
    "coordinates": ("coordinates=...", "coordinates='{}'"),
    "system_size": ("system_size=...", ""),
    "freeze": ("freeze=...", "freeze={{'{}': {}}}"),  # while a file is read
    "frozen": ("the model's .frozen(...)", "the model's .frozen({}={})"),  # once there is a model
    "events": ("events=...", ""),
    "threshold": ("threshold=...", 'threshold="{}"'),
    "duration": ("duration=...", ""),
    "forcing_period": ("forcing_period=...", ""),
    "entrain": ("entrain()", ""),
    "with_forcing": ("the model's .with_forcing(...)", ""),
    "period": ("period=...", ""),
    "solve": ("solve()", ""),
    "simulate": ("simulate()", ""),
    "spectrum": ("spectrum()", ""),
    "ring": ("Annulus(outer, inner)", ""),
    "solid": ("an Extrusion or a Torus", ""),
    "cylinder": ("a Cylinder", ""),
    "unmeshed domain": ("pass the domain instead", ""),
    "longer return": ("Raise max_time", ""),
    "stretch": ("with plot_turns(), and leave out the faint stretches", ""),
    "column": ("", "the column '{}'"),
}


def parts_of(message: str) -> list[str | Remedy]:
    """Guillemets round anything else, as in a user's own text, stay as they are."""
    first, *others = message.split("«")
    parts: list[str | Remedy] = [first]
    for text in others:
        inside, closing, rest = text.partition("»")
        setting, _, value = inside.partition("=")
        parts += [Remedy(setting, value), rest] if closing and setting in SETTINGS else ["«" + text]
    return parts


def worded(message: str, words: dict[str, tuple[str, str]] = SETTINGS) -> str:
    return "".join(part if isinstance(part, str) else _word(part, words) for part in parts_of(message))


def _word(remedy: Remedy, words: dict[str, tuple[str, str]]) -> str:
    bare, with_value = words[remedy.setting]
    return with_value.format(*remedy.value.split("=", 1), "") if remedy.value else bare
