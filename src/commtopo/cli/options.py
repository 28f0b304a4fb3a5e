"""The options that the commands share, in groups.

A command takes a group as one parameter. To add an option, add a field here, and a key of the
same name to the API's `Options`.
"""

import functools
import inspect
from collections.abc import Callable
from dataclasses import dataclass, fields, is_dataclass
from pathlib import Path
from typing import Annotated, Any

from typer import Argument, Option

from commtopo.api.case import Settings
from commtopo.api.saving import destination
from commtopo.core.errors import InputError
from commtopo.readers.agent_columns import parse_columns
from commtopo.topology.rules import EVERY_OTHER, Rules


def in_panel(panel: str) -> Callable[..., Any]:
    def option(text: str, *flags: str, metavar: str | None = None) -> Any:
        return Option(*flags, help=text, metavar=metavar, rich_help_panel=panel)

    return option


reading, spelling, model, network, output = map(
    in_panel, ("The record", "Ambiguous files", "Predictor and solver", "The network", "Output")
)

Files = Annotated[
    list[Path],
    Argument(
        metavar="FILE...",
        help="Measurements, one experiment in each: text, xlsx, MAT, Parquet or NetCDF.",
    ),
]
Agents = Annotated[
    list[str] | None,
    reading(
        "One agent; repeat it. Columns are comma-separated names, or positions from 1. "
        "Default: columns named u_<agent> and y_<agent>.",
        metavar="NAME:INPUTS:OUTPUTS",
    ),
]
Shared = Annotated[
    list[str] | None,
    reading("Signals that every agent has for free, such as the weather.", metavar="COLUMNS"),
]
Average = Annotated[bool, reading("The files repeat one input: average them.", "--average")]
Raw = Annotated[bool, reading("Use the numbers as they are: no scaling and no intercept.", "--raw")]
Json = Annotated[bool, output("Print only JSON.", "--json")]


@dataclass(frozen=True)
class Source:
    """How to read the files, and how to cut them into windows."""

    files: Files
    agent: Agents = None
    agents: Annotated[Path | None, reading("List the agents in YAML.", metavar="FILE.yaml")] = None
    shared: Shared = None
    time: Annotated[
        str | None, reading("The time column, or none. Default: recognise it.", metavar="COLUMN")
    ] = None
    every: Annotated[int, reading("Keep one sample in N.", metavar="N")] = 1
    average: Average = False
    raw: Raw = False
    sheet: Annotated[str | None, spelling("The sheet of a workbook.", metavar="NAME")] = None
    encoding: Annotated[
        str | None, spelling("The code page of text that is not Unicode.", metavar="NAME")
    ] = None
    decimal: Annotated[str | None, spelling("point or comma.", metavar="MARK")] = None
    dates: Annotated[
        str | None, spelling("day-first, month-first or year-first.", metavar="ORDER")
    ] = None
    past: Annotated[int, model("Samples that a prediction looks back.")] = Settings.past
    horizon: Annotated[int, model("Samples that it looks ahead.")] = Settings.horizon

    def keywords(self) -> dict[str, Any]:
        """Return the API's keywords for these options."""
        if self.agent and self.agents:
            raise InputError("Give the agents with --agent or with --agents, not both.")
        given = {k: v for k, v in vars(self).items() if k not in ("files", "agent")}
        shared = parse_columns(",".join(self.shared or ()))
        return {**given, "agents": self.agents or self.agent, "shared": shared}


@dataclass(frozen=True)
class Search:
    """How to search, for `design` and `frontier`. Each field is a keyword of the API."""

    bound: Annotated[float | None, model("Keep every coefficient within ±M.", metavar="M")] = None
    solver: Annotated[str, model("search, scip or gurobi.", metavar="NAME")] = "search"
    causal: Annotated[bool, model("Predict no output from a later input.", "--causal")] = False
    time_limit: Annotated[
        float | None, model("Return the best result so far, with a bound.", metavar="SECONDS")
    ] = None


Repeated = list[str] | None


@dataclass(frozen=True)
class Requirements:
    """What the network allows, for `design` and `frontier`."""

    forbid: Annotated[Repeated, network("Rule a link out.", metavar="SENDER:RECEIVER")] = None
    require: Annotated[Repeated, network("Insist on a link.", metavar="SENDER:RECEIVER")] = None
    max_incoming: Annotated[
        Repeated, network("Cap the links into every agent, or into one.", metavar="[AGENT:]N")
    ] = None
    max_outgoing: Annotated[
        Repeated, network("Cap the links out of every agent, or out of one.", metavar="[AGENT:]N")
    ] = None
    two_way: Annotated[
        bool, network("A link carries signals both ways, and is paid for once.", "--two-way")
    ] = False

    def rules(self) -> Rules:
        return Rules(
            [_parse_link(text) for text in self.forbid or ()],
            [_parse_link(text) for text in self.require or ()],
            dict(map(_parse_cap, self.max_incoming or ())),
            dict(map(_parse_cap, self.max_outgoing or ())),
            self.two_way,
        )


def _parse_link(text: str) -> tuple[str, str]:
    # Tables print a link as sender>receiver, but a shell would take > for a redirection.
    for separator in ":>":
        if text.count(separator) == 1:
            sender, receiver = text.split(separator)
            return sender.strip(), receiver.strip()
    raise InputError(f"Link {text!r} is not of the form SENDER:RECEIVER.")


def _parse_cap(text: str) -> tuple[str, int]:
    agent, _, most = text.rpartition(":")
    if not most.strip().isdecimal():
        raise InputError(f"Cap {text!r} is not of the form N or AGENT:N, with N 0 or more.")
    return agent.strip() or EVERY_OTHER, int(most)


@dataclass(frozen=True)
class Output:
    as_json: Json = False
    save_to: Annotated[
        Path | None, output("Save the result.", "-o", "--output", metavar="FILE.nc")
    ] = None
    report: Annotated[
        Path | None, output("Write a report that works offline.", metavar="FILE.html")
    ] = None

    def check(self, source: Source, *others: Path) -> None:
        """Refuse a destination before the work, rather than after it."""
        read = [*source.files, *filter(None, [source.agents]), *others]
        targets = [destination(path, read) for path in (self.save_to, self.report) if path]
        if len({target.resolve() for target in targets}) < len(targets):
            raise InputError("-o and --report name the same file.")


def with_groups(command: Callable[..., None]) -> Callable[..., None]:
    """Show Typer the fields of each dataclass parameter, and hand the command the dataclass."""
    groups: dict[str, Any] = {}
    flat: list[inspect.Parameter] = []
    for name, parameter in inspect.signature(command).parameters.items():
        if isinstance(group := parameter.annotation, type) and is_dataclass(group):
            groups[name] = group
            flat += inspect.signature(group).parameters.values()
        else:
            flat.append(parameter)

    @functools.wraps(command)
    def run(**given: Any) -> None:
        for name, group in groups.items():
            given[name] = group(**{field.name: given.pop(field.name) for field in fields(group)})
        command(**given)

    keywords = [parameter.replace(kind=parameter.KEYWORD_ONLY) for parameter in flat]
    run.__dict__["__signature__"] = inspect.Signature(keywords)
    run.__annotations__ = {parameter.name: parameter.annotation for parameter in flat}
    return run
