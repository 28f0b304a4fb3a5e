"""Sharing a budget of links among receivers that are otherwise independent.

Proving a receiver's best k senders gets exponentially harder once k passes the number that are
useful. So links are shared out on lower bounds alone, and only the counts that this picks are
searched further, until all that it picks are proven.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from itertools import count as counting

import numpy as np

from commtopo.core.deadline import Deadline
from commtopo.core.types import Floats, Indices
from commtopo.topology.frontier import Point
from commtopo.topology.ladder import Ladder, Option
from commtopo.topology.solvers.estimates import estimates_for
from commtopo.topology.solvers.interface import Request, Solver
from commtopo.topology.solvers.parallel import Progress, advance_all

PRICING_AGENTS = 12
"""Up to this many agents every rung is quick to prove, so no price is sought."""


def share_links(
    requests: Sequence[Request],
    budgets: Sequence[int],
    backend: type[Solver],
    deadline: Deadline,
    progress: Progress | None,
) -> list[Point]:
    """Return the best topology within each budget. The requests' links must cost nothing."""
    ladders = [Ladder(request, backend) for request in requests]
    spare = np.array(budgets) - sum(len(request.required) for request in requests)
    if len(requests) > PRICING_AGENTS:
        _price_the_last_link(ladders, int(spare.max()), deadline)
    for effort in counting(16, 2):
        bounds = [ladder.lower_bounds() for ladder in ladders]
        picks = allocate(bounds, spare)
        proven, searches = np.ones(len(picks), dtype=bool), []
        for ladder, picked in zip(ladders, picks.T, strict=True):
            for extra in np.unique(picked).tolist():
                if not ladder.proven(extra):
                    proven &= picked != extra
                    searches.append((ladder, extra))
        if progress:
            progress(int(proven.sum()), len(proven))
        if not searches or deadline.passed:
            break
        distinct = dict.fromkeys(ladder.next_search(extra) for ladder, extra in searches)
        advance_all(list(distinct), effort, deadline)

    known: list[list[Option]] = []
    if searches:
        ranked = ranked_senders(requests, int(spare.max()))
        known = [ladder.best_options(r) for ladder, r in zip(ladders, ranked, strict=True)]
    fallbacks = allocate([[error for error, _ in options] for options in known], spare)
    points = []
    for budget, pick, fallback, is_proven in zip(budgets, picks, fallbacks, proven, strict=True):
        if is_proven:
            chosen = list(filter(None, map(Ladder.proven, ladders, pick.tolist())))
        else:
            chosen = [options[extra] for options, extra in zip(known, fallback, strict=True)]
        error = sum(error for error, _ in chosen)
        bound = min(error, float(sum(bounds[i][extra] for i, extra in enumerate(pick))))
        senders = tuple(senders for _, senders in chosen)
        points.append(
            Point(budget, senders, error, bound, "optimal" if is_proven else "time_limit")
        )
    return points


def _price_the_last_link(ladders: Sequence[Ladder], spare: int, deadline: Deadline) -> None:
    """Start a search at about what a link just beyond the budget would gain."""
    beyond = np.array([spare, spare + 3 + spare // 50])
    ranked = ranked_senders([ladder.request for ladder in ladders], int(beyond[1]))
    options = map(Ladder.first_options, ladders, ranked)
    errors = [[error for error, _ in each] for each in options]
    within, further = (
        sum(errors[i][extra] for i, extra in enumerate(pick)) for pick in allocate(errors, beyond)
    )
    price = (within - further) / (beyond[1] - spare)
    if price > 0:
        advance_all([ladder.priced_at(price) for ladder in ladders], 16, deadline)
    if not deadline.passed:
        # The price makes every lower rung look alike, and they are quick to tell apart.
        lower = [ladder.next_search(e) for ladder in ladders for e in range(ladder.priced_extra)]
        advance_all(lower, 16, deadline)


def top_up(point: Point, requests: Sequence[Request]) -> Point:
    """Add links, useless as they are, until the point has as many as its budget allows."""
    missing = point.link_count - sum(map(len, point.senders))
    senders, error = list(point.senders), point.prediction_cost
    for request, before in zip(requests, point.senders, strict=True):
        if count := min(missing, request.limit - len(before)):
            unused = [j for j in request.optional.tolist() if j not in before]
            senders[request.receiver] = after = (*before, *unused[:count])
            error += request.objective(after) - request.objective(before)
            missing -= count
    return replace(
        point,
        senders=tuple(senders),
        prediction_cost=error,
        lower_bound=min(point.lower_bound, error),
    )


def allocate(costs: Sequence[Sequence[float] | Floats], budgets: Indices) -> Indices:
    """Return (budget, receiver): the cheapest counts, given each one's cost with 0, 1, ... links.

    Unlike a sweep over the link cost, this dynamic programme also finds the points that lie off
    the frontier's convex hull.
    """
    most = int(budgets.max())
    least, picks = np.zeros(most + 1), []
    for options in costs:
        totals = np.full((min(len(options), most + 1), most + 1), np.inf)
        for count, cost in enumerate(options[: most + 1]):
            totals[count, count:] = least[: most + 1 - count] + cost
        picks.append(totals.argmin(axis=0))
        least = totals.min(axis=0)
    remaining, counts = budgets.copy(), np.zeros((len(budgets), len(costs)), dtype=np.intp)
    for receiver in reversed(range(len(costs))):
        counts[:, receiver] = picks[receiver][remaining]
        remaining -= counts[:, receiver]
    return counts


def ranked_senders(requests: Sequence[Request], total: int) -> list[Indices]:
    """Return each receiver's part of the `total` most valuable links, and one more, best first."""
    ranked, worth = [], []
    for request in requests:
        losses = estimates_for(request.problem, request.receiver).losses()[request.optional]
        order = np.argsort(-losses, kind="stable")[: request.limit - len(request.required)]
        ranked.append(request.optional[order])
        worth.append(losses[order])
    descending = np.sort(np.concatenate([*worth, [0.0]]))[::-1]
    threshold = descending[min(total, len(descending) - 1)]
    return [r[: np.count_nonzero(w > threshold) + 1] for r, w in zip(ranked, worth, strict=True)]
