"""Telling the header from the titles and units around it."""

import re
from collections.abc import Sequence

from commtopo.core.notices import Notice
from commtopo.readers.cells import is_number, tidy

UNIT = re.compile(r"[\[(].*[\])]|.*[°%/].*|deg ?[CF]|[kMm]?(s|W|Wh|V|A|Pa|bar|m|g)|K|h|min|sec|rpm")


def uncommented(cells: list[str]) -> list[str]:
    """Return names as they are, or without the mark that NumPy and MATLAB put before a header."""
    names = [tidy(cell) for cell in cells]
    if names[0] in ("#", "%"):
        return names[1:] if len(names) > 1 and " " not in "".join(cells) else names
    return [re.sub(r"^(#\s*|%\s+)", "", names[0]), *names[1:]]


def choose_header(
    source: str, above: list[list[str]], columns: list[list[str]], valued: Sequence[int]
) -> tuple[tuple[str, ...] | None, dict[int, str], tuple[Notice, ...]]:
    """Take the row that best tells the columns apart as the header, and the next as units.

    `columns` holds a few cells of each column, and `valued` lists those of numbers or dates.
    """
    width, filled = len(columns), 1 + max(i for i, cells in enumerate(columns) if cells)
    rows = [_fitted(row, width) for row in above]

    def names(position: int) -> list[str]:
        return [rows[position][i] for i in valued if rows[position][i]]

    def merit(position: int) -> tuple[bool, bool, bool, int]:
        cells = names(position)
        is_units = 2 * sum(bool(UNIT.fullmatch(name)) for name in cells) > len(cells)
        names_agents = any(name[:2].lower() == "y_" for name in cells)
        fits = len(above[position]) >= filled and len(rows[position]) == width
        return names_agents, fits, not is_units, len(set(cells))

    fewest = max(min(2, len(valued)), min(len(valued) - 2, len(valued) // 2 + 1))
    candidates = [i for i in range(len(rows)) if len(names(i)) >= fewest]
    if not candidates:
        return None, {}, ()
    best = max(candidates, key=merit)
    if merit(best)[1]:
        below = rows[best + 1] if best + 1 < len(rows) else []
        return tuple(rows[best]), {i: u.strip("[]()") for i, u in enumerate(below) if u}, ()
    found = f"{source}: the row above the data has {len(above[best])} names for {filled} columns"
    labels = all(cell.strip().isdecimal() or not is_number(cell) for cell in columns[0])
    if len(above[best]) == filled - 1 and labels:
        message = f"{found}, so the first column is taken for row labels, as R and pandas write."
        return ("", *rows[best][:-1]), {}, (Notice("assumed", message),)
    message = f"{found}, so it is no header. Give each column a name, or use positions from 1."
    return None, {}, (Notice("assumed", message),)


def _fitted(row: list[str], width: int) -> list[str]:
    while len(row) > width and not row[-1]:
        row = row[:-1]
    return row + [""] * (width - len(row))
