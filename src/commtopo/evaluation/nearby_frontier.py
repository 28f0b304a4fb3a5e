"""The frontier around a design, within a time that a report can afford."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from commtopo.core.links import named_links, senders_of
from commtopo.core.progress import SILENT, Progress
from commtopo.evaluation.link_values import link_values, sender_values
from commtopo.regression.problem import Problem, Senders
from commtopo.topology.frontier import SolvedFrontier, SolvedPoint
from commtopo.topology.link_policy import LinkPolicy
from commtopo.topology.solution import Solution
from commtopo.topology.solve import trace_frontier

FRONTIER_SECONDS = 10.0
MOST_AGENTS_TRACED_WHOLE = 10


def trace_around(
    problem: Problem, design: Solution, policy: LinkPolicy, progress: Progress = SILENT
) -> SolvedFrontier:
    """Stop a large frontier soon after the design: beyond it, links fit noise and proof is slow."""
    count = policy.count(design)
    whole = problem.agent_count <= MOST_AGENTS_TRACED_WHOLE
    most = None if whole else count + max(10, count // 5)
    rules = policy.rules
    if policy.has_table:
        priced_out = named_links(np.isinf(design.link_costs), design.agents)
        rules = replace(rules, forbidden=priced_out)
    return trace_frontier(
        problem, most, rules=rules, time_limit=FRONTIER_SECONDS, progress=progress
    )


def through_design(
    problem: Problem,
    frontier: SolvedFrontier,
    design: Solution,
    policy: LinkPolicy,
    *,
    for_prediction: bool = True,
) -> list[SolvedPoint]:
    """Return the points, with the design itself at its number of links.

    A point that is not proven gives way to a better one reached from the design, link by link.
    Under a cost table or rules the design need not lie on the frontier, which stays as it is.
    Links that the closed loop chose take their place on it, but not as a proven point.
    """
    if not policy.is_plain:
        return list(frontier.points)
    points = {point.link_count: point for point in frontier.points}
    unproven = [count for count, point in points.items() if point.status != "optimal"]
    own = len(design.links)
    for end in (min([own, *unproven]), max([own, *unproven])):
        for count, senders, error in _walk(problem, design, end):
            point = points.get(count)
            if point and (count == own or (count in unproven and error < point.prediction_cost)):
                bound = min(point.lower_bound, error)
                points[count] = SolvedPoint(count, senders, error, bound, point.status)
    if own in points and not for_prediction:
        points[own] = replace(points[own], status="time_limit")
    elif own in points and design.status == "optimal":
        points[own] = replace(points[own], lower_bound=design.prediction_cost, status="optimal")
    return list(points.values())


def _walk(
    problem: Problem, design: Solution, end: int
) -> Iterator[tuple[int, tuple[Senders, ...], float]]:
    """Add the best link, or drop the least, until there are `end`."""
    links, errors = design.adjacency.copy(), design.agent_errors.copy()
    senders = [senders_of(links, receiver) for receiver in range(problem.agent_count)]
    yield len(design.links), tuple(senders), float(errors.sum())
    if end == len(design.links):
        return
    values = link_values(problem, links)
    step, itself = 1 if end > len(design.links) else -1, np.eye(len(links), dtype=bool)
    for count in range(len(design.links) + step, end + step, step):
        merit = np.where((links == (step > 0)) | itself, -np.inf, step * values)
        receiver, sender = divmod(int(merit.argmax()), len(links))
        links[receiver, sender] = step > 0
        senders[receiver] = senders_of(links, receiver)
        errors[receiver] = problem.error(receiver, senders[receiver])
        values[receiver] = sender_values(problem, receiver, senders[receiver])
        yield count, tuple(senders), float(errors.sum())
