"""Period, phase and isochrons of noisy oscillators, by finite elements."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from femphase.runtime.errors import FemphaseError, FemphaseWarning

if TYPE_CHECKING:
    from femphase.analysis.coupling.coupling import Coupling
    from femphase.analysis.cycle import Cycle
    from femphase.analysis.intervals.intervals import Intervals
    from femphase.analysis.observables.observable import Observable
    from femphase.analysis.pulse_response import PulseResponse
    from femphase.analysis.tongues.tongues import Tongues
    from femphase.examples.loading import example
    from femphase.formats.meshes.reader import read_mesh
    from femphase.formats.tables.outline_file import read_outline
    from femphase.meshing.geometry.annulus import Annulus
    from femphase.meshing.geometry.outlines import Circle, Ellipse, Polygon, Rectangle, Spline, Star
    from femphase.meshing.geometry.solids import Cylinder, Extrusion, Torus
    from femphase.meshing.mesh import Mesh, mesh
    from femphase.model.model import Model
    from femphase.page.explore import Explorer, explore
    from femphase.post.isochrons import Isochron
    from femphase.solving.driven.entrain import entrain
    from femphase.solving.driven.entrainment import Entrainment
    from femphase.solving.estimate import estimate
    from femphase.solving.network import network
    from femphase.solving.problem import Problem, read_problem
    from femphase.solving.reactions import reactions
    from femphase.solving.results.loading import load
    from femphase.solving.results.recorded import RecordedSolution
    from femphase.solving.results.solution import Solution
    from femphase.solving.solve import solve
    from femphase.studies.branches.branch import Branch, Equilibria
    from femphase.studies.branches.follow import follow
    from femphase.studies.comparison import PhaseComparison, compare_phases
    from femphase.studies.eigenmodes.result import Spectrum
    from femphase.studies.eigenmodes.spectrum import spectrum
    from femphase.studies.simulate import Paths, simulate
    from femphase.studies.sweeps.sweep import sweep
    from femphase.studies.sweeps.table import SweepTable
    from femphase.studies.verification.returns import ReturnTimes, return_times

__version__ = "0.4.0"
__all__ = [
    "Annulus",
    "Branch",
    "Circle",
    "Coupling",
    "Cycle",
    "Cylinder",
    "Ellipse",
    "Entrainment",
    "Equilibria",
    "Explorer",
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
    "PulseResponse",
    "RecordedSolution",
    "Rectangle",
    "ReturnTimes",
    "Solution",
    "Spectrum",
    "Spline",
    "Star",
    "SweepTable",
    "Tongues",
    "Torus",
    "compare_phases",
    "entrain",
    "estimate",
    "example",
    "explore",
    "follow",
    "load",
    "mesh",
    "network",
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
    "studies.comparison": ("PhaseComparison", "compare_phases"),
    "studies.simulate": ("Paths", "simulate"),
    "solving.problem": ("Problem", "read_problem"),
    "solving.reactions": ("reactions",),
    "examples.loading": ("example",),
    "studies.verification.returns": ("ReturnTimes", "return_times"),
    "solving.results.solution": ("Solution",),
    "analysis.observables.observable": ("Observable",),
    "analysis.pulse_response": ("PulseResponse",),
    "analysis.tongues.tongues": ("Tongues",),
    "analysis.coupling.coupling": ("Coupling",),
    "solving.network": ("network",),
    "analysis.cycle": ("Cycle",),
    "solving.driven.entrain": ("entrain",),
    "solving.driven.entrainment": ("Entrainment",),
    "solving.estimate": ("estimate",),
    "analysis.intervals.intervals": ("Intervals",),
    "solving.results.loading": ("load",),
    "solving.results.recorded": ("RecordedSolution",),
    "solving.solve": ("solve",),
    "studies.eigenmodes.result": ("Spectrum",),
    "studies.eigenmodes.spectrum": ("spectrum",),
    "studies.branches.branch": ("Branch", "Equilibria"),
    "studies.branches.follow": ("follow",),
    "studies.sweeps.sweep": ("sweep",),
    "studies.sweeps.table": ("SweepTable",),
    "formats.meshes.reader": ("read_mesh",),
    "formats.tables.outline_file": ("read_outline",),
    "meshing.geometry.annulus": ("Annulus",),
    "meshing.geometry.outlines": ("Circle", "Ellipse", "Polygon", "Rectangle", "Spline", "Star"),
    "meshing.geometry.solids": ("Cylinder", "Extrusion", "Torus"),
    "meshing.mesh": ("Mesh", "mesh"),
    "page.explore": ("Explorer", "explore"),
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
