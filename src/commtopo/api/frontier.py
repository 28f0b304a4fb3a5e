"""The least prediction cost at each number of links."""

from __future__ import annotations

from dataclasses import asdict, dataclass
from functools import cached_property
from os import PathLike
from typing import Any, Unpack

from commtopo.api.case import Case, Options, read_case
from commtopo.api.design import solve_case
from commtopo.api.result import write_report
from commtopo.api.saving import link_objects, save_result
from commtopo.core.deadline import TimeLimit
from commtopo.core.links import named_links
from commtopo.core.notices import Notice, announce
from commtopo.evaluation.held_out import check_held_out
from commtopo.readers.formats.detect import Data
from commtopo.topology.frontier import SolvedFrontier
from commtopo.topology.link_policy import LinkPolicy
from commtopo.topology.rules import Rules
from commtopo.topology.solution import Status
from commtopo.topology.solve import trace_frontier


@dataclass(frozen=True)
class Point:
    """The best links found for one budget, as (sender, receiver) pairs."""

    link_count: int
    prediction_cost: float
    links: list[tuple[str, str]]
    lower_bound: float
    status: Status


@dataclass(frozen=True, eq=False, repr=False)
class Frontier:
    """The best links with 0, 1, 2, ... of them. Get one from `frontier`."""

    _case: Case
    _rules: Rules
    _traced: SolvedFrontier
    warnings: tuple[Notice, ...]

    def __repr__(self) -> str:
        least, most = (self._traced.points[end].link_count for end in (0, -1))
        return f"<Frontier: {least} to {most} links among {len(self.agents)} agents>"

    @property
    def agents(self) -> tuple[str, ...]:
        return self._traced.agents

    @cached_property
    def points(self) -> tuple[Point, ...]:
        return tuple(
            Point(
                point.link_count,
                point.prediction_cost,
                named_links(point.adjacency, self.agents),
                point.lower_bound,
                point.status,
            )
            for point in self._traced.points
        )

    def to_dict(self) -> dict[str, Any]:
        """Return what `commtopo frontier --json` prints."""
        return {
            "agents": list(self.agents),
            "points": [{**vars(p), "links": link_objects(p.links)} for p in self.points],
            "warnings": [asdict(notice) for notice in self.warnings],
        }

    def save(self, path: str | PathLike[str]) -> None:
        """Write NetCDF, which `xarray.load_dataset` opens."""
        asked = {"max_links": self._traced.points[-1].link_count, "rules": asdict(self._rules)}
        save_result(self._traced.to_dataset(), path, self._case, asked, self.warnings)

    def report(self, path: str | PathLike[str]) -> None:
        """Write the report of the automatic design, with its slider over this frontier."""
        notices = tuple(notice for notice in self.warnings if notice.code != "held_out")
        policy = LinkPolicy(rules=self._rules)
        chosen = solve_case(self._case, notices, policy, "search", TimeLimit(None), automatic=True)
        write_report(chosen, path, self._traced)


def frontier(
    data: Data,
    *,
    max_links: int | None = None,
    rules: Rules | None = None,
    solver: str = "search",
    time_limit: float | None = None,
    **options: Unpack[Options],
) -> Frontier:
    """Find the least prediction cost with each number of links, up to `max_links`."""
    clock, rules = TimeLimit(time_limit), rules or Rules()
    case, notices = read_case(data, options)
    problem = case.problem
    with case.progress.step("Tracing the frontier"), clock.searching() as deadline:
        traced = trace_frontier(
            problem, max_links, solver, rules=rules, time_limit=deadline, progress=case.progress
        )
    found = check_held_out(case.windows, traced.points[-1].adjacency)
    announce(found)
    return Frontier(case, rules, traced, (*notices, *found))
