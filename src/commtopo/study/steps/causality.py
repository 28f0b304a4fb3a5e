"""The step that measures what the causality constraint changes."""

import numpy as np
import xarray as xr

from commtopo.core.links import link_coordinates
from commtopo.core.netcdf import variable
from commtopo.study.config.control import CausalityCheck, TrueLoop
from commtopo.study.config.sections import PredictorSettings
from commtopo.study.steps.prediction import squared_errors
from commtopo.study.steps.problems import trial_problem
from commtopo.study.steps.schemes import true_costs
from commtopo.study.steps.trials import stack_trials
from commtopo.topology.solve import design_at_cost

FIGURES = {
    "prediction_cost": "squared error over all windows",
    "mse": "mean squared error of a predicted value on fresh data",
    "control_cost": "stage cost of spc on the true plant; NaN if the study has no control",
}


def compare_causal(
    plant: xr.Dataset,
    records: xr.Dataset,
    fresh: xr.Dataset,
    predictor: PredictorSettings,
    costs: list[float],
    loop: TrueLoop | None,
    causality: CausalityCheck,
) -> xr.Dataset:
    """Design at each link cost without the constraint and with it, and test both designs."""
    trials = []
    for trial in range(causality.trials):
        run, links, figures = fresh.sel(trial=trial), [], []
        for causal in (False, True):
            variant = predictor.model_copy(update={"causal": causal})
            problem = trial_problem(records, trial, variant)
            designs = [design_at_cost(problem, cost) for cost in costs]
            links.append(np.array([design.adjacency for design in designs]))
            errors = [
                squared_errors(design.predictor, run["measured"].values, run["true"].values).mean()
                for design in designs
            ]
            control = np.full(len(costs), np.nan)
            if loop:
                own = loop.model_copy(update={"predictor": variant})
                control = true_costs(plant, records, own, trial, links[-1])
            figures.append([[design.prediction_cost for design in designs], errors, control])
        arrays = {
            name: variable("causal cost", np.array(figures)[:, row], long_name)
            for row, (name, long_name) in enumerate(FIGURES.items())
        }
        arrays["link"] = variable(
            "causal cost receiver sender", links, "whether the link is chosen"
        )
        trials.append(xr.Dataset(arrays))
    return stack_trials(trials, "Designs without and with the causality constraint").assign_coords(
        causal=variable("causal", [False, True], "no output is predicted from a later input"),
        cost=variable("cost", costs, "cost of a link"),
        **link_coordinates(records["agent"].values.tolist()),
    )
