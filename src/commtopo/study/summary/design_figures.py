"""Figures about the designs: their bounds, frontier and tuning."""

import json
from pathlib import Path

import numpy as np
import pandas as pd
import seaborn as sns
import xarray as xr
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from commtopo.core.netcdf import read_dataset
from commtopo.evaluation.knee import NEARLY_ALL
from commtopo.report.style import SPREAD, new_figure, plain_log_ticks, spread_note
from commtopo.study.summary.tables import is_two_way, link_count, spell_count


def bounds(bounds: list[xr.Dataset]) -> Figure:
    """Draw each trial's realised error between its bounds."""
    figure, axes = new_figure(2, height=3.2, sharey=True)
    trials = pd.concat(bound.drop_dims("agent").to_dataframe() for bound in bounds)
    trials["cost"] = [f"{cost:g}" for cost in trials["cost"]]
    colours = dict(zip(("lower bound", "realised", "upper bound"), ("C2", "C0", "C3"), strict=True))
    panels = {
        "Theorem 1: all training windows": ("lower", "realised", "upper"),
        "Lemma 1: the worst training window": ("lemma_realised", "lemma_upper"),
    }
    for ax, (title, columns) in zip(axes, panels.items(), strict=True):
        labels = dict(zip(columns, list(colours)[-len(columns) :], strict=True))
        points = trials[["cost", *columns]].rename(columns=labels).melt("cost", var_name="kind")
        sns.pointplot(
            points,
            x="cost",
            y="value",
            hue="kind",
            palette=colours,
            estimator="median",
            errorbar=("pi", 100),
            dodge=0.4,
            linestyle="none",
            capsize=0.08,
            ax=ax,
        )
        ax.set(yscale="log", xlabel="Link cost $c$", ylabel="Squared error", title=title)
        ax.legend(title=None, loc="upper left" if bounds[0].sizes["trial"] > 1 else "best")
    if (count := bounds[0].sizes["trial"]) > 1:
        figure.supxlabel(f"Median and range over {count} trials", fontsize="small")
    return figure


def frontier(frontier: xr.Dataset) -> Figure:
    figure, [ax] = new_figure()
    points = frontier["prediction_cost"].to_dataframe().reset_index()
    sns.lineplot(points, x="link_count", y="prediction_cost", marker="o", ax=ax, **SPREAD)
    ax.set(yscale="log", xlabel="Number of links", ylabel="Least prediction cost")
    count = frontier.sizes["trial"]
    ax.set_title("The frontier" + (f": {spread_note(count)}" if count > 1 else ""))
    ax.xaxis.set_major_locator(MaxNLocator(integer=True))
    return figure


def held_out_frontier(design: Path, held_out: xr.Dataset) -> Figure:
    """Draw the frontier of measured files, on which the fit's own error always favours links."""
    figure, [ax] = new_figure(height=3.2)
    counts, tested = held_out["link_count"].values, held_out["held_out_error"].values
    fitted, unproven = held_out["prediction_cost"].values, held_out["status"].values != "optimal"
    dots = {"marker": "o", "markersize": 2.5 if len(counts) > 30 else 4}
    if np.isfinite(tested).all():
        ax.plot(counts, tested, color="C1", label="on held-out data", **dots)
    ax.plot(counts, fitted, color="C0", label="on the data fitted", **dots)
    if unproven.any():
        hollow = {"color": "C0", "markerfacecolor": "w", "markeredgecolor": "C0", "linestyle": ""}
        ax.plot(counts[unproven], fitted[unproven], label="not proven least", **hollow, **dots)
    chosen = read_dataset(design)
    label = f"the design: {spell_count(chosen['link'].values, two_way=is_two_way(chosen))}"
    ax.axvline(link_count(chosen), color="0.3", linestyle="--", linewidth=0.8)
    if knee := json.loads(chosen.attrs["knee"]):
        named = f"the knee: {knee['links']}, with over {NEARLY_ALL:.0%} of the gain"
        ax.axvline(knee["links"], color="0.3", linestyle=":", linewidth=1.2, label=named)
    # Chosen for control or under a table of costs, it may lie above the frontier.
    ring = {"marker": "o", "markersize": 8, "markerfacecolor": "none", "markeredgecolor": "0.1"}
    ax.plot(link_count(chosen), chosen["prediction_cost"], linestyle="", label=label, **ring)
    if np.nanmax(np.r_[fitted, tested]) > 20 * fitted[-1] > 0:
        ax.set_yscale("log")
    else:
        ax.set_ylim(bottom=0)
    ax.set(xlabel="Number of links", ylabel="Prediction cost")
    ax.set_title("The frontier", loc="left")
    ax.xaxis.set_major_locator(MaxNLocator(integer=True))
    ax.legend(framealpha=1)
    return figure


def tuning(tuning: xr.Dataset) -> Figure:
    figure, axes = new_figure(2, height=3.2, sharey=True)
    points = tuning["mse"].to_dataframe().reset_index()
    symbols = {"samples": "$T$", "repeats": r"$N_\mathrm{coll}$"}
    labels = {"samples": "Record length", "repeats": "Repeats averaged"}
    for ax, across, lines in zip(axes, symbols, reversed(symbols), strict=True):
        palette = sns.color_palette(
            "crest" if across == "samples" else "flare", tuning.sizes[lines]
        )
        sns.lineplot(
            points, x=across, y="mse", hue=lines, palette=palette, marker="o", ax=ax, **SPREAD
        )
        ax.set(xscale="log", yscale="log", xlabel=f"{labels[across]} {symbols[across]}")
        ax.set_ylabel("MSE on fresh data")
        plain_log_ticks(ax.xaxis, tuning[across].values.tolist())
        ax.legend(title=symbols[lines], ncols=3, loc="upper right", columnspacing=1)
    note = spread_note(tuning.sizes["trial"])
    figure.supxlabel(f"All-to-all predictor: {note}", fontsize="small")
    return figure
