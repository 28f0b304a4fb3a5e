"""Numbers as people and programs spell them."""

import math
import re
import unicodedata
from collections.abc import Iterable
from contextlib import suppress
from typing import Any

import numpy as np

from commtopo.core.types import Floats, Mask

Texts = np.ndarray[Any, Any]
TEXT = np.dtypes.StringDType()

EMPTY = frozenset({"", "na", "nan", "null", "<na>"})
"""How programs write a cell that was never filled."""
MISSING = frozenset(
    EMPTY
    | {"-", "--", "---", "n/a", "nat", "none", "#n/a", "#na", "#nv"}
    | {"#div/0!", "#value!", "#ref!", "#num!", "#null!", "#name?"}
)
STATE = re.compile(
    # PI's system states, OPC's qualities, Home Assistant's states and loggers' words.
    r"(\[-?\d+\] ?)?(bad([ _(].*)?|i/o timeout|comm fail|pt created|shutdown|intf shut|scan off"
    r"|scan timeout|arc off-?line|archive offline|no (good )?data.*|no (result|sample|value)"
    r"|calc (failed|off|overflow)|configure|not connect(ed)?|out of serv(ice)?|unit down"
    r"|(over|under) ?(range|flow)|equip fail|failed|error|invalid( data| float)?"
    r"|unavailable|unknown|[+-]?over|overload|burnout|[+-]?ol)"
)
"""What a historian writes in place of a value that it could not get."""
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
    return cell.strip().casefold() in MISSING or is_state(cell)


def is_state(cell: str) -> bool:
    return STATE.fullmatch(cell.strip().casefold()) is not None


def number(cell: str, mark: str) -> float | None:
    """Return a cell's value with this decimal mark: NaN if it is missing, None if it is text."""
    if not cell.isascii():
        cell = unicodedata.normalize("NFKC", cell).replace("\u2212", "-")
    cell = cell.strip().casefold()
    if SPELLINGS[mark].fullmatch(cell):
        digits = re.sub(rf"[^\ded+\-{mark}]", "", cell)
        return float(digits.replace(",", ".").replace("d", "e"))
    if is_missing(cell) or cell.lstrip("+-") == "nan":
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


def convert(cells: Texts, mark: str) -> tuple[Floats, Mask]:
    """Return the cells' values, and which cells are text that is no number."""
    values, is_text = np.full(len(cells), np.nan), np.zeros(len(cells), dtype=bool)
    # A few words among a million numbers must not send them all down the slow way.
    slow = np.strings.lstrip(cells, " +-0123456789.,eE") != ""
    slow |= np.strings.lstrip(cells, " +-.,eE") == ""
    if (plain := _plain_numbers(cells[~slow], mark)) is None:
        slow[:] = True
    else:
        values[~slow] = plain
    others = [number(cell, mark) for cell in cells[slow].tolist()]
    values[slow], is_text[slow] = np.array(others, dtype=float), [v is None for v in others]
    return values, is_text


def _plain_numbers(cells: Texts, mark: str) -> Floats | None:
    if mark == ",":
        # NumPy would take a point for the decimal mark whatever the file uses.
        if (np.strings.find(cells, ".") >= 0).any():
            return None
        cells = np.strings.replace(cells, ",", ".")
    with suppress(ValueError), np.errstate(over="ignore"):
        return cells.astype(np.float64)
    return None
