"""Archives, workbooks, and the formats that are only named."""

import bz2
import gc
import gzip
import io
import lzma
import pickle
import sqlite3
import tarfile
import tempfile
import zipfile
from contextlib import closing
from datetime import datetime, timedelta

import numpy as np
import openpyxl
import pandas as pd
import pytest
import xlwt

from commtopo.core.errors import InputError
from commtopo.readers.formats.detect import read_cells, read_source
from commtopo.readers.formats.excel import xlsx_size
from commtopo.readers.formats.packed import archive
from commtopo.readers.options import ReadOptions
from commtopo.records import size_limits

VALUES = np.round(np.random.default_rng(0).normal(size=(40, 2)), 4)
FRAME = pd.DataFrame(VALUES, columns=["u_a", "y_a"])
CSV = FRAME.to_csv(index=False).encode()


@pytest.fixture(autouse=True)
def scratch(tmp_path, monkeypatch):
    (folder := tmp_path / "scratch").mkdir()
    monkeypatch.setattr(tempfile, "tempdir", str(folder))
    return folder


@pytest.fixture
def read(tmp_path):
    def tables_of(name, content, **options):
        (tmp_path / name).write_bytes(content)
        return read_source(tmp_path / name, ReadOptions(**options))

    return tables_of


def written(write):
    write(stream := io.BytesIO())
    return stream.getvalue()


def zipped(members):
    with zipfile.ZipFile(stream := io.BytesIO(), "w", zipfile.ZIP_DEFLATED) as packed:
        for name, content in members.items():
            packed.writestr(name, content)
    return stream.getvalue()


def tarred(name, content):
    entry = tarfile.TarInfo(name)
    entry.size = len(content)
    with tarfile.open(fileobj=(stream := io.BytesIO()), mode="w:gz") as packed:
        packed.addfile(entry, io.BytesIO(content))
    return stream.getvalue()


def xls(**sheets):
    book, as_date = xlwt.Workbook(), xlwt.easyxf(num_format_str="yyyy-mm-dd hh:mm")
    for title, rows in sheets.items():
        sheet = book.add_sheet(title)
        for r, row in enumerate(rows):
            for c, value in enumerate(row):
                sheet.write(r, c, value, *[as_date] * isinstance(value, datetime))
    return written(book.save)


def assert_is_the_log(table):
    np.testing.assert_array_equal(table.matrix([table.names.index(n) for n in FRAME]), VALUES)


PACKED = {
    "gz": lambda _, content: gzip.compress(content),
    "bz2": lambda _, content: bz2.compress(content),
    "xz": lambda _, content: lzma.compress(content),
    "zip": lambda name, content: zipped({name: content}),
    "tar.gz": tarred,
    "zip.zip": lambda name, content: zipped({"inner.zip": zipped({name: content})}),
}
INSIDE = {
    "log.csv": lambda: CSV,
    "log.xlsx": lambda: written(lambda stream: FRAME.to_excel(stream, index=False)),
    "log.xls": lambda: xls(log=[list(FRAME), *VALUES.tolist()]),
    "log.parquet": lambda: written(FRAME.to_parquet),
    "log.npz": lambda: written(lambda stream: np.savez(stream, **FRAME)),
}


@pytest.mark.parametrize("packing", PACKED)
@pytest.mark.parametrize("name", INSIDE)
@pytest.mark.long
def test_any_format_may_be_packed_and_leaves_nothing_behind(read, tmp_path, scratch, name, packing):
    (table,) = read(f"{name}.{packing}", PACKED[packing](name, INSIDE[name]()))
    gc.collect()
    assert_is_the_log(table)
    assert table.source.startswith(str(tmp_path / f"{name}.{packing}"))
    del table
    gc.collect()
    assert not list(scratch.iterdir())


def test_a_zip_gives_its_data_in_order_and_names_the_rest(read, tmp_path):
    members = {"day10.csv": CSV, "../day2.csv": CSV, "README.txt": "1 2\n3 4\n", "notes.txt": "Hi"}
    hidden = {"__MACOSX/._day2.csv": b"\0\5", ".DS_Store": b"\0\1", "empty/": b""}
    tables = read("logs.zip", zipped(members | hidden))
    assert [t.source for t in tables] == [
        f"{tmp_path / 'logs.zip'}/{n}" for n in list(members)[1::-1]
    ]
    (notice,) = tables[0].notices
    assert notice.code == "skipped"
    assert "left out README.txt, notes.txt, as" in notice.message


def test_a_fault_in_a_member_names_the_member(read, tmp_path, scratch):
    with pytest.raises(InputError) as refusal:
        read("logs.zip", zipped({"a.csv": CSV, "b.csv": CSV + b"1,2,3\n4,5\n"}))
    assert str(refusal.value).startswith(f"{tmp_path / 'logs.zip'}/b.csv, line 42")
    assert not list(scratch.iterdir())


def encrypted_zip():
    content = bytearray(zipped({"log.csv": CSV}))
    content[content.index(b"PK\x01\x02") + 8] |= 1
    return bytes(content)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (gzip.compress(CSV)[:-30], "cut short"),
        (bz2.compress(CSV)[:-30], "cut short"),
        (zipped({"log.csv": CSV})[:-30], "cut short"),
        (encrypted_zip(), "encrypted"),
        (zipped({}), "holds no measurements"),
        (zipped({"a.pdf": "", "b.json": '{"a": 1}'}), "no measurements. It has: a.pdf, b.json"),
        (gzip.compress(gzip.compress(gzip.compress(gzip.compress(CSV)))), "too deep"),
    ],
    ids=range(7),
)
def test_an_archive_that_cannot_be_read_says_why(read, content, message):
    with pytest.raises(InputError, match=message):
        read("logs", content)


@pytest.mark.parametrize(
    ("members", "message"),
    [
        ({f"{k}.csv": "1,2\n" * 4_000 for k in range(4)}, "more than 10,000 samples"),
        ({"a.csv": ("1," * 999 + "1\n") * 8_000}, "limit for 1,000 columns"),
        ({f"{k}.mat": bytes(15_000_000) for k in range(3)}, "unpacks to more than 40 MB"),
        ({"a.csv": "1" * 20_000_000}, "a line past the limit"),
    ],
    ids=["samples", "values", "bytes", "line"],
)
def test_an_oversized_archive_is_refused_before_it_is_written(read, monkeypatch, members, message):
    monkeypatch.setattr(size_limits, "MOST_SAMPLES", 10_000)
    monkeypatch.setattr(size_limits, "MOST_VALUES", 5_000_000)
    monkeypatch.setattr(archive.shutil, "copyfileobj", lambda *_: pytest.fail("written"))
    with pytest.raises(InputError, match=message):
        read("logs.zip", zipped(members))


@pytest.mark.parametrize(
    ("module", "limit", "message"),
    [
        (size_limits, "MOST_SAMPLES", "more than 30 samples"),
        (xlsx_size, "MOST_TAGS_HELD", "more text"),
        (xlsx_size, "MOST_BYTES_HELD", "more text"),
    ],
)
def test_an_oversized_workbook_is_refused_before_it_is_parsed(
    read, monkeypatch, module, limit, message
):
    content = written(pd.concat([FRAME] * 10).to_excel)
    monkeypatch.setattr(module, limit, 30)
    monkeypatch.setattr(openpyxl, "load_workbook", lambda *_, **__: pytest.fail("parsed"))
    with pytest.raises(InputError, match=message):
        read("log.xlsx", content)


def test_xls_has_dates_titles_and_sheets_as_xlsx_has(read):
    stamps = [datetime(2025, 3, 13) + timedelta(minutes=15 * k) for k in range(40)]
    rows = [["Kiln"], [], ["time", *FRAME], *zip(stamps, *VALUES.T.tolist(), strict=True)]
    (table,) = read("log.xls", xls(notes=[["by", "me"]], May=rows))
    assert_is_the_log(table)
    assert table.texts[0].head == list(map(str, stamps))
    with pytest.raises(InputError, match=r"May, June.*`sheet"):
        read("log.xls", xls(May=rows[:20], June=rows))
    assert_is_the_log(*read("log.xls", xls(May=rows[:20], June=rows), sheet="june"))


def test_a_sheet_may_be_transposed_or_have_a_long_preamble(read):
    assert_is_the_log(*read("log.xlsx", written(lambda s: FRAME.T.to_excel(s, header=False))))
    settings = [[f"Setting {k}", k] for k in range(300)]
    assert_is_the_log(*read("log.xls", xls(log=[*settings, list(FRAME), *VALUES.tolist()])))


def test_a_cost_table_may_be_xls(tmp_path):
    (tmp_path / "costs.xls").write_bytes(xls(costs=[["", "a"], ["a", 2.0]]))
    assert read_cells(tmp_path / "costs.xls", ReadOptions()) == [["", "a"], ["a", "2"]]


@pytest.mark.parametrize("above", [b"", b'{"site": "north"}\n', b"<log>\n", b"MDF plant\n"])
def test_text_is_read_whatever_its_name_or_title(read, above):
    assert_is_the_log(*read("log.xls", above + CSV.replace(b",", b"\t")))


def test_a_mat_file_that_is_text_is_not_called_damaged(read):
    assert_is_the_log(*read("log.mat", CSV.replace(b",", b"   ")))
    with pytest.raises(InputError, match="Octave's text format"):
        read("log.mat", b"# Created by Octave 8.4.0\n# name: u\n 1 2\n")


def database():
    with closing(sqlite3.connect(":memory:")) as connection:
        FRAME.to_sql("log", connection)
        return connection.serialize()


SETTINGS = b"Works,1,1999\n2,2A,0D\n1,u_a,,line,V,0.005,0,0,-32768,32767,1,1,P\n"
FOREIGN = [
    ("COMTRADE", SETTINGS),
    ("COMTRADE", b"--- file type: CFG ---\n" + SETTINGS),
    ("TDMS", b"TDSm\x0e\0\0\0" + bytes(40)),
    ("MDF", b"MDF     4.10    " + bytes(40)),
    ("SQLite", database()),
    ("JSON", FRAME.to_json(indent=1).encode()),
    ("JSON", FRAME.to_json(orient="records", lines=True).encode()),
    ("JSON", FRAME.to_json(orient="values").encode()),
    ("HTML", FRAME.to_html().encode("utf-16")),
    ("XML", b'<?xml version="1.0"?>\n<log><u>1</u></log>\n'),
    ("line protocol", b"room,site=a heat=1.5,fan=2i 1741824900000000000\n" * 9),
    ("pickle", pickle.dumps(FRAME)),
    ("RData", gzip.compress(b"RDX3\nX\n" + bytes(40))),
    ("7z", b"7z\xbc\xaf\x27\x1c" + bytes(40)),
    ("zstd", b"\x28\xb5\x2f\xfd" + bytes(40)),
    ("PDF", b"%PDF-1.7\n"),
    ("ods", zipped({"META-INF/manifest.xml": "", "content.xml": ""})),
    ("xlsb", zipped({"[Content_Types].xml": "", "xl/workbook.bin": ""})),
    ("Word", zipped({"[Content_Types].xml": "", "word/document.xml": ""})),
]


@pytest.mark.parametrize(("kind", "content"), FOREIGN, ids=range(len(FOREIGN)))
def test_what_is_not_read_is_named(read, kind, content):
    with pytest.raises(InputError, match=rf"log.xls is .*{kind}.*does not read\. \w"):
        read("log.xls", content)


def test_the_raw_counts_of_a_comtrade_record_are_not_taken_for_values(read, tmp_path):
    assert_is_the_log(*read("fault.dat", CSV))
    (tmp_path / "fault.cfg").write_bytes(SETTINGS)
    with pytest.raises(InputError, match="COMTRADE"):
        read("fault.dat", CSV)
