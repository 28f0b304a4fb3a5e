"""Arnoldi's method, with the same answer on every run."""

from collections.abc import Callable
from inspect import signature

import numpy as np
from numpy.typing import NDArray
from scipy.sparse.linalg import LinearOperator, eigs

from commtopo.core.types import Floats

SEEDED = {"rng": 0} if "rng" in signature(eigs).parameters else {}
"""The method draws a new vector if it breaks down. Before SciPy 1.17, the seed of that is fixed."""

Vector = NDArray[np.inexact]


def random_start(order: int) -> Floats:
    return np.random.default_rng(0).standard_normal(order)


def largest_eigenvalue(
    product: Callable[..., Vector], start: Vector, effort: dict[str, float]
) -> np.complex128:
    """Return the eigenvalue of greatest modulus, or raise `ArpackError`."""
    operator = LinearOperator((len(start),) * 2, product, dtype=start.dtype)
    values = eigs(operator, v0=start, return_eigenvectors=False, **effort, **SEEDED)
    return np.complex128(values[np.argmax(np.abs(values))])
