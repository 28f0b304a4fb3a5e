"""From files or data in memory to a record: the one way in for the command, API and pipeline."""

from __future__ import annotations

from dataclasses import dataclass, replace
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np

from commtopo.core.errors import InputError
from commtopo.core.notices import Notice, announce
from commtopo.readers.agent_columns import roles_in
from commtopo.readers.as_record import left_out_of, record_of
from commtopo.readers.chronicle import Chronicle
from commtopo.readers.column_names import Finder
from commtopo.readers.formats.detect import Data, read_source, sources_in
from commtopo.readers.layouts.experiments import exports_in
from commtopo.readers.layouts.export import Export
from commtopo.readers.layouts.own_clocks import tag_times
from commtopo.readers.omission import omissions_in
from commtopo.readers.options import ReadOptions
from commtopo.readers.sampling import Log, sample
from commtopo.readers.set_points import with_set_points
from commtopo.readers.table import Table
from commtopo.readers.time.durations import parse_interval, seconds_in, spell_duration
from commtopo.readers.time.find_column import named_time
from commtopo.readers.values import grades
from commtopo.records.record import Record
from commtopo.records.size_limits import require_within_limits
from commtopo.records.suspects import check_values

SAME_STEP = 0.1
"""Two sample times within this share of each other count as one."""


@dataclass(frozen=True, eq=False)
class Reading:
    """A record, and how it was made from its files."""

    record: Record
    sources: tuple[str, ...]
    logs: tuple[Log, ...]
    options: ReadOptions
    notices: tuple[Notice, ...]

    @property
    def repeats(self) -> int:
        """How many runs were averaged into the record."""
        return sum(max(len(log.timelines), 1) for log in self.logs) if self.options.average else 1

    @property
    def how(self) -> dict[str, Any]:
        """The options that shape the samples, as JSON holds them, and the names of the time."""
        options, log = self.options, self.logs[0]

        def named(column: str | int) -> str | int:
            """A position may be another column's in new data."""
            is_position = log.table.header and str(column).isdecimal()
            found = Finder(log.table).matches(column) if is_position else []
            return log.table.names[found[0]] if found else column

        clock = [log.table.names[c] for c in log.timeline.clock.columns] if log.timeline else []
        given = {
            "time": "none" if options.ignores_time else options.time is not None and clock,
            "resample": options.resample and "{!r}{}".format(*parse_interval(options.resample)),
            "missing": options.missing_cells,
            "every": options.every,
            "clock": clock,
            "only": {named(column): own for column, own in (options.only or {}).items()},
            "logged_set_points": {
                y: named(c) for y, c in (options.logged_set_points or {}).items()
            },
            **{name: getattr(options, name) for name in ("sheet", "encoding", "decimal", "dates")},
        }
        return {name: value for name, value in given.items() if value}

    @property
    def step(self) -> tuple[float, str] | None:
        """The time between the record's samples, and its unit."""
        timeline = next((log.timeline for log in self.logs if log.timeline), None)
        return (timeline.step * self.options.every, timeline.clock.unit) if timeline else None

    @property
    def sample_time(self) -> str | None:
        return spell_duration(*self.step) if self.step else None


def read_logs(data: Data, options: ReadOptions) -> Reading:
    """Return the record in these files, and warn of whatever reading them had to assume."""
    tables = read_tables(data, options)
    try:
        reading = assemble(data, exports_in(tables, roles_in(options), options), options)
    except InputError:
        # What was assumed about a file often explains why a column is not found in it.
        announce(notice for own in tables for table in own for notice in table.notices)
        raise
    announce(reading.notices)
    return reading


def read_tables(data: Data, options: ReadOptions, label: str = "The data") -> list[list[Table]]:
    """Return the tables that each of the files gives."""
    tables: list[list[Table]] = []
    missing, values = frozenset(options.missing_cells), 0
    for source, name in zip(sources_in(data), _source_names(data, label), strict=True):
        tables.append([replace(t, missing=missing) for t in read_source(source, options, name)])
        values += sum(len(table) * (len(table.names) - len(table.unread)) for table in tables[-1])
        rows = sum(len(table) for own in tables for table in own)
        require_within_limits("The record", rows, max(values // max(rows, 1), 1))
    return tables


def _source_names(data: Data, label: str = "The data") -> tuple[str, ...]:
    sources = sources_in(data)
    return tuple(
        str(Path(source))
        if isinstance(source, str | PathLike)
        else (label if len(sources) == 1 else f"Experiment {number}")
        for number, source in enumerate(sources, start=1)
    )


def assemble(data: Data, exports: list[Export], options: ReadOptions) -> Reading:
    """Match columns to agents, and cut each export into experiments at its gaps."""
    first = exports[0].table
    time = named_time(first, options) if exports[0].places is None else None
    layout, notices = roles_in(options).layout(
        first, {*(time or ()), *tag_times(first), *grades(first)}
    )
    chronicles = []
    for export in exports:
        if export.table.header is None and export.table is not first:
            export = replace(export, table=_with_header_of(first, export.table))
        find = Finder(export.table if first.header else replace(export.table, header=None))
        chronicles.append(Chronicle(export, [find(name) for name in layout.signals], options))
    measured = list(~layout.is_input)
    logs = [sample(omission, measured) for omission in omissions_in(chronicles, options)]
    left_out = left_out_of(logs, options)
    if len(logs) == 1:
        _require_values(logs[0], layout.signals)
    _require_one_sample_time(logs)
    logs = with_set_points(logs, layout, options)
    record = record_of(logs, layout, padded=options.average)
    notices += [*(n for log in logs for n in log.notices), *left_out, *check_values(record)]
    record = (record.averaged() if options.average else record).thinned(options.every)
    return Reading(record, _source_names(data), tuple(logs), options, tuple(notices))


def _with_header_of(first: Table, table: Table) -> Table:
    if len(table.names) != len(first.names):
        raise InputError(
            f"{table.source} has no header and {len(table.names)} columns, so they cannot be "
            f"matched to the {len(first.names)} of {first.source}."
        )
    if first.header is None:
        return table
    message = f"{table.source} has no header, so its columns are taken as those of {first.source}."
    return replace(table, header=first.header, notices=(*table.notices, Notice("assumed", message)))


def _require_values(log: Log, names: tuple[str, ...]) -> None:
    for signal in np.flatnonzero(~np.isfinite(log.values[0])):
        if not np.isfinite(log.values[:, signal]).any():
            raise InputError(
                f"{log.table.source}: column {names[signal]!r} has no values. Leave it out."
            )


def _require_one_sample_time(logs: list[Log]) -> None:
    first_with_unit: dict[str, tuple[float, str]] = {}
    for log in logs:
        if log.timeline is None:
            continue
        unit, step = log.timeline.clock.unit, log.timeline.step
        this = step * (seconds_in(unit) or 1), f"{spell_duration(step, unit)} in {log.table.source}"
        first = first_with_unit.setdefault("s" if seconds_in(unit) else unit, this)
        if abs(this[0] / first[0] - 1) > SAME_STEP:
            raise InputError(
                f"The sample time is {first[1]} but {this[1]}, and one predictor cannot fit both. "
                "Put them on one clock with `resample`, or use `time='none'` if only the time's "
                "unit differs."
            )
