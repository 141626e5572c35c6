"""Period, phase and isochrons of noisy oscillators, by finite elements."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from femphase.errors import FemphaseError, FemphaseWarning

if TYPE_CHECKING:
    from femphase.examples.loading import example
    from femphase.formats.meshes.mesh import Mesh, mesh
    from femphase.formats.meshes.reader import read_mesh
    from femphase.formats.tables.outline_file import read_outline
    from femphase.geometry.annulus import Annulus
    from femphase.geometry.outlines import Circle, Ellipse, Polygon, Rectangle, Spline, Star
    from femphase.geometry.solids import Cylinder, Extrusion, Torus
    from femphase.model.model import Model
    from femphase.phase.cycle import Cycle
    from femphase.phase.estimate import estimate
    from femphase.phase.loading import load
    from femphase.phase.networks import reactions
    from femphase.phase.problem import Problem, read_problem
    from femphase.phase.recorded import RecordedSolution
    from femphase.phase.solution import Solution
    from femphase.phase.solve import solve
    from femphase.post.isochrons import Isochron
    from femphase.resets.intervals import Intervals
    from femphase.response.observable import Observable
    from femphase.spectral.comparison import PhaseComparison, compare_phases
    from femphase.spectral.spectrum import Spectrum, spectrum
    from femphase.sweeps.sweep import sweep
    from femphase.sweeps.table import SweepTable
    from femphase.verification.paths import Paths, simulate
    from femphase.verification.returns import ReturnTimes, return_times

__version__ = "0.3.0"
__all__ = [
    "Annulus",
    "Circle",
    "Cycle",
    "Cylinder",
    "Ellipse",
    "Extrusion",
    "FemphaseError",
    "FemphaseWarning",
    "Intervals",
    "Isochron",
    "Mesh",
    "Model",
    "Observable",
    "Paths",
    "PhaseComparison",
    "Polygon",
    "Problem",
    "RecordedSolution",
    "Rectangle",
    "ReturnTimes",
    "Solution",
    "Spectrum",
    "Spline",
    "Star",
    "SweepTable",
    "Torus",
    "compare_phases",
    "estimate",
    "example",
    "load",
    "mesh",
    "reactions",
    "read_mesh",
    "read_outline",
    "read_problem",
    "return_times",
    "simulate",
    "solve",
    "spectrum",
    "sweep",
]

# Loaded on first use, so that `femphase --help` imports no numerical library.
_MODULES = {
    "spectral.comparison": ("PhaseComparison", "compare_phases"),
    "verification.paths": ("Paths", "simulate"),
    "phase.problem": ("Problem", "read_problem"),
    "phase.networks": ("reactions",),
    "examples.loading": ("example",),
    "verification.returns": ("ReturnTimes", "return_times"),
    "phase.solution": ("Solution",),
    "response.observable": ("Observable",),
    "phase.cycle": ("Cycle",),
    "phase.estimate": ("estimate",),
    "resets.intervals": ("Intervals",),
    "phase.loading": ("load",),
    "phase.recorded": ("RecordedSolution",),
    "phase.solve": ("solve",),
    "spectral.spectrum": ("Spectrum", "spectrum"),
    "sweeps.sweep": ("sweep",),
    "sweeps.table": ("SweepTable",),
    "formats.meshes.reader": ("read_mesh",),
    "formats.tables.outline_file": ("read_outline",),
    "geometry.annulus": ("Annulus",),
    "geometry.outlines": ("Circle", "Ellipse", "Polygon", "Rectangle", "Spline", "Star"),
    "geometry.solids": ("Cylinder", "Extrusion", "Torus"),
    "formats.meshes.mesh": ("Mesh", "mesh"),
    "model.model": ("Model",),
    "post.isochrons": ("Isochron",),
}


def __getattr__(name: str) -> Any:
    for module, names in _MODULES.items():
        if name in names:
            return globals().setdefault(name, getattr(import_module(f"femphase.{module}"), name))
    raise AttributeError(f"module 'femphase' has no attribute {name!r}")


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
