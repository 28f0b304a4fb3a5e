"""The steps that gather each point's links and costs, and merge the points of a sweep."""

import json
from itertools import product
from pathlib import Path

import numpy as np
import pandas as pd
import xarray as xr

from commtopo.core.netcdf import read_dataset
from commtopo.core.notices import as_text
from commtopo.study.summary.comparison_table import comparison_table, comparison_trials
from commtopo.study.summary.control_tables import control_trials
from commtopo.study.summary.tables import chosen_figures, is_two_way

DESCRIPTIONS = {
    "links": "number of links in the design at this link cost",
    "prediction_cost": "its squared error over all windows",
    "mse": "its mean squared error of a predicted value on fresh data",
    "link": "1 if it has the link",
    "control_cost": "mean control cost on the true plant",
    "random_mean": "the same, over random topologies with as many links",
    "compared_links": "number of links",
    "compared_cost": "mean control cost on the true plant",
    "compared_over_lqg": "that cost over centralised LQG's",
    "chosen_links": "number of links in the chosen design",
    "chosen_prediction_cost": "its squared error over all windows",
    "chosen_held_out_error": "the same on held-out data",
    "chosen_control_cost": "its expected control cost on the fitted model",
    "cost": "cost of a link",
    "link_count": "number of links",
    "selection": "what the links were chosen for, or by",
    "topology": "which links the method has",
}
DIMENSIONLESS = (
    "links",
    "link",
    "compared_links",
    "compared_over_lqg",
    "chosen_links",
    "link_count",
)
COLUMNS = "method selection link_cost links prediction_cost mse held_out_error control_cost"


def gather_point(
    checks: Path | None = None,
    design: Path | None = None,
    held_out: xr.Dataset | None = None,
    designs: list[xr.Dataset] | None = None,
    errors: list[xr.Dataset] | None = None,
    loops: list[xr.Dataset] | None = None,
    baselines: list[xr.Dataset] | None = None,
    comparisons: list[xr.Dataset] | None = None,
) -> dict[str, xr.Dataset | pd.DataFrame]:
    """Return the point's figures for each trial, and their means as rows of a table."""
    parts, rows, two_way = list[xr.Dataset](), list[pd.DataFrame](), False
    warnings = json.loads(checks.read_bytes())["warnings"] if checks else []
    if design and held_out is not None:
        chosen = read_dataset(design)
        figures, two_way = chosen_figures(chosen, held_out), is_two_way(chosen)
        warnings, method = json.loads(chosen.attrs["warnings"]), json.loads(chosen.attrs["mpc"])
        parts.append(xr.Dataset({f"chosen_{name}": value for name, value in figures.items()}))
        rows.append(
            pd.DataFrame([{"method": method["controller"], "selection": "chosen", **figures}])
        )
    if designs:
        at_costs = xr.concat([one[["link", "prediction_cost"]] for one in designs], "cost")
        at_costs["links"] = at_costs["link"].sum(["receiver", "sender"]) // (1 + two_way)
        if errors:
            at_costs["mse"] = xr.concat([one["mse"] for one in errors], "cost")
        parts.append(at_costs)
        means = at_costs.drop_dims(["receiver", "sender"]).mean("trial").to_dataframe()
        means = means.rename_axis("link_cost").reset_index()
        rows.append(means.assign(method="predictor", selection="cost"))
    if loops and baselines:
        trials = control_trials(loops, baselines).rename(columns={"links": "link_count"})
        by_count = trials.groupby(["controller", "link_count", "trial"])[["random_mean"]].first()
        trials = trials.set_index(["controller", "selection", "link_count", "trial"])
        parts += [trials[["control_cost"]].to_xarray(), by_count.to_xarray()]
        means = trials.groupby(level=[0, 1, 2], sort=False).mean().reset_index()
        means = means.rename(columns={"controller": "method", "link_count": "links"})
        rows.append(means[[name for name in COLUMNS.split() if name in means]])
    if comparisons:
        trials = comparison_trials(comparisons).rename(columns={"selection": "topology"})
        trials = trials.set_index(["method", "topology", "trial"])[["links", "cost", "over_lqg"]]
        parts.append(trials.add_prefix("compared_").to_xarray())
        rows.append(comparison_table(comparisons).rename(columns={"cost": "control_cost"}))
    outcomes = xr.merge(parts, join="outer", compat="no_conflicts", combine_attrs="drop")
    table = pd.concat(rows).assign(warnings=" ".join(one["code"] for one in warnings))
    return {"outcomes": _described(outcomes, "One point of a sweep"), "table": table}


def merge_points(
    outcomes: list[xr.Dataset],
    tables: list[Path],
    axes: dict[str, list[int | float | str]],
    folders: list[str],
) -> dict[str, xr.Dataset | pd.DataFrame]:
    """Return them on the grid. What a point lacks, such as another point's link cost, is NaN."""
    grid, folders = tuple(map(len, axes.values())), [one.rstrip("/") or "." for one in folders]
    dims = {name: one[name].dims for one in outcomes for name in one.data_vars}
    coords = {
        dim: list(
            dict.fromkeys(v for one in outcomes if dim in one for v in one[dim].values.tolist())
        )
        for own in dims.values()
        for dim in own
    }
    merged = xr.Dataset(coords={**axes, **coords})
    for name, own in dims.items():
        values = np.full((len(outcomes), *(len(coords[dim]) for dim in own)), np.nan)
        for at, one in enumerate(outcomes):
            if name in one:
                values[at] = one[name].astype(float).reindex({dim: coords[dim] for dim in own})
        merged[name] = (*axes, *own), values.reshape(grid + values.shape[1:])
    merged.coords["folder"] = tuple(axes), np.reshape(folders, grid)

    rows = []
    for path, folder, labels in zip(tables, folders, product(*axes.values()), strict=True):
        cells = [as_text(label) if isinstance(label, str) else label for label in labels]
        table = pd.read_csv(path, dtype=str, keep_default_na=False)  # As text, every digit stays.
        rows.append(table.assign(**dict(zip(axes, cells, strict=True)), folder=folder))
    table = pd.concat(rows)
    first = [name for name in (*axes, *COLUMNS.split()) if name in table]
    order = [*first, *table.columns.drop([*first, "warnings", "folder"]), "warnings", "folder"]
    described = _described(merged, "A sweep over the config's keys")
    return {"sweep": described.assign_attrs(swept=json.dumps(list(axes))), "table": table[order]}


def _described(dataset: xr.Dataset, title: str) -> xr.Dataset:
    for name, array in dataset.variables.items():
        array.attrs = {"long_name": DESCRIPTIONS.get(str(name), name)}
        if name in DIMENSIONLESS:
            array.attrs["units"] = "1"
    return dataset.assign_attrs(title=title)
