"""Reading the time from one column, or from several that each hold a part of it."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from weakref import WeakKeyDictionary

import numpy as np

from commtopo.core.errors import InputError
from commtopo.core.notices import Notice
from commtopo.core.types import Floats
from commtopo.readers.cells import is_missing
from commtopo.readers.column_names import bare_name, unit_of
from commtopo.readers.table import Table
from commtopo.readers.text_column import TextColumn
from commtopo.readers.time import parse
from commtopo.readers.time.clock import TimeColumn, is_regular, is_steady, typical_step
from commtopo.readers.time.durations import SECONDS
from commtopo.readers.time.zones import local_speller

EPOCH = (6e8, 4e9)
"""Seconds since 1970 from 1989 to 2096. Numbers in this range are taken for such."""
PARTS = ("year", "month", "day", "hour", "minute", "second")

Readings = dict[str, Floats]
"""The times under each order of day, month and year that fits."""
_PARSED: WeakKeyDictionary[TextColumn, Readings] = WeakKeyDictionary()


def first_cells(table: Table, column: int) -> list[str]:
    cells = table.texts[column].head if column in table.texts else []
    return [cell for cell in cells if not is_missing(cell)][:5]


def holds_stamps(table: Table, column: int) -> bool:
    cells = first_cells(table, column)
    return column in table.dates or 2 * sum(map(parse.is_stamp, cells)) > len(cells)


def part_of_time(table: Table, column: int) -> str | None:
    name = bare_name(table.names[column])
    return name if name in PARTS and not holds_stamps(table, column) else None


def epoch_unit(numbers: Floats) -> str | None:
    """Return the unit in which these numbers count from 1970, if they can."""
    low, high = np.fmin.reduce(numbers), np.fmax.reduce(numbers)
    units = ("s", "ms", "us", "ns")
    return next(
        (u for u in units if EPOCH[0] < low * SECONDS[u] <= high * SECONDS[u] < EPOCH[1]), None
    )


def read_clock(table: Table, columns: Sequence[int], order: str | None) -> TimeColumn:
    """Read a time column; a date with a time of day or an hour; or year, month, day and so on."""
    clock = _read_clock(table, columns, order)
    return replace(clock, local=local_speller(table, columns, clock.times))


def _read_clock(table: Table, columns: Sequence[int], order: str | None) -> TimeColumn:
    first = columns[0]
    if len(columns) > 1:
        return _settle_order(table, tuple(columns), _joined(table, columns), order)
    if first not in table.dates and not any(map(parse.is_stamp, first_cells(table, first))):
        return _numeric_clock(table, first)
    readings = _read_stamps(table, first)
    if "clock" in readings:
        return TimeColumn((first,), _unwrapped(readings["clock"], parse.DAY), "s")
    if first in table.texts and parse.lacks_year(first_cells(table, first)[0]):
        readings = {name: _through_years(times) for name, times in readings.items()}
        if table.names[first] == "Date/Time" and "month-first" in readings:  # EnergyPlus
            order = order or "month-first"
        return replace(_settle_order(table, (first,), readings, order), is_calendar=False)
    return _settle_order(table, (first,), readings, order)


def _numeric_clock(table: Table, column: int) -> TimeColumn:
    try:
        numbers = table.numbers(column)
    except InputError as error:
        raise InputError(
            f"{str(error).partition(' Correct the cell')[0]} Times may be numbers, or dates such "
            "as 2025-01-31 14:30 or 31 Jan 2025. Use `time='none'` to take the rows as evenly "
            "spaced."
        ) from None
    numbers, unit = np.where(np.isfinite(numbers), numbers, np.nan), unit_of(table, column)
    if (packed := packed_dates(numbers)) is not None:
        return TimeColumn((column,), packed, "s", is_calendar=True)
    if (since_1970 := epoch_unit(numbers)) and unit in ("", since_1970):
        return TimeColumn((column,), numbers, since_1970, is_calendar=True)
    last_word = bare_name(table.names[column]).rpartition(" ")[2]
    return TimeColumn((column,), numbers, unit or (last_word if last_word in SECONDS else ""))


def _joined(table: Table, columns: Sequence[int]) -> Readings:
    parts = {part: table.numbers(c) for c in columns if (part := part_of_time(table, c))}
    whole = [column for column in columns if not part_of_time(table, column)]
    stamps = [_read_stamps(table, c, is_clock=c != columns[0]) for c in whole]
    within_day = sum(parts[part] * SECONDS[part] for part in PARTS[3:] if part in parts)
    if stamps and "clock" in stamps[-1]:
        within_day = stamps.pop()["clock"]
    if len(stamps) == 1 and not parts.keys() & PARTS[:3]:
        return {name: day + within_day for name, day in stamps[0].items()}
    if stamps or not parts.keys() >= set(PARTS[:3]):
        raise InputError(
            "`time` takes one column; a date column and a time-of-day column; or columns named "
            "year, month and day, and any of hour, minute and second."
        )
    months = np.nan_to_num(12 * (parts["year"] - 1970) + parts["month"] - 1).astype(np.int64)
    starts = months.astype("datetime64[M]").astype("datetime64[s]").astype(np.float64)
    starts[np.isnan(parts["year"] + parts["month"])] = np.nan
    return dict.fromkeys(
        parse.NUMERIC_FORMATS, starts + (parts["day"] - 1) * parse.DAY + within_day
    )


def _unwrapped(times: Floats, period: float) -> Floats:
    """Let times of day run on past midnight."""
    times, known = times.copy(), np.isfinite(times)
    if np.nanmax(times) <= period:
        times[known] = np.unwrap(times[known], period=period)
    return times


def _through_years(times: Floats) -> Floats:
    """Let stamps without a year run on past New Year, and past a 29 February that is not there."""
    since = times - np.datetime64(f"{parse.LEAP_YEAR}-01-01", "s").astype(np.float64)
    leap_day, year = 59 * parse.DAY, 366 * parse.DAY
    if not ((since > leap_day) & (since < leap_day + parse.DAY)).any():
        since, year = since - parse.DAY * (since > leap_day), year - parse.DAY
    known = np.isfinite(since)
    since[known] = np.unwrap(since[known], discont=0.9 * year, period=year)
    return since


def packed_dates(numbers: Floats) -> Floats | None:
    """Read numbers such as 20240131, 2024013115, 202401311530 or 20240131153000."""
    for digits in (8, 10, 12, 14):
        years = numbers / 10 ** (digits - 4)
        if np.all((years >= 1970) & (years < 2100) & (numbers % 1 == 0)):
            distinct, codes = np.unique(numbers, return_inverse=True)
            texts = [f"{number:.0f}".ljust(14, "0") for number in distinct]
            readings = parse.readings([f"{text[:8]}T{text[8:]}" for text in texts])
            return None if isinstance(readings, int) else readings["year-first"][codes]
    return None


def _read_stamps(table: Table, column: int, *, is_clock: bool = False) -> Readings:
    if column in table.dates:
        since = (table.dates[column] - np.datetime64("1970-01-01")) / np.timedelta64(1, "s")
        return dict.fromkeys(parse.NUMERIC_FORMATS, since)
    if column in table.texts:
        text = table.texts[column]
    else:
        text = TextColumn.of([f"{number:.0f}" for number in table.numbers(column)])
    codes, cells = text.coded
    if is_clock and all(map(parse.DOTTED_CLOCK.fullmatch, first_cells(table, column))):
        cells = np.strings.replace(cells, ".", ":")
    readings = _PARSED.get(text) or parse.readings(cells)
    if isinstance(readings, int):
        raise InputError(
            f"{table.source}, {table.place(int(np.argmax(codes == readings)))}: time column "
            f"{table.names[column]!r} holds {str(cells[readings])[:60]!r}, which is not a date or "
            "time like those above it. Correct it, or use `time='none'` to take the rows as evenly "
            "spaced."
        )
    _PARSED[text] = readings
    by_row = {id(times): times[codes] for times in readings.values()}
    return {name: by_row[id(times)] for name, times in readings.items()}


def _settle_order(
    table: Table, columns: tuple[int, ...], readings: Readings, order: str | None
) -> TimeColumn:
    """Choose among day-first and the other readings: as told, or the one with fewest breaks."""
    subject = f"{table.source}: the dates in column {table.names[columns[0]]!r}"
    if order is not None:
        if order not in readings:
            raise InputError(f"{subject} cannot be {order}, as `dates` says.")
        readings = {order: readings[order]}
    first = next(iter(readings.values()))
    if all(t is first or np.array_equal(t, first, equal_nan=True) for t in readings.values()):
        only = next(iter(readings)) if len(readings) == 1 else None
        return TimeColumn(columns, first, "s", is_calendar=True, order=only)
    regular = {name: is_regular(times, typical_step(times)) for name, times in readings.items()}
    if not any(is_steady(times) for times in readings.values()):
        # Where the steps are uneven anyway, a wrong order shows as a leap of many days.
        regular = {name: np.abs(np.diff(t)) < 20 * parse.DAY for name, t in readings.items()}
    best = max(readings, key=lambda name: regular[name].sum())
    clock = TimeColumn(columns, readings[best], "s", is_calendar=True, order=best)
    rivals = [name for name in readings if not np.array_equal(regular[name], regular[best])]
    if not rivals:
        # No reading would cut the record elsewhere, though each puts it in another month.
        return replace(clock, is_calendar=False)
    if any((regular[name] & ~regular[best]).any() for name in rivals):
        raise InputError(
            f"{subject} may be {best} or {rivals[0]}, and the gaps depend on which. Say which "
            f"with `dates={best!r}` or `dates={rivals[0]!r}`."
        )
    message = (
        f"{subject} were read {best}, since read {rivals[0]} they would have more gaps. Confirm "
        f"that with `dates={best!r}`, or use `dates={rivals[0]!r}`."
    )
    return replace(clock, notices=(Notice("date_order", message),))
