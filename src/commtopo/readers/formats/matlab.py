"""Reading a MAT file, of version 5 or 7.3."""

from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

import numpy as np

from commtopo.readers.formats.arrays import from_variables
from commtopo.readers.table import Table
from commtopo.records.size_limits import require_within_limits


def read_matlab(path: Path) -> Table:
    import h5py
    from scipy.io import loadmat, whosmat

    if not h5py.is_hdf5(path):
        for _, shape, _ in whosmat(path):
            _require_small(str(path), shape)
        content = loadmat(path, simplify_cells=True)
        return from_variables(str(path), "MATLAB file", dict(_fields(content)))
    with h5py.File(path) as file:
        variables = {}
        for name, stored in _fields(file):
            if stored.dtype.kind in "biuf" and stored.attrs.get("MATLAB_class") != b"char":
                _require_small(str(path), stored.shape)
                variables[name] = stored[()].T
    return from_variables(str(path), "MATLAB 7.3 file", variables)


def _require_small(source: str, shape: tuple[int, ...]) -> None:
    samples = max(shape, default=0)
    require_within_limits(source, samples, int(np.prod(shape)) // max(samples, 1))


def _fields(struct: Mapping[str, Any], prefix: str = "") -> Iterator[tuple[str, Any]]:
    """Flatten structs. The fields of a file's only struct keep their own names."""
    names = [name for name in struct if not name.startswith(("__", "#"))]
    for name in names:
        if isinstance(value := struct[name], Mapping):
            yield from _fields(value, prefix if len(names) == 1 else f"{prefix}{name}.")
        else:
            yield prefix + name, value
