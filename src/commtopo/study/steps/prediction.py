"""The step that tests predictors on records that they have not seen."""

import numpy as np
import xarray as xr
from numpy.lib.stride_tricks import sliding_window_view

from commtopo.core.netcdf import variable
from commtopo.core.types import Floats
from commtopo.regression.predictor import Predictor
from commtopo.study.steps.trials import stack_trials


def squared_errors(predictor: Predictor, measured: Floats, true: Floats) -> Floats:
    """Return (window, step, output): predictions from noisy pasts against the noise-free truth."""
    frame = predictor.frame
    noisy, clean = (
        sliding_window_view(signals, frame.depth, axis=0).swapaxes(1, 2)
        for signals in (measured, true)
    )
    return (predictor.predict(noisy) - clean[:, frame.past :, frame.layout.is_output]) ** 2


def evaluate(designs: xr.Dataset, fresh: xr.Dataset) -> xr.Dataset:
    trials = []
    for trial in designs["trial"].values:
        predictor, run = Predictor.from_dataset(designs.sel(trial=trial)), fresh.sel(trial=trial)
        errors = squared_errors(predictor, run["measured"].values, run["true"].values)
        arrays = {
            "mse": variable("", errors.mean(), "mean squared error of a predicted value"),
            "output_mse": variable("step output", np.mean(errors, 0), "mean squared error"),
            "first_window_error": variable(
                "", errors[0].sum(), "squared error summed over the first window from rest"
            ),
        }
        trials.append(xr.Dataset(arrays))
    stacked = stack_trials(trials, "Prediction error on fresh data")
    return stacked.assign_coords({name: designs[name] for name in ("step", "output", "cost")})
