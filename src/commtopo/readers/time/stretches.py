"""A stretch of a log as its user gives it: by dates, by times of day, by numbers or by rows."""

from __future__ import annotations

import math
import re
from dataclasses import dataclass
from datetime import UTC, datetime
from functools import cached_property
from typing import Any

import numpy as np

from commtopo.core.errors import InputError
from commtopo.core.types import Floats
from commtopo.readers.table import Table
from commtopo.readers.time import parse
from commtopo.readers.time.clock import TimeColumn
from commtopo.readers.time.durations import SECONDS, in_unit
from commtopo.readers.time.read_column import epoch_unit, first_cells, holds_stamps, packed_dates
from commtopo.records.size_limits import MOST_SAMPLES

NUMBER = re.compile(
    r"(?P<row>rows? *)?(?P<number>[+-]?(?:(?:\d+\.?\d*|\.\d+)(?:e[+-]?\d+)?|inf))"
    rf" *(?P<unit>{'|'.join(SECONDS)})?",
    re.I,
)
BY_ROW = "Rows are given as `exclude='row 100/200'`."


@dataclass(frozen=True)
class Exclusion:
    """Both ends belong to it. An open one is empty."""

    start: str
    end: str

    @classmethod
    def of(cls, given: str | tuple[Any, Any]) -> Exclusion:
        """A text is split at the slash that leaves two ends, since a date may have slashes too."""
        if isinstance(given, str):
            splits = [(given[:at], given[at + 1 :]) for at, c in enumerate(given) if c == "/"]
        else:
            splits = [given]
        tried = (cls(*("" if end is None else str(end).strip() for end in ends)) for ends in splits)
        if len(found := [stretch for stretch in tried if stretch._is_sound]) != 1:
            raise InputError(
                f"`exclude`: {given!r} is not a stretch FROM/TO. Give two dates, as in "
                "2025-01-31 14:30/2025-02-01, or two numbers. One of the two may be left open."
            )
        return found[0]

    def __str__(self) -> str:
        return f"{self.start or 'the start'} to {self.end or 'the end'}"

    @property
    def numbers(self) -> list[re.Match[str]]:
        return [match for end in (self.start, self.end) if (match := NUMBER.fullmatch(end))]

    def has(self, part: str) -> bool:
        return any(number[part] for number in self.numbers)

    @property
    def _is_sound(self) -> bool:
        ends = [end for end in (self.start, self.end) if end]
        if self.numbers:
            return len(self.numbers) == len(ends) and not (self.has("row") and self.has("unit"))
        return bool(ends) and all(parse.is_stamp(end) and end.strip("/") == end for end in ends)

    def between(self, start: float, end: float) -> tuple[float, float]:
        if start > end:
            raise InputError(f"`exclude`: the stretch from {self} ends before it starts.")
        return start, end

    def rows(self) -> tuple[float, float]:
        ends = self.as_numbers()
        if any(end < 0 or end % 1 for end in ends if math.isfinite(end)):
            raise InputError(f"`exclude`: {self} are rows here, which are whole numbers from 1.")
        return self.between(*ends)

    def as_numbers(self) -> tuple[float, float]:
        given = [float(number["number"]) for number in self.numbers]
        return given[0] if self.start else -math.inf, given[-1] if self.end else math.inf


@dataclass(frozen=True, eq=False)
class Calendar:
    """Reads a stretch on a log's own clock, which is in `table` and shows these `times`."""

    table: Table
    clock: TimeColumn
    times: Floats
    slack: float
    """What rounding may have moved a time by."""
    order: str | None

    @cached_property
    def _is_stamped(self) -> bool:
        columns = self.clock.columns
        return self.clock.is_calendar or len(columns) > 1 or holds_stamps(self.table, columns[0])

    def takes(self, stretch: Exclusion) -> bool:
        """Return whether it is by time. Beside dates, a number is a row if any row can have it."""
        is_large = all(float(number["number"]) > MOST_SAMPLES for number in stretch.numbers)
        return not stretch.has("row") and (not self._is_stamped or is_large or stretch.has("unit"))

    def span(self, stretch: Exclusion) -> tuple[float, float]:
        """Return the first and the last time of a stretch, in the clock's unit."""
        start, end = -math.inf, math.inf
        if self._is_stamped:
            start = self._seconds(stretch.start, start, is_end=False) if stretch.start else start
            end = self._seconds(stretch.end, start, is_end=True) if stretch.end else end
            start, end = start / SECONDS[self.clock.unit], end / SECONDS[self.clock.unit]
        else:
            start, end = self._lengths(stretch)
        return stretch.between(start - self.slack, end + self.slack)

    def _refusal(self, fault: str) -> InputError:
        return InputError(f"`exclude`: in {self.table.source}, {fault}")

    def _lengths(self, stretch: Exclusion) -> tuple[float, float]:
        own = self.clock.unit
        units = [number["unit"] for number in stretch.numbers if number["unit"]] or [own]
        first, last = (in_unit(1, unit, own) for unit in (units[0], units[-1]))
        if not stretch.numbers or first is None or last is None:
            name = self.table.names[self.clock.columns[0]]
            raise self._refusal(f"column {name!r} gives the time as plain numbers. Use those.")
        start, end = stretch.as_numbers()
        return first * start, last * end

    def _seconds(self, text: str, start: float, *, is_end: bool) -> float:
        """A date without a time of day stands for the whole day."""
        rest_of_day = (parse.DAY - 2 * self.slack * SECONDS[self.clock.unit]) * is_end
        if number := NUMBER.fullmatch(text):
            value = np.array([float(number["number"])])
            if (packed := packed_dates(value)) is not None:
                return float(packed[0]) + rest_of_day * bool(value[0] < 1e8)
            if number["unit"] or not (unit := epoch_unit(value)):
                raise self._refusal(f"the times are stamps, and {text!r} is none. {BY_ROW}")
            return float(value[0]) * SECONDS[unit]
        readings, time = parse.readings([text]), parse.clock_in(text)
        assert not isinstance(readings, int), "it is a stamp"
        has_zone = bool(time and _has_zone(time))
        if has_zone and not self._has_zone:
            raise self._refusal(f"the stamps have no time zone, and {text!r} has. Give it without.")
        if "clock" in readings:
            return self._time_of_day(text, float(readings["clock"][0]), start, has_zone)
        order = self.order or self.clock.order or ""
        possible = {float(readings.get(order, own)[0]) for own in readings.values()}
        if len(possible) > 1:
            raise self._refusal(
                f"nothing shows which is the day in {text!r}. Write it as 2025-01-31."
            )
        seconds = possible.pop() + rest_of_day * (time is None)
        return seconds if has_zone else (max if is_end else min)(self._in_utc(seconds))

    def _time_of_day(self, text: str, seconds: float, start: float, has_zone: bool) -> float:
        """It is the next after the stretch's start, or else the only one in the log."""
        if seconds >= parse.DAY and not self.clock.is_calendar:
            return seconds
        unit = SECONDS[self.clock.unit]
        first, last = unit * np.nanmin(self.times), unit * np.nanmax(self.times)
        since = start if math.isfinite(start) else first
        days = parse.DAY * (since // parse.DAY + np.arange(-1, 4)) + seconds
        each = [day if has_zone else min(self._in_utc(day)) for day in days.tolist()]
        later = [moment for moment in each if moment >= since]
        if math.isfinite(start):
            return later[0]
        if later[1] <= last:
            raise self._refusal(f"{text!r} comes on several days. Give its date. {BY_ROW}")
        return min(each, key=lambda moment: max(first - moment, moment - last))

    @cached_property
    def _has_zone(self) -> bool:
        table, columns = self.table, self.clock.columns
        times = (parse.clock_in(cell) for column in columns for cell in first_cells(table, column))
        if self.clock.local or any(time and _has_zone(time) for time in times):
            return True
        if holds_stamps(table, columns[0]):
            return False
        numbers = table.numbers(columns[0])
        return packed_dates(numbers) is None and bool(epoch_unit(numbers))

    def _in_utc(self, seconds: float) -> list[float]:
        """Return the moments at which the log's own clock shows this. An hour may come twice."""
        if (spell := self.clock.local) is None or not 2 * parse.DAY < seconds < 1e11:
            return [seconds]

        def offset(moment: float) -> int:
            time = parse.clock_in(spell(datetime.fromtimestamp(moment, UTC)))
            return 60 * parse.offset_minutes(time) if time else 0

        near = {seconds - offset(seconds + days * parse.DAY) for days in (-1, 1)}
        return [m for m in near if abs(m + offset(m) - seconds) < 1] or list(near)


def _has_zone(time: re.Match[str]) -> bool:
    return bool(time["sign"] or re.search("Z|UTC|GMT", time[0], re.I))
