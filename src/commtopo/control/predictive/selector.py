"""Choosing links by what the closed loop does on a model fitted to the record."""

from typing import Literal

import numpy as np

from commtopo.control.analysis.fixed_modes import UnstableModes
from commtopo.control.predictive.law import Controller
from commtopo.control.predictive.linear import LinearLoop
from commtopo.control.predictive.nearby import TotalCosts
from commtopo.control.predictive.verdict import judge
from commtopo.control.selection.link_search import BestLinks, LinkSearch, Score, Space, flipped
from commtopo.core.deadline import Deadline
from commtopo.core.links import senders_of
from commtopo.core.types import Floats, Mask
from commtopo.identification.least_squares.fit import Identification
from commtopo.regression.problem import Problem
from commtopo.topology.rules import Network

LOOKUP_WORK = 4
"""The work of finding one receiver's senders and its cached error."""


class Selector:
    """Searches over topologies for one record and control scheme."""

    def __init__(
        self,
        problem: Problem,
        plant: Identification,
        controller: Controller,
        deadline: Deadline | None = None,
    ) -> None:
        self._problem, self._plant, self._deadline = problem, plant, deadline or Deadline()
        self._loop = LinearLoop(plant.fitted.model, controller, self._deadline.charge)

    def choose(
        self,
        network: Network,
        budget: int | None,
        best_predictor: BestLinks,
        select: Literal["prediction", "control"],
        steps: int,
        *,
        stable: bool = False,
        exactly: bool = False,
    ) -> BestLinks:
        """Improve on the best predictor's links, with at most or `exactly` `budget` of them."""
        space, start = Space.of(network, budget, exactly=exactly), best_predictor.links
        assert start is not None
        if select == "control":
            return self.for_control(space, start, steps, stable=stable)
        if stable and not self.is_stable(start):
            return self.cheapest_stable(space, start, network.costs)
        return best_predictor

    def for_control(
        self, space: Space, start: Mask, steps: int, *, stable: bool = False
    ) -> BestLinks:
        """Return the links with the least expected cost over `steps` samples."""
        value = TotalCosts(self._loop, steps, self._deadline.charge)
        search = LinkSearch(space, value, self.prediction_costs, deadline=self._deadline)
        search.centre_on = value.centre_on
        if stable:
            search.fault = self._instability()
        return search.run(start)

    def cheapest_stable(self, space: Space, start: Mask, link_costs: Floats) -> BestLinks:
        """Return the stable links with the least prediction cost plus communication cost."""

        def objective(topologies: Mask) -> Floats:
            paid = np.where(topologies, link_costs, 0).sum(axis=(1, 2))
            return self.prediction_costs(topologies) + paid

        search = LinkSearch(space, objective, objective, self._instability(), self._deadline)
        densest = flipped(space.required, space.units)
        return search.run(start, densest) if space.holds(densest) else search.run(start)

    def is_stable(self, links: Mask) -> bool:
        return bool(self._instability()(links[None])[0] == 0)

    def expected_costs(self, topologies: Mask, steps: int) -> Floats:
        with np.errstate(over="ignore"):
            return self._loop.expected_costs(topologies, steps).sum(axis=1)

    def prediction_costs(self, topologies: Mask) -> Floats:
        error, agents = self._problem.error, range(self._problem.agent_count)
        charge = self._deadline.charge
        charge(LOOKUP_WORK * len(topologies) * len(agents))
        return np.array(
            [sum(error(i, senders_of(t, i), charge) for i in agents) for t in topologies]
        )

    def _instability(self) -> Score:
        modes = UnstableModes(self._plant, self._deadline.charge)

        def fault(topologies: Mask) -> Floats:
            radii, stable = judge(self._loop, modes, topologies)
            return np.where(stable, 0.0, radii)

        return fault
