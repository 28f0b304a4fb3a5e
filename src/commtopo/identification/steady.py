"""Where a model's outputs go after a step of an input: its steady gains.

An output that settles is at x for good. One that integrates is at x k, so j samples earlier it was
x j less. Its level drops out of every equation, which leaves, with S the terms summed over the lags
with weights 1 or -j, and D the identity without the outputs that integrate,

    D x = S x
"""

from __future__ import annotations

import numpy as np

from commtopo.core.types import Floats, Indices, Mask


def lag_weights(past: int, integrating: Mask) -> Floats:
    """Return (lag, signal)."""
    return np.where(integrating, -np.arange(past + 1.0)[:, None], 1.0)


def balance(paths: Indices, terms: Floats, integrating: Mask) -> Floats:
    """Return D - S as (target, source), for one model's `terms` (lag, path)."""
    matrix, weights = np.diag(1.0 - integrating), lag_weights(len(terms) - 1, integrating)
    matrix[*paths.T] -= np.sum(terms * weights[:, paths[:, 1]], axis=0)
    return matrix


def settled(matrix: Floats, free: Mask, given: Floats) -> Floats:
    """Return the signals `given` (signal, case), with the `free` ones where a balance puts them."""
    signals, rows = given * ~free[:, None], matrix[free]
    try:
        signals[free] = -np.linalg.solve(rows[:, free], rows @ signals)
    except np.linalg.LinAlgError:  # A log without noise can show an integrator exactly.
        signals[free] = -np.linalg.solve(rows[:, free] + 1e-12 * np.eye(len(rows)), rows @ signals)
    return signals
