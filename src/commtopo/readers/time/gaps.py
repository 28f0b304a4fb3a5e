"""Putting rows in order of time, and cutting them where a window must not cross."""

from __future__ import annotations

from dataclasses import dataclass
from datetime import UTC, datetime

import numpy as np

from commtopo.core.errors import InputError
from commtopo.core.notices import Notice, counted, some_of
from commtopo.core.types import Floats, Indices
from commtopo.readers.table import Table
from commtopo.readers.time.find_column import JITTER, TimeColumn, is_regular, typical_step
from commtopo.records.size_limits import require_within_limits

HOUR = 3600
SECONDS = {"s": 1, "sec": 1, "seconds": 1, "ms": 1e-3, "min": 60, "minutes": 60, "h": HOUR}


@dataclass(frozen=True, eq=False)
class Timeline:
    """The rows to use, oldest first, and the positions among them at which a stretch starts."""

    clock: TimeColumn
    order: Indices
    cuts: Indices
    step: float
    gaps: tuple[str, ...]
    notices: tuple[Notice, ...]

    def stretches(self, values: Floats) -> list[Floats]:
        in_order = np.array_equal(self.order, np.arange(len(values)))
        return np.split(values if in_order else values[self.order], self.cuts)

    def padded(self, values: Floats, source: str) -> Floats:
        """Return one stretch with missing rows in the gaps, so that repeats line up."""
        steps = np.diff(self.clock.times[self.order]) / (self.step or 1)
        advance = np.ones(len(steps))
        at = self.cuts - 1
        advance[at] = np.where(np.isnan(steps[at]), 1, np.maximum(np.round(steps[at]), 2))
        require_within_limits(f"{source}, with its gaps,", int(advance.sum()), values.shape[1])
        places = np.r_[0, np.cumsum(advance)].astype(np.intp)
        filled = np.full((places[-1] + 1, values.shape[1]), np.nan)
        filled[places] = values[self.order]
        return filled


def spell_duration(length: float, unit: str) -> str:
    if unit not in SECONDS:
        return f"{length:.4g} {unit}".strip()
    seconds = length * SECONDS[unit]
    for name, size in (("days", 24 * HOUR), ("h", HOUR), ("min", 60)):
        if seconds >= (2 if name == "days" else 1) * size:
            return f"{seconds / size:.4g} {name}"
    return f"{seconds:.4g} s"


def arrange(table: Table, clock: TimeColumn, values: Floats) -> Timeline:
    times, notices = clock.times, list(clock.notices)
    step = typical_step(times)
    order = np.arange(len(times))[:: -1 if step < 0 else 1]
    step = abs(step)

    again = np.flatnonzero(np.diff(times[order]) == 0)
    before, after = values[order[again]], values[order[again + 1]]
    copies = again[((before == after) | (np.isnan(before) & np.isnan(after))).all(axis=1)] + 1
    if len(times) > 2 and (not step or len(again) - len(copies) > 0.2 * len(times)):
        raise InputError(
            f"{table.source}: the time in column {table.names[clock.columns[0]]!r} is repeated or "
            "missing on many rows, so the stamps are too coarse or several series are stacked. "
            "Name another column with `time`, or use `time='none'` to take the rows as evenly "
            "spaced."
        )
    if len(copies):
        message = (
            f"{table.source}: left out {counted(len(copies), 'row')} with the repeated time stamp "
            f"and values of the row before, first at {table.place(order[copies[0]])}."
        )
        notices.append(Notice("repeated_time", message))
        order = np.delete(order, copies)

    if (np.diff(times[order]) < 0).any() and len(np.unique(times[order])) == len(order):
        by_time = order[np.argsort(times[order], kind="stable")]
        sorted_step = typical_step(times[by_time])
        if is_regular(times[by_time], sorted_step).sum() > is_regular(times[order], step).sum():
            order, step = by_time, sorted_step
            message = f"{table.source}: the rows were out of order, and were sorted by time."
            notices.append(Notice("unsorted", message))

    cuts = np.flatnonzero(~is_regular(times[order], step)) + 1
    jumps = times[order[cuts]] - times[order[cuts - 1]]

    def where(cut: int) -> str:
        time = times[order[cut]]
        dated = clock.is_calendar and 0 < time < 1e11
        when = f" ({datetime.fromtimestamp(time, UTC):%Y-%m-%d %H:%M:%S})" if dated else ""
        return table.place(order[cut]) + when

    forward = jumps >= (1 + JITTER) * step
    gaps = tuple(
        f"a step of {spell_duration(jump, clock.unit)} before {where(cut)}"
        for cut, jump in zip(cuts[forward], jumps[forward], strict=True)
    )
    shifted = (np.abs(np.abs(jumps - step) - HOUR) < JITTER * step) & clock.is_calendar
    split = "The record is split there, so that no window spans"
    daylight = (
        " A shift of one hour may be a daylight-saving change: export the times in UTC or with "
        "their offsets to keep those windows."
    )
    if gaps:
        message = (
            f"{table.source} has {counted(len(gaps), 'gap')} in time, where samples are "
            f"{spell_duration(step, clock.unit)} apart: {some_of(gaps, 3)}. {split} a gap."
        )
        notices.append(Notice("gap", message + daylight * bool((shifted & forward).any())))
    if (early := jumps < step).any():
        places = some_of([where(cut) for cut in cuts[early]], 3)
        message = (
            f"{table.source}: a time stamp is repeated, goes back or comes early at {places}. "
            f"{split} it."
        )
        notices.append(Notice("repeated_time", message + daylight * bool((shifted & early).any())))
    if len(unstamped := np.flatnonzero(np.isnan(times))):
        message = (
            f"{table.source}: the time is missing on {counted(len(unstamped), 'row')}, first at "
            f"{table.place(unstamped[0])}. No window uses such a row."
        )
        notices.append(Notice("missing_time", message))
    if len(cuts) > 0.2 * len(order) > 1:
        message = (
            f"{table.source} is unevenly sampled: {len(cuts) / len(order):.0%} of its steps are "
            f"far from {spell_duration(step, clock.unit)}. Export it at a fixed interval, or use "
            "`time='none'` if the rows are evenly spaced and the stamps are wrong."
        )
        notices.append(Notice("uneven", message))
    return Timeline(clock, order, cuts, step, gaps, tuple(notices))
