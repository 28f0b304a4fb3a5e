"""What is said about a design: the command's JSON, and the report with its parts."""

from __future__ import annotations

from os import PathLike
from typing import TYPE_CHECKING, Any

from commtopo.api.closed_loop import is_quick_to_assess
from commtopo.api.options import SummaryOptions
from commtopo.api.saving import destination
from commtopo.evaluation.explanation import Explanation
from commtopo.evaluation.nearby_frontier import (
    ValidatedFrontier,
    through_design,
    trace_around,
    validate,
)
from commtopo.topology.frontier import SolvedFrontier

if TYPE_CHECKING:
    from commtopo.api.result import Design


def is_assessed(design: Design, summary: SummaryOptions) -> bool:
    return is_quick_to_assess(design._case) if summary.stability is None else summary.stability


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
    with design._case.threads(), progress.step("Tracing the frontier"):
        traced = traced or trace_around(problem, solution, policy, progress)
        for_prediction = design.selection is None
        points = through_design(problem, traced, solution, policy, for_prediction=for_prediction)
    with design._case.threads(), progress.step("Testing the frontier on held-out data"):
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
    from commtopo.report.page import Findings, write_page

    case = design._case
    target = destination(path, case.sources)
    findings = Findings(
        case.problem,
        design._solution,
        design._policy,
        design.choice,
        explanation or design.explain(),
        frontier or validated_frontier(design),
        design.warnings,
        case.sources,
        case.sample_time,
        design.selection.reason if design.selection else None,
        design.mpc.controller,
        str(design.stability()) if is_assessed(design, summary) else None,
    )
    with case.threads(), case.progress.step("Drawing the report"):
        write_page(findings, target)
