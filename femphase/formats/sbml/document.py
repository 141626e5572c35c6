"""From a file to libSBML's model, with all that femphase cannot follow refused by name."""

import re
from importlib import import_module
from itertools import accumulate
from pathlib import Path
from typing import Any
from xml.parsers import expat

from femphase.runtime import limits
from femphase.runtime.errors import InputError, quoted
from femphase.runtime.forking import ForkSafeLock

ANTIMONY_SUFFIXES = (".ant", ".antimony")
SUFFIXES = (".xml", ".sbml", *ANTIMONY_SUFFIXES)
# Both libraries read by recursion, so deeper nesting could overflow their stack. Each bracket of an
# expression may take three elements.
_DEEPEST_ELEMENT = 3 * limits.EXPRESSION_NESTING
# libSBML nests the terms of one sum, and Antimony those of one line.
_MOST_TERMS = 2000
# The libraries' numbers for faults in notes, annotations and ontology terms, which no equation depends on.
_HARMLESS = (range(10307, 10310), range(10401, 10405), range(10701, 10805), range(99401, 99408))
# The core reports some faults of packages as its own.
_NAMES_A_PACKAGE = re.compile(r"""\b[Pp]ackage ['"]?(?!core)\w+['"]? (Version|cannot be used)""")
# Antimony keeps the model that it has loaded in a global.
_antimony_lock = ForkSafeLock()


def library(name: str) -> Any:
    try:
        return import_module(name)
    except ImportError:
        raise InputError(
            "SBML and Antimony files need two more libraries. In femphase's folder, run: pip install "
            "'.[sbml]'"
        ) from None


def read_document(text: str, path: Path) -> Any:
    """The document owns its model, so it must be kept while that is in use."""
    if path.suffix.lower() in ANTIMONY_SUFFIXES:
        text = _from_antimony(text)
    # The text is decoded already, whatever its declaration says.
    text = re.sub(r"\A\s*<\?xml\s[^>]*\?>", "", text)
    _require_plain_sbml(text)
    libsbml = library("libsbml")
    document = libsbml.readSBMLFromString('<?xml version="1.0" encoding="UTF-8"?>' + text)
    for error in map(document.getError, range(document.getNumErrors())):
        if error.getSeverity() >= libsbml.LIBSBML_SEV_ERROR and not _is_harmless(error):
            detail = " ".join(error.getMessage().strip().split("\n")[-1].split())[:300]
            raise InputError(
                f"line {error.getLine()}: this is not valid SBML. {error.getShortMessage()}: {detail}"
            )
    if document.getModel() is None:
        raise InputError("It holds no model. Export the model as SBML again.")
    _require_explicit_flow(document.getModel())
    return document


def _is_harmless(error: Any) -> bool:
    """Any package that gets this far leaves the equations alone, as layout does, and so do its faults."""
    return (
        any(error.getErrorId() in span for span in _HARMLESS)
        or error.getPackage() not in ("", "core")
        or bool(_NAMES_A_PACKAGE.search(error.getMessage().strip().split("\n")[-1]))
    )


def _from_antimony(text: str) -> str:
    code = re.sub(r'(?s)"[^"\n]*"|```.*?(```|\Z)|/\*.*?(\*/|\Z)|(#|//)[^\n]*', " ", text)
    if re.search(r"\bimport\b", code) or re.search(r'\bimport\s*"', text):
        raise InputError("It has an import, and femphase opens no other file. Paste that model in.")
    depth = max(accumulate((mark == "(") - (mark == ")") for mark in code), default=0)
    terms = max(len(re.findall(r"[-+*/^!&|]", line)) for line in code.replace("\\\n", "").split("\n"))
    if depth > limits.EXPRESSION_NESTING or terms > _MOST_TERMS:
        raise InputError("An expression is too long or nested too deeply. Name its parts as rules.")
    antimony = library("antimony")
    with _antimony_lock:
        try:
            if antimony.loadAntimonyString(text + "\n") < 0:
                raise InputError(f"This is not valid Antimony. {antimony.getLastError()[:300]}")
            return antimony.getSBMLString(antimony.getMainModuleName()) or ""
        except UnicodeDecodeError as error:
            # Its message quotes the first byte of a character that it cannot read.
            reason = error.object.decode(errors="replace")[:300]
            raise InputError(f"This is not valid Antimony, whose names are ASCII. {reason}") from None
        finally:
            antimony.clearPreviousLoads()


def _require_plain_sbml(text: str) -> None:
    """Before libSBML sees it: no entities to fetch or expand, and no package that changes the meaning."""
    children: list[int] = []

    def refuse_declaration(*_: object) -> None:
        raise InputError("It has a DOCTYPE, which could fetch files or expand entities. Remove that.")

    def enter(tag: str, attributes: dict[str, str]) -> None:
        if not children:
            _require_core(tag, attributes)
        elif tag.endswith(("apply", "ci", "cn")):
            children[-1] += 1
        children.append(0)
        if len(children) > _DEEPEST_ELEMENT or sum(children) > _MOST_TERMS:
            raise InputError("An expression is too long or nested too deeply. Name its parts as rules.")

    parser = expat.ParserCreate(namespace_separator=" ")
    parser.StartDoctypeDeclHandler = refuse_declaration
    parser.StartElementHandler = enter
    parser.EndElementHandler = lambda _: children.pop()
    try:
        parser.Parse(text, True)
    except expat.ExpatError as error:
        raise InputError(f"This is not valid XML: {error}. Check that the file is whole.") from None


def _require_core(tag: str, attributes: dict[str, str]) -> None:
    if (name := tag.split()[-1]) != "sbml":
        raise InputError(f"This is XML of the kind {quoted(name)}, and not SBML. Export the model as SBML.")
    if attributes.get("level", "").strip() not in ("2", "3"):
        raise InputError(f"Its SBML level is {quoted(attributes.get('level'))}. Convert it to level 2 or 3.")
    for key, value in attributes.items():
        package = re.search(r"/(\w+)/version\d+ required$", key)
        # Flux balance calls itself optional, but its reactions have bounds in place of rates.
        if package and (value.strip() in ("true", "1") or package[1] == "fbc"):
            remedy = "Flatten the model" if package[1] == "comp" else "Write the model in core SBML"
            raise InputError(f"It needs the SBML package {package[1]}, which changes its meaning. {remedy}.")


def _require_explicit_flow(model: Any) -> None:
    if any(rule.isAlgebraic() for rule in model.getListOfRules()):
        raise InputError("It has an algebraic rule. Solve that for one variable, as an assignment rule.")
    for reaction in model.getListOfReactions():
        if reaction.isSetFast() and reaction.getFast():
            raise InputError(
                f"The reaction {reaction.getId()} is marked as fast, which makes it an algebraic condition. "
                "Give it large rates instead."
            )
        if not (reaction.isSetKineticLaw() and reaction.getKineticLaw().isSetMath()):
            raise InputError(f"The reaction {reaction.getId()} has no kinetic law. Give it a rate.")
    for function in model.getListOfFunctionDefinitions():
        # Such a function's body is only a stand-in for what its annotation says.
        if kind := re.search(r"sbml\.org/annotations/(distribution|symbols)", function.getAnnotationString()):
            meaning = "a random draw" if kind[1] == "distribution" else "rateOf, or another special symbol"
            raise InputError(
                f"The function {function.getId()} stands for {meaning}. Write the model without it."
            )
