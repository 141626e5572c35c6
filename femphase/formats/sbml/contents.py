"""What an SBML model says about each of its identifiers."""

import math
from dataclasses import dataclass, field
from typing import Any

from femphase.formats.sbml.mathml import graph_from
from femphase.model.expression import ONE, Node, number, symbol
from femphase.model.scope import Definition
from femphase.model.spellings import unused_name
from femphase.runtime.errors import InputError, located, unknown

# Of a reaction's side: each species with its stoichiometry.
Side = list[tuple[str, Node]]


@dataclass
class StatedEvent:
    name: str
    trigger: Definition
    assignments: dict[str, Definition]  # by variable; a concentration, even where that is an amount
    delay: Definition | None
    priority: Definition | None
    options: dict[str, bool]  # as a model's events have them


@dataclass
class Contents:
    """A species stands for its concentration, unless it has only substance units."""

    stated: dict[str, Node | None] = field(default_factory=dict)  # each quantity's first value
    first: dict[str, Definition] = field(default_factory=dict)  # initial assignments, which override those
    rules: dict[str, Definition] = field(default_factory=dict)  # also functions, and each reaction's rate
    rates: dict[str, Definition] = field(default_factory=dict)
    sides: dict[str, tuple[Side, Side]] = field(default_factory=dict)
    volumes: dict[str, Node] = field(default_factory=dict)  # of the species that reactions may change
    molecules: dict[str, float] = field(default_factory=dict)  # per unit of amount, for those in counts
    # The species and the compartment of each variable that stands in for a species as its amount.
    diluted: dict[str, tuple[str, str]] = field(default_factory=dict)
    # The compartment of each species whose concentration follows a rule.
    ruled_concentrations: dict[str, str] = field(default_factory=dict)
    events: list[StatedEvent] = field(default_factory=list)


def contents_of(model: Any) -> Contents:
    # The species come first among the variables.
    contents = Contents(dict.fromkeys(species.getId() for species in model.getListOfSpecies()))
    quantities = [*model.getListOfCompartments(), *model.getListOfSpecies(), *model.getListOfParameters()]
    taken: set[str] = set()
    for item in [*quantities, *model.getListOfFunctionDefinitions(), *model.getListOfReactions()]:
        if item.getId() in taken:
            raise InputError(f"The identifier {item.getId()} stands twice. Rename one.")
        taken.add(item.getId())
    for compartment in model.getListOfCompartments():
        contents.stated[compartment.getId()] = (
            number(compartment.getSize())
            if compartment.isSetSize() and not math.isnan(compartment.getSize())
            else ONE
        )
    for parameter in model.getListOfParameters():
        contents.stated[parameter.getId()] = _value(parameter)
    for function in model.getListOfFunctionDefinitions():
        arguments = tuple(function.getArgument(k).getName() for k in range(function.getNumArguments()))
        contents.rules[function.getId()] = _definition(
            f"the function {function.getId()}", function.getBody(), arguments
        )
    for assignment in model.getListOfInitialAssignments():
        name = assignment.getSymbol()
        contents.first[name] = _definition(f"the initial assignment of {name}", assignment.getMath())
    for rule in model.getListOfRules():
        name = rule.getVariable()
        if name in contents.rules or name in contents.rates:
            raise InputError(f"{name} has two rules. Remove one.")
        table = contents.rates if rule.isRate() else contents.rules
        table[name] = _definition(f"the rule for {name}", rule.getMath())
    amounts = {
        species.getId(): _add_species(contents, model, species, taken) for species in model.getListOfSpecies()
    }
    for reaction in model.getListOfReactions():
        _add_reaction(contents, reaction, amounts, taken)
    for name in [*contents.first, *contents.rates, *(rule.getVariable() for rule in model.getListOfRules())]:
        if name not in contents.stated:
            raise unknown("target of a rule or an assignment:", name, contents.stated)
    for position, event in enumerate(model.getListOfEvents(), 1):
        _add_event(contents, event, event.getId() or f"number {position}", amounts)
    return contents


def _add_event(contents: Contents, event: Any, name: str, variables: dict[str, str]) -> None:
    def formula(part: str, holder: Any) -> Definition | None:
        """Any of them may be left empty, and then does nothing."""
        is_given = holder is not None and holder.isSetMath()
        return _definition(f"the {part} of the event {name}", holder.getMath()) if is_given else None

    assignments = {}
    for assignment in event.getListOfEventAssignments():
        target = variables.get(assignment.getVariable(), assignment.getVariable())
        if target not in contents.stated:
            raise unknown(f"target of the event {name}:", target, contents.stated)
        if target in contents.rules:
            raise InputError(f"The event {name} sets {target}, which follows a rule. Remove one of the two.")
        if value := formula(f"assignment to {assignment.getVariable()}", assignment):
            assignments[target] = value
    if trigger := formula("trigger", event.getTrigger()):
        # For level 2, which has no such attributes, libSBML gives the values that it implies.
        options = {
            "at_start": not event.getTrigger().getInitialValue(),
            "early_values": bool(event.getUseValuesFromTriggerTime()),
            "persistent": bool(event.getTrigger().getPersistent()),
        }
        delay, priority = formula("delay", event.getDelay()), formula("priority", event.getPriority())
        contents.events.append(StatedEvent(name, trigger, assignments, delay, priority, options))


def _value(parameter: Any) -> Node | None:
    """Some programs write NaN for no value."""
    is_given = parameter.isSetValue() and not math.isnan(parameter.getValue())
    return number(parameter.getValue()) if is_given else None


def _definition(
    place: str, formula: Any, arguments: tuple[str, ...] = (), local: dict[str, str] | None = None
) -> Definition:
    with located(f"In {place}"):
        return Definition(graph_from(formula, local), f"In {place}", arguments)


def _add_species(contents: Contents, model: Any, species: Any, taken: set[str]) -> str:
    """Returns the name of the variable that reactions change."""
    name, compartment = species.getId(), model.getCompartment(species.getCompartment())
    if compartment is None:
        raise InputError(f"The species {name} is in no compartment of the model. Give it one.")
    size = symbol(compartment.getId())
    # In level 3, even a compartment of no dimensions may have a size.
    is_point = model.getLevel() < 3 and compartment.getSpatialDimensionsAsDouble() == 0
    is_amount = species.getHasOnlySubstanceUnits() or is_point
    volume = ONE if is_amount else size
    if species.isSetInitialAmount():
        contents.stated[name] = species.getInitialAmount() / volume
    elif species.isSetInitialConcentration():
        contents.stated[name] = number(species.getInitialConcentration()) * (size if is_amount else ONE)
    if name in contents.rules or name in contents.rates:
        contents.ruled_concentrations |= {} if is_amount else {name: compartment.getId()}
        return name
    is_resized = any(event.getEventAssignment(compartment.getId()) for event in model.getListOfEvents())
    if not is_amount and (is_resized or model.getRule(compartment.getId()) is not None):
        # A growing compartment dilutes its species, and only their amounts follow the reactions.
        amount, first = unused_name(f"{name}_amount", taken), contents.first.pop(name, None)
        taken.add(amount)
        stated = first.body if first else contents.stated[name]
        contents.stated[amount] = None if stated is None else stated * size
        contents.rules[name] = Definition(symbol(amount) / size, f"In the species {name}")
        contents.diluted[amount] = (name, compartment.getId())
        name, volume = amount, ONE
    if not (species.getBoundaryCondition() or species.getConstant()):
        factor = species.getConversionFactor() or model.getConversionFactor()
        contents.volumes[name] = volume / symbol(factor) if factor else volume
        if not factor and (molecules := _molecules_in(model, species)):
            contents.molecules[name] = molecules
    return name


def _molecules_in(model: Any, species: Any) -> float | None:
    """One unit of its substance, if that is a count. Moles are no guide: most files declare a whole litre."""
    name = species.getSubstanceUnits() or model.getSubstanceUnits() or "substance"
    if (definition := model.getUnitDefinition(name)) is None:
        return 1.0 if name == "item" else None
    units = list(definition.getListOfUnits())
    if len(units) != 1 or not units[0].isItem() or units[0].getExponentAsDouble() != 1:
        return None
    return units[0].getMultiplier() * 10.0 ** min(units[0].getScale(), 300)


def _add_reaction(contents: Contents, reaction: Any, variables: dict[str, str], taken: set[str]) -> None:
    name, law, local = reaction.getId(), reaction.getKineticLaw(), {}
    for parameter in map(law.getParameter, range(law.getNumParameters())):
        local[parameter.getId()] = renamed = unused_name(f"{name}_{parameter.getId()}", taken)
        taken.add(renamed)
        contents.stated[renamed] = _value(parameter)
    contents.rules[name] = _definition(f"the rate of {name}", law.getMath(), local=local)

    def entry(reference: Any) -> tuple[str, Node]:
        if reference.getSpecies() not in variables:
            raise InputError(
                f"The reaction {name} names {reference.getSpecies()}, which is no species. Add it."
            )
        is_stated = reference.isSetStoichiometry() or reference.getLevel() < 3
        count = number(reference.getStoichiometry()) if is_stated else ONE
        if reference.isSetStoichiometryMath():
            count = _definition(f"a stoichiometry of {name}", reference.getStoichiometryMath().getMath()).body
        elif reference.getLevel() == 3 and reference.isSetId():
            contents.stated[reference.getId()], count = count, symbol(reference.getId())
        return variables[reference.getSpecies()], count

    contents.sides[name] = (
        list(map(entry, reaction.getListOfReactants())),
        list(map(entry, reaction.getListOfProducts())),
    )
