"""`femphase mesh`: the domain's mesh, as files and as a picture."""

import numpy as np

import femphase as fp
from femphase.cli.run import Run
from femphase.meshing.geometry.outlines import Outline
from femphase.meshing.tagged import triangulation_of
from femphase.model.model import axes_of
from femphase.post.drawing import draw
from femphase.post.picture import Picture
from femphase.post.view import View
from femphase.runtime.errors import InputError


def execute(run: Run) -> bool:
    problem = run.problem()
    if len(problem.model.variables) == 1:
        raise InputError("A model of one variable has only an interval for a mesh. Solve it instead.")
    domain = problem.domain
    if isinstance(domain, Outline | None):
        solution = problem.solve(method="mesh")
        domain, run.has_converged = solution.domain, solution.converged
    assert domain is not None
    if isinstance(domain, fp.Mesh) and run.arguments.size is not None:
        raise InputError("This problem names a mesh, whose size is fixed. Leave --size out.")
    result = domain if isinstance(domain, fp.Mesh) else fp.mesh(domain, run.arguments.size)
    tags = {name: len(facets) for name, facets in result.tags.items()}
    run.summary |= {"cells": len(result.cells), "tags": tags}
    run.say("cells", str(len(result.cells)))
    run.say("tagged facets", ", ".join(f"{count} {name}" for name, count in tags.items()))
    for ending in (".vtu", ".msh"):
        result.export(run.file(ending))
    cells, names = triangulation_of(result), axes_of(problem.model)
    with run.figure(".png", 5.4, 5.0) as figure:
        view = View(cells) if cells.dim == 2 else View(cells, 2, float(cells.frame.center[2]))
        view.edges("cell", np.ones_like(cells.walls, bool))
        view.edges("cut", cells.turn_across != 0)
        draw(Picture([view.panel(names)]), figure.add_subplot())
    return True
