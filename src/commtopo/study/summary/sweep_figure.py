"""The figure of a sweep: links and cost against its first key."""

import json
from itertools import product
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import seaborn as sns
import xarray as xr
from matplotlib.figure import Figure
from matplotlib.ticker import NullLocator

from commtopo.report.style import new_figure
from commtopo.study.summary.control_figures import legend_below, scale_to

MARKERS = "osD^vP"
COSTS = {
    "over_lqg": "Control cost over LQG's",
    "control_cost": "Control cost",
    "prediction_cost": "Prediction cost",
}
"""A design is drawn with the first of these that it has."""
ROW_HEIGHT = 1.9


def sweep(sweep: xr.Dataset, table: Path) -> Figure:
    """Each design has a row of panels, and each combination of the other keys a line."""
    keys, rows = json.loads(sweep.attrs["swept"]), pd.read_csv(table)
    first, *others = (sweep[key].values.tolist() for key in keys)
    lines = [", ".join(map(_short, labels)) for labels in product(*others)]
    point = rows["folder"].ne(rows["folder"].shift()).cumsum() - 1
    rows["across"], rows["line"] = np.divmod(point, len(lines))
    designs = _designs(rows)
    figure, axes = new_figure(2, 0.9 + ROW_HEIGHT * len(designs), len(designs), sharex=True)
    is_text = isinstance(first[0], str)
    places = np.arange(len(first)) if is_text else np.array(first)
    colours = sns.color_palette(None if len(lines) <= 10 else "husl", len(lines))
    for (title, own), pair in zip(designs.items(), np.reshape(axes, (-1, 2)), strict=True):
        cost = next(name for name in COSTS if name in own and own[name].notna().any())
        for ax, column in zip(pair, ("links", cost), strict=True):
            for line, drawn in own.groupby("line"):
                x, look = (
                    places[drawn["across"]],
                    {"color": colours[line], "linestyle": "" if is_text else "-"},
                )
                # Hollow marks of falling size stay visible where the lines coincide.
                look |= {
                    "marker": MARKERS[line % len(MARKERS)],
                    "mfc": "none",
                    "ms": max(3, 8 - line),
                }
                ax.plot(
                    np.sort(x), drawn[column].to_numpy()[np.argsort(x)], label=lines[line], **look
                )
        pair[0].set(ylabel="Links", title=title, ylim=(0, 1.15 * max(own["links"].max(), 1)))
        pair[1].set(
            ylabel=COSTS[cost], title=title + " (some diverged)" * int(np.isinf(own[cost]).any())
        )
        scale_to(pair[1], own[cost].to_numpy())
    for ax in axes[-2:]:
        _label(ax, keys[0], places, first)
    if others:
        legend_below(
            figure, title=_short(", ".join(keys[1:]), 90), ncols=5 if len(others) < 2 else 3
        )
    return figure


def _designs(rows: pd.DataFrame) -> dict[str, pd.DataFrame]:
    """Return those that choose their own links. Any other controller stands at its best count."""
    designs: dict[str, pd.DataFrame] = {}
    for (method, selection), own in rows.groupby(["method", "selection"], sort=False):
        if selection == "cost":
            designs |= {f"Link cost {cost:g}": at for cost, at in own.groupby("link_cost")}
        elif selection == "chosen":
            designs[f"The design under {method}"] = own
    others = ~rows["method"].isin(
        ["predictor", "lqg", *rows["method"][rows["selection"] == "chosen"]]
    )
    for method, own in rows[others].groupby("method", sort=False):
        best = own.sort_values("control_cost", kind="stable").drop_duplicates("folder")
        designs[method + ", at its best links" * (own["links"].nunique() > 1)] = best
    return designs


def _label(ax: Any, key: str, places: Any, labels: list[Any]) -> None:
    texts = list(map(_short, labels))
    if not isinstance(labels[0], str) and 0 < 10 * places.min() <= places.max():
        ax.set_xscale("log")
        ax.xaxis.set_minor_locator(NullLocator())
    turned = {"rotation": 35, "ha": "right"} if sum(map(len, texts)) > 36 else {}
    ax.set_xticks(places, texts, **turned)
    ax.set_xlabel(_short(key, 60))


def _short(label: Any, most: int = 36) -> str:
    """Return a value as plain text. Matplotlib would take dollars for mathematics."""
    text = label.strip("{}").removeprefix("kind: ") if isinstance(label, str) else f"{label:g}"
    return (text if len(text) <= most else f"{text[: most // 2]}…{text[-most // 2 :]}").replace(
        "$", r"\$"
    )
