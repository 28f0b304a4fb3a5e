"""From stored records to one trial's problem."""

import numpy as np
import xarray as xr

from commtopo.core.agents import Layout
from commtopo.core.errors import InputError
from commtopo.records.quality import is_persistently_exciting
from commtopo.records.record import Record
from commtopo.records.windows import Windows, cut_windows
from commtopo.regression.problem import Problem, compress
from commtopo.study.config.sections import PredictorSettings


def trial_windows(records: xr.Dataset, trial: int, past: int, horizon: int) -> Windows:
    layout, samples = Layout.from_dataset(records), records["measured"].values[trial]
    if _is_simulated(records):
        return cut_windows(Record(layout, (samples,)), past, horizon, raw=True)
    experiments = np.split(samples, np.flatnonzero(np.diff(records["experiment"].values)) + 1)
    return cut_windows(Record(layout, tuple(experiments)), past, horizon, raw=bool(records["raw"]))


def trial_problem(records: xr.Dataset, trial: int, predictor: PredictorSettings) -> Problem:
    windows = trial_windows(records, trial, predictor.past, predictor.horizon)
    inputs = windows.samples[:, ~windows.frame.layout.is_output]
    if _is_simulated(records) and not is_persistently_exciting(inputs, windows.frame.depth):
        raise InputError(f"The input of trial {trial} is not persistently exciting.")
    return compress(windows, predictor.bound, causal=predictor.causal)


def _is_simulated(records: xr.Dataset) -> bool:
    """A simulated trial is one experiment with no gaps, used raw as in the paper."""
    return "experiment" not in records.coords
