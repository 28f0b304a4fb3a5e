"""The step that designs and controls without noise.

It alone of the control steps runs the search, so an edit to the search spares the baselines.
"""

import numpy as np
import xarray as xr

from commtopo.control.predictive.runs import simulate
from commtopo.core.netcdf import variable
from commtopo.identification.state_space import StateSpaceModel
from commtopo.study.steps.control import TrueLoop, labelled
from commtopo.study.steps.problems import trial_problem
from commtopo.study.steps.slack import with_slack_weight
from commtopo.study.steps.trials import stack_trials, system_of
from commtopo.topology.solve import trace_frontier


def run_examples(
    plant: xr.Dataset, records: xr.Dataset, loop: TrueLoop, example_links: list[int]
) -> xr.Dataset:
    """Design, and then control from the first trial's initial state, with no noise in either."""
    system, noise_free = system_of(plant), records.assign(measured=records["true"])
    [scenario] = loop.scenarios(
        StateSpaceModel.exact(system, loop.conditions.initial_variance), 0, count=1
    )
    trials = []
    for trial in range(loop.control.trials):
        # The weights are those of the noisy study, so that these are the same controllers.
        mpc = with_slack_weight(loop, records, trial).mpc(loop.conditions)
        problem = trial_problem(noise_free, trial, loop.predictor)
        points = trace_frontier(problem, max(example_links)).to_dataset()
        points = points[["link"]].sel(link_count=example_links)
        signals = simulate(system, mpc.fit(problem), points["link"].values, scenario, mpc.limits)
        trials.append(points.assign(true=variable("link_count time signal", signals, "signal")))
    time = np.arange(loop.control.steps) * float(plant["sample_time"])
    examples = stack_trials(trials, "Closed-loop trajectories without noise").assign_coords(
        time=variable("time", time, "seconds since the loop closed"), **system.layout.coordinates()
    )
    return labelled(examples, loop)
