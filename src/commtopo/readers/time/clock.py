"""A time column as numbers, and its usual step."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from datetime import UTC, datetime

import numpy as np

from commtopo.core.notices import Notice
from commtopo.core.types import Floats, Mask
from commtopo.readers.time.durations import in_unit

JITTER = 0.5
"""A step further than this share from the sample time is a break in the record."""
STEADY = 0.8
"""The share of regular steps that makes a clock steady."""
OFF_BEAT, FEWEST_OFF_BEAT = 0.02, 5
"""With this share and number of steps off the beat, a logger keeps no fixed rate. Fewer may be its
restarts."""


@dataclass(frozen=True, eq=False)
class TimeColumn:
    """The time of each row, in `unit`, which is empty if the file does not say."""

    columns: tuple[int, ...]
    times: Floats
    unit: str
    is_calendar: bool = False
    """Whether the times count from 1970, and a date can be told from them."""
    notices: tuple[Notice, ...] = ()
    order: str | None = None
    """The order of day, month and year that was taken, where it matters."""
    local: Callable[[datetime], str] | None = None
    """Spells a moment in the stamps' own zone, if they have one."""

    def spell(self, time: float) -> str:
        seconds = in_unit(time, self.unit, "s")
        if self.is_calendar and seconds and 0 < seconds < 1e11:
            moment = datetime.fromtimestamp(seconds, UTC)
            return self.local(moment) if self.local else f"{moment:%Y-%m-%d %H:%M:%S}"
        return f"time {time:.10g}"


def typical_step(times: Floats) -> float:
    """Return the usual step between rows, which is negative if the newest comes first."""
    steps = np.diff(times[np.isfinite(times)])
    steps = steps[steps != 0]
    if not len(steps):
        return 0.0
    direction = 1 if 2 * np.sum(steps > 0) >= len(steps) else -1
    # A step that occurs, since the mean of a sample time and a gap is neither.
    return direction * float(
        np.quantile(direction * steps[direction * steps > 0], 0.5, method="lower")
    )


def is_regular(times: Floats, step: float, jitter: float = JITTER) -> Mask:
    return np.abs(np.diff(times) - step) < jitter * abs(step)


def is_steady(times: Floats, jitter: float = JITTER) -> bool:
    return len(times) > 2 and bool(is_regular(times, typical_step(times), jitter).mean() >= STEADY)


def is_uneven(times: Floats) -> bool:
    """Whether stamps often come early or late. A lost sample is neither: the next is on time."""
    steps = np.diff(times) / (typical_step(times) or 1)
    is_early = (steps > 0) & (steps <= 1 - JITTER)
    is_late = (steps >= 1 + JITTER) & (steps < 3) & (np.abs(steps - np.round(steps)) > 0.2)
    return bool(np.sum(is_early | is_late) >= max(OFF_BEAT * len(steps), FEWEST_OFF_BEAT))
