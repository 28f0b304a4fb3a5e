"""Whether a record is long and rich enough to identify a predictor."""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from commtopo.core.errors import InputError
from commtopo.core.types import Floats
from commtopo.records.windows import Windows


def minimum_samples(inputs: int, past: int, horizon: int, order: int) -> int:
    """Return the paper's T_min = (m + 1)(T_ini + N + n) - 1."""
    return (inputs + 1) * (past + horizon + order) - 1


def is_persistently_exciting(inputs: Floats, order: int) -> bool:
    """Return whether the depth-`order` Hankel matrix of (sample, input) has full row rank."""
    if len(inputs) < order:
        return False
    if inputs.shape[1] == 0:
        return True
    # Rank is judged relative to the largest entry, so the inputs' units must not matter.
    size = np.abs(inputs).max(axis=0)
    levelled = inputs / np.where(size > 0, size, 1)
    hankel = sliding_window_view(levelled, order, axis=0).reshape(len(inputs) - order + 1, -1)
    return bool(np.linalg.matrix_rank(hankel) == hankel.shape[1])


def unknowns(windows: Windows) -> int:
    """Return how many coefficients the all-to-all predictor has for each predicted value."""
    return len(windows.frame.regressors) + (0 if windows.raw else 1)


def samples_needed(windows: Windows, count: int) -> int:
    """Return the length of an unbroken record that has `count` windows."""
    return count + windows.frame.depth - 1


def require_enough_windows(windows: Windows) -> None:
    """Refuse a record on which the all-to-all predictor would fit anything exactly."""
    if len(windows) > unknowns(windows):
        return
    needed = samples_needed(windows, unknowns(windows) + 1)
    advice = "Record for longer, or use a shorter --past or --horizon."
    if len(windows.samples) >= needed:
        advice = "Gaps, short files or missing values break this record up."
        missing = np.sum(~np.isfinite(windows.samples), axis=0)
        if missing.any():
            name = windows.frame.layout.signals[missing.argmax()]
            advice += f" Column {name!r} lacks the most values, {missing.max():,}."
    raise InputError(
        f"Too few samples: {len(windows.samples)} samples give {len(windows)} complete windows, "
        f"and each predicted value has {unknowns(windows)} coefficients to fit. At least {needed} "
        f"consecutive samples are needed, and several times that for a reliable design. {advice}"
    )
