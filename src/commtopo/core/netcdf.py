"""The stored format: NetCDF-4 that names its format version, parameters and libraries."""

import json
from collections.abc import Mapping
from importlib.metadata import version
from numbers import Integral
from pathlib import Path
from typing import Any

import xarray as xr

from commtopo.core.atomic import atomic_path
from commtopo.core.errors import InputError

FORMAT_VERSION = 1
LIBRARIES = ("commtopo", "numpy", "scipy", "xarray", "netCDF4")


def variable(dims: str, values: Any, long_name: str) -> xr.Variable:
    """Return a described variable; `dims` lists its dimensions, separated by spaces."""
    return xr.Variable(dims.split(), values, {"long_name": long_name})


def origin_texts(
    parameters: Mapping[str, Any], libraries: Mapping[str, str] | None = None
) -> dict[str, str]:
    """Return the two JSON texts by which a result names what made it."""
    libraries = libraries or {name: version(name) for name in LIBRARIES}
    return {
        "parameters": json.dumps(parameters, sort_keys=True),
        "libraries": json.dumps(libraries, sort_keys=True),
    }


def write_dataset(
    dataset: xr.Dataset,
    path: Path,
    parameters: Mapping[str, Any],
    libraries: Mapping[str, str] | None = None,
) -> None:
    """Save atomically. Nothing in the file depends on when or where it was written."""
    described = dataset.drop_encoding().assign_attrs(
        format_version=FORMAT_VERSION, **origin_texts(parameters, libraries)
    )
    packed = {
        name: {"zlib": True, "complevel": 1}
        for name, array in described.data_vars.items()
        if array.dtype.kind in "bif" and array.size > 1000
    }
    with atomic_path(path) as scratch:
        described.to_netcdf(scratch, engine="netcdf4", encoding=packed)


def read_dataset(path: Path) -> xr.Dataset:
    """Load a file that `write_dataset` saved."""
    try:
        dataset = xr.load_dataset(path, engine="netcdf4")
    except FileNotFoundError:
        raise InputError(f"{path} does not exist.") from None
    except (OSError, RuntimeError) as error:
        raise InputError(f"{path} is damaged or is not a NetCDF file ({error}).") from error
    stored = dataset.attrs.get("format_version")
    if not isinstance(stored, Integral):
        raise InputError(f"{path} was not saved by commtopo: it has no format version.")
    if int(stored) > FORMAT_VERSION:
        raise InputError(
            f"{path} has format version {stored}, from a newer commtopo. This one reads up to "
            f"version {FORMAT_VERSION}: upgrade commtopo to open the file."
        )
    return dataset


def parameters_of(dataset: xr.Dataset) -> dict[str, Any]:
    return json.loads(dataset.attrs["parameters"])
