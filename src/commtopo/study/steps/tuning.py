"""The step that sweeps the record's length T and its number of repeats N_coll."""

import numpy as np
import xarray as xr

from commtopo.core.netcdf import variable
from commtopo.plants.experiment import excite, measure
from commtopo.records.record import Record
from commtopo.records.windows import cut_windows
from commtopo.regression.predictor import fit_predictor
from commtopo.regression.problem import compress
from commtopo.study.config.sections import Excitation, PredictorSettings, Tuning
from commtopo.study.steps.prediction import squared_errors
from commtopo.study.steps.trials import stack_trials, stream, system_of


def sweep(
    plant: xr.Dataset,
    seed: int,
    excitation: Excitation,
    predictor: PredictorSettings,
    tuning: Tuning,
    validation_samples: int,
) -> xr.Dataset:
    """Fit the all-to-all predictor to the first T samples of the first N_coll repeats of a run."""
    system, trials = system_of(plant), []
    all_to_all = ~np.eye(len(system.layout.agents), dtype=bool)
    variance, noise = excitation.input_variance, excitation.noise_variance
    for trial in range(tuning.trials):
        rng = stream(seed, "tuning", trial)
        fresh = excite(system, validation_samples, variance, rng)
        [fresh_measured] = measure(system, fresh, 1, noise, rng)
        true = excite(system, max(tuning.samples), variance, rng)
        measured = measure(system, true, max(tuning.repeats), noise, rng)
        mse = np.empty((len(tuning.samples), len(tuning.repeats)))
        for column, repeats in enumerate(tuning.repeats):
            mean = measured[:repeats].mean(axis=0)
            for row, samples in enumerate(tuning.samples):
                record = Record(system.layout, (mean[:samples],))
                windows = cut_windows(record, predictor.past, predictor.horizon, raw=True)
                problem = compress(windows, predictor.bound, causal=predictor.causal)
                fitted, _ = fit_predictor(problem, all_to_all)
                mse[row, column] = squared_errors(fitted, fresh_measured, fresh).mean()
        long_name = "mean squared error of a predicted value on fresh data"
        trials.append(xr.Dataset({"mse": variable("samples repeats", mse, long_name)}))
    return stack_trials(trials, "All-to-all prediction error against T and N_coll").assign_coords(
        samples=variable("samples", tuning.samples, "record length T"),
        repeats=variable("repeats", tuning.repeats, "repeats averaged, N_coll"),
    )
