"""Whether a network has enough molecules for its Langevin equation."""

import numpy as np

from femphase.dynamics.survey.backbone import Backbone
from femphase.model.expression import numbers_for, substituted
from femphase.model.model import Model, graph_of
from femphase.model.program import Program
from femphase.runtime.errors import warn

# With fewer, one event changes a rate by over a tenth, and the Gaussian no longer fits the Poisson counts.
_FEWEST_COPIES = 10


def check_copy_numbers(model: Model, backbone: Backbone) -> None:
    """By each species' mean over the cycle, or over whatever the model does with no noise."""
    if backbone.attractor is None:
        return
    orbit = backbone.orbit
    states = backbone.sums.expanded(orbit.states.at_nodes if orbit else backbone.attractor.points)
    values = numbers_for(model.parameters)
    graphs = [graph_of(model, f"copies of {name}", text) for name, text in model.copies.items()]
    copies = Program(substituted(graphs, values), model.variables)(*states.T)
    means = np.average(copies, axis=1, weights=orbit.states.weights if orbit else None)
    # Less than half a molecule below zero is rounding.
    if negative := [name for name, row in zip(model.copies, copies) if row.min() < -0.5]:
        warn(
            f"{negative[0]} falls below zero even with no noise, so it is no number of molecules, and its "
            "noise means nothing. Make the rates that use it up vanish with it, or give it a drift of its "
            "own."
        )
    elif few := sorted((mean, name) for name, mean in zip(model.copies, means) if mean < _FEWEST_COPIES):
        listed = ", ".join(f"{name} ({mean:.2g})" for mean, name in few[:6])
        warn(
            f"The Langevin equation is doubtful, since there are on average few copies of {listed}. Check "
            "the system size, and compare with an exact simulation if it is right."
        )
