"""Problem files, in TOML."""

import tomllib
from pathlib import Path
from typing import Any, NamedTuple

from femphase.dynamics.survey.hints import HINT_KEYS, State
from femphase.formats.changes import Changes
from femphase.formats.description import MODEL_KEYS, build_domain, build_model, require_version
from femphase.formats.files import as_path, read_text
from femphase.formats.sbml.document import SUFFIXES as SBML_SUFFIXES
from femphase.formats.xppaut.reader import read_ode
from femphase.meshing.mesh import AnyDomain
from femphase.model.freezing import frozen_arguments, frozen_options
from femphase.model.model import Model, axes_of, unused_parameters
from femphase.model.reactions.sizes import PARAMETER
from femphase.runtime import checks, limits
from femphase.runtime.errors import InputError, located

VERSION = 4
SUFFIXES = (".toml", ".ode", *SBML_SUFFIXES)
_NETWORK_KEYS = ("reactions", "sbml", "initial", "system_size")
SOLVE_KEYS = ("tol", "order", "max_dofs", "origin", "method", "seed", "assembly", "turn")


class ProblemParts(NamedTuple):
    model: Model
    domain: AnyDomain | None
    options: dict[str, Any]
    initial: State | None


def read_parts(path: Path, changes: Changes) -> ProblemParts:
    """From a problem file or a published model, with the changes made to its model."""
    if path.suffix.lower() == ".ode":
        model, initial, _ = read_ode(path, changes)
        return ProblemParts(model, None, {}, initial)
    if path.suffix.lower() in SBML_SUFFIXES:
        from femphase.formats.sbml.reader import read_sbml

        model, initial = read_sbml(path, changes)
        return ProblemParts(model, None, {}, initial)
    text = read_text(path, limits.MODEL_FILE_BYTES)
    with located(str(path)):
        # tomllib takes quadratic time over a key of very many dotted parts.
        if any(line.split("=")[0].count(".") > 100 and "," not in line for line in text.split("\n")):
            raise InputError("A key has over 100 dotted parts. Check that this is a problem file.")
        try:
            document = tomllib.loads(text)
        except (ValueError, RecursionError) as error:
            reason = "it is nested too deeply" if isinstance(error, RecursionError) else str(error)[:200]
            raise InputError(
                f"This is not valid TOML: {reason}. Expressions go in double quotes, and .2 is written 0.2."
            ) from None
        require_version("problem file", document.get("version", 1), VERSION)
        checks.table("the file", document, ("version", "title", "model", "domain", "solve"))
        if "model" not in document:
            raise InputError("It has no [model]. Add one, with the drift and any noise.")
        table = checks.table(
            "[model]", document["model"], (*MODEL_KEYS, *_NETWORK_KEYS, "ode", "freeze", "derived")
        )
        options = checks.table("[solve]", document.get("solve", {}), (*SOLVE_KEYS, *HINT_KEYS))
        if "reactions" in table or "sbml" in table:
            # The first values fix the conserved sums, so they belong to the model wherever they stand.
            start = checks.table("initial", table.pop("initial", {})) | checks.table(
                "initial", options.pop("initial", {})
            )
            model, initial = _network_model(table, start, path.parent, changes)
            declared = list(model.variables)
        else:
            model, initial, declared = _model(table, path.parent, changes)
        if stray := [
            name
            for name in SOLVE_KEYS[:4]
            if name in unused_parameters(model) and not {"ode", "sbml"} & table.keys()
        ]:
            raise InputError(
                f"{stray[0]} stands among the parameters, where nothing uses it. Put it in [solve]."
            )
        domain = (
            build_domain(document["domain"], path.parent, axes_of(model))
            if document.get("domain", {}) != {}
            else None
        )
        frozen = {name for name in declared if name not in model.variables and name in model.parameters}
        return ProblemParts(model, domain, frozen_options(options, declared, frozen), initial)


def _model(table: dict[str, Any], folder: Path, changes: Changes) -> tuple[Model, Any, list[str]]:
    """The model, its initial state, and the variables that it has without the caller's `freeze`."""
    changes.require_no_size()
    held = checks.table("freeze", table.pop("freeze", {}))
    freeze = held | dict(changes.freeze)
    chosen: dict[str, Any] = {"calculus": changes.calculus, "coordinates": changes.coordinates}
    chosen["forcing_period"] = changes.forcing_period
    table |= {key: value for key, value in chosen.items() if value is not None}
    if "ode" not in table:
        if changes.noise:
            raise InputError(
                "Noise can be added only to an .ode or SBML file. Edit the noise in [model] instead."
            )
        model = build_model(frozen_arguments(table, freeze)).with_parameters(**changes.parameters)
        return model, None, [name for name in table["drift"] if name not in held]
    checks.table("[model] with ode", table, ("ode", "parameters", "noise", "freeze", *chosen))
    # The caller's values win, also over the file's frozen ones; .ode names have no case.
    in_file = checks.table("parameters", table.get("parameters", {}))
    refrozen = {name.lower() for name in changes.freeze}
    in_file = {name: value for name, value in in_file.items() if name.lower() not in refrozen}
    merged = Changes(
        in_file | dict(changes.parameters),
        checks.table("The noise added to an .ode file", table.get("noise", {})) | dict(changes.noise),
        freeze,
        table.get("calculus"),
        table.get("coordinates"),
        forcing_period=table.get("forcing_period"),
    )
    model, initial, declared = read_ode(folder / as_path(table["ode"]), merged)
    return model, initial, [name for name in declared if name.lower() not in map(str.lower, held)]


def _network_model(
    table: dict[str, Any], start: dict[str, Any], folder: Path, changes: Changes
) -> tuple[Model, State]:
    """Of typed reactions, or of the SBML or Antimony file that the table names."""
    from femphase.formats.sbml.reader import read_sbml
    from femphase.model.reactions.langevin import langevin_model
    from femphase.model.reactions.lines import typed_network

    own = ("sbml",) if "sbml" in table else ("reactions", "definitions", "drift")
    shared = ("system_size", "parameters", "noise", "freeze", "forcing_period")
    checks.table(f"[model] with {own[0]}", table, (*own, *shared))
    if changes.forcing_period is None:
        changes = changes._replace(forcing_period=table.get("forcing_period"))
    values, noise, freeze, defined, drift = (
        checks.table(key, table.get(key, {}))
        for key in ("parameters", "noise", "freeze", "definitions", "drift")
    )
    noise, freeze = noise | dict(changes.noise), freeze | dict(changes.freeze)
    size = table.get("system_size") if changes.system_size is None else changes.system_size
    if "sbml" in table:
        given = {name: value for name, value in (values | start).items() if name not in freeze}
        merged = changes._replace(
            parameters=given | dict(changes.parameters), noise=noise, freeze=freeze, system_size=size
        )
        return read_sbml(folder / as_path(table["sbml"], SBML_SUFFIXES), merged)
    changes.require_plain_reactions()
    for name in freeze:
        checks.choice("name to freeze:", name, [*start, *defined, *values, "t"])
    start, defined, drift, noise = (
        {name: entry for name, entry in part.items() if name not in freeze}
        for part in (start, defined, drift, noise)
    )
    later = dict(changes.parameters)
    size = size if PARAMETER in values else later.pop(PARAMETER, size)
    start |= {name: later.pop(name) for name in start if name in later}
    model, initial = langevin_model(
        typed_network(table["reactions"], start, values | freeze, defined, drift, noise),
        size,
        changes.forcing_period,
    )
    return model.with_parameters(**later), initial
