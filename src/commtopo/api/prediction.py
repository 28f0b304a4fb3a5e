"""Predicting from data as the user holds it, which is read as the design's own data was."""

from __future__ import annotations

from dataclasses import dataclass
from functools import partial
from typing import TYPE_CHECKING

import numpy as np

from commtopo.api.case import Case
from commtopo.api.rereading import as_before, sample_time_in
from commtopo.core.errors import InputError
from commtopo.core.notices import Notice, announce
from commtopo.core.types import Floats, Indices
from commtopo.readers.agent_columns import Roles
from commtopo.readers.chronicle import Chronicle
from commtopo.readers.column_names import Finder
from commtopo.readers.formats.detect import Data
from commtopo.readers.layouts.experiments import exports_in
from commtopo.readers.load import read_tables
from commtopo.readers.omission import Omission
from commtopo.readers.options import ReadOptions
from commtopo.readers.sampling import Log, sample
from commtopo.readers.time.clock import JITTER
from commtopo.regression.predictor import Predictor

if TYPE_CHECKING:
    import pandas as pd


@dataclass(frozen=True, eq=False)
class Stretch:
    """The unbroken rows nearest to the present, oldest first."""

    label: str
    values: Floats
    times: Floats | None
    """Counted in the record's samples, if the rows have a time."""
    every: int
    """How many rows make one sample of the record."""
    ends_at_a_gap: bool


def predict(predictor: Predictor, case: Case, past: Data, planned: Data | None) -> pd.DataFrame:
    import pandas as pd

    frame, layout = predictor.frame, predictor.frame.layout
    window = np.zeros((frame.depth, len(layout.signals)))
    before = _stretch(past, "`past`", layout.signals, case, frame.past)
    lead = 0
    if layout.inputs:
        if planned is None:
            raise InputError(f"Give the next {frame.horizon} samples of the inputs as `planned`.")
        after = _stretch(planned, "`planned`", layout.inputs, case, frame.horizon)
        rows = after.every * np.arange(frame.horizon)
        window[frame.past :, : len(layout.inputs)] = _taken(after, rows, layout.inputs)
        lead = _lead(before, after)
    rows = len(before.values) - 1 - lead - before.every * np.arange(frame.past)[::-1]
    window[: frame.past] = _taken(before, rows, layout.signals)
    steps = pd.RangeIndex(frame.horizon, name="step")
    return pd.DataFrame(predictor.predict(window), index=steps, columns=list(layout.outputs))


def _lead(before: Stretch, after: Stretch) -> int:
    """Return how many rows of the past are later than one sample before the first planned row."""
    if before.times is None or after.times is None:
        return before.every - 1
    rows_apart = round((after.times[0] - before.times[-1]) * before.every)
    return before.every - rows_apart if 0 < rows_apart <= before.every else 0


def _taken(stretch: Stretch, rows: Indices, names: tuple[str, ...]) -> Floats:
    label, count = stretch.label, len(stretch.values)
    if rows.min() < 0 or rows.max() >= count:
        needed = rows.max() + 1 if rows.min() >= 0 else count - rows.min()
        where = " between a gap in time and the present" * stretch.ends_at_a_gap
        thinned = f", since one in {stretch.every} is used" * (stretch.every > 1)
        raise InputError(f"{label} has {count} samples{where}, but needs {needed}{thinned}.")
    values = stretch.values[rows]
    if len(lacking := np.flatnonzero(~np.isfinite(values).all(axis=0))):
        raise InputError(f"{label} lacks a value of {names[lacking[0]]!r} that is needed.")
    return values


def _stretch(data: Data, label: str, names: tuple[str, ...], case: Case, needed: int) -> Stretch:
    if isinstance(data, np.ndarray):
        if data.ndim != 2 or data.shape[1] != len(names):
            raise InputError(
                f"{label} has shape {data.shape}, but needs a column for each of {names}."
            )
        options = ReadOptions(time="none", missing=case.reading.get("missing", ()))
        positions = tuple(range(1, len(names) + 1))
        return Stretch(label, _read(data, label, positions, case, options).values, None, 1, False)
    log = as_before(
        case, partial(_read, data, label, names, case), {"only": {}, "logged_set_points": {}}
    )
    at = -1 if label == "`past`" else 0
    values, every = log.stretches[at], case.reading.get("every", 1)
    ends_at_a_gap = len(log.stretches) > 1
    if (timeline := log.timelines[at] if log.timelines else None) and timeline.step:
        clock = timeline.clock
        times = np.split(clock.times[timeline.order], timeline.cuts)[at]
        own_names = [log.table.names[column] for column in clock.columns]
        if sample_time := sample_time_in(case, clock.unit, own_names):
            ratio = sample_time / timeline.step
            if abs(ratio - min(every, max(round(ratio), 1))) > JITTER * min(ratio, 1) / 2:
                raise InputError(
                    f"The rows of {label} are {ratio**-1:.3g} times as far apart as the design's "
                    f"samples, which are {case.sample_time} apart."
                )
            return Stretch(label, values, times / sample_time, round(ratio), ends_at_a_gap)
        if timeline.step == every:  # An index that counts the file's rows, already thinned.
            return Stretch(label, values, None, 1, ends_at_a_gap)
    if every > 1 and len(values) <= every * (needed - 1):
        every = 1
    if every > 1:
        message = (
            f"{label} has no time to show whether it is thinned already, so one row in {every} is "
            "used, as for the design. Give it a time column, or give samples as a bare array."
        )
        announce([Notice("assumed", message)])
    return Stretch(label, values, None, every, ends_at_a_gap)


def _read(
    data: Data, label: str, names: tuple[str | int, ...], case: Case, options: ReadOptions
) -> Log:
    layout = case.record.layout
    exports = exports_in(read_tables(data, options, label), Roles((("", (), names),), ()), options)
    if len(exports) > 1:
        raise InputError(f"{label} holds {len(exports)} experiments. Give one.")
    measured = (~layout.is_input)[: len(names)].tolist()
    columns = list(map(Finder(exports[0].table), names))
    return sample(Omission(Chronicle(exports[0], columns, options)), measured)
