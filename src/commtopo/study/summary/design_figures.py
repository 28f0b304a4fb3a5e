"""Figures about the designs: their links, bounds, frontier and tuning."""

from typing import Any

import networkx as nx
import numpy as np
import pandas as pd
import seaborn as sns
import xarray as xr
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from commtopo.core.types import Floats
from commtopo.report.style import SPREAD, SPREAD_NOTE, new_figure, plain_log_ticks
from commtopo.study.summary.tables import commonest_topology

MOST_AGENTS_IN_A_RING = 15


def topologies(designs: list[xr.Dataset], plant: xr.Dataset | None = None) -> Figure:
    """Draw the physical network if it is known, then the most frequent topology at each cost."""
    coupling = plant["coupling"].values if plant is not None and "coupling" in plant else None
    figure, axes = new_figure(len(designs) + (coupling is not None), height=2.3)
    names = designs[0]["agent"].values.tolist()
    draw = _draw_network if len(names) <= MOST_AGENTS_IN_A_RING else _draw_matrix
    if coupling is not None:
        draw(axes[0], names, coupling / max(coupling.max(), 1e-300), directed=False)
        axes[0].set_title("Physical network" + "\nwidth: coupling" * (draw is _draw_network))
    for ax, design in zip(axes[-len(designs) :], designs, strict=True):
        links, share = commonest_topology(design)
        draw(ax, names, links.astype(float), directed=True)
        agreement = f"\n{share:.0%} of trials" if design.sizes["trial"] > 1 else ""
        count = f"{links.sum()} link{'' if links.sum() == 1 else 's'}"
        ax.set_title(f"$c$ = {float(design['cost']):g}: {count}{agreement}")
    if draw is _draw_network:
        figure.supxlabel("Arrows point from sender to receiver.", fontsize="small")
    return figure


def _draw_matrix(ax: Any, names: list[str], strength: Floats, *, directed: bool) -> None:
    receivers, senders = np.nonzero(strength)
    colour, size = "C0" if directed else "0.3", max(0.3, (120 / len(names)) ** 2)
    ax.scatter(senders + 1, receivers + 1, s=size, c=colour, marker="s", linewidths=0)
    across, down = ("Sender", "Receiver") if directed else ("Agent", "Agent")
    ends = 0, len(names) + 1
    ax.set(xlim=ends, ylim=ends[::-1], xlabel=across, ylabel=down, aspect="equal")
    ax.grid(visible=False)


def _draw_network(ax: Any, names: list[str], strength: Floats, *, directed: bool) -> None:
    graph = nx.from_numpy_array(strength.T, create_using=nx.DiGraph if directed else nx.Graph)
    angles = 0.75 * np.pi - 2 * np.pi * np.arange(len(names)) / len(names)
    place = dict(enumerate(np.column_stack([np.cos(angles), np.sin(angles)])))
    size, colours = min(260, 1100 / len(names)), sns.color_palette()
    if directed:
        style = {"edge_color": [colours[0]], "connectionstyle": "arc3,rad=0.13", "arrowsize": 8}
    else:
        widths = [0.4 + 3 * weight for *_, weight in graph.edges(data="weight")]
        style = {"edge_color": "0.3", "width": widths}
    nx.draw_networkx_edges(graph, place, ax=ax, node_size=size, **style)
    nx.draw_networkx_nodes(graph, place, ax=ax, node_size=size, node_color="w", edgecolors="0.2")
    for position, name in zip(place.values(), names, strict=True):
        # A name too long for its node goes above or below it, clear of the arrows.
        side = np.copysign(1, position[1]) if len(name) > 2 else 0
        ax.annotate(
            name,
            position,
            xytext=(0, side * (size**0.5 / 2 + 6)),
            textcoords="offset points",
            ha="center",
            va="center",
            size=size**0.5 / 2,
            parse_math=False,
        )
    reach = np.abs(list(place.values())).max() * (1.35 if max(map(len, names)) <= 2 else 1.6)
    ax.set(xlim=(-reach, reach), ylim=(-reach, reach), aspect="equal")
    ax.set_axis_off()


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
        ax.legend(title=None, loc="upper left")
    if (count := bounds[0].sizes["trial"]) > 1:
        figure.supxlabel(f"Median and range over {count} trials", fontsize="small")
    return figure


def frontier(frontier: xr.Dataset) -> Figure:
    figure, [ax] = new_figure()
    points = frontier["prediction_cost"].to_dataframe().reset_index()
    sns.lineplot(points, x="link_count", y="prediction_cost", marker="o", ax=ax, **SPREAD)
    ax.set(yscale="log", xlabel="Number of links", ylabel="Least prediction cost")
    count = frontier.sizes["trial"]
    ax.set_title("The frontier" + (f": {SPREAD_NOTE.format(count)}" if count > 1 else ""))
    ax.xaxis.set_major_locator(MaxNLocator(integer=True))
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
    note = SPREAD_NOTE.format(tuning.sizes["trial"])
    figure.supxlabel(f"All-to-all predictor: {note}", fontsize="small")
    return figure
