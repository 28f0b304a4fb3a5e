"""The step that reads the user's own measurements."""

from pathlib import Path

import numpy as np
import xarray as xr

from commtopo.core.netcdf import variable
from commtopo.readers.load import load_record
from commtopo.study.config.measured import Measured
from commtopo.study.steps.trials import stack_trials


def read(files: list[Path], measured: Measured) -> dict[str, xr.Dataset | Path]:
    """Return the record as one trial with its experiments end to end, and the files to archive."""
    record = load_record(files, **measured.read_options())
    samples = variable("sample signal", np.concatenate(record.experiments), "signal as measured")
    lengths = [len(experiment) for experiment in record.experiments]
    experiment = np.repeat(np.arange(len(lengths)), lengths)
    records = stack_trials([xr.Dataset({"measured": samples})], "Measured record").assign_coords(
        experiment=variable("sample", experiment, "experiment; no window spans two"),
        raw=variable("", measured.raw, "whether the numbers are used without scaling or intercept"),
        **record.layout.coordinates(),
    )
    return {"records": records, **{f"copy_{n}": path for n, path in enumerate(files, start=1)}}
