"""Greedy designs: quick and unproven, for a link's value and the many refits of resamples."""

import heapq
from dataclasses import dataclass, replace

import numpy as np

from commtopo.core.links import adjacency
from commtopo.core.types import Floats, Indices, Mask
from commtopo.regression.problem import Problem, Senders
from commtopo.topology.coupled.budget import allocate
from commtopo.topology.solvers.estimates import SAFETY, FastEstimates, estimates_for

MOST_SENDERS = 20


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


@dataclass(frozen=True, eq=False)
class NestedSenders:
    """One receiver's nested sets of 0, 1, ... senders, and its error per window with each."""

    senders: list[Senders]
    errors: Floats

    def best_at(self, costs: Floats) -> Indices:
        """Return the best number of senders at each link cost per window."""
        return np.argmin(self.errors + costs[:, None] * np.arange(len(self.errors)), axis=1)


def unbounded(problem: Problem) -> Problem:
    """Return the problem on which to rank senders: a bound would take a slow fit for each."""
    return problem if problem.bound is None else replace(problem, bound=None)


def rank_senders(
    problem: Problem, ranking: Problem, receiver: int, least_gain: float = 0
) -> NestedSenders:
    """Add the best sender in turn, then order those taken by dropping the least useful in turn.

    Dropping undoes an early pick that later ones made needless. Adding stops after two senders in
    a row have gained less than `least_gain` per window, or little more than noise would.
    """
    frame, count = problem.frame, len(problem.windows)
    taken: Senders = ()
    if not frame.layout.agents[receiver].outputs:
        return NestedSenders([taken], np.zeros(1))
    estimates, idle = estimates_for(ranking, receiver), 0
    left = _candidates(ranking, receiver)
    while len(left) and len(taken) < MOST_SENDERS and idle < 2:
        before, errors = ranking.error(receiver, taken), estimates.with_one_more(taken, left)
        sender = int(left[errors.argmin()])
        noise = before * np.count_nonzero(frame.regressor_owner == sender) / count
        useful = before - errors.min() > max(least_gain * count, 3 * noise)
        idle = 0 if useful else idle + 1
        taken, left = tuple(sorted((*taken, sender))), left[left != sender]
    senders = _by_dropping(ranking, receiver, taken)
    return NestedSenders(
        senders, np.array([problem.error(receiver, some) for some in senders]) / count
    )


def _candidates(problem: Problem, receiver: int) -> Indices:
    """In a large network, keep the senders that all-to-all misses most, or that help most alone."""
    others = np.array(problem.others(receiver), dtype=np.intp)
    if len(others) <= 1.5 * MOST_SENDERS:
        return others
    estimates = estimates_for(problem, receiver)
    missed = np.argsort(-estimates.losses()[others])[:MOST_SENDERS]
    alone = np.argsort(estimates.with_one_more((), others))[: MOST_SENDERS // 4]
    return others[np.union1d(missed, alone)]


def _by_dropping(problem: Problem, receiver: int, taken: Senders) -> list[Senders]:
    """Return nested sets. A sender's worth seldom falls as others go, so few are valued again."""
    nested, queue = [taken], [(-np.inf, sender) for sender in taken]
    while queue:
        sender = heapq.heappop(queue)[1]
        rest = tuple(j for j in nested[0] if j != sender)
        worth = problem.error(receiver, rest) - problem.error(receiver, nested[0])
        if queue and worth > queue[0][0]:
            heapq.heappush(queue, (worth, sender))
        else:
            nested.insert(0, rest)
    return nested


def quick_links_at_cost(problem: Problem, cost: float) -> Mask:
    each, ranking = cost / len(problem.windows), unbounded(problem)
    paths = [rank_senders(problem, ranking, i, each) for i in range(problem.agent_count)]
    return adjacency([path.senders[path.best_at(np.array([each]))[0]] for path in paths])


def quick_links_within_budget(problem: Problem, budget: int) -> Mask:
    ranking = unbounded(problem)
    paths = [rank_senders(problem, ranking, i) for i in range(problem.agent_count)]
    budget = min(budget, sum(len(path.errors) - 1 for path in paths))
    counts = allocate([path.errors.tolist() for path in paths], np.array([budget]))[0]
    return adjacency([path.senders[count] for path, count in zip(paths, counts, strict=True)])
