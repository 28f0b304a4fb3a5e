"""Steps that close the loop around the true plant."""

import numpy as np
import xarray as xr

from commtopo.control.baselines.random_links import baseline_topologies
from commtopo.core.links import link_coordinates
from commtopo.core.netcdf import variable
from commtopo.core.types import Mask
from commtopo.study.config.control import Topologies, TrueLoop
from commtopo.study.steps.schemes import true_costs
from commtopo.study.steps.trials import stack_trials, stream, system_of

COST = "mean control cost on the true plant; infinite if a run diverged"


def close_loop(
    plant: xr.Dataset, records: xr.Dataset, selections: xr.Dataset, loop: TrueLoop
) -> xr.Dataset:
    """Control the plant over each topology that was chosen."""
    costs = []
    for trial, links in enumerate(selections["link"].values):
        flat = true_costs(plant, records, loop, trial, links.reshape(-1, *links.shape[2:]))
        costs.append(flat.reshape(links.shape[:2]))
    controlled = selections.assign(control_cost=variable("trial selection link_count", costs, COST))
    return labelled(controlled, loop).assign_attrs(title="Control cost of the optimised topologies")


def run_baselines(
    plant: xr.Dataset,
    records: xr.Dataset,
    loop: TrueLoop,
    link_counts: list[int],
    random_topologies: Topologies,
) -> xr.Dataset:
    """Control the plant over topologies that ignore the data, the same ones in every trial."""
    names, trials = system_of(plant).layout.names, []
    topologies = random_links(len(names), link_counts, random_topologies, loop.seed)
    for trial in range(loop.control.trials):
        costs = true_costs(plant, records, loop, trial, topologies)
        trials.append(xr.Dataset({"control_cost": variable("topology", costs, COST)}))
    baselines = stack_trials(trials, "Control cost of random topologies").assign(
        link=variable("topology receiver sender", topologies, "whether the link is present")
    )
    link_count = variable("topology", topologies.sum(axis=(1, 2)), "number of links")
    return labelled(baselines.assign_coords(link_count=link_count, **link_coordinates(names)), loop)


def random_links(agents: int, link_counts: list[int], each: Topologies, seed: int) -> Mask:
    most = None if each == "all" else each
    return np.concatenate(
        [baseline_topologies(agents, k, most, stream(seed, "baseline", k)) for k in link_counts]
    )


def labelled(dataset: xr.Dataset, loop: TrueLoop) -> xr.Dataset:
    return dataset.assign_coords(controller=variable("", loop.controller, "controller"))
