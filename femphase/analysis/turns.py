"""An answer's turn: what was counted, and where in it the phase is zero."""

from dataclasses import replace

import numpy as np

from femphase.analysis.answer import Answer
from femphase.analysis.cycle import limit_cycle_of
from femphase.dynamics.cycle.limit_cycle import firing_times
from femphase.model.model import has_events, sde_of
from femphase.runtime.angles import own_turns
from femphase.runtime.errors import InputError


def described_turn(answer: Answer) -> str:
    names, angle = answer.fields.names, answer.fields.angle
    if answer.spikes_per_burst is not None:
        return "one burst"
    if answer.recording is not None:
        return "one interval" if answer.recording.signal is None else f"one cycle of {answer.recording.name}"
    firings = len(firing_times(limit_cycle_of(answer.cycle).orbit)) if answer.cycle else 0
    if firings > 1 or firings and not sde_of(answer.model).reset:
        kind = "event" if answer.model.threshold is None else "spike"
        return f"one {kind}" if firings == 1 else f"one loop, with {firings} {kind}s"
    if answer.model.threshold is not None and (reset := sde_of(answer.model).reset):
        return f"one spike of {names[reset.axis]}"
    if answer.options.turn or angle:
        return f"one turn of {answer.options.turn or angle and names[angle[0]]}"
    return "once round the hole" if answer.method == "mesh" else "once round the loop"


def require_turn_of_cut(answer: Answer) -> None:
    """A domain settles what its cut counts, which must be what the user meant."""
    fields, name = answer.fields, answer.options.turn
    if name is None or answer.model.threshold is not None:
        return
    axis = fields.names.index(name)
    if (
        fields.angle[0] != axis
        if fields.angle
        else own_turns(fields.mean_cycle.states[None, :, axis])[0] != 1
    ):
        counted = described_turn(replace(answer, options=replace(answer.options, turn=None)))
        raise InputError(
            f"On this mesh a turn is {counted}, which need not be one turn of {name}. Leave out «turn», or "
            "use «method=paths» with no walls."
        )


def with_landmark_as_origin(answer: Answer, landmark: str) -> Answer:
    """On the mean cycle of the variable whose turns are counted, or else of the first one."""
    fields = answer.model_fields
    loop, turning = fields.mean_cycle, fields.angle and fields.angle[0]
    chosen = [fields.names.index(answer.options.turn)] if answer.options.turn else []
    for axis in [*chosen, *range(len(fields.names))]:
        values = loop.states[:, axis]
        # An angle that advances has no peak, and its mean ends far from where it began.
        is_open = not has_events(answer.model) and abs(values[-1] - values[0]) > np.ptp(values) / 2
        if axis != turning and not is_open and np.ptp(values) > 1e-6 * fields.scale[axis]:
            return replace(answer, fields=fields.shifted(-loop.landmark(landmark, axis)))
    raise InputError(
        f"No variable rises and falls in a turn, so there is no {landmark}. Give a state as the origin."
    )
