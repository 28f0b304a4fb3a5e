"""Least squares that tolerates rank deficiency and honours a bound on the coefficients."""

import numpy as np

from commtopo.core.errors import SolverError
from commtopo.core.types import Floats


def least_squares_work(rows: int, columns: int) -> float:
    """Return the work of one rank-revealing solve, in the units of `core.deadline`."""
    return 70 + columns**2 / 16 + rows * columns * (1 / 120 + columns / 12_000)


def least_squares(
    regressors: Floats, targets: Floats, *, rank_tolerance: float, bound: float | None = None
) -> tuple[Floats, float]:
    """Return the K that minimises ||targets - regressors K|| with |K| <= bound, and the work."""
    # Unit columns keep the rank decision, and the bounded solver, independent of the units.
    norms = np.linalg.norm(regressors, axis=0)
    norms[norms == 0] = 1
    levelled = regressors / norms
    solution = np.linalg.lstsq(levelled, targets, rcond=rank_tolerance)[0] / norms[:, None]
    work = each = least_squares_work(*regressors.shape)
    if bound is None:
        return solution, work
    for target in np.flatnonzero((np.abs(solution) > bound).any(axis=0)):
        bounded, iterations = _bounded(levelled, targets[:, target], bound * norms)
        solution[:, target] = bounded / norms
        # After one whole solve, each iteration solves for the unknowns that are not at a bound.
        work += each * (1 + 0.75 * iterations)
    return np.clip(solution, -bound, bound), work


def _bounded(regressors: Floats, target: Floats, limits: Floats) -> tuple[Floats, int]:
    from scipy.optimize import lsq_linear

    size = np.linalg.norm(target)
    # SciPy's defaults stop after one pass per unknown, or once progress slows, short of optimal.
    result = lsq_linear(
        regressors,
        target / size,
        bounds=(-limits / size, limits / size),
        method="bvls",
        tol=1e-15,
        max_iter=100 * len(limits),
    )
    if result.status <= 0:
        raise SolverError(f"Bounded least squares did not converge: {result.message}")
    return result.x * size, result.nit
