"""The report on links for control under arx."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path

from commtopo.control.arx.baseline.comparison import Baseline
from commtopo.control.arx.tuning.tuned_loop import TunedLoop
from commtopo.control.selection.account import ArxSelection
from commtopo.core.links import link_matrix
from commtopo.core.notices import counted
from commtopo.core.ties import Followers
from commtopo.core.types import Mask
from commtopo.evaluation.fitted_model import FittedModel
from commtopo.records.record import Record
from commtopo.report.layout import Account, flips, write_html
from commtopo.report.model_view import predictions, responses
from commtopo.report.traces import usual_moves
from commtopo.report.trend import trend
from commtopo.report.upsets import upsets


@dataclass(frozen=True, eq=False)
class ControlFindings:
    """What is known of a design's model and controllers."""

    selection: ArxSelection
    loops: Sequence[TunedLoop]
    """Those with the fewest links, with the most, and with the chosen ones."""
    weights: Mapping[str, str]
    raw: bool
    model: FittedModel
    record: Record
    left_out: Mapping[str, Mask]
    baseline: Baseline | None
    why_no_baseline: str | None


def write_control_page(account: Account, findings: ControlFindings, path: Path) -> None:
    selection, layout = findings.selection, account.layout
    curve = selection.curve
    # The chosen loop stands for an end that it equals, and is drawn last, on top of the others.
    chosen = curve[selection.chosen].link_count
    counts = (curve[0].link_count, curve[-1].link_count, chosen)
    kinds = ("extra", "measured", "linked")
    shown = [
        (loop, kind, counted(count, "link") + ", as chosen" * (count == chosen))
        for loop, count, kind in zip(findings.loops, counts, kinds, strict=True)
        if kind == "linked" or count != chosen
    ]
    changes = flips(link_matrix(point.links, layout.names) for point in curve)
    model = findings.loops[0].model
    spreads = Followers(layout.signals, model.ties).spreads(model.scale)
    moves = dict(zip(layout.signals, usual_moves(spreads), strict=True))
    assert account.stability is not None
    data = {
        "points": [
            {"flips": changed, "count": point.link_count, "cost": point.expected_cost}
            for point, changed in zip(curve, changes, strict=True)
        ],
        "chosen": selection.chosen,
        "loops": [(kind, label) for _, kind, label in shown],
        "upsets": list(upsets([loop for loop, *_ in shown])),
        "interval": selection.interval,
        "model": responses(findings.model, moves, account.stability, account.clock),
        "heldOut": predictions(findings.model, layout),
        "trend": trend(findings.record, findings.left_out),
    }
    modes = findings.model.modes.to_dict("records")
    write_html("control.html", account, data, path, modes=modes, **vars(findings))
