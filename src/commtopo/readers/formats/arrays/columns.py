"""Making a table of variables that have the same samples. A large file is read as it is used."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from contextlib import nullcontext
from dataclasses import replace
from functools import partial
from typing import Any, NoReturn

import numpy as np

from commtopo.core.errors import InputError
from commtopo.core.notices import Notice
from commtopo.core.types import Floats
from commtopo.readers.cells import TEXT, tidy
from commtopo.readers.formats.arrays.variables import FileHandle, Variable, left_out
from commtopo.readers.table import Table
from commtopo.readers.text_column import HEAD, Coded, TextColumn
from commtopo.records.size_limits import is_within_limits, require_within_limits

MOST_READ_AT_ONCE = 30_000_000
"""A file with more values is read in batches, and only those that hold a column that is used."""
BATCH = 4_000_000
NUMBERS = "biufm"
Placed = tuple[int, Variable]
"""A variable, and the position of its first column."""


def table_of(
    source: str,
    form: str,
    variables: Sequence[Variable],
    *,
    index: Variable | None = None,
    notices: Sequence[Notice] = (),
    file: FileHandle | None = None,
) -> Table:
    """Each variable is (samples,) or (samples, columns). They read from `file`, if it is given."""
    samples = variables[0].shape[0] if variables else 0
    if not samples:
        causes = " ".join(notice.message.removeprefix(f"{source}: ") for notice in notices)
        unread = f" that can be read. Reading {causes}" if causes else "."
        raise InputError(f"{source} holds no samples{unread}")
    variables, too_wide = _without_widest(samples, variables, index)
    starts = np.cumsum([0, *(variable.width for variable in variables)]).tolist()
    require_within_limits(source, samples, columns := starts.pop())
    placed = list(zip(starts, variables, strict=True))
    content = _Content(source, samples)
    numeric = [(at, v) for at, v in placed if v.kind in NUMBERS and not v.problem]
    with file or nullcontext():
        for start, variable in placed:
            if variable.kind not in NUMBERS or variable.problem:
                content.add_other(start, variable)
        if file and samples * columns > MOST_READ_AT_ONCE:
            content.add_unread(numeric, file)
            values = np.broadcast_to(np.nan, (samples, columns))
        else:
            values = content.dense(numeric, columns)
    names = tuple(tidy(name) for variable in variables for name in variable.column_names())
    units = {
        column: "s" if variable.kind == "m" else variable.unit
        for start, variable in placed
        for column in range(start, start + variable.width)
    }
    return Table(
        source,
        form,
        names if any(names) else None,
        values,
        np.arange(1, samples + 1),
        texts=content.texts,
        dates=content.dates,
        zones={start: variable.zone for start, variable in placed if variable.zone},
        unread=content.unread,
        units={column: unit for column, unit in units.items() if unit},
        index=next((start for start, variable in placed if variable is index), None),
        notices=(
            *notices,
            *left_out(source, too_wide, "With so many columns, the file would be past the limits."),
            *left_out(source, content.unusable, "A signal is a column of real numbers."),
        ),
    )


def _without_widest(
    samples: int, variables: Sequence[Variable], index: Variable | None
) -> tuple[list[Variable], list[str]]:
    """Leave out spectra and the like, where they alone would put a log past the limits."""
    spare = sorted((v for v in variables if v.width > 1 and not v.role), key=lambda v: v.width)
    columns, dropped = sum(variable.width for variable in variables), []
    if columns - sum(variable.width for variable in spare) - (index is not None) >= 2:
        while spare and not is_within_limits(samples, columns):
            dropped.append(spare.pop())
            columns -= dropped[-1].width
    return [v for v in variables if v not in dropped], [v.mention for v in dropped]


class _Content:
    """The columns of a table, by position, as they are gathered."""

    def __init__(self, source: str, samples: int) -> None:
        self.source, self.samples = source, samples
        self.texts: dict[int, TextColumn] = {}
        self.dates: dict[int, Any] = {}
        self.unread: dict[int, Callable[[], Floats]] = {}
        self.unusable: list[str] = []

    def dense(self, numeric: list[Placed], columns: int) -> Floats:
        values = np.full((self.samples, columns), np.nan)
        for batch in _batches(numeric):
            first, end = batch[0][0], batch[-1][0] + batch[-1][1].width
            # Rows are written from blocks of columns, which is several times faster than singly.
            block = values[:, first:end]
            if len(batch) > 1:
                block = np.full(block.shape, np.nan, order="F")
            for start, variable in batch:
                try:
                    block[:, start - first :][:, : variable.width] = self._numbers(variable)
                except _UndecodableError as error:
                    self.add_other(start, replace(variable, kind="f", problem=error.problem))
            if len(batch) > 1:
                values[:, first:end] = block
        return values

    def add_unread(self, numeric: list[Placed], file: FileHandle) -> None:
        latest: dict[Variable, Any] = {}

        def fetch(batch: list[Placed], variable: Variable, column: int) -> Floats:
            if variable not in latest:
                latest.clear()
                with file:
                    for _, neighbour in batch:
                        try:
                            latest[neighbour] = self._numbers(neighbour)
                        except _UndecodableError as error:
                            latest[neighbour] = error
            if isinstance(latest[variable], Exception):
                raise latest[variable]
            return latest[variable][:, column].astype(np.float64)

        for batch in _batches(numeric):
            for start, variable in batch:
                for column in range(variable.width):
                    self.unread[start + column] = partial(fetch, batch, variable, column)

    def add_other(self, start: int, variable: Variable) -> None:
        problem = variable.problem or ("complex numbers" if variable.kind == "c" else "")
        if not problem:
            try:
                return self._add_dates_or_text(start, variable)
            except _UndecodableError as error:
                problem = error.problem
        if variable.kind not in "SU":
            self.unusable.append(f"{variable.name!r} ({problem})")
        for column, name in enumerate(variable.column_names(), start):
            # As text it is passed over by whatever looks through the columns of numbers.
            self.texts[column] = TextColumn([problem], partial(_all_alike, problem, self.samples))
            self.unread[column] = partial(self._refuse, name, problem)
        return None

    def _add_dates_or_text(self, start: int, variable: Variable) -> None:
        if variable.text:
            self.texts[start] = variable.text
            return
        first = self._read(variable, variable.head if variable.kind != "M" else None)
        for column in range(variable.width):
            if variable.kind == "M":
                self.dates[start + column] = first[:, column]
            else:
                head = [cell_of(value) for value in first[:HEAD, column]]
                self.texts[start + column] = TextColumn(
                    head, partial(self._coded, variable, column)
                )

    def _coded(self, variable: Variable, column: int) -> Coded:
        return coded(self._read(variable)[:, column])

    def _numbers(self, variable: Variable) -> Any:
        array = self._read(variable)
        if array.dtype.kind != "m":
            return array
        # NumPy divides months and years by nothing else.
        is_nominal = np.datetime_data(array.dtype)[0] in ("M", "Y")
        return (array.astype("m8[s]") if is_nominal else array) / np.timedelta64(1, "s")

    def _read(self, variable: Variable, part: Callable[[], Any] | None = None) -> Any:
        try:
            array = (part or variable.read)()
            return array.reshape(-1 if part else self.samples, variable.width)
        except (InputError, MemoryError):
            raise
        except Exception as error:
            # Each library has exceptions of its own for a variable that it cannot decode.
            raise _UndecodableError(self.source, variable.name, error) from error

    def _refuse(self, name: str, problem: str) -> NoReturn:
        raise InputError(
            f"{self.source}: column {name!r} holds {problem}. Save the signal as real numbers, "
            "or leave it out of `agents`."
        )


class _UndecodableError(InputError):
    def __init__(self, source: str, name: str, cause: Exception) -> None:
        self.problem = f"values that cannot be decoded: {tidy(str(cause))[:120].rstrip('.')}"
        super().__init__(f"{source}: variable {name!r} holds {self.problem}.")


def _batches(numeric: list[Placed]) -> list[list[Placed]]:
    batches: list[list[Placed]] = []
    for start, variable in numeric:
        if not batches or (start + variable.width - batches[-1][0][0]) * variable.shape[0] > BATCH:
            batches.append([])
        batches[-1].append((start, variable))
    return batches


def _all_alike(cell: str, samples: int) -> Coded:
    return np.broadcast_to(np.intp(0), samples), np.array([cell], dtype=TEXT)


def cell_of(value: object) -> str:
    return value.decode(errors="replace") if isinstance(value, bytes) else str(value)


def coded(values: Any) -> Coded:
    """Return each value's position among the distinct ones, and those as text."""
    import pandas as pd

    try:
        codes, distinct = pd.factorize(values, use_na_sentinel=False)
    except TypeError:
        codes, distinct = pd.factorize(np.array([cell_of(value) for value in values], dtype=object))
    return codes, np.array([cell_of(value) for value in distinct.tolist()], dtype=TEXT)
