"""From sampled logs to one record, with their set points and what was left out of them."""

from __future__ import annotations

from collections.abc import Iterator
from itertools import zip_longest

import numpy as np

from commtopo.core.agents import Layout
from commtopo.core.errors import InputError
from commtopo.core.notices import Notice, counted, some_of
from commtopo.core.types import Floats, Mask
from commtopo.readers.options import ReadOptions
from commtopo.readers.sampling import Log
from commtopo.records.record import Record
from commtopo.records.screening import stretches


def record_of(logs: list[Log], layout: Layout, *, padded: bool) -> Record:
    """Each run is cut into experiments at its gaps, or else `padded` there to line up."""

    def experiments(each: list[Floats | None], width: int) -> tuple[Floats, ...]:
        if all(own is None for own in each):
            return ()
        parts: list[Floats] = []
        for log, own in zip(logs, each, strict=True):
            values = np.full((len(log.values), width), np.nan) if own is None else own
            runs = [run.padded(values, log.table.source) for run in log.timelines if padded]
            parts += runs or log.cut(values)
        return tuple(parts)

    lost, signals = tuple(count for log in logs for count in log.lost), len(layout.signals)
    marks = [None if log.left_out is None else 1.0 * log.left_out[:, None] for log in logs]
    return Record(
        layout,
        experiments([log.values for log in logs], signals),
        lost if any(lost) and not padded else (),
        experiments([log.set_points for log in logs], len(layout.outputs)),
        experiments(list(map(_numbers_left_out, logs)), signals),
        tuple(part[:, 0] == 1 for part in experiments(marks, 1)),
    )


def _numbers_left_out(log: Log) -> Floats | None:
    if log.left_out is None or log.omission is None:
        return None
    chronicle, moments = log.omission.chronicle, log.moments[log.left_out]
    numbers = np.full(log.values.shape, np.nan)
    for at, cells in enumerate(map(chronicle.cells, log.columns)):
        values = cells.table.numbers(cells.column, cells.rows, lenient=True)
        reported = cells.table.is_filled(cells.column, cells.rows) | (log.averaged is None)
        numbers[log.left_out, at] = chronicle.held(cells, values, reported).at(moments)
    return np.where(np.isfinite(numbers), numbers, np.nan)


def left_out_of(logs: list[Log], options: ReadOptions) -> list[Notice]:
    """Say what was left out of each log, and refuse to leave out everything."""
    cause = " and ".join(f"`{name}`" for name in ("exclude", "only") if getattr(options, name))
    if all(log.left_out is not None and log.left_out.all() for log in logs):
        raise InputError(f"No sample is left by {cause}.")
    return [
        Notice(
            "left_out",
            f"{log.table.source}: left out by {cause}, {out.sum():,} of "
            f"{counted(len(out), 'sample')}: {some_of(list(_places(log, out)), 10)}.",
        )
        for log in logs
        if (out := log.left_out) is not None
    ]


def _places(log: Log, marked: Mask) -> Iterator[str]:
    """Spell each stretch by the file's own rows and by time, as far as it has either."""
    has_rows = log.own_moments is None
    orders = [timeline.order for timeline in log.timelines] or [np.arange(len(marked))]
    for order, timeline in zip_longest(orders, log.timelines):
        for ends in order[stretches(marked[order]) - (0, 1)]:
            spelt = [f"rows {ends.min() + 1} to {ends.max() + 1}"] * has_rows
            if timeline:
                spelt.append(" to ".join(map(timeline.clock.spell, timeline.clock.times[ends])))
            yield spelt[0] + "".join(f" ({more})" for more in spelt[1:])
