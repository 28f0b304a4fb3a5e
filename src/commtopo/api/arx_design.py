"""From an ordinary log to a design under arx."""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping
from dataclasses import replace
from typing import Any

from commtopo.api.arx_loop import learned_model, tuner_for
from commtopo.api.case import Case
from commtopo.api.options import PriceOptions, SelectionOptions, Settings
from commtopo.api.predictive_design import design_for_prediction, link_policy, tested
from commtopo.api.result import Design
from commtopo.control.arx.controllers import Controllers
from commtopo.control.arx.links.curve import by_preference, ends, trace
from commtopo.control.arx.tuning.tuned_loop import TunedLoop
from commtopo.control.arx.tuning.tuner import Tuner
from commtopo.control.selection.account import ArxSelection, ChoiceRule, CurvePoint
from commtopo.control.settings import NOT_ARX, Mpc
from commtopo.core.deadline import TimeLimit
from commtopo.core.errors import CommtopoError
from commtopo.core.links import named_links
from commtopo.core.notices import Notice, announce, some_of
from commtopo.core.options import among
from commtopo.core.threads import one_blas_thread
from commtopo.identification.ensemble import ArxEnsemble
from commtopo.records.quality import WINDOWS_PER_UNKNOWN, unknowns
from commtopo.topology.rules import Network, Rules, build_network
from commtopo.topology.solution import Status
from commtopo.topology.solve import link_budgets, refit

MOST_PREDICTOR_ENTRIES = 2000
"""In a window of the predictor that is stored with the design."""


def design_under_arx(
    case: Case,
    notices: tuple[Notice, ...],
    options: Mapping[str, Any],
    rules: Rules,
    mpc: Mpc,
    limit: TimeLimit,
) -> Design:
    names, asked = case.record.layout.names, among(Settings, options)
    past = None if options.get("past") is None or asked.leaves_past_open else asked.past
    wanted, policy = SelectionOptions.under("arx", options), link_policy(case, options, rules)
    network, rule = build_network(names, policy.cost, rules), _rule(wanted, options)
    mpc.check(case.record.layout)
    link_budgets(network, policy.links)  # Name a contradiction before any long work.
    tuner = tuner_for(case, mpc, model := learned_model(case, past))
    announce(found := (*_unused(mpc, case), *_without_effect(model)))
    case, design = case if past else _with_past(case, model.past), None
    if rule == "prediction":
        design = replace(design_for_prediction(case, notices, options, rules, limit), knee=None)
    with one_blas_thread(), limit.searching() as tuner.deadline:
        with case.progress.step("Finding what each link buys", interruptible=True):
            if design:
                loops = ends(tuner, network)
                ranked = [tuner.from_scratch(design._solution.adjacency)]
            else:
                loops = trace(tuner, network, policy.links)
                ranked = by_preference(loops, network, policy.links, automatic=rule == "gain")
        cut_short = tuner.deadline.passed
        with case.progress.step("Tuning the controllers"):
            loop = _best(tuner, ranked, stable=wanted.stable)
            controllers = Controllers.of(tuner, loop, case.progress)
            outage = controllers.in_an_outage.stability.verdict if loop.links.any() else None
    loops = [*(other for other in loops if (other.links != loop.links).any()), loop]
    loops.sort(key=lambda one: int(one.links.sum()))
    selection = ArxSelection(
        wanted.select,
        wanted.stable,
        proven=False,
        steps=wanted.steps,
        expected_cost=wanted.steps * loop.cost if loop.cost < math.inf else None,
        best_predictors_expected_cost=None,
        cut_short=cut_short,
        rule=rule,
        curve=tuple(_point(one, network) for one in loops),
        chosen=loops.index(loop),
        hold=model.hold,
        past=model.past,
        horizon=model.horizon,
        if_all_lost=outage,
    )
    if design is None:
        status: Status = "time_limit" if cut_short else "local_optimum"
        with case.threads():
            design = Design(case, policy, refit(case.problem, loop.links, network.costs, 0, status))
    notices = (*notices, *found)
    return tested(
        replace(design, warnings=notices, mpc=mpc, selection=selection, _controllers=controllers)
    )


def _rule(wanted: SelectionOptions, options: Mapping[str, Any]) -> ChoiceRule:
    price = among(PriceOptions, options)
    if wanted.select == "prediction":
        return "prediction"
    return "gain" if price.is_automatic else "cost" if price.links is None else "budget"


def _best(tuner: Tuner, loops: list[TunedLoop], *, stable: bool) -> TunedLoop:
    """Return the first loop that will do, after every agent has had its turn to be tuned."""
    for found in loops:
        for loop in sorted([found, tuner.improved(found, tuner.agents)], key=lambda one: one.cost):
            if not stable or (loop.is_stable and loop.stability.verdict == "stable"):
                return loop
    raise CommtopoError(
        "No stable design was found. Allow more links, raise `move_weight`, or record for longer. "
        f"With the best links found: {loops[0].stability}"
    )


def _point(loop: TunedLoop, network: Network) -> CurvePoint:
    cost = loop.cost if loop.cost < math.inf else None
    links = named_links(loop.links, loop.model.layout.names)
    return CurvePoint(network.count(loop.links), cost, links)


def _with_past(case: Case, past: int) -> Case:
    """Give the predictor the model's past, as far as a dense fit can be made of it."""
    signals, settings = len(case.record.layout.signals), case.settings
    most = min(past, MOST_PREDICTOR_ENTRIES // signals - settings.horizon)
    for longer in range(most, settings.past, -1):
        wider = replace(case, settings=replace(settings, past=longer))
        if len(wider.windows) >= WINDOWS_PER_UNKNOWN * unknowns(wider.windows):
            return wider
    return replace(case, settings=replace(settings, past=min(past, settings.past)))


def _unused(mpc: Mpc, case: Case) -> Iterator[Notice]:
    layout = case.record.layout
    inputs = [
        name for name in mpc.set_points if name in layout.inputs and name not in layout.shared
    ]
    names = [f"`{name}`" for name in mpc.changed(NOT_ARX)]
    names += [f"the set point of input {name!r}" for name in inputs]
    if names:
        yield Notice(
            "unused",
            f"Under arx there is no use for {some_of(names)}. It weighs the inputs' moves, with "
            "`move_weight`, and not their levels, which would leave an offset.",
        )


def _without_effect(model: ArxEnsemble) -> Iterator[Notice]:
    layout, acts_on = model.layout, model.strength > 0
    names = []
    for position, agent in enumerate(layout.agents):
        outputs = layout.outputs_of(position) if agent.outputs else model.outputs
        idle = [u for u in layout.inputs_of(position) if not acts_on[outputs, u].any()]
        names += [repr(layout.signals[signal]) for signal in idle]
    if names:
        yield Notice(
            "no_effect",
            f"The log shows no direct effect of {some_of(names)} on the outputs of its own agent. "
            "If there is one, the model misses it, and arx will use that input poorly. Check the "
            "agents' columns, or record for longer: `commtopo excite` writes a test.",
        )
