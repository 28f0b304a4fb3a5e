"""Reading a NetCDF file. xarray would load its coordinates and text on opening, however large."""

from __future__ import annotations

from collections.abc import Iterator
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from commtopo.readers.formats.arrays.cf import CfVariable
from commtopo.readers.formats.arrays.dimensions import read_along_time
from commtopo.readers.formats.arrays.hdf5 import is_plain_hdf5, read_hdf5
from commtopo.readers.formats.arrays.variables import FileHandle
from commtopo.readers.table import Table


def read_netcdf(path: Path) -> Table | list[Table]:
    from commtopo.core.netcdf_library import open_netcdf

    if is_plain_hdf5(path):
        return read_hdf5(path)
    file = FileHandle(partial(open_netcdf, path))
    with file as root:
        variables = [v for group in _groups(root) for v in _variables_in(group, file)]
        return read_along_time(str(path), "NetCDF file", variables, file)


def _groups(group: Any) -> Iterator[Any]:
    yield group
    for inner in group.groups.values():
        yield from _groups(inner)


def _path(group: Any, name: str) -> str:
    return f"{group.path}/{name}".lstrip("/")


def _variables_in(group: Any, file: FileHandle) -> list[CfVariable]:
    """Return the measurements and then the coordinates, as xarray lists them."""
    stored = group.variables.values()
    coordinates = {
        name for one in (group, *stored) for name in str(vars(one).get("coordinates", "")).split()
    }
    counting = {d for one in stored for d in one.dimensions[: -1 if one.dtype == "S1" else None]}
    ordered = sorted(stored, key=lambda v: v.name in {*coordinates, *v.dimensions[:1]})
    return [
        _described(v, file, is_text=v.dtype == "S1" and not counting.issuperset(v.dimensions[-1:]))
        for v in ordered
    ]


def _described(stored: Any, file: FileHandle, *, is_text: bool) -> CfVariable:
    """With `is_text`, the last dimension runs along the characters of each value."""
    name, kept = _path(stored.group(), stored.name), slice(-1 if is_text else None)
    is_ragged = type(stored.datatype).__name__ == "VLType"
    dtype = np.dtype(f"S{stored.shape[-1]}" if is_text else object if is_ragged else stored.dtype)

    def fetch(part: Any) -> Any:
        with file as root:
            variable = root[name]
            variable.set_auto_maskandscale(False)
            variable.set_auto_chartostring(False)
            values = np.asarray(variable[part])
        return np.ascontiguousarray(values).view(dtype)[..., 0] if is_text else values

    dimensions = tuple(_path(d.group(), d.name) for d in stored.get_dims())
    return CfVariable(
        name, dimensions[kept], stored.shape[kept], dtype, vars(stored), fetch, {"dtype": dtype}
    )
