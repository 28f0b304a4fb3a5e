"""Numbers as people and programs spell them."""

import math
import re
import unicodedata
from collections.abc import Iterable
from contextlib import suppress
from typing import Any

import numpy as np

from commtopo.core.types import Floats

Texts = np.ndarray[Any, Any]
TEXT = np.dtypes.StringDType()

MISSING = frozenset(
    {"", "-", "--", "---", "na", "n/a", "nan", "nat", "null", "none", "<na>", "#n/a", "#na", "#nv"}
    | {"#div/0!", "#value!", "#ref!", "#num!", "#null!", "#name?"}
)
SWITCHES = {"true": 1.0, "false": 0.0, "on": 1.0, "off": 0.0}


def _spelling(mark: str, groups: str) -> re.Pattern[str]:
    whole = rf"(?:\d+|[1-9]\d{{0,2}}(?:[{groups}]\d{{3}})+)"
    return re.compile(rf"[+-]?(?:{whole}(?:[{mark}]\d*)?|[{mark}]\d+)(?:[ed][+-]?\d+)?")


SPELLINGS = {".": _spelling(".", ", '\u2019"), ",": _spelling(",", ". '\u2019")}


def tidy(text: str) -> str:
    """Return text without padding, line breaks or control characters."""
    if not text.isprintable():
        text = "".join(" " if unicodedata.category(c) == "Cc" else c for c in text)
    return " ".join(unicodedata.normalize("NFC", text).replace("\ufeff", "").split())


def is_missing(cell: str) -> bool:
    return cell.strip().casefold() in MISSING


def number(cell: str, mark: str) -> float | None:
    """Return a cell's value with this decimal mark: NaN if it is missing, None if it is text."""
    if not cell.isascii():
        cell = unicodedata.normalize("NFKC", cell).replace("\u2212", "-")
    cell = cell.strip().casefold()
    if SPELLINGS[mark].fullmatch(cell):
        digits = re.sub(rf"[^\ded+\-{mark}]", "", cell)
        return float(digits.replace(",", ".").replace("d", "e"))
    if cell in MISSING or cell.lstrip("+-") == "nan":
        return math.nan
    if cell.lstrip("+-") in ("inf", "infinity"):
        return math.inf
    return SWITCHES.get(cell)


def is_number(cell: str) -> bool:
    return not is_missing(cell) and (number(cell, ".") is not None or number(cell, ",") is not None)


def decimal_mark(cells: Iterable[str]) -> str | None:
    """Return the mark of the first cell that is a number with only one of the two marks."""
    for cell in cells:
        if "." in cell or "," in cell:
            possible = [mark for mark in ".," if number(cell, mark) is not None]
            if len(possible) == 1:
                return possible[0]
    return None


def plain_numbers(cells: Texts, mark: str) -> Floats | None:
    """Convert a column at once, or return None if it has to be read cell by cell."""
    # NumPy would take 1_0 for ten, and a point for the decimal mark whatever the file uses.
    for foreign in "_" if mark == "." else "_.":
        if (np.strings.find(cells, foreign) >= 0).any():
            return None
    if mark == ",":
        cells = np.strings.replace(cells, ",", ".")
    with suppress(ValueError), np.errstate(over="ignore"):
        return np.where(cells == "", "nan", cells).astype(np.float64)
    return None
