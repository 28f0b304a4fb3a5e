"""The options that say how to read a record."""

from collections.abc import Mapping, Sequence
from os import PathLike
from typing import Literal, TypedDict

from commtopo.core.agents import Agent

Columns = str | int | Sequence[str | int]
"""Names or positions from 1. In a single text, commas separate them."""

Agents = Sequence[Agent | str] | Mapping[str, Mapping[str, Columns]] | str | PathLike[str]
"""`Agent`s, texts NAME:INPUTS:OUTPUTS, {name: {"inputs": ..., "outputs": ...}} or a YAML file."""


class ReadOptions(TypedDict, total=False):
    """How to read a record. An option that is absent or None is settled from the data."""

    agents: Agents | None
    shared: Columns | None
    average: bool
    time: Columns | None
    every: int | None
    sheet: str | None
    encoding: str | None
    decimal: Literal["point", "comma"] | None
    dates: Literal["day-first", "month-first", "year-first"] | None
