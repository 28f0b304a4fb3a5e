"""The step that chooses the links to control over. It is given no plant."""

import numpy as np
import xarray as xr

from commtopo.control.predictive.selector import Selector
from commtopo.control.selection.link_search import BestLinks
from commtopo.core.links import link_coordinates
from commtopo.core.netcdf import variable
from commtopo.identification.least_squares.fit import identify
from commtopo.study.config.control import ControllerSettings, SelectedFor
from commtopo.study.steps.problems import trial_problem
from commtopo.study.steps.slack import with_slack_weight
from commtopo.study.steps.trials import stack_trials
from commtopo.topology.rules import build_network


def select_links(
    records: xr.Dataset,
    frontier: xr.Dataset,
    scheme: ControllerSettings,
    selections: list[SelectedFor],
    link_counts: list[int],
    repeats: int,
) -> xr.Dataset:
    """At each link count, take the frontier's links and those of least expected control cost."""
    trials, steps, by_design = [], scheme.control.steps, "selection link_count"
    names = records["agent"].values.tolist()
    network = build_network(names, 0.0, None)
    for trial in range(scheme.control.trials):
        points = frontier.sel(trial=trial, link_count=link_counts)
        problem = trial_problem(records, trial, scheme.predictor)
        mpc = with_slack_weight(scheme, records, trial).mpc()
        selector = Selector(problem, identify(problem.windows, repeats), mpc.fit(problem))
        predicting = list(
            map(BestLinks, points["link"].values, points["status"].values == "optimal")
        )
        chosen = [
            [
                selector.choose(network, count, start, select, steps, exactly=True)
                for count, start in zip(link_counts, predicting, strict=True)
            ]
            for select in selections
        ]
        links = np.array([[found.links for found in row] for row in chosen])
        proven = np.array([[found.proven for found in row] for row in chosen])
        arrays = {
            "link": variable(f"{by_design} receiver sender", links, "whether the link is chosen"),
            "proven": variable(
                by_design, proven, "whether no topology does better by this measure"
            ),
            "prediction_cost": variable(
                by_design,
                [selector.prediction_costs(row) for row in links],
                "squared error over all windows",
            ),
            "model_cost": variable(
                by_design,
                [selector.expected_costs(row, steps) for row in links],
                "expected control cost on the fitted model",
            ),
        }
        if mpc.slack_weight is not None:
            arrays["slack_weight"] = variable("", mpc.slack_weight, "deepc's weight on slack")
        trials.append(xr.Dataset(arrays))
    return stack_trials(trials, "Links chosen for prediction and for control").assign_coords(
        selection=variable("selection", selections, "what the links were chosen for"),
        controller=variable("", scheme.controller, "controller"),
        link_count=variable("link_count", link_counts, "number of links"),
        **link_coordinates(names),
    )
