"""Figures about the closed loop."""

from itertools import count
from typing import Any

import numpy as np
import pandas as pd
import seaborn as sns
import xarray as xr
from matplotlib.cm import ScalarMappable
from matplotlib.colors import Normalize
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from commtopo.core.netcdf import parameters_of
from commtopo.core.notices import counted
from commtopo.core.types import Floats
from commtopo.report.style import SPREAD, new_figure, spread_note
from commtopo.study.summary.control_tables import control_table, control_trials, stability_table

LOOK: dict[str, dict[str, Any]] = {
    "prediction": {"color": "C0", "marker": "o"},
    "control": {"color": "C3", "marker": "s"},
}


def trajectories(examples: list[xr.Dataset]) -> Figure:
    """Draw the first output under each example topology, beside any set point that moves."""
    # A run that diverges would flatten the others.
    is_bounded = all(np.isfinite(example["true"]).all() for example in examples)
    figure, axes = new_figure(len(examples), sharey=is_bounded)
    for ax, example in zip(axes, examples, strict=True):
        first_output = int(np.argmax(example["signal_role"].values == "output"))
        points = example["true"].isel(signal=first_output).to_dataframe().reset_index()
        points["Links"] = points["link_count"].astype(str)
        look = {"hue": "Links", "style": "Links", "legend": ax is axes[0], **SPREAD}
        sns.lineplot(points, x="time", y="true", ax=ax, **look)
        if "set_point" in example:
            wanted = example["time"], example["set_point"][:, 0]
            ax.plot(*wanted, color="0.2", linewidth=0.7, drawstyle="steps-post")
        time, units = example["time"].attrs["units"], example["signal_units"].values[first_output]
        ax.set(xlabel=f"Time ({time})", title=example["controller"].item())
        if parameters_of(example)["plant"]["kind"] in ("swing", "network"):
            ax.set_ylabel(r"$\theta_1$ (rad)")
        else:
            name = example["signal"].values[first_output]
            ax.set_ylabel(name + f" ({units})" * (units not in ("", "1")), parse_math=False)
    note = spread_note(examples[0].sizes["trial"])
    note += "\nThe thin line is the set point." * ("set_point" in examples[0])
    figure.supxlabel(f"One scenario, with no noise on the sensors: {note}", fontsize="small")
    return figure


def control_cost(loops: list[xr.Dataset], baselines: list[xr.Dataset]) -> Figure:
    """Draw control cost against prediction cost along the frontier."""
    figure, axes = new_figure(len(baselines), height=3.2, sharex=True, sharey=True)
    trials, means = _first_selection(loops, baselines)
    colour = {"hue": "links", "palette": "viridis", "legend": False}
    place = {"x": "prediction_cost", "y": "control_cost"}
    for ax, (name, mean) in zip(axes, means.groupby("controller", sort=False), strict=True):
        runs = trials[trials["controller"] == name]
        sns.scatterplot(runs, **place, **colour, s=9, alpha=0.45, linewidth=0, ax=ax)
        ax.plot(mean["prediction_cost"], mean["control_cost"], color="0.2", zorder=2)
        sns.scatterplot(mean, **place, **colour, s=36, edgecolor="0.1", zorder=3, ax=ax)
        ax.set(xscale="log", yscale="log", xlabel="Prediction cost", ylabel="Control cost")
        ax.set_title(name + _diverged(runs, "diverged"))
    _link_colourbar(figure, axes, int(means["links"].max()))
    over = counted(loops[0].sizes["trial"], "trial")
    note = f"Large points: means over {over}. Small points: the trials."
    figure.supxlabel(note, fontsize="small")
    return figure


def control_ratio(loops: list[xr.Dataset], baselines: list[xr.Dataset]) -> Figure:
    """Draw the optimised topology's control cost over the mean of random ones."""
    figure, axes = new_figure(len(baselines), height=3.3, sharex=True, sharey=True)
    trials, means = _first_selection(loops, baselines)
    trials["ratio"] = trials["control_cost"] / trials["random_mean"]
    for ax, (name, mean) in zip(axes, means.groupby("controller", sort=False), strict=True):
        runs = trials[trials["controller"] == name]
        label = spread_note(loops[0].sizes["trial"])
        ax.axhline(1, color="0.3", linewidth=0.8)
        sns.lineplot(runs, x="links", y="ratio", label=label, ax=ax, **SPREAD)
        sns.scatterplot(mean, x="links", y="ratio", color="C1", label="ratio of the means", ax=ax)
        ax.set_ylabel("Control cost, optimised / random")
        ax.set_title(name + _diverged(runs, "random_diverged"))
        count_links_across(ax)
    axes[0].set_ylim(0, 1.04 * axes[0].get_ylim()[1])
    legend_below(figure, ncols=min(len(axes), 2))
    return figure


def selection(loops: list[xr.Dataset], baselines: list[xr.Dataset]) -> Figure:
    """Draw the control cost of each selection, between the random mean and the best simulated."""
    figure, axes = new_figure(len(baselines), height=3.6, sharex=True, sharey=True)
    means = control_table(loops, baselines)
    for ax, (name, rows) in zip(axes, means.groupby("controller", sort=False), strict=True):
        draw_selections(ax, rows)
        either = rows.drop_duplicates("links")
        ax.plot("links", "best_cost", data=either, color="0.1", lw=0.9, label="best simulated")
        ax.set_title(name + _diverged(rows, "random_diverged"))
        count_links_across(ax)
    axes[0].set_ylabel("Control cost on the true plant")
    scale_to(axes[0], means[["control_cost", "random_mean"]].to_numpy())
    over = counted(loops[0].sizes["trial"], "trial")
    legend_below(figure, title=f"Means over {over}", ncols=2 if len(axes) < 2 else 4)
    return figure


def draw_selections(ax: Any, rows: pd.DataFrame) -> None:
    """Draw one controller's rows of the control table."""
    either = rows.drop_duplicates("links")
    ax.plot("links", "random_mean", data=either, color="0.55", ls=":", label="random mean")
    if (either["random_mean"] > 2 * either["random_median"]).any():
        ax.plot("links", "random_median", data=either, color="0.55", label="random median")
    others = (f"C{colour}" for colour in count(4))
    for chosen, own in rows.groupby("selection", sort=False):
        look = LOOK.get(chosen) or {"color": next(others), "marker": "^"}
        label = f"chosen {'for' if chosen in LOOK else 'by'} {chosen}"
        ax.plot("links", "control_cost", data=own, label=label, **look)


def count_links_across(ax: Any) -> None:
    ax.set_xlabel("Number of links")
    ax.xaxis.set_major_locator(MaxNLocator("auto", integer=True, min_n_ticks=1))


def legend_below(figure: Figure, **look: Any) -> None:
    """Give all the panels one legend, with each label once."""
    pairs = (
        pair for ax in figure.axes for pair in zip(*ax.get_legend_handles_labels(), strict=True)
    )
    entries = {label: handle for handle, label in pairs}
    for legend in filter(None, (ax.get_legend() for ax in figure.axes)):
        legend.remove()
    figure.legend(entries.values(), entries, loc="outside lower center", frameon=False, **look)


def scale_to(ax: Any, costs: Floats) -> None:
    shown = costs[np.isfinite(costs) & (costs > 0)]
    ax.set_yscale("log" if len(shown) and shown.max() > 10 * shown.min() else "linear")


def stability(stabilities: list[xr.Dataset]) -> Figure:
    """Draw each topology's spectral radius on the fitted model against the true one."""
    figure, axes = new_figure(len(stabilities), height=3.4)
    for ax, check, row in zip(
        axes, stabilities, stability_table(stabilities).itertuples(), strict=True
    ):
        true, estimated = check["true_radius"].values, check["spectral_radius"].values
        ax.axvline(1, color="0.3", linewidth=0.8)
        ax.axhline(1, color="0.3", linewidth=0.8)
        ax.scatter(true, estimated, s=5, alpha=0.4, linewidth=0, rasterized=True)
        ax.set(xlabel="True spectral radius", ylabel="Spectral radius on the fitted model")
        ax.set_title(f"{row.controller}: {row.agreement:.1%} of {row.loops:,} guesses agree")
    return figure


def _first_selection(
    loops: list[xr.Dataset], baselines: list[xr.Dataset]
) -> tuple[pd.DataFrame, pd.DataFrame]:
    """Return the trials and means of the best predictors, or else of a selection that all have."""
    names = [name for loop in loops for name in loop["selection"].values]
    trials, means = control_trials(loops, baselines), control_table(loops, baselines)
    common = (n for n in ("prediction", *names) if names.count(n) == len(baselines))
    chosen = next(common)
    return trials[trials["selection"] == chosen].copy(), means[means["selection"] == chosen]


def _diverged(runs: pd.DataFrame, column: str) -> str:
    share = runs[column].mean()
    return f"\n{share:.1%} of runs diverged" if share else ""


def _link_colourbar(figure: Figure, axes: list[Any], most: int) -> None:
    scale = ScalarMappable(Normalize(0, most), "viridis")
    figure.colorbar(scale, ax=axes, label="Number of links", ticks=MaxNLocator(integer=True))
