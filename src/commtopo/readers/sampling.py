"""From an export to samples: in order of time, on one clock, and cut at the gaps."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from commtopo.core.errors import InputError
from commtopo.core.notices import Notice, counted, some_of
from commtopo.core.options import remedy
from commtopo.core.types import Floats, Mask
from commtopo.readers.chronicle import Chronicle
from commtopo.readers.layouts.export import Export
from commtopo.readers.omission import Omission
from commtopo.readers.options import ReadOptions
from commtopo.readers.signals import Signals, gather, screened
from commtopo.readers.table import Table
from commtopo.readers.time.clock import TimeColumn
from commtopo.readers.time.durations import in_unit, parse_interval, spell_duration, spell_interval
from commtopo.readers.time.find_column import clock_of, passed_over
from commtopo.readers.time.gaps import Timeline, arrange
from commtopo.readers.time.reports import Reports
from commtopo.readers.time.resample import resample
from commtopo.records.size_limits import require_within_limits


@dataclass(frozen=True, eq=False)
class Log:
    """One export as it was read: `columns` holds the position of each of the record's signals."""

    export: Export
    columns: Sequence[int]
    values: Floats
    timelines: tuple[Timeline, ...] = ()
    """One for each run. There is none without a time."""
    remarks: tuple[Notice, ...] = ()
    averaged: Mask | None = None
    """If the signals were resampled, those that were averaged rather than held."""
    own_moments: Floats | None = None
    """The samples', unless those are the rows of an ordinary table."""
    omission: Omission | None = None
    left_out: Mask | None = None
    """The samples that the user leaves out, if any are."""
    set_points: Floats | None = None
    """(sample, output), if any were logged."""
    set_point_columns: Mapping[str, int] = field(default_factory=dict)

    @property
    def table(self) -> Table:
        return self.export.table

    @property
    def timeline(self) -> Timeline | None:
        return next((timeline for timeline in self.timelines if timeline.step), None)

    @property
    def stretches(self) -> list[Floats]:
        return self.cut(self.values)

    def cut(self, values: Floats) -> list[Floats]:
        """Put anything that has a row for each of the log's values in order, and cut it at gaps."""
        return [part for each in self.timelines for part in each.stretches(values)] or [values]

    @property
    def moments(self) -> Floats:
        """Of each row of the values, as its `Chronicle` counts them."""
        assert self.omission is not None, "the log was sampled"
        return self.omission.chronicle.ranks if self.own_moments is None else self.own_moments

    @property
    def lost(self) -> list[int]:
        """The samples lost before each stretch, with 0 before a run's first."""
        return [n for timeline in self.timelines for n in (0, *timeline.lost.tolist())] or [0]

    @property
    def notices(self) -> tuple[Notice, ...]:
        # With a time column, an empty row is a gap or it is nothing.
        own = [n for n in self.table.notices if not self.timelines or n.code != "empty_rows"]
        first_of_each: dict[str, list[Notice]] = {}
        for timeline in self.timelines:
            for notice in timeline.notices:
                first_of_each.setdefault(
                    notice.code, [n for n in timeline.notices if n.code == notice.code]
                )
        timed = [notice for notices in first_of_each.values() for notice in notices]
        return tuple(dict.fromkeys((*own, *self.remarks, *timed)))


def sample(omission: Omission, measured: Sequence[bool]) -> Log:
    """Read a chronicle's signals. Those that are not `measured` are inputs, and only ever held."""
    chronicle = omission.chronicle
    read = _matched if chronicle.export.places is not None else _by_row
    read = read if chronicle.options.resample is None else _resampled
    log = replace(read(chronicle, omission, measured), omission=omission)
    if log.left_out is None or not log.left_out.any():
        return replace(log, left_out=None)
    return replace(log, values=np.where(log.left_out[:, None], np.nan, log.values))


def _by_row(chronicle: Chronicle, omission: Omission, measured: Sequence[bool]) -> Log:
    export, columns, options = chronicle.export, chronicle.columns, chronicle.options
    table, left_out = export.table, omission.of(columns[0])
    values, bad, notices = screened(table, columns, options, left_out)
    clock = clock_of(table, set(columns), options) if export.runs else chronicle.clock
    notices += passed_over(table, columns, clock, options)
    if (clock := chronicle.clock) is None:
        return Log(export, columns, values, remarks=tuple(notices), left_out=left_out)
    runs = export.runs or (np.arange(len(table)),)
    timelines = tuple(arrange(table, clock, values, rows) for rows in runs)
    if not np.isfinite(values.sum()):
        order = np.concatenate([timeline.order for timeline in timelines])
        order = order if left_out is None else order[~left_out[order]]
        filled = (np.isfinite(values) | bad)[order]
        names = [table.names[column] for column in columns]
        if sparse := [name for name, own in zip(names, filled.T, strict=True) if _dense(own) < 0.9]:
            steps = [Reports.of(clock.times[order[own]], order[own], None).step for own in filled.T]
            advice = _advice(table.source, sparse, suggested(steps, measured, clock.unit))
            notices.append(Notice("mixed_rates", advice))
    return Log(export, columns, values, timelines, tuple(notices), left_out=left_out)


def suggested(steps: Sequence[float], measured: Sequence[bool], unit: str) -> str:
    """Return the shortest interval in which every measurement has something new to report."""
    return spell_interval(max(np.array(steps)[list(measured)], default=0) or max(steps), unit)


def _dense(filled: Mask) -> float:
    """Return the share of a signal's values that have another in the next row."""
    return float(np.sum(filled[1:] & filled[:-1]) + 1) / max(filled.sum(), 1)


def _advice(source: str, sparse: list[str], interval: str) -> str:
    return (
        f"{source}: {some_of([repr(name) for name in sparse])} "
        f"{'has' if len(sparse) == 1 else 'have'} no value at many of the times of the other "
        "signals, as when a signal is logged at another rate, at other moments or only when it "
        f"changes. Put them on one clock with {remedy('resample', interval)}."
    )


def _matched(chronicle: Chronicle, omission: Omission, measured: Sequence[bool]) -> Log:
    """Make a row of the reports that have the same stamp."""
    [signals], export, columns = gather(chronicle, omission), chronicle.export, chronicle.columns
    source, clock = export.table.source, signals.clock
    # Two spellings of one moment can differ in the last binary digit.
    grain = in_unit(1e-6, "s", clock.unit) if clock.is_calendar else None
    grain = grain or 1e-6 * (min(filter(None, (r.step for r in signals.reports)), default=1))
    stamps = np.unique(np.concatenate([reports.times for reports in signals.reports]))
    stamps = stamps[np.r_[True, np.diff(stamps) > grain]]
    rows = [np.searchsorted(stamps, r.times, side="right") - 1 for r in signals.reports]
    shares = [(np.sum(np.diff(own) == 1) + 1) / len(own) for own in rows]
    steps = [reports.step for reports in signals.reports]
    sparse = [name for name, share in zip(signals.names, shares, strict=True) if share < 0.9]
    advice = _advice(source, sparse, suggested(steps, measured, clock.unit))
    if min(shares) < 0.6:
        raise InputError(advice)
    require_within_limits(source, len(stamps), len(columns))
    values = np.full((len(stamps), len(columns)), np.nan, order="F")
    for position, (own, reports) in enumerate(zip(rows, signals.reports, strict=True)):
        values[own, position] = reports.values
    values, every_row = np.ascontiguousarray(values), np.arange(len(stamps))
    table = replace(export.table, rows=every_row + 1, row_word="sample")
    timeline = arrange(table, replace(clock, times=stamps), values, every_row)
    notices = signals.notices + [Notice("mixed_rates", advice)] * bool(sparse)
    log = Log(export, columns, values, (timeline,), tuple(notices))
    return replace(log, own_moments=stamps, left_out=omission.covers(stamps, stamps))


def _resampled(chronicle: Chronicle, omission: Omission, measured: Sequence[bool]) -> Log:
    runs, source = gather(chronicle, omission), chronicle.export.table.source
    interval = _interval(source, runs[0].clock, chronicle.options)
    results = [resample(source, signals.reports, measured, interval) for signals in runs]
    clock = replace(runs[0].clock, times=np.concatenate([result.ticks for result in results]))
    timelines, notices, first = [], list(runs[0].notices), 0
    for result in results:
        gaps = tuple(
            f"{spell_duration(result.ticks[cut] - result.ticks[cut - 1], clock.unit)} before "
            f"{clock.spell(result.ticks[cut])}"
            for cut in result.cuts
        )
        order = first + np.arange(len(result.ticks))
        timelines.append(Timeline(clock, order, result.cuts, interval, gaps))
        first += len(order)
    if gaps := tuple(gap for timeline in timelines for gap in timeline.gaps):
        message = (
            f"{source} has {counted(len(gaps), 'outage')}, in which nothing was logged: "
            f"{some_of(gaps, 3)}. It is not filled: the record is split there."
        )
        notices.append(Notice("gap", message))
    notices += _too_slow(source, runs[0], measured, interval)
    values = np.concatenate([result.values for result in results])
    log = Log(chronicle.export, chronicle.columns, values, tuple(timelines), tuple(notices))
    # In an ordinary table, a tick has the moment of the latest row.
    moments = np.concatenate(
        [
            run.moments.at(result.ticks + chronicle.slack) if run.moments else result.ticks
            for run, result in zip(runs, results, strict=True)
        ]
    )
    left_out = omission.covers(moments, clock.times)
    left_out |= np.concatenate([result.left_out for result in results])
    return replace(log, averaged=results[0].averaged, own_moments=moments, left_out=left_out)


def _interval(source: str, clock: TimeColumn, options: ReadOptions) -> float:
    length, unit = parse_interval(options.resample or 0)
    interval = in_unit(length, unit, clock.unit) if unit else length
    if interval is None:
        raise InputError(
            f"{source} does not say in what unit its time is, or not in one that is known. Give "
            f"`resample` as a number in that unit: {in_unit(length, unit, 's'):.10g} for seconds, "
            f"or {in_unit(length, unit, 'd'):.12g} for days, as Excel and MATLAB count dates."
        )
    return interval


def _too_slow(
    source: str, signals: Signals, measured: Sequence[bool], interval: float
) -> Iterator[Notice]:
    steps = [reports.step for reports in signals.reports]
    slow = [
        f"{name!r} every {spell_duration(step, signals.clock.unit)}"
        for name, step, is_measured in zip(signals.names, steps, measured, strict=True)
        if is_measured and step > 1.5 * interval
    ]
    if slow:
        longer = suggested(steps, measured, signals.clock.unit)
        yield Notice(
            "slow_signal",
            f"{source}: measured less often than it is sampled, and so held in steps: "
            f"{some_of(slow)}. Unless it is logged only when it changes, such steps are no part of "
            f"the plant. {remedy('resample', longer)} has none.",
        )
