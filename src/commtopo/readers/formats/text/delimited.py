"""Reading text files: CSV, TSV and whitespace tables, in any usual encoding and dialect."""

import re
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path
from typing import Any

from commtopo.core.errors import InputError
from commtopo.core.notices import Notice
from commtopo.readers.cells import decimal_mark
from commtopo.readers.formats.grid.gather import gather
from commtopo.readers.formats.grid.shape import (
    HEAD_ROWS,
    PREAMBLE_ROWS,
    NoTableError,
    Row,
    find_shape,
    head_start,
    passed_over,
    typical_rows,
)
from commtopo.readers.formats.grid.transposed import read_transposed, require_few_columns
from commtopo.readers.formats.text import influx, labview, scope
from commtopo.readers.formats.text.arrow_text import read_irregular, read_regular
from commtopo.readers.formats.text.dialect import (
    TextFile,
    count_lines,
    cut_lines,
    find_encoding,
    find_separator,
    lines_of,
)
from commtopo.readers.options import ReadOptions
from commtopo.readers.table import Table
from commtopo.records.size_limits import MOST_COLUMNS, most_samples, require_within_limits

PREAMBLE_CHARACTERS = 1 << 20


def read_text(path: Path, options: ReadOptions) -> list[Table]:
    """Settle the dialect on the head of the file, then read the rest with it."""
    source = str(path)
    encoding, notices = find_encoding(path, options.encoding)
    lines = list(_first_lines(path, encoding))
    if not any(line.strip() for line in lines):
        raise NoTableError(f"{source} is empty.")
    if lines[0].startswith(labview.SIGNATURE):
        _refuse_if_too_long(path, len(lines), len(re.findall(r"\t", lines[-1])) + 1)
        return labview.read_labview(path, encoding, notices)
    if influx.is_flux(lines):
        _refuse_if_too_long(path, len(lines), lines[0].count(",") + 1)
        if (table := influx.read_flux(path, encoding, notices)) is not None:
            return [table]
    start, skipped = _head_start(source, lines)
    lines = lines[start : start + HEAD_ROWS]
    file = TextFile(path, encoding, find_separator(source, lines))
    head = list(cut_lines(source, lines, file.separator, start + 1))
    # Arrow takes a quote after a space for part of the cell.
    is_plain = not any(f'{file.separator} "' in line for line in lines[len(lines) // 2 :])
    return [_read_table(file, head, options.mark, notices + skipped, is_plain=is_plain)]


def delimited_cells(path: Path, options: ReadOptions) -> list[list[str]]:
    """Return every row of a small file as text."""
    source = str(path)
    lines = list(lines_of(path, find_encoding(path, options.encoding)[0]))
    if not lines:
        return []
    return [cells for _, cells in cut_lines(source, lines, find_separator(source, lines))]


def _read_table(
    file: TextFile,
    head: list[Row],
    given: str | None,
    notices: tuple[Notice, ...],
    *,
    is_plain: bool,
) -> Table:
    source, spaced = str(file.path), file.separator == " "
    # Where semicolons separate, 1.234 is as likely to be a whole number as not.
    likely = None if file.separator == ";" else "."
    details: dict[str, Any] = {"mark": given, "likely_mark": likely, "notices": notices}
    table = read_transposed(source, file.form, head, file.rows(head[0][0]), **details)
    if table is not None:
        return table
    shape = find_shape(source, scope.without_settings(head), spaced=spaced)
    _refuse_if_too_long(file.path, shape.first_row, shape.width)
    cells = (row[i] for row in typical_rows(head) for i in shape.numeric if i < len(row))
    seen = given or decimal_mark(cells)
    form = file.form + (", with decimal commas" if seen == "," else "")
    details |= {"form": form, "row_word": "line"}
    as_strings = is_plain and not spaced
    # A long table's values are apt to hold text, for which a first attempt would be in vain.
    is_long = (
        as_strings and (seen or file.separator == ",") and 2 * len(shape.numeric) < shape.usual
    )
    if (mark := seen or likely) and not is_long:
        table = read_regular(file, shape, mark, form=form, row_word="line", notices=notices)
    if table is None and as_strings:
        table = read_irregular(file, shape, seen, **details)
    if table is None:
        table = gather(source, rows=file.rows(shape.first_row), shape=shape, **details)
    return scope.with_settings(table, head)


def _first_lines(path: Path, encoding: str) -> Iterator[str]:
    characters = 0
    for number, line in enumerate(lines_of(path, encoding), start=1):
        # Far past the limit, even the head is too much to cut into cells.
        if len(line) > 32 * MOST_COLUMNS:
            cells = max(map(line.count, ",;|\t")) + 1
            cells = cells if cells > 1 else len(line.split())
            if cells > 4 * MOST_COLUMNS:
                require_few_columns(str(path), cells)
        yield line
        characters += len(line)
        if number >= (HEAD_ROWS if characters > PREAMBLE_CHARACTERS else PREAMBLE_ROWS):
            return


def _head_start(source: str, lines: list[str]) -> tuple[int, tuple[Notice, ...]]:
    if len(lines) <= HEAD_ROWS // 2:
        return 0, ()
    separator = find_separator(source, lines[-20:])

    def cells_at(position: int) -> list[str]:
        with suppress(InputError):
            return next(cut_lines(source, lines[position : position + 1], separator))[1]
        return []

    start = head_start(cells_at, len(lines))
    return start, passed_over(source, [cells_at(position) for position in range(start)])


def _refuse_if_too_long(path: Path, lines_above: int, width: int) -> None:
    """Count the lines, far faster than they could be read, if there may be too many."""
    if path.stat().st_size < most_samples(width) * width:
        return
    count = -lines_above
    with path.open("rb") as file:
        while block := file.read(1 << 20):
            count += count_lines(block)
            require_within_limits(str(path), count, width)
