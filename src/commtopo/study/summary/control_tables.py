"""The tables and metrics about the closed loop."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from commtopo.control.analysis.unit_circle import STABLE_BELOW

SPARSE = range(1, 6)
"""The link counts over which the two selections are compared, where they differ most."""

SAME_COST = 1e-3
"""Control costs within this share of each other are one point in the rank correlation."""


def control_trials(loops: list[xr.Dataset], baselines: list[xr.Dataset]) -> pd.DataFrame:
    """Return a row for each controller, selection, link count and trial, with inf if diverged."""
    frames = []
    for baseline in baselines:
        # A researcher's own way of choosing links has a file of its own.
        name, kept = baseline["controller"].item(), ["control_cost", "prediction_cost", "proven"]
        loop = xr.concat([one[kept] for one in loops if one["controller"] == name], "selection")
        loop = loop.transpose("trial", ...)
        for selection in loop["selection"].values:
            for count in loop["link_count"].values:
                both = loop.sel(link_count=count)
                point = both.sel(selection=selection)
                optimised = point["control_cost"].values
                random = baseline["control_cost"].values[:, baseline["link_count"].values == count]
                columns = {
                    "controller": name,
                    "selection": selection,
                    "links": count,
                    "trial": point["trial"].values,
                    "prediction_cost": point["prediction_cost"].values,
                    "control_cost": optimised,
                    "random_mean": random.mean(axis=1),
                    "best_cost": np.hstack([random, both["control_cost"].values]).min(axis=1),
                    "diverged": np.isinf(optimised),
                    "random_diverged": np.isinf(random).mean(axis=1),
                    "random_median": np.median(random, axis=1),
                    "proven": point["proven"].values,
                }
                frames.append(pd.DataFrame(columns))
    return pd.concat(frames, ignore_index=True)


def control_table(loops: list[xr.Dataset], baselines: list[xr.Dataset]) -> pd.DataFrame:
    trials = control_trials(loops, baselines).drop(columns="trial")
    table = trials.groupby(["controller", "selection", "links"], sort=False).mean().reset_index()
    ratio = table["control_cost"] / table["random_mean"]
    table.insert(table.columns.get_loc("diverged"), "ratio", ratio)
    return table


def control_metrics(rows: pd.DataFrame) -> dict[str, Any]:
    """Return one controller's headlines. Names without a prefix are about the best predictors."""
    metrics = {"random_diverged": rows["random_diverged"].max()}
    for selection, own in rows.groupby("selection"):
        prefix = "" if selection == "prediction" else f"for_{selection}_"
        sparse = own[own["links"].isin(SPARSE)][["control_cost", "best_cost"]].sum()
        metrics[f"{prefix}best_ratio"] = own["ratio"].min()
        metrics[f"{prefix}worst_ratio"] = own["ratio"].max()
        with np.errstate(invalid="ignore"):
            metrics[f"{prefix}excess_over_best"] = sparse["control_cost"] / sparse["best_cost"] - 1
        if not prefix:
            costs = own[["prediction_cost", "control_cost"]]
            metrics["rank_correlation"] = rank_correlation(costs)
            metrics["correlation"] = costs.corr().iloc[0, 1]
    if metrics.get("excess_over_best") and "for_control_excess_over_best" in metrics:
        left = float(metrics["for_control_excess_over_best"]) / float(metrics["excess_over_best"])
        metrics["gap_closed"] = 1 - left
    by_links = rows.set_index("links").groupby("selection", sort=False)["control_cost"]
    costs = {name: as_metrics(own.add_prefix("links_").to_dict()) for name, own in by_links}
    return {**as_metrics(metrics), "cost": costs}


def rank_correlation(costs: pd.DataFrame) -> float:
    """Return Spearman's correlation of prediction and control cost, over distinct control costs.

    Near-equal costs merge into their mean, since as ties they would count against a perfect order.
    Each point is measured from its least cost, so a chain of small steps does not become one.
    """
    ordered, least = costs.sort_values("control_cost"), list[float]()
    for cost in ordered["control_cost"]:
        least.append(least[-1] if least and cost <= least[-1] * (1 + SAME_COST) else cost)
    points = ordered.groupby(np.array(least)).mean()
    return float(points.rank().corr().to_numpy()[0, 1])


def stability_table(stabilities: list[xr.Dataset]) -> pd.DataFrame:
    """Return, for each controller, how often the best guess on a random topology was wrong.

    The last columns are about the chosen designs, which get the whole verdict.
    """
    rows = []
    for check in stabilities:
        judged, stable = check["stable"].values, check["true_radius"].values < STABLE_BELOW
        true, clear = check["design_true_radius"], check["design_clear"]
        wrong = check["design_stable"] != (true < STABLE_BELOW)
        rows.append(
            {
                "controller": check["controller"].item(),
                "loops": stable.size,
                "unstable": int((~stable).sum()),
                "agreement": np.mean(judged == stable),
                "missed": int((judged & ~stable).sum()),
                "false_alarms": int((~judged & stable).sum()),
                "radius_error": float(
                    np.median(abs(check["spectral_radius"] - check["true_radius"]))
                ),
                "spread_holds": float(
                    ((check["design_low"] <= true) & (true <= check["design_high"])).mean()
                ),
                "designs": true.size,
                "designs_unclear": int((~clear).sum()),
                "designs_wrong": int((clear & wrong).sum()),
            }
        )
    return pd.DataFrame(rows)


def causality_table(causality: xr.Dataset) -> pd.DataFrame:
    """Return, for each link cost, the means over trials without the constraint and with it."""
    links = causality["link"].values
    table = pd.DataFrame({"cost": causality["cost"].values})
    table["same_links"] = (links[:, 0] == links[:, 1]).all(axis=(2, 3)).mean(axis=0)
    for name in ("prediction_cost", "mse", "control_cost"):
        table[name], table[f"causal_{name}"] = causality[name].values.mean(axis=0)
    return table.dropna(axis="columns")


def as_metrics(values: Mapping[str, float]) -> dict[str, float | None]:
    # JSON has no infinity, which is what a diverged run costs.
    return {name: float(value) if np.isfinite(value) else None for name, value in values.items()}
