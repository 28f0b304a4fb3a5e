"""A checksum of each variable and attribute that is stored. NetCDF-4 checks only its structure.

They are of the values and not of the file, so another program may repack it or add to it.
"""

import json
import zlib
from collections.abc import Iterator
from typing import Any

import numpy as np
import xarray as xr

CHECKSUMS = "checksums"
"""The attribute that holds them. In it, an attribute's name starts with a colon, as in ncdump."""


def with_checksums(dataset: xr.Dataset) -> xr.Dataset:
    checksums = {name: _checksum(values) for name, values in _parts(dataset).items()}
    return dataset.assign_attrs({CHECKSUMS: json.dumps(checksums, sort_keys=True)})


def damage_in(dataset: xr.Dataset) -> Iterator[str]:
    """Say what is not as it was saved. Files from before version 0.3 have no checksums."""
    try:
        saved = dict(json.loads(dataset.attrs.get(CHECKSUMS, "{}")))
    except (TypeError, ValueError):
        yield "its checksums cannot be read"
        return
    parts = _parts(dataset)
    for name, checksum in saved.items():
        if name not in parts:
            yield f"{name.lstrip(':')!r} is missing"
        elif _checksum(parts[name]) != checksum:
            yield f"{name.lstrip(':')!r} is not as it was saved"


def _parts(dataset: xr.Dataset) -> dict[str, Any]:
    attributes = {f":{name}": value for name, value in dataset.attrs.items() if name != CHECKSUMS}
    return attributes | {str(name): array.values for name, array in dataset.variables.items()}


def _checksum(values: Any) -> str:
    """Numbers count as doubles and text as JSON, whatever type a reader gives them."""
    array = np.ravel(values)
    if array.dtype.kind in "OSTU" and array.size:
        return f"{zlib.crc32(json.dumps(array.tolist(), default=str).encode()):08x}"
    return f"{zlib.crc32(np.ascontiguousarray(array, dtype='<f8').data):08x}"
