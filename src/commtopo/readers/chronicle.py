"""When each cell of an export was written, and so what was in force at a sample.

Set points and modes are looked up at the signals' samples, and have no say in where those fall. A
*moment* puts cells in order: it is the time where signals have their own, and in an ordinary table
the row's rank, since that may have no clock or several runs.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from commtopo.core.errors import InputError
from commtopo.core.types import Floats, Indices, Mask
from commtopo.readers.column_names import Finder
from commtopo.readers.layouts.export import Export, Place
from commtopo.readers.options import ReadOptions
from commtopo.readers.table import Table
from commtopo.readers.time.clock import TimeColumn, typical_step
from commtopo.readers.time.durations import HOUR, in_unit
from commtopo.readers.time.find_column import clock_of
from commtopo.readers.time.read_column import read_clock


@dataclass(frozen=True, eq=False)
class Cells:
    """Some rows of a table's column, with the moment and the time of each."""

    table: Table
    column: int
    rows: Indices
    moments: Floats
    times: Floats
    is_alone: bool = False
    """As for a `Place`."""


@dataclass(frozen=True, eq=False)
class Held:
    """Values that each stand from their moment until the next."""

    moments: Floats
    values: Floats

    def at(self, moments: Floats) -> Floats:
        return np.r_[np.nan, self.values][np.searchsorted(self.moments, moments, side="right")]

    def changes(self) -> Held:
        """Return the same without the values that repeat the one before."""
        is_new = np.diff(self.values, prepend=np.nan) != 0
        return Held(self.moments[is_new], self.values[is_new])


@dataclass(frozen=True, eq=False)
class Chronicle:
    export: Export
    columns: Sequence[int]
    """Those of the record's signals."""
    options: ReadOptions

    @cached_property
    def places(self) -> list[Place]:
        """The signals' own, if they have them."""
        return [] if self.export.places is None else list(map(self._place_of, self.columns))

    def _place_of(self, column: int) -> Place:
        source, name = self.export.table.source, self.export.table.names[column]
        if not (place := (self.export.places or {}).get(column)):
            raise InputError(f"{source}: column {name!r} is a time, or has no time of its own.")
        return place

    @cached_property
    def clocks(self) -> dict[TimeColumn, TimeColumn]:
        """Each clock of the places, on the calendar that they have in common."""
        return _on_one_calendar(self.export.table.source, self.places)

    @cached_property
    def clock(self) -> TimeColumn | None:
        if self.places:
            return next(iter(self.clocks.values()))
        table, used, has_runs = self.export.table, set(self.columns), bool(self.export.runs)
        is_resampled = self.options.resample is not None
        clock = clock_of(table, used, self.options, stacked=has_runs and is_resampled)
        if clock is None and (has_runs or is_resampled):
            return clock_of(table, used, self.options, stacked=True)
        return clock

    @cached_property
    def runs(self) -> list[Indices]:
        """The rows of each run of an ordinary table, turned round if the newest came first."""
        if (clock := self.clock) is None:
            return [np.arange(len(self.export.table))]
        runs = self.export.runs or _restarts(clock)
        return [rows[:: -1 if typical_step(clock.times[rows]) < 0 else 1] for rows in runs]

    @cached_property
    def times(self) -> Floats:
        """Of an ordinary table's rows, or of all the signals' reports."""
        if self.places:
            return np.concatenate([self.clocks[p.clock].times[p.rows] for p in self.places])
        return self.clock.times if self.clock else np.full(len(self.export.table), np.nan)

    @cached_property
    def ranks(self) -> Floats:
        """The moment of each row of an ordinary table."""
        order = [rows[np.argsort(self.times[rows], kind="stable")] for rows in self.runs]
        return np.argsort(np.concatenate(order)).astype(np.float64)

    @cached_property
    def slack(self) -> float:
        """What rounding may have moved a time by."""
        times = np.unique(self.times[np.isfinite(self.times)])
        return 1e-3 * typical_step(times) + 4 * float(np.spacing(np.abs(times).max(initial=0)))

    def cells(self, column: int) -> Cells:
        if self.places:
            return self._at(self._place_of(column))
        table = self.export.table
        return Cells(table, column, np.arange(len(table)), self.ranks, self.times)

    def named(self, name: str | int) -> list[Cells]:
        """Return the column's cells. In a long table, it may describe the rows of each signal."""
        find = Finder(self.export.table)
        places = (self.export.places or {}).values()
        finders = {table: Finder(table) for table in {place.table for place in places}}
        beside = [place for place in places if finders[place.table].matches(name)]
        beside = [place for place in self.places if finders[place.table].matches(name)] or beside
        if find.matches(name) or not beside:
            return [self.cells(find(name))]
        return [self._at(replace(p, column=finders[p.table](name), is_alone=False)) for p in beside]

    def _at(self, place: Place) -> Cells:
        rows, common = place.table.listed(place.rows), next(iter(self.clocks.values()))
        clock = self.clocks.get(place.clock, place.clock)
        if clock.order and common.order and clock.order != common.order:
            clock = read_clock(place.table, clock.columns, common.order)
        if (scale := in_unit(1, clock.unit, common.unit)) is None:
            raise InputError(
                f"{place.table.source} cannot be joined on time, since its time and the signals' "
                "are not in units that can be compared. Put each unit in brackets in its name."
            )
        times = scale * clock.times[rows]
        return Cells(place.table, place.column, rows, times, times, place.is_alone)

    def held(self, cells: Cells, values: Floats, reported: Mask) -> Held:
        """An empty cell says that nothing changed, unless the column repeats itself row by row."""
        order = np.argsort(cells.moments, kind="stable")[: np.isfinite(cells.moments).sum()]
        moments, values, reported = cells.moments[order], values[order], reported[order]
        repeats = np.sum(values[1:] == values[:-1])
        reported |= cells.is_alone or repeats > max(0.5 * np.isfinite(values).sum(), 2)
        if self.places:
            return Held(moments[reported] - self.slack, values[reported])
        # Nothing stands from one run into the next.
        reported[np.cumsum([0, *map(len, self.runs[:-1])])] = True
        return Held(moments[reported], values[reported])


def _restarts(clock: TimeColumn) -> list[Indices]:
    """Split rows where the time starts again, as it does in runs that follow one another."""
    rows, steps = np.arange(len(clock.times)), np.diff(clock.times)
    allowed = in_unit(HOUR, "s", clock.unit) if clock.is_calendar else 0
    back = np.flatnonzero(steps * np.sign(typical_step(clock.times)) < -(allowed or 0)) + 1
    runs = np.split(rows, back)
    spans = sum(np.ptp(np.nan_to_num(clock.times[run], nan=clock.times[run[0]])) for run in runs)
    overlap = spans > 1.2 * (np.fmax.reduce(clock.times) - np.fmin.reduce(clock.times))
    return runs if overlap and len(back) < 0.05 * len(rows) else [rows]


def _on_one_calendar(source: str, places: list[Place]) -> dict[TimeColumn, TimeColumn]:
    """Read every clock with the order of day and month of the surest one, and in one unit."""
    tables = {place.clock: place.table for place in places}
    clocks = {clock: clock for clock in tables}
    if ordered := [clock for clock in tables if clock.order]:
        surest = max(
            ordered, key=lambda c: (c.is_calendar, not c.notices, np.isfinite(c.times).sum())
        )
        for clock in (clock for clock in ordered if clock is not surest):
            clocks[clock] = read_clock(tables[clock], clock.columns, surest.order)
    if len({clock.unit for clock in clocks.values()}) == 1:
        return clocks
    for original, clock in clocks.items():
        if (seconds := in_unit(1, clock.unit, "s")) is None:
            raise InputError(
                f"{source} cannot be joined on time: {tables[original].source} does not say in "
                "what unit its time is, and the others do. Put the unit in brackets in its name."
            )
        clocks[original] = replace(clock, times=clock.times * seconds, unit="s")
    return clocks
