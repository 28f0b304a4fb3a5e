"""A table: the named columns of one file, whatever its format."""

from __future__ import annotations

from collections import Counter
from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import dataclass, field
from datetime import tzinfo
from functools import cached_property
from typing import Any

import numpy as np

from commtopo.core.errors import InputError
from commtopo.core.notices import Notice
from commtopo.core.types import Floats, Indices, Mask
from commtopo.readers.cells import EMPTY, convert, decimal_mark, number
from commtopo.readers.text_column import TextColumn

Dates = np.ndarray[Any, np.dtype[np.datetime64]]
Rows = Indices | slice
EVERY_ROW = slice(None)


@dataclass(frozen=True, eq=False)
class Table:
    """Columns of a file. Those in `texts`, `dates` or `unread` have no meaning in `values`.

    Text becomes numbers only on demand, so a column that nobody uses may hold anything.
    """

    source: str
    form: str
    """How the file was read, for people."""
    header: tuple[str, ...] | None
    values: Floats
    rows: Indices
    """The number by which the user finds each sample in the file."""
    row_word: str = "row"
    texts: Mapping[int, TextColumn] = field(default_factory=dict)
    dates: Mapping[int, Dates] = field(default_factory=dict)
    zones: Mapping[int, tzinfo] = field(default_factory=dict)
    """Of the columns in `dates` that had one. The dates themselves are in UTC."""
    unread: Mapping[int, Callable[[], Floats]] = field(default_factory=dict)
    """Columns of numbers that are fetched only if they are used."""
    units: Mapping[int, str] = field(default_factory=dict)
    index: int | None = None
    """The column that the format marks as the index of the samples."""
    mark: str | None = None
    """The decimal mark, where the user or the format has settled it."""
    likely_mark: str | None = "."
    """The mark to take where no cell settles it. None refuses a cell such as 1.234."""
    notices: tuple[Notice, ...] = ()
    missing: frozenset[str] = frozenset()
    """The texts, in lower case, that the user says mean no value."""
    known_agents: Collection[str] = ()
    """Agents that the table's maker vouches for, so that their columns' names raise no doubt."""
    _numbers: dict[int, tuple[Floats, Mask | None]] = field(default_factory=dict, init=False)

    def __len__(self) -> int:
        return len(self.rows)

    @cached_property
    def names(self) -> tuple[str, ...]:
        """A distinct name for each column. A column without one is named by its position."""
        header = self.header or ("",) * self.values.shape[1]
        names = [name or str(position) for position, name in enumerate(header, start=1)]
        count = Counter(names)
        return tuple(
            name if count[name] == 1 else f"{name} #{position}"
            for position, name in enumerate(names, start=1)
        )

    def place(self, sample: int) -> str:
        return f"{self.row_word} {self.rows[sample]}"

    def matrix(self, columns: Sequence[int]) -> Floats:
        """Return (sample, column), with NaN where a value is missing. Do not write to it."""
        if {*self.texts, *self.dates, *self.unread}.isdisjoint(columns):
            is_whole = list(columns) == list(range(self.values.shape[1]))
            return self.values if is_whole else np.ascontiguousarray(self.values[:, columns])
        matrix = np.empty((len(self), len(columns)))
        for position, column in enumerate(columns):
            matrix[:, position] = self.numbers(column)
        return matrix

    def numbers(self, column: int, rows: Rows = EVERY_ROW, *, lenient: bool = False) -> Floats:
        """Return a column's values in these rows, of which any text is NaN if `lenient`.

        The other rows may hold anything.
        """
        if column in self.dates:
            raise InputError(
                f"{self.source}: column {self.names[column]!r} holds dates, not measurements."
            )
        if column not in self.texts and column not in self.unread:
            return self.values[rows, column]
        values, faulty = self._numbers.get(column) or self._fetch(column)
        if not isinstance(rows, slice):
            self._numbers[column] = values, faulty  # Each tag of a long table asks for it again.
        if faulty is not None and faulty[rows].any():
            if lenient:
                return np.where(faulty[rows], np.nan, values[rows])
            raise self._refusal(self.listed(rows)[faulty[rows].argmax()], column)
        return values[rows]

    def listed(self, rows: Rows) -> Indices:
        return np.arange(len(self))[rows] if isinstance(rows, slice) else rows

    def is_filled(self, column: int, rows: Rows) -> Mask:
        if column not in self.texts:
            return ~np.isnan(self.numbers(column, rows))
        codes, cells = self.texts[column].coded
        return ~np.isin(np.strings.lower(np.strings.strip(cells[codes[rows]])), list(EMPTY))

    def _fetch(self, column: int) -> tuple[Floats, Mask | None]:
        if column in self.unread:
            return self.unread[column](), None
        codes, cells = self.texts[column].coded
        comma, point = (np.strings.find(cells, mark) >= 0 for mark in ",.")
        mark = self._mark_of(column) if comma.any() or point.any() else "."
        values, faulty = convert(cells, mark or ".")
        if not mark:
            faulty |= comma if self.likely_mark else comma | point
        if self.missing:
            declared = np.isin(np.strings.lower(np.strings.strip(cells)), list(self.missing))
            values[declared], faulty[declared] = np.nan, False
        return values[codes], faulty[codes] if faulty.any() else None

    def _mark_of(self, column: int) -> str | None:
        return self.mark or decimal_mark(self.texts[column].head) or self._mark_elsewhere

    @cached_property
    def _mark_elsewhere(self) -> str | None:
        columns = self.texts.values()
        return decimal_mark(cell for text in columns for cell in text.head) or decimal_mark(
            cell for text in columns for cell in text.coded[1]
        )

    def _refusal(self, sample: int, column: int) -> InputError:
        cell = self.texts[column].cell(sample)
        found = f"{self.source}, {self.place(sample)}: column {self.names[column]!r} holds "
        if not self._mark_of(column) and number(cell, ".") is not None:
            return InputError(
                f"{found}{cell!r}, which may have decimals or thousands. Say which mark is the "
                "decimal one with `decimal='point'` or `decimal='comma'`."
            )
        if decimal_mark([cell]):
            return InputError(
                f"{found}{cell!r}, whose decimal mark is not that of the other values or of "
                "`decimal`. Write every value with the same mark."
            )
        return InputError(
            f"{found}the text {cell[:60]!r}, which is not a number. Correct the cell or, if it "
            f"means no value, use `missing={cell.strip()[:60]!r}`."
        )
