"""The step that chooses the links to control over. It is given no plant."""

import numpy as np
import xarray as xr

from commtopo.control.identification.fit import identify
from commtopo.control.selection.link_search import Space
from commtopo.control.selection.selector import Selector
from commtopo.core.links import link_coordinates
from commtopo.core.netcdf import variable
from commtopo.study.config.control import ControllerSettings, SelectedFor
from commtopo.study.steps.problems import trial_problem
from commtopo.study.steps.trials import stack_trials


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
    for trial in range(scheme.control.trials):
        points = frontier.sel(trial=trial, link_count=link_counts)
        problem = trial_problem(records, trial, scheme.predictor)
        selector = Selector(problem, identify(problem.windows, repeats), scheme.mpc().fit(problem))
        links = np.array([points["link"].values] * len(selections))
        proven = np.array([points["status"].values == "optimal"] * len(selections))
        if "control" in selections:
            row = selections.index("control")
            for column, count in enumerate(link_counts):
                space = Space.of(problem.agent_count, count, count)
                found = selector.for_control(space, links[row, column], steps)
                links[row, column], proven[row, column] = found.links, found.proven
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
        trials.append(xr.Dataset(arrays))
    return stack_trials(trials, "Links chosen for prediction and for control").assign_coords(
        selection=variable("selection", selections, "what the links were chosen for"),
        controller=variable("", scheme.controller, "controller"),
        link_count=variable("link_count", link_counts, "number of links"),
        **link_coordinates(records["agent"].values.tolist()),
    )
