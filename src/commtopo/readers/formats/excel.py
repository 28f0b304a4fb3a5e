"""Reading an Excel workbook, a row at a time.

python-calamine is faster, but holds a sheet whole before any limit can be checked: a 5 kB file
with one far cell takes 3 GB.
"""

import warnings
from collections.abc import Iterator
from contextlib import closing, contextmanager, suppress
from datetime import timedelta
from itertools import islice
from pathlib import Path
from typing import Any

from commtopo.core.errors import InputError
from commtopo.core.notices import some_of
from commtopo.readers.formats.grid import HEAD_ROWS, Row, Shape, find_shape, gather
from commtopo.readers.options import ReadOptions
from commtopo.readers.table import Table

FEWEST_ROWS = 10
"""A sheet with fewer rows of numbers holds notes, if another has more."""


def read_workbook(path: Path, options: ReadOptions) -> Table:
    mark = options.mark
    with _sheets(path) as sheets:
        title = _choose_sheet(path, sheets, options.sheet, mark)
        shape = _shape(str(path), sheets[title], mark)[0]
        rows = _rows(sheets[title], mark, shape.width)
        return gather(str(path), f"Excel sheet {title!r}", rows, shape, mark=mark)


def workbook_cells(path: Path, options: ReadOptions) -> list[list[str]]:
    """Return every row of a small workbook, which must fill just one sheet, as text."""
    mark = options.mark
    with _sheets(path) as sheets:
        read = [[cells for _, cells in _rows(sheet, mark, 0)] for sheet in sheets.values()]
    filled = [rows for rows in read if any(rows)]
    if len(filled) > 1:
        raise InputError(f"{path} fills several sheets. Keep the table in a file of its own.")
    return filled[0] if filled else []


@contextmanager
def _sheets(path: Path) -> Iterator[dict[str, Any]]:
    from openpyxl import load_workbook

    with warnings.catch_warnings(), path.open("rb") as file:
        warnings.filterwarnings("ignore", module="openpyxl")
        with closing(load_workbook(file, read_only=True, data_only=True)) as book:
            yield {sheet.title: sheet for sheet in book.worksheets}


def _choose_sheet(path: Path, sheets: dict[str, Any], given: str | None, mark: str | None) -> str:
    if given is not None:
        for title in sheets:
            if title.strip().casefold() == given.strip().casefold():
                return title
        raise InputError(f"{path} has no sheet {given!r}. It has: {some_of(list(sheets), 20)}.")
    lengths = dict.fromkeys(sheets, 0)
    for title, sheet in sheets.items():
        with suppress(InputError):
            lengths[title] = _shape(str(path), sheet, mark)[1]
    tables = [title for title in sheets if lengths[title] >= FEWEST_ROWS]
    if len(tables) > 1:
        raise InputError(
            f"{path} has numbers on several sheets: {some_of(tables, 20)}. Choose one with `sheet`."
        )
    return max(lengths, key=lengths.__getitem__)


def _shape(source: str, sheet: Any, mark: str | None) -> tuple[Shape, int]:
    """Return the table's shape, and how many of its rows lie in the head."""
    head = list(islice(_rows(sheet, mark, 0), HEAD_ROWS))
    width = max((len(cells) for _, cells in head), default=0)
    shape = find_shape(source, [(n, cells + [""] * (width - len(cells))) for n, cells in head])
    return shape, sum(any(cells) for number, cells in head if number >= shape.first_row)


def _rows(sheet: Any, mark: str | None, width: int) -> Iterator[Row]:
    # Some programs store a wrong size, at which openpyxl would stop reading.
    sheet.reset_dimensions()
    for number, values in enumerate(sheet.iter_rows(values_only=True), start=1):
        cells = [_text(value, mark) for value in values]
        while cells and not cells[-1]:
            cells.pop()
        yield number, (cells + [""] * width)[:width] if width else cells


def _text(value: object, mark: str | None) -> str:
    if isinstance(value, timedelta):
        value = value.total_seconds()
    if isinstance(value, float) and not value.is_integer():
        # With an exponent and 17 digits, it is exact and cannot be taken for thousands.
        return f"{value:.16e}".replace(".", mark or ".")
    if isinstance(value, float):
        return str(int(value))
    return "" if value is None else str(value)
