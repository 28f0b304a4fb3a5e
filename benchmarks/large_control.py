"""The whole `commtopo design --controller arx` process on large networks of process units."""

import json
import sys
from functools import partial
from pathlib import Path

import pandas as pd

import commtopo
from benchmarks.scale import COMMAND, ONE_FIT, Row, timed
from benchmarks.workloads import FOLDER
from commtopo.core.atomic import atomic_path
from commtopo.plants.process import models as plants
from tests import field_trial as trial

SAMPLES = 20_000


def logged(units: int, seed: int) -> tuple[plants.ProcessPlant, Path]:
    """Return the plant and its log under PI, which is written on first use."""
    plant, path = plants.network(units, seed), FOLDER / f"units_{units}_{seed}.csv"
    if not path.exists():
        FOLDER.mkdir(parents=True, exist_ok=True)
        with atomic_path(path) as scratch:
            trial.log(plant, SAMPLES, seed).to_csv(scratch, index=False)
    return plant, path


def run(units: int, seed: int, yardstick: str = "") -> Row:
    """Time one fit and the design, and then score the agents on the true plant."""
    (plant, path), saved = logged(units, seed), FOLDER / f"units_{units}_{seed}.nc"
    weights = [
        f"--{option.replace('_', '-')}={name}={weight}"
        for option, by_name in trial.weights(plant, pd.read_csv(path)).items()
        for name, weight in by_name.items()
    ]
    # The machine's speed drifts, so the fit is timed on both sides of the design.
    one_fit = partial(timed, sys.executable, ONE_FIT, path, *yardstick.split())
    before = one_fit().seconds
    design = timed(COMMAND, "design", path, "--controller", "arx", "--json", "-o", saved, *weights)
    fit = (before + one_fit().seconds) / 2
    result, agents = json.loads(design.output), trial.Agents(commtopo.open_design(saved))
    ours, theirs = (trial.score(plant, each, seed).cost for each in (agents, trial.Pi(plant)))
    return {
        "Units, seed": f"{units}, {seed}",
        "Links": len(result["links"]),
        "Couplings": len(trial.couplings(plant)),
        "Verdict": result["stability"]["verdict"],
        "Cost over PI's": round(ours / theirs, 3),
        "Seconds": round(design.seconds, 1),
        "One fit": round(fit, 2),
        "Ratio": round(design.seconds / fit, 1),
        "Peak GB": round(design.gigabytes, 2),
    }
