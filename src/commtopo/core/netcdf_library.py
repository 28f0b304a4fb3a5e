"""Every call to netcdf-c goes through here, for two of its limits.

It is not thread-safe, even on different files, so one thread at a time may have a file open.

It cannot open every path that Python can. On Windows, a letter outside ASCII in a folder's name is
enough (netcdf4-python issues 941 and 1482). It is then given the file's bytes instead.
"""

import mmap
import threading
from collections.abc import Hashable, Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import netCDF4
import xarray as xr
from xarray.backends.netCDF4_ import NETCDF4_PYTHON_LOCK

SIGNATURES = b"\x89HDF", b"CDF"
MOST_COPIED_BYTES = 100_000_000
"""A larger file is mapped, which saves memory. But netCDF4 never lets go of what it fails to open,
and Windows then cannot replace that file."""

_this_thread = threading.local()


@contextmanager
def _turn() -> Iterator[None]:
    """Hold xarray's lock, which also keeps out the user's own threads. A thread may nest this."""
    if getattr(_this_thread, "has_turn", False):
        yield
        return
    with NETCDF4_PYTHON_LOCK:
        _this_thread.has_turn = True
        try:
            yield
        finally:
            _this_thread.has_turn = False


@contextmanager
def open_netcdf(path: Path) -> Iterator[netCDF4.Dataset]:
    with _turn():
        try:
            # An absolute path cannot be taken for the address of a server.
            root = netCDF4.Dataset(path.resolve())
        except (OSError, UnicodeError):
            with path.open("rb") as file:
                if not file.read(4).startswith(SIGNATURES):
                    raise
            root = netCDF4.Dataset("content", memory=_content(path))
        with root:
            yield root


def _content(path: Path) -> bytes | mmap.mmap:
    if path.stat().st_size <= MOST_COPIED_BYTES:
        return path.read_bytes()
    with path.open("rb") as file:
        return mmap.mmap(file.fileno(), 0, access=mmap.ACCESS_READ)


def _store(root: netCDF4.Dataset) -> xr.backends.NetCDF4DataStore:
    """The caller holds the lock already."""
    return xr.backends.NetCDF4DataStore(root, lock=False)  # type: ignore[no-untyped-call]


def load_netcdf(path: Path) -> xr.Dataset:
    with open_netcdf(path) as root:
        dataset = xr.open_dataset(_store(root)).load()
    dataset.set_close(None)
    return dataset


def save_netcdf(dataset: xr.Dataset, path: Path, encoding: Mapping[Hashable, Any]) -> None:
    """Write the file, or raise an `OSError` that gives the cause."""

    def fill(root: netCDF4.Dataset) -> memoryview:
        try:
            dataset.dump_to_store(_store(root), encoding=encoding)
        finally:
            content = root.close()
        return content

    with _turn():
        try:
            fill(netCDF4.Dataset(path.resolve(), "w"))
        except (OSError, RuntimeError, UnicodeError):
            # netcdf-c does not say why it failed, and Python will if it fails too. Memory is the
            # second choice because a file made there cannot be appended to (netcdf-c issue 3334).
            path.write_bytes(fill(netCDF4.Dataset("content", "w", memory=0)))
