"""A variable: an array whose shape is known before its values are read."""

from __future__ import annotations

import math
import re
from collections.abc import Callable, Iterable, Sequence
from contextlib import AbstractContextManager, ExitStack
from dataclasses import dataclass, replace
from datetime import tzinfo
from typing import Any

import numpy as np

from commtopo.core.notices import Notice, some_of
from commtopo.readers.text_column import TextColumn

SIGNAL_NAME = re.compile(r"[uy](_.+)?", re.I)
SHORTEST_LOG = 20
"""A shorter array is more likely a parameter than a signal."""
LONGEST_CELL = 1_000
"""Longer text is no number, date or tag, and may unpack to gigabytes."""


@dataclass(frozen=True, eq=False)
class Variable:
    name: str
    shape: tuple[int, ...]
    kind: str
    """NumPy's letter for the type of the values."""
    read: Callable[[], Any]
    unit: str = ""
    labels: Sequence[Any] | None = None
    """Names for the columns of a matrix."""
    head: Callable[[], Any] | None = None
    """Reads the first rows of text, where that costs less than reading all."""
    text: TextColumn | None = None
    problem: str = ""
    """What the variable holds, if that cannot be used. It then keeps its place as a column."""
    clock: Variable | None = None
    """The time of each sample, where the format says which that is."""
    is_nested: bool = False
    """It was unpacked from an object or a list, and its columns follow those of plain arrays."""
    zone: tzinfo | None = None

    @classmethod
    def of(cls, name: str, array: Any, **details: Any) -> Variable:
        return cls(name, array.shape, array.dtype.kind, lambda: array, **details)

    @property
    def size(self) -> int:
        return math.prod(self.shape)

    @property
    def width(self) -> int:
        return math.prod(self.shape[1:])

    @property
    def role(self) -> str:
        """Return u or y for a variable that is named as an input or an output."""
        return self.name[0].lower() if SIGNAL_NAME.fullmatch(self.name) else ""

    @property
    def mention(self) -> str:
        return f"{self.name!r} {self.shape}"

    def squeezed(self) -> Variable:
        shape = tuple(length for length in self.shape if length != 1)
        return replace(self, shape=shape, read=lambda: np.reshape(self.read(), shape))

    def column_names(self) -> list[str]:
        """Matrices u and y give u_1, y_1 and so on: an agent for each pair."""
        if len(self.shape) == 1:
            return [self.name]
        if not self.name:
            return [""] * self.width
        labels = range(1, self.width + 1) if self.labels is None else self.labels
        joint = "_" if self.name.casefold() in ("u", "y") else "."
        return [f"{self.name}{joint}{label}" for label in labels]


class FileHandle:
    """Opens a file for the outermost `with`, so that none stays open and few are repeated."""

    def __init__(self, opener: Callable[[], AbstractContextManager[Any]]) -> None:
        self._opener, self._depth, self._closer = opener, 0, ExitStack()
        self._file: Any = None

    def __enter__(self) -> Any:
        if not self._depth:
            self._file = self._closer.enter_context(self._opener())
        self._depth += 1
        return self._file

    def __exit__(self, *_: object) -> None:
        self._depth -= 1
        if not self._depth:
            self._closer.close()
            self._file = None


def has_inputs_and_outputs(variables: Iterable[Variable]) -> bool:
    return {"u", "y"} <= {variable.role for variable in variables}


def left_out(source: str, mentions: Sequence[str], why: str) -> list[Notice]:
    message = f"{source}: left out {some_of(mentions, 10)}. {why}"
    return [Notice("skipped", message)] if mentions else []
