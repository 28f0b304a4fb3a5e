"""A log as a controller sees it that averages its readings and acts at every Nth sample."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from commtopo.core.types import Floats, Indices
from commtopo.records.record import Record
from commtopo.records.windows import Windows, cut_windows

LONG_RUN = 100
"""An unbroken run of this many windows has a load of its own. In a shorter one, that load would
take up much of a slow response."""
QUIET_INTERVALS = 2
"""An oversampled log's outputs take this many intervals to move as far as their noise."""


def interval_windows(
    record: Record, interval: int, past: int, centre: Floats, scale: Floats
) -> Windows:
    """Return windows on the signals' means over each interval, in these working units."""
    means = [(block_means(each, interval) - centre) / scale for each in record.experiments]
    windows = cut_windows(Record(record.layout, tuple(means)), past, 1, raw=True)
    return replace(windows, centre=centre, scale=scale, raw=False)


def block_means(samples: Floats, length: int) -> Floats:
    """The samples after the last whole block are dropped."""
    whole = samples[: len(samples) // length * length]
    return whole.reshape(-1, length, samples.shape[1]).mean(axis=1) if length > 1 else whole


def under_one_load(windows: Windows) -> list[Indices]:
    """Return groups of windows. The load may change between files, and over any long gap."""
    runs = np.split(np.arange(len(windows)), np.flatnonzero(np.diff(windows.starts) != 1) + 1)
    short = [run for run in runs if len(run) < LONG_RUN]
    return (
        [run for run in runs if len(run) >= LONG_RUN] + [np.concatenate(short)] if short else runs
    )


def quiet_interval(record: Record, most: int) -> int:
    """Return the longest interval, up to `most`, in which no output moves by more than noise."""
    outputs = [each[:, record.layout.is_output] for each in record.experiments]

    def change(lag: int) -> Floats:
        steps = np.concatenate([each[lag:] - each[:-lag] for each in outputs])
        known = np.isfinite(steps)
        return np.sum(steps**2, axis=0, where=known) / np.maximum(known.sum(axis=0), 1)

    noise, interval = change(1), 1
    while (longer := max(interval + 1, round(1.3 * interval))) <= most:
        if (change(QUIET_INTERVALS * longer) > 2 * noise).any():
            break
        interval = longer
    return interval
