"""From stored records to what one trial's design may know."""

import json
from dataclasses import replace

import xarray as xr

from commtopo.control.training import Settings, TrainingData
from commtopo.core.agents import Layout
from commtopo.core.errors import InputError
from commtopo.core.values import AUTO
from commtopo.records.quality import is_persistently_exciting
from commtopo.records.record import Record
from commtopo.regression.problem import Problem
from commtopo.study.config.sections import PredictorSettings


def past_of(records: xr.Dataset, predictor: PredictorSettings) -> int:
    """An automatic past was chosen once, as the records were made."""
    return int(
        json.loads(records.attrs["case"])["past"] if predictor.past == AUTO else predictor.past
    )


def trial_data(records: xr.Dataset, trial: int, predictor: PredictorSettings) -> TrainingData:
    """Measured files are one trial. An experiment from rest is raw, as in the paper."""
    raw = bool(records.get("raw", True))
    settings = replace(
        Settings(**predictor.model_dump(), raw=raw), past=past_of(records, predictor)
    )
    if "record" in records:
        return TrainingData(Record.from_dataset(records), settings)
    record = Record(Layout.from_dataset(records), (records["measured"].values[trial],))
    return TrainingData(record, settings, repeats=int(records.get("repeats", 1)))


def trial_problem(records: xr.Dataset, trial: int, predictor: PredictorSettings) -> Problem:
    data = trial_data(records, trial, predictor)
    inputs, depth = data.windows.samples[:, ~data.record.layout.is_output], data.windows.frame.depth
    if "record" not in records and not is_persistently_exciting(inputs, depth):
        raise InputError(f"The input of trial {trial} is not persistently exciting.")
    return data.problem
