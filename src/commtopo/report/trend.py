"""The log as the report draws it, with what was left out."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np

from commtopo.core.types import Mask
from commtopo.records.record import Record
from commtopo.records.screening import stretches
from commtopo.report.traces import LOG_BINS, packed


def trend(record: Record, left_out: Mapping[str, Mask]) -> dict[str, Any]:
    """`left_out` has the rows for each reason, with the experiments end to end."""
    layout, samples = record.layout, np.concatenate(record.experiments, dtype=float)
    if record.left_out:
        samples = np.where(np.isnan(samples), np.concatenate(record.left_out), samples)
    set_points = {}
    if record.set_points:
        set_points = dict(zip(layout.outputs, np.concatenate(record.set_points).T, strict=True))
    signals: list[dict[str, Any]] = [
        {
            "name": name,
            "agent": int(agent),
            "isOutput": name in layout.outputs,
            "measured": packed(column, LOG_BINS),
            "setPoint": packed(set_points[name], LOG_BINS) if name in set_points else None,
        }
        for name, agent, column in zip(layout.signals, layout.owner, samples.T, strict=True)
    ]
    # As on an operator's screen, each agent's outputs stand above its inputs.
    signals.sort(key=lambda one: (one["agent"] < 0, one["agent"], not one["isOutput"]))
    starts = np.cumsum([len(each) for each in record.experiments])[:-1]
    return {
        "signals": signals,
        "length": len(samples),
        "breaks": starts.tolist(),
        "leftOut": [
            {"reason": reason, "samples": int(rows.sum()), "stretches": stretches(rows).tolist()}
            for reason, rows in left_out.items()
        ],
    }
