"""The report on links for control under arx."""

from __future__ import annotations

from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

from commtopo.control.arx.responses import step_responses
from commtopo.control.arx.tuning.tuned_loop import TunedLoop
from commtopo.control.selection.account import ArxSelection
from commtopo.core.agents import SHARED
from commtopo.core.links import link_matrix
from commtopo.core.notices import counted
from commtopo.core.types import Floats
from commtopo.report.layout import Account, flips, rounded, write_html

MOST_AGENTS_UPSET = 12
OUTPUTS_SHOWN, INPUTS_SHOWN = 4, 2
STIRRED, SETTLED = 0.02, 0.03
"""Shares of the largest response: the least that gets a panel, and the least that is not over."""
FEWEST_SAMPLES, MOST_SAMPLES = 20, 600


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
    unit = "Samples" if selection.interval == 1 else f"Intervals of {selection.interval} samples"
    data = {
        "points": [
            {"flips": changed, "count": point.link_count, "cost": point.expected_cost}
            for point, changed in zip(curve, changes, strict=True)
        ],
        "chosen": selection.chosen,
        "loops": [(kind, label) for _, kind, label in shown.values()],
        "upsets": _upsets(account, [loop for loop, *_ in shown.values()]),
        "timeLabel": unit + (f" of {account.sample_time}" if account.sample_time else ""),
    }
    write_html("control.html", account, data, path, selection=selection, **record)


def _upsets(account: Account, loops: list[TunedLoop]) -> list[dict[str, Any]]:
    """Step each set point and load of some agents, those that send the best links first."""
    model, layout = loops[0].model, account.layout
    senders = [link.sender for link in account.explanation.links if link.chosen]
    agents = list(dict.fromkeys([*senders, *layout.names]))[:MOST_AGENTS_UPSET]
    stepped = [
        int(signal)
        for agent in map(layout.names.index, agents)
        for signal in (*layout.outputs_of(agent), *layout.inputs_of(agent))
    ]
    sizes = np.array([float(f"{spread:.1g}") for spread in model.scale[stepped]])
    steps = np.eye(len(model.scale))[stepped] * sizes[:, None] / model.scale
    samples = min(3 * model.horizon, MOST_SAMPLES)
    runs = np.stack([step_responses(loop, steps, samples) for loop in loops], axis=1)
    return [
        {
            "name": f"{'Set point of' if layout.is_output[signal] else 'Load on'} "
            f"{layout.signals[signal]}, up by {size:g}",
            "agent": int(layout.owner[signal]),
            "signals": _panels(loops[0], own),
        }
        for signal, size, own in zip(stepped, sizes, runs, strict=True)
    ]


def _panels(loop: TunedLoop, runs: Floats) -> list[dict[str, Any]]:
    """`runs` is (loop, sample, signal). One that runs away is cut where it leaves the others."""
    layout, standard = loop.model.layout, np.nan_to_num(runs / loop.model.scale, nan=np.inf)
    peaks = np.abs(standard).max(axis=(1, 2))
    ceiling = 3 * max(1, peaks.min()) if np.isfinite(peaks.min()) else 10
    is_near = np.logical_and.accumulate(np.abs(standard).max(axis=2) <= ceiling, axis=1)
    standard[~is_near] = 0
    size = np.abs(standard).max(axis=(0, 1))
    whole = standard[is_near.all(axis=1)]
    unsettled = (np.abs(whole - whole[:, -1:]) > SETTLED * size.max()).any(axis=(0, 2))
    length = max(FEWEST_SAMPLES, int(1.3 * np.flatnonzero(unsettled).max(initial=0)))
    shown: list[int] = []
    for is_output, most in ((True, OUTPUTS_SHOWN), (False, INPUTS_SHOWN)):
        own = np.flatnonzero((layout.is_output == is_output) & (layout.owner != SHARED))
        own = own[np.argsort(-size[own], kind="stable")][:most]
        shown += own[size[own] >= STIRRED * size[own[0]]].tolist()
    return [
        {
            "name": layout.signals[signal],
            "runs": [
                rounded(np.r_[0, run[near, signal][:length]])
                for run, near in zip(runs, is_near, strict=True)
            ],
        }
        for signal in shown
    ]
