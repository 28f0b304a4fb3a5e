"""The table of each controller's design, beside controllers that know the true plant."""

import numpy as np
import pandas as pd
import xarray as xr

from commtopo.study.summary.control_tables import as_metrics

FORESEEN = "verdict", "warned", "gain_margin", "delay_margin"


def comparison_trials(comparisons: list[xr.Dataset]) -> pd.DataFrame:
    """Return a row for each method, selection and trial, with LQG's cost in the same trial."""
    frames = []
    for one in comparisons:
        kept = one[[name for name in ("control_cost", *FORESEEN) if name in one]]
        kept = kept.assign(links=one["link"].sum(["receiver", "sender"]))
        frames.append(kept.to_dataframe(["row", "trial"]).reset_index().drop(columns="row"))
    trials = pd.concat(frames, ignore_index=True).rename(columns={"control_cost": "cost"})
    lqg = trials[trials["method"] == "lqg"].set_index("trial")["cost"]
    trials["lqg"] = trials["trial"].map(lqg)
    return trials.assign(over_lqg=trials["cost"] / trials["lqg"])


def comparison_table(comparisons: list[xr.Dataset]) -> pd.DataFrame:
    """Return means over the trials. `over_lqg` is a ratio of two of them."""
    trials = comparison_trials(comparisons)
    trials = trials.assign(**{name: np.nan for name in FORESEEN if name not in trials})
    verdicts = trials["verdict"]
    trials["called_stable"] = (verdicts == "stable").astype(float).where(verdicts.notna())
    trials["diverged"] = np.isinf(trials["cost"])
    grouped = trials.groupby(["method", "selection"], sort=False)
    table = grouped[["links", "cost", "lqg", "called_stable", "diverged"]].mean()
    table["links"] = pd.to_numeric(table["links"], downcast="integer")
    table["over_lqg"] = table["cost"] / table["lqg"]
    table["worst_over_lqg"] = grouped["over_lqg"].max()
    table[["gain_margin", "delay_margin"]] = grouped[["gain_margin", "delay_margin"]].min()
    table["warned"] = grouped["warned"].agg(_in_every_trial)
    columns = "method links cost over_lqg selection worst_over_lqg called_stable diverged"
    return table.reset_index()[[*columns.split(), "gain_margin", "delay_margin", "warned"]]


def _in_every_trial(codes: pd.Series) -> str:
    each = [set(text.split()) for text in codes.dropna()]
    return " ".join(sorted(set.intersection(*each))) if each else ""


def comparison_metrics(table: pd.DataFrame) -> dict[str, dict[str, dict[str, float | None]]]:
    figures = table.set_index("selection").groupby("method", sort=False)
    return {
        str(method): {
            selection: as_metrics(row)
            for selection, row in own[["links", "cost", "over_lqg"]].to_dict("index").items()
        }
        for method, own in figures
    }
