"""The stored format: NetCDF-4 with its format version, parameters, libraries and checksums."""

import json
from collections.abc import Mapping
from importlib.metadata import version
from numbers import Integral
from pathlib import Path
from typing import Any

import xarray as xr

from commtopo.core.atomic import atomic_path
from commtopo.core.checksums import damage_in, with_checksums
from commtopo.core.errors import InputError
from commtopo.core.netcdf_library import load_netcdf, open_netcdf, save_netcdf
from commtopo.core.notices import some_of

FORMAT_VERSION = 1
LIBRARIES = ("commtopo", "numpy", "scipy", "xarray", "netCDF4")
UNREADABLE = OSError, RuntimeError, ValueError, AttributeError
"""What netCDF4 and xarray raise for a damaged file."""


def variable(dims: str, values: Any, long_name: str, units: str | None = None) -> xr.Variable:
    """Return a described variable; `dims` lists its dimensions, separated by spaces.

    Whole numbers count something, so their units are "1".
    """
    described = xr.Variable(dims.split(), values, {"long_name": long_name})
    if units := units or "1" * (described.dtype.kind in "iu"):
        described.attrs["units"] = units
    return described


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
        save_netcdf(with_checksums(described), scratch, packed)


def read_dataset(path: Path) -> xr.Dataset:
    """Load a file that `write_dataset` saved."""
    try:
        dataset = load_netcdf(Path(path))
    except FileNotFoundError:
        raise InputError(f"{path} does not exist.") from None
    except UNREADABLE as error:
        cause = getattr(error, "strerror", None) or error
        raise InputError(f"{path} is damaged or is not a NetCDF file ({cause}).") from error
    stored = dataset.attrs.get("format_version")
    if not isinstance(stored, Integral):
        raise InputError(f"{path} was not saved by commtopo: it has no format version.")
    if int(stored) > FORMAT_VERSION:
        raise InputError(
            f"{path} has format version {stored}, from a newer commtopo. This one reads up to "
            f"version {FORMAT_VERSION}: upgrade commtopo to open the file."
        )
    if faults := list(damage_in(dataset)):
        raise damaged(path, some_of(faults, 3))
    return dataset


def damaged(path: Path, fault: str) -> InputError:
    return InputError(f"{path} is damaged: {fault}. Restore it from a copy, or make it again.")


def is_stored_result(path: Path) -> bool:
    """Whether commtopo wrote this file. Only its attributes are read."""
    try:
        with open_netcdf(path) as root:
            return "commtopo" in json.loads(root.getncattr("libraries"))
    except (*UNREADABLE, TypeError):
        return False


def parameters_of(dataset: xr.Dataset) -> dict[str, Any]:
    return json.loads(dataset.attrs["parameters"])
