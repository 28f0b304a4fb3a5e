"""The case for a design, link by link."""

from __future__ import annotations

import csv
import io
import json
import math
from dataclasses import asdict, dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from commtopo.core.notices import as_text, counted
from commtopo.core.progress import SILENT, Progress
from commtopo.core.types import Floats
from commtopo.evaluation.bootstrap import link_frequencies
from commtopo.evaluation.link_values import CostRange, cost_range, link_values
from commtopo.regression.problem import Problem, threads_for
from commtopo.topology.link_policy import LinkPolicy
from commtopo.topology.solution import Solution
from commtopo.topology.solve import WHOLE_FRONTIER_AGENTS

if TYPE_CHECKING:
    import xarray as xr

    from commtopo.control.analysis.stability import Verdict

RANGE_WORK, RANGE_WORK_IF_LARGE = 9e6, 5e6
STORED = {
    "sender": "agent that sends",
    "receiver": "agent that receives",
    "chosen": "whether the link is in the design",
    "value": "prediction cost that the link saves",
    "share": "value over the receiver's error without the link",
    "frequency": "share of resamples that choose the link",
}
STORED_FOR_CONTROL = {
    **STORED,
    "value": "prediction cost that the link saves or, under arx, control cost",
    "control_value": "expected control cost that the link saves",
    "if_lost": "verdict on the loop if the link fails",
}


@dataclass(frozen=True)
class LinkValue:
    """What one link is worth, with the other links as they are."""

    sender: str
    receiver: str
    chosen: bool
    value: float
    """The prediction cost that dropping the link would add, or that adding it would save.

    Under arx it is the `control_value`, and NaN if the loop is unstable as it is.
    """
    share: float
    """That value as a share of the receiver's error or, under arx, of the loop's cost, without."""
    frequency: float
    """The share of resamples in which the link is chosen or, for control, is worth having."""
    control_value: float | None = None
    """The same in expected control cost, if the closed loop chose the links."""
    if_lost: Verdict | None = None
    """Under arx, the verdict on the loop if this chosen link fails for good."""

    @property
    def control_value_text(self) -> str:
        if self.control_value is None:
            return "-"
        return "unbounded" if math.isinf(self.control_value) else f"{self.control_value:.3g}"


@dataclass(frozen=True)
class Explanation:
    r"""What each link is worth. Get one from `Design.explain`.

    With J the prediction cost and L the chosen links, a link's value is

    .. math:: J(L \setminus \{\ell\}) - J(L \cup \{\ell\})

    Attributes
    ----------
    links : tuple
        Every link to an agent with outputs: the chosen ones first, each group by falling value.
        Each has `sender`, `receiver`, `chosen`, `value`, its `share` of the receiver's error, and
        the `frequency` with which resamples choose it. If the closed loop chose the links, each has
        a `control_value`, and under arx a verdict `if_lost`.
    cost_range : object or None
        The `lowest` and `highest` cost of a link at which these links are optimal, if any.
    resamples : int
        How many the frequencies come from.

    Examples
    --------
    >>> design = commtopo.design(commtopo.example(), shared="outdoor", links=6)
    >>> best = design.explain().links[0]
    >>> best.sender, best.receiver, best.frequency
    ('lab', 'office', 1.0)
    """

    links: tuple[LinkValue, ...]
    cost_range: CostRange | None
    resamples: int
    block_length: int
    resamples_exact: bool
    _plain: bool = True
    threshold: float | None = None
    """If the closed loop chose the links: the saving in control that counts for `frequency`."""

    @property
    def is_for_control(self) -> bool:
        return self.threshold is not None

    @property
    def range_sentence(self) -> str:
        span = self.cost_range
        if not self._plain or self.is_for_control:
            return "Values ignore the links' costs and rules, and take each direction alone."
        if span is None:
            return "No single cost for every link makes exactly these links optimal."
        top = "up" if math.isinf(span.highest) else f"to {span.highest:.3g}"
        doubt = "" if span.proven else " That range is not proven, and may be narrower."
        return f"These links stay optimal at any link cost from {span.lowest:.3g} {top}.{doubt}"

    @property
    def resampling_sentence(self) -> str:
        if self.is_for_control:
            return (
                f"Frequency is the share of {self.resamples} resampled models on which the link "
                f"saves more than {self.threshold:.3g} in control cost."
            )
        method = "solved exactly" if self.resamples_exact else "solved without proof"
        return (
            f"Frequency is how often a link is chosen in {self.resamples} resamples of the record, "
            f"drawn in blocks of {counted(self.block_length, 'window')} and {method}."
        )

    def to_dict(self) -> dict[str, Any]:
        """Return the keys that `--explain` adds to the command's JSON."""
        span = asdict(self.cost_range) if self.cost_range else None
        if span and math.isinf(span["highest"]):
            span["highest"] = None
        spelling = {"sender": "from", "receiver": "to"}
        links = [
            {spelling.get(name, name): _as_json(getattr(link, name)) for name in self._columns}
            for link in self.links
        ]
        return {"link_values": links, "cost_range": span, "resamples": self.resamples}

    def to_dataset(self) -> xr.Dataset:
        import xarray as xr

        from commtopo.core.netcdf import variable

        columns = {
            name: variable("link", [_stored(link, name) for link in self.links], long_name)
            for name, long_name in self._columns.items()
        }
        span = self.cost_range and asdict(self.cost_range)
        given = {name: value for name, value in vars(self).items() if value is not None}
        rest = json.dumps({**given, "links": (), "cost_range": span})
        return xr.Dataset(columns, attrs={"title": "The value of each link", "explanation": rest})

    @classmethod
    def from_dataset(cls, dataset: xr.Dataset) -> Explanation:
        rest = json.loads(dataset.attrs["explanation"])
        columns = [dataset[name].values.tolist() for name in STORED]
        if "threshold" in rest:
            columns.append(
                [None if math.isnan(v) else v for v in dataset["control_value"].values.tolist()]
            )
            columns.append([verdict or None for verdict in dataset["if_lost"].values.tolist()])
        links = tuple(map(LinkValue, *columns))
        span = rest["cost_range"] and CostRange(**rest["cost_range"])
        return cls(**{**rest, "links": links, "cost_range": span})

    def to_csv(self) -> str:
        """Return the table of links, with names that a spreadsheet will not run as formulas."""
        text = io.StringIO()
        writer = csv.writer(text, quoting=csv.QUOTE_NONNUMERIC)
        figures = list(self._columns)[3:]
        writer.writerow(["from", "to", "chosen", *figures])
        for link in self.links:
            names = as_text(link.sender), as_text(link.receiver)
            writer.writerow([*names, int(link.chosen), *(getattr(link, name) for name in figures)])
        return text.getvalue()

    @property
    def _columns(self) -> dict[str, str]:
        return STORED_FOR_CONTROL if self.is_for_control else STORED


def _as_json(value: Any) -> Any:
    return None if isinstance(value, float) and not math.isfinite(value) else value


def _stored(link: LinkValue, name: str) -> Any:
    value = getattr(link, name)
    return {"control_value": math.nan, "if_lost": ""}[name] if value is None else value


def prediction_values(
    problem: Problem, design: Solution, values: Floats
) -> dict[tuple[int, int], tuple[float, float]]:
    """Return the value and the share of each link (receiver, sender) to an agent with outputs."""
    without = design.agent_errors[:, None] + np.where(design.adjacency, values, 0)
    shares = np.minimum(values / np.where(without > 0, without, np.inf), 1)
    return {
        (i, j): (float(values[i, j]), float(shares[i, j]))
        for i, agent in enumerate(problem.frame.layout.agents)
        for j in problem.others(i)
        if agent.outputs
    }


def explain(
    problem: Problem, design: Solution, policy: LinkPolicy, progress: Progress = SILENT
) -> Explanation:
    chosen, names = design.adjacency, design.agents
    with threads_for(problem.windows), progress.step("Valuing each link"):
        values = link_values(problem, chosen)
        work = RANGE_WORK_IF_LARGE if len(names) > WHOLE_FRONTIER_AGENTS else RANGE_WORK
        span = cost_range(problem, chosen, values, work) if policy.is_plain else None
    with threads_for(problem.windows), progress.step("Resampling the record"):
        frequencies = link_frequencies(problem, policy, chosen, values, progress)
    links = [
        LinkValue(names[j], names[i], bool(chosen[i, j]), *worth, float(frequencies.share[i, j]))
        for (i, j), worth in prediction_values(problem, design, values).items()
    ]
    links.sort(key=lambda link: (not link.chosen, -link.value))
    return Explanation(
        tuple(links),
        span,
        frequencies.resamples,
        frequencies.block,
        frequencies.exact,
        policy.is_plain,
    )
