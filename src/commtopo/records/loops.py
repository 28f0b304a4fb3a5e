"""What a log shows of its loops without any model: stops, and outputs that are held too well."""

from __future__ import annotations

import numpy as np

from commtopo.core.types import Floats
from commtopo.records.record import Record

OFTEN = 0.1
"""The share of the samples that a valve may spend at its stops."""
BINS, FEWEST_BINS = 100, 25
"""An input that visits fewer of these parts of its range was stepped, and its ends are no stops."""
NOISY, WANDERING = 0.9, 0.1
"""Limits on a signal's roughness, which is 1 for white noise and 0 for a smooth signal."""


def often_at_a_stop(record: Record) -> dict[int, float]:
    """Return such inputs, each with its share of the samples at either end of its range."""
    layout, found = record.layout, {}
    for u in range(layout.is_input.sum()):
        column = np.concatenate([each[:, u] for each in record.experiments])
        counts, _ = np.histogram(column[np.isfinite(column)], BINS)
        # A loop that lingers near an end fills the next parts too. A stop fills only the last.
        ends = [end for end, *near in (counts[:4], counts[:-5:-1]) if end > 3 * max(near)]
        if np.count_nonzero(counts) >= FEWEST_BINS and sum(ends) > OFTEN * counts.sum():
            found[u] = float(sum(ends) / counts.sum())
    return found


def held_outputs(record: Record) -> list[int]:
    """Return the outputs of each agent whose inputs wander while its outputs are only noise."""
    layout, roughness, held = record.layout, _roughness(record), list[int]()
    for agent in range(len(layout.agents)):
        inputs, outputs = layout.inputs_of(agent), layout.outputs_of(agent)
        if (
            len(inputs)
            and (roughness[inputs] < WANDERING).all()
            and (roughness[outputs] > NOISY).all()
        ):
            held += outputs.tolist()
    return held


def _roughness(record: Record) -> Floats:
    """Return half of each signal's mean squared change, over its variance. A constant has NaN."""
    steps, spread = np.zeros((2, len(record.layout.signals)))
    for samples in record.experiments:
        known = np.isfinite(samples)
        mean = np.sum(samples, axis=0, where=known) / np.maximum(known.sum(axis=0), 1)
        steps += np.nansum(np.diff(samples, axis=0) ** 2, axis=0)
        spread += np.nansum((samples - mean) ** 2, axis=0)
    return steps / np.where(steps > 0, 2 * spread, np.nan)
