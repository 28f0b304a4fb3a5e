"""What was usual in the log, by which a running agent judges its readings and its predictions."""

from __future__ import annotations

import numpy as np
from scipy.signal import lfilter

from commtopo.core.types import Floats, Indices
from commtopo.identification.ensemble import ArxEnsemble
from commtopo.records.screening import stretches
from commtopo.records.windows import Windows
from commtopo.runtime.kit import Usual
from commtopo.runtime.watch import RENEWED

LEAST_ERROR = 0.02
"""In standard deviations of the output. A log without noise would make any error an alarm."""
MOST_REPLAYED = 20_000
"""The latest samples that are predicted anew. More take longer, and change little."""


def usual(log: Windows, signal: int, noise: float) -> Usual:
    """The `log` is in standardised means over each interval, as is the `noise`."""
    centre, scale, values = log.centre.item(signal), log.scale.item(signal), log.samples[:, signal]
    changes = np.abs(np.diff(values))[log.unbroken_runs()[1:] > 0]
    return Usual(
        centre,
        scale,
        lowest=centre + scale * float(np.nanmin(values)),
        highest=centre + scale * float(np.nanmax(values)),
        largest_change=scale * float(changes.max(initial=0)),
        noise=scale * max(noise, LEAST_ERROR),
        longest_repeat=int(np.diff(stretches(changes == 0)).max(initial=0)),
    )


def worst_errors(
    model: ArxEnsemble, log: Windows, signals: Indices, outputs: Indices, one_step: Floats
) -> Floats:
    """Replay `one_step` (output, signal, feature), and return the most that a `Watch` would see."""
    worst, keep = np.full(len(outputs), LEAST_ERROR), 1 - model.forgetting
    samples, goes_on = log.samples[-MOST_REPLAYED:], log.unbroken_runs()[-MOST_REPLAYED:] > 0
    goes_on[0] = False
    for start, end in stretches(goes_on):
        if end - start <= model.past + 1:
            continue
        changes = np.diff(samples[start - 1 : end], axis=0).T
        trends = lfilter([0, keep], [1, -keep], changes[signals])
        errors = changes[outputs] - one_step[:, :, -1] @ trends
        for lag in range(model.past + 1):
            errors[:, lag:] -= one_step[:, :, lag] @ changes[signals, : -lag or None]
        power = lfilter([RENEWED], [1, RENEWED - 1], errors[:, model.past :] ** 2)
        worst = np.maximum(worst, np.sqrt(power.max(axis=1)))
    return worst * model.scale[outputs]
