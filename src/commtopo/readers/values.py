"""A column's measurements, without what the file or the user marks as being none."""

from __future__ import annotations

import re
from collections.abc import Collection, Iterator
from contextlib import suppress
from dataclasses import dataclass, field

import numpy as np

from commtopo.core.errors import InputError
from commtopo.core.notices import Notice, counted, some_of
from commtopo.core.types import Floats, Mask
from commtopo.readers.cells import is_number, is_state, number
from commtopo.readers.column_names import Finder, bare_name, loose_name
from commtopo.readers.options import ReadOptions
from commtopo.readers.table import EVERY_ROW, Rows, Table
from commtopo.readers.time.find_column import is_time_like

QUALITY = r"(?:data ?|opc ?)?(?:quality|qual|qc|validity|integrity|questionable|status|flags?)"
QUALITY_NAME = re.compile(rf"{QUALITY}(?: ?code| flag)?(?:[ .]*#?\d+)?")
OWN_QUALITY = re.compile(
    rf"(.+?)[ .:/-]+(?:{QUALITY}(?: ?code| flag)?|q)|{QUALITY}[ .:/-]+(?:of )?(.+)"
)
GOOD = re.compile(r"\{?(good|valid)")
BAD = re.compile(r"\{?(bad|uncertain|questionable|invalid|doubtful|suspect|stale|down|fault)")
LETTERS = {"g": "good", "b": "bad", "u": "uncertain", "q": "questionable", "": ""}
MOST_GRADES = 20
OPC_GOOD = (192, 255)
"""In OPC DA and the historians built on it, the top two bits of a good value's quality are set."""


def quality_columns(table: Table) -> dict[int, int | None]:
    """Map each column that is named like a quality to its signal, or to None for the whole row."""
    names = [loose_name(name) for name in table.names]
    bare = [column for column, name in enumerate(names) if QUALITY_NAME.fullmatch(name)]
    # Where the name comes again and again, each follows its signal, or else each leads it.
    repeated = len({re.sub(r"[ .#\d]+$", "", names[column]) for column in bare}) < len(bare)
    leads = repeated and _stand_before_signals(table, bare)
    found = {column: column + (1 if leads else -1) if repeated else None for column in bare}
    stems = {c: own[1] or own[2] for c, n in enumerate(names) if (own := OWN_QUALITY.fullmatch(n))}
    signals = {bare_name(name): column for column, name in enumerate(table.names)} if stems else {}
    for column, stem in stems.items():
        for spelling in (stem, *(f"{stem}{joint}value" for joint in " .:/")):
            if spelling in signals:
                found[column] = signals[spelling]
    return found


def _stand_before_signals(table: Table, qualities: list[int]) -> bool:
    """Whether no signal comes before the first of them, and one comes after the last."""
    before, after = qualities[0] - 1, qualities[-1] + 1
    if after < len(table.names) and (before < 0 or is_time_like(table, before)):
        with suppress(InputError):
            return bool(np.isfinite(table.numbers(after, slice(200))).any())
    return False


def grades(table: Table) -> Iterator[int]:
    """Yield the columns that cannot be signals, though `y_a Quality` is spelt like one."""
    for column in quality_columns(table):
        if not _holds_numbers(table, column):
            yield column
        elif not re.search(r"(status|flags?|\bq)$", loose_name(table.names[column])):
            with suppress(InputError):
                yield from [column] * _are_codes(table.numbers(column))


def modes_in(table: Table, options: ReadOptions) -> list[int]:
    return [column for name in options.only or () for column in Finder(table).matches(name)]


def _are_codes(numbers: Floats) -> bool:
    levels = np.unique(numbers[np.isfinite(numbers)])
    return len(levels) < MOST_GRADES and not (levels % 1).any()


@dataclass(eq=False)
class Screen:
    """Reads the signals of one table, and keeps count of what it took out."""

    table: Table
    used: Collection[int]
    options: ReadOptions
    _removed: dict[tuple[str, str], list[str]] = field(default_factory=dict)
    _verdicts: dict[int, Mask | None] = field(default_factory=dict)

    def __post_init__(self) -> None:
        judges = reversed(quality_columns(self.table).items())
        # A flag by which the user chooses the rows has said all that it has to.
        taken = {*self.used, *modes_in(self.table, self.options)}
        self._quality = {signal: judge for judge, signal in judges if judge not in taken}
        codes = (number(cell, "." if "." in cell else ",") for cell in self.options.missing_cells)
        self._codes = np.array([code for code in codes if code is not None])

    def is_plain(self, column: int) -> bool:
        """Return whether there can be nothing to take out of a column."""
        is_judged = column in self._quality or None in self._quality
        return not (is_judged or len(self._codes) or column in self.table.texts)

    def read(
        self, column: int, name: str, rows: Rows = EVERY_ROW, left_out: Mask | None = None
    ) -> tuple[Floats, Mask]:
        """Return the values, and which are NaN for being bad and not just for being absent.

        Those of the rows that are `left_out` may hold anything. They count as bad, but for the
        empty cells of a column that is mostly empty, which say only that nothing has changed.
        """
        if left_out is not None and left_out.any():
            kept, filled = ~left_out, self.table.is_filled(column, rows)
            values = np.full(len(kept), np.nan)
            bad = filled | (2 * filled[kept].sum() > kept.sum())
            values[kept], bad[kept] = self.read(column, name, self.table.listed(rows)[kept])
            return values, bad
        values = self.table.numbers(column, rows)
        bad = np.isinf(values)
        for code in self._codes:
            # A file in single precision holds the nearest number to the code.
            with np.errstate(over="ignore"):
                bad |= (values == code) | (values == float(np.float32(code)))
        if column in self.table.texts:
            codes, cells = self.table.texts[column].coded
            codes = codes[rows]
            words = {code: str(cells[code]) for code in np.unique(codes[np.isnan(values)])}
            states = [code for code, word in words.items() if is_state(word)]
            bad |= np.isin(codes, [code for code, word in words.items() if word.strip()])
            if states:
                count = counted(int(np.isin(codes, states).sum()), "value")
                example = f"{count} of {name!r}, such as {words[states[0]]!r}"
                self._removed.setdefault(("state", ""), []).append(example)
        if (judge := self._quality.get(column, self._quality.get(None))) is not None:
            bad |= self._condemned(judge, name, rows, values)
        return np.where(bad, np.nan, values), bad

    def _condemned(self, judge: int, name: str, rows: Rows, values: Floats) -> Mask:
        if judge not in self._verdicts:
            self._verdicts[judge] = _bad_rows(self.table, judge)
        if (verdict := self._verdicts[judge]) is None:
            self._removed.setdefault(("unclear", self.table.names[judge]), []).append(repr(name))
            return np.zeros(len(values), dtype=bool)
        if count := int(np.sum(verdict[rows] & np.isfinite(values))):
            found = f"{counted(count, 'value')} of {name!r}"
            self._removed.setdefault(("bad", self.table.names[judge]), []).append(found)
        return verdict[rows]

    @property
    def notices(self) -> list[Notice]:
        messages = {
            "state": "taken as missing, since a historian's state stands in the cell: {found}.",
            "bad": "taken as missing, since column {judge!r} marks them as not good: {found}.",
            "unclear": (
                "column {judge!r} seems to grade {found}, but its codes are not known, so every "
                "value is used. If some are bad, empty their cells."
            ),
        }
        return [
            Notice(
                "state" if kind == "state" else "quality",
                f"{self.table.source}: " + messages[kind].format(judge=judge, found=some_of(found)),
            )
            for (kind, judge), found in self._removed.items()
        ]


def _bad_rows(table: Table, judge: int) -> Mask | None:
    """Return the rows that a quality column condemns, or None if its codes are not known."""
    name = loose_name(table.names[judge])
    if _holds_numbers(table, judge):
        with suppress(InputError):
            return _bad_numbers(name, table.numbers(judge))
    if judge not in table.texts:
        return None
    codes, cells = table.texts[judge].coded
    words = [cell.strip().casefold() for cell in cells.tolist()]
    # Among other letters, B may be the grade of a product.
    if "g" in words and LETTERS.keys() >= set(words):
        words = [LETTERS[word] for word in words]
    # A status may be the equipment's and not the measurement's.
    if re.search("status|flag", name) and not any(GOOD.match(w) or w[:1] == "{" for w in words):
        return np.array([word.startswith("bad") for word in words])[codes]
    bad = np.array([bool(BAD.match(word)) or is_state(word) for word in words])
    is_known = all(GOOD.match(word) or word in ("", "ok", "{ok}") for word in words)
    return bad[codes] if bad.any() or is_known or len(words) == 1 else None


def _bad_numbers(name: str, numbers: Floats) -> Mask | None:
    known, good = np.isfinite(numbers), (numbers >= OPC_GOOD[0]) & (numbers <= OPC_GOOD[1])
    if not _are_codes(numbers):
        return np.zeros_like(known)
    if 2 * good.sum() > known.sum():
        return known & ~good
    if "questionable" in name:
        return numbers == 1
    if "validity" in name and np.isin(numbers[known], (0, 1)).all():
        return numbers == 0
    return (
        None
        if len(np.unique(numbers[known])) > 1 and "status" not in name
        else np.zeros_like(known)
    )


def _holds_numbers(table: Table, column: int) -> bool:
    if column not in table.texts:
        return True
    return all(is_number(cell) or not cell.strip() for cell in table.texts[column].coded[1][:100])
