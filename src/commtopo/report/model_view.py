"""The fitted model as the report draws it: each path's response, and the held-out predictions."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any

import numpy as np

from commtopo.control.analysis.stability import Stability
from commtopo.core.agents import Layout
from commtopo.core.types import Floats
from commtopo.evaluation.fitted_model import FittedModel
from commtopo.report.traces import LOG_BINS, packed
from commtopo.report.wording import Clock, singular

FAINT = 0.02
"""A path that stays within this share of its row's scale is a flat line, and needs no curve."""
WIDEST_BAND = 3
"""In its row's largest responses. A wider band is cut off, since it would flatten them all."""
BINS = 40
FIGURES = ["gain", "low", "high", "dead_time", "settling"]


def responses(
    model: FittedModel, moves: dict[str, float], stability: Stability, clock: Clock
) -> dict[str, Any]:
    """Each input is stepped by its usual move, so that a row can have one scale."""
    steps = model.step_response().transpose("output", "input", "time")
    outputs, inputs = (steps[name].values.tolist() for name in ("output", "input"))
    figures = model.table.set_index(["output", "input"])[FIGURES]
    time = clock.converted(1, model.time_unit) or 1
    figures *= [1, 1, 1, time, time]
    sizes = np.array([moves[name] for name in inputs])
    remarks: dict[tuple[str, str], dict[str, Any]] = {
        (one.output, one.input): {"doubted": True} for one in stability.gains_in_doubt
    }
    for known in model.knowledge.gains:
        remarks.setdefault((known.output, known.input), {})["stated"] = str(known)
    rows = []
    for place, output in enumerate(outputs):
        curves = np.stack([steps[name].values[place] for name in ("response", "low", "high")])
        own = figures.loc[output].loc[inputs].to_numpy(float)
        said = [remarks.get((output, name), {}) for name in inputs]
        paths = _paths(curves * sizes[:, None], own, said)
        is_integrating = output in model.knowledge.integrating
        rows.append({"name": output, "integrating": is_integrating, "paths": list(paths)})
    return {
        "inputs": inputs,
        "moves": sizes.tolist(),
        "rows": rows,
        "times": (time * steps["time"].values[[0, -1]]).tolist(),
        "slopeUnit": singular(model.time_unit),
    }


def _paths(curves: Floats, figures: Floats, said: list[dict[str, Any]]) -> Iterator[dict[str, Any]]:
    """`curves` is (curve, input, time). A path with no effect and no remark is left out."""
    peaks = np.abs(np.where(np.isfinite(curves), curves, 0)).max(axis=2)
    ceiling = WIDEST_BAND * peaks[0].max() or peaks.max()
    scale = min(peaks.max(), ceiling)
    for input, peak in enumerate(peaks.max(axis=0)):
        path = {"input": input, **said[input]}
        if peak:
            path["figures"] = [
                float(f"{v:.4g}") if np.isfinite(v) else None for v in figures[input]
            ]
        if peak > FAINT * scale:
            path["curves"] = [packed(one.clip(-ceiling, ceiling), BINS) for one in curves[:, input]]
        if peak or said[input]:
            yield path


def predictions(model: FittedModel, layout: Layout) -> dict[str, Any]:
    held_out = model.held_out().transpose("sample", "output")
    measured, predicted, explained = (
        held_out[name].values for name in ("measured", "predicted", "explained")
    )
    outputs = [
        {
            "name": name,
            "agent": int(agent),
            "explained": float(explained[i]) if np.isfinite(explained[i]) else None,
            "measured": packed(measured[:, i], LOG_BINS),
            "predicted": packed(predicted[:, i], LOG_BINS),
        }
        for i, (name, agent) in enumerate(
            zip(layout.outputs, layout.owner[layout.is_output], strict=True)
        )
    ]
    return {
        "outputs": outputs,
        "length": len(measured),
        "every": int(held_out["sample"][1]),
        "ahead": int(held_out.attrs["ahead"]),
    }
