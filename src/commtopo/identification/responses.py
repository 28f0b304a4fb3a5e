"""A model's open-loop step responses, and the figures that an engineer reads off them."""

from __future__ import annotations

import numpy as np
from scipy import sparse

from commtopo.core.types import Floats, Indices, Mask

RUNAWAY = 1e12
"""An unstable model's response is held at this size, so that it stays a number."""
BEGUN, UNDER_WAY, SETTLED = 0.05, 0.2, 0.05
"""Shares of a response's size. The line through the first two meets 0 at the dead time."""


def driven(paths: Indices, terms: Floats, is_output: Mask, causes: Floats, steps: Floats) -> Floats:
    """Return (sample, output, case) from rest, for one model's `terms` (lag, path).

    `causes`, in that shape, add to the equations. The other signals step to `steps` (signal, case).
    """
    past, signals, first = len(terms) - 1, len(is_output), int(np.sum(~is_output))
    columns = np.arange(past + 1)[:, None] * signals + paths[:, 1]
    places = np.broadcast_to(paths[:, 0], terms.shape).ravel(), columns.ravel()
    equations = sparse.csr_array((terms[::-1].ravel(), places), (signals, (past + 1) * signals))
    equations = equations[first:]
    equations.eliminate_zeros()
    values = np.zeros((past + len(causes), signals, causes.shape[2]))
    values[past:, :first] = steps
    for k, cause in enumerate(causes):
        window = values[k : k + past + 1].reshape(equations.shape[1], -1)
        values[past + k, first:] = np.clip(equations @ window + cause, -RUNAWAY, RUNAWAY)
    return values[past:, first:]


def step_responses(paths: Indices, terms: Floats, is_output: Mask, samples: int) -> Floats:
    """Return (sample, output, any other signal)."""
    steps = np.eye(int(np.sum(~is_output)))
    none = np.broadcast_to(0.0, (samples, is_output.sum(), len(steps)))
    return driven(paths, terms, is_output, none, steps)


def settling_times(responses: Floats, gains: Floats) -> Floats:
    """Return the samples until each stays near its gain, or NaN if it is not seen to."""
    sizes = np.abs(responses).max(axis=0)
    is_off = np.abs(responses - gains) > SETTLED * sizes
    times = (len(responses) - is_off[::-1].argmax(axis=0)) * is_off.any(axis=0)
    return np.where(is_off[-1] | (sizes == 0), np.nan, times)


def dead_times(responses: Floats) -> Floats:
    """Return the samples before each response begins, or NaN where there is none."""
    sizes, times = np.abs(responses), np.arange(len(responses))[:, None, None]
    shares = sizes / np.maximum(sizes.max(axis=0), 1e-300)
    under_way = np.argmax(shares >= UNDER_WAY, axis=0)
    # An early wiggle of the estimate is no beginning, so that is sought backwards.
    begun = np.max((times + 1) * ((shares < BEGUN) & (times < under_way)), axis=0)

    def crossing(after: Indices, level: float) -> Floats:
        low, high = np.take_along_axis(shares, np.array([np.maximum(after - 1, 0), after]), 0)
        return after - (high - level) / np.maximum(high - low, 1e-300) * (after > 0)

    early, late = crossing(begun, BEGUN), crossing(under_way, UNDER_WAY)
    start = early - (late - early) * BEGUN / (UNDER_WAY - BEGUN)
    # Nothing begins before the last sample at which it is still exactly 0.
    start = np.maximum(start, np.maximum(np.argmax(sizes > 0, axis=0) - 1, 0))
    return np.where(sizes.any(axis=0), start, np.nan)
