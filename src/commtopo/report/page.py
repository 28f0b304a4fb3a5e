"""The HTML report: one page, with its data, style and script inside it."""

from __future__ import annotations

import base64
from dataclasses import dataclass
from importlib.metadata import version
from pathlib import Path
from typing import Any

import networkx as nx
import numpy as np
from jinja2 import Environment, PackageLoader, StrictUndefined

from commtopo.core.atomic import write_text
from commtopo.core.notices import Notice
from commtopo.core.types import Floats
from commtopo.evaluation.cross_validation import Choice
from commtopo.evaluation.explanation import Explanation
from commtopo.evaluation.held_out import forecast_held_out
from commtopo.evaluation.nearby_frontier import ValidatedFrontier
from commtopo.regression.problem import Problem
from commtopo.topology.frontier import SolvedPoint
from commtopo.topology.link_policy import LinkPolicy
from commtopo.topology.solution import Solution

MOST_AGENTS_IN_A_RING = 10
OTHERS_PER_RECEIVER = 12
"""How many links that were not chosen the page lists for each agent. The CSV has them all."""
MOST_PLOTTED = 300


@dataclass(frozen=True, eq=False)
class Findings:
    """A design, and all that is known about it."""

    problem: Problem
    design: Solution
    policy: LinkPolicy
    choice: Choice | None
    explanation: Explanation
    frontier: ValidatedFrontier
    notices: tuple[Notice, ...]
    sources: tuple[str, ...]
    sample_time: str | None
    selection: str | None
    """Why the closed loop chose these links, if it did."""
    controller: str
    stability: str | None


def write_page(findings: Findings, path: Path) -> None:
    problem, design, held_out = findings.problem, findings.design, findings.frontier.held_out
    points, rows = findings.frontier.fitted.points, _link_rows(findings)
    unlinked = sum(problem.error(agent, ()) for agent in range(problem.agent_count))
    data = {
        "agents": design.agents,
        "places": _rounded(_places(len(design.agents), rows)),
        "points": _changes(points),
        "heldOut": None if held_out is None else held_out.tolist(),
        "fewest": points[0].link_count,
        "chosen": findings.policy.count(design),
        "unlinked": unlinked,
        "links": rows,
        "forecasts": _forecasts(findings),
    }
    environment = Environment(
        loader=PackageLoader("commtopo.report"), autoescape=True, undefined=StrictUndefined
    )
    # The mark tells a spreadsheet that the names are UTF-8.
    table = base64.b64encode(findings.explanation.to_csv().encode("utf-8-sig", "replace")).decode()
    page = environment.get_template("page.html").render(
        **vars(findings),
        files=[Path(source).name for source in findings.sources],
        unlinked=unlinked,
        data=data,
        table=table,
        version=version("commtopo"),
    )
    write_text(page.encode(errors="replace").decode(), path)


def _changes(points: tuple[SolvedPoint, ...]) -> list[dict[str, Any]]:
    """Give each point as the [receiver, sender] pairs that differ from the point before."""
    changes, before = [], np.zeros_like(points[0].adjacency)
    for point in points:
        links = point.adjacency
        changes.append(
            {
                "flips": np.argwhere(links ^ before).tolist(),
                "cost": point.prediction_cost,
                "bound": point.lower_bound,
                "proven": point.status == "optimal",
            }
        )
        before = links
    return changes


def _places(count: int, rows: list[list[Any]]) -> Floats:
    """Return (agent, 2) within the unit square: a ring if small, or else spread out by links."""
    if count <= MOST_AGENTS_IN_A_RING:
        angles = 2 * np.pi * np.arange(count) / count - (np.pi / 2 if count == 2 else 0)
        return 0.5 + 0.5 * np.column_stack([np.sin(angles), -np.cos(angles)])
    from scipy.optimize import linear_sum_assignment
    from scipy.spatial.distance import cdist

    graph = nx.empty_graph(count)
    # Links that matter pull their agents closest. The more valuable direction is added last.
    for receiver, sender, chosen, _, share, _ in reversed(rows):
        if chosen:
            graph.add_edge(receiver, sender, weight=4 - 3 * share)
    hops = dict(nx.all_pairs_dijkstra_path_length(graph))
    apart = 1 + max(max(row.values()) for row in hops.values())
    distances = {i: {j: hops[i].get(j, apart) for j in graph} for i in graph}
    free = np.array(list(nx.kamada_kawai_layout(graph, dist=distances).values()))
    free = (free - free.min(axis=0)) / np.maximum(np.ptp(free, axis=0), 1e-9)
    # Each agent moves to the nearest free cell of a honeycomb, so that no two names overlap.
    side = int(np.ceil(np.sqrt(2 * count)))
    row, column = np.divmod(np.arange(side * side), side)
    cells = np.column_stack([(column + row % 2 / 2) / (side - 0.5), row / (side - 1)])
    return cells[linear_sum_assignment(cdist(free, cells, "sqeuclidean"))[1]]


def _link_rows(findings: Findings) -> list[list[Any]]:
    position = {name: i for i, name in enumerate(findings.design.agents)}
    others, rows = dict.fromkeys(position, 0), []
    for link in findings.explanation.links:
        others[link.receiver] += not link.chosen
        if link.chosen or others[link.receiver] <= OTHERS_PER_RECEIVER:
            ends = position[link.receiver], position[link.sender]
            rows.append([*ends, link.chosen, link.value, link.share, link.frequency])
    return rows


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


def _rounded(values: Floats) -> list[Any]:
    """Keep the digits that a plot can show, whatever the offset."""
    span = float(np.ptp(values)) or 1.0
    return np.round(values, min(4 - int(np.floor(np.log10(span))), 300)).tolist()
