"""Where a result may be written, and what the results share when they are."""

from __future__ import annotations

import csv
import re
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING, Any

from commtopo.api.case import Case
from commtopo.core.errors import InputError
from commtopo.core.notices import Notice, notices_to_json

if TYPE_CHECKING:
    import xarray as xr


@dataclass(frozen=True)
class Output:
    """A kind of file that commtopo writes. A file's content shows its kind, and not its name."""

    noun: str
    recognises: Callable[[Path], bool]


def _is_netcdf_result(path: Path) -> bool:
    from commtopo.core.netcdf import is_stored_result

    return is_stored_result(path)


def _marked(marks: dict[bytes, bytes]) -> Callable[[Path], bool]:
    """Recognise a file that starts with one of the keys, and holds that key's mark."""

    def recognises(path: Path) -> bool:
        with path.open("rb") as file:
            start = file.read(64).lstrip()
        return any(start.startswith(key) and marks[key] in path.read_bytes() for key in marks)

    return recognises


def _is_test(path: Path) -> bool:
    """After the sample's number and any time, each column of a test is plus or minus one size."""
    with path.open(encoding="utf-8", errors="replace", newline="") as file:
        rows = csv.reader(file)
        try:
            first, second, *rest = next(rows)
            if first.lstrip("_") != "sample":
                return False
            skipped = 2 if rest and re.fullmatch(r"_*time( \(.*\))?", second) else 1
            sizes = set()
            for number, row in enumerate(rows):
                sizes.add(tuple(abs(float(cell)) for cell in row[skipped:]))
                if row[:1] != [str(number)] or len(sizes) > 1:
                    return False
        except (csv.Error, ValueError):
            return False
    return bool(sizes)


NETCDF = Output("a NetCDF result", _is_netcdf_result)
REPORT = Output("a report", _marked({b"<!doctype html>": b'class="quiet">Made by commtopo '}))
TEST = Output("a set-point test", _is_test)
# Every release has given a run's plot an empty description, which other programs leave out.
PLOT = Output(
    "a plot of a run",
    _marked(
        {
            b"\x89PNG": b"\0\0\0\x0ctEXtDescription\0",
            b"%PDF": b"/Subject ()",
            b"<?xml": b"<dc:description/>",
        }
    ),
)


def file_in_a_folder(path: str | PathLike[str]) -> Path:
    target = Path(path)
    if not target.parent.is_dir() or (target.exists() and not target.is_file()):
        raise InputError(f"Cannot save to {target}: name a file in a folder that exists.")
    return target


def destination(
    path: str | PathLike[str], output: Output, sources: Iterable[str | PathLike[str]]
) -> Path:
    """Return the path if it holds nothing, or only an earlier output of this kind."""
    target = file_in_a_folder(path)
    if not target.exists():
        return target
    if any(Path(source).exists() and target.samefile(source) for source in sources):
        raise InputError(f"Saving to {target} would overwrite a file that was read.")
    if target.stat().st_size and not output.recognises(target):
        raise InputError(
            f"Saving to {target} would overwrite a file that is not {output.noun} from commtopo. "
            "Name another file, or delete that one first."
        )
    return target


def save_result(
    dataset: xr.Dataset,
    path: str | PathLike[str],
    case: Case,
    parameters: Mapping[str, Any],
    notices: Iterable[Notice],
) -> None:
    from commtopo.core.netcdf import write_dataset

    warned = dataset.assign_attrs(warnings=notices_to_json(notices))
    target = destination(path, NETCDF, case.sources)
    write_dataset(warned, target, {**case.parameters(), **parameters})
