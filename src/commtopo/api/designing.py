"""From a checked record to a design, in the steps that the pipeline runs as separate jobs."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import replace
from numbers import Real
from typing import TYPE_CHECKING, Any

from commtopo.api.case import Case
from commtopo.api.options import PriceOptions, SearchOptions, SelectionOptions
from commtopo.api.result import Design
from commtopo.control.selection.account import ChoiceRule
from commtopo.control.selection.link_search import BestLinks
from commtopo.control.settings import Mpc
from commtopo.control.training import Settings
from commtopo.core.deadline import TimeLimit
from commtopo.core.notices import Notice, announce
from commtopo.core.options import among
from commtopo.evaluation.cross_validation import choose_cost
from commtopo.evaluation.held_out import check_held_out
from commtopo.evaluation.knee import find_knee
from commtopo.readers.cost_table import read_cost_table
from commtopo.readers.options import ReadOptions
from commtopo.records.quality import WINDOWS_PER_UNKNOWN, unknowns
from commtopo.regression.predictor import fit_on_links
from commtopo.regression.problem import threads_for
from commtopo.topology.link_policy import LinkPolicy
from commtopo.topology.rules import Rules, build_network, require_solvable
from commtopo.topology.solution import Solution, Status, status_of
from commtopo.topology.solve import WHOLE_FRONTIER_AGENTS, link_budgets, refit

if TYPE_CHECKING:
    from commtopo.control.scheme import LinkRequest

MOST_PREDICTOR_ENTRIES = 2000
"""In a window of the predictor that is stored beside a controller's own model."""


def design_case(
    case: Case,
    notices: tuple[Notice, ...],
    options: Mapping[str, Any],
    rules: Rules,
    mpc: Mpc,
    limit: TimeLimit,
) -> Design:
    wanted = SelectionOptions.under(mpc.controller, options)
    mpc.check(case.record.layout)  # Name a fault in the controllers before any long work.
    if not mpc.kind.uses_predictor:
        return _design_by_own_model(case, notices, options, rules, mpc, limit)
    if wanted.uses_the_loop:
        case.require_tractable()
    best = design_for_prediction(case, notices, options, rules, limit)
    return finish_design(best, mpc, wanted, limit)


def link_policy(case: Case, options: Mapping[str, Any], rules: Rules) -> LinkPolicy:
    price, names = among(PriceOptions, options), case.record.layout.names
    if price.links is not None:
        return LinkPolicy(links=price.links, rules=rules)
    if price.cost is None or isinstance(price.cost, Real):
        policy = LinkPolicy(float(price.cost or 0), rules=rules)
    else:
        table = read_cost_table(price.cost, names, among(ReadOptions, options))
        policy = LinkPolicy(table, rules=rules)
    require_solvable(policy.cost, case.windows)
    return policy


def design_for_prediction(
    case: Case,
    notices: tuple[Notice, ...],
    options: Mapping[str, Any],
    rules: Rules,
    limit: TimeLimit,
) -> Design:
    """Return the links with the least objective, which no controller has a say in."""
    price, names = among(PriceOptions, options), case.record.layout.names
    policy, choice = link_policy(case, options, rules), None
    network = build_network(names, policy.cost, rules)  # Name a contradiction before long work.
    problem, solver = case.problem, among(SearchOptions, options).solver
    if price.is_automatic:
        with threads_for(case.windows), case.progress.step("Choosing the cost on held-out data"):
            choice = choose_cost(problem, case.progress)
        policy = replace(policy, cost=choice.cost)
    with (
        threads_for(case.windows),
        limit.searching(bounded=choice is not None) as deadline,
        case.progress.step("Searching for the best links", interruptible=True),
    ):
        # A small search can end at once after long without progress, so its pace says nothing.
        deadline.gives_up = problem.agent_count > WHOLE_FRONTIER_AGENTS
        solution = policy.solve(problem, solver, deadline, case.progress)
    with threads_for(case.windows):
        knee = find_knee(problem, solution.adjacency, network) if choice else None
    return Design(case, policy, solution, choice, notices, knee=knee)


def finish_design(best: Design, mpc: Mpc, selection: SelectionOptions, limit: TimeLimit) -> Design:
    """Let the closed loop change the links if it is to, and test them on held-out data."""
    case, solution = best._case, best._solution
    mpc.check(case.record.layout)
    if selection.uses_the_loop:
        request = _request(case, best._policy, selection, "prediction")
        predicting = BestLinks(solution.adjacency, proven=solution.status == "optimal")
        with case.threads(), limit.searching(bounded=best.choice is not None) as deadline:
            chosen = mpc.fit(case).choose(request, predicting, deadline)
            proven, costs = chosen.account.proven, request.network.costs
            is_least = proven and selection.select == "prediction"
            bound = math.inf if is_least else solution.lower_bound
            solution = refit(case.problem, chosen.links, costs, bound, status_of(proven))
        best = replace(best, _solution=solution, selection=chosen.account, knee=None)
    return _tested(replace(best, mpc=mpc))


def _design_by_own_model(
    case: Case,
    notices: tuple[Notice, ...],
    options: Mapping[str, Any],
    rules: Rules,
    mpc: Mpc,
    limit: TimeLimit,
) -> Design:
    """The predictor has no say here, unless asked. It is fitted last, on the chosen links alone."""
    asked, price = among(Settings, options), among(PriceOptions, options)
    past = None if options.get("past") is None or asked.leaves_past_open else asked.past
    wanted = SelectionOptions.under(mpc.controller, options)
    policy = link_policy(case, options, rules)
    rule: ChoiceRule = "gain" if price.is_automatic else "cost" if price.links is None else "budget"
    request = _request(case, policy, wanted, rule if wanted.select == "control" else "prediction")
    link_budgets(request.network, policy.links)  # Name a contradiction before any long work.
    scheme = mpc.fit(replace(case, model_past=past) if past else case)
    announce(found := scheme.notices())
    case, design = case if past else _with_past(case, scheme.past), None
    if wanted.select == "prediction":
        design = replace(design_for_prediction(case, notices, options, rules, limit), knee=None)
    with limit.searching() as deadline:
        predicting = BestLinks(design._solution.adjacency, proven=False) if design else None
        chosen = scheme.choose(request, predicting, deadline)
    if design is None:
        status: Status = "time_limit" if chosen.account.cut_short else "local_optimum"
        settings, costs = case.settings, request.network.costs
        with case.threads():
            predictor, errors = fit_on_links(
                case.windows, chosen.links, settings.bound, causal=settings.causal
            )
        design = Design(case, policy, Solution(chosen.links, predictor, costs, errors, 0, status))
    design = replace(design, mpc=mpc, selection=chosen.account, _controllers=chosen.laws)
    announce(chosen.notices)
    return _tested(replace(design, warnings=(*notices, *found, *chosen.notices)))


def _request(
    case: Case, policy: LinkPolicy, wanted: SelectionOptions, rule: ChoiceRule
) -> LinkRequest:
    from commtopo.control.scheme import LinkRequest

    network = build_network(case.record.layout.names, policy.cost, policy.rules)
    return LinkRequest(network, policy.links, rule, wanted.select, wanted.stable, wanted.steps)


def _with_past(case: Case, past: int) -> Case:
    """Give the predictor the model's past, as far as a dense fit can be made of it."""
    signals, settings = len(case.record.layout.signals), case.settings
    most = min(past, MOST_PREDICTOR_ENTRIES // signals - settings.horizon)
    for longer in range(most, settings.past, -1):
        wider = replace(case, settings=replace(settings, past=longer))
        if len(wider.windows) >= WINDOWS_PER_UNKNOWN * unknowns(wider.windows):
            return wider
    return replace(case, settings=replace(settings, past=min(past, settings.past)))


def _tested(design: Design) -> Design:
    with threads_for(design._case.windows):
        found = check_held_out(design._case.windows, design._solution.adjacency)
    announce(found)
    return replace(design, warnings=(*design.warnings, *found))
