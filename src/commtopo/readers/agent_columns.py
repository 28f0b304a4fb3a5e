"""Which agent owns each column: from the options, a YAML file or the header."""

from __future__ import annotations

import re
from collections import defaultdict
from collections.abc import Collection, Iterator, Mapping
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property
from os import PathLike
from pathlib import Path
from typing import Any

from commtopo.core.agents import Agent, Layout
from commtopo.core.errors import InputError
from commtopo.core.notices import Notice, some_of
from commtopo.readers.cells import tidy
from commtopo.readers.column_names import (
    BY_POSITION,
    INDEX_SUFFIX,
    RANGE,
    Finder,
    Wanted,
    bare_name,
    loose_name,
    one_of,
    without_unit,
)
from commtopo.readers.options import Columns, ReadOptions
from commtopo.readers.table import Table

SPELLINGS = (r"([uy])_([^.]+)(.*)", r"([uy]) (\w[^.]*)(.*)")
"""Of a column that names its agent. A spreadsheet's "U 1" counts only where none is spelt u_1."""

ROLES = {"inputs", "outputs", "disturbances"}
SET_POINT = "sp"
"""Before an output's name, it names the column of that output's set point."""


class NoAgentsError(InputError):
    """Neither the options nor the header say which columns belong to which agent."""


@dataclass(frozen=True)
class Roles:
    """Each agent's name, inputs and outputs, and the shared signals, as the user wrote them."""

    agents: tuple[tuple[str, Wanted, Wanted], ...]
    shared: Wanted
    beside: Wanted = ()
    """Set points and modes. They are read with the signals, and make no experiment."""
    disturbances: tuple[tuple[str, str | int], ...] = ()
    """Each is (agent, column)."""

    def layout(self, table: Table, aside: Collection[int]) -> tuple[Layout, list[Notice]]:
        """Return the agents with the table's own names for their columns, and any doubt of them.

        The columns that are set `aside` define no agent, whatever they are called.
        """
        find = Finder(table)

        def named(columns: Wanted) -> tuple[str, ...]:
            return tuple(table.names[column] for column in find.each(columns))

        agents = [Agent(name, named(u), named(y)) for name, u, y in self.agents]
        notices: list[Notice] = []
        if not agents:
            beside = (column for name in self.beside for column in find.matches(name))
            taken = {*aside, *beside, *find.each(self.columns)}
            agents, notices = _agents_in_header(table, taken)
        names = [agent.name for agent in agents]
        measured = [
            (one_of(agent, names, "agent", "disturbances"), name)
            for agent, column in self.disturbances
            for name in named((column,))
        ]
        measured.sort(key=lambda pair: names.index(pair[0]))
        return Layout(tuple(agents), named(self.shared), tuple(measured)), notices

    @cached_property
    def columns(self) -> Wanted:
        own = (column for _, u, y in self.agents for column in u + y)
        return *own, *self.shared, *(column for _, column in self.disturbances)

    @cached_property
    def _loose_names(self) -> set[str]:
        return {loose_name(str(column)) for column in self.columns}

    @property
    def has_positions(self) -> bool:
        return any(name.isdecimal() or RANGE.fullmatch(name) for name in self._loose_names)

    def wants(self, name: str) -> bool:
        """Return whether a column of this name would be used."""
        if not self._loose_names.isdisjoint((loose_name(name), bare_name(name))):
            return True
        return not self.agents and any(_naming_an_agent(s, name) for s in SPELLINGS)

    def names_beside(self, name: str) -> bool:
        spellings = loose_name(name), bare_name(name)
        return any(loose_name(str(column)) in spellings for column in self.beside)

    def accompanies(self, name: str) -> bool:
        """Return whether a column of this name may be a set point or a mode."""
        return self.names_beside(name) or loose_name(name).startswith(f"{SET_POINT} ")

    def fits(self, table: Table) -> bool:
        """Return whether the table has every column that is named, and some agent."""
        with suppress(InputError):
            list(Finder(table).each(self.columns))
            header = table.header or ()
            return bool(self.agents) or any(
                _naming_an_agent(s, n) for s in SPELLINGS for n in header
            )
        return False


def roles_in(options: ReadOptions) -> Roles:
    given, shared = options.agents or (), listed(options.shared)
    if isinstance(given, PathLike) or (isinstance(given, str) and not _is_spelt_agent(given)):
        given, more = _read_agent_file(Path(given))
        shared += tuple(column for column in more if column not in shared)
    measured = list((options.disturbances or {}).items())
    if isinstance(given, Mapping):
        agents = [_described(name, roles) for name, roles in given.items()]
        measured += [
            (tidy(str(name)), roles.get("disturbances", ())) for name, roles in given.items()
        ]
    else:
        each = [given] if isinstance(given, str) else given
        parsed = (parse_agent(agent) if isinstance(agent, str) else agent for agent in each)
        agents = [(str(a.name), listed(a.inputs), listed(a.outputs)) for a in parsed]
    pairs = dict.fromkeys((agent, column) for agent, own in measured for column in listed(own))
    return Roles(tuple(agents), shared, options.side_columns, tuple(pairs))


def _is_spelt_agent(text: str) -> bool:
    return text.count(":") == 2 and not Path(text).exists()


def parse_agent(text: str) -> Agent:
    """Read NAME:INPUTS:OUTPUTS, where each list is comma-separated and may be empty."""
    parts = text.split(":")
    if len(parts) != 3 or not parts[0].strip():
        raise InputError(
            f"Agent {text!r} is not of the form NAME:INPUTS:OUTPUTS, such as boiler:fuel,air:temp. "
            + BY_POSITION
        )
    return Agent(tidy(parts[0]), parse_columns(parts[1]), parse_columns(parts[2]))


def parse_columns(text: str) -> tuple[str, ...]:
    return tuple(column.strip() for column in text.split(",") if column.strip())


def listed(columns: Columns | None) -> Wanted:
    if isinstance(columns, str):
        return parse_columns(columns)
    return () if columns is None else (columns,) if isinstance(columns, int) else tuple(columns)


def _described(name: object, roles: object) -> tuple[str, Wanted, Wanted]:
    if not isinstance(roles, Mapping) or set(roles) - ROLES or not str(name):
        raise InputError(
            f"Agent {name!r} must have a name and the keys inputs and outputs, and may have "
            f"disturbances, each a list of columns, not {roles!r}."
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
            "for each agent, and may hold 'shared: [...]'. It can have no other key. An agent may "
            "also have 'disturbances: [...]'."
        )
    return agents, listed(content.get("shared"))


def _naming_an_agent(spelling: str, name: str) -> re.Match[str] | None:
    return re.fullmatch(spelling, without_unit(name), re.I)


def _agents_in_header(table: Table, taken: Collection[int]) -> tuple[list[Agent], list[Notice]]:
    header = table.header or ()
    free = [(c, name) for c, name in enumerate(header) if c not in taken]
    for spelling in SPELLINGS:
        matches = [(column, _naming_an_agent(spelling, name)) for column, name in free]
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
    indexed: dict[str, set[str]] = defaultdict(set)
    for _, match in found:
        indexed[INDEX_SUFFIX.sub("", match[2])].add(match[2])
    for column, match in found:
        if table.names[column] != header[column]:
            raise InputError(
                f"{table.source} has more than one column named {header[column]!r}. Rename one, "
                "or give the agents' columns by position with `agents`."
            )
        # A number in brackets that tells no agents apart is the unit of a ratio.
        stem = INDEX_SUFFIX.sub("", match[2])
        name = (match[2] if len(indexed[stem]) > 1 else stem).strip()
        agent = held.setdefault(name if case_matters else loose_name(name), (name, [], []))
        (agent[1] if match[1] in "uU" else agent[2]).append(table.names[column])
    agents = [Agent(name, tuple(inputs), tuple(outputs)) for name, inputs, outputs in held.values()]
    return agents, list(_dotted(table, agents))


def _dotted(table: Table, agents: list[Agent]) -> Iterator[Notice]:
    """Columns u_1.1 and u_1.2 are two channels of agent 1, which may be meant as two agents.

    After a word, as in u_boiler.1, the number is taken for a channel without a doubt.
    """

    def channels(names: tuple[str, ...]) -> set[str]:
        return {c for n in names if (c := without_unit(n).partition(".")[2]).isdecimal()}

    merged = [
        a
        for a in agents
        if a.name[-1:].isdecimal() and a.name not in table.known_agents
        if len(channels(a.outputs)) > 1 and channels(a.inputs) <= channels(a.outputs)
    ]
    if merged:
        name, outputs = merged[0].name, some_of([repr(output) for output in merged[0].outputs])
        yield Notice(
            "assumed",
            f"{table.source}: {outputs} are taken as channels of one agent, {name!r}, since a "
            "point ends an agent's name. If each is an agent of its own, name them with `agents`.",
        )
