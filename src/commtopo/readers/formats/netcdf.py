"""Reading a NetCDF file."""

from pathlib import Path

from commtopo.readers.formats.arrays import from_dataset
from commtopo.readers.table import Table


def read_netcdf(path: Path) -> Table:
    import xarray as xr

    with xr.open_dataset(path, engine="netcdf4", decode_timedelta=False) as dataset:
        return from_dataset(str(path), "NetCDF file", dataset)
