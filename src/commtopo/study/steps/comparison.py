"""The steps that set each controller's design beside controllers that know the true plant."""

from functools import partial
from pathlib import Path

import numpy as np
import xarray as xr

from commtopo.api.reopening import open_design
from commtopo.control.analysis.superposition import expected_cost
from commtopo.control.baselines.lqg import Lqg, LqgTeam
from commtopo.control.baselines.pi import PiTeam, PiTuning, retuned
from commtopo.core.links import link_coordinates
from commtopo.core.netcdf import variable
from commtopo.core.types import Floats, Mask
from commtopo.study.config.control import TrueLoop, TrueService
from commtopo.study.steps.control import COST
from commtopo.study.steps.plant import process_of
from commtopo.study.steps.schemes import scenarios_of, service_of, true_costs
from commtopo.study.steps.trials import stack_trials


def compare_links(
    plant: xr.Dataset, records: xr.Dataset, loop: TrueLoop, chosen: list[Path] | None = None
) -> xr.Dataset:
    """Score each trial's design, and then no links, the physical couplings, and every link."""
    every = ~np.eye(plant.sizes["agent"], dtype=bool)
    physical = {"physical": plant["coupling"].values != 0} if "coupling" in plant else {}
    trials, given = [], {"none": every & False, **physical, "all": every}
    for trial in range(loop.control.trials):
        design = open_design(chosen[trial], progress=False) if chosen else None
        named = {"chosen": design._solution.adjacency, **given} if design else given
        topologies, scheme = np.array(list(named.values())), design._own_scheme if design else None
        costs = true_costs(plant, records, loop, trial, topologies, scheme)
        trials.append(_scored(topologies, costs))
        if scheme:
            verdicts = [one.verdict or "withheld" for one in scheme.stabilities(topologies)]
            trials[-1]["verdict"] = variable("row", verdicts, "verdict from the record alone")
    return _stacked(plant, trials, [loop.controller] * len(named), list(named))


def score_baselines(plant: xr.Dataset, records: xr.Dataset, service: TrueService) -> xr.Dataset:
    """Score centralised LQG and, if the plant has them, its PI loops as they are and retuned."""
    served, tunings = service_of(plant, records, service), {}
    if "pi_gain" in plant:
        process = process_of(plant)
        given = PiTuning(process.pi_gain, process.pi_gain * process.sample_time / process.pi_time)
        tunings = {"pi": given, "retuned_pi": retuned(given, served)}
    lqg, loops = Lqg(served), [partial(PiTeam, tuning, served) for tuning in tunings.values()]
    every = ~np.eye(plant.sizes["agent"], dtype=bool)
    topologies, trials = np.array([every, *[every & False] * len(loops)]), []
    for trial in range(service.control.trials):
        if scenarios := scenarios_of(served, service, trial):
            costs = [served.mean_cost(partial(LqgTeam, lqg), scenarios)]
            costs += [served.mean_cost(team, scenarios) for team in loops]
        elif not trial:
            costs = [lqg.expected_cost, *(expected_cost(served, team) for team in loops)]
        trials.append(_scored(topologies, np.array(costs)))
    stacked = _stacked(plant, trials, ["lqg", *tunings], ["all", *["none"] * len(loops)])
    if best := tunings.get("retuned_pi"):
        times = best.proportional / best.integral * process.sample_time
        unit = plant["sample_time"].attrs["units"]
        stacked["retuned_pi_gain"] = variable("receiver", best.proportional, "proportional gain")
        stacked["retuned_pi_time"] = variable("receiver", times, "integral time", unit)
    return stacked


def _scored(topologies: Mask, costs: Floats) -> xr.Dataset:
    link = variable("row receiver sender", topologies, "whether the link is present")
    return xr.Dataset({"link": link, "control_cost": variable("row", costs, COST)})


def _stacked(
    plant: xr.Dataset, trials: list[xr.Dataset], methods: list[str], selections: list[str]
) -> xr.Dataset:
    return stack_trials(trials, "Control cost on the true plant").assign_coords(
        method=variable("row", methods, "controller"),
        selection=variable("row", selections, "which links it has"),
        **link_coordinates(plant["agent"].values.tolist()),
    )
