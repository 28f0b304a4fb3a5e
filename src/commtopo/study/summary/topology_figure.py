"""The figure of the links: rings for a few agents, and matrices for more."""

from pathlib import Path
from typing import Any

import networkx as nx
import numpy as np
import seaborn as sns
import xarray as xr
from matplotlib.figure import Figure

from commtopo.core.netcdf import read_dataset
from commtopo.core.types import Floats
from commtopo.report.style import new_figure
from commtopo.study.summary.tables import commonest_topology, is_two_way, spell_count

FEW_AGENTS = 5
"""Up to this many, even a ring with every link can be read, and five fit across a page."""
MOST_AGENTS_IN_A_RING, MOST_AGENTS_NAMED = 15, 30
LONGEST_NAME = 14


def topologies(
    designs: list[xr.Dataset] | None = None,
    plant: xr.Dataset | None = None,
    design: Path | None = None,
) -> Figure:
    """Draw the chosen design or the physical network, then the commonest topology at each cost."""
    chosen = read_dataset(design) if design else None
    first = designs[0] if designs else chosen
    assert first is not None
    names = [_shortened(name) for name in first["agent"].values.tolist()]
    draw = _draw_ring if len(names) <= FEW_AGENTS else _draw_matrix
    panels, two_way = [], chosen is not None and is_two_way(chosen)
    gap = "\n" if two_way else " "
    if chosen is not None:
        links = chosen["link"].values
        title = f"The design:{gap}{spell_count(links, two_way=two_way)}"
        if FEW_AGENTS < len(names) <= MOST_AGENTS_IN_A_RING:
            panels.append((_draw_ring, links, True, title))
        panels.append((draw, links, True, title))
    if plant is not None and "coupling" in plant:
        coupling = plant["coupling"].values
        one_way = "pi_gain" in plant
        key = "\nwidth: coupling" * (not one_way) if draw is _draw_ring else "\nshade: coupling"
        shares = coupling / max(coupling.max(), 1e-300)
        panels.append((draw, shares, one_way, f"Physical network{key}"))
    for at_cost in designs or ():
        links, share = commonest_topology(at_cost)
        title = f"$c$ = {float(at_cost['cost']):g}:{gap}{spell_count(links, two_way=two_way)}"
        agreement = f"\n{share:.0%} of trials" if at_cost.sizes["trial"] > 1 else ""
        panels.append((draw, links, True, title + agreement))

    columns = min(len(panels), 5 if draw is _draw_ring else 2)
    rows = -(-len(panels) // columns)
    figure, axes = new_figure(columns, rows * (2.3 if draw is _draw_ring else 3.4), rows)
    for ax, (drawer, strength, directed, title) in zip(axes, panels, strict=False):
        drawer(ax, names, strength.astype(float), directed=directed)
        ax.set_title(title)
    for ax in axes[len(panels) :]:
        ax.set_axis_off()
    if panels[0][0] is _draw_ring:
        figure.supxlabel("Arrows point from sender to receiver.", fontsize="small")
    return figure


def _shortened(name: str) -> str:
    """Tags often differ only at their end, so a long name loses its middle."""
    half = LONGEST_NAME // 2
    return name if len(name) <= LONGEST_NAME else f"{name[: half - 1]}…{name[-half:]}"


def _draw_matrix(ax: Any, names: list[str], strength: Floats, *, directed: bool) -> None:
    count, named = len(names), len(names) <= MOST_AGENTS_NAMED
    shades = sns.blend_palette(["w", "C0" if directed else "0.1"], as_cmap=True)
    edges = np.arange(count + 1) + 0.5
    lines = {"edgecolors": "0.8", "linewidth": 0.4} if named else {"rasterized": True}
    ax.pcolormesh(edges, edges, np.sqrt(np.abs(strength)), cmap=shades, vmin=0, vmax=1, **lines)
    across, down = ("Sender", "Receiver") if directed else ("Agent", "Agent")
    ax.set(ylim=edges[[-1, 0]], xlabel=across, ylabel=down, aspect="equal")
    ax.grid(visible=False)
    if named:
        ax.plot(edges, edges, color="0.8", linewidth=0.6)
        text = {"parse_math": False, "size": min(8, 150 / count)}
        turned = 90 if max(map(len, names)) * count > 30 else 0
        ax.set_xticks(edges[1:] - 0.5, names, rotation=turned, **text)
        ax.set_yticks(edges[1:] - 0.5, names, **text)
        ax.tick_params(pad=-2)


def _draw_ring(ax: Any, names: list[str], strength: Floats, *, directed: bool) -> None:
    graph = nx.from_numpy_array(strength.T, create_using=nx.DiGraph if directed else nx.Graph)
    angles = 0.75 * np.pi - 2 * np.pi * np.arange(len(names)) / len(names)
    place = dict(enumerate(np.column_stack([np.cos(angles), np.sin(angles)])))
    size, colours = 220 if len(names) > 4 else 260, sns.color_palette()
    if directed:
        style = {"edge_color": [colours[0]], "connectionstyle": "arc3,rad=0.13", "arrowsize": 8}
    else:
        widths = [0.4 + 3 * weight for *_, weight in graph.edges(data="weight")]
        style = {"edge_color": "0.3", "width": widths}
    nx.draw_networkx_edges(graph, place, ax=ax, node_size=size, **style)
    nx.draw_networkx_nodes(graph, place, ax=ax, node_size=size, node_color="w", edgecolors="0.2")
    longest = max(map(len, names))
    for position, name in zip(place.values(), names, strict=True):
        # Names too long for the nodes go above or below them, clear of the arrows.
        side = np.copysign(1, position[1]) if longest > 3 else 0
        ax.annotate(
            name,
            position,
            xytext=(0, side * (size**0.5 / 2 + 6)),
            textcoords="offset points",
            ha="center",
            va="center",
            size=size**0.5 / (2.3 if longest == 3 else 2),
            parse_math=False,
        )
    reach = np.abs(list(place.values())).max() * (1.35 if longest <= 3 else 1.6)
    ax.set(xlim=(-reach, reach), ylim=(-reach, reach), aspect="equal")
    ax.set_axis_off()
