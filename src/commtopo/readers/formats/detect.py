"""Choosing the reader for a file, from the one table of formats, or for data in memory.

The readers of anything but text are imported when they are needed, so the command starts quickly.
Each has an import statement, since a study follows those to find the code that a step runs.
"""

from __future__ import annotations

import re
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from functools import partial
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING, Any, TypeAlias

from commtopo.core.errors import InputError
from commtopo.readers.formats.grid.shape import NoTableError
from commtopo.readers.formats.packed.unpacking import Tally
from commtopo.readers.formats.text.delimited import delimited_cells, read_text
from commtopo.readers.options import ReadOptions
from commtopo.readers.table import Table

if TYPE_CHECKING:
    import pandas as pd
    import xarray as xr
    from numpy.typing import ArrayLike, NDArray

Source: TypeAlias = (
    "str | PathLike[str] | pd.DataFrame | xr.Dataset | Mapping[str, ArrayLike] | NDArray[Any]"
)
Data: TypeAlias = "Source | Sequence[Source]"
Sign: TypeAlias = "bytes | Callable[[File], object]"
Reader: TypeAlias = "Callable[[File], Table | list[Table]]"


def sources_in(data: Data) -> list[Any]:
    """Return the experiments in `data`, which is one of them or a list."""
    sources = list(data) if isinstance(data, list | tuple) else [data]
    if not sources:
        raise InputError("No measurements were given.")
    return sources


def read_source(source: Any, options: ReadOptions, label: str = "The data") -> list[Table]:
    """Read a file or an object. `label` stands for an object in messages.

    An archive gives a table for each member, and a file with several clocks one for each clock.
    """
    if isinstance(source, str | PathLike):
        return _read(File(Path(source), options))
    from commtopo.readers.formats.arrays.memory import read_object

    tables = read_object(source, label)
    return [tables] if isinstance(tables, Table) else tables


def read_cells(path: Path, options: ReadOptions) -> list[list[str]]:
    """Return the rows of a small text file or workbook, as text."""
    name, reader = _identify(file := File(path, options))
    if reader is _workbook:
        with _damage_named(path, name):
            return _workbook(file, as_cells=True)
    if file.is_archive:
        raise InputError(f"{path} is compressed. Unpack it first.")
    return delimited_cells(path, options)


class File:
    """A file, with what tells its format. `tally` and `depth` count the archives that it is in."""

    def __init__(
        self, path: Path, options: ReadOptions, tally: Tally | None = None, depth: int = 0
    ) -> None:
        self.path, self.options, self.tally, self.depth = path, options, tally, depth
        try:
            if path.exists() and not path.is_file():
                raise InputError(f"{path} is a folder or a stream. Name the files to read.")
            with path.open("rb") as file:
                self.start = start = file.read(1024)
                file.seek(max(0, path.stat().st_size - 256))
                self.last = file.read().replace(b"\0", b"").rstrip()[-1:]
        except OSError as error:
            raise InputError(f"Cannot read {path}: {error.strerror}.") from None
        self.suffix, self.is_archive, self.members = path.suffix.lower(), False, list[str]()
        is_binary = re.search(rb"[\0-\x08]|^(BZh|MATLAB [57]|\x89HDF)", start)
        self.is_text = not is_binary and self.suffix != ".parquet"
        if not self.is_text:
            from commtopo.readers.formats.packed.archive import ZIP, is_archive, zip_names

            self.is_archive = is_archive(start)
            self.members = zip_names(path) if start.startswith(ZIP) else []


def _identify(file: File) -> tuple[str, Reader]:
    for sign, (name, reader) in FORMATS.items():
        if not (sign(file) if callable(sign) else re.match(sign, file.start)):
            continue
        if isinstance(reader, str):
            despite = " despite its name" if file.suffix in (".xls", ".xlsx", ".csv") else ""
            raise NoTableError(
                f"{file.path} is {name}{despite}, which commtopo does not read. {reader}."
            )
        if not file.is_text:
            return name, reader
    return "", lambda file: read_text(file.path, file.options)


def _read(file: File) -> list[Table]:
    name, reader = _identify(file)
    with _damage_named(file.path, name):
        tables = reader(file)
    return [tables] if isinstance(tables, Table) else tables


@contextmanager
def _damage_named(path: Path, name: str) -> Iterator[None]:
    try:
        yield
    except Exception as error:
        # These libraries meet a damaged file with exceptions of every class.
        if not name or isinstance(error, InputError | MemoryError):
            raise
        reason = " ".join(str(error).split())[:200]
        raise InputError(f"{path} is damaged, or is not {name} ({reason}).") from error


def _workbook(file: File, *, as_cells: bool = False) -> Any:
    from commtopo.readers.formats.excel.workbook import open_xlsx, read_workbook, workbook_cells
    from commtopo.readers.formats.excel.xls import open_xls

    read = workbook_cells if as_cells else read_workbook
    return read(file.path, file.options, open_xlsx if file.members else open_xls)


def _archive(file: File) -> list[Table]:
    from commtopo.readers.formats.packed.archive import DEEPEST, read_archive

    if file.depth == DEEPEST:
        raise InputError(f"{file.path} lies too deep in archives within archives. Unpack it first.")
    tally = file.tally or Tally(str(file.path))
    member = partial(File, options=file.options, tally=tally, depth=file.depth + 1)
    return read_archive(file.path, file.start, lambda path: _read(member(path)), tally)


def _npz(file: File) -> Table | list[Table]:
    from commtopo.readers.formats.arrays.npz import read_npz

    return read_npz(file.path)


def _npy(file: File) -> Table | list[Table]:
    from commtopo.readers.formats.arrays.npz import read_npy

    return read_npy(file.path)


def _netcdf(file: File) -> Table | list[Table]:
    from commtopo.readers.formats.arrays.netcdf import read_netcdf

    return read_netcdf(file.path)


def _feather(file: File) -> Table | list[Table]:
    from commtopo.readers.formats.arrays.parquet import read_feather

    return read_feather(file.path)


def _matlab(file: File) -> Table | list[Table]:
    from commtopo.readers.formats.matlab.mat_file import read_matlab

    return read_matlab(file.path)


def _parquet(file: File) -> Table | list[Table]:
    from commtopo.readers.formats.arrays.parquet import read_parquet

    return read_parquet(file.path)


def _has(member: str) -> Sign:
    return lambda file: member in file.members


def _text(start: bytes, ends: bytes) -> Sign:
    """A table may have a line of XML or JSON above it, but does not end like one."""
    marks = b"\xef\xbb\xbf\xff\xfe \t\r\n"
    return lambda f: f.last in ends and re.match(start, f.start.replace(b"\0", b"").lstrip(marks))


def _is_xlsx(file: File) -> bool:
    return "[Content_Types].xml" in file.members and "workbook" in " ".join(file.members).lower()


def _is_comtrade_data(file: File) -> bool:
    beside = map(file.path.with_suffix, (".cfg", ".CFG") if file.suffix == ".dat" else ())
    for settings in filter(Path.is_file, beside):
        with settings.open("rb") as opened:
            if re.match(rb"(?i).*\n *\d+ *, *\d+ *A *,", opened.read(1024)):
                return True
    return False


EXPORT = "Export the measurements as CSV"
UNPACK = "Unpack it first"
FROM_SPREADSHEET = "Open it in a spreadsheet, and save it as xlsx or CSV"
COMTRADE = (
    "part of a COMTRADE record",
    "Export it as CSV from its viewer, or with Python's comtrade",
)
FORMATS: dict[Sign, tuple[str, Reader | str]] = {
    _has("xl/workbook.bin"): ("a binary Excel workbook (xlsb)", "Save it as xlsx or CSV"),
    _has("word/document.xml"): ("a Word document", EXPORT),
    _has("ppt/presentation.xml"): ("a PowerPoint presentation", EXPORT),
    _has("META-INF/manifest.xml"): ("an OpenDocument file (ods)", "Save it as xlsx or CSV"),
    _has("Index/Document.iwa"): ("an Apple Numbers file", "Export it as xlsx or CSV"),
    _has("simulink/blockdiagram.xml"): ("a Simulink model", "Run it, and save its signals as MAT"),
    _has("modelDescription.xml"): ("an FMU", "Simulate it, and save the result as CSV"),
    _is_xlsx: ("a workbook", _workbook),
    # An Office container, or the first record of a workbook that has none.
    rb"\xd0\xcf\x11\xe0|\t(\0\x04|[\x02\x04]\x06|\x08[\x08\x10])\0": ("a workbook", _workbook),
    lambda f: f.members and all(m.endswith(".npy") for m in f.members): ("a NumPy archive", _npz),
    lambda f: f.is_archive: ("", _archive),
    rb"\x93NUMPY": ("a NumPy file", _npy),
    lambda f: f.suffix != ".mat" and re.match(rb"\x89HDF|CDF[\x01\x02\x05]", f.start): (
        "a NetCDF file",
        _netcdf,
    ),
    rb"ARROW1\0": ("a Feather file", _feather),
    rb"TDS[mh][\0-\xff]\0\0\0": ("a TDMS file", "Export it as CSV from LabVIEW, or with npTDMS"),
    rb"(MDF     |UnFinMF )\d": ("an MDF measurement file", "Export it as CSV or MAT with asammdf"),
    rb"SQLite format 3\0": ("an SQLite database", "Export the table with sqlite3 -header -csv"),
    rb"[\0-\xff]{4}Standard (Jet|ACE) DB": ("an Access database", "Export the table as CSV"),
    rb"[\0-\xff]{8}DUCK[\0-\xff]\0": ("a DuckDB database", "Export the table as Parquet"),
    rb"\x80[\x02-\x05]": ("a Python pickle", "Load it in Python, and pass the DataFrame or arrays"),
    rb"FEA1.*\0": ("a Feather file of version 1", "Save it as Parquet"),
    rb"RD[XA][23]\n|X\n\0\0\0[\x02\x03]": ("an RData or RDS file", "Save it from R with write.csv"),
    rb"\$FL[23]@": ("an SPSS file", EXPORT),
    rb"<stata_dta>": ("a Stata file", EXPORT),
    rb"\x0e\x03\x13\x01": ("an HDF4 file", "Convert it to NetCDF"),
    rb"RIFF[\0-\xff]{4}WAVE": ("a WAV file", "Load it with scipy.io.wavfile, and pass the array"),
    rb"#ROSBAG|\x89MCAP": ("a ROS bag", "Export its topics as CSV"),
    rb"ULog\x01": ("a PX4 log", "Export it with ulog2csv"),
    rb"[\0-\xff]{2}:WFM#|:WFM(PRE|OUTPRE|P):": ("a Tektronix waveform", "Save it as CSV"),
    rb"Program Version,EnergyPlus": ("raw EnergyPlus output", "Use eplusout.csv, from ReadVarsESO"),
    rb"7z\xbc\xaf": ("a 7z archive", UNPACK),
    rb"Rar!\x1a": ("a RAR archive", UNPACK),
    rb"\x28\xb5\x2f\xfd": ("compressed with zstd", UNPACK),
    rb"\x04\x22\x4d\x18": ("compressed with LZ4", UNPACK),
    rb"\x1f\x9d": ("compressed with Unix compress", UNPACK),
    rb"%PDF": ("a PDF", EXPORT),
    rb"\{\\rtf": ("an RTF document", EXPORT),
    rb"\x89PNG|\xff\xd8\xff|GIF8[79]a": ("a picture", EXPORT),
    rb"version https://git-lfs": ("a Git LFS pointer", "Fetch the file itself with git lfs pull"),
    rb"(?i).*\n *\d+ *, *\d+ *A *, *\d+ *D *\r?\n|--- *file type: *CFG": COMTRADE,
    rb"(# D[DM]L\s|(#.*\n)*[\w.-]+(,[\w.-]+=[^ ,]+)* [\w.-]+=[^ ]+ \d{10,19}\r?\n)": (
        "InfluxDB line protocol",
        "Export the result of a query as CSV",
    ),
    lambda f: f.suffix == ".mat" and f.start.startswith(b"# Created by Octave"): (
        "in Octave's text format",
        "Save it from Octave with save -v7",
    ),
    _is_comtrade_data: COMTRADE,
    _text(rb"(?is)<(!doctype html|html|head|meta|body|table|div|style)\b", b">"): (
        "an HTML page",
        FROM_SPREADSHEET,
    ),
    _text(rb"(?s)<\?xml.*office:spreadsheet", b">"): ("an XML spreadsheet", FROM_SPREADSHEET),
    _text(rb"MIME-Version:", b"-"): ("an HTML archive", FROM_SPREADSHEET),
    _text(rb"<[?!\w]", b">"): ("XML", EXPORT),
    _text(rb'[\[\s]*\{\s*["}]|\[\s*[\["]|\[[-+\d\s.,eE]*(\]\s*)?$', b"]}"): (
        "JSON",
        "Load it with pandas, and pass the DataFrame or save that as CSV",
    ),
    rb"MATLAB [57]": ("a MAT file", _matlab),
    # MATLAB's save -ascii writes text under any name.
    lambda f: f.suffix == ".mat" and b"\0" in f.start: ("a MAT file", _matlab),
    lambda f: f.start[:4] == b"PAR1" and not f.start[:128].isascii(): ("a Parquet file", _parquet),
    lambda f: f.suffix == ".parquet": ("a Parquet file", _parquet),
}
"""Each format's name and its reader or advice, under a pattern for its first bytes or a test. The
first match holds, and with none the file is text. A reader with no name reports damage itself."""
