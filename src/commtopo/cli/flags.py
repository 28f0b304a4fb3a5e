"""The declared options as flags: how each kind is typed, and how messages spell it."""

import functools
import inspect
from collections.abc import Callable
from pathlib import Path
from typing import Annotated, Any

import typer

from commtopo.api import options
from commtopo.api.excite import ExciteOptions
from commtopo.api.knowledge import ModelOptions
from commtopo.control.objective import OTHERS, Range
from commtopo.control.settings import Mpc
from commtopo.control.training import Settings
from commtopo.core.errors import InputError
from commtopo.core.options import Kind, Option, as_flag, declared, respell
from commtopo.readers.agent_columns import parse_columns
from commtopo.readers.options import ReadOptions
from commtopo.topology.rules import EVERY_OTHER, Rules

PANELS: dict[type, str] = {
    ReadOptions: "The record",
    Settings: "The predictor",
    ModelOptions: "What you know of the plant",
    options.PriceOptions: "The links",
    options.FrontierOptions: "The links",
    Rules: "The links",
    options.SearchOptions: "The search",
    options.SelectionOptions: "The closed loop",
    options.SummaryOptions: "The closed loop",
    Mpc: "The controllers",
    ExciteOptions: "The test",
}
FLAGS = {one.name: one.flag for group in PANELS for one in declared(group)}
METAVARS = {one.flag: one.metavar for group in PANELS for one in declared(group)}
AGENT_FILE = Option(
    "agent_file", Kind.TEXT, None, "List the agents in YAML.", "FILE.yaml", "--agents"
)
"""The command's second way to give `agents`."""


def _number_or(otherwise: Callable[[str], Any], text: str, flag: str) -> Any:
    try:
        return float(text)
    except ValueError:
        return otherwise(text)


def _whole_or_text(text: str, flag: str) -> int | str:
    try:
        return int(text)
    except ValueError:
        return text


def _link(text: str) -> tuple[str, str]:
    # Tables print a link as sender>receiver, but a shell would take > for a redirection.
    for separator in ":>":
        if text.count(separator) == 1:
            sender, receiver = text.split(separator)
            return sender.strip(), receiver.strip()
    raise InputError(f"Link {text!r} is not of the form SENDER:RECEIVER.")


def _cap(text: str) -> tuple[str, int]:
    agent, _, most = text.rpartition(":")
    if not most.strip().isdecimal():
        raise InputError(f"Cap {text!r} is not of the form N or AGENT:N, with N 0 or more.")
    return agent.strip() or EVERY_OTHER, int(most)


def _range(text: str) -> Range:
    low, high = (float(side) if side.strip() else None for side in text.split(":"))
    return low, high


def _by_name(texts: list[str], flag: str, parse: Callable[[str], Any] = float) -> dict[str, Any]:
    values = dict[str, Any]()
    for text in texts:
        name, _, value = (part.strip() for part in text.rpartition("="))
        if (name or OTHERS) in values:
            raise InputError(f"{flag} is given twice for {name or 'every signal'}.")
        try:
            values[name or OTHERS] = parse(value)
        except ValueError:
            form = "LOW:HIGH" if parse is _range else "a number"
            raise InputError(f"{flag} {text}: expected {form}, after an optional NAME=.") from None
    return values


def _pairs(texts: list[str], flag: str, *, at_first: bool = False) -> dict[str, list[str]]:
    """Return the values of each name. One of the two sides may have an equals sign of its own."""
    found = dict[str, list[str]]()
    for text in texts:
        name, _, value = map(str.strip, text.partition("=") if at_first else text.rpartition("="))
        if not name or not value:
            raise InputError(f"{flag} {text}: expected {METAVARS[flag]}.")
        found.setdefault(name, []).append(value)
    return found


def _one_each(texts: list[str], flag: str, *, at_first: bool = False) -> dict[str, str]:
    found = _pairs(texts, flag, at_first=at_first)
    if twice := [name for name, own in found.items() if len(own) > 1]:
        raise InputError(f"{flag} is given twice for {twice[0]}.")
    return {name: value for name, [value] in found.items()}


def _columns_of(texts: list[str], flag: str) -> dict[str, tuple[str, ...]]:
    found = _pairs(texts, flag, at_first=True)
    return {name: parse_columns(",".join(own)) for name, own in found.items()}


def _gains(texts: list[str], flag: str) -> dict[str, Range]:
    """Only the signals' names can tell at which colon OUTPUT:INPUT splits, so it stays whole."""
    gains = {}
    for path, sides in _one_each(texts, flag).items():
        try:
            gains[path] = _range(sides)
        except ValueError:
            raise InputError(f"{flag} {path}={sides}: expected {METAVARS[flag]}.") from None
    return gains


TYPED_AS: dict[Kind | tuple[str, ...], Any] = {
    **dict.fromkeys([Kind.FLAG, Kind.SWITCH], bool),
    **dict.fromkeys([Kind.COUNT, Kind.WHOLE], int),
    **dict.fromkeys([Kind.POSITIVE, Kind.NON_NEGATIVE], float),
    **dict.fromkeys([Kind.COLUMNS, Kind.AGENTS, Kind.LINKS, Kind.CAP], list[str]),
    **dict.fromkeys([Kind.WEIGHTS, Kind.VALUES, Kind.RANGES, Kind.CELLS], list[str]),
    **dict.fromkeys([Kind.NAMES, Kind.COLUMN_OF, Kind.COLUMNS_OF], list[str]),
    **dict.fromkeys([Kind.MODES, Kind.STRETCHES, Kind.GAINS], list[str]),
}
"""Any other kind is one text. A list is a flag that may be repeated."""

PARSERS: dict[Kind | tuple[str, ...], Callable[[Any, str], Any]] = {
    Kind.COLUMNS: lambda texts, _: parse_columns(",".join(texts)),
    Kind.COUNT_OR_AUTO: _whole_or_text,
    Kind.INTERVAL: functools.partial(_number_or, str),
    Kind.COST: functools.partial(_number_or, Path),
    Kind.LINKS: lambda texts, _: list(map(_link, texts)),
    Kind.CAP: lambda texts, _: dict(map(_cap, texts)),
    Kind.WEIGHTS: _by_name,
    Kind.VALUES: _by_name,
    Kind.RANGES: functools.partial(_by_name, parse=_range),
    Kind.COLUMN_OF: functools.partial(_one_each, at_first=True),
    Kind.COLUMNS_OF: _columns_of,
    Kind.MODES: _pairs,
    Kind.GAINS: _gains,
}


def with_flags(*groups: type) -> Callable[[Callable[..., None]], Callable[..., None]]:
    """Give a command these groups' flags. Those that are used reach it as `given`, by keyword."""
    flags = [(one, PANELS[group]) for group in groups for one in declared(group)]
    if ReadOptions in groups:
        flags.insert(1, (AGENT_FILE, PANELS[ReadOptions]))

    def decorate(command: Callable[..., None]) -> Callable[..., None]:
        @functools.wraps(command)
        def run(**arguments: Any) -> None:
            given = {}
            for one, _ in flags:
                if (typed := arguments.pop(one.name)) not in (None, []):
                    parse = PARSERS.get(one.kind)
                    given[one.name] = parse(typed, one.flag) if parse else typed
            if AGENT_FILE.name in given:
                if "agents" in given:
                    raise InputError("Give the agents with --agent or with --agents, not both.")
                given["agents"] = Path(given.pop(AGENT_FILE.name))
            command(given=given, **arguments)

        own = [p for p in inspect.signature(command).parameters.values() if p.name != "given"]
        parameters = [p.replace(kind=p.KEYWORD_ONLY) for p in own]
        parameters += [_parameter(one, panel) for one, panel in flags]
        run.__dict__["__signature__"] = inspect.Signature(parameters)
        run.__annotations__ = {parameter.name: parameter.annotation for parameter in parameters}
        return run

    return decorate


def _parameter(one: Option, panel: str) -> inspect.Parameter:
    typed_as = TYPED_AS.get(one.kind, str)
    text = one.help + " Repeat it for more." * (typed_as == list[str])
    if one.default:
        text += f" Default: {format(one.default, '' if typed_as is str else 'g')}."
    flag = f"{one.flag}/--no-{one.flag[2:]}" if one.kind is Kind.SWITCH else one.flag
    described = typer.Option(flag, help=text, metavar=one.metavar, rich_help_panel=panel)
    annotation = Annotated[typed_as | None, described]  # type: ignore[valid-type]
    return inspect.Parameter(
        one.name, inspect.Parameter.KEYWORD_ONLY, default=None, annotation=annotation
    )


def in_flags(message: str) -> str:
    """Return a message of the library's with flags in place of keywords."""

    def spell(name: str, value: Any) -> str | None:
        if name not in FLAGS or value is None:
            return FLAGS.get(name)
        if isinstance(value, list):
            return f"{FLAGS[name]} {value[0]}"
        return as_flag(AGENT_FILE.flag if name == "agents" else FLAGS[name], value)

    return respell(message, spell)
