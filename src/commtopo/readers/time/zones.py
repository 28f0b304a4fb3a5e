"""Spelling a moment on the file's own clock, so that its reader can find it there."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from datetime import datetime, timedelta, timezone, tzinfo
from functools import cache

import numpy as np

from commtopo.core.types import Floats, Indices
from commtopo.readers.table import Table
from commtopo.readers.time import parse

Speller = Callable[[datetime], str]


def local_speller(table: Table, columns: Sequence[int], seconds: Floats) -> Speller | None:
    """Return one if the stamps have a zone or offsets from UTC. `seconds` are their times."""
    if zone := table.zones.get(columns[0]):
        return lambda moment: _in_zone(moment, zone, "seconds")
    texts = (table.texts[column] for column in columns if column in table.texts)
    stamps = next((t for t in texts if any(map(_has_offset, t.head[:5]))), None)
    if stamps is None:
        return None

    @cache
    def by_time() -> tuple[Indices, Floats]:
        order = np.argsort(seconds)[: np.isfinite(seconds).sum()]
        return order, seconds[order]

    def spell(moment: datetime) -> str:
        # Daylight saving changes the offset, so the stamp at that moment is asked.
        order, times = by_time()
        at = min(int(np.searchsorted(times, moment.timestamp() - 1e-3)), len(order) - 1)
        clock = parse.clock_in(stamps.cell(order[at]))
        minutes = parse.offset_minutes(clock) if clock else 0
        offset = timezone(timedelta(minutes=minutes if abs(minutes) < 24 * 60 else 0))
        has_seconds = moment.second or (clock and clock["second"])
        return _in_zone(moment, offset, "seconds" if has_seconds else "minutes")

    return spell


def _has_offset(cell: str) -> bool:
    clock = parse.clock_in(cell)
    return bool(clock and clock["sign"])


def _in_zone(moment: datetime, zone: tzinfo, precision: str) -> str:
    text = moment.astimezone(zone).isoformat(" ", precision)
    return f"{text[:-6]} {text[-6:]}"
