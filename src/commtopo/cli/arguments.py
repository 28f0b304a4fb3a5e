"""What only the command has: the files that it reads and writes."""

from collections.abc import Mapping
from pathlib import Path
from typing import Annotated, Any

from typer import Argument, Option

from commtopo.api.saving import Output, destination
from commtopo.core.errors import InputError

Files = Annotated[
    list[Path],
    Argument(
        metavar="FILE...",
        help="Measurements, one experiment in each: text, xlsx, MAT, Parquet or NetCDF.",
    ),
]
SavedDesign = Annotated[Path, Argument(metavar="DESIGN.nc", help="From `commtopo design -o`.")]
Json = Annotated[bool, Option("--json", help="Print only JSON.")]
SaveTo = Annotated[
    Path | None, Option("-o", "--output", metavar="FILE.nc", help="Save the result.")
]
Report = Annotated[
    Path | None, Option(metavar="FILE.html", help="Write a report that works offline.")
]


def check_destinations(
    files: list[Path], given: Mapping[str, Any], paths: Mapping[Output, Path | None]
) -> None:
    """Refuse a destination before the work, rather than after it."""
    read = [*files, *(value for value in given.values() if isinstance(value, Path))]
    targets = [destination(path, output, read) for output, path in paths.items() if path]
    if len({target.resolve() for target in targets}) < len(targets):
        raise InputError("-o and --report name the same file.")
