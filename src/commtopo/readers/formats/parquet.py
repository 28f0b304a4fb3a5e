"""Reading a Parquet file."""

from pathlib import Path

from commtopo.readers.formats.arrays import from_frame
from commtopo.readers.table import Table
from commtopo.records.size_limits import require_within_limits


def read_parquet(path: Path) -> Table:
    from pyarrow import parquet

    with parquet.ParquetFile(path) as file:
        require_within_limits(str(path), file.metadata.num_rows, file.metadata.num_columns)
        return from_frame(str(path), "Parquet file", file.read().to_pandas())
