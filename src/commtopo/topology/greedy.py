"""The worth of one more sender: what a greedy search, and a link's value, are made of."""

import numpy as np

from commtopo.core.types import Floats
from commtopo.regression.problem import Problem, Senders
from commtopo.topology.solvers.estimates import SAFETY, FastEstimates, estimates_for


def errors_with_one_more(problem: Problem, receiver: int, senders: Senders) -> Floats:
    """Return, for each agent, the receiver's error if it also heard that agent."""
    errors = np.full(problem.agent_count, problem.error(receiver, senders))
    others = np.setdiff1d(problem.others(receiver), senders).astype(np.intp)
    estimates = estimates_for(problem, receiver)
    if problem.bound is None and isinstance(estimates, FastEstimates):
        errors[others] = estimates.with_one_more(senders, others) / SAFETY
    else:
        errors[others] = [problem.error(receiver, (*senders, j)) for j in others.tolist()]
    return errors
