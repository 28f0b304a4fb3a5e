"""The options that say how to read a record."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from numbers import Real
from os import PathLike
from typing import Any

from commtopo.core.agents import Agent
from commtopo.core.options import Kind, option
from commtopo.readers.time.durations import Interval, parse_interval

Columns = str | int | Sequence[str | int]
"""Names or positions from 1. In a single text, commas separate them."""

Agents = Sequence[Agent | str] | Mapping[str, Mapping[str, Columns]] | str | PathLike[str]
"""`Agent`s, texts NAME:INPUTS:OUTPUTS, {name: {"inputs": ..., "outputs": ...}} or a YAML file."""


MARKS = {"point": ".", "comma": ","}
DATE_ORDERS = ("day-first", "month-first", "year-first")


@dataclass(frozen=True)
class ReadOptions:
    """How to read a record. An option that is None is settled from the data."""

    agents: Agents | None = option(
        None,
        Kind.AGENTS,
        "Each agent's columns, by name or position from 1. Default: u_<agent> and y_<agent>.",
        "NAME:INPUTS:OUTPUTS",
        "--agent",
    )
    shared: Columns = option(
        (), Kind.COLUMNS, "Signals that every agent has for free, such as the weather.", "COLUMNS"
    )
    disturbances: Mapping[str, Columns] | None = option(
        None,
        Kind.COLUMNS_OF,
        "A load that one agent measures, and others hear only over a link, under arx.",
        "AGENT=COLUMN",
        "--disturbance",
    )
    logged_set_points: Mapping[str, str | int] | None = option(
        None,
        Kind.COLUMN_OF,
        "The column with an output's set point. Default: sp_<output>.",
        "OUTPUT=COLUMN",
        "--logged-set-point",
    )
    exclude: Sequence[tuple[Any, Any] | str] = option(
        (),
        Kind.STRETCHES,
        "Leave out a stretch, with both ends: two times, or two rows counted from 1.",
        "FROM/TO",
    )
    only: Mapping[str, Sequence[str | float]] | None = option(
        None, Kind.MODES, "Use only the rows in which a mode or a flag has a value.", "COLUMN=VALUE"
    )
    time: Columns | None = option(
        None, Kind.COLUMN, "The time column, or none. Default: recognise it.", "COLUMN"
    )
    resample: Interval | None = option(
        None,
        Kind.INTERVAL,
        "Put every signal on one clock: 15min, 2s, or a number in the time's units.",
        "INTERVAL",
    )
    missing: str | float | Sequence[str | float] = option(
        (), Kind.CELLS, "A number or text that means no value.", "VALUE"
    )
    every: int = option(1, Kind.COUNT, "Keep one sample in N.", "N")
    average: bool = option(False, Kind.FLAG, "The files repeat one input: average them.")
    sheet: str | None = option(None, Kind.TEXT, "The sheet of a workbook.", "NAME")
    encoding: str | None = option(
        None, Kind.TEXT, "The code page of text that is not Unicode.", "NAME"
    )
    decimal: str | None = option(None, tuple(MARKS), "The decimal mark: point or comma.", "MARK")
    dates: str | None = option(None, DATE_ORDERS, "day-first, month-first or year-first.", "ORDER")

    def __post_init__(self) -> None:
        if self.resample is not None:
            parse_interval(self.resample)

    @property
    def side_columns(self) -> tuple[str | int, ...]:
        """Those that are named, and are no signals."""
        return *(self.logged_set_points or {}).values(), *(self.only or {})

    @property
    def ignores_time(self) -> bool:
        return isinstance(self.time, str) and self.time.strip().casefold() == "none"

    @property
    def missing_cells(self) -> list[str]:
        given = [self.missing] if isinstance(self.missing, str | Real) else self.missing
        return [str(cell).strip().lower() for cell in given]  # type: ignore[union-attr]

    @property
    def mark(self) -> str | None:
        return MARKS.get(self.decimal or "")
