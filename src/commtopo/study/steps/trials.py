"""What the steps share: each trial's random stream, and trials as a dimension of a dataset."""

import zlib
from collections.abc import Sequence
from typing import Any

import numpy as np
import xarray as xr

from commtopo.core.agents import Layout
from commtopo.core.netcdf import variable
from commtopo.core.system import System


def stream(seed: int, purpose: str, *trial: int) -> np.random.Generator:
    """Return a generator that depends on nothing else, so adding trials changes no earlier one."""
    key = (zlib.crc32(purpose.encode()), *trial)
    return np.random.default_rng(np.random.SeedSequence(seed, spawn_key=key))


def stack_trials(trials: Sequence[xr.Dataset], title: str) -> xr.Dataset:
    stacked = xr.concat(trials, "trial", data_vars="all", coords="minimal", compat="override")
    numbers = variable("trial", np.arange(len(trials)), "trial")
    return stacked.assign_coords(trial=numbers).assign_attrs(title=title)


def system_of(plant: xr.Dataset) -> System:
    a, b, c, d = (plant[name].values for name in "abcd")
    return System(a, b, c, d, Layout.from_dataset(plant))


def signal_coordinates(plant: xr.Dataset) -> dict[str, Any]:
    return {
        **Layout.from_dataset(plant).coordinates(),
        "signal_units": plant["signal_units"].variable,
    }


def time_of(plant: xr.Dataset, dimension: str, samples: int, long_name: str) -> xr.Variable:
    step = plant["sample_time"]
    return variable(dimension, np.arange(samples) * float(step), long_name, step.attrs["units"])
