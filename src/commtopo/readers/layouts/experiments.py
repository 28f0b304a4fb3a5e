"""Which tables make an experiment. Those that share no signal are joined on time."""

from __future__ import annotations

import re
from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path

import numpy as np

from commtopo.core.errors import InputError
from commtopo.core.notices import Notice, counted, some_of
from commtopo.readers.agent_columns import Roles
from commtopo.readers.cells import is_number
from commtopo.readers.column_names import loose_name, unit_of
from commtopo.readers.layouts.export import Export, Place
from commtopo.readers.layouts.long_table import unstacked
from commtopo.readers.layouts.own_clocks import tag_times, with_own_clocks
from commtopo.readers.options import ReadOptions
from commtopo.readers.table import Table
from commtopo.readers.time.find_column import clock_of, is_time_like
from commtopo.readers.time.read_column import first_cells
from commtopo.readers.values import grades, quality_columns

PACKED = re.compile(r"\.(gz|bz2|xz|zip)$", re.I)


@dataclass(frozen=True, eq=False)
class Joinable:
    """One table, as a part that an experiment may be joined from."""

    export: Export
    origin: int
    """Which of the user's files it came from."""
    roles: Roles
    options: ReadOptions

    @cached_property
    def signals(self) -> list[tuple[str, str, Place]]:
        """Each signal's name, unit and place. There are none if the table has no time."""
        table, places = self.export.table, self.export.places
        if places is None:
            places = dict(self._places_in(table))
        names = {column: table.names[column] for column in places}
        if len(places) == 1 and self.export.places is None and (stem := _stem(table.source)):
            [(column, name)] = names.items()
            is_called_for = self.roles.wants(name) or self.roles.accompanies(name)
            names[column] = name if is_called_for and not self.roles.wants(stem) else stem
        return [(names[c], unit_of(table, c), place) for c, place in places.items()]

    def _places_in(self, table: Table) -> Iterator[tuple[int, Place]]:
        aside = {*grades(table), *tag_times(table)}
        wanted = [c for c, n in enumerate(table.names) if self.roles.wants(n) and c not in aside]
        if self.export.runs or not (clock := clock_of(table, wanted, self.options)):
            return
        free = [c for c in range(len(table.names)) if c not in clock.columns]
        qualities = quality_columns(table)
        signals = [c for c in free if c in wanted or (c not in qualities and _is_signal(table, c))]
        if not signals:  # A mode may be in words, and have a file of its own.
            is_its_file = self.roles.names_beside(_stem(table.source) or "")
            signals = [c for c in free if self.roles.names_beside(table.names[c])]
            signals = signals or [c for c in free if is_its_file and c not in qualities][-1:]
        for column in signals:
            yield column, Place(table, column, clock, is_alone=len(signals) == 1)

    @cached_property
    def wanted(self) -> set[str]:
        return {loose_name(name) for name, _, _ in self.signals if self.roles.wants(name)}

    @cached_property
    def span(self) -> tuple[float, float]:
        clocks = {place.clock for _, _, place in self.signals}
        times = np.concatenate([clock.times for clock in clocks])
        return np.fmin.reduce(times), np.fmax.reduce(times)


def exports_in(
    sources: Sequence[Sequence[Table]], roles: Roles, options: ReadOptions
) -> list[Export]:
    """Return an export for each experiment, from the tables that each of the files gave."""
    sources = [_without_idle(tables, roles) for tables in sources]
    members = [
        Joinable(export, origin, roles, options)
        for origin, tables in enumerate(sources)
        for table in tables
        for export in _laid_out(table, roles, options)
    ]
    if options.ignores_time or _stand_alone(members, roles):
        return [member.export for member in members]
    _require_times(members, roles)
    groups: list[list[Joinable]] = []
    for member in members:
        open_to_it = [group for group in groups if _may_join(member, group)]
        at_its_time = [group for group in open_to_it if _overlap(member, group[0])]
        if open_to_it:
            (at_its_time or open_to_it)[0].append(member)
        else:
            groups.append([member])
    return list(map(_joined, groups))


def _without_idle(tables: Sequence[Table], roles: Roles) -> Sequence[Table]:
    """Leave out a file's further clocks, if its first table has all that is asked for."""
    first, *others = tables
    idle = [t for t in others if t.source == first.source and not any(map(roles.wants, t.names))]
    idle = [table for table in idle if not any(map(roles.names_beside, table.names))]
    if not idle or not roles.fits(first):
        return tables
    names = [repr(n) for t in idle for c, n in enumerate(t.names) if not is_time_like(t, c)]
    notice = Notice("skipped", f"{first.source}: left out {some_of(names)}, on another clock.")
    return [replace(first, notices=(*first.notices, notice)), *(t for t in others if t not in idle)]


def _laid_out(table: Table, roles: Roles, options: ReadOptions) -> list[Export]:
    if options.ignores_time:
        return [Export(table)]
    return unstacked(table, roles, options) or [with_own_clocks(table, options) or Export(table)]


def _stand_alone(members: list[Joinable], roles: Roles) -> bool:
    """Return whether each table is an experiment by itself, which is known without its time."""
    tables = [member.export.table for member in members]
    named = [_named(table, roles) for table in tables if table.header]
    return (
        roles.fits(tables[0])
        and (roles.has_positions or all(names & named[0] for names in named))
        and (len(named) == len(tables) or len(tables[0].names) > 2 or roles.has_positions)
    )


def _require_times(members: list[Joinable], roles: Roles) -> None:
    tables = [member.export.table for member in members]
    named = [_named(table, roles) for table in tables]
    for member, table, names in zip(members, tables, named, strict=True):
        has_partner = any(others and not others & names for others in named)
        if names and has_partner and not member.signals and not member.export.runs:
            raise InputError(
                f"{table.source} shares no signal with another of the files, and has no time to "
                "join them on. Name it with `time`, or put the columns in one file."
            )


def _named(table: Table, roles: Roles) -> set[str]:
    return {loose_name(name) for name in table.header or () if roles.wants(name)}


def _is_signal(table: Table, column: int) -> bool:
    """Return whether a column holds measurements, and is not a note, a row number or empty."""
    if is_time_like(table, column):
        return False
    if column in table.unread:
        return True
    with suppress(InputError):
        head = table.numbers(column, slice(200))
        is_counter = len(head) > 2 and (np.diff(head) == 1).all()
        is_unnamed = table.names[column] == str(column + 1)
        if is_counter and (column in (0, table.index) or is_unnamed):
            return False
        return bool(np.isfinite(table.numbers(column)).any())
    return any(map(is_number, first_cells(table, column)))


def _stem(source: str) -> str | None:
    """Return a file's name without its endings. Data in memory have none."""
    name = Path(PACKED.sub("", source))
    return name.stem if name.suffix or Path(source).is_file() else None


def _may_join(member: Joinable, group: list[Joinable]) -> bool:
    if not member.signals or not group[0].signals:
        return False
    # A whole file of other columns is likelier an experiment whose names are wrong.
    is_of_use = member.wanted or all(member.roles.accompanies(name) for name, *_ in member.signals)
    if not is_of_use and len(member.signals) > 1 and member.origin != group[-1].origin:
        return False
    return not any(member.wanted & other.wanted for other in group)


def _overlap(one: Joinable, other: Joinable) -> bool:
    return one.span[0] <= other.span[1] and other.span[0] <= one.span[1]


def _joined(group: list[Joinable]) -> Export:
    tables = [member.export.table for member in group]
    signals = [signal for member in group for signal in member.signals]
    notices: list[Notice] = [notice for table in tables for notice in table.notices]
    if len(group) > 1:
        form = f"{counted(len(group), 'table')}, joined on time; the first is {tables[0].form}"
        sources = list(dict.fromkeys(table.source for table in tables))
        return Export.of(some_of(sources, 2), form, signals, notices)
    if len(signals) != 1 or group[0].export.places is not None or not group[0].wanted:
        return group[0].export
    [(name, _, place)] = signals
    header = [name if c == place.column else old for c, old in enumerate(tables[0].names)]
    return Export(replace(tables[0], header=tuple(header)))
