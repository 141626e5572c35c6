"""Places where a reflecting wall holds paths for good.

Where the drift presses on a wall, paths slide along it with the drift plus the push of the
reflection, which acts along the conormal D n. They gather where that sliding converges.
"""

import numpy as np

from femphase.meshing.imported import wall_ring
from femphase.meshing.triangulation import WALLS, Triangulation
from femphase.model.sde import Sde, diffusion_of

# Noise frees paths from a well this many e-folds deep within some thousand time constants.
_DEEP = 8.0


def mesh_traps(sde: Sde, mesh: Triangulation) -> dict[str, np.ndarray]:
    """The traps (k, 2) on each wall of a planar mesh that has any."""
    if mesh.dim != 2 or sde.reset is not None:
        return {}
    traps = {}
    for name in ("outer", "inner"):
        if WALLS[name] not in mesh.walls:
            continue
        if mesh.period:
            corners, axis = mesh.corners.reshape(-1, 2), mesh.periodic_axis
            ends = np.array([corners.min(axis=0), corners.max(axis=0)])
            ends[:, 1 - axis] = ends[int(name == "outer"), 1 - axis]
            # The low wall has the domain on its left if the first variable is the angle.
            start, stop = ends if (name == "inner") == (axis == 0) else ends[::-1]
            wall = np.linspace(start, stop, 500, endpoint=False)
        else:
            ring = wall_ring(mesh, name)
            ring = ring if ring.is_ccw == (name == "outer") else ring.reverse()
            wall = np.array(ring.segmentize(0.01).coords)[:-1]
        traps[name] = wall_traps(sde, mesh.frame.to_world(wall), mesh.frame.scale, closed=not mesh.period)
    return {name: places for name, places in traps.items() if len(places)}


def wall_traps(sde: Sde, wall: np.ndarray, scale: np.ndarray, closed: bool = True) -> np.ndarray:
    """The traps (k, 2) along a wall (n, 2) that has the domain on its left.

    A wall that is not `closed` is one turn of a cylinder's.
    """
    chords = (np.roll(wall, -1, axis=0) - wall) / scale
    if not closed:
        chords[-1] = chords[-2]
    lengths = np.hypot(*chords.T)
    tangent = (chords / lengths[:, None]).T
    normal = np.array([tangent[1], -tangent[0]])
    # A hair inside, since a model may be undefined on the wall itself.
    points = wall + (chords / 2 - 1e-9 * normal.T) * scale
    with np.errstate(all="ignore"):
        drift, diffusion = _local_coefficients(sde, points, scale)
        conormal = np.einsum("ij...,j...->i...", diffusion, normal)
        across, pressure = (conormal * normal).sum(axis=0), (drift * normal).sum(axis=0)
        floor = 1e-9 * np.trace(diffusion) + 1e-300
        sliding = (drift * tangent).sum(axis=0) - pressure * (conormal * tangent).sum(axis=0) / (
            across + floor
        )
        along = np.abs(np.linalg.det(diffusion.T)) / (across + floor) + (across < floor) * np.trace(diffusion)
        climbs = np.where(pressure > 0, sliding * lengths / (along + floor), 0)
        converging = (climbs > 0) & (np.roll(climbs, -1) <= 0) & (np.roll(pressure, -1) > 0)
        # Noise that carries paths further off than the wall's own radius frees them.
        reach = lengths.sum() / (2 * np.pi)
        traps = [
            k
            for k in np.flatnonzero(converging).tolist()
            if _barrier_along(climbs, k) > _DEEP
            and _barrier_inward(sde, points[k], normal[:, k], scale, reach) > _DEEP
        ]
    if not closed and not traps and ((pressure > 0) & (across < floor)).all():
        traps = [int(pressure.argmax())]
    return points[traps]


def _local_coefficients(sde: Sde, points: np.ndarray, scale: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    drift, noise = sde.drift_and_noise(points.T, scale)
    return np.nan_to_num(drift / scale[:, None]), np.nan_to_num(diffusion_of(noise / scale[:, None, None]))


def _barrier_along(climbs: np.ndarray, well: int) -> float:
    """The lower of the two rises of the potential along the wall, on either side of a well."""
    ahead = -np.roll(climbs, -well - 1)
    behind = np.roll(climbs, -well - 1)[::-1]
    return float(min(side[: np.argmax(np.append(side, 0) <= 0)].sum() for side in (ahead, behind)))


def _barrier_inward(
    sde: Sde, point: np.ndarray, normal: np.ndarray, scale: np.ndarray, reach: float
) -> float:
    """The rise of the potential off the wall along the conormal, up to where the drift stops pressing."""
    conormal = _local_coefficients(sde, point[None], scale)[1][..., 0] @ normal
    heading = conormal / np.hypot(*conormal) if conormal.any() else normal
    distances = reach * np.geomspace(1e-4, 1, 60)
    depths = distances * (heading @ normal)
    drift, diffusion = _local_coefficients(sde, point - np.outer(distances, heading * scale), scale)
    pressure, across = normal @ drift, np.einsum("i,ij...,j->...", normal, diffusion, normal)
    rises = pressure * np.diff(depths, prepend=0) / (across + 1e-300)
    return float(rises[: np.argmax(np.append(pressure, 0) <= 0)].sum())
