"""The paper's finite differences on any star-shaped ring, for any planar model.

Nodes lie evenly on rays from a centre in the hole. The equation is written in polar coordinates about that
centre, and each node's central differences are weighted to be exact for quadratics in r and θ. Between
concentric circles that is the paper's scheme. It needs no curvature of the walls, so they may have corners,
though those lower the order of convergence.
Only the model's Ito coefficients and the walls' points come from femphase.
"""

from dataclasses import dataclass

import numpy as np
from scipy import sparse
from scipy.optimize import linprog

import femphase as fp
from benchmarks import finite_differences as fd
from femphase.meshing.geometry.curve import Curve
from femphase.meshing.geometry.outlines import curve_of
from femphase.model.model import sde_of
from femphase.runtime.errors import InputError

TURN = 2 * np.pi
# Below this share of the noise, none is taken to cross a wall.
_ROUNDING = 1e-12


@dataclass(frozen=True)
class StarRing:
    """A point is center + scale * r * (cos θ, sin θ), so variables may differ in their units."""

    walls: tuple[Curve, Curve]  # inner, outer
    center: np.ndarray
    scale: np.ndarray

    @classmethod
    def of(cls, ring: fp.Annulus) -> "StarRing":
        """About the hole's middle if that sees all of both walls, and else about the point that best does."""
        walls = curve_of(ring.inner), curve_of(ring.outer)
        middle, scale = walls[0].middle, np.ptp(walls[1].samples, axis=0)
        loops = [(wall.samples - middle) / scale for wall in walls]
        starts, sides = np.vstack(loops), np.vstack([np.roll(loop, -1, axis=0) - loop for loop in loops])
        lengths = np.hypot(*sides.T)
        kept = lengths > 1e-12
        normals = sides[kept, ::-1] * [1, -1] / lengths[kept, None]
        distances, least = (normals * starts[kept]).sum(axis=1), 1e-6 * np.ptp(loops[0])
        if distances.min() > least:
            return cls(walls, middle, scale)
        limits = np.column_stack([normals, np.ones(len(normals))])
        best = linprog([0, 0, -1], limits, distances, bounds=(None, None))
        if not best.success or best.x[2] <= least:
            raise InputError(
                "The ring is not star-shaped: no point of the hole sees the whole of both walls, so a grid "
                "of rays cannot cover it. Give the problem simpler walls, such as two ellipses."
            )
        return cls(walls, middle + scale * best.x[:2], scale)

    def radii(self, wall: Curve, angles: np.ndarray) -> np.ndarray:
        """By bisection on the wall's own parameter, along which the angle only grows."""

        def offsets(t: np.ndarray) -> np.ndarray:
            return (wall.at(t) - self.center) / self.scale @ [1, 1j]

        first = np.angle(offsets(np.zeros(1)))
        low, high, wanted = np.zeros_like(angles), np.ones_like(angles), (angles - first) % TURN
        for _ in range(48):
            middle = (low + high) / 2
            is_short = (np.angle(offsets(middle)) - first) % TURN < wanted
            low, high = np.where(is_short, middle, low), np.where(is_short, high, middle)
        return np.abs(offsets(low))


def solve(model: fp.Model, ring: StarRing, n: int, likely: np.ndarray) -> fd.GridSolution:
    """On n by n - 1 nodes. `likely` is a state where paths often are, at which the system is pinned."""
    m, h, k = n - 1, 1 / (n - 1), TURN / (n - 1)
    theta = k * (np.arange(m) + 0.125)
    inner, outer = (ring.radii(wall, theta) for wall in ring.walls)
    with_ghosts = inner + h * np.arange(-1, n + 1)[:, None] * (outer - inner)
    r, width = with_ghosts[1:-1], outer - inner
    outward = np.array([np.cos(theta), np.sin(theta)])[:, None] + 0 * r
    points = ring.center[:, None, None] + ring.scale[:, None, None] * r * outward
    polar = _polar_coefficients(model, ring.scale, points, r, outward)
    weights = [sparse.diags_array(c.ravel()) for c in _grid_coefficients(polar, with_ghosts, h, k)]
    operator = fd.ring_operator(n, weights, _slants(polar, r, h * width, k).ravel())
    areas = r * width
    areas[[0, -1]] /= 2
    flat = points.reshape(2, -1)
    pin = int(np.hypot(*((flat.T - likely) / ring.scale).T).argmin())
    return fd.solve_scheme(fd.ring_scheme(n, operator, flat, areas.ravel(), pin))


def _polar_coefficients(
    model: fp.Model, scale: np.ndarray, points: np.ndarray, r: np.ndarray, outward: np.ndarray
) -> np.ndarray:
    """By Ito's formula, the drift of r and θ, and the diffusion's rr, rθ and θθ entries."""
    drift, noise = sde_of(model).drift_and_noise(points.reshape(2, -1), scale)
    if not (np.isfinite(drift).all() and np.isfinite(noise).all()):
        raise InputError(
            "The model is not finite at some nodes of the grid. Move the walls off those states."
        )
    slopes = np.array([outward, [-outward[1] / r, outward[0] / r]]).reshape(2, 2, -1) / scale[:, None]
    f = np.einsum("ain,in->an", slopes, drift).reshape(2, *r.shape)
    g = np.einsum("ain,ikn->akn", slopes, noise)
    d = np.einsum("akn,bkn->abn", g, g).reshape(2, 2, *r.shape) / 2
    return np.array([f[0] + r * d[1, 1], f[1] - 2 * d[0, 1] / r, d[0, 0], d[0, 1], d[1, 1]])


def _grid_coefficients(polar: np.ndarray, with_ghosts: np.ndarray, h: float, k: float) -> np.ndarray:
    """The weights of the five differences, such that they give L exactly for r, θ, r², rθ and θ²."""
    r = with_ghosts[1:-1]

    def powers(i: int, j: int) -> np.ndarray:
        dr = np.roll(with_ghosts[1 + i : 1 + i + len(r)], -j, axis=1) - r
        dtheta = np.full_like(dr, j * k)
        return np.stack([dr, dtheta, dr**2 / 2, dr * dtheta / 2, dtheta**2 / 2], axis=-1)

    differences = [
        (powers(1, 0) - powers(-1, 0)) / (2 * h),
        (powers(0, 1) - powers(0, -1)) / (2 * k),
        (powers(1, 0) + powers(-1, 0)) / h**2,
        (powers(1, 1) - powers(1, -1) - powers(-1, 1) + powers(-1, -1)) / (2 * h * k),
        (powers(0, 1) + powers(0, -1)) / k**2,
    ]
    weights = np.linalg.solve(np.stack(differences, axis=-1), np.moveaxis(polar, 0, -1)[..., None])
    return np.moveaxis(weights[..., 0], -1, 0)


def _slants(polar: np.ndarray, r: np.ndarray, step: np.ndarray, k: float) -> np.ndarray:
    """Ghost points make the conormal derivative vanish: n·D∇Θ = 0, with n = (1, -dr/dθ) on a wall.

    Where the drift leads away from the wall through a layer that the grid cannot show, the slanted condition
    would ring, so there they simply mirror.
    """
    f_r, f_theta, d_rr, d_rtheta, d_thetatheta = polar
    slope = (np.roll(r, -1, axis=1) - np.roll(r, 1, axis=1)) / (2 * k)
    across, mixed = d_rr - 2 * slope * d_rtheta + slope**2 * d_thetatheta, d_rtheta - slope * d_thetatheta
    leaving = (f_r - slope * f_theta) * np.linspace(1, -1, len(r))[:, None]
    is_slanted = (2 * across > step * leaving) & (across > _ROUNDING * (d_rr + r**2 * d_thetatheta))
    return np.divide(2 * step * mixed, across, out=np.zeros_like(r), where=is_slanted)
