"""Running a plant under spc or deepc, and what that costs."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

from commtopo.control.analysis.simulation import (
    DIVERGENCE,
    LinkedAgents,
    Scenario,
    ceiling_for,
    run_loop,
)
from commtopo.control.objective import NO_LIMITS, Limits, StageCost, Weights
from commtopo.control.predictive.agent import AgentController
from commtopo.control.predictive.law import Controller
from commtopo.control.predictive.linear import LinearLoop
from commtopo.core.agents import SHARED
from commtopo.core.links import senders_of
from commtopo.core.system import System
from commtopo.core.types import Floats, Mask
from commtopo.identification.state_space import StateSpaceModel


class PredictiveAgents(LinkedAgents):
    """Their laws hold the set points, so `aimed_at` gives the controller for any others."""

    def __init__(
        self,
        controller: Controller,
        links: Mask,
        limits: Limits,
        aimed_at: Callable[[Floats], Controller] | None = None,
    ) -> None:
        layout, cost = controller.frame.layout, controller.cost
        laws = (controller.law(agent, senders_of(links, agent)) for agent in range(len(links)))
        agents = [AgentController(law, cost, limits) for law in laws]
        super().__init__(agents, links, layout, cost.target[layout.owner == SHARED])
        self._aim, self._aimed_at, self._has_acted = cost.target[layout.is_output], aimed_at, False

    def act(self, set_points: Floats) -> Floats:
        if self._aimed_at and (set_points != self._aim).any():
            self._aim, controller = set_points, self._aimed_at(set_points)
            for at, (agent, senders) in enumerate(zip(self.agents, self._senders, strict=True)):
                agent._law = controller.law(at, senders)
        self._has_acted = True
        return super().act(set_points)

    def step(self, at: int, inbox: dict[str, Any], set_points: dict[str, float]) -> Floats:
        return self.agents[at].step(inbox, self.shared)

    def see(self, outputs: Floats, applied: Floats) -> None:
        if not self._has_acted:  # These agents must step in manual too.
            super().act(self._aim)
        super().see(outputs, applied)
        self._has_acted = False


def simulate(
    plant: System | StateSpaceModel,
    controller: Controller,
    topologies: Mask,
    scenario: Scenario,
    limits: Limits = NO_LIMITS,
) -> Floats:
    """Return the true signals (topology, sample, signal) from the first controlled sample on."""
    return np.concatenate(list(_runs(_model(plant), controller, topologies, scenario, limits)))


def control_costs(
    plant: System | StateSpaceModel,
    controller: Controller,
    topologies: Mask,
    scenario: Scenario,
    weights: Weights,
    limits: Limits = NO_LIMITS,
) -> Floats:
    """Return each topology's stage cost summed over the run; infinite where the run diverged."""
    model = _model(plant)
    cost = StageCost.of(controller.windows, weights, controller.cost.target)
    costs, ceiling = [], ceiling_for(model, cost, scenario)
    for signals in _runs(model, controller, topologies, scenario, limits):
        bounded = (np.abs(signals - cost.target) <= ceiling).all(axis=(1, 2))
        totals = np.full(len(signals), np.inf)
        totals[bounded] = cost(signals[bounded]).sum(axis=1)
        costs.append(totals)
    return np.concatenate(costs)


def expected_costs(
    model: StateSpaceModel, controller: Controller, topologies: Mask, steps: int
) -> Floats:
    """Return the expectation of `control_costs` over the model's initial states and noise."""
    stages = LinearLoop(model, controller).expected_costs(topologies, steps)
    bounded = stages.max(axis=1) <= DIVERGENCE**2 * stages[:, 0]
    return np.where(bounded, np.where(bounded[:, None], stages, 0).sum(axis=1), np.inf)


def _runs(
    model: StateSpaceModel,
    controller: Controller,
    topologies: Mask,
    scenario: Scenario,
    limits: Limits,
) -> Iterator[Floats]:
    if not limits:
        yield from LinearLoop(model, controller).simulate(topologies, scenario)
        return
    for links in topologies:
        agents = PredictiveAgents(controller, links, limits)
        yield run_loop(model, agents, controller.cost, scenario)[None, controller.frame.past :]


def _model(plant: System | StateSpaceModel) -> StateSpaceModel:
    return plant if isinstance(plant, StateSpaceModel) else StateSpaceModel.exact(plant)
