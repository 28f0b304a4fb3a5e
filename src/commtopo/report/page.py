"""The report on links for prediction."""

from __future__ import annotations

from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from commtopo.core.types import Floats
from commtopo.evaluation.cross_validation import Choice
from commtopo.evaluation.held_out import forecast_held_out
from commtopo.evaluation.knee import Knee
from commtopo.evaluation.nearby_frontier import ValidatedFrontier
from commtopo.evaluation.past import PastChoice
from commtopo.regression.problem import Problem
from commtopo.report.layout import Account, flips, write_html
from commtopo.topology.link_policy import LinkPolicy
from commtopo.topology.solution import Solution

MOST_PLOTTED = 300


@dataclass(frozen=True, eq=False)
class Findings:
    """What is known of a design's predictor."""

    problem: Problem
    design: Solution
    choice: Choice | None
    frontier: ValidatedFrontier
    selection: str | None
    """Why the closed loop chose these links, if it did."""
    knee: Knee | None
    past_choice: PastChoice | None


def write_page(account: Account, findings: Findings, path: Path) -> None:
    problem, design, held_out = findings.problem, findings.design, findings.frontier.held_out
    points = findings.frontier.fitted.points
    unlinked = sum(problem.error(agent, ()) for agent in range(problem.agent_count))
    changes = flips(point.adjacency for point in points)
    data = {
        "points": [
            {
                "flips": changed,
                "cost": point.prediction_cost,
                "bound": point.lower_bound,
                "proven": point.status == "optimal",
            }
            for point, changed in zip(points, changes, strict=True)
        ],
        "heldOut": None if held_out is None else held_out.tolist(),
        "fewest": points[0].link_count,
        "chosen": account.policy.count(design),
        "knee": findings.knee and findings.knee.links,
        "unlinked": unlinked if held_out is None else findings.frontier.unlinked_error,
        "forecasts": _forecasts(findings),
    }
    tested = _held_out_errors(findings, account.policy)
    write_html("page.html", account, data, path, **vars(findings), unlinked=unlinked, tested=tested)


def _held_out_errors(findings: Findings, policy: LinkPolicy) -> dict[str, Any] | None:
    """Return the error with the links and with none, choosing links without the block if it can."""
    choice, frontier = findings.choice, findings.frontier
    if frontier.held_out is None:
        return None
    if choice and policy.is_plain and not findings.selection:
        return {"linked": choice.held_out_error, "unlinked": choice.unlinked_error, "anew": True}
    place = policy.count(findings.design) - frontier.fitted.points[0].link_count
    anew = not (findings.selection or policy.has_table) and place < len(frontier.held_out)
    linked = float(frontier.held_out[place]) if anew else frontier.design_error
    return {"linked": linked, "unlinked": frontier.unlinked_error, "anew": anew}


def _forecasts(findings: Findings) -> dict[str, Any] | None:
    forecasts = forecast_held_out(findings.problem, findings.design.adjacency)
    if forecasts is None:
        return None
    layout, shown = findings.problem.frame.layout, slice(-MOST_PLOTTED, None)
    misses = [
        np.sqrt(np.mean((predicted - forecasts.measured) ** 2, axis=0))
        for predicted in (forecasts.linked, forecasts.unlinked)
    ]
    outputs = [
        {
            "name": name,
            "agent": int(layout.owner[len(layout.inputs) + i]),
            "measured": _rounded(forecasts.measured[shown, i]),
            "linked": _rounded(forecasts.linked[shown, i]),
            "unlinked": _rounded(forecasts.unlinked[shown, i]),
            "misses": [float(miss[i]) for miss in misses],
        }
        for i, name in enumerate(layout.outputs)
    ]
    samples = forecasts.samples[shown].tolist()
    return {"samples": samples, "count": len(forecasts.samples), "outputs": outputs}


def _rounded(values: Floats) -> list[float]:
    """Keep the digits that a plot can show, whatever the offset."""
    span = float(np.ptp(values)) or 1.0
    return np.round(values, min(4 - int(np.floor(np.log10(span))), 300)).tolist()
