"""Steps that close the loop around the true plant."""

import numpy as np
import xarray as xr

from commtopo.control.analysis.simulation import Scenario
from commtopo.control.baselines.random_links import baseline_topologies
from commtopo.control.predictive.runs import control_costs, expected_costs
from commtopo.core.links import link_coordinates
from commtopo.core.netcdf import variable
from commtopo.core.types import Floats, Mask
from commtopo.identification.state_space import StateSpaceModel
from commtopo.regression.problem import Problem
from commtopo.study.config.control import Conditions, ControllerSettings, Topologies
from commtopo.study.steps.problems import trial_problem
from commtopo.study.steps.slack import with_slack_weight
from commtopo.study.steps.trials import stack_trials, stream, system_of

COST = "mean over scenarios of the stage cost summed over the run; infinite if it diverged"


class TrueLoop(ControllerSettings):
    """Everything that fixes a trial's closed loop, apart from the record and the topology."""

    seed: int
    conditions: Conditions
    noise_variance: float

    def scenarios(self, model: StateSpaceModel, trial: int, count: int) -> list[Scenario]:
        """Return the trial's draws, the same for every controller and topology."""
        samples = self.predictor.past + self.control.steps
        rng = stream(self.seed, "control", trial)
        return [Scenario.of(model, samples, rng) for _ in range(count)]

    def costs(self, plant: xr.Dataset, problem: Problem, trial: int, links: Mask) -> Floats:
        mpc, count = self.mpc(self.conditions), self.conditions.scenarios
        model = StateSpaceModel.exact(
            system_of(plant), self.conditions.initial_variance, self.noise_variance
        )
        controller = mpc.fit(problem)
        if count == "expected":
            return expected_costs(model, controller, links, self.control.steps)
        runs = [
            control_costs(model, controller, links, scenario, mpc.weights, mpc.limits)
            for scenario in self.scenarios(model, trial, count)
        ]
        return np.mean(runs, axis=0)


def close_loop(
    plant: xr.Dataset, records: xr.Dataset, selections: xr.Dataset, loop: TrueLoop
) -> xr.Dataset:
    """Control the plant over each topology that was chosen."""
    costs = []
    for trial, links in enumerate(selections["link"].values):
        problem = trial_problem(records, trial, loop.predictor)
        own = with_slack_weight(loop, records, trial)
        flat = own.costs(plant, problem, trial, links.reshape(-1, *links.shape[2:]))
        costs.append(flat.reshape(links.shape[:2]))
    controlled = selections.assign(control_cost=variable("trial selection link_count", costs, COST))
    return controlled.assign_attrs(title="Control cost of the optimised topologies")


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
        problem = trial_problem(records, trial, loop.predictor)
        costs = with_slack_weight(loop, records, trial).costs(plant, problem, trial, topologies)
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
