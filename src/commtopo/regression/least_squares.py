"""Least squares that tolerates rank deficiency and honours a bound on the coefficients."""

import numpy as np

from commtopo.core.errors import SolverError
from commtopo.core.types import Floats


def least_squares(
    regressors: Floats, targets: Floats, *, rank_tolerance: float, bound: float | None = None
) -> Floats:
    """Return K (regressor, target) that minimises ||targets - regressors K||, with |K| <= bound."""
    # Unit columns keep the rank decision, and the bounded solver, independent of the units.
    norms = np.linalg.norm(regressors, axis=0)
    norms[norms == 0] = 1
    levelled = regressors / norms
    solution = np.linalg.lstsq(levelled, targets, rcond=rank_tolerance)[0] / norms[:, None]
    if bound is None:
        return solution
    for target in np.flatnonzero((np.abs(solution) > bound).any(axis=0)):
        solution[:, target] = _bounded(levelled, targets[:, target], bound * norms) / norms
    return np.clip(solution, -bound, bound)


def _bounded(regressors: Floats, target: Floats, limits: Floats) -> Floats:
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
    return result.x * size
