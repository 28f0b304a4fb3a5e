"""The spectral radius of a large matrix A, from products with it.

Arnoldi's method finds the largest eigenvalues of a power of A. A free run x(k) = A^k x(0) from a
random start tells much by itself. If w is the unit left eigenvector of an eigenvalue z, then

    ||x(k)|| >= |w' x(k)| = |z|^k |w' x(0)|,     with w' x(0) of the size of a standard normal

So a run that dies away rules out |z| >= 1, and a long run's rate of growth is about the radius.
"""

from collections.abc import Callable
from contextlib import suppress
from functools import partial

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import ArpackError

from commtopo.control.analysis.unit_circle import STABLE_BELOW
from commtopo.core.types import Floats
from commtopo.identification.arnoldi import largest_eigenvalue, random_start

Step = Callable[[Floats], Floats]
"""Multiplies a vector by A."""

MOST_DENSE_ORDER = 200
POWER = 16
"""A loop's slow poles crowd together. Those of its power lie apart, and so converge quickly."""

LEAST_TRUSTED = 0.9
"""Rounding scatters the poles of a long delay from 0 over a circle, which can pass for a radius."""

RUN_POWERS, MOST_DRIFT = 8, 100
"""Over this many powers, a run must grow as a low radius says, to within this factor."""

LONGEST_RUN_POWERS, DIED_AWAY = 128, 1e-8
"""An unstable loop's run ends below this size with about this probability."""

PRECISE = {"k": 4, "tol": 1e-10, "maxiter": 10}
"""Several eigenvalues must converge, so that one of a cluster does not pass for its largest."""

BASIS_SIZES = (24, 96, 384)
"""Tried in turn. A model with a long past has a ring of poles, which needs a large basis."""

ROUGH = {"k": 1, "ncv": 30, "maxiter": 300, "tol": 1e-5}
MANY_STATES, COARSE = 2000, {**ROUGH, "tol": 1e-3}

NEAR_ONE = 5e-3
"""Among crowded poles, a rough radius may be a neighbour of the largest. On 2,400 barely unstable
matrices it fell up to 0.002 below 1. A wider band is safer, and slows the search on slow plants."""

MOST_FALLBACK_ORDER = 4000
"""Finding every eigenvalue is exact, but its time grows with the cube of the order."""

BOUNDING_STEPS, FAINTEST_START = 65_536, 1e-6
"""A run of this many steps bounds the radius to about 0.0003. The bound fails only if the start
holds less than FAINTEST_START of the slowest mode, which has about that probability."""


def precise_radius(step: Step, order: int) -> float:
    """Return the radius. If the iteration fails, find every eigenvalue or else an upper bound."""
    with np.errstate(all="ignore"):
        if (radius := _iterated_radius(step, order)) is not None:
            return radius
        if order > MOST_FALLBACK_ORDER:
            return _upper_bound(step, order)
    matrix = np.array([step(unit) for unit in np.eye(order)]).T
    read = matrix.any(axis=0)
    return float(np.abs(np.linalg.eigvals(matrix[np.ix_(read, read)])).max(initial=0))


def _iterated_radius(step: Step, order: int) -> float | None:
    # The run also leaves the fast modes behind, so that Arnoldi's method has less to do.
    state, growths = random_start(order), []
    for _ in range(2 * RUN_POWERS):
        state = _power(step, state)
        growths.append(np.log(size := np.linalg.norm(state)))
        state /= size
    if not np.isfinite(growths).all():
        return None
    growth = np.exp(np.mean(growths[RUN_POWERS:]))
    for basis in (basis for basis in BASIS_SIZES if basis < order):
        with suppress(ArpackError):
            effort = {**PRECISE, "ncv": basis}
            excess = abs(largest_eigenvalue(lambda x: _power(step, x) / growth, state, effort))
            radius = float((excess * growth) ** (1 / POWER))
            agrees = RUN_POWERS * abs(np.log(excess)) < np.log(MOST_DRIFT)
            return radius if agrees or radius > LEAST_TRUSTED else None
    return None


def _upper_bound(step: Step, order: int) -> float:
    state, growth = random_start(order), -np.log(FAINTEST_START)
    for _ in range(BOUNDING_STEPS):
        state = step(state)
        if not (size := np.linalg.norm(state)):
            return 0.0
        state, growth = state / size, growth + np.log(size)
    return float(np.exp(growth / BOUNDING_STEPS))


def is_stable(step: Step, order: int) -> bool:
    """Whether the radius is below 1. It is found only if a free run leaves that open."""
    state = random_start(order)
    with np.errstate(all="ignore"):
        for _ in range(LONGEST_RUN_POWERS):
            state = _power(step, state)
            if (size := np.linalg.norm(state)) < DIED_AWAY:
                return True
            if not size < 1 / DIED_AWAY:
                break
    return precise_radius(step, order) < STABLE_BELOW


def radius_of(matrix: sparse.csr_array) -> float:
    """Return the radius quickly to about three digits, and precisely where it is near 1."""
    order = matrix.shape[0]
    if order <= MOST_DENSE_ORDER:
        return float(np.abs(np.linalg.eigvals(matrix.toarray())).max())
    start, power = random_start(order), partial(_power, matrix.dot)
    with np.errstate(over="ignore", invalid="ignore"), suppress(ArpackError):
        if np.isfinite(power(start)).all():
            effort = ROUGH if order <= MANY_STATES else COARSE
            radius = float(abs(largest_eigenvalue(power, start, effort)) ** (1 / POWER))
            if radius > LEAST_TRUSTED and abs(radius - 1) > NEAR_ONE:
                return radius
    return precise_radius(matrix.dot, order)


def _power(step: Step, state: Floats) -> Floats:
    for _ in range(POWER):
        state = step(state)
    return state
