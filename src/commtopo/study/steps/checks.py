"""The steps that check simulated records and choose their past, as the command does for a log."""

import json
import re
from dataclasses import asdict, replace
from typing import Any

import xarray as xr

from commtopo.api.case import Case
from commtopo.core.notices import Notice
from commtopo.evaluation.past import PastChoice, choose_past
from commtopo.study.config.sections import PredictorSettings
from commtopo.study.steps.data import average
from commtopo.study.steps.problems import trial_data

CHECKED_TRIALS = 10
"""Trials differ only in their random draws, so a few show what is wrong with all."""


def trial_case(records: xr.Dataset, trial: int, predictor: PredictorSettings) -> Case:
    data, stored = (
        trial_data(records, trial, predictor),
        json.loads(records.attrs.get("case", "{}")),
    )
    if "record" in records:
        return Case.from_parameters(stored, data.record, data.progress)
    time = records["time"]
    return Case(
        **vars(data),
        sample_time=f"{float(time[1]):g} {time.attrs['units']}",
        past_choice=PastChoice(**stored["past_choice"]) if stored else None,
    )


def average_and_choose_past(repeats: xr.Dataset, horizon: int) -> xr.Dataset:
    """The first trial's held-out data choose for all, so that their designs can be compared."""
    records = average(repeats)
    choice = choose_past(trial_data(records, 0, PredictorSettings(past=1, horizon=horizon)).windows)
    chosen = {"past": choice.past, "past_choice": asdict(choice)}
    return records.assign_attrs(case=json.dumps(chosen))


def check_records(
    records: xr.Dataset, predictor: PredictorSettings, uses_predictor: bool
) -> dict[str, Any]:
    """Return each kind of warning that half of the checked trials get. Fewer may be chance."""
    cases = [trial_case(records, t, predictor) for t in records["trial"].values[:CHECKED_TRIALS]]
    found: dict[str, dict[int, Notice]] = {}
    for trial, case in enumerate(cases):
        for notice in case.check(uses_predictor=uses_predictor):
            found.setdefault(notice.code, {}).setdefault(trial, notice)
    common = (own[min(own)] for own in found.values() if 2 * len(own) >= len(cases))
    warnings = [asdict(_for_a_simulation(notice)) for notice in common]
    return {"checks": {**cases[0].past_as_json(), "warnings": warnings}}


def _for_a_simulation(notice: Notice) -> Notice:
    """A simulated record cannot be thinned as a log can."""
    message = re.sub("Keep one sample in .*", "Use a longer `horizon`.", notice.message)
    return replace(notice, message=message.replace(", or thin it with `every`,", ""))
