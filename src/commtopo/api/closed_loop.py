"""What a record says about a closed loop: which links to choose, and whether it is stable."""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Literal

from commtopo.api.case import Case
from commtopo.api.options import SelectionOptions
from commtopo.control.settings import Mpc
from commtopo.core.deadline import Deadline
from commtopo.core.errors import CommtopoError, InputError
from commtopo.core.types import Mask
from commtopo.topology.link_policy import LinkPolicy
from commtopo.topology.rules import build_network
from commtopo.topology.solution import Solution, status_of
from commtopo.topology.solve import refit

if TYPE_CHECKING:
    from commtopo.control.controllers.law import Controller
    from commtopo.control.identification.fit import Identification
    from commtopo.control.loop.stability import Stability

MOST_LOOP_ENTRIES = 2000
"""The closed loop is a dense matrix of about this order, whose eigenvalues take seconds."""

QUICK_WINDOW_ENTRIES = 200
"""Up to this, the stability report takes about a second, and so is given unasked."""


@dataclass(frozen=True)
class Selection:
    """How the closed loop chose the links, under `select="control"` or `stable=True`.

    The expected costs are on the fitted model, over `steps` samples, and None if beyond counting.
    """

    select: Literal["prediction", "control"]
    stable: bool
    proven: bool
    steps: int
    expected_cost: float | None
    best_predictors_expected_cost: float | None

    @property
    def reason(self) -> str:
        among = " among those with a stable loop" if self.stable else ""
        aim = "expected control cost" if self.select == "control" else "objective"
        text = (
            f"These links have the least {aim}{among}, on a model fitted to the record."
            if self.proven
            else f"These links have the least {aim} that the search found{among}, on a model "
            "fitted to the record. Not every topology was tried, so they are not proven best."
        )
        own, other = (
            "unbounded" if cost is None else f"{cost:.4g}"
            for cost in (self.expected_cost, self.best_predictors_expected_cost)
        )
        return (
            f"{text} Their expected control cost over {self.steps} samples is {own}, against "
            f"{other} for the links that predict best."
        )


@dataclass(frozen=True, eq=False)
class FittedLoop:
    """One record under one control scheme."""

    case: Case
    mpc: Mpc

    def __post_init__(self) -> None:
        self.mpc.check(self.case.record.layout)

    @cached_property
    def controller(self) -> Controller:
        return self.mpc.fit(self.case.problem)

    @cached_property
    def identified(self) -> Identification:
        from commtopo.control.identification.fit import identify

        self.require_tractable()
        with self.case.progress.step("Fitting a model of the whole plant"):
            return identify(self.case.windows, self.case.repeats)

    def require_tractable(self) -> None:
        layout, depth = self.case.record.layout, self.case.windows.frame.depth
        if not any(agent.inputs for agent in layout.agents):
            raise InputError("No agent has an input, so there is no loop to close.")
        if len(layout.signals) * depth > MOST_LOOP_ENTRIES:
            raise InputError(
                f"The closed loop is analysed for up to {MOST_LOOP_ENTRIES // depth:,} signals "
                f"at this past and horizon, and the record has {len(layout.signals):,}."
            )

    def stability(self, links: Mask) -> Stability:
        from commtopo.control.loop.stability import assess

        identified, controller = self.identified, self.controller
        with self.case.progress.step("Estimating the loop's stability"):
            return assess(identified, controller, links[None])[0]

    def choose(
        self,
        best: Solution,
        policy: LinkPolicy,
        deadline: Deadline,
        selection: SelectionOptions,
    ) -> tuple[Solution, Selection]:
        """Improve on the best predictor's links, within the same rules and budget."""
        from commtopo.control.selection.link_search import BestLinks
        from commtopo.control.selection.selector import Selector

        select, stable, steps = selection.select, selection.stable, selection.steps
        problem, start = self.case.problem, best.adjacency
        selector = Selector(problem, self.identified, self.controller, deadline)
        network = build_network(best.agents, policy.cost, policy.rules)
        predicting = BestLinks(start, proven=best.status == "optimal")
        with self.case.progress.step("Searching over closed loops"):
            found = selector.choose(network, policy.links, predicting, select, steps, stable=stable)
        if found.links is None:
            tried = "No topology that is allowed gives" if found.proven else "The search found no"
            raise CommtopoError(
                f"No stable design was found. {tried} {'a ' * found.proven}stable loop on the "
                "fitted model. Allow more links, or try other weights, a longer `horizon` or the "
                f"other controller. With the links that predict best: {self.stability(start)}"
            )
        bound = math.inf if found.proven and select == "prediction" else best.lower_bound
        status = status_of(found.proven)
        own, other = (
            cost if math.isfinite(cost) else None
            for links in (found.links, start)
            for cost in selector.expected_costs(links[None], steps).tolist()
        )
        return (
            refit(problem, found.links, network.costs, bound, status),
            Selection(select, stable, found.proven, steps, own, other),
        )


def is_quick_to_assess(case: Case) -> bool:
    layout, settings = case.record.layout, case.settings
    small = len(layout.signals) * (settings.past + settings.horizon) <= QUICK_WINDOW_ENTRIES
    long_enough = len(case.windows) > 2 * len(layout.signals)
    return small and long_enough and any(agent.inputs for agent in layout.agents)
