"""Dates and times of day as people and programs spell them."""

import re
import warnings
from collections.abc import Sequence
from contextlib import suppress
from datetime import date, datetime

import numpy as np

from commtopo.core.types import Floats
from commtopo.readers.cells import TEXT, Texts, is_missing

DAY = 86_400
CLOCK = re.compile(
    r"(?:T|(?<![\d:+]))(?P<hour>\d+):(?P<minute>[0-5]\d)(?::(?P<second>\d\d(?:[.,]\d+|:\d{3})?))?"
    r"(?:\s*(?P<half>[ap])\.?m\b\.?)?\s*(?:Z\b|UTC|GMT)?"
    r"(?:\s*(?P<sign>[+-])(?P<zone>\d\d?):?(?P<zone_minute>\d\d)?\b)?",
    re.I,
)
ZONE = r"\s*(?:Z|UTC|[+-]\d\d(?::?\d\d)?)"
OTHER_CLOCKS = re.compile(
    r"(?<=\d)(?:T(\d\d)(\d\d)(\d\d(?:[.,]\d+)?)?|[ T_](\d\d?)[.-](\d\d)[.-](\d\d)"
    rf"|(?<=\d{{4}}-\d\d-\d\d)T(\d\d)(?=[+-]))(?=(?:{ZONE})?$)"
)
"""Times of day without colons, such as T143000+0200, 14.30.00 or T14+02."""
CLOCK_COLON = re.compile(r"(?<![+-]\d\d):")
"""The one colon of +02:00 is no part of the time of day."""
DOTTED_CLOCK = re.compile(r"\s*[012]?\d\.[0-5]\d\.[0-5]\d\s*")
HOUR_ONLY = re.compile(r"(\d+([-/.])\w+\2\d+[ T]+[012]?\d)\s*(h?|[AP]M|Z)", re.I)
NO_YEAR = re.compile(r"\d\d?[/-]\d\d?|\d\d?\.\d\d?\.|[A-Za-z]{3,9} +\d\d?|\d\d?[ -][A-Za-z]{3,9}")
LEAP_YEAR = 1968
"""Stands in where stamps have no year."""
ISO = re.compile(r"\d{4}-\d\d-\d\d[T ]\d\d:\d\d(:\d\d(\.\d+)?)?(Z|[+-]\d\d:?\d\d)?")
FILLER = re.compile(
    r"(?i:\b(mon|tue|wed|thu|fri|sat|sun)[a-z]*|(?<=\d)(st|nd|rd|th)\b|\b(at|of)\b|(?<=sep)t\b)"
    r"|\b(?!OCT)[A-Z]{1,3}[SDE]T\b"
)
NUMERIC_FORMATS = {
    "year-first": ("%Y %m %d", "%y %m %d"),
    "day-first": ("%d %m %Y", "%d %m %y"),
    "month-first": ("%m %d %Y", "%m %d %y"),
}
NAMED_FORMATS = tuple(
    order.replace("M", month)
    for order in ("%d M %Y", "M %d %Y", "%Y M %d", "%d M %y", "M %d %y")
    for month in ("%b", "%B")
)


def is_clock(cell: str) -> bool:
    return CLOCK.fullmatch(cell.strip()) is not None


def is_stamp(cell: str) -> bool:
    if len(cell) > 60 or not re.search(r"\d[-/.: 年A-Za-z]", cell):
        return False
    day, seconds = _split(cell)
    return bool(_days(day, has_clock=seconds is not None)) if day else seconds is not None


def lacks_year(cell: str) -> bool:
    return NO_YEAR.fullmatch(_split(cell)[0]) is not None


def readings(cells: Texts | Sequence[str]) -> dict[str, Floats] | int:
    """Return seconds since 1970 for each order of day, month and year that fits every cell.

    If none does, return the position of the first cell that does not fit. Times of day without
    dates are returned under the order "clock", and a missing cell is NaN.
    """
    cells = np.asarray(cells, dtype=TEXT)
    if (iso := _iso_seconds(cells)) is not None:
        return dict.fromkeys(NUMERIC_FORMATS, iso)
    seconds, day_of = np.full(len(cells), np.nan), np.zeros(len(cells), dtype=np.intp)
    known: dict[str, int] = {}
    days: list[dict[str, int]] = []
    orders = {*NUMERIC_FORMATS, "clock"}
    clocks: dict[str, tuple[str, float | None]] = {}
    for position, cell in enumerate(cells.tolist()):
        # Days and times of day each repeat, though no stamp does.
        day, _, rest = cell.partition(" ")
        if rest not in clocks:
            clocks[rest] = _split(rest)
        beside, clock = clocks[rest]
        if beside or clock is None or not day or day not in known:
            if is_missing(cell):
                continue
            day, clock = _split(cell)
        if day not in known:
            known[day] = len(days)
            days.append(_days(day, has_clock=clock is not None) if day else {"clock": 0})
            orders &= days[-1].keys()
        if not orders or (not day and clock is None):
            return position
        seconds[position], day_of[position] = clock or 0, known[day]
    if not days:
        return 0
    return {
        order: seconds + DAY * np.array([day[order] for day in days])[day_of]
        for order in ("day-first", "month-first", "year-first", "clock")
        if order in orders
    }


def _iso_seconds(cells: Texts) -> Floats | None:
    """Read ISO 8601 stamps all at once, or return None if any cell is something else."""
    filled = cells != ""
    stamps = cells[filled]
    if not len(stamps) or not ISO.fullmatch(stamps[0]):
        return None
    # NumPy would also take "now", and a year by itself.
    if (np.strings.find(stamps, ":") != len("2025-01-31T14")).any():
        return None
    # It applies an offset from UTC rightly, and warns that it does not keep it.
    with suppress(ValueError), warnings.catch_warnings(action="ignore"):
        seconds = np.full(len(cells), np.nan)
        moments = np.strings.rstrip(stamps, "Z").astype("datetime64[us]")
        seconds[filled] = moments.astype(np.int64) / 1e6
        return seconds
    return None


def clock_in(cell: str) -> re.Match[str] | None:
    """Find a stamp's time of day. The match is on the stamp as respelt with colons."""
    if not CLOCK_COLON.search(cell := cell.strip()):
        cell = OTHER_CLOCKS.sub(_with_colons, cell)
        if hourly := HOUR_ONLY.fullmatch(cell):
            cell = f"{hourly[1]}:00 {hourly[3].rstrip('hH')}"
    return CLOCK.search(cell)


def _with_colons(clock: re.Match[str]) -> str:
    hour, *rest = filter(None, clock.groups())
    return " " + ":".join([hour, *(rest or ["00"])])


def offset_minutes(clock: re.Match[str]) -> int:
    if not clock["sign"]:
        return 0
    return int(clock["sign"] + "1") * (60 * int(clock["zone"]) + int(clock["zone_minute"] or 0))


def _split(cell: str) -> tuple[str, float | None]:
    """Return the date's text, and the seconds from its midnight in UTC if there is a time."""
    clock = clock_in(cell)
    if clock is None:
        return cell.strip(), None
    cell, hour = clock.string, int(clock["hour"])
    if clock["half"]:
        hour = hour % 12 + (12 if clock["half"] in "pP" else 0)
    minutes = 60 * hour + int(clock["minute"]) - offset_minutes(clock)
    second = float(re.sub("[,:]", ".", clock["second"] or "0"))
    return f"{cell[: clock.start()]} {cell[clock.end() :]}".strip(), 60 * minutes + second


def _days(text: str, *, has_clock: bool) -> dict[str, int]:
    """Return the days since 1970 for each order in which the text is a date."""
    if elapsed := re.fullmatch(r"(\d+) days?,?", text):
        return {"clock": int(elapsed[1])}
    words = re.findall(r"\d+|[^\W\d_年月日]+", FILLER.sub(" ", text))
    if has_clock and NO_YEAR.fullmatch(text):
        dated = _days(f"{text} {LEAP_YEAR}", has_clock=False)
        return {order: day for order, day in dated.items() if order != "year-first"}
    if len(words) == 1 and len(words[0]) == 8:
        words = [words[0][:4], words[0][4:6], words[0][6:]]
    if len(words) != 3 or re.search(r"\d[eE][+-]\d", text):
        return {}
    spaced = " ".join(words)
    if not all(map(str.isdecimal, words)):
        day = _parsed(spaced, NAMED_FORMATS)
        return {} if day is None else dict.fromkeys(NUMERIC_FORMATS, day)
    days = {order: _parsed(spaced, formats) for order, formats in NUMERIC_FORMATS.items()}
    if len(words[0]) == 4:
        days = dict.fromkeys(days, days["year-first"])
    return {order: day for order, day in days.items() if day is not None}


def _parsed(text: str, formats: tuple[str, ...]) -> int | None:
    for spelling in formats:
        with suppress(ValueError):
            return (datetime.strptime(text, spelling).date() - date(1970, 1, 1)).days
    return None
