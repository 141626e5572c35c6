"""Pictures for integrate-and-fire models: the threshold, where the reset lands, and a single variable."""

import numpy as np

from femphase.fem.field import Field
from femphase.fem.threshold import corners_of
from femphase.model.reset import Reset
from femphase.post.picture import Backdrop, Guideline, Layer, Panel, Picture, Series
from femphase.post.view import View
from femphase.runtime.angles import TURN


def reset_layers(view: View, reset: Reset) -> list[Layer]:
    if reset.axis not in view.shown:
        return []
    low, high = corners_of(view.mesh)
    edge = np.linspace(low, high, 200)
    if view.across is not None:
        edge[:, view.across] = view.level
    landed = reset(edge)
    landed[((landed < low) | (landed > high))[:, view.shown].any(axis=1)] = np.nan
    return [
        Series("threshold", reset.on_threshold(edge)[:, view.shown], "threshold"),
        Series("reset", landed[:, view.shown], "reset"),
    ]


def one_variable(phase: Field, density: Field, reset: Reset, name: str) -> Picture:
    """The phase, which passes below 0 behind the reset, over the shape of the density."""
    low, high = corners_of(phase.mesh)[:, 0]
    values, landing = np.linspace(low, high, 800), reset(np.zeros((1, 1)))[0, 0]
    phases = phase(values) - TURN * np.floor(phase(landing) / TURN + 1e-6)
    heights = density(values).clip(0)
    layers: list[Layer] = [
        Backdrop(values, 0.9 * heights / heights.max(), "density"),
        Series("phase", np.column_stack([values, phases]), "MRT phase"),
        Guideline("threshold", 0, reset.level, "threshold"),
        Guideline("reset", 0, landing, "reset"),
    ]
    return Picture([Panel((name, "MRT phase"), layers, legend="upper left")], size=(6.0, 4.0))
