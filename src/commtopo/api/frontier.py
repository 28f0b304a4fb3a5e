"""The least prediction cost at each number of links."""

from __future__ import annotations

from dataclasses import asdict, dataclass
from functools import cached_property
from os import PathLike
from typing import Any

from commtopo.api.case import Case, read_case
from commtopo.api.designing import design_for_prediction, finish_design
from commtopo.api.findings import validated_frontier, write_report
from commtopo.api.options import (
    FRONTIER,
    FrontierOptions,
    SearchOptions,
    SelectionOptions,
    SummaryOptions,
    with_keywords,
)
from commtopo.api.saving import save_result
from commtopo.control.settings import Mpc
from commtopo.core.deadline import TimeLimit
from commtopo.core.links import link_objects, named_links
from commtopo.core.notices import Notice, announce
from commtopo.core.options import among, instance
from commtopo.core.progress import Progress
from commtopo.evaluation.held_out import check_held_out
from commtopo.readers.formats.detect import Data
from commtopo.topology.frontier import SolvedFrontier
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
    """The best links with 0, 1, 2, ... of them. Get one from `frontier`.

    Attributes
    ----------
    warnings : tuple
        Each has a `code` and a `message`.

    Examples
    --------
    >>> commtopo.frontier(commtopo.example(), shared="outdoor", max_links=4)
    <Frontier: 0 to 4 links among 5 agents>
    """

    _case: Case
    _rules: Rules
    _traced: SolvedFrontier
    warnings: tuple[Notice, ...]

    def __repr__(self) -> str:
        least, most = (self._traced.points[end].link_count for end in (0, -1))
        return f"<Frontier: {least} to {most} links among {len(self.agents)} agents>"

    @property
    def agents(self) -> tuple[str, ...]:
        """The agents' names."""
        return self._traced.agents

    @cached_property
    def points(self) -> tuple[Point, ...]:
        """Each has `link_count`, `links`, `prediction_cost`, `lower_bound` and `status`."""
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
            **self._case.past_as_json(),
            "warnings": [asdict(notice) for notice in self.warnings],
        }

    def save(self, path: str | PathLike[str]) -> None:
        """Write NetCDF, which `xarray.load_dataset` opens."""
        asked = {"max_links": self._traced.points[-1].link_count, "rules": asdict(self._rules)}
        save_result(self._traced.to_dataset(), path, self._case, asked, self.warnings)

    def report(self, path: str | PathLike[str]) -> None:
        """Write the report of the automatic design, with its slider over this frontier."""
        notices = tuple(notice for notice in self.warnings if notice.code != "held_out")
        limit = TimeLimit(None)
        best = design_for_prediction(self._case, notices, {}, self._rules, limit)
        chosen = finish_design(best, Mpc(), SelectionOptions(), limit)
        frontier = validated_frontier(chosen, self._traced)
        write_report(chosen, path, SummaryOptions(), frontier=frontier)


@with_keywords(*FRONTIER)
def frontier(
    data: Data, *, rules: Rules | None = None, progress: bool = True, **options: Any
) -> Frontier:
    r"""Find the least prediction cost with each number of links.

    For k = 0, 1, 2, ... and with the symbols of `design`, it solves

    .. math:: \min \| Y^F - K [U^P; Y^P; U^F] \|_F^2 \quad \text{with} \quad \sum \delta_{ij} = k

    That includes the designs that no single cost of a link would select.

    Parameters
    ----------
    data : path, DataFrame, xarray.Dataset, dict of arrays, or array
        The measurements, with a row for each sample. A DataFrame's index may be the time. A list
        of these is several experiments.
    rules : Rules, optional
        What the network requires at every point.
    max_links : int, optional
        Where to stop. By default at every link, but above 30 agents it must be given.
    progress : bool, default True
        Show any step that takes over two seconds on standard error.

    Returns
    -------
    Frontier

    Other Parameters
    ----------------
    {options}

    Raises
    ------
    InputError
        If the data or an option cannot be used, or the rules contradict each other.

    Examples
    --------
    >>> frontier = commtopo.frontier(commtopo.example(), shared="outdoor", max_links=2)
    >>> [round(point.prediction_cost) for point in frontier.points]
    [268, 196, 125]
    """
    search, most = among(SearchOptions, options), among(FrontierOptions, options).max_links
    limit, rules = TimeLimit(search.time_limit), instance("rules", Rules, rules)
    case, notices = read_case(data, options, Progress(shown=progress))
    problem = case.problem
    tracing = case.progress.step("Tracing the frontier", interruptible=True)
    with tracing, limit.searching() as deadline:
        traced = trace_frontier(
            problem, most, search.solver, rules=rules, time_limit=deadline, progress=case.progress
        )
    found = check_held_out(case.windows, traced.points[-1].adjacency)
    announce(found)
    return Frontier(case, rules, traced, (*notices, *found))
