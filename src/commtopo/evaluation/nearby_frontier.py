"""The frontier around a design, within the work that a report can afford."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import partial
from typing import TYPE_CHECKING

import numpy as np

from commtopo.core.deadline import Deadline
from commtopo.core.links import named_links, senders_of
from commtopo.core.progress import SILENT, Progress
from commtopo.core.types import Floats, Mask
from commtopo.evaluation.folds import BLOCKS, Fold, Trial, can_hold_out, on_each_fold
from commtopo.evaluation.link_values import chosen_values, sender_values
from commtopo.evaluation.quick_frontier import quick_frontier, saving_from_noise
from commtopo.evaluation.rough import rough
from commtopo.regression.problem import Problem, Senders
from commtopo.topology.frontier import SolvedFrontier, SolvedPoint
from commtopo.topology.link_policy import LinkPolicy
from commtopo.topology.rules import Rules
from commtopo.topology.solution import Solution
from commtopo.topology.solve import WHOLE_FRONTIER_AGENTS, design_at_cost, trace_frontier

if TYPE_CHECKING:
    import xarray as xr

FRONTIER_WORK = 15e6
MOST_AGENTS_TRACED_WHOLE = 10
FOLD_MARGIN = 3
"""A held-out block's frontier needs no proof, so its search stops this far clear of the noise."""


@dataclass(frozen=True, eq=False)
class ValidatedFrontier:
    """A frontier, and each point's error on held-out data, scaled to the whole record.

    A record that is too short to hold any of it out has no such errors.
    """

    fitted: SolvedFrontier
    held_out: Floats | None
    design_error: float = np.nan
    """The same error with the design's own links, whose gains alone are fitted anew."""
    unlinked_error: float = np.nan
    """And with no links, where the frontier does not start if some are required."""

    def to_dataset(self) -> xr.Dataset:
        from commtopo.core.netcdf import variable

        errors = (
            np.full(len(self.fitted.points), np.nan) if self.held_out is None else self.held_out
        )
        described = variable("link_count", errors, "squared error on held-out blocks of time")
        own = variable(
            "", self.design_error, "squared error of the design's own links on held-out blocks"
        )
        unlinked = variable("", self.unlinked_error, "the same with no links")
        return self.fitted.to_dataset().assign(
            held_out_error=described, design_held_out_error=own, unlinked_held_out_error=unlinked
        )

    @classmethod
    def from_dataset(cls, dataset: xr.Dataset) -> ValidatedFrontier:
        errors = dataset["held_out_error"].values
        return cls(
            SolvedFrontier.from_dataset(dataset),
            None if np.isnan(errors).all() else errors,
            float(dataset["design_held_out_error"]),
            float(dataset["unlinked_held_out_error"]),
        )


def trace_around(
    problem: Problem, design: Solution, policy: LinkPolicy, progress: Progress = SILENT
) -> SolvedFrontier:
    """Stop a large frontier soon after the design: beyond it, links fit noise and proof is slow."""
    count = policy.count(design)
    is_large, most = problem.agent_count > MOST_AGENTS_TRACED_WHOLE, count + max(10, count // 5)
    rules, deadline = _rules_of(design, policy), Deadline(work=FRONTIER_WORK)
    if problem.agent_count > WHOLE_FRONTIER_AGENTS and rules == Rules():
        cost = saving_from_noise(problem)
        traced = quick_frontier(problem, most, cost, deadline, progress)
        if traced.points[-1].status == "optimal":
            return traced
        bound = design_at_cost(problem, cost, time_limit=deadline).lower_bound
        return replace(traced, points=tuple(_bounded(p, bound, cost) for p in traced.points))
    return trace_frontier(
        problem, most if is_large else None, rules=rules, time_limit=deadline, progress=progress
    )


def validate(
    problem: Problem,
    frontier: SolvedFrontier,
    design: Solution,
    policy: LinkPolicy,
    progress: Progress = SILENT,
) -> ValidatedFrontier:
    """Trace the frontier again without each block of time, and score it on that block.

    The links are chosen anew too: links that had seen the block would flatter themselves on it.
    """
    if not can_hold_out(problem.windows):
        return ValidatedFrontier(frontier, None)
    score = partial(
        _score, design.adjacency, _rules_of(design, policy), frontier.points[-1].link_count
    )
    least = frontier.points[-1].prediction_cost / problem.agent_count
    errors = np.sum(on_each_fold(score, rough(problem, least), progress), axis=0)
    scaled = errors * len(problem.windows) / BLOCKS
    return ValidatedFrontier(frontier, scaled[:-2], *scaled[-2:].tolist())


def _score(links: Mask, rules: Rules, most: int, problem: Problem, fold: Fold) -> Floats:
    """Return the held-out error of each point of the fold's frontier, of `links`, and of none."""
    trial, deadline = Trial.of(problem, fold), Deadline(work=FRONTIER_WORK / BLOCKS)
    if problem.agent_count > MOST_AGENTS_TRACED_WHOLE and rules == Rules():
        least_saving = FOLD_MARGIN * saving_from_noise(trial.trained)
        points = quick_frontier(trial.trained, most, least_saving, deadline).points
    else:
        points = trace_frontier(trial.trained, most, rules=rules, time_limit=deadline).points
    errors = np.zeros(len(points) + 2)
    for receiver, agent in enumerate(problem.frame.layout.agents):
        if agent.outputs:
            heard = [
                *(point.senders[receiver] for point in points),
                senders_of(links, receiver),
                (),
            ]
            distinct = list(dict.fromkeys(heard))
            errors += trial.errors(receiver, distinct)[list(map(distinct.index, heard))]
    return errors


def _rules_of(design: Solution, policy: LinkPolicy) -> Rules:
    """A frontier ignores the links' costs, but a table's infinite ones still forbid."""
    if not policy.has_table:
        return policy.rules
    return replace(policy.rules, forbidden=named_links(np.isinf(design.link_costs), design.agents))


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
    for count in unproven if for_prediction else ():
        if policy.links is None or count <= policy.links:
            cost = float(policy.cost) if policy.links is None else 0.0
            points[count] = _bounded(points[count], design.lower_bound, cost)
    if own in points and not for_prediction:
        points[own] = replace(points[own], status="time_limit")
    elif own in points and design.status == "optimal":
        points[own] = replace(points[own], lower_bound=design.prediction_cost, status="optimal")
    return list(points.values())


def _bounded(point: SolvedPoint, objective: float, cost: float) -> SolvedPoint:
    """Raise the point's lower bound by a bound on the objective at some link cost."""
    bound = max(point.lower_bound, objective - cost * point.link_count)
    return replace(point, lower_bound=min(bound, point.prediction_cost))


def _walk(
    problem: Problem, design: Solution, end: int
) -> Iterator[tuple[int, tuple[Senders, ...], float]]:
    """Add the best link, or drop the least, until there are `end`. The knee's order is rougher."""
    links, errors = design.adjacency.copy(), design.agent_errors.copy()
    senders = [senders_of(links, receiver) for receiver in range(problem.agent_count)]
    yield len(design.links), tuple(senders), float(errors.sum())
    if end == len(design.links):
        return
    step, itself = 1 if end > len(design.links) else -1, np.eye(len(links), dtype=bool)
    value = sender_values if step > 0 else chosen_values
    values = np.array([value(problem, receiver, own) for receiver, own in enumerate(senders)])
    for count in range(len(design.links) + step, end + step, step):
        merit = np.where((links == (step > 0)) | itself, -np.inf, step * values)
        receiver, sender = divmod(int(merit.argmax()), len(links))
        links[receiver, sender] = step > 0
        senders[receiver] = senders_of(links, receiver)
        errors[receiver] = problem.error(receiver, senders[receiver])
        values[receiver] = value(problem, receiver, senders[receiver])
        yield count, tuple(senders), float(errors.sum())
