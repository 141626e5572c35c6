"""The second-order finite differences of Cao, Lindner and Thomas (2020), made as strong as they can be.

Central differences, ghost points at the walls, and the jump on the right-hand side, as in the
paper's supplement. Unlike there, the period is solved for. Only the one LU and its two
back-substitutions are timed; assembly and the ordering are free. The equations are written out here,
apart from femphase.
"""

import time
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

import femphase as fp

EXAMPLES = ("stuart-landau", "antirotating", "counterrotating", "polarized", "heteroclinic")


class Scheme(NamedTuple):
    """L Θ = matrix Θ + 2π jump, at points (2, n) with these areas; `pin` is where paths often are."""

    matrix: Any
    jump: np.ndarray
    points: np.ndarray
    areas: np.ndarray
    pin: int
    order: np.ndarray  # of elimination


class GridSolution(NamedTuple):
    period: float
    phase: np.ndarray
    points: np.ndarray
    areas: np.ndarray
    seconds: float


def solve(name: str, n: int) -> GridSolution:
    """One of the paper's examples on an n by n grid. For `heteroclinic`, n - 1 is a multiple of 250."""
    p = fp.example(name).model.parameters
    return solve_scheme(_cartesian(p, n) if name == "heteroclinic" else _polar(name, p, n))


def solve_scheme(scheme: Scheme) -> GridSolution:
    unit = np.eye(1, len(scheme.jump), scheme.pin)[0]
    order, back = scheme.order, np.argsort(scheme.order)
    matrix = (scheme.matrix + sparse.diags_array(unit * scheme.matrix.diagonal()))[order][:, order].tocsc()
    matrix.eliminate_zeros()
    start = time.perf_counter()
    factors = splu(matrix, "NATURAL", diag_pivot_thresh=1e-3, options={"SymmetricMode": True})
    density = factors.solve(unit[order], "T")[back]
    frequency = 2 * np.pi * (density @ scheme.jump) / density.sum()
    phase = factors.solve(frequency - 2 * np.pi * scheme.jump[order])[back]
    seconds = time.perf_counter() - start
    residual = (scheme.matrix @ phase + 2 * np.pi * scheme.jump - frequency) / scheme.matrix.diagonal()
    if np.abs(residual).max() > 1e-8:
        raise RuntimeError(f"The baseline's residual is {np.abs(residual).max():.1e}.")
    return GridSolution(
        2 * np.pi / abs(frequency), np.sign(frequency) * phase, scheme.points, scheme.areas, seconds
    )


def _dissected(nodes: np.ndarray, grid: np.ndarray) -> np.ndarray:
    """The nodes in nested-dissection order, given everyone's grid indices. It beats SuperLU's own orders."""
    if len(nodes) <= 16:
        return nodes
    place = grid[:, nodes]
    line = place[np.ptp(place, axis=1).argmax()]
    middle = (line.min() + line.max()) // 2
    halves = [_dissected(nodes[side], grid) for side in (line < middle, line > middle)]
    return np.concatenate([*halves, nodes[line == middle]])


def _cartesian(p: Mapping[str, float], n: int) -> Scheme:
    if (n - 1) % 250:
        raise ValueError("The hole's sides fall on grid lines only if n - 1 is a multiple of 250.")
    h, offsets = np.pi / (n - 1), np.arange(n) - (n - 1) // 2
    i, j = np.meshgrid(offsets, offsets, indexing="ij")
    inside = np.maximum(abs(i), abs(j)) >= (n - 1) // 125
    numbers = np.pad(np.where(inside, np.cumsum(inside).reshape(n, n) - 1, -1), 1, constant_values=-1)
    (a, b), x, y = np.array(np.nonzero(inside)) + 1, h * i[inside], h * j[inside]
    drift = (
        np.cos(x) * np.sin(y) + p["alpha"] * np.sin(2 * x),
        -np.sin(x) * np.cos(y) + p["alpha"] * np.sin(2 * y),
    )
    size = len(x)
    matrix, jump = sparse.eye_array(size, format="csr") * (-4 * p["D"] / h**2), np.zeros(size)
    for da, db in ((1, 0), (-1, 0), (0, 1), (0, -1)):
        weight = p["D"] / h**2 + (da * drift[0] + db * drift[1]) / (2 * h)
        # A ghost point beyond a wall mirrors the neighbour on the other side.
        neighbour = np.where(numbers[a + da, b + db] >= 0, numbers[a + da, b + db], numbers[a - da, b - db])
        matrix += sparse.csr_array((weight, (np.arange(size), neighbour)), shape=(size, size))
        jump += weight * (y > 0) * (1.0 * (x[neighbour] < 0) - (x < 0))
    pin, order = int(np.hypot(x - 1.5, y - 1.5).argmin()), _dissected(np.arange(size), np.array([a, b]))
    return Scheme(matrix, jump, np.array([x, y]), np.ones(size), pin, order)


def _polar_coefficients(
    name: str, p: Mapping[str, float], r: np.ndarray, theta: np.ndarray
) -> tuple[Any, ...]:
    """The drift of r and θ, and the diffusion's rr, rθ and θθ entries."""
    D, cos, sin = p["D"], np.cos(theta), np.sin(theta)
    if name == "polarized":
        turning = p["omega"] + r * cos - p["kappa"] * r**2 + D * cos * sin
        return (
            r * (1 - r**2) + r * D * (cos**2 - sin**2),
            turning,
            D * (r * cos) ** 2,
            D * r * cos * sin,
            D * sin**2,
        )
    shear = {"antirotating": p["omega"] * (1 - r) ** 2, "counterrotating": 1 - r**2}.get(name, 0 * r)
    turning = p["omega"] + p["gamma"] * p.get("c", 0) * shear
    return p["gamma"] * r * (1 - r**2) + D / r, turning, D + 0 * r, 0 * r, D / r**2


def _polar(name: str, p: Mapping[str, float], n: int) -> Scheme:
    m, h, k = n - 1, 1 / (n - 1), 2 * np.pi / (n - 1)
    # The offset keeps nodes off the angles where polarized noise runs along the wall.
    r, theta = (
        axis.ravel()
        for axis in np.meshgrid(np.linspace(0.5, 1.5, n), k * (np.arange(m) + 0.125), indexing="ij")
    )
    f_r, f_theta, d_rr, d_rtheta, d_thetatheta = (
        sparse.diags_array(c) for c in _polar_coefficients(name, p, r, theta)
    )
    # Ghost points make the conormal derivative vanish. Where noise runs almost along the wall, the grid
    # cannot show that layer and the slanted condition would ring, so there they simply mirror.
    resolved = 2 * d_rr.diagonal() > h * np.abs(f_r.diagonal())
    slants = resolved * 2 * h * d_rtheta.diagonal() / d_rr.diagonal()
    operator = ring_operator(n, (f_r, f_theta, d_rr, d_rtheta, d_thetatheta), slants)
    areas = r * np.where((r == 0.5) | (r == 1.5), 0.5, 1)
    points = np.array([r * np.cos(theta), r * np.sin(theta)])
    return ring_scheme(n, operator, points, areas, int(np.hypot(r - 1, theta - np.pi).argmin()))


def ring_operator(n: int, coefficients: Sequence[Any], slants: np.ndarray) -> Any:
    """On n rows from wall to wall, one unit apart in all, by n - 1 angles. Its last column is the jump.

    The coefficients are diagonal matrices, in the order of `_polar_coefficients`. A ghost point differs
    from its mirror image by `slants` times the derivative along the wall.
    """
    f_r, f_theta, d_rr, d_rtheta, d_thetatheta = coefficients
    m, h, k = n - 1, 1 / (n - 1), 2 * np.pi / (n - 1)
    size = n * m
    same = sparse.eye_array(size, size + 1, format="csr")
    shift = sparse.kron(
        sparse.eye_array(n), sparse.eye_array(m, k=1) + sparse.eye_array(m, k=1 - m), format="csr"
    )
    ahead = sparse.hstack([shift, 1.0 * (np.arange(size) % m == m - 1)[:, None]], format="csr")
    behind = sparse.hstack([shift.T, -1.0 * (np.arange(size) % m == 0)[:, None]], format="csr")
    along = (ahead - behind) / (2 * k)
    slant = (sparse.diags_array(slants) @ along).tocsr()
    outward = sparse.vstack([same[m:], same[-2 * m : -m] - slant[-m:]])
    inward = sparse.vstack([same[m : 2 * m] + slant[:m], same[:-m]])
    across = (outward - inward) / (2 * h)
    return (
        f_r @ across
        + f_theta @ along
        + d_rr @ (outward - 2 * same + inward) / h**2
        + d_thetatheta @ (ahead - 2 * same + behind) / k**2
        + d_rtheta @ (shift - shift.T) @ across / k
    ).tocsc()


def ring_scheme(n: int, operator: Any, points: np.ndarray, areas: np.ndarray, pin: int) -> Scheme:
    size = len(areas)
    grid = np.array(divmod(np.arange(size), n - 1))
    return Scheme(
        operator[:, :size],
        operator[:, [size]].toarray().ravel(),
        points,
        areas,
        pin,
        np.append(_dissected(np.flatnonzero(grid[1]), grid), np.flatnonzero(grid[1] == 0)),
    )


def phase_error(phase: np.ndarray, exact: np.ndarray, areas: np.ndarray) -> float:
    """The RMS difference in cycles, up to a constant: what `tol` bounds."""
    assert np.isfinite(exact).all()
    turned = np.exp(1j * (phase - exact))
    gap = np.angle(turned * np.conj(areas @ turned))
    return float(
        np.sqrt(np.average((gap - np.average(gap, weights=areas)) ** 2, weights=areas)) / (2 * np.pi)
    )
