"""Declaring an option once, for Python, the command and the config.

An option is a field of a frozen dataclass, made by `option`. The field's name is its keyword in
Python and its key in the config, and gives its flag. Messages name it as Python would, in
backticks, as in `every=5`, and the command and the pipeline `respell` that in their own way.
"""

import ast
import math
import re
import reprlib
import shlex
import sys
from collections.abc import Callable, Iterable, Mapping
from contextlib import suppress
from copy import copy
from dataclasses import MISSING, dataclass, field, fields
from enum import Enum, auto
from functools import partial
from typing import Any, TypeVar

from commtopo.core import values
from commtopo.core.errors import InputError

Group = TypeVar("Group")

NUMBER = r"-?(?:0|[1-9]\d*)(?:\.\d+)?(?:e[+-]?\d+)?"
QUOTED = "|".join(rf"{quote}[^{quote}`\\\n]+{quote}" for quote in "'\"")
MENTION = re.compile(rf"`([a-z_]+)(?:=({NUMBER}|{QUOTED}|\['[\w:]+'\]))?`(?: \(--[^()]+\))?")


class Kind(Enum):
    """What an option holds. The command and the config each have one way to write each kind."""

    FLAG = auto()
    SWITCH = auto()
    """On, off, or left to a rule."""
    COUNT = auto()
    COUNT_OR_AUTO = auto()
    WHOLE = auto()
    POSITIVE = auto()
    NON_NEGATIVE = auto()
    TEXT = auto()
    INTERVAL = auto()
    """A text such as 15min, a number, or a timedelta."""
    CELLS = auto()
    """One text or number as a file has it, or several. Commas do not separate them."""
    COLUMN = auto()
    COLUMNS = auto()
    AGENTS = auto()
    COST = auto()
    LINKS = auto()
    CAP = auto()
    WEIGHTS = auto()
    VALUES = auto()
    RANGES = auto()
    NAMES = auto()
    COLUMN_OF = auto()
    """A column for each name."""
    COLUMNS_OF = auto()
    MODES = auto()
    STRETCHES = auto()
    GAINS = auto()


FORMS: dict[Kind, tuple[Callable[[Any], Any], str]] = {
    Kind.FLAG: (values.flag, "True or False"),
    Kind.SWITCH: (values.flag, "True, False or None"),
    Kind.COUNT: (partial(values.whole, least=1), "a whole number from 1"),
    Kind.COUNT_OR_AUTO: (values.count_or_auto, "a whole number from 1, or 'auto'"),
    Kind.WHOLE: (values.whole, "a whole number, 0 or more"),
    Kind.POSITIVE: (values.positive, "a finite number, more than 0"),
    Kind.NON_NEGATIVE: (partial(values.finite, least=0), "a finite number, 0 or more"),
    Kind.TEXT: (values.text, "a text"),
    Kind.INTERVAL: (values.interval, "an interval such as '15min', or a number more than 0"),
    Kind.CELLS: (values.cells, "a number or a text, or a list of them"),
    Kind.COLUMN: (values.columns, "a column's name or position"),
    Kind.COLUMNS: (values.columns, "columns' names or positions"),
    Kind.AGENTS: (values.agents, "a list of agents, a mapping by name, or a file"),
    Kind.COST: (values.cost, "a number, 0 or more, or a table"),
    Kind.LINKS: (values.links, "a list of (sender, receiver) pairs"),
    Kind.CAP: (values.whole, "a whole number, 0 or more"),
    Kind.WEIGHTS: (values.finite, "a finite number"),
    Kind.VALUES: (values.finite, "a finite number"),
    Kind.RANGES: (values.limits, "limits (low, high), each a number or None"),
    Kind.NAMES: (values.names, "a signal's name, or a list of them"),
    Kind.COLUMN_OF: (values.column_of, "a mapping from names to one column each"),
    Kind.COLUMNS_OF: (values.columns_of, "a mapping from names to lists of columns"),
    Kind.MODES: (values.modes, "a mapping from columns to a value or a list of values"),
    Kind.STRETCHES: (values.stretches, "a list of (start, end), each a time, a row or None"),
    Kind.GAINS: (values.gains, "{(output, input): (low, high)}, each side a number or None"),
}
"""For each kind, what makes a plain value of it, and the form in words."""
BY_NAME = Kind.CAP, Kind.WEIGHTS, Kind.VALUES, Kind.RANGES
"""These take one value, or a mapping with a value for each name."""


@dataclass(frozen=True)
class Option:
    name: str
    kind: Kind | tuple[str, ...]
    """A tuple lists the words to choose from."""
    default: Any
    help: str
    metavar: str | None
    flag: str
    unlimited: bool = False
    """Whether infinity, or None beside a name, stands for no limit."""


def option(
    default: Any,
    kind: Kind | tuple[str, ...],
    help: str,
    metavar: str | None = None,
    flag: str | None = None,
    *,
    unlimited: bool = False,
) -> Any:
    """Declare a field. A `default` of `dict` stands for a new, empty mapping."""
    metadata = {
        "kind": kind,
        "help": help,
        "metavar": metavar,
        "flag": flag,
        "unlimited": unlimited,
    }
    if default is dict:
        return field(default_factory=dict, metadata=metadata)
    return field(default=default, metadata=metadata)


def declared(group: type) -> tuple[Option, ...]:
    return tuple(
        Option(
            name=one.name,
            default={} if one.default is MISSING else one.default,
            **{**one.metadata, "flag": one.metadata["flag"] or f"--{one.name.replace('_', '-')}"},
        )
        for one in fields(group)
    )


def described(one: Option) -> str:
    """Return the option's entry in a docstring."""
    form = FORMS[one.kind][1] if isinstance(one.kind, Kind) else " or ".join(map(repr, one.kind))
    default = "optional" if one.default in (None, ()) else f"default {one.default!r}"
    return f"{one.name} : {form}, {default}\n    {one.help}"


def keywords_of(groups: Iterable[type], given: Mapping[str, Any]) -> dict[str, Any]:
    """Return the values of these groups' options alone, with None for any not given."""
    return {one.name: given.get(one.name) for group in groups for one in declared(group)}


def among(group: type[Group], given: Mapping[str, Any]) -> Group:
    """Return the group with those of the values that are its own. None means the default."""
    own = [one for one in declared(group) if given.get(one.name) is not None]
    return group(**{one.name: _checked(one, given[one.name]) for one in own})


def check_fields(group: Any) -> None:
    """Check a group that the user makes, as `among` does keywords."""
    for one in declared(type(group)):
        value = getattr(group, one.name)
        object.__setattr__(
            group, one.name, copy(one.default) if value is None else _checked(one, value)
        )


def _checked(one: Option, value: Any) -> Any:
    if one.kind in BY_NAME and isinstance(value, Mapping):
        return {
            str(name): checked(one.name, one.kind, own, unlimited=one.unlimited, of=name)
            for name, own in value.items()
        }
    return checked(one.name, one.kind, value, unlimited=one.unlimited)


def checked(
    name: str, kind: Kind | tuple[str, ...], value: Any, *, unlimited: bool = False, of: Any = None
) -> Any:
    """Return the value in its plain form, or refuse it. `of` is its name within a mapping."""
    value = values.plain(value)
    if unlimited and (value is None or (isinstance(value, float) and value == math.inf)):
        return value
    if isinstance(kind, Kind):
        convert, form = FORMS[kind]
        with suppress(ValueError, OverflowError):
            return convert(value)
    elif isinstance(value, str) and value in kind:
        return value
    else:
        form = " or ".join(filter(None, [", ".join(kind[:-1]), kind[-1]]))
    place = "" if of is None else f" for {of!r}"
    raise InputError(f"`{name}` takes {form}{place}, not {reprlib.repr(value)}.")


def instance(name: str, group: type[Group], given: Any) -> Group:
    """Return a group that is passed whole. None means its defaults."""
    if given is None:
        return group()
    if not isinstance(given, group):
        raise InputError(f"`{name}` takes a commtopo.{group.__name__}, not {reprlib.repr(given)}.")
    return given


def shell_word(text: str) -> str:
    """Quote a text for this platform's shell. cmd.exe takes a single quote for part of the word."""
    if sys.platform != "win32":
        return shlex.quote(text)
    # A doubled quote stays inside the quotes, in cmd.exe and in PowerShell.
    word = '"' + text.replace('"', '""') + '"'
    return text if re.fullmatch(r"[\w.:/\\+-]+", text) else word


def as_flag(flag: str, value: Any) -> str:
    """Return a flag with its value, as a shell takes it."""
    typed = shell_word(str(value))
    return f"{flag}={typed}" if str(value).startswith("-") else f"{flag} {typed}"


def remedy(name: str, value: Any) -> str:
    """Mention an option with its flag beside it, for a message that either's users may read.

    A saved design keeps its warnings. `respell` leaves one spelling of the two.
    """
    return f"`{name}={value!r}` ({as_flag(f'--{name}', value)})"


def respell(message: str, spell: Callable[[str, Any], str | None]) -> str:
    """Replace each mention of an option by `spell(name, value)`, unless that is None."""

    def replacement(mention: re.Match[str]) -> str:
        return spell(mention[1], mention[2] and ast.literal_eval(mention[2])) or mention[0]

    return MENTION.sub(replacement, message)


def in_keys(message: str, keys: Mapping[str, str]) -> str:
    """Return a message with the config's keys, such as `measured.every: 5`, for its keywords."""

    def spell(name: str, value: Any) -> str | None:
        if name not in keys:
            return None
        if isinstance(value, list | None):
            return f"`{keys[name]}`"
        return f"`{keys[name]}: {as_yaml(value)}`"

    return respell(message, spell)


def as_yaml(value: Any) -> str:
    """Return a value as the config would hold it, on one line."""
    import yaml

    # Inside a list, a lone value gets no end-of-document mark.
    text = yaml.safe_dump(
        [value], default_flow_style=True, sort_keys=False, allow_unicode=True, width=math.inf
    )
    return text.strip()[1:-1]
