"""What each method offers, and the one answer to a call for something that it does not."""

from typing import Literal

from femphase.runtime.errors import InputError

Method = Literal["mesh", "cycle", "paths", "recording", "focus"]

_MESH: tuple[Method, ...] = ("mesh",)
_NO_MESH: tuple[Method, ...] = ("cycle", "paths", "recording")
_EQUATIONS: tuple[Method, ...] = ("mesh", "cycle", "paths")

# Every method offers whatever is not listed.
OFFERS = {
    "sensitivity": _EQUATIONS,
    "noise_budget": _EQUATIONS,
    "phase_response(parameter=)": _EQUATIONS,
    "pulse_response": _EQUATIONS,
    "locking_range": _EQUATIONS,
    "arnold_tongues": _EQUATIONS,
    "Observable.susceptibility": _EQUATIONS,
    "return_times": _EQUATIONS,
    "density": _MESH,
    "current": _MESH,
    "to_skfem": _MESH,
    "plot(density=)": _MESH,
    "plot(mesh=)": _MESH,
    "plot(vector_field=)": _MESH,
    "plot(nullclines=)": _MESH,
    "plot(slices=)": _MESH,
    "plot(variables=)": _NO_MESH,
}
_SOURCES = {
    "mesh": "rests on a mesh",
    "cycle": "comes from the cycle, and has no mesh",
    "paths": "comes from paths, and has no mesh",
    "focus": "is the linear-noise approximation, and has no mesh",
    "recording": "was estimated from a recording, so it has no equations and no mesh",
}
_INSTEAD = {
    "density": "Its .samples show where the paths go.",
}


class NotAvailableError(InputError):
    """A result that this method does not give. Those that do are its `methods`."""

    methods: tuple[Method, ...] = ()


def require_offer(wanted: str, method: Method) -> None:
    # A focus offers what a cycle does.
    if ("cycle" if method == "focus" else method) not in OFFERS[wanted]:
        raise not_available(wanted, method)


def not_available(wanted: str, method: Method) -> NotAvailableError:
    methods = OFFERS[wanted]
    givers = " or ".join(f"«method={other}»" for other in methods if other != "recording")
    limit = ", which covers noisy models of up to three variables" if methods == _MESH else ""
    error = NotAvailableError(
        f"{wanted} is not available: this solution {_SOURCES[method]}. You get it by solving a model with "
        f"{givers}{limit}. {_INSTEAD.get(wanted, '')}".strip()
    )
    error.methods = methods
    return error
