"""How measurements were read, and whether they can support a design."""

from __future__ import annotations

from contextlib import suppress
from dataclasses import asdict, dataclass
from typing import Any

import numpy as np

from commtopo.api.case import Case
from commtopo.api.options import INSPECT, Settings, with_keywords
from commtopo.core.agents import SHARED, Agent, Layout
from commtopo.core.errors import InputError
from commtopo.core.notices import Notice
from commtopo.core.options import among
from commtopo.core.progress import Progress
from commtopo.evaluation.held_out import check_held_out
from commtopo.readers.agent_columns import NoAgentsError, unit_of
from commtopo.readers.formats.detect import Data
from commtopo.readers.load import Log, assemble, read_tables, time_table
from commtopo.readers.options import ReadOptions
from commtopo.readers.table import Table
from commtopo.readers.time.gaps import spell_duration
from commtopo.records.quality import (
    WINDOWS_PER_UNKNOWN,
    check_windows,
    require_enough_windows,
    samples_needed,
    unknowns,
)

MOST_AGENTS_ALL_LINKED = 12
"""The held-out check links all agents up to this many, and otherwise none."""


@dataclass(frozen=True)
class ColumnSummary:
    position: int
    name: str
    unit: str
    role: str
    """input, output, shared, time or unused."""
    agent: str | None
    kind: str
    """numbers, dates, text or empty."""
    missing: int | None = None
    lowest: float | None = None
    highest: float | None = None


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


@dataclass(frozen=True)
class Inspection:
    """What `inspect` found. Unless the data are `usable`, the last warning says why not."""

    files: tuple[FileSummary, ...]
    warnings: tuple[Notice, ...]
    usable: bool = False
    agents: tuple[Agent, ...] = ()
    shared: tuple[str, ...] = ()
    sample_time: str | None = None
    samples: int = 0
    experiments: int = 0
    windows: int = 0
    samples_needed: int = 0
    samples_advised: int = 0

    def to_dict(self) -> dict[str, Any]:
        """Return what `commtopo inspect --json` prints."""
        return asdict(self)


@with_keywords(*INSPECT)
def inspect(data: Data, *, progress: bool = True, **given: Any) -> Inspection:
    """Read and check measurements without designing. Only an unreadable file raises an error."""
    options, meter = among(ReadOptions, given), Progress(shown=progress)
    with meter.step("Reading"):
        tables = read_tables(data, options)
    try:
        reading = assemble(tables, options)
    except InputError as error:
        logs = [_without_agents(table, options) for table in tables]
        code = "no_agents" if isinstance(error, NoAgentsError) else "refused"
        notices = [*(notice for log in logs for notice in log.notices), Notice(code, str(error))]
        return Inspection(tuple(_summarise(log, None) for log in logs), tuple(notices))
    layout, windows = reading.record.layout, Case.of(reading, among(Settings, given), meter).windows
    notices, usable, agents = list(reading.notices), True, len(layout.agents)
    try:
        require_enough_windows(windows)
    except InputError as error:
        notices, usable = [*notices, Notice("too_few_samples", str(error))], False
    else:
        links = ~np.eye(agents, dtype=bool) & (agents <= MOST_AGENTS_ALL_LINKED)
        notices += check_windows(windows) + check_held_out(windows, links)
    return Inspection(
        files=tuple(_summarise(log, layout) for log in reading.logs),
        warnings=tuple(notices),
        usable=usable,
        agents=layout.agents,
        shared=layout.shared,
        sample_time=reading.sample_time,
        samples=len(windows.samples),
        experiments=len(reading.record.experiments),
        windows=len(windows),
        samples_needed=samples_needed(windows, unknowns(windows) + 1),
        samples_advised=samples_needed(windows, WINDOWS_PER_UNKNOWN * unknowns(windows)),
    )


def _without_agents(table: Table, options: ReadOptions) -> Log:
    with suppress(InputError):
        # Row numbers for values, so that no row counts as a copy of another.
        return Log(table, [], time_table(table, [], table.rows[:, None] * 1.0, options))
    return Log(table, [], None)


def _summarise(log: Log, layout: Layout | None) -> FileSummary:
    table, timeline = log.table, log.timeline
    roles: dict[int, tuple[str, str | None]] = {}
    if timeline:
        roles = dict.fromkeys(timeline.clock.columns, ("time", None))
    if layout:
        for column, owner, is_output in zip(
            log.columns, layout.owner, layout.is_output, strict=True
        ):
            role = "output" if is_output else "input"
            roles[column] = ("shared", None) if owner == SHARED else (role, layout.names[owner])
    columns = [
        _describe(table, c, *roles.get(c, ("unused", None))) for c in range(len(table.names))
    ]
    return FileSummary(
        table.source,
        table.form,
        table.header is not None,
        len(table),
        spell_duration(timeline.step, timeline.clock.unit) if timeline else None,
        bool(timeline and timeline.order[0] > timeline.order[-1]),
        timeline.gaps if timeline else (),
        # A separator at the end of each row makes a column with no name and no values.
        tuple(c for c in columns if c.kind != "empty" or c.name != str(c.position)),
    )


def _describe(table: Table, column: int, role: str, agent: str | None) -> ColumnSummary:
    identity = column + 1, table.names[column], unit_of(table, column), role, agent
    try:
        values = table.numbers(column)
    except InputError:
        is_dates = role == "time" or column in table.dates
        return ColumnSummary(*identity, "dates" if is_dates else "text")
    known = values[np.isfinite(values)]
    if not len(known):
        return ColumnSummary(*identity, "empty", len(values))
    missing = len(values) - len(known)
    return ColumnSummary(*identity, "numbers", missing, float(known.min()), float(known.max()))
