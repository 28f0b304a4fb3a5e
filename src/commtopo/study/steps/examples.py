"""The step that draws a few of the study's own loops, with the sensors' noise taken away.

It alone of the control steps runs the search, so an edit to the search spares the baselines.
"""

from dataclasses import replace

import xarray as xr

from commtopo.core.netcdf import variable
from commtopo.study.config.control import TrueLoop
from commtopo.study.steps.control import labelled
from commtopo.study.steps.problems import trial_problem
from commtopo.study.steps.schemes import fit_scheme, scenarios_of, service_of
from commtopo.study.steps.trials import signal_coordinates, stack_trials, time_of
from commtopo.topology.solve import trace_frontier


def run_examples(
    plant: xr.Dataset, records: xr.Dataset, loop: TrueLoop, example_links: list[int]
) -> xr.Dataset:
    """Run each trial's best predictors through the first trial's first scenario.

    The controllers are fitted to the noisy records, as in the tables. From records without noise
    they would be others: deepc then reads its own state from its senders' forecasts, at high gain.
    """
    service, trials = service_of(plant, records, loop), []
    [scenario] = scenarios_of(service, loop, 0, count=1) or []
    scenario = replace(scenario, noise=0 * scenario.noise)
    for trial in range(loop.control.trials):
        points = trace_frontier(trial_problem(records, trial, loop.predictor), max(example_links))
        links = points.to_dataset()[["link"]].sel(link_count=example_links)
        scheme = fit_scheme(records, trial, loop, loop.conditions)
        signals = scheme.runs(service, links["link"].values, scenario)
        trials.append(links.assign(true=variable("link_count time signal", signals, "signal")))
    examples = stack_trials(trials, "Closed-loop trajectories without noise").assign_coords(
        time=time_of(plant, "time", loop.control.steps, "time since the loop closed"),
        **signal_coordinates(plant),
    )
    if scenario.set_points is not None:
        wanted = service.cost.target[service.inputs :] + scenario.set_points[service.warm_up :]
        examples["set_point"] = variable("time output", wanted, "set point")
    return labelled(examples, loop)
