"""Steps that choose topologies."""

import numpy as np
import xarray as xr

from commtopo.core.deadline import Deadline
from commtopo.core.links import link_coordinates
from commtopo.core.netcdf import variable
from commtopo.study.config.sections import PredictorSettings
from commtopo.study.steps.problems import trial_problem
from commtopo.study.steps.trials import stack_trials
from commtopo.topology.rules import Rules, build_network
from commtopo.topology.solution import Solution, status_of
from commtopo.topology.solve import choose_senders, design_at_cost, refit, trace_frontier


def solve(
    records: xr.Dataset,
    predictor: PredictorSettings,
    cost: float,
    solver: str,
    rules: Rules | None = None,
    time_limit: float | None = None,
) -> xr.Dataset:
    designs = [
        design_at_cost(
            trial_problem(records, trial, predictor),
            cost,
            solver,
            rules=rules,
            time_limit=time_limit,
        )
        for trial in records["trial"].values
    ]
    return _stacked(designs, cost)


def solve_part(
    records: xr.Dataset,
    predictor: PredictorSettings,
    cost: float,
    solver: str,
    part: int,
    parts: int,
    rules: Rules | None = None,
    time_limit: float | None = None,
) -> xr.Dataset:
    """Choose the senders of every `parts`-th agent, starting from agent number `part`."""
    names = records["agent"].values.tolist()
    network, receivers = build_network(names, cost, rules), range(part - 1, len(names), parts)
    trials = []
    for trial in records["trial"].values:
        problem = trial_problem(records, trial, predictor)
        choices = choose_senders(problem, network, receivers, solver, Deadline(time_limit))
        links = np.zeros((len(receivers), len(names)), dtype=bool)
        for row, choice in zip(links, choices, strict=True):
            row[list(choice.senders)] = True
        bounds = np.array([choice.lower_bound for choice in choices])
        proven = np.array([choice.proven for choice in choices], dtype=bool)
        arrays = {
            "proven": variable("receiver", proven, "whether the senders are proven best"),
            "link": variable("receiver sender", links, "whether the link is chosen"),
            "lower_bound": variable("receiver", bounds, "proven bound on the agent's objective"),
        }
        trials.append(xr.Dataset(arrays))
    labels = xr.Dataset(coords=link_coordinates(names)).isel(receiver=list(receivers))
    return stack_trials(trials, "Optimal senders of some agents").assign_coords(labels.coords)


def gather(
    records: xr.Dataset,
    pieces: list[xr.Dataset],
    predictor: PredictorSettings,
    cost: float,
    rules: Rules | None = None,
) -> xr.Dataset:
    """Return what `solve` would, from the outputs of `solve_part`."""
    names = records["agent"].values.tolist()
    whole, costs = (
        xr.concat(pieces, "receiver").sel(receiver=names),
        build_network(names, cost, rules).costs,
    )
    designs = []
    for trial in records["trial"].values:
        links, bounds, proven = (whole[n].values[trial] for n in ("link", "lower_bound", "proven"))
        problem = trial_problem(records, trial, predictor)
        designs.append(refit(problem, links, costs, sum(bounds.tolist()), status_of(proven.all())))
    return _stacked(designs, cost)


def _stacked(designs: list[Solution], cost: float) -> xr.Dataset:
    trials = [design.to_dataset() for design in designs]
    stacked = stack_trials(trials, "Optimal designs at one link cost")
    return stacked.assign_coords(cost=((), cost, {"long_name": "cost of a link"}))


def frontier(
    records: xr.Dataset,
    predictor: PredictorSettings,
    max_links: int | None,
    rules: Rules | None = None,
    time_limit: float | None = None,
) -> xr.Dataset:
    frontiers = [
        trace_frontier(
            trial_problem(records, trial, predictor), max_links, rules=rules, time_limit=time_limit
        ).to_dataset()
        for trial in records["trial"].values
    ]
    return stack_trials(frontiers, "Least prediction cost at each number of links")
