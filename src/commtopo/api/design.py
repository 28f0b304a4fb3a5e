"""From measurements to a design."""

from __future__ import annotations

import operator
from dataclasses import replace
from numbers import Real
from os import PathLike
from typing import TYPE_CHECKING, Literal, TypeAlias, Unpack

from commtopo.api.case import Case, Options, read_case
from commtopo.api.closed_loop import FOR_PREDICTION, FittedLoop, SelectionSettings
from commtopo.api.result import Design
from commtopo.control.settings import Mpc
from commtopo.core.deadline import TimeLimit
from commtopo.core.errors import InputError
from commtopo.core.notices import Notice, announce
from commtopo.core.types import Floats
from commtopo.evaluation.cross_validation import choose_cost
from commtopo.evaluation.held_out import check_held_out
from commtopo.readers.cost_table import read_cost_table
from commtopo.readers.formats.detect import Data
from commtopo.topology.link_policy import LinkPolicy
from commtopo.topology.rules import Rules, build_network

if TYPE_CHECKING:
    import pandas as pd

Cost: TypeAlias = "float | str | PathLike[str] | pd.DataFrame | Floats"
"""One number for every link, or a table with a row for each receiver."""

AUTOMATIC_SECONDS = 30.0
"""A chosen cost can lie where proof is slow, and the user has asked for no such wait."""


def design(
    data: Data,
    *,
    cost: Cost | None = None,
    links: int | None = None,
    rules: Rules | None = None,
    select: Literal["prediction", "control"] = "prediction",
    stable: bool = False,
    mpc: Mpc | None = None,
    steps: int = 100,
    solver: str = "search",
    time_limit: float | None = None,
    **options: Unpack[Options],
) -> Design:
    """Find the optimal links at a `cost` for each, or within a budget of `links`.

    With neither, the cost is chosen on held-out blocks of time. `data` is a path, a DataFrame, an
    xarray Dataset, a dict of arrays or a 2-D array, or a list with one for each experiment. At the
    `time_limit` in seconds, or at Ctrl-C, the best design so far is returned with a lower bound.

    With `select="control"`, the links are those of least expected control cost over `steps`
    samples, under `mpc`. With `stable`, only links whose loop is estimated stable are taken.
    """
    clock, aim = TimeLimit(time_limit), SelectionSettings(mpc or Mpc(), select, stable, steps)
    if select == "control" and links is None:
        raise InputError("--select control needs --links K: the number of links to choose.")
    if cost is not None and links is not None:
        raise InputError("Give --cost or --links, not both. With neither, the cost is chosen.")
    case, notices = read_case(data, options)
    names = case.record.layout.names
    policy = LinkPolicy(
        rules=rules or Rules(), links=None if links is None else operator.index(links)
    )
    if isinstance(cost, Real):
        policy = replace(policy, cost=float(cost))
    elif cost is not None:
        policy = replace(policy, cost=read_cost_table(cost, names, options))
    build_network(names, policy.cost, policy.rules)  # Name a contradiction before any long work.
    automatic = cost is None and links is None
    return solve_case(case, notices, policy, solver, clock, aim, automatic=automatic)


def solve_case(
    case: Case,
    notices: tuple[Notice, ...],
    policy: LinkPolicy,
    solver: str,
    clock: TimeLimit,
    aim: SelectionSettings = FOR_PREDICTION,
    *,
    automatic: bool,
) -> Design:
    loop = FittedLoop(case, aim.mpc)
    if aim.uses_the_loop:
        loop.require_tractable()
    problem, choice, selection = case.problem, None, None
    if automatic:
        with case.progress.step("Choosing the cost on held-out data"):
            choice = choose_cost(problem, case.progress)
        policy = replace(policy, cost=choice.cost)
    with clock.searching(AUTOMATIC_SECONDS if automatic else None) as deadline:
        with case.progress.step("Searching for the best links"):
            solution = policy.solve(problem, solver, deadline, case.progress)
        if aim.uses_the_loop:
            solution, selection = loop.choose(solution, policy, deadline, aim)
    found = check_held_out(case.windows, solution.adjacency)
    announce(found)
    return Design(case, policy, solution, choice, (*notices, *found), aim.mpc, selection)
