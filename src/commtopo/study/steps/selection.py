"""The steps that choose the links to control over. They are given no plant."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import xarray as xr

from commtopo.control.scheme import FittedScheme
from commtopo.control.selection.link_search import BestLinks
from commtopo.core.errors import InputError
from commtopo.core.links import checked_links, link_coordinates, senders_of
from commtopo.core.netcdf import variable
from commtopo.regression.problem import Problem
from commtopo.study.config.control import ControllerSettings, ObjectiveSettings, SelectedFor
from commtopo.study.config.own import OwnFunction
from commtopo.study.config.sections import PredictorSettings
from commtopo.study.steps.own import loaded
from commtopo.study.steps.problems import trial_problem
from commtopo.study.steps.schemes import fit_scheme, own_trial
from commtopo.study.steps.trials import stack_trials
from commtopo.topology.rules import build_network

BY_DESIGN = "selection link_count"


def select_links(
    records: xr.Dataset,
    frontier: xr.Dataset,
    scheme: ControllerSettings,
    selections: list[SelectedFor],
    link_counts: list[int],
) -> xr.Dataset:
    """At each link count, take the frontier's links and those of least expected control cost."""
    trials, steps = [], scheme.control.steps
    network = build_network(records["agent"].values.tolist(), 0.0, None)
    for trial in range(scheme.control.trials):
        points = frontier.sel(trial=trial, link_count=link_counts)
        best = list(map(BestLinks, points["link"].values, points["status"].values == "optimal"))
        problem, fitted = (
            trial_problem(records, trial, scheme.predictor),
            fit_scheme(records, trial, scheme),
        )
        if not isinstance(fitted, FittedScheme):
            trials.append(_described(problem, [best]))
            continue
        chosen = [
            best if aim == "prediction" else fitted.best_at_each_count(network, best, steps)
            for aim in selections
        ]
        own = _described(problem, chosen)
        costs = [fitted.model_costs(row, steps) for row in own["link"].values]
        own["model_cost"] = variable(BY_DESIGN, costs, "expected control cost on the fitted model")
        if (weight := fitted.mpc.slack_weight) is not None:
            own["slack_weight"] = variable("", weight, "deepc's weight on slack")
        trials.append(own)
    stacked = _stacked(records, trials, selections, link_counts)
    return stacked.assign_coords(controller=variable("", scheme.controller, "controller"))


def select_own_links(
    records: xr.Dataset,
    name: str,
    own: OwnFunction,
    predictor: PredictorSettings,
    control: ObjectiveSettings,
    link_counts: list[int],
) -> xr.Dataset:
    """At each link count, take the links that a researcher's function returns."""
    names, trials = records["agent"].values.tolist(), []

    def chosen(trial: int, count: int) -> BestLinks:
        returned = loaded(own)(own_trial(records, trial, control), count)
        found = BestLinks(checked_links(returned, names, f"What {own.function} returns"), False)
        if found.count != count:
            raise InputError(f"{own.function} was asked for {count} links, and gave {found.count}.")
        return found

    for trial in range(control.trials):
        row = [chosen(trial, count) for count in link_counts]
        trials.append(_described(trial_problem(records, trial, predictor), [row]))
    return _stacked(records, trials, [name], link_counts)


def _described(problem: Problem, chosen: list[list[BestLinks]]) -> xr.Dataset:
    links = np.array([[found.links for found in row] for row in chosen])
    proven = [[found.proven for found in row] for row in chosen]
    errors = [
        [sum(problem.error(i, senders_of(one, i)) for i in range(len(one))) for one in row]
        for row in links
    ]
    arrays = {
        "link": variable(f"{BY_DESIGN} receiver sender", links, "whether the link is chosen"),
        "proven": variable(BY_DESIGN, proven, "whether no topology does better by this measure"),
        "prediction_cost": variable(BY_DESIGN, errors, "squared error over all windows"),
    }
    return xr.Dataset(arrays)


def _stacked(
    records: xr.Dataset, trials: list[xr.Dataset], selections: Sequence[Any], link_counts: list[int]
) -> xr.Dataset:
    return stack_trials(trials, "Links chosen at each count").assign_coords(
        selection=variable("selection", selections, "what the links were chosen for, or by"),
        link_count=variable("link_count", link_counts, "number of links"),
        **link_coordinates(records["agent"].values.tolist()),
    )
