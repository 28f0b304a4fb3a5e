"""Other controllers to score beside arx."""

import numpy as np
import pandas as pd

import commtopo
from benchmarks.field import trial
from benchmarks.field.plants import Floats, Plant
from commtopo.control.predictive import spc
from commtopo.core.links import senders_of


class ReferenceByMessages(trial.Reference):
    """The reference, when a loop learns of another's new set point from the next message.

    It still has the true model and every measurement, so it bounds what agents can do. In the
    sample of a change only the loop that knows of it can move, and it makes the best such move.
    """

    def __init__(self, plant: Plant) -> None:
        super().__init__(plant)
        pull = (self.curvature @ self.law)[:, -plant.loops :]
        self.alone, self.known = -pull.diagonal() / self.curvature.diagonal(), plant.rest_output

    def act(self, set_points: Floats) -> Floats:
        known, self.known = self.known, set_points
        return super().act(known) + self.alone * (set_points - known)


class Spc(trial.Agents):
    """The default design. Its agents take no set points, so each change swaps in new laws."""

    def __init__(self, plant: Plant, log: pd.DataFrame) -> None:
        super().__init__(design := commtopo.design(log, progress=False))
        self.design, self.set_points = design, np.full(plant.loops, np.nan)

    def act(self, set_points: Floats) -> Floats:
        if (set_points != self.set_points).any():
            self.set_points, loop = set_points, self.design._own_loop
            target, outputs = loop.cost.target.copy(), list(range(-len(set_points), 0))
            target[outputs] = set_points
            target = loop.identified.fitted.holding_inputs(target, [], loop.cost.weight)
            controller = spc.Spc(loop.case.problem, loop.mpc.weights, target)
            for at, agent in enumerate(self.agents):
                agent._law = controller.law(at, senders_of(loop.links, at))
        return np.concatenate([agent.step(self.inboxes[agent.name]) for agent in self.agents])
