"""Reading new data as a design's own were read."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from contextlib import suppress
from dataclasses import replace
from itertools import pairwise
from typing import Any, TypeVar

from commtopo.api.case import Case
from commtopo.core.errors import InputError
from commtopo.core.notices import Notice, announce, some_of
from commtopo.core.options import among
from commtopo.readers.agent_columns import roles_in
from commtopo.readers.column_names import Finder
from commtopo.readers.formats.detect import Data
from commtopo.readers.layouts.experiments import exports_in
from commtopo.readers.load import SAME_STEP, Reading, assemble, read_tables
from commtopo.readers.options import ReadOptions
from commtopo.readers.time.durations import in_unit, seconds_in
from commtopo.records.record import Record

Read = TypeVar("Read")

OF_THE_FILE = "time", "sheet", "encoding", "decimal", "dates"
"""New data may be held in another form, to which these do not apply."""
OF_THE_LAYOUT = "agents", "shared", "disturbances"


def as_before(case: Case, read: Callable[[ReadOptions], Read], given: Mapping[str, Any]) -> Read:
    """Call `read` with the design's options under those `given`, and with fewer if that fails."""

    def without(*names: str) -> ReadOptions:
        saved = {name: value for name, value in case.reading.items() if name not in names}
        return among(ReadOptions, saved | {k: v for k, v in given.items() if v is not None})

    attempts = [without(), without(*OF_THE_FILE), without(*OF_THE_FILE, "resample")]
    try:
        return read(attempts[0])
    except InputError:
        for before, fewer in pairwise(attempts):
            with suppress(InputError):
                if fewer != before:
                    return read(fewer)
        raise


def sample_time_in(case: Case, unit: str, time_columns: list[str]) -> float | None:
    """Return the record's sample time in this unit, if the two clocks can be compared."""
    if not case.sample_time or not (seconds_in(unit) or time_columns == case.reading.get("clock")):
        return None
    return in_unit(*case.exact_step, unit)


def read_as_before(
    case: Case, data: Data, options: Mapping[str, Any]
) -> tuple[Record, tuple[Notice, ...]]:
    """Return new logs in the design's own layout and at its sample time, and warn as `design` does.

    The `options` are keywords for reading. They lie over the design's, which have no `exclude`.
    """
    layout = case.record.layout
    if stated := [name for name in OF_THE_LAYOUT if options.get(name)]:
        raise InputError(f"The design has its own `{stated[0]}`, so leave that option out.")
    measured = {name: [d for a, d in layout.disturbances if a == name] for name in layout.names}
    given = {**options, "agents": layout.agents, "shared": layout.shared, "disturbances": measured}
    is_own = options.get("logged_set_points") is not None

    def read(how: ReadOptions) -> Reading:
        exports = exports_in(read_tables(data, how), roles_in(how), how)
        # A log can do without the set points that the design's had.
        named, finders = how.logged_set_points or {}, [Finder(each.table) for each in exports]
        found = {y: c for y, c in named.items() if is_own or any(f.matches(c) for f in finders)}
        modes = how.only or {}
        if options.get("only") is None:
            modes = {c: own for c, own in modes.items() if any(f.matches(c) for f in finders)}
        how = replace(how, logged_set_points=found, only=modes)
        reading = assemble(data, exports, how)
        every = round(how.every / (_spacing(case, reading) or 1))
        if 1 <= every < how.every and options.get("every") is None:  # It is thinned already.
            reading = assemble(data, exports, replace(how, every=every))
        return reading

    reading = as_before(case, read, given)
    source, notices, spacing = some_of(reading.sources, 2), reading.notices, _spacing(case, reading)
    if spacing and abs(spacing - 1) > SAME_STEP:
        raise InputError(
            f"The samples of {source} are {reading.sample_time} apart, and the design's "
            f"{case.sample_time}. "
            + (
                "Use `resample` to match them."
                if spacing < 1
                else "Its model says nothing of a slower log."
            )
        )
    if case.sample_time and not spacing:
        message = (
            f"{source} has no clock that compares with the design's, so its samples are taken to "
            f"be {case.sample_time} apart too."
        )
        notices = (*notices, Notice("assumed", message))
    if absent := [c for c in case.reading.get("only", ()) if c not in (reading.options.only or ())]:
        message = f"No rows of {source} are left out by {some_of(list(map(repr, absent)))}."
        notices = (*notices, Notice("assumed", message))
    announce(notices)
    return replace(reading.record, layout=layout), notices


def _spacing(case: Case, reading: Reading) -> float | None:
    """Return the reading's sample time over the design's."""
    if not reading.step:
        return None
    own = sample_time_in(case, reading.step[1], reading.how.get("clock", []))
    return own and reading.step[0] / own
