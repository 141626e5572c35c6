"""`femphase spectrum`: the slow eigenvalues and the asymptotic phase."""

from dataclasses import asdict

import numpy as np

import femphase as fp
from femphase.cli.report import report_chosen_domain, write_phase
from femphase.cli.run import Run
from femphase.meshing.geometry.outlines import Outline
from femphase.post.isochrons import requested_phases
from femphase.runtime.display import digits_for, verdict
from femphase.runtime.errors import InputError


def execute(run: Run) -> bool:
    phases, problem = requested_phases(run.arguments.isochrons), run.problem()
    result = spectrum_of(run, problem, run.arguments.count)
    names = ("eigenvalues", "leading", "quality", "isostable_rate", "robust", "converged", "dofs")
    run.summary |= {name: getattr(result, name) for name in names} | {"error": asdict(result.error)}
    digits = digits_for(result.error.eigenvalues)
    for k, value in enumerate(result.eigenvalues):
        run.say("" if k else "eigenvalues", f"{value if value.imag else value.real:.{digits}g}")
    if oscillates := not np.isnan(result.leading):
        run.say("leading", f"{result.leading:.{digits}g}")
        run.say(
            "quality factor", f"{result.quality:.4g} ({'' if result.robust else 'not '}robustly oscillatory)"
        )
    run.say(
        "isostable rate",
        "none found" if np.isnan(result.isostable_rate) else f"{result.isostable_rate:.{digits}g}",
    )
    run.say(
        "estimated error",
        f"{result.error.eigenvalues:.1e} (eigenvalues, relative), {result.error.phase:.1e} (Q)",
    )
    run.say("converged", f"{verdict(result.converged)}: {result.dofs} unknowns")
    report_chosen_domain(run, result)
    if oscillates:
        write_phase(run, result, phases, f"quality factor {result.quality:.3g}")
    return result.converged


def spectrum_of(run: Run, problem: fp.Problem, count: int) -> fp.Spectrum:
    domain = problem.domain
    if run.arguments.no_hole and not isinstance(domain, Outline | None):
        if not isinstance(domain, fp.Annulus):
            raise InputError("--no-hole needs a planar domain with an outer wall. Leave it out.")
        domain = domain.outer
    return fp.spectrum(problem, domain, count=count)
