"""Putting rows in order of time, and cutting them where a window must not cross."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from commtopo.core.errors import InputError
from commtopo.core.notices import Notice, counted, some_of
from commtopo.core.options import remedy
from commtopo.core.types import Floats, Indices
from commtopo.readers.table import Table
from commtopo.readers.time.clock import JITTER, TimeColumn, is_regular, is_uneven, typical_step
from commtopo.readers.time.durations import HOUR, in_unit, spell_duration, spell_interval
from commtopo.readers.time.repair import superseded_by_events, unrounded
from commtopo.records.size_limits import require_within_limits


@dataclass(frozen=True, eq=False)
class Timeline:
    """The rows to use, oldest first, and the positions among them at which a stretch starts."""

    clock: TimeColumn
    order: Indices
    cuts: Indices
    step: float
    gaps: tuple[str, ...] = ()
    notices: tuple[Notice, ...] = ()

    def stretches(self, values: Floats) -> list[Floats]:
        in_order = np.array_equal(self.order, np.arange(len(values)))
        return np.split(values if in_order else values[self.order], self.cuts)

    @property
    def lost(self) -> Indices:
        """The samples that are missing at each cut, or 0 where the clock cannot tell."""
        times = self.clock.times
        steps = (times[self.order[self.cuts]] - times[self.order[self.cuts - 1]]) / (self.step or 1)
        return np.clip(np.nan_to_num(np.round(steps) - 1), 0, 2**31 - 1).astype(np.intp)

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


def arrange(table: Table, clock: TimeColumn, values: Floats, rows: Indices) -> Timeline:
    """Put these rows of the table in order of time, and find the breaks between them."""
    notices = list(clock.notices)
    blank = rows[np.isnan(clock.times[rows])]
    blank = blank[np.isnan(values[blank]).all(axis=1)]
    rows = np.setdiff1d(rows, blank) if 0 < len(blank) < len(rows) else rows
    order = rows[:: -1 if typical_step(clock.times[rows]) < 0 else 1]
    order = _without_repeats(table, clock, values, order, notices)
    clock = restamped(table, clock, values, order, notices)
    times = clock.times
    step = abs(typical_step(times[order]))
    if len(rows) > 2 and (not step or np.sum(np.diff(times[order]) == 0) > 0.2 * len(rows)):
        raise InputError(
            f"{table.source}: the time in column {table.names[clock.columns[0]]!r} is repeated or "
            "missing on many rows, so the stamps are too coarse or several series are stacked. "
            "Use `resample` with a longer interval, name another column with `time`, or use "
            "`time='none'` to take the rows as evenly spaced."
        )
    if (np.diff(times[order]) < 0).any() and len(np.unique(times[order])) == len(order):
        by_time = order[np.argsort(times[order], kind="stable")]
        sorted_step = typical_step(times[by_time])
        if is_regular(times[by_time], sorted_step).sum() > is_regular(times[order], step).sum():
            order, step = by_time, sorted_step
            message = f"{table.source}: the rows were out of order, and were sorted by time."
            notices.append(Notice("unsorted", message))
    timeline = Timeline(clock, order, np.flatnonzero(~is_regular(times[order], step)) + 1, step)
    jumps = times[order[timeline.cuts]] - times[order[timeline.cuts - 1]]
    forward = jumps >= (1 + JITTER) * step
    gaps = tuple(
        f"a step of {spell_duration(jump, clock.unit)} before {_where(table, timeline, cut)}"
        for cut, jump in zip(timeline.cuts[forward], jumps[forward], strict=True)
    )
    notices += _breaks(table, timeline, jumps, gaps)
    return replace(timeline, gaps=gaps, notices=tuple(notices))


def _without_repeats(
    table: Table, clock: TimeColumn, values: Floats, order: Indices, notices: list[Notice]
) -> Indices:
    """Leave out the copies of rows, and the rows that a solver's events replace."""
    again = np.flatnonzero(np.diff(clock.times[order]) == 0)
    before, after = values[order[again]], values[order[again + 1]]
    copies = again[((before == after) | (np.isnan(before) & np.isnan(after))).all(axis=1)] + 1
    may_be_events = len(again) and not clock.is_calendar
    replaced = superseded_by_events(clock.times[order], values[order]) if may_be_events else None
    if replaced is not None and replaced.sum() > len(copies):
        message = (
            f"{table.source}: the stamps repeat as at a solver's events, first at "
            f"{table.place(order[again[0]])}. The later row of each holds, and an event between "
            f"two samples is no sample: {counted(int(replaced.sum()), 'row')} left out."
        )
        notices.append(Notice("events", message))
        return order[~replaced]
    if len(copies):
        message = (
            f"{table.source}: left out {counted(len(copies), 'row')} with the repeated time stamp "
            f"and values of the row before, first at {table.place(order[copies[0]])}."
        )
        notices.append(Notice("repeated_time", message))
    return np.delete(order, copies)


def restamped(
    table: Table, clock: TimeColumn, values: Floats, order: Indices, notices: list[Notice]
) -> TimeColumn:
    """Return the clock with these rows evenly spread, if their stamps are only rounded."""
    times, second = clock.times[order], in_unit(1, "s", clock.unit)
    if not clock.unit and "time" in table.names[clock.columns[0]].lower():
        second = 1  # Unlike a counter of rows, it may be in seconds.
    if not second or is_regular(times, typical_step(times), 0.1).all():
        return clock
    # A spreadsheet drops the seconds when it saves. A lost minute, though, is a gap.
    is_in_minutes = (np.diff(times) == 0).any() and not (np.diff(times) % (60 * second)).any()
    spread = unrounded(times, values[order], second * (60 if is_in_minutes else 1))
    if spread is None:
        return clock
    message = (
        f"{table.source}: the stamps are whole {'minutes' if is_in_minutes else 'seconds'}, and "
        "their steps vary as those of a steady clock do when rounded. The rows are taken as "
        f"{spell_duration(typical_step(spread), clock.unit)} apart."
    )
    notices.append(Notice("rounded_time", message))
    times = clock.times.copy()
    times[order] = spread
    return replace(clock, times=times)


def _where(table: Table, timeline: Timeline, cut: int) -> str:
    row, clock = timeline.order[cut], timeline.clock
    if not clock.is_calendar or not np.isfinite(clock.times[row]):
        return table.place(row)
    return f"{table.place(row)} ({clock.spell(clock.times[row])})"


def _breaks(
    table: Table, timeline: Timeline, jumps: Floats, gaps: tuple[str, ...]
) -> Iterator[Notice]:
    clock, cuts, step = timeline.clock, timeline.cuts, timeline.step
    hour = in_unit(HOUR, "s", clock.unit) or np.inf
    shifted = (np.abs(np.abs(jumps - step) - hour) < JITTER * step) & clock.is_calendar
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
        yield Notice("gap", message + daylight * bool((shifted & (jumps > step)).any()))
    if (early := jumps < step).any():
        places = some_of([_where(table, timeline, cut) for cut in cuts[early]], 3)
        message = (
            f"{table.source}: a time stamp is repeated, goes back or comes early at {places}. "
            f"{split} it."
        )
        yield Notice("repeated_time", message + daylight * bool((shifted & early).any()))
    if len(unstamped := timeline.order[np.isnan(clock.times[timeline.order])]):
        yield Notice(
            "missing_time",
            f"{table.source}: the time is missing on {counted(len(unstamped), 'row')}, first at "
            f"{table.place(unstamped.min())}. No window uses such a row.",
        )
    if len(cuts) > 0.2 * len(timeline.order) > 1 or (
        len(cuts) and is_uneven(clock.times[timeline.order])
    ):
        yield Notice(
            "uneven",
            f"{table.source} is unevenly sampled: {len(cuts) / len(timeline.order):.0%} of its "
            f"steps are far from {spell_duration(step, clock.unit)}. Put it on one clock with "
            f"{remedy('resample', spell_interval(step, clock.unit))}, or use `time='none'` if the "
            "rows are evenly spaced and the stamps are wrong.",
        )
