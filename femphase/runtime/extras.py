"""The libraries that only some users need."""

from importlib import import_module

from femphase.runtime.errors import InputError


def require_bokeh(purpose: str) -> None:
    try:
        import_module("bokeh")
    except ImportError:
        raise InputError(
            f"{purpose} needs Bokeh. In femphase's folder, run: pip install '.[explore]'"
        ) from None
