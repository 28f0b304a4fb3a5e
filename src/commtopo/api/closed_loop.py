"""What a record says about a closed loop: which links to choose, and whether it is stable."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np

from commtopo.api.case import Case
from commtopo.api.options import SelectionOptions
from commtopo.control.objective import StageCost
from commtopo.control.selection.account import Selection
from commtopo.control.settings import Mpc
from commtopo.core.deadline import Deadline
from commtopo.core.errors import CommtopoError, InputError
from commtopo.core.links import senders_of
from commtopo.core.types import Floats, Mask
from commtopo.evaluation.explanation import Explanation, prediction_values
from commtopo.evaluation.link_values import link_values
from commtopo.topology.link_policy import LinkPolicy
from commtopo.topology.rules import build_network
from commtopo.topology.solution import Solution, status_of
from commtopo.topology.solve import refit

if TYPE_CHECKING:
    from commtopo.control.analysis.stability import Stability
    from commtopo.control.predictive.agent import AgentController
    from commtopo.control.predictive.law import Controller
    from commtopo.identification.least_squares.fit import Identification
    from commtopo.identification.state_space import StateSpaceModel

MOST_LOOP_SIGNALS, MOST_LOOP_ENTRIES = 1000, 8000
"""The fitted model joins every pair of signals, and an expected cost every pair of entries."""

QUICK_WINDOW_ENTRIES = 200
"""Up to this, the stability report takes a few seconds at most, and so is given unasked."""

RUNNERS_UP, EXPLAINING_RESAMPLES = 20, 10


@dataclass(frozen=True, eq=False)
class FittedLoop:
    """One record and one set of links under spc or deepc."""

    case: Case
    mpc: Mpc
    links: Mask

    def __post_init__(self) -> None:
        self.mpc.check(self.case.record.layout)

    @cached_property
    def controller(self) -> Controller:
        return self.mpc.fit(self.case.problem)

    @cached_property
    def identified(self) -> Identification:
        from commtopo.identification.least_squares.fit import identify

        require_tractable(self.case)
        with self.case.progress.step("Fitting a model of the whole plant"):
            return identify(self.case.windows, self.case.repeats)

    @property
    def cost(self) -> StageCost:
        return self.controller.cost

    @property
    def set_points(self) -> Floats:
        return self.cost.target

    @property
    def warm_up(self) -> int:
        """The samples in a run before the agents act."""
        return self.case.settings.past

    def run_cost(self, signals: Floats) -> float:
        return float(self.cost(signals).sum())

    def agent(self, position: int) -> AgentController:
        from commtopo.control.predictive.agent import AgentController

        law = self.controller.law(position, senders_of(self.links, position))
        return AgentController(law, self.cost, self.mpc.limits)

    def stability(self) -> Stability:
        from commtopo.control.predictive.verdict import assess

        identified, controller = self.identified, self.controller
        with self.case.progress.step("Estimating the loop's stability"):
            [stability] = assess(identified, controller, self.links[None])
        if cause := self.case.only_feedback:
            return replace(stability, withheld=f"The log does not show the plant, since {cause}.")
        return stability

    @property
    def fitted_model(self) -> StateSpaceModel:
        return self.identified.fitted.model

    def radius_on(self, plant: StateSpaceModel) -> float:
        from commtopo.control.predictive.linear import LinearLoop

        require_tractable(self.case)
        return float(LinearLoop(plant, self.controller).spectral_radii(self.links[None])[0])

    def explain(self, design: Solution, steps: int) -> Explanation:
        """Value the chosen links in control, and as many of the others as predict best."""
        from commtopo.control.predictive.linear import LinearLoop
        from commtopo.control.predictive.nearby import TotalCosts
        from commtopo.evaluation.control_values import explain_control

        problem, progress, links = self.case.problem, self.case.progress, self.links
        values = prediction_values(problem, design, link_values(problem, links))
        ranked = sorted(values, key=lambda link: (not links[link], -values[link][0]))
        receivers, senders = np.array(ranked, int).reshape(-1, 2)[: links.sum() + RUNNERS_UP].T
        topologies = np.tile(links, (1 + len(senders), 1, 1))
        topologies[1 + np.arange(len(senders)), receivers, senders] ^= True
        models = [self.identified.fitted, *self.identified.resamples[:EXPLAINING_RESAMPLES]]
        savings = np.full((len(models), *links.shape), np.nan)
        with progress.step("Valuing each link"), np.errstate(over="ignore", invalid="ignore"):
            costs = np.empty((len(models), len(topologies)))
            for own, arx in zip(costs, progress.track(models), strict=True):
                total = TotalCosts(LinearLoop(arx.model, self.controller), steps)
                total.centre_on(links)
                own[:] = total(topologies)
            sign = np.where(links[receivers, senders], 1, -1)
            savings[:, receivers, senders] = sign * (costs[:, 1:] - costs[:, :1])
        return explain_control(self.case.record.layout, links, savings, costs[0, 0], {}, values)

    def choose(
        self,
        best: Solution,
        policy: LinkPolicy,
        deadline: Deadline,
        selection: SelectionOptions,
    ) -> tuple[Solution, Selection]:
        """Improve on the best predictor's links, within the same rules and budget."""
        from commtopo.control.predictive.selector import Selector
        from commtopo.control.selection.link_search import BestLinks

        select, stable, steps = selection.select, selection.stable, selection.steps
        problem, start = self.case.problem, self.links
        if stable:
            self.case.require_free_inputs("`stable` cannot be judged")
        selector = Selector(problem, self.identified, self.controller, deadline)
        network = build_network(best.agents, policy.cost, policy.rules)
        predicting = BestLinks(start, proven=best.status == "optimal")
        with self.case.progress.step("Searching over closed loops", interruptible=True):
            found = selector.choose(network, policy.links, predicting, select, steps, stable=stable)
        if found.links is None:
            tried = "No topology that is allowed gives" if found.proven else "The search found no"
            raise CommtopoError(
                f"No stable design was found. {tried} {'a ' * found.proven}stable loop on the "
                "fitted model. Allow more links, or try other weights, a longer `horizon` or the "
                f"other controller. With the links that predict best: {self.stability()}"
            )
        cut_short = deadline.passed and not found.proven
        bound = math.inf if found.proven and select == "prediction" else best.lower_bound
        status = status_of(found.proven)
        own, other = (
            cost if math.isfinite(cost) else None
            for links in (found.links, start)
            for cost in selector.expected_costs(links[None], steps).tolist()
        )
        return (
            refit(problem, found.links, network.costs, bound, status),
            Selection(select, stable, found.proven, steps, own, other, cut_short),
        )


def require_tractable(case: Case) -> None:
    layout, depth = case.record.layout, case.windows.frame.depth
    case.require_inputs()
    if len(layout.signals) > (most := min(MOST_LOOP_SIGNALS, MOST_LOOP_ENTRIES // depth)):
        raise InputError(
            f"The closed loop is analysed for up to {most:,} signals "
            f"at this past and horizon, and the record has {len(layout.signals):,}."
        )


def is_quick_to_assess(case: Case) -> bool:
    layout, settings = case.record.layout, case.settings
    small = len(layout.signals) * (settings.past + settings.horizon) <= QUICK_WINDOW_ENTRIES
    long_enough = len(case.windows) > 2 * len(layout.signals)
    return small and long_enough and any(agent.inputs for agent in layout.agents)
