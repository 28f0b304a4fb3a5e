"""Finding the column that a user means, and who owns it: from options, YAML or the header."""

from __future__ import annotations

import difflib
import re
import unicodedata
from collections import defaultdict
from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass
from os import PathLike
from pathlib import Path
from typing import Any

from commtopo.core.agents import Agent, Layout
from commtopo.core.errors import InputError
from commtopo.core.notices import some_of
from commtopo.readers.cells import tidy
from commtopo.readers.options import Columns, ReadOptions
from commtopo.readers.table import Table

Wanted = tuple[str | int, ...]
UNIT_SUFFIX = re.compile(r"(?<=\S)\s*[(\[\uff08]([^()\[\]]*)[)\]\uff09]$")


def loose_name(name: str) -> str:
    """Return a name without what saving or retyping may change: case, padding and underscores."""
    return tidy(unicodedata.normalize("NFKC", name).replace("_", " ")).casefold()


def bare_name(name: str) -> str:
    """Return a loose name without the unit in brackets at its end."""
    return loose_name(UNIT_SUFFIX.sub("", name))


def unit_of(table: Table, column: int) -> str:
    suffix = UNIT_SUFFIX.search(table.names[column])
    return table.units.get(column) or (suffix[1] if suffix else "")


class Finder:
    """Looks up columns by exact name, by position from 1, and then by ever looser names."""

    def __init__(self, table: Table) -> None:
        self.table = table
        self._exact = {name: column for column, name in enumerate(table.names)}
        self._indexes: dict[Callable[[str], str], dict[str, list[int]]] = {}

    def __call__(self, wanted: str | int) -> int:
        table, name = self.table, tidy(str(wanted))
        if isinstance(wanted, str) and name in self._exact:
            return self._exact[name]
        if name.isdecimal() and 1 <= int(name) <= len(table.names):
            return int(name) - 1
        for simplify in (loose_name, bare_name):
            matches = self._index(simplify).get(loose_name(name), [])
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
        elif similar := difflib.get_close_matches(name, table.names, n=1):
            hint = f"Did you mean {similar[0]!r}?"
        else:
            hint = f"It has: {some_of(table.names, 30)}."
        raise InputError(f"{table.source} has no column {name!r}. {hint}")

    def _index(self, simplify: Callable[[str], str]) -> dict[str, list[int]]:
        if simplify not in self._indexes:
            self._indexes[simplify] = defaultdict(list)
            for column, name in enumerate(self.table.header or ()):
                self._indexes[simplify][simplify(name)].append(column)
        return self._indexes[simplify]


class NoAgentsError(InputError):
    """Neither the options nor the header say which columns belong to which agent."""


@dataclass(frozen=True)
class Roles:
    """Each agent's name, inputs and outputs, and the shared signals, as the user wrote them."""

    agents: tuple[tuple[str, Wanted, Wanted], ...]
    shared: Wanted

    def layout(self, table: Table, time: Collection[int] = ()) -> Layout:
        """Return the agents with the table's own names for their columns."""
        find = Finder(table)

        def named(columns: Wanted) -> tuple[str, ...]:
            return tuple(table.names[find(column)] for column in columns)

        agents = [Agent(name, named(u), named(y)) for name, u, y in self.agents]
        taken = {*time, *map(find, self.shared)}
        return Layout(tuple(agents or _agents_in_header(table, taken)), named(self.shared))


def roles_in(options: ReadOptions) -> Roles:
    given, shared = options.agents or (), listed(options.shared)
    if isinstance(given, PathLike) or (isinstance(given, str) and not _is_spelt_agent(given)):
        given, more = _read_agent_file(Path(given))
        shared += tuple(column for column in more if column not in shared)
    if isinstance(given, Mapping):
        return Roles(tuple(_described(name, roles) for name, roles in given.items()), shared)
    each = [given] if isinstance(given, str) else given
    agents = [parse_agent(agent) if isinstance(agent, str) else agent for agent in each]
    return Roles(tuple((str(a.name), listed(a.inputs), listed(a.outputs)) for a in agents), shared)


def _is_spelt_agent(text: str) -> bool:
    return text.count(":") == 2 and not Path(text).exists()


def parse_agent(text: str) -> Agent:
    """Read NAME:INPUTS:OUTPUTS, where each list is comma-separated and may be empty."""
    parts = text.split(":")
    if len(parts) != 3 or not parts[0].strip():
        raise InputError(
            f"Agent {text!r} is not of the form NAME:INPUTS:OUTPUTS, such as boiler:fuel,air:temp. "
            "Give a column with a colon or comma in its name by position, or in a "
            "file for `agents='FILE.yaml'`."
        )
    return Agent(tidy(parts[0]), parse_columns(parts[1]), parse_columns(parts[2]))


def parse_columns(text: str) -> tuple[str, ...]:
    return tuple(column.strip() for column in text.split(",") if column.strip())


def listed(columns: Columns | None) -> Wanted:
    if isinstance(columns, str):
        return parse_columns(columns)
    return () if columns is None else (columns,) if isinstance(columns, int) else tuple(columns)


def _described(name: object, roles: object) -> tuple[str, Wanted, Wanted]:
    if not isinstance(roles, Mapping) or set(roles) - {"inputs", "outputs"} or not str(name):
        raise InputError(
            f"Agent {name!r} must have a name and the keys inputs and outputs, each a list of "
            f"columns, not {roles!r}."
        )
    return tidy(str(name)), listed(roles.get("inputs")), listed(roles.get("outputs"))


def _read_agent_file(path: Path) -> tuple[dict[str, Any], Wanted]:
    import yaml

    class Loader(yaml.BaseLoader):
        """Keeps every value as text, so that a column NO or 010 stays what it is."""

        def construct_mapping(self, node: Any, deep: bool = False) -> Any:
            mapping = super().construct_mapping(node, deep)
            keys = [key.value for key, _ in node.value]
            if len(mapping) < len(keys):
                raise InputError(f"{path} lists {max(keys, key=keys.count)!r} twice.")
            return mapping

    try:
        content = yaml.load(path.read_bytes(), Loader)
    except OSError as error:
        raise InputError(f"Cannot read the agents in {path}: {error.strerror}.") from None
    except yaml.YAMLError as error:
        raise InputError(f"{path} is not valid YAML in UTF-8: {tidy(str(error))}") from None
    agents = content.get("agents") if isinstance(content, dict) else None
    if not agents or not isinstance(agents, dict) or set(content) - {"agents", "shared"}:
        raise InputError(
            f"{path} must hold 'agents:', with 'NAME: {{inputs: [...], outputs: [...]}}' under it "
            "for each agent, and may hold 'shared: [...]'. It can have no other key."
        )
    return agents, listed(content.get("shared"))


def _agents_in_header(table: Table, taken: Collection[int]) -> list[Agent]:
    header = table.header or ()
    free = [(c, name) for c, name in enumerate(header) if c not in taken]
    # A spreadsheet's "U 1" counts only where no column is spelt u_1.
    for spelling in (r"([uy])_([^.]+).*", r"([uy]) (\w[^.]*).*"):
        matches = [(c, re.fullmatch(spelling, UNIT_SUFFIX.sub("", n), re.I)) for c, n in free]
        found = [(column, match) for column, match in matches if match]
        if found:
            break
    else:
        raise NoAgentsError(
            f"{table.source} has no columns named u_<agent> or y_<agent>. Name each agent with "
            "`agents=['NAME:INPUTS:OUTPUTS']`, or list them in a file for `agents='FILE.yaml'`. "
            f"Its columns are: {some_of(table.names, 30)}."
        )
    case_matters = len({loose_name(match[0]) for _, match in found}) < len(found)
    held: dict[str, tuple[str, list[str], list[str]]] = {}
    for column, match in found:
        if table.names[column] != header[column]:
            raise InputError(
                f"{table.source} has more than one column named {header[column]!r}. Rename one, "
                "or give the agents' columns by position with `agents`."
            )
        name = match[2].strip()
        agent = held.setdefault(name if case_matters else loose_name(name), (name, [], []))
        (agent[1] if match[1] in "uU" else agent[2]).append(table.names[column])
    return [Agent(name, tuple(inputs), tuple(outputs)) for name, inputs, outputs in held.values()]
