"""The options of a design, in groups. Other groups, such as `ReadOptions`, are beside their users.

To add one, add a field. It is then a keyword, a flag and a key of a measured study's config.
"""

from __future__ import annotations

import functools
import inspect
import reprlib
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from os import PathLike
from typing import TYPE_CHECKING, Any, Literal, ParamSpec, TypeAlias, TypeVar

from commtopo.api.knowledge import ModelOptions
from commtopo.control.kinds import KINDS
from commtopo.control.settings import Mpc
from commtopo.control.training import Settings
from commtopo.core.errors import InputError
from commtopo.core.options import Kind, among, declared, described, option
from commtopo.core.types import Floats
from commtopo.readers.options import ReadOptions
from commtopo.topology.rules import Rules
from commtopo.topology.solvers.interface import SOLVERS

if TYPE_CHECKING:
    import pandas as pd

Cost: TypeAlias = "float | str | PathLike[str] | pd.DataFrame | Floats"
"""One number for every link, or a table with a row for each receiver."""

Parameters = ParamSpec("Parameters")
Result = TypeVar("Result")

MOST_STEPS = 100_000
SELECTED_FOR = ("prediction", "control")


@dataclass(frozen=True, eq=False)
class PriceOptions:
    """What limits the links. With neither, held-out data choose the cost."""

    cost: Cost | None = option(
        None,
        Kind.COST,
        "The cost of a link, or a table with a row for each receiver. Default: chosen.",
        "C",
    )
    links: int | None = option(None, Kind.WHOLE, "The most links, in place of a cost.", "K")

    def __post_init__(self) -> None:
        if self.cost is not None and self.links is not None:
            raise InputError("Give `cost` or `links`, not both. With neither, the cost is chosen.")

    @property
    def is_automatic(self) -> bool:
        return self.cost is None and self.links is None


@dataclass(frozen=True)
class SearchOptions:
    solver: str = option("search", SOLVERS, "search, scip or gurobi.", "NAME")
    time_limit: float | None = option(
        None,
        Kind.NON_NEGATIVE,
        "Seconds after which the best result so far is taken.",
        "SECONDS",
        unlimited=True,
    )


@dataclass(frozen=True)
class SelectionOptions:
    """What the closed loop is to decide about the links."""

    select: Literal["prediction", "control"] = option(
        "prediction",
        SELECTED_FOR,
        "Choose links for prediction, or for control as arx does.",
        "AIM",
    )
    stable: bool = option(False, Kind.FLAG, "Take only links whose loop is stable.")
    steps: int = option(100, Kind.COUNT, "Samples in the expected control cost.", "N")

    def __post_init__(self) -> None:
        require_steps(self.steps)

    @property
    def uses_the_loop(self) -> bool:
        return self.stable or self.select == "control"

    @classmethod
    def under(cls, controller: str, options: Mapping[str, Any]) -> SelectionOptions:
        """Return them with the controller's default. One with its own model selects by that."""
        price = among(PriceOptions, options)
        if not KINDS[controller].uses_predictor:
            select = options.get("select")
            return among(cls, {**options, "select": "control" if select is None else select})
        selection = among(cls, options)
        if selection.select == "control" and price.links is None:
            raise InputError("`select='control'` needs `links`: the number of links to choose.")
        return selection


@dataclass(frozen=True)
class FrontierOptions:
    max_links: int | None = option(
        None, Kind.WHOLE, "The links at which the frontier stops.", "K", unlimited=True
    )


@dataclass(frozen=True)
class SummaryOptions:
    """What is said of a design unasked. In Python, each is a method of the design."""

    stability: bool | None = option(
        None, Kind.SWITCH, "Report the loop's stability. Default: for small plants."
    )


INSPECT = ReadOptions, Settings
DESIGN = *INSPECT, ModelOptions, PriceOptions, SearchOptions, SelectionOptions
FRONTIER = *INSPECT, FrontierOptions, SearchOptions


def require_steps(steps: int) -> None:
    if not 1 <= steps <= MOST_STEPS:
        raise InputError(f"The number of steps must be from 1 to {MOST_STEPS:,}, not {steps}.")


def with_keywords(
    *groups: type,
) -> Callable[[Callable[Parameters, Result]], Callable[Parameters, Result]]:
    """Let a function's `**options` be these groups' alone, and show them in `help`.

    Those that its docstring does not describe take the place of its line `{options}`.
    """

    def decorate(function: Callable[Parameters, Result]) -> Callable[Parameters, Result]:
        signature = inspect.signature(function)
        *named, _ = signature.parameters.values()
        keywords = [
            inspect.Parameter(one.name, inspect.Parameter.KEYWORD_ONLY, default=one.default)
            for group in groups
            for one in declared(group)
        ]
        signature = signature.replace(parameters=[*named, *keywords])

        @functools.wraps(function)
        def checked(*arguments: Any, **given: Any) -> Result:
            if unknown := sorted(given.keys() - signature.parameters.keys()):
                raise TypeError(_no_such_option(unknown[0], given[unknown[0]], signature))
            return function(*arguments, **given)

        checked.__dict__["__signature__"] = signature
        text = inspect.getdoc(function) or ""
        rest = (one for group in groups for one in declared(group) if f"\n{one.name} :" not in text)
        checked.__doc__ = text.replace("{options}", "\n".join(map(described, rest)))
        return checked

    return decorate


def _no_such_option(name: str, value: Any, signature: inspect.Signature) -> str:
    """The command takes these groups' options one by one, so a user may try that in Python."""
    for keyword, group in (("mpc", Mpc), ("rules", Rules)):
        if keyword in signature.parameters and name in {one.name for one in declared(group)}:
            way = f"{keyword}=commtopo.{group.__name__}({name}={reprlib.repr(value)})"
            return f"{name!r} is an option of {group.__name__}. Pass {way}."
    known = ", ".join(list(signature.parameters)[1:])
    return f"There is no option {name!r}. The options are: {known}."
