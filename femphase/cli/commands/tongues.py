"""`femphase tongues`: where the rhythm locks, over the periods and the amplitudes of an input."""

from textwrap import fill

import numpy as np

from femphase.cli.run import Run
from femphase.cli.values import grid_values
from femphase.formats.tables.writing import write_csv
from femphase.model.model import has_noise

_MAPS = ("rotation_numbers", "errors", "phase_diffusion")
# By default, against the rhythm's own period.
_PERIODS = np.linspace(0.3, 2.3, 60)


def execute(run: Run) -> bool:
    arguments = run.arguments
    amplitudes = grid_values("--amplitudes", arguments.amplitudes)
    periods = None if arguments.periods is None else grid_values("--periods", arguments.periods)
    solution = run.solution()
    periods = solution.period * _PERIODS if periods is None else periods
    with run.executor() as executor:
        options = {"waveform": arguments.waveform, "reduced": arguments.reduced, "executor": executor}
        tongues = solution.arnold_tongues(arguments.parameter, periods, amplitudes, **options)
    run.print(repr(tongues))
    names = ("parameter", "periods", "amplitudes", *_MAPS, "error", "converged", "trusted_amplitude")
    run.summary |= {"period": solution.period} | {name: getattr(tongues, name) for name in names}
    columns = [*np.meshgrid(amplitudes, periods, indexing="ij"), *(getattr(tongues, name) for name in _MAPS)]
    header = ["amplitude", "period", "rotation_number", "error", "phase_diffusion"]
    write_csv(run.file(".csv"), header, np.reshape(columns, (len(header), -1)).T.tolist())
    panels = ["rotation_numbers", *["phase_diffusion"] * has_noise(solution.model)]
    with run.figure(".png", 6.6 * len(panels), 4.8) as figure:
        for position, show in enumerate(panels, 1):
            tongues.plot(figure.add_subplot(1, len(panels), position), show=show)
        figure.axes[0].set_title(fill(run.title, 55), parse_math=False)
    run.has_converged = tongues.converged
    return solution.converged and not np.isnan(tongues.rotation_numbers).any()
