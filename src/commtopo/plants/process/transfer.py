"""A matrix of gains, lags and dead times as a discrete state-space model."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.linalg import expm

from commtopo.core.types import Floats


@dataclass(frozen=True)
class Lag:
    """gain (lead s + 1) exp(-delay s) / product of (lag s + 1)."""

    gain: float
    delay: float
    lags: float | tuple[float, ...]
    lead: float = 0.0


Paths = Sequence[Sequence[Lag | None]]
"""A row for each output and a column for each input."""


def held(a: Floats, b: Floats, time: float) -> tuple[Floats, Floats]:
    """Return the exact discrete (a, b) for an input held over `time`."""
    both = expm(time * np.vstack([np.hstack([a, b]), np.zeros((b.shape[1], sum(b.shape)))]))
    return both[: len(a), : len(a)], both[: len(a), len(a) :]


def realise(rows: Paths, sample_time: float) -> tuple[Floats, Floats, Floats]:
    """Discretise a transfer matrix exactly. The state is each input's history, then the lags."""
    from scipy.signal import tf2ss  # Slow to load.

    paths = [(i, j, lag) for i, row in enumerate(rows) for j, lag in enumerate(row) if lag]
    depth = [
        1 + max(int(lag.delay / sample_time + 1e-9) for _, j, lag in paths if j == column)
        for column in range(len(rows))
    ]
    history = np.r_[0, np.cumsum(depth)]
    size = history[-1] + sum(np.size(lag.lags) for *_, lag in paths)
    ab, c = np.zeros((size, size + len(rows))), np.zeros((len(rows), size))
    # earlier[j][k] is the column of [a b] that multiplies input j as it was k samples ago.
    earlier = [[size + j, *range(history[j], history[j + 1])] for j in range(len(rows))]
    for columns in earlier:
        ab[columns[1:], columns[:-1]] = 1
    at = history[-1]
    for i, j, lag in paths:
        poles = np.atleast_1d(lag.lags)
        zeros = np.trim_zeros([lag.lead * lag.gain, lag.gain], "f")
        slope, drive, read, _ = tf2ss(zeros, np.poly(-1 / poles) * poles.prod())
        whole = int(lag.delay / sample_time + 1e-9)
        own = slice(at, at := at + len(poles))
        ab[own, own], total = held(slope, drive, sample_time)
        _, late = held(slope, drive, (whole + 1) * sample_time - lag.delay)
        ab[own, earlier[j][whole]], ab[own, earlier[j][whole + 1]] = (
            late[:, 0],
            (total - late)[:, 0],
        )
        c[i, own] = read[0]
    return ab[:, :size], ab[:, size:], c
