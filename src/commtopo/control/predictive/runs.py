"""Running a plant under spc or deepc, and what that costs."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from commtopo.control.analysis.simulation import DIVERGENCE, Scenario, divergence_test, run_agents
from commtopo.control.objective import NO_LIMITS, Limits, StageCost, Weights
from commtopo.control.predictive.agent import AgentController
from commtopo.control.predictive.law import Controller
from commtopo.control.predictive.linear import LinearLoop
from commtopo.core.links import senders_of
from commtopo.core.system import System
from commtopo.core.types import Floats, Mask
from commtopo.identification.state_space import StateSpaceModel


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
    costs = []
    for signals in _runs(model, controller, topologies, scenario, limits):
        bounded = ~divergence_test(model, cost, scenario)(signals).any(axis=1)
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


def agents_on(controller: Controller, links: Mask, limits: Limits) -> list[AgentController]:
    laws = (controller.law(agent, senders_of(links, agent)) for agent in range(len(links)))
    return [AgentController(law, controller.cost, limits) for law in laws]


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
        agents = agents_on(controller, links, limits)
        yield run_agents(model, agents, controller.cost, scenario)[None, controller.frame.past :]


def _model(plant: System | StateSpaceModel) -> StateSpaceModel:
    return plant if isinstance(plant, StateSpaceModel) else StateSpaceModel.exact(plant)
