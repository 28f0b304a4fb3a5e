"""The plot of one closed-loop run."""

from typing import Any

import numpy as np
import xarray as xr
from matplotlib.lines import Line2D

from commtopo.report.style import PAGE_WIDTH, PaperFigure, set_theme

MOST_ROWS = 12
LINES: dict[str, dict[str, Any]] = {
    "set point": {"color": "0.25", "linestyle": "--", "linewidth": 0.8},
    "limit": {"color": "C3", "linestyle": ":", "linewidth": 1.2},
}


def draw_run(run: xr.Dataset, sample_time: str | None) -> PaperFigure:
    """Give each signal its own panel, since units differ: outputs on the left, inputs right."""
    set_theme()
    columns = [np.flatnonzero(run["signal_role"].values == role) for role in ("output", "input")]
    rows = min(MOST_ROWS, max(map(len, columns)))
    figure = PaperFigure.sized(PAGE_WIDTH, 1.2 + 1.15 * rows)
    axes = figure.subplots(rows, 2, sharex=True, squeeze=False)
    for panels, signals, drawn in zip(axes.T, columns, ("default", "steps-post"), strict=True):
        for ax, position in zip(panels, signals, strict=False):
            _draw_signal(ax, run.isel(signal=position), drawn)
        for ax in panels[len(signals) :]:
            ax.set_axis_off()
        last = panels[: len(signals)][-1]
        last.tick_params(labelbottom=True)
        last.set_xlabel("Samples" + (f" of {sample_time}" if sample_time else ""))
    cost = float(run["control_cost"])
    outcome = f"control cost {cost:.4g}" if np.isfinite(cost) else "the run diverged"
    cut = f"; the first {rows} outputs and inputs" if max(map(len, columns)) > rows else ""
    figure.suptitle(f"{run['controller'].item()}: {outcome}{cut}")
    limited = np.isfinite([run["low"], run["high"]]).any()
    keys = [Line2D([], [], label=label, **look) for label, look in LINES.items()]
    figure.legend(handles=keys[: 1 + limited], loc="outside lower center", ncols=2, frameon=False)
    return figure


def _draw_signal(ax: Any, signal: xr.Dataset, drawn: str) -> None:
    ax.plot(signal["value"].values, drawstyle=drawn)
    if np.isfinite(signal["set_point"]):
        ax.axhline(float(signal["set_point"]), **LINES["set point"])
    low, high = ax.get_ylim()
    for limit in (float(signal["low"]), float(signal["high"])):
        # A far limit would flatten the curve.
        if 2 * low - high <= limit <= 2 * high - low:
            ax.axhline(limit, **LINES["limit"])
    ax.set_title(signal["signal"].item(), loc="left", parse_math=False, pad=3)
    ax.ticklabel_format(axis="y", useOffset=False)
