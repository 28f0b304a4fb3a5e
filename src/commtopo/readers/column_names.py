"""Finding the column that a user means, however its name was saved or typed."""

from __future__ import annotations

import difflib
import re
import unicodedata
from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence

from commtopo.core.errors import InputError
from commtopo.core.notices import as_text, some_of
from commtopo.readers.cells import tidy
from commtopo.readers.table import Table

Wanted = tuple[str | int, ...]
UNIT_SUFFIX = re.compile(r"(?<=\S)\s*[(\[\uff08]([^()\[\]]*)[)\]\uff09]$")
INDEX_SUFFIX = re.compile(r"(?<=\S)[(\[]\d+(, ?\d+)*[)\]]$")
RANGE = re.compile(r"(\d+) ?(?:-|\u2013|\.\.) ?(\d+)")
BY_POSITION = (
    "Give a column with a colon or a comma in its name by its position, which `commtopo inspect` "
    "shows, or in a file for `agents='FILE.yaml'`."
)


def loose_name(name: str) -> str:
    """Return a name without what saving or retyping may change: case, padding and underscores."""
    return tidy(unicodedata.normalize("NFKC", name).replace("_", " ")).casefold()


def bare_name(name: str) -> str:
    """Return a loose name without the unit in brackets at its end."""
    return loose_name(UNIT_SUFFIX.sub("", name))


def without_unit(name: str) -> str:
    """An index, as in y_zone[1], is no unit."""
    return name if INDEX_SUFFIX.search(name) else UNIT_SUFFIX.sub("", name)


def unit_of(table: Table, column: int) -> str:
    name = table.names[column]
    suffix = None if INDEX_SUFFIX.search(name) else UNIT_SUFFIX.search(name)
    return table.units.get(column) or (suffix[1] if suffix else "")


def one_of(wanted: str, names: Sequence[str], noun: str, option: str) -> str:
    """Return the name that an option means, matched as loosely as a column's is."""
    if wanted in names:
        return wanted
    for simplify in (loose_name, bare_name):
        if len(found := [name for name in names if simplify(name) == loose_name(wanted)]) == 1:
            return found[0]
    fault = f"may be more than one {noun}" if found else f"is no {noun}"
    known = some_of([repr(name) for name in found or names], 30) or "none"
    raise InputError(f"`{option}`: {wanted.strip()!r} {fault}. The {noun}s are: {known}.")


class Finder:
    """Looks up columns by exact name, by position from 1, and then by ever looser names."""

    def __init__(self, table: Table) -> None:
        self.table = table
        self._exact = {name: column for column, name in enumerate(table.names)}
        self._indexes: dict[Callable[[str], str], dict[str, list[int]]] = {}

    def matches(self, wanted: str | int) -> list[int]:
        name = tidy(str(wanted))
        if isinstance(wanted, str) and name in self._exact:
            return [self._exact[name]]
        if as_text(name) in self._exact and as_text(name) != name:  # As commtopo writes it.
            return [self._exact[as_text(name)]]
        if name.isdecimal() and 1 <= int(name) <= len(self.table.names):
            return [int(name) - 1]
        loose = loose_name(name)
        return self._index(loose_name).get(loose) or self._index(bare_name).get(loose, [])

    def __call__(self, wanted: str | int) -> int:
        table, name, matches = self.table, tidy(str(wanted)), self.matches(wanted)
        if len(matches) == 1:
            return matches[0]
        if matches:
            positions = some_of([str(column + 1) for column in matches])
            raise InputError(
                f"{table.source} has more than one column named {name!r}, at positions "
                f"{positions}. Give the position of the one that you mean."
            )
        if table.header is None:
            hint = f"It has no header, so name columns by position, from 1 to {len(table.names)}."
        elif whole := [n for n in table.names if name in map(str.strip, re.split("[:,]", n))]:
            hint = f"Did you mean {whole[0]!r}? {BY_POSITION}"
        elif similar := difflib.get_close_matches(name, table.names, n=1):
            hint = f"Did you mean {similar[0]!r}?"
        else:
            hint = f"It has: {some_of(table.names, 30)}."
        raise InputError(f"{table.source} has no column {name!r}. {hint}")

    def each(self, columns: Wanted) -> Iterator[int]:
        """Look up several columns, of which any may be a range of positions such as 42-45."""
        for wanted in columns:
            name = tidy(str(wanted))
            if name in self._exact or not (ends := RANGE.fullmatch(name)):
                yield self(wanted)
                continue
            first, last = int(ends[1]), int(ends[2])
            if not 1 <= first <= last <= len(self.table.names):
                raise InputError(
                    f"{self.table.source} has no columns {name}. A range runs upwards, within the "
                    f"positions from 1 to {len(self.table.names)}."
                )
            yield from range(first - 1, last)

    def _index(self, simplify: Callable[[str], str]) -> dict[str, list[int]]:
        if simplify not in self._indexes:
            self._indexes[simplify] = defaultdict(list)
            for column, name in enumerate(self.table.header or ()):
                self._indexes[simplify][simplify(name)].append(column)
        return self._indexes[simplify]
