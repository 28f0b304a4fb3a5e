"""Reading the CSV that InfluxDB's Flux queries give: several tables, each with its own header.

#datatype,string,long,dateTime:RFC3339,double,string
#default,_result,,,,
,result,table,_time,_value,_field
,,0,2025-03-13T00:15:00Z,50.0,u_kiln
"""

import csv
import re
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from commtopo.core.errors import InputError
from commtopo.core.notices import Notice
from commtopo.readers.formats.text.arrow_columns import split_numbers, strings
from commtopo.readers.table import Table
from commtopo.records.size_limits import require_within_limits

START = re.compile(rb"(?:#(?:group|datatype|default),.*\n)*,(?:result,table|error,reference)\b.*\n")
BREAK = re.compile(rb"\n(?:\r?\n|#|,result,table,)")
BLANK_LINES = re.compile(rb"(?:\xef\xbb\xbf|\r?\n)*")


@dataclass(frozen=True)
class FluxTable:
    """One of a file's tables, with every cell a string."""

    content: Any
    first_line: int
    textual: set[str]
    """The columns that are declared as strings, such as tags, whatever they look like."""


def is_flux(first_lines: list[str]) -> bool:
    return START.match("".join(filter(str.strip, first_lines[:8])).lstrip().encode()) is not None


def read_flux(path: Path, encoding: str, assumed: tuple[Notice, ...]) -> Table | None:
    """Return the tables' rows under the names of all their columns, or None if it was edited."""
    import pyarrow as pa

    sections, notices, count, text = [], [], 0, path.read_bytes()
    if not encoding.startswith("utf-8"):  # Windows PowerShell saves a command's output as UTF-16.
        text = text.decode(encoding, "replace").encode()
    # A program on Windows that saves the reply as text doubles each carriage return.
    text = text.replace(b"\r\r\n", b"\r\n")
    try:
        for section in _sections(text):
            if section is None:
                return None
            if "error" in section.content.column_names[:2]:
                error = "".join(section.content["error"].to_pylist())[:200]
                message = f"{path} ends in an error from InfluxDB, so it may lack rows: {error}"
                notices.append(Notice("footer", message))
            else:
                sections.append(section)
                count += len(section.content)
    except (pa.ArrowInvalid, UnicodeError):
        return None
    if not count:
        raise InputError(notices[0].message if notices else f"{path} has no rows below its header.")
    names = list(dict.fromkeys(name for s in sections for name in s.content.column_names))
    require_within_limits(str(path), count, len(names))
    columns = [
        pa.chunked_array([chunk for s in sections for chunk in _chunks(s.content, name)])
        for name in names
    ]
    textual = set().union(*(section.textual for section in sections))
    numeric = [i for i, name in enumerate(names) if name not in textual]
    values, texts = split_numbers(columns, numeric, len(names), ".")
    lines = np.concatenate([s.first_line + np.arange(len(s.content)) for s in sections])
    return Table(
        str(path),
        "InfluxDB CSV",
        tuple(names),
        values,
        lines,
        "line",
        texts=texts,
        mark=".",
        notices=(*assumed, *notices),
    )


def _sections(text: bytes) -> Iterator[FluxTable | None]:
    start = counted = 0
    line = 1
    while (blank := BLANK_LINES.match(text, start)) and blank.end() < len(text):
        top = START.match(text, blank.end())
        if top is None:
            yield None
            return
        after = BREAK.search(text, top.end() - 1)
        start = after.start() + 1 if after else len(text)
        line += text.count(b"\n", counted, top.end())
        counted = top.end()
        if start > top.end():
            yield _section(top[0].decode(), memoryview(text)[top.end() : start], line)


def _section(top: str, body: memoryview, first_line: int) -> FluxTable | None:
    import pyarrow as pa
    import pyarrow.compute as pc
    from pyarrow import csv as arrow_csv

    *annotations, names = csv.reader(top.splitlines())
    if len(set(names)) < len(names):
        return None
    declared = {row[0]: dict(zip(names[1:], row[1:], strict=False)) for row in annotations}
    content = arrow_csv.read_csv(
        pa.BufferReader(pa.py_buffer(body)),
        arrow_csv.ReadOptions(column_names=names),
        convert_options=arrow_csv.ConvertOptions(column_types=dict.fromkeys(names, pa.string())),
    )
    for name, default in declared.get("#default", {}).items():
        if default:
            is_filled = pc.binary_length(content[name]).cast(pa.bool_())
            filled = pc.if_else(is_filled, content[name], strings([default])[0])
            content = content.set_column(names.index(name), name, filled)
    kinds = declared.get("#datatype", {})
    textual = {name for name, kind in kinds.items() if kind.startswith(("string", "dateTime:RFC"))}
    return FluxTable(content, first_line, textual)


def _chunks(content: Any, name: str) -> list[Any]:
    import pyarrow as pa

    if name in content.column_names:
        return list(content[name].chunks)
    return [pa.repeat(strings([""])[0], len(content))]
