"""Steps that repeat the study's headlines in small tables."""

import json
from collections import Counter
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from commtopo.core.links import spell_links
from commtopo.core.netcdf import parameters_of, read_dataset
from commtopo.core.notices import as_text, counted
from commtopo.core.types import Mask
from commtopo.study.summary.comparison_table import comparison_metrics, comparison_table
from commtopo.study.summary.control_tables import (
    as_metrics,
    causality_table,
    control_metrics,
    control_table,
    stability_table,
)


def commonest_topology(designs: xr.Dataset) -> tuple[Mask, float]:
    """Return the topology that most trials chose, the earliest on a tie, and their share."""
    links = designs["link"].values
    [(chosen, count)] = Counter(trial.tobytes() for trial in links).most_common(1)
    return np.frombuffer(chosen, dtype=bool).reshape(links.shape[1:]), count / len(links)


def design_table(designs: list[xr.Dataset]) -> pd.DataFrame:
    """Return the columns of the paper's Table 1 that need no known plant."""
    rows = []
    for design in designs:
        links, share = commonest_topology(design)
        rows.append(
            {
                "cost": float(design["cost"]),
                "links": int(links.sum()),
                "topology": spell_links(links, design["agent"].values.tolist()),
                "share": share,
                "prediction_cost": design["prediction_cost"].values.mean(),
            }
        )
    return pd.DataFrame(rows)


def summarise(
    checks: Path,
    designs: list[xr.Dataset] | None = None,
    errors: list[xr.Dataset] | None = None,
    bounds: list[xr.Dataset] | None = None,
    loops: list[xr.Dataset] | None = None,
    baselines: list[xr.Dataset] | None = None,
    comparisons: list[xr.Dataset] | None = None,
    stabilities: list[xr.Dataset] | None = None,
    causality: xr.Dataset | None = None,
    solvers: xr.Dataset | None = None,
) -> dict[str, Any]:
    """Return a table for each part of the study that was run, and the metrics that DVC compares."""
    found, tables = json.loads(checks.read_bytes()), {}
    metrics: dict[str, Any] = {"past": found["past"], "warnings": len(found["warnings"])}
    if designs and errors:
        tables["table1"] = design_table(designs)
        for column in ("mse", "first_window_error"):
            tables["table1"][column] = [error[column].values.mean() for error in errors]
        metrics |= _design_metrics(tables["table1"], bounds)
    if loops and baselines:
        tables["control"] = control_table(loops, baselines)
        by_controller = tables["control"].groupby("controller")
        metrics["control"] = {name: control_metrics(rows) for name, rows in by_controller}
    if comparisons:
        tables["comparison"] = comparison_table(comparisons)
        metrics["comparison"] = comparison_metrics(tables["comparison"])
    if stabilities:
        tables["stability"] = stability_table(stabilities)
        metrics["stability"] = tables["stability"].set_index("controller").to_dict("index")
    if causality is not None:
        tables["causal"] = causality_table(causality)
    if solvers is not None:
        metrics["solvers_agreeing"] = int((solvers["status"] == "optimal").sum())
    return {**tables, "metrics": metrics}


def summarise_measured(
    design: Path,
    held_out: xr.Dataset,
    designs: list[xr.Dataset] | None = None,
    bounds: list[xr.Dataset] | None = None,
) -> dict[str, Any]:
    """Return the chosen design's metrics, and the table of any costs that are compared."""
    chosen = read_dataset(design)
    figures = chosen_figures(chosen, held_out)
    counts = {"links": figures.pop("links"), "warnings": len(json.loads(chosen.attrs["warnings"]))}
    metrics = {"chosen": counts | as_metrics(figures)}
    if not designs:
        return {"metrics": metrics}
    table1 = design_table(designs).drop(columns="share")
    table1["links"] //= 1 + is_two_way(chosen)
    table1["topology"] = table1["topology"].map(as_text)
    return {"table1": table1, "metrics": metrics | _design_metrics(table1, bounds)}


def chosen_figures(design: xr.Dataset, held_out: xr.Dataset) -> dict[str, float]:
    """There is a control cost if the closed loop chose the links."""
    figures = {
        "links": link_count(design),
        "prediction_cost": float(design["prediction_cost"]),
        "held_out_error": float(held_out["design_held_out_error"]),
    }
    if selection := json.loads(design.attrs["selection"]):
        figures["control_cost"] = selection["expected_cost"] or np.inf
    return figures


def link_count(design: xr.Dataset) -> int:
    """Return a saved design's number of links, with a two-way link counted once."""
    return int(design["link"].sum()) // (1 + is_two_way(design))


def is_two_way(design: xr.Dataset) -> bool:
    return parameters_of(design)["rules"]["two_way"]


def spell_count(links: Mask, *, two_way: bool) -> str:
    return counted(int(links.sum()) // (1 + two_way), "two-way link" if two_way else "link")


def _design_metrics(table1: pd.DataFrame, bounds: list[xr.Dataset] | None) -> dict[str, Any]:
    rows = table1.drop(columns="topology").to_dict("records")
    metrics: dict[str, Any] = {"design": {f"cost_{row.pop('cost'):.15g}": row for row in rows}}
    if bounds:
        metrics["bound_violations"] = sum(_violations(bound) for bound in bounds)
    return metrics


def _violations(bounds: xr.Dataset) -> int:
    rounding = 1e-9 * (1 + bounds["agent_upper"])
    below = bounds["agent_realised"] < bounds["agent_lower"] - rounding
    above = bounds["agent_realised"] > bounds["agent_upper"] + rounding
    return int((below | above).sum() + (bounds["lemma_realised"] > bounds["lemma_upper"]).sum())
