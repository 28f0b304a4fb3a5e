"""Reading a pandas DataFrame."""

from __future__ import annotations

import re
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from commtopo.core.agents import KNOWN_AGENTS
from commtopo.core.notices import Notice
from commtopo.readers.formats.arrays.columns import cell_of, coded, table_of
from commtopo.readers.formats.arrays.variables import SHORTEST_LOG, Variable
from commtopo.readers.table import Table
from commtopo.readers.text_column import HEAD, TextColumn
from commtopo.records.size_limits import require_within_limits

TIME_LEVEL = re.compile(r".*(time|date|stamp).*|[tkn]|ts|step|sample", re.I)
OBJECT_NUMBERS = ("decimal", "floating", "integer", "mixed-integer-float", "boolean")


def from_frame(source: str, form: str, frame: Any) -> Table:
    """Each level of the index becomes a last column, so that positions stay as they are."""
    import pandas as pd

    notices = []
    if _is_transposed(frame):
        frame = frame.T.infer_objects()
        message = f"{source} is transposed, with a row for each signal, and was read that way."
        notices.append(Notice("assumed", message))
    require_within_limits(source, *frame.shape)
    names = column_names(frame.columns)
    columns = [
        series_variable(n, column) for n, (_, column) in zip(names, frame.items(), strict=True)
    ]
    is_plain = frame.index.nlevels == 1 and frame.index.equals(pd.RangeIndex(len(frame)))
    levels = [
        series_variable(name, frame.index.get_level_values(level))
        for level, name in enumerate([] if is_plain else level_names(frame.index))
    ]
    table = table_of(source, form, columns + levels, index=time_level(levels), notices=notices)
    return replace(table, known_agents=frame.attrs.get(KNOWN_AGENTS, ()))


def from_series(source: str, named: Mapping[Any, Any]) -> list[Table]:
    """Read Series that are indexed by time: a table for each, unless they share their index."""
    import pandas as pd

    index = next(iter(named.values())).index
    if all(series.index.equals(index) for series in named.values()):
        frames = [pd.DataFrame({name: series.array for name, series in named.items()}, index)]
    else:
        frames = [series.to_frame(name) for name, series in named.items()]
    return [from_frame(source, "Series", frame) for frame in frames]


def _is_transposed(frame: Any) -> bool:
    """Say whether times label the columns, or inputs and outputs the rows of a wide frame."""
    rows, columns = frame.shape
    if columns < SHORTEST_LOG or columns <= rows:
        return False
    if frame.columns.dtype.kind in "Mm":
        return True
    if frame.columns.dtype.kind not in "iuf" or frame.index.inferred_type != "string":
        return False
    return {"u_", "y_"} <= {label[:2].lower() for label in frame.index}


def column_names(labels: Any) -> list[str]:
    if list(labels) == list(range(len(labels))):
        return [""] * len(labels)
    return ["_".join(map(str, name)) if isinstance(name, tuple) else str(name) for name in labels]


def level_names(index: Any) -> list[str]:
    if index.nlevels == 1:
        return [str(index.name or "index")]
    return [str(name or f"level_{level}") for level, name in enumerate(index.names)]


def time_level(levels: Sequence[Variable]) -> Variable | None:
    """Choose by type, then by name, and then the level with the most distinct numbers."""
    if len(levels) < 2:
        return next(iter(levels), None)
    dated = [level for level in levels if level.kind in "Mm"]
    named = [level for level in levels if TIME_LEVEL.fullmatch(level.name)]
    found = dated or named or [level for level in levels if level.kind == "f"] or levels
    if len(found) == 1:
        return found[0]
    import pandas as pd

    return max(found, key=lambda v: len(v.text.coded[1] if v.text else pd.unique(v.read())))


def series_variable(name: str, column: Any) -> Variable:
    """Take a Series or an Index as numbers, dates or text."""
    import pandas as pd

    values, dtype = column.array, column.dtype
    if isinstance(dtype, pd.CategoricalDtype) and dtype.categories.inferred_type != "string":
        return series_variable(name, pd.Series(np.asarray(values)).infer_objects())
    if isinstance(dtype, pd.PeriodDtype):
        # Months and years differ in length, so they are counted.
        if dtype.freq.rule_code[0] in "MQYAB":
            counts = np.where(values.isna(), np.nan, values.asi8)
            return Variable.of(name, counts, unit=f"periods of {dtype.freq.rule_code}")
        return Variable.of(name, values.to_timestamp().to_numpy())
    if dtype.kind == "M":
        dates = pd.DatetimeIndex(values)
        in_utc = dates.tz_convert(None) if dates.tz else dates
        return Variable.of(name, in_utc.to_numpy(), zone=dates.tz)
    if dtype.kind == "m":
        return Variable.of(name, pd.TimedeltaIndex(values).to_numpy())
    if dtype.kind == "c":
        return Variable.of(name, column.to_numpy())
    if dtype.kind in "biuf" or pd.api.types.infer_dtype(column) in OBJECT_NUMBERS:
        return Variable(
            name, column.shape, "f", lambda: column.to_numpy(dtype=np.float64, na_value=np.nan)
        )
    text = TextColumn([cell_of(value) for value in values[:HEAD]], lambda: coded(values))
    return replace(Variable(name, column.shape, "O", column.to_numpy), text=text)
