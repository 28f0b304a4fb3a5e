"""Where a log clearly says otherwise than its user, by models that were not told what they said."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from commtopo.core.types import Floats
from commtopo.identification.bayesian.learning import learn
from commtopo.identification.ensemble import ArxEnsemble
from commtopo.identification.knowledge import NO_KNOWLEDGE, Knowledge
from commtopo.records.record import Record

CLEARLY = 2.5
"""How many times as far as its furthest resample a gain must be from its stated range: some four
standard deviations. Less would contradict a user who is right more often."""
LEVELS_OFF = 4 / 3
"""A ramp goes twice as far in twice the time. A lag as long as that time goes this much further."""


def contradictions(model: ArxEnsemble, record: Record) -> Iterator[str]:
    """Yield each in words."""

    def told(knowledge: Knowledge) -> ArxEnsemble:
        past, every = model.past * model.interval, model.interval
        return learn(record, past, stored_every=every, knowledge=knowledge)

    if model.knowledge.gains:
        yield from _of_gains(model, told(replace(model.knowledge, gains=())))
    if model.knowledge.integrating:
        yield from _of_levels(model, told(NO_KNOWLEDGE))


def _of_gains(model: ArxEnsemble, free: ArxEnsemble) -> Iterator[str]:
    """A slow drift can leave a steady gain in doubt although the response's direction is clear."""
    layout, steady, sooner = model.layout, free.steady_gains(), free.every_gain(free.horizon)
    for known in model.knowledge.gains:
        y, u = layout.outputs.index(known.output), layout.inputs.index(known.input)
        (low, high), output = known.ends, model.outputs[y]
        unit = model.scale[output] / model.scale[u]
        per_time = (free.interval * model.knowledge.sample_time) ** -int(model.integrating[output])
        gains, early = steady[:, y, u] * unit * per_time, sooner[:, y, u] * unit
        path = f"{known.input!r} on {known.output!r}"
        if _is_beyond(gains, low, high):
            shown = f"from {gains.min():.3g} to {gains.max():.3g}"
            yield f"the gain of {path} is {shown}, and not {known}"
        elif _is_beyond(early, 0 if low >= 0 else -np.inf, 0 if high <= 0 else np.inf):
            sign = "positive" if early[0] > 0 else "negative"
            yield f"the effect of {path} is {sign}, and not {known}"


def _is_beyond(values: Floats, low: float, high: float) -> bool:
    middle = np.median(values)
    least, most = middle + CLEARLY * (np.array([values.min(), values.max()]) - middle)
    rounding = 1e-9 * abs(float(middle)) + 1e-12
    return bool(most < low - rounding or least > high + rounding)


def _of_levels(model: ArxEnsemble, free: ArxEnsemble) -> Iterator[str]:
    soon, later = (
        np.abs(free.every_gain(n * max(model.horizon, free.horizon // 2))) for n in (1, 2)
    )
    for y in np.flatnonzero(model.integrating[model.outputs]):
        u = soon[0, y].argmax()
        if (later[:, y, u] < LEVELS_OFF * soon[:, y, u]).all():
            yield f"{model.layout.outputs[y]!r} levels off after a step, and does not integrate"
