"""A design's links under arx, with its controllers and the account of that choice."""

from __future__ import annotations

import math

from commtopo.control.arx.controllers import Controllers
from commtopo.control.arx.links.curve import by_preference, ends, trace
from commtopo.control.arx.tuning.tuned_loop import TunedLoop
from commtopo.control.arx.tuning.tuner import Tuner
from commtopo.control.scheme import LinkChoice, LinkRequest
from commtopo.control.selection.account import ArxSelection, CurvePoint
from commtopo.core.errors import CommtopoError
from commtopo.core.links import named_links
from commtopo.core.progress import Progress
from commtopo.core.types import Mask
from commtopo.topology.rules import Network


def choose_links(
    tuner: Tuner, request: LinkRequest, given: Mask | None, progress: Progress
) -> LinkChoice:
    """Links that are `given` are only tuned, and set between the two ends of the curve."""
    network, budget, model = request.network, request.budget, tuner.model
    with progress.step("Finding what each link buys", interruptible=True):
        if given is None:
            loops = trace(tuner, network, budget)
            ranked = by_preference(loops, network, budget, automatic=request.rule == "gain")
        else:
            loops, ranked = ends(tuner, network), [tuner.from_scratch(given)]
    cut_short = tuner.deadline.passed
    with progress.step("Tuning the controllers"):
        loop = _best(tuner, ranked, stable=request.stable)
        controllers = Controllers.of(tuner, loop, progress)
        outage = controllers.in_an_outage.stability.verdict if loop.links.any() else None
    loops = [*(other for other in loops if (other.links != loop.links).any()), loop]
    loops.sort(key=lambda one: int(one.links.sum()))
    account = ArxSelection(
        request.select,
        request.stable,
        proven=False,
        steps=request.steps,
        expected_cost=request.steps * loop.cost if loop.cost < math.inf else None,
        best_predictors_expected_cost=None,
        cut_short=cut_short,
        rule=request.rule,
        curve=tuple(_point(one, network) for one in loops),
        chosen=loops.index(loop),
        hold=model.hold,
        past=model.past,
        horizon=model.horizon,
        if_all_lost=outage,
    )
    return LinkChoice(loop.links, account, controllers)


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
