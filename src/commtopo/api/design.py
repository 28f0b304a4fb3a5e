"""From measurements to a design, in the steps that the pipeline runs as separate jobs."""

from __future__ import annotations

import operator
from collections.abc import Mapping
from dataclasses import replace
from numbers import Real
from typing import Any

from commtopo.api.case import Case, read_case
from commtopo.api.closed_loop import FittedLoop
from commtopo.api.options import (
    DESIGN,
    PriceOptions,
    SearchOptions,
    SelectionOptions,
    with_keywords,
)
from commtopo.api.result import Design
from commtopo.control.settings import Mpc
from commtopo.core.deadline import TimeLimit
from commtopo.core.notices import Notice, announce
from commtopo.core.options import among
from commtopo.core.progress import Progress
from commtopo.evaluation.cross_validation import choose_cost
from commtopo.evaluation.held_out import check_held_out
from commtopo.readers.cost_table import read_cost_table
from commtopo.readers.formats.detect import Data
from commtopo.readers.options import ReadOptions
from commtopo.topology.link_policy import LinkPolicy
from commtopo.topology.rules import Rules, build_network


@with_keywords(*DESIGN)
def design(
    data: Data,
    *,
    rules: Rules | None = None,
    mpc: Mpc | None = None,
    progress: bool = True,
    **options: Any,
) -> Design:
    """Find the optimal links at a `cost` for each, or within a budget of `links`.

    With neither, the cost is chosen on held-out blocks of time. `data` is a path, a DataFrame, an
    xarray Dataset, a dict of arrays or a 2-D array, or a list with one for each experiment. At the
    `time_limit` in seconds, or at Ctrl-C, the best design so far is returned with a lower bound.

    With `select="control"`, the links are those of least expected control cost over `steps`
    samples, under `mpc`. With `stable`, only links whose loop is estimated stable are taken.
    """
    limit, mpc = TimeLimit(among(SearchOptions, options).time_limit), mpc or Mpc()
    selection = among(SelectionOptions, options)
    selection.check(among(PriceOptions, options))
    case, notices = read_case(data, options, Progress(shown=progress))
    loop = FittedLoop(case, mpc)  # Name a fault in the controllers before any long work.
    if selection.uses_the_loop:
        loop.require_tractable()
    best = design_for_prediction(case, notices, options, rules or Rules(), limit)
    return finish_design(best, mpc, selection, limit)


def design_for_prediction(
    case: Case,
    notices: tuple[Notice, ...],
    options: Mapping[str, Any],
    rules: Rules,
    limit: TimeLimit,
) -> Design:
    """Return the links with the least objective, which no controller has a say in."""
    price, names = among(PriceOptions, options), case.record.layout.names
    policy, choice = LinkPolicy(rules=rules), None
    if price.links is not None:
        policy = replace(policy, links=operator.index(price.links))
    elif isinstance(price.cost, Real):
        policy = replace(policy, cost=float(price.cost))
    elif price.cost is not None:
        table = read_cost_table(price.cost, names, among(ReadOptions, options))
        policy = replace(policy, cost=table)
    build_network(names, policy.cost, rules)  # Name a contradiction before any long work.
    problem, solver = case.problem, among(SearchOptions, options).solver
    if price.is_automatic:
        with case.threads(), case.progress.step("Choosing the cost on held-out data"):
            choice = choose_cost(problem, case.progress)
        policy = replace(policy, cost=choice.cost)
    with (
        case.threads(),
        limit.searching(bounded=choice is not None) as deadline,
        case.progress.step("Searching for the best links"),
    ):
        solution = policy.solve(problem, solver, deadline, case.progress)
    return Design(case, policy, solution, choice, notices)


def finish_design(best: Design, mpc: Mpc, selection: SelectionOptions, limit: TimeLimit) -> Design:
    """Let the closed loop change the links if it is to, and test them on held-out data."""
    loop, solution, outcome = FittedLoop(best._case, mpc), best._solution, None
    with best._case.threads():
        if selection.uses_the_loop:
            with limit.searching(bounded=best.choice is not None) as deadline:
                solution, outcome = loop.choose(solution, best._policy, deadline, selection)
        found = check_held_out(best._case.windows, solution.adjacency)
    announce(found)
    notices = (*best.warnings, *found)
    return replace(best, _solution=solution, warnings=notices, mpc=mpc, selection=outcome)
