"""Tables that stack several series: a row for each tag, unit or run at each time."""

from __future__ import annotations

import re
from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import dataclass, replace

import numpy as np

from commtopo.core.errors import InputError
from commtopo.core.notices import Notice, counted, some_of
from commtopo.core.types import Indices
from commtopo.readers.agent_columns import Roles
from commtopo.readers.column_names import bare_name, unit_of, without_unit
from commtopo.readers.layouts.export import Export, Place
from commtopo.readers.layouts.keys import (
    RUN,
    TAG,
    UNIT,
    Series,
    are_words,
    find_keys,
    may_be_key,
    other_names,
)
from commtopo.readers.options import ReadOptions
from commtopo.readers.table import Table
from commtopo.readers.time.clock import TimeColumn, is_steady
from commtopo.readers.time.find_column import clock_of, is_time_like
from commtopo.readers.values import quality_columns

VALUE = re.compile(r"((var|tag|int|float|double|num|numeric|raw) ?)?(value|val)|state|reading|wert")
BOOKKEEPING = re.compile(r"table|result|index|row|unnamed.*|\d+|.*\b(id|ndx)|time .*")


def unstacked(table: Table, roles: Roles, options: ReadOptions) -> list[Export]:
    """Return the table's series side by side or as runs, or nothing if it holds just one."""
    names, qualities = [bare_name(name) for name in table.names], quality_columns(table)
    free = [column for column in range(len(names)) if column not in qualities]
    candidates = [c for c in free if not VALUE.fullmatch(names[c]) and may_be_key(table, c)]
    fits = roles.fits(table)
    if fits and not candidates:
        return []
    try:
        clock = clock_of(table, candidates, options, stacked=True)
    except InputError:
        return []  # Reading it as an ordinary table says why.
    if clock is None:
        return []
    signals = [
        column
        for column in free
        if column not in (*candidates, *clock.columns) and not is_time_like(table, column)
        if not (table.header and BOOKKEEPING.fullmatch(names[column]))
    ]
    values = [column for column in signals if VALUE.fullmatch(names[column])]
    tags = [column for column in candidates if values and TAG.fullmatch(names[column])]
    ordered = np.sort(clock.times)
    is_repeated = np.sum(np.diff(ordered) == 0) > 0.05 * len(table)
    if not signals or (not is_repeated and (fits or (is_steady(ordered) and not tags))):
        return []
    keys = find_keys(table, clock.times, candidates, signals) or ([] if fits else tags[:1])
    if not keys:
        return []
    runs = [key for key in keys if RUN.fullmatch(names[key]) or (fits and not tags)]
    rows_of_runs = list(Series.of(table, runs).split(np.arange(len(table))).values())
    if runs == keys:
        form = f"{table.form}; {counted(len(rows_of_runs), 'run')}, {_told_apart(table, keys)}"
        return [Export(replace(table, form=form), runs=tuple(rows_of_runs))]
    signals = [column for column in signals if column not in keys]

    def labelled_by(labels: list[int]) -> list[Export]:
        series, where = Series.of(table, labels), _told_apart(table, [*runs, *labels])
        form = f"{table.form}; a long table of {len(series.labels):,} series, {where}"
        stacks = [Stack(table, form, clock, signals, series.split(rows)) for rows in rows_of_runs]
        # One column of numbers may hold the values of many tags, or one quantity of many units.
        namings = [values or signals * (len(signals) == 1), []]
        if UNIT.fullmatch(names[labels[0]]) and table.header and values != signals:
            namings.reverse()
        fitting = (each for each in namings if roles.fits(stacks[0].side_by_side(each).table))
        naming = next(fitting, namings[0])
        return [stack.side_by_side(naming) for stack in stacks]

    return _best_labelled(table, roles, [k for k in keys if k not in runs], candidates, labelled_by)


def _best_labelled(
    table: Table,
    roles: Roles,
    keys: list[int],
    candidates: list[int],
    labelled_by: Callable[[list[int]], list[Export]],
) -> list[Export]:
    """A series may have both a number and a name. Take those that the agents use, or the names."""

    def wanted(exports: list[Export]) -> int:
        return sum(map(roles.wants, exports[0].table.names))

    best = labelled_by(keys)
    if roles.fits(heading := best[0].table):
        # `inspect` showed the names, so a small number may have been meant as a position.
        positions = [str(position) for position in range(1, len(heading.names) + 1)]
        doubtful = [name for name in positions if name in heading.names and roles.wants(name)]
        if doubtful and any(are_words(table, one) for one in other_names(table, keys, candidates)):
            return [_warned_of_ids(export, table.names[keys[0]], doubtful) for export in best]
        return best
    for labels in other_names(table, keys, candidates):
        other = labelled_by(labels)
        if (wanted(other), are_words(table, labels)) > (wanted(best), are_words(table, keys)):
            best, keys = other, labels
    return best


def _warned_of_ids(export: Export, key: str, numbers: list[str]) -> Export:
    message = (
        f"{export.table.source}: {some_of(numbers)} are taken as numbers in column {key!r}, and "
        "not as positions. Give the series' names to be sure."
    )
    notices = (*export.table.notices, Notice("assumed", message))
    return replace(export, table=replace(export.table, notices=notices))


def _told_apart(table: Table, keys: list[int]) -> str:
    return f"told apart by column {some_of([repr(table.names[key]) for key in keys])}"


@dataclass(frozen=True, eq=False)
class Stack:
    """One run of a long table, with the rows of each of its series."""

    table: Table
    form: str
    clock: TimeColumn
    signals: list[int]
    rows: dict[str, Indices]

    def side_by_side(self, values: list[int]) -> Export:
        """Name a column of `values` by the series alone, and any other `<column>_<series>`."""
        return Export.of(self.table.source, self.form, [*self._each(values)], self.table.notices)

    def _each(self, values: list[int]) -> Iterator[tuple[str, str, Place]]:
        table, clock = self.table, self.clock
        for label, own in self.rows.items() if values else ():
            # Some historians keep a column for each type of value, and fill one of them.
            column = next((c for c in values if self._is_filled(c, own)), values[0])
            yield label, unit_of(table, column), Place(table, column, clock, own, is_alone=True)
        for column in (column for column in self.signals if column not in values):
            name, unit = without_unit(table.names[column]), unit_of(table, column)
            for label, own in self.rows.items():
                if not values or self._is_filled(column, own):
                    yield f"{name}_{label}", unit, Place(table, column, clock, own)

    def _is_filled(self, column: int, rows: Indices) -> bool:
        with suppress(InputError):
            return bool(np.isfinite(self.table.numbers(column, rows)).any())
        return True
