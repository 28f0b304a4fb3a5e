"""What the user leaves out of a log: stretches, and the rows in other modes.

It is settled before any signal is read, so that those rows may hold anything.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from commtopo.core.errors import InputError
from commtopo.core.notices import some_of
from commtopo.core.types import Floats, Indices, Mask
from commtopo.readers.cells import EMPTY, number, tidy
from commtopo.readers.chronicle import Cells, Chronicle, Held
from commtopo.readers.options import ReadOptions
from commtopo.readers.time.stretches import BY_ROW, Calendar, Exclusion

ANSWERS = {"yes": 1.0, "no": 0.0}


@dataclass(eq=False)
class Omission:
    """What is left out of one export."""

    chronicle: Chronicle
    spans: list[tuple[float, float]] = field(default_factory=list)
    """The first and the last time of each stretch."""
    stays: Held | None = None
    """It is 1 at the moments that meet every condition on rows and modes."""

    def __bool__(self) -> bool:
        return bool(self.spans or self.stays)

    def require(self, moments: Floats, stays: Mask) -> None:
        """Add a condition, which holds or fails from each of these moments until the next."""
        new, old = Held(moments, 1.0 * stays).changes(), self.stays
        if old:
            moments = np.union1d(old.moments, new.moments)
            new = Held(moments, old.at(moments) * new.at(moments)).changes()
        self.stays = new

    def covers(self, moments: Floats, times: Floats) -> Mask:
        covered = np.zeros(len(moments), dtype=bool)
        for start, end in self.spans:
            covered |= (times >= start) & (times <= end)
        return covered | (self.stays.at(moments) != 1) if self.stays else covered

    def of(self, column: int) -> Mask | None:
        """Return which of a column's cells are left out, or None where nothing is."""
        if not self:
            return None
        cells = self.chronicle.cells(column)
        return self.covers(cells.moments, cells.times)


def omissions_in(chronicles: Sequence[Chronicle], options: ReadOptions) -> list[Omission]:
    """A stretch or a value need not be in every export, but must be in one."""
    omissions = [Omission(chronicle) for chronicle in chronicles]
    for stretch in map(Exclusion.of, options.exclude):
        calendars = [_calendar_for(stretch, chronicle) for chronicle in chronicles]
        if all(calendars):
            _exclude_times(omissions, list(filter(None, calendars)), stretch)
        elif stretch.numbers and not stretch.has("unit") and not any(calendars):
            _exclude_rows(omissions, stretch)
        else:
            raise InputError(
                f"`exclude`: {chronicles[calendars.index(None)].export.table.source} has no time "
                f"column on which to find {stretch}. Name one with `time`. {BY_ROW}"
            )
    for name, values in (options.only or {}).items():
        try:
            _keep_only(omissions, name, values)
        except InputError as error:
            raise InputError(f"`only`: {error}") from None
    return omissions


def _calendar_for(stretch: Exclusion, chronicle: Chronicle) -> Calendar | None:
    if (clock := chronicle.clock) is None:
        return None
    table = chronicle.places[0].table if chronicle.places else chronicle.export.table
    calendar = Calendar(table, clock, chronicle.times, chronicle.slack, chronicle.options.dates)
    return calendar if calendar.takes(stretch) else None


def _exclude_times(
    omissions: list[Omission], calendars: list[Calendar], stretch: Exclusion
) -> None:
    is_found, extents = False, []
    for omission, calendar in zip(omissions, calendars, strict=True):
        (start, end), times = calendar.span(stretch), calendar.times
        omission.spans.append((start, end))
        is_found |= bool(np.any((times >= start) & (times <= end)))
        first, last = (calendar.clock.spell(f.reduce(times)) for f in (np.fmin, np.fmax))
        extents.append(f"{calendar.table.source} runs from {first} to {last}")
    if not is_found:
        raise InputError(
            f"`exclude`: nothing was logged from {stretch}. {some_of(extents, 3)}. {BY_ROW}"
        )


def _exclude_rows(omissions: list[Omission], stretch: Exclusion) -> None:
    """Rows count from 1, without any header, through the files end to end."""
    (first, last), passed = stretch.rows(), 0
    for omission in omissions:
        chronicle, table = omission.chronicle, omission.chronicle.export.table
        if chronicle.places:
            raise InputError(
                f"`exclude`: a sample of {table.source} is not one row, so give {stretch} by time."
            )
        rows = passed + 1 + np.argsort(chronicle.ranks)
        omission.require(np.sort(chronicle.ranks), (rows < first) | (rows > last))
        passed += len(table)
    if first > passed or last < 1:
        raise InputError(f"`exclude`: there are no rows from {stretch}, only 1 to {passed:,}.")


def _keep_only(omissions: list[Omission], name: str, values: Sequence[str | float]) -> None:
    wanted = {_meaning(str(value)): value for value in values}
    seen: dict[str | float | None, str] = {}
    for omission in omissions:
        for cells in omission.chronicle.named(name):
            codes, words = _coded(cells)
            meanings = list(map(_meaning, words))
            seen |= zip(meanings, words, strict=True)
            reported = np.array([meaning is not None for meaning in meanings])[codes]
            held = omission.chronicle.held(cells, np.where(reported, codes, np.nan), reported)
            stays = np.isin(held.values, np.flatnonzero([each in wanted for each in meanings]))
            omission.require(held.moments, stays)
    seen.pop(None, None)
    if absent := [value for meaning, value in wanted.items() if meaning not in seen]:
        found = some_of([repr(word) for word in seen.values()], 10) or "nothing"
        raise InputError(f"column {name!r} is never {absent[0]!r}. It holds {found}.")


def _coded(cells: Cells) -> tuple[Indices, list[str]]:
    """Return each cell's position among the distinct cells, and those as text."""
    if text := cells.table.texts.get(cells.column):
        present, codes = np.unique(text.coded[0][cells.rows], return_inverse=True)
        return codes, text.coded[1][present].tolist()
    levels, codes = np.unique(cells.table.numbers(cells.column, cells.rows), return_inverse=True)
    # A file in single precision holds only the nearest number to 0.1.
    return codes, [f"{v:.7g}" if v % 1 else f"{v:.0f}" for v in levels.tolist()]


def _meaning(cell: str) -> str | float | None:
    """Return what a cell is compared by: 1, 1.0, true and ON are alike. An empty one is None."""
    word = tidy(cell).casefold()
    if word in EMPTY:
        return None
    value = number(word, "." if "." in word else ",")
    return ANSWERS.get(word, word) if value is None or np.isnan(value) else value
