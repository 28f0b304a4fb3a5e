"""The step that sets Theorem 1 and Lemma 1 beside what each design achieves."""

import numpy as np
import xarray as xr

from commtopo.core.netcdf import variable
from commtopo.study.config.sections import PredictorSettings
from commtopo.study.steps.problems import trial_problem
from commtopo.study.steps.trials import stack_trials
from commtopo.topology.error_bounds import lemma_bound, theorem_bounds, worst_window_error
from commtopo.topology.solution import Solution


def evaluate(records: xr.Dataset, designs: xr.Dataset, predictor: PredictorSettings) -> xr.Dataset:
    trials = []
    for trial in designs["trial"].values:
        problem = trial_problem(records, trial, predictor)
        design = Solution.from_dataset(designs.sel(trial=trial))
        bounds, weight = theorem_bounds(problem, design), np.eye(len(problem.frame.targets))
        worst = worst_window_error(problem, design, weight)
        arrays = {
            "bound_is_slack": variable("", bounds.slack, "all-to-all K is within its bound"),
            "lemma_upper": variable("", lemma_bound(bounds, weight), "Lemma 1's bound with Q = I"),
            "lemma_realised": variable("", worst, "largest squared error of a training window"),
        }
        for name, values, long_name in (
            ("lower", bounds.lower, "Theorem 1's lower bound"),
            ("realised", bounds.realised, "prediction cost"),
            ("upper", bounds.upper, "Theorem 1's upper bound"),
        ):
            arrays[name] = variable("", values.sum(), long_name)
            arrays[f"agent_{name}"] = variable("agent", values, f"{long_name} of each agent")
        trials.append(xr.Dataset(arrays))
    stacked = stack_trials(trials, "Bounds on the prediction error")
    return stacked.assign_coords(agent=designs["agent"], cost=designs["cost"])
