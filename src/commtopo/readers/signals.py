"""Fetching an export's signals: as the rows of a table, or each as reports at its own times."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from commtopo.core.errors import InputError
from commtopo.core.notices import Notice, counted, some_of
from commtopo.core.types import Floats, Indices, Mask
from commtopo.readers.chronicle import Chronicle, Held
from commtopo.readers.omission import Omission
from commtopo.readers.options import ReadOptions
from commtopo.readers.table import EVERY_ROW, Table
from commtopo.readers.time.clock import TimeColumn
from commtopo.readers.time.durations import HOUR, in_unit
from commtopo.readers.time.find_column import passed_over
from commtopo.readers.time.gaps import restamped
from commtopo.readers.time.repair import is_interleaved
from commtopo.readers.time.reports import Reports
from commtopo.readers.values import Screen
from commtopo.records.size_limits import LARGEST_VALUE, require_within_limits


@dataclass(frozen=True, eq=False)
class Signals:
    """The reports of one run. Their times are in the unit of `clock`."""

    names: list[str]
    reports: list[Reports]
    clock: TimeColumn
    notices: list[Notice]
    moments: Held | None = None
    """In an ordinary table: the moment of the row that each time has."""


def screened(
    table: Table, columns: Sequence[int], options: ReadOptions, left_out: Mask | None
) -> tuple[Floats, Mask, list[Notice]]:
    """Return (row, signal), and which cells are NaN for holding something bad."""
    require_within_limits(table.source, len(table), len(columns))
    screen = Screen(table, columns, options)
    bad = np.zeros((len(table), len(columns)), dtype=bool)
    if left_out is None and all(map(screen.is_plain, columns)):
        values = table.matrix(columns)
    else:
        values = np.empty(bad.shape)
        for at, column in enumerate(columns):
            values[:, at], bad[:, at] = screen.read(
                column, table.names[column], EVERY_ROW, left_out
            )
    size = np.fmax(np.fmax.reduce(values), -np.fmin.reduce(values))
    for at in np.flatnonzero(size >= LARGEST_VALUE).tolist():
        _require_small(table, table.names[columns[at]], values[:, at], np.arange(len(table)))
    return values, bad, screen.notices


def _require_small(table: Table, name: str, values: Floats, rows: Indices) -> None:
    if len(huge := np.flatnonzero(np.isfinite(values) & (np.abs(values) >= LARGEST_VALUE))):
        value = float(values[huge[0]])
        raise InputError(
            f"{table.source}, {table.place(rows[huge[0]])}: column {name!r} holds {value:g}, which "
            f"is too large to be a measurement. If it means no value, use `missing={value!r}`."
        )


def gather(chronicle: Chronicle, omission: Omission) -> list[Signals]:
    """Return the signals of each run."""
    if chronicle.places:
        return [_from_places(chronicle, omission)]
    table, columns, options = chronicle.export.table, chronicle.columns, chronicle.options
    if (clock := chronicle.clock) is None:
        raise InputError(f"{table.source} has no time column to resample. Name one with `time`.")
    names, left_out = [table.names[column] for column in columns], omission.of(columns[0])
    values, bad, notices = screened(table, columns, options, left_out)
    notices += [*clock.notices, *passed_over(table, columns, clock, options)]
    runs = []
    for rows in chronicle.runs:
        times = restamped(table, clock, values, rows, notices).times
        reported = (rows[at] for at in (np.isfinite(values[rows]) | bad[rows]).T)
        series = [
            (times[own], values[own, i], None if left_out is None else left_out[own])
            for i, own in enumerate(reported)
        ]
        signals = _signals(table.source, names, series, clock, notices)
        ranks = Reports.of(times[rows], chronicle.ranks[rows], None)
        runs.append(replace(signals, moments=Held(ranks.times, ranks.values)))
    return runs


def _from_places(chronicle: Chronicle, omission: Omission) -> Signals:
    heading, places, clocks = chronicle.export.table, chronicle.places, chronicle.clocks
    names, options = [heading.names[c] for c in chronicle.columns], chronicle.options
    screens = {
        table: Screen(table, [p.column for p in places if p.table is table], options)
        for table in dict.fromkeys(place.table for place in places)
    }
    series = []
    for name, place, column in zip(names, places, chronicle.columns, strict=True):
        left_out = omission.of(column)
        values, bad = screens[place.table].read(place.column, name, place.rows, left_out)
        _require_small(place.table, name, values, place.table.listed(place.rows))
        reported = np.isfinite(values) | bad | place.is_alone
        times = clocks[place.clock].times[place.rows][reported]
        series.append((times, values[reported], None if left_out is None else left_out[reported]))
    notices = [notice for screen in screens.values() for notice in screen.notices]
    notices += [notice for clock in clocks.values() for notice in clock.notices]
    first = next(iter(clocks.values()))
    clock = replace(first, columns=(0,), notices=())
    return _signals(heading.source, names, series, clock, notices)


def _signals(
    source: str,
    names: list[str],
    series: list[tuple[Floats, Floats, Mask | None]],
    clock: TimeColumn,
    notices: list[Notice],
) -> Signals:
    hour = in_unit(HOUR, "s", clock.unit) if clock.is_calendar else None
    reports, doubled, unstamped = [], [], []
    for name, (times, values, left_out) in zip(names, series, strict=True):
        stamped = np.isfinite(times)
        if not (np.isfinite(values) | (False if left_out is None else left_out))[stamped].any():
            raise InputError(f"{source}: column {name!r} has no values. Leave it out.")
        own = Reports.of(times, values, hour)
        if left_out is not None:
            own = replace(own, left_out=Reports.of(times, 1.0 * left_out, None).values > 0)
        reports.append(own)
        if lost := int(np.isfinite(values[~stamped]).sum()):
            unstamped.append(f"{lost:,} of {name!r}")
        if len(own.times) < stamped.sum():
            held = own.values[np.searchsorted(own.times, times[stamped])]
            if count := int(np.sum((held != values[stamped]) & np.isfinite(values[stamped]))):
                _require_one_series(source, name, times[stamped], values[stamped], count)
                doubled.append(f"{counted(count, 'value')} of {name!r}")
    late = max(range(len(names)), key=lambda at: reports[at].times[0])
    early = min(range(len(names)), key=lambda at: reports[at].times[-1])
    if reports[late].times[0] > reports[early].times[-1] and len(reports[early].times) > 20:
        raise InputError(
            f"{source}: {names[early]!r} ends at {clock.spell(reports[early].times[-1])}, before "
            f"{names[late]!r} starts at {clock.spell(reports[late].times[0])}."
        )
    if doubled:
        message = (
            f"{source}: left out for sharing a stamp with another value: {some_of(doubled)}. The "
            "last at a stamp holds, but in an hour that daylight saving repeats, none does."
        )
        notices = [*notices, Notice("repeated_time", message)]
    if unstamped:
        message = f"{source}: values without a time were left out: {some_of(unstamped)}."
        notices = [*notices, Notice("missing_time", message)]
    return Signals(names, reports, clock, notices)


def _require_one_series(source: str, name: str, times: Floats, values: Floats, lost: int) -> None:
    order = np.argsort(times, kind="stable")
    sharing = round(len(times) / len(np.unique(times)))
    if lost > 0.2 * len(times) and is_interleaved(values[order, None], sharing):
        raise InputError(
            f"{source}: {name!r} has several values at most of its times, so several series are "
            "stacked. Export one of them, or tell them apart by a column named tag, unit or run."
        )
