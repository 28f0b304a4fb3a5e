"""The value of communication: what each link is worth, and at which costs a design is best."""

import math
from dataclasses import dataclass

import numpy as np

from commtopo.core.deadline import Deadline
from commtopo.core.links import senders_of
from commtopo.core.types import Floats, Mask
from commtopo.regression.problem import Problem, Senders
from commtopo.topology.greedy import errors_with_one_more
from commtopo.topology.solve import design_at_cost


def link_values(problem: Problem, links: Mask) -> Floats:
    """Return (receiver, sender): the error without each link less the error with it.

    The other links stay as they are, and the receiver's predictor is refitted.
    """
    return np.array([sender_values(problem, i, senders_of(links, i)) for i in range(len(links))])


def sender_values(problem: Problem, receiver: int, senders: Senders) -> Floats:
    if not problem.frame.layout.agents[receiver].outputs:
        return np.zeros(problem.agent_count)
    error = problem.error(receiver, senders)
    values = error - errors_with_one_more(problem, receiver, senders)
    for sender in senders:
        values[sender] = problem.error(receiver, tuple(j for j in senders if j != sender)) - error
    return np.maximum(values, 0)


@dataclass(frozen=True)
class CostRange:
    """The costs of a link, the same for all, at which a set of links is the optimal design.

    Unless `proven`, the search used up its allowance of work, and the true range may be narrower.
    """

    lowest: float
    highest: float
    proven: bool


def cost_range(problem: Problem, links: Mask, values: Floats, work: float) -> CostRange | None:
    """Return the range, or None if at every cost some other design is better.

    Changing one link gives each end a first value. Any design that is better there moves the end
    to where the two tie, until none is (Dinkelbach's method).
    """
    count = int(links.sum())
    error = sum(problem.error(i, senders_of(links, i)) for i in range(problem.agent_count))
    ends = [float(values[~links].max(initial=0)), float(values[links].min(initial=math.inf))]
    proven = True
    for end, direction in enumerate((1, -1)):
        deadline = Deadline(work=work / 2)
        while math.isfinite(ends[end]) and ends[0] <= ends[1]:
            rival = design_at_cost(problem, ends[end], time_limit=deadline)
            if rival.objective >= (error + ends[end] * count) * (1 - 1e-9):
                proven &= rival.status == "optimal"
                break
            extra = len(rival.links) - count
            if extra * direction <= 0:
                return None
            ends[end] = (error - rival.prediction_cost) / extra
    return CostRange(ends[0], ends[1], proven) if ends[0] <= ends[1] else None
