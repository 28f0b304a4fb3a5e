"""How one file was read, column by column."""

from __future__ import annotations

from contextlib import suppress
from dataclasses import dataclass, replace

import numpy as np

from commtopo.core.agents import SHARED, Layout
from commtopo.core.errors import InputError
from commtopo.core.notices import Notice
from commtopo.readers.cells import is_number
from commtopo.readers.column_names import unit_of
from commtopo.readers.layouts.export import Export
from commtopo.readers.options import ReadOptions
from commtopo.readers.sampling import Log, suggested
from commtopo.readers.table import EVERY_ROW, Table
from commtopo.readers.time.clock import typical_step
from commtopo.readers.time.durations import in_unit, spell_duration
from commtopo.readers.time.find_column import clock_of, is_time_like, passed_over
from commtopo.readers.time.gaps import arrange
from commtopo.readers.time.read_column import first_cells, holds_stamps
from commtopo.readers.values import Screen, modes_in

SOME_COLUMNS = 12
MEASURED = "output", "shared", "disturbance"


@dataclass(frozen=True)
class ColumnSummary:
    position: int
    name: str
    unit: str
    role: str
    """input, output, shared, disturbance, set point, mode, time or unused."""
    agent: str | None
    kind: str
    """numbers, dates, text or empty."""
    missing: int | None = None
    lowest: float | None = None
    highest: float | None = None
    logged_every: str | None = None
    """The usual time between its values."""
    resampled: str | None = None
    """held or averaged."""
    output: str | None = None
    """The output whose set point it gives."""


@dataclass(frozen=True)
class FileSummary:
    source: str
    format: str
    has_header: bool
    samples: int
    sample_time: str | None
    newest_first: bool
    gaps: tuple[str, ...]
    columns: tuple[ColumnSummary, ...]
    suggested_interval: str | None = None
    """For `resample`, where the signals are not on one clock."""


def without_agents(export: Export, options: ReadOptions) -> Log:
    """Read as much of the time as can be read before any column has a use."""
    table = export.table
    if export.places is not None:
        return Log(export, [], np.empty((0, 0)))
    # Some of the values are enough to tell a copied row, an event or a stack of series.
    some = [np.full(len(table), np.nan)]
    for column in range(min(len(table.names), SOME_COLUMNS)):
        if _may_hold_numbers(table, column) and not is_time_like(table, column):
            with suppress(InputError):
                some.append(table.numbers(column))
    bare = Log(export, [], np.column_stack(some))
    try:
        clock = clock_of(table, (), options, stacked=bool(export.runs))
        runs = export.runs or (np.arange(len(table)),)
        timelines = [arrange(table, clock, bare.values, rows) for rows in runs] if clock else []
    except InputError as error:
        return replace(bare, remarks=(Notice("unused_time", str(error)),))
    remarks = tuple(passed_over(table, (), clock, options))
    return replace(bare, timelines=tuple(timelines), remarks=remarks)


def _may_hold_numbers(table: Table, column: int) -> bool:
    cells = first_cells(table, column)
    return not cells or any(map(is_number, cells))


def summarise(log: Log, layout: Layout | None, options: ReadOptions) -> FileSummary:
    table, timeline, places = log.table, log.timeline, log.export.places
    roles: dict[int, tuple[str, str | None]] = {}
    if places is not None:
        is_own = any(place.table.names == table.names for place in places.values())
        timed = {c for place in places.values() for c in place.clock.columns} if is_own else {0}
        roles = dict.fromkeys(timed, ("time", None))
    elif timeline:
        roles = dict.fromkeys(timeline.clock.columns, ("time", None))
    aimed = {column: output for output, column in log.set_point_columns.items()}
    roles |= dict.fromkeys(modes_in(table, options), ("mode", None))
    roles |= dict.fromkeys(aimed, ("set point", None))
    if layout:
        for at, (column, owner) in enumerate(zip(log.columns, layout.owner, strict=True)):
            role = "output" if layout.is_output[at] else "input"
            role = "disturbance" if layout.is_external[at] else role
            roles[column] = ("shared", None) if owner == SHARED else (role, layout.names[owner])
    describe = Describer(log, options)
    columns = [describe(c, *roles.get(c, ("unused", None))) for c in range(len(table.names))]
    columns = [replace(column, output=aimed.get(at)) for at, column in enumerate(columns)]
    needs_a_clock = any(notice.code in ("mixed_rates", "uneven") for notice in log.notices)
    if places and not timeline:
        first, *others = (place.times for place in places.values())
        needs_a_clock = not all(np.array_equal(first, times) for times in others)
    return FileSummary(
        table.source,
        table.form,
        table.header is not None,
        len(log.values),
        spell_duration(timeline.step, timeline.clock.unit) if timeline else None,
        bool(timeline and timeline.order[0] > timeline.order[-1]),
        tuple(gap for each in log.timelines for gap in each.gaps),
        # A separator at the end of each row makes a column with no name and no values.
        tuple(c for c in columns if c.kind != "empty" or c.name != str(c.position)),
        describe.interval(columns) if needs_a_clock and options.resample is None else None,
    )


class Describer:
    """Summarises a log's columns, and notes how often each was logged."""

    def __init__(self, log: Log, options: ReadOptions) -> None:
        self.log, self.options = log, options
        self.steps: dict[int, tuple[float, str]] = {}
        self._screens: dict[Table, Screen] = {}
        self._clock = None
        if log.export.places is None and log.timeline:
            self._clock = clock_of(log.table, log.columns, options, stacked=bool(log.export.runs))

    def __call__(self, column: int, role: str, agent: str | None) -> ColumnSummary:
        log, table = self.log, self.log.table
        name, place = table.names[column], (log.export.places or {}).get(column)
        summary = ColumnSummary(column + 1, name, unit_of(table, column), role, agent, "dates")
        source, own = (place.table, place.column) if place else (table, column)
        if holds_stamps(source, own) or not len(source):
            return summary
        if role in ("unused", "mode") and not place and not _may_hold_numbers(source, own):
            return replace(summary, kind="text")
        rows, clock = (place.rows, place.clock) if place else (EVERY_ROW, self._clock)
        if source not in self._screens:
            used = log.columns if source is table else ()
            self._screens[source] = Screen(source, used, self.options)
        values, left_out = None, None
        with suppress(InputError):
            if place or role not in ("time", "unused", "mode"):
                left_out = log.omission.of(column) if log.omission and role != "mode" else None
                values = self._screens[source].read(own, name, rows, left_out)[0]
            else:
                values = source.numbers(own)
        if values is None:
            return summary if role == "time" else replace(summary, kind="text")
        known = np.isfinite(values)
        lacking = ~known if left_out is None else ~known & ~left_out
        missing = int(np.sum(lacking & np.isfinite(place.times) if place else lacking))
        if not known.any():
            return replace(summary, kind="empty", missing=missing)
        if clock and role != "time" and (step := abs(typical_step(clock.times[rows][known]))):
            self.steps[column] = step, clock.unit
            summary = replace(summary, logged_every=spell_duration(step, clock.unit))
        if log.averaged is not None and column in log.columns:
            is_averaged = log.averaged[log.columns.index(column)]
            summary = replace(summary, resampled="averaged" if is_averaged else "held")
        lowest, highest = float(values[known].min()), float(values[known].max())
        return replace(summary, kind="numbers", missing=missing, lowest=lowest, highest=highest)

    def interval(self, columns: list[ColumnSummary]) -> str | None:
        """Go by the measurements or, before any are named, by the middle one of all columns."""
        if not self.steps:
            return None
        unit = next(iter(self.steps.values()))[1]
        steps = np.array([in_unit(*step, unit) or step[0] for step in self.steps.values()])
        measured = np.array([columns[c].role in MEASURED for c in self.steps])
        if not measured.any():
            measured = steps == np.quantile(steps, 0.5, method="lower")
        return suggested(steps.tolist(), measured.tolist(), unit)
