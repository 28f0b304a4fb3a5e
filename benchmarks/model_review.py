"""What arx tells an engineer, against the true plant: python -m benchmarks.model_review

For ten logs of each plant: whether the bands hold the true gains, whether the foreseen costs are
the true ones, and whether `check` tells a new log of the plant from one with a weaker valve.
"""

import warnings
from copy import copy
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

import commtopo
from commtopo.core.atomic import write_text
from commtopo.core.types import Floats
from commtopo.plants.process import models
from commtopo.plants.process.plant import ProcessPlant
from tests import field_trial as trial

TABLE = Path(__file__).parent.parent / "field/model_review.csv"
PLANTS = {
    "wood_berry": models.wood_berry,
    "ogunnaike_ray": models.ogunnaike_ray,
    "tanks": models.tanks,
    "crossed_tanks": models.crossed_tanks,
    "network": partial(models.network, 8, 0),
}
SAMPLES, SEEDS = 3000, range(10)


def with_a_weak_valve(plant: ProcessPlant, loop: int) -> ProcessPlant:
    weak, factors = copy(plant), np.where(np.arange(plant.loops) == loop, 0.5, 1)

    def advance(state: Floats, inputs: Floats) -> Floats:
        return plant.advance(state, plant.rest_input + factors * (inputs - plant.rest_input))

    vars(weak)["advance"] = advance
    return weak


def review(plant: ProcessPlant, seed: int) -> dict[str, Any]:
    log = trial.log(plant, SAMPLES, seed, with_set_points=True)
    mpc = commtopo.Mpc(controller="arx", **trial.weights(plant, log))
    design = commtopo.design(log, mpc=mpc, progress=False)
    table, true, baseline = design.model.table, plant.gain.ravel(), design.baseline
    holds, acts = (table["low"] <= true + 1e-9) & (true - 1e-9 <= table["high"]), abs(true) > 1e-9
    assert baseline is not None
    controllers = trial.Pi(plant), trial.Pi(trial.retuned(plant, baseline)), trial.Agents(design)
    was, now, ours = (trial.cost_as_foreseen(plant, one, design) for one in controllers)
    weak = with_a_weak_valve(plant, seed % plant.loops)
    return {
        "gains_held": holds[acts].mean(),
        "all_gains_held": holds.mean(),
        "saving_over_true": (1 - design.selection.cost_per_sample / baseline.cost)
        / (1 - ours / was),
        "retuned_over_true": baseline.retuned_cost / now,
        "same_plant_passes": design.check(trial.log(plant, SAMPLES, 100 + seed)).still_fits,
        "weak_valve_fails": not design.check(trial.log(weak, SAMPLES, 200 + seed)).still_fits,
    }


def main() -> None:
    warnings.simplefilter("ignore", commtopo.DataWarning)
    rows = []
    for name, make in PLANTS.items():
        for seed in SEEDS:
            rows.append({"plant": name, "seed": seed, **review(make(), seed)})
            print(*rows[-1].values(), flush=True)
    write_text(pd.DataFrame(rows).round(3).to_csv(index=False, lineterminator="\n"), TABLE)


if __name__ == "__main__":
    main()
