"""Keys: the columns that tell apart the series which a table stacks."""

from __future__ import annotations

import re
from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass

import numpy as np

from commtopo.core.errors import InputError
from commtopo.core.types import Floats, Indices
from commtopo.readers.cells import is_number, tidy
from commtopo.readers.column_names import bare_name
from commtopo.readers.table import Table
from commtopo.readers.time.find_column import is_time_like
from commtopo.readers.time.read_column import first_cells

SUFFIX = r" ?(id|name|key|no|nr|number|path|code|index)?"
TAG = re.compile(
    r"(field|measurement|entity|statistic|tag|var(iable)?|signal|(data ?)?point|item|metric|channel"
    rf"|parameter|series|topic|sensor|name|key){SUFFIX}"
)
UNIT = re.compile(
    r"(unit|device|asset|machine|equipment|station|site|plant|zone|room|node|mote|source|inverter"
    rf"|turbine|turb|meter|building|location|host|agent|line|cell|id){SUFFIX}"
)
RUN = re.compile(
    rf"((simulation|test) ?)?(run|experiment|exp|trial|batch|episode|scenario|repeat|case){SUFFIX}"
)
LONGEST_LABEL = 200
FEWEST_ROWS = 3
"""For each series, on average. A column with more labels than that allows is no key."""


@dataclass(frozen=True, eq=False)
class Series:
    """The series of each row, numbered in the order in which they first appear, and their names."""

    of_row: Indices
    labels: list[str]

    @classmethod
    def of(cls, table: Table, keys: Sequence[int]) -> Series:
        series = cls(np.zeros(len(table), dtype=np.intp), [""])
        for key in keys:
            series = series.divided(table, key)
        return series

    def divided(self, table: Table, key: int) -> Series:
        if key in table.texts:
            codes, cells = table.texts[key].coded
            # Padding may vary from row to row.
            names, tidied = np.unique([tidy(cell) for cell in cells.tolist()], return_inverse=True)
            own, spelt = tidied[codes], names.tolist()
        else:
            numbers, own = np.unique(table.numbers(key), return_inverse=True)
            spelt = [f"{number:.15g}" for number in numbers]
        of_row, firsts = _numbered(self.of_row * len(spelt) + own)
        parts = ((self.labels[self.of_row[row]], spelt[own[row]]) for row in firsts)
        return Series(of_row, ["_".join(filter(None, part)) for part in parts])

    def split(self, rows: Indices) -> dict[str, Indices]:
        own = self.of_row[rows]
        groups = np.split(rows[np.argsort(own, kind="stable")], np.cumsum(np.bincount(own))[:-1])
        return {self.labels[at]: group for at, group in enumerate(groups) if len(group)}

    def repeats(self, moments: Indices) -> int:
        """Count the rows whose series has another row at the same moment."""
        return int(np.sum(np.diff(np.sort(self.of_row * (moments.max() + 1) + moments)) == 0))

    def duration(self, times: Floats) -> float:
        """Return how long the series last, all added up."""
        start, end = np.full(len(self.labels), np.inf), np.full(len(self.labels), -np.inf)
        np.fmin.at(start, self.of_row, times)
        np.fmax.at(end, self.of_row, times)
        return float(np.sum((end - start)[end > start]))


def _numbered(codes: Indices) -> tuple[Indices, Indices]:
    """Renumber from 0 in order of appearance, and return each number's first row too."""
    if codes.max() >= len(codes):
        codes = np.unique(codes, return_inverse=True)[1]
    firsts = np.full(codes.max() + 1, len(codes))
    np.minimum.at(firsts, codes, np.arange(len(codes)))
    order = np.argsort(firsts)
    return np.argsort(order)[codes], firsts[order][: np.sum(firsts < len(codes))]


def may_be_key(table: Table, column: int) -> bool:
    """Judge by a column's name and first cells, so that a long text is never loaded."""
    cells = first_cells(table, column)
    if column in table.dates or any(len(cell) > LONGEST_LABEL for cell in cells):
        return False
    is_words = bool(cells) and not any(map(is_number, cells)) and not is_time_like(table, column)
    return is_words or _is_called_a_key(bare_name(table.names[column]))


def _is_called_a_key(name: str) -> bool:
    return any(pattern.fullmatch(name) for pattern in (TAG, UNIT, RUN))


def find_keys(table: Table, times: Floats, candidates: list[int], signals: list[int]) -> list[int]:
    """Take each column that resolves repeated stamps, or is named for series that overlap."""
    names = {column: bare_name(table.names[column]) for column in candidates}
    moments = np.unique(times, return_inverse=True, equal_nan=False)[1]
    keys, series = list[int](), Series.of(table, [])
    repeats, few = series.repeats(moments), 0.05 * len(table)

    def rank(column: int) -> tuple[bool, ...]:
        name = names[column]
        return name != "field", not TAG.fullmatch(name), not _is_called_a_key(name)

    for column in sorted(candidates, key=rank):
        # Every text column of InfluxDB's is a key, whatever its name.
        is_named = "_value" in table.names or _is_called_a_key(names[column])
        is_named |= len(signals) == 1 and not keys
        if not is_named and repeats <= few:
            continue
        finer = series.divided(table, column)
        if not len(series.labels) < len(finer.labels) <= len(table) / FEWEST_ROWS:
            continue
        left = finer.repeats(moments) if repeats > few else repeats
        # Batches that follow one another add up to no more than the whole.
        overlap = (1 + 0.3 / len(series.labels)) * series.duration(times)
        if left < 0.8 * repeats or (is_named and finer.duration(times) > overlap):
            keys, series, repeats = [*keys, column], finer, left
    if repeats <= 4 * few:
        return keys
    # Units may be numbered, under any name. There are then about as many as rows at one moment.
    most = 2 * len(table) / (moments.max() + 1)
    for column in signals if len(signals) > 1 else ():
        with suppress(InputError):
            if not (table.numbers(column, slice(200)) % 1).any():
                finer = series.divided(table, column)
                if len(finer.labels) <= most and finer.repeats(moments) <= few:
                    return [*keys, column]
    # Tags whose stamps are coarse are still tags.
    return [key for key in keys if TAG.fullmatch(names[key])]


def other_names(table: Table, keys: list[int], candidates: list[int]) -> Iterator[list[int]]:
    """Yield the keys with one swapped for a column that parts the rows alike: a name for an id."""
    others = {c: Series.of(table, [c]) for c in candidates if c not in keys}
    for key in keys if others else ():
        rows = Series.of(table, [key]).of_row
        for other, series in others.items():
            if np.array_equal(series.of_row, rows):
                yield [other if each == key else each for each in keys]


def are_words(table: Table, keys: list[int]) -> bool:
    """Whether these columns are called keys, and hold names and not numbers."""
    cells = [first_cells(table, key) for key in keys]
    is_called = all(_is_called_a_key(bare_name(table.names[key])) for key in keys)
    return is_called and all(own and not any(map(is_number, own)) for own in cells)
