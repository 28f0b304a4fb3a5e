"""What is said about a design: the command's JSON, and the report with its parts."""

from __future__ import annotations

from os import PathLike
from typing import TYPE_CHECKING, Any

from commtopo.api.closed_loop import is_quick_to_assess
from commtopo.api.options import SummaryOptions
from commtopo.api.saving import REPORT, destination
from commtopo.control.selection.account import ArxSelection
from commtopo.evaluation.explanation import Explanation
from commtopo.evaluation.nearby_frontier import (
    ValidatedFrontier,
    through_design,
    trace_around,
    validate,
)
from commtopo.regression.problem import threads_for
from commtopo.topology.frontier import SolvedFrontier

if TYPE_CHECKING:
    from commtopo.api.result import Design


def is_assessed(design: Design, summary: SummaryOptions) -> bool:
    if summary.stability is None:
        return design.mpc.controller == "arx" or is_quick_to_assess(design._case)
    return summary.stability


def as_json_object(
    design: Design, explanation: Explanation | None, summary: SummaryOptions
) -> dict[str, Any]:
    content = design.to_dict() | (explanation.to_dict() if explanation else {})
    if is_assessed(design, summary):
        content["stability"] = design.stability().to_dict()
    return content


def validated_frontier(design: Design, traced: SolvedFrontier | None = None) -> ValidatedFrontier:
    """Return the frontier through the design, with its error on held-out data."""
    problem, progress = design._case.problem, design._case.progress
    solution, policy = design._solution, design._policy
    with threads_for(problem.windows), progress.step("Tracing the frontier"):
        traced = traced or trace_around(problem, solution, policy, progress)
        for_prediction = design.selection is None
        points = through_design(problem, traced, solution, policy, for_prediction=for_prediction)
    with threads_for(problem.windows), progress.step("Testing the frontier on held-out data"):
        frontier = SolvedFrontier(traced.agents, tuple(points))
        return validate(problem, frontier, solution, policy, progress)


def write_report(
    design: Design,
    path: str | PathLike[str],
    summary: SummaryOptions,
    *,
    explanation: Explanation | None = None,
    frontier: ValidatedFrontier | None = None,
) -> None:
    """Write the page, working out any part that is not given."""
    from commtopo.report.layout import Account
    from commtopo.report.page import Findings, write_page

    case, selection = design._case, design.selection
    target = destination(path, REPORT, case.sources)
    account = Account(
        case.record.layout,
        design.links,
        design._policy,
        explanation or design.explain(),
        design.warnings,
        case.sources,
        case.sample_time,
        design.mpc.controller,
        str(design.stability()) if is_assessed(design, summary) else None,
    )
    if isinstance(selection, ArxSelection):
        from commtopo.api.arx_loop import ArxLoop

        loop = ArxLoop(case, design.mpc, design._solution.adjacency, design._controllers)
        loop.write_report(account, selection, target)
        return
    frontier = frontier or validated_frontier(design)
    reason = selection.reason if selection else None
    findings = Findings(
        case.problem,
        design._solution,
        design.choice,
        frontier,
        reason,
        design.knee,
        case.past_choice,
    )
    with threads_for(case.windows), case.progress.step("Drawing the report"):
        write_page(account, findings, target)
