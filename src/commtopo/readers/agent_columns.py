"""Who owns which column: from options, from a YAML file or from the header."""

from __future__ import annotations

import re
from collections.abc import Collection, Mapping
from dataclasses import dataclass
from os import PathLike
from pathlib import Path
from typing import Any

from commtopo.core.agents import Agent, Layout
from commtopo.core.errors import InputError
from commtopo.core.notices import some_of
from commtopo.readers.cells import tidy
from commtopo.readers.column_names import UNIT_SUFFIX, Finder, loose_name
from commtopo.readers.options import Columns, ReadOptions
from commtopo.readers.table import Table

Wanted = tuple[str | int, ...]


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
    given, shared = options.get("agents") or (), listed(options.get("shared"))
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
            "Give a column with a colon or comma in its name by position, or in an --agents file."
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
            "--agent NAME:INPUTS:OUTPUTS, or list them in a file for --agents. Its columns are: "
            f"{some_of(table.names, 30)}."
        )
    case_matters = len({loose_name(match[0]) for _, match in found}) < len(found)
    held: dict[str, tuple[str, list[str], list[str]]] = {}
    for column, match in found:
        if table.names[column] != header[column]:
            raise InputError(
                f"{table.source} has more than one column named {header[column]!r}. Rename one, "
                "or give the agents' columns by position with --agent."
            )
        name = match[2].strip()
        agent = held.setdefault(name if case_matters else loose_name(name), (name, [], []))
        (agent[1] if match[1] in "uU" else agent[2]).append(table.names[column])
    return [Agent(name, tuple(inputs), tuple(outputs)) for name, inputs, outputs in held.values()]
