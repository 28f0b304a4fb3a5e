"""The report on links for control under arx."""

from __future__ import annotations

from collections.abc import Sequence
from pathlib import Path
from typing import Any

from commtopo.control.arx.tuning.tuned_loop import TunedLoop
from commtopo.control.selection.account import ArxSelection
from commtopo.core.links import link_matrix
from commtopo.core.notices import counted
from commtopo.report.layout import Account, flips, write_html
from commtopo.report.upsets import upsets


def write_control_page(
    account: Account,
    selection: ArxSelection,
    loops: Sequence[TunedLoop],
    path: Path,
    **record: Any,
) -> None:
    """`loops` are those with the fewest links, with the most, and with the chosen ones."""
    curve, names = selection.curve, account.layout.names
    points = curve[0], curve[-1], curve[selection.chosen]
    styles = zip(("extra", "measured", "linked"), ("", "", ", as chosen"), strict=True)
    # Drawn in this order, so that the chosen loop lies on top of any that it equals.
    shown = {
        point.link_count: (loop, kind, counted(point.link_count, "link") + remark)
        for loop, point, (kind, remark) in zip(loops, points, styles, strict=True)
    }
    changes = flips(link_matrix(point.links, names) for point in curve)
    data = {
        "points": [
            {"flips": changed, "count": point.link_count, "cost": point.expected_cost}
            for point, changed in zip(curve, changes, strict=True)
        ],
        "chosen": selection.chosen,
        "loops": [(kind, label) for _, kind, label in shown.values()],
        "upsets": list(upsets([loop for loop, *_ in shown.values()])),
        "interval": selection.interval,
    }
    write_html("control.html", account, data, path, selection=selection, **record)
