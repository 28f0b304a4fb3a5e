"""Telling a load's slow drift from a slow response of the plant.

A load that drifts gives an equation A y = B u + e a slow root of A, which B shares, since no input
stirs it. A fit only nearly cancels the two. Every step response then creeps on for hundreds of
samples, to a gain that can be far off, even in sign. So the fit is given an exact common root where
the log favours one, by Savage and Dickey's ratio: the posterior's density there over the prior's.

The resamples are not, so the verdict and the bands still allow that the slow mode is the plant's.
"""

from __future__ import annotations

import numpy as np

from commtopo.core.types import Floats, Mask
from commtopo.identification.bayesian.equation import Equation

ROOTS = (0.95, 0.98, 0.99, 0.995)
"""The share of a load that is left a sample later. A quicker one could be the plant's own lag."""


def with_drift(equation: Equation, integrating: Mask) -> Equation:
    """Return the equation with the likeliest common root, or as it is."""
    signals = np.flatnonzero(equation.terms.any(axis=0))
    if integrating[signals].any() or equation.target not in signals or len(signals) < 2:
        return equation
    lags, wanted = np.arange(equation.lags.past + 1), 1.0 * (signals == equation.target)
    best, most = equation, 0.0
    for root in ROOTS:
        rows = np.eye(len(integrating))[signals, None] * root ** -lags[:, None]
        lacking = wanted - np.sum(rows * equation.terms, axis=(1, 2))
        after, before = equation.whitened(rows), equation.whitened(rows, prior=True)
        if (gain := _log_density(after, lacking) - _log_density(before, wanted)) > most:
            best, most = equation.given(rows, lacking), gain
    return best


def _log_density(rows: Floats, values: Floats) -> float:
    """Of `rows` times standard normals, but for a constant."""
    directions, sizes, _ = np.linalg.svd(rows, full_matrices=False)
    sizes = np.maximum(sizes, 1e-100)
    return float(-np.sum((values @ directions / sizes) ** 2) / 2 - np.log(sizes).sum())
