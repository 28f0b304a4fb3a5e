"""Series as a chart needs them, in few bytes."""

from __future__ import annotations

import base64
from typing import Any

import numpy as np

from commtopo.core.types import Floats

MISSING = 255
"""A value takes one byte, which is finer than a panel's pixels. This one marks a gap."""
LOG_BINS = 500
"""For a series as long as the log: about one for every two pixels."""


def packed(values: Floats, bins: int) -> dict[str, Any] | None:
    """Return what `unpacked` in panels.js reads, or None if there is no value to draw."""
    kept = _extremes(np.where(np.isfinite(values), values, np.nan), bins)
    if np.isnan(kept).all():
        return None
    low, high = float(np.nanmin(kept)), float(np.nanmax(kept))
    levels = np.round((kept - low) / ((high - low) or 1) * (MISSING - 1))
    text = base64.b64encode(np.nan_to_num(levels, nan=MISSING).astype(np.uint8).tobytes()).decode()
    return {"low": low, "high": high, "length": len(values), "levels": text}


def _extremes(values: Floats, bins: int) -> Floats:
    """Keep each bin's least and greatest value, so that no spike is lost. A fall stays a fall."""
    if len(values) <= 2 * bins:
        return values
    edges = np.arange(bins + 1) * len(values) // bins
    pairs = np.column_stack([edge.reduceat(values, edges[:-1]) for edge in (np.fmin, np.fmax)])
    falls = values[edges[:-1]] > values[edges[1:] - 1]
    return np.where(falls[:, None], pairs[:, ::-1], pairs).ravel()


def usual_moves(spreads: Floats) -> Floats:
    """Return a round step for each signal, of about its standard deviation in the log."""
    return np.array([float(f"{spread:.1g}") for spread in spreads])
