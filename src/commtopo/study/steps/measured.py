"""The steps of a study of measured files. They are those of `commtopo design`, one to a job."""

import json
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from commtopo.api.case import Case, read_case
from commtopo.api.designing import design_case, design_for_prediction, finish_design
from commtopo.api.findings import validated_frontier, write_report
from commtopo.api.knowledge import ModelOptions
from commtopo.api.options import PriceOptions, SelectionOptions, SummaryOptions
from commtopo.api.reopening import open_design
from commtopo.control.kinds import DEFAULT_KIND
from commtopo.control.settings import Mpc
from commtopo.core.atomic import copy_file, write_text
from commtopo.core.deadline import TimeLimit
from commtopo.core.netcdf import variable
from commtopo.core.notices import Notice, notices_from_json, notices_to_json
from commtopo.core.options import among
from commtopo.core.progress import Progress
from commtopo.evaluation.explanation import Explanation
from commtopo.evaluation.folds import can_hold_out
from commtopo.evaluation.nearby_frontier import ValidatedFrontier
from commtopo.readers.time.durations import in_unit
from commtopo.records.record import Record
from commtopo.topology.rules import Rules

Writer = Callable[[Path], None]


def read(
    files: list[Path],
    measured: dict[str, Any],
    predictor: dict[str, Any],
    controller: str = DEFAULT_KIND,
) -> xr.Dataset:
    """Read and check the files. Return the record, with its warnings."""
    case, notices = read_case(files, measured | predictor, Progress(), controller)
    stored = case.record.to_dataset().assign_attrs(
        title="Measured record",
        case=json.dumps(case.parameters()),
        warnings=notices_to_json(notices),
    )
    # Programs written against release 1 read the record by these names.
    lengths = stored["experiment_length"].values
    experiment = np.repeat(np.arange(len(lengths)), lengths)
    records = (
        stored.rename_dims(experiment="stretch")
        .assign(measured=stored["record"].expand_dims("trial"))
        .assign_coords(
            trial=variable("trial", [0], "trial"),
            experiment=variable("sample", experiment, "experiment; no window spans two"),
            raw=variable("", case.settings.raw, "whether there is no scaling or intercept"),
        )
    )
    if not case.step:
        return records
    seconds = in_unit(*case.step, "s")
    step, unit = (seconds, "s") if seconds else case.step
    time = step * np.concatenate(list(map(np.arange, lengths)))
    return records.assign_coords(time=variable("sample", time, "time in the experiment", unit))


def copy(file: Path) -> Writer:
    return partial(copy_file, file)


def predict(records: xr.Dataset, spare_cost: float | None, **options: Any) -> Writer:
    """Design for prediction, at `spare_cost` if the cost should be chosen and cannot be."""
    case, notices = _case(records)
    is_automatic = among(PriceOptions, options).is_automatic
    if is_automatic and spare_cost is not None and not can_hold_out(case.windows):
        message = (
            "The record is too short for held-out data to choose the links, so the design is at "
            f"the first of the costs to compare, {spare_cost:g}. Give `cost` or `links`."
        )
        notices, options = (*notices, Notice("assumed", message)), options | {"cost": spare_cost}
    rules, limit = among(Rules, options), TimeLimit(options["time_limit"])
    return design_for_prediction(case, notices, options, rules, limit).save


def finish(design: Path, **options: Any) -> Writer:
    mpc, selection = among(Mpc, options), among(SelectionOptions, options)
    return finish_design(open_design(design), mpc, selection, TimeLimit(options["time_limit"])).save


def whole(records: xr.Dataset, **options: Any) -> Writer:
    rules, mpc, limit = among(Rules, options), among(Mpc, options), TimeLimit(options["time_limit"])
    case, notices = _case(records)
    case = case.knowing(among(ModelOptions, options).about(case.record.layout))
    return design_case(case, notices, options, rules, mpc, limit).save


def _case(records: xr.Dataset) -> tuple[Case, tuple[Notice, ...]]:
    given, record = json.loads(records.attrs["case"]), Record.from_dataset(records)
    notices = notices_from_json(records.attrs["warnings"])
    return Case.from_parameters(given, record, Progress()), notices


def explain(design: Path) -> dict[str, xr.Dataset | Writer]:
    explanation = open_design(design).explain()
    return {
        "link_values": explanation.to_dataset(),
        "table": partial(write_text, explanation.to_csv()),
    }


def describe(design: Path) -> xr.Dataset:
    """Return the model's table, step responses and held-out predictions as one dataset."""
    model = open_design(design).model
    responses, table = model.step_response(), model.table
    shape = responses.sizes["output"], responses.sizes["input"]
    figures = {
        name: variable("output input", table[column].to_numpy().reshape(shape), meaning, unit)
        for name, column, meaning, unit in (
            ("gain", "gain", "steady gain, or an integrating output's slope", None),
            ("gain_low", "low", "least gain in the band", None),
            ("gain_high", "high", "most gain in the band", None),
            ("dead_time", "dead_time", "time until the response begins", model.time_unit),
            ("settling", "settling", "time until it stays within 5%", model.time_unit),
        )
    }
    held_out = model.held_out()
    return responses.assign(figures).assign(held_out.data_vars).assign_attrs(held_out.attrs)


def check(design: Path, files: list[Path]) -> Writer:
    found = open_design(design).check(files)
    print(found.reason)
    return partial(write_text, json.dumps(found.to_dict(), indent=2, allow_nan=False) + "\n")


def validate(design: Path) -> xr.Dataset:
    return validated_frontier(open_design(design)).to_dataset()


def report(
    design: Path, link_values: xr.Dataset, held_out: xr.Dataset, **options: Any
) -> dict[str, Writer]:
    opened, explanation = open_design(design), Explanation.from_dataset(link_values)
    frontier, summary = ValidatedFrontier.from_dataset(held_out), among(SummaryOptions, options)
    text = json.dumps(opened._summary(explanation, summary), indent=2, allow_nan=False)
    return {
        "page": lambda path: write_report(
            opened, path, summary, explanation=explanation, frontier=frontier
        ),
        "summary": partial(write_text, text + "\n"),
    }
