"""The rows and names of text files, as they are before any column is chosen."""

import subprocess
import sys

import numpy as np
import pandas as pd
import pytest

from commtopo.core.errors import InputError
from commtopo.readers.formats.detect import read_source
from commtopo.readers.formats.text import delimited
from commtopo.readers.options import ReadOptions
from commtopo.records import size_limits

COUNT = 600
NAMES = ("time", "u_a", "u_b", "y_a", "y_b")
HEADER = ",".join(NAMES)
STAMPS = [str(stamp) for stamp in pd.date_range("2025-03-13", periods=COUNT, freq="min")]
VALUES = np.round(np.random.default_rng(0).normal(size=(COUNT, 4)).cumsum(axis=0), 3)
ROWS = [",".join([stamp, *map(str, row)]) for stamp, row in zip(STAMPS, VALUES, strict=True)]


@pytest.fixture
def read(tmp_path):
    def table_of(lines):
        path = tmp_path / "log.csv"
        path.write_text("\n".join(lines) + "\n", encoding="utf-8", newline="")
        (table,) = read_source(path, ReadOptions())
        return table

    return table_of


@pytest.fixture
def arrow_only(monkeypatch):
    monkeypatch.setattr(delimited, "gather", lambda *_, **__: pytest.fail("read a row at a time"))


@pytest.fixture(params=["Arrow", "a row at a time"])
def either_way(request, monkeypatch):
    if request.param != "Arrow":
        for reader in ("read_regular", "read_irregular"):
            monkeypatch.setattr(delimited, reader, lambda *_, **__: None)


def cells(table, name):
    codes, distinct = table.texts[table.names.index(name)].coded
    return distinct[codes].tolist()


def numbers(table, *names):
    return table.matrix([table.names.index(name) for name in names])


def assert_is_the_log(table, notices=()):
    assert table.names[:5] == NAMES
    assert cells(table, "time") == STAMPS
    np.testing.assert_array_equal(numbers(table, *NAMES[1:]), VALUES)
    assert [notice.code for notice in table.notices] == list(notices)


@pytest.mark.usefixtures("arrow_only")
@pytest.mark.parametrize("separator", ",;\t")
@pytest.mark.parametrize("tag", ["pump", "Total", "#1 boiler", "%load"])
def test_a_long_table_arrives_whole_whatever_its_first_tag_holds(read, separator, tag):
    rows = [(tag, stamp, "Running", "Good", "line 1", "north", "-") for stamp in STAMPS]
    rows += [("flow", s, str(v), *rows[0][3:]) for s, v in zip(STAMPS, VALUES[:, 0], strict=True)]
    names = ("tag", "time", "value", "quality", "area", "site", "unit")
    table = read(["SCADA export" + 6 * separator, *map(separator.join, [names, *rows])])
    assert table.names == names
    assert list(zip(*(cells(table, name) for name in names[:3]), strict=True)) == [
        row[:3] for row in rows
    ]


@pytest.mark.usefixtures("arrow_only")
def test_text_far_down_leaves_the_other_columns_as_numbers(read):
    table = read([HEADER, *ROWS[:-1], ROWS[-1].rsplit(",", 1)[0] + ",Bad Input", "", "End"])
    assert set(table.texts) == {0, 4}
    assert (cells(table, "y_b")[-1], table.place(COUNT - 1)) == ("Bad Input", f"line {COUNT + 1}")
    np.testing.assert_array_equal(numbers(table, "u_a", "u_b", "y_a"), VALUES[:, :3])


def test_text_is_read_without_pandas(tmp_path):
    (tmp_path / "plain.csv").write_text("u_a,y_a\n" + "1.5,2\n" * 300)
    (tmp_path / "joined.csv").write_text("\n".join([HEADER, *ROWS, HEADER, *ROWS]))
    script = (
        "import sys; from commtopo.readers.formats.detect import ReadOptions, read_source\n"
        "for path in sys.argv[1:]: read_source(path, ReadOptions())\n"
        "sys.exit('pandas' in sys.modules)"
    )
    subprocess.run([sys.executable, "-c", script, *tmp_path.iterdir()], check=True)


FLUX = [
    "#group,false,false,false,false,true,true",
    "#datatype,string,long,dateTime:RFC3339,double,string,string",
    "#default,_result,,,,,",
    ",result,table,_time,_value,_field,room",
    ",,0,2025-03-13T00:00:00Z,1.5,heat,101",
    ",,0,2025-03-13T00:01:00Z,2.5,heat,101",
    "",
    "#group,false,false,true,false,false",
    "#datatype,string,long,string,dateTime:RFC3339,long",
    "#default,mean,,,,",
    ",result,table,_field,_time,_value",
    ",,1,fan,2025-03-13T00:00:00Z,3",
    "",
]


@pytest.mark.parametrize("ending", ["", "\r", "\r\r"])
def test_the_tables_of_a_flux_query_are_matched_by_name(read, ending):
    table = read([line + ending for line in FLUX])
    assert numbers(table, "_value").ravel().tolist() == [1.5, 2.5, 3]
    assert cells(table, "_field") == ["heat", "heat", "fan"]
    assert cells(table, "room") == ["101", "101", ""]
    assert cells(table, "result") == ["_result", "_result", "mean"]
    assert table.rows.tolist() == [5, 6, 12]


@pytest.mark.parametrize("encoding", ["utf-16", "utf-16-le", "cp1252"])
def test_a_flux_query_is_read_in_any_encoding(tmp_path, encoding):
    path = tmp_path / "log.csv"
    path.write_bytes("\r\n".join(FLUX).replace("fan", "lüfter").encode(encoding))
    (table,) = read_source(path, ReadOptions())
    assert numbers(table, "_value").ravel().tolist() == [1.5, 2.5, 3]
    assert cells(table, "_field") == ["heat", "heat", "lüfter"]


def test_a_flux_query_that_failed_midway_says_so(read):
    table = read([*FLUX, "#datatype,string,string", ",error,reference", ",out of memory,"])
    assert len(table) == 3
    assert "out of memory" in table.notices[0].message


def test_influx_1_series_may_have_other_fields(read):
    first = [f'room,"site=a,floor=1",{10**18 + k * 10**9},{k}.5' for k in range(300)]
    second = [f"fan,site=a,{10**18 + k * 10**9},{k},7" for k in range(5)]
    table = read(["name,tags,time,heat", *first, "name,tags,time,speed,heat", *second])
    assert table.names == ("name", "tags", "time", "heat", "speed")
    assert cells(table, "tags")[0] == "site=a,floor=1"
    np.testing.assert_array_equal(
        numbers(table, "heat", "speed")[299:301], [[299.5, np.nan], [7, 0]]
    )


@pytest.mark.parametrize("count", [1, 95, 150, 400])
def test_the_first_states_of_a_history_may_be_words(read, count):
    states = ["heat"] * count + ["1.5"] * (COUNT - count)
    rows = [f"sensor.a,{state},{stamp}" for state, stamp in zip(states, STAMPS, strict=True)]
    assert cells(read(["entity_id,state,last_changed", *rows]), "state") == states


def test_home_assistant_gives_attributes_only_to_some_entities(read):
    rows = [f"sensor.a,{k},{stamp}" for k, stamp in enumerate(STAMPS)]
    header = "entity_id,state,last_changed,current_temperature,hvac_action"
    table = read([header, *rows, f"climate.b,heat,{STAMPS[0]},20.5,idle"])
    assert cells(table, "state")[-2:] == ["599", "heat"]
    np.testing.assert_array_equal(numbers(table, "current_temperature")[-2:, 0], [np.nan, 20.5])


@pytest.mark.parametrize("lengths", [(600, 30, 300), (20, 600, 5), (600, 590, 580)])
@pytest.mark.parametrize("trailing", [True, False])
@pytest.mark.parametrize(
    "top",
    [
        ["u_a Time,u_a,u_b Time,u_b,y_a Time,y_a"],
        ["u_a,,u_b,,y_a", "Time,Value,Time,Value,Time,Value"],
        [",u_a,,u_b,,y_a", "Time,Value,Time,Value,Time,Value"],
        ["Export", "u_a,u_a,u_b,u_b,y_a,y_a", "Time,Value (%),Time,Value (%),Time,Value (K)"],
    ],
)
def test_tags_with_their_own_times_may_end_at_different_rows(read, top, trailing, lengths):
    rows = [
        ",".join(f"{STAMPS[k]},{VALUES[k, i]}" if k < n else "," for i, n in enumerate(lengths))
        for k in range(COUNT)
    ]
    table = read(top + [row if trailing else row.rstrip(",") for row in rows])
    assert table.names == ("u_a Time", "u_a", "u_b Time", "u_b", "y_a Time", "y_a")
    expected = np.where(np.arange(COUNT)[:, None] < lengths, VALUES[:, :3], np.nan)
    np.testing.assert_array_equal(numbers(table, "u_a", "u_b", "y_a"), expected)
    assert not table.notices


@pytest.mark.parametrize("trailing", [True, False])
@pytest.mark.parametrize("quiet_rows", [0, 400])
def test_a_log_of_changes_may_be_mostly_empty(read, trailing, quiet_rows):
    changed = np.arange(COUNT)[:, None] % 4 == np.arange(4)
    changed[:quiet_rows, 1:] = False
    rows = [
        ",".join([STAMPS[k], *np.where(changed[k], VALUES[k].astype(str), "")])
        for k in range(COUNT)
    ]
    table = read(["Trend,,,,", HEADER, *(row if trailing else row.rstrip(",") for row in rows)])
    np.testing.assert_array_equal(numbers(table, *NAMES[1:]), np.where(changed, VALUES, np.nan))


@pytest.mark.usefixtures("either_way")
@pytest.mark.parametrize("cut", [3, 150, 450])
@pytest.mark.parametrize(
    "top",
    [
        [HEADER],
        ["\ufeff" + HEADER],
        [HEADER, ",W,W,K,K"],
        ["Logger started {}", "", HEADER, "-,W,W,K,K"],
        ["Logger started {},,,,", "Interval,60,,,", HEADER],
    ],
)
def test_a_header_that_comes_again_is_passed_over(read, top, cut):
    first, again = ([line.format(STAMPS[k]) for line in top] for k in (0, cut))
    table = read([*first, *ROWS[:cut], *again, *ROWS[cut:]])
    assert_is_the_log(table)
    assert table.rows[cut] == 2 * len(top) + cut + 1


@pytest.mark.usefixtures("either_way")
@pytest.mark.parametrize("joint", [[f"{STAMPS[9]},1.", HEADER], [f"{STAMPS[9]},1.{HEADER}"]])
def test_a_row_that_a_restart_cut_short_is_left_out_aloud(read, joint):
    assert_is_the_log(read([HEADER, *ROWS[:300], *joint, *ROWS[300:]]), ["skipped"])


def test_a_header_in_another_order_takes_its_columns_along(read):
    turned = [",".join(row.split(",")[::-1]) for row in [HEADER, *ROWS[300:]]]
    assert_is_the_log(read([HEADER, *ROWS[:300], *turned, HEADER]))


@pytest.mark.usefixtures("either_way")
def test_dashes_below_a_row_of_dashes_are_still_missing_values(read):
    table = read(["u_a,y_a", "-,-", "1,2", "-,-", "-,3", "4,5"])
    np.testing.assert_array_equal(
        table.matrix([0, 1]).T, [[1, np.nan, np.nan, 4], [2, np.nan, 3, 5]]
    )


def test_parts_without_dates_are_not_joined_silently(read):
    table = read(["u_a,y_a", "1,2", "3,4", "u_a,y_a", "5,6"])
    assert table.matrix([0, 1]).ravel().tolist() == [1, 2, 3, 4, 5, 6]
    assert "one run" in table.notices[0].message


@pytest.mark.parametrize(
    ("first", "second"),
    [(["Tag TI101", "time,value"], ["Tag TI102", "time,value"]), (["time,value"], ["a,b,c"])],
)
def test_another_table_is_neither_merged_nor_a_line_to_delete(read, first, second):
    rows = [f"{stamp},1.5" for stamp in STAMPS]
    with pytest.raises(InputError, match=r"(?i)save each table") as refusal:
        read([*first, *rows, *second, *rows])
    assert "delete" not in str(refusal.value).lower()


@pytest.mark.parametrize("length", [60, 95, 150, 250, 1500])
@pytest.mark.parametrize("line", ["# note {}", "Setting {0},{0}", "Setting {0},{0},,,", "a b c {}"])
def test_the_preamble_may_be_long(read, line, length):
    assert_is_the_log(read([*map(line.format, range(length)), HEADER, *ROWS]))


def test_a_title_as_wide_as_the_table_is_no_header(read):
    assert_is_the_log(read(["site,north,report,daily,by", "", HEADER, *ROWS]))


def test_text_in_the_first_rows_is_no_preamble(read):
    stopped = [f"{stamp},Stop,Stop,Stop,Stop" for stamp in STAMPS[:300]]
    for between in ([], [HEADER]):
        assert len(read([HEADER, *stopped, *between, *ROWS[300:]])) == COUNT


def test_a_header_longer_or_shorter_than_the_rows_stays_over_its_columns(read):
    assert_is_the_log(read([HEADER + ",Comment", *ROWS[:-1], ROWS[-1] + ",done"]))
    assert_is_the_log(read([HEADER + ",spare", *ROWS]), ["assumed"])
    assert_is_the_log(read([HEADER, *(row + ",OK" for row in ROWS)]), ["assumed"])
    assert read([HEADER.replace("u_a", "u_a (kg,s)"), *ROWS]).header is None


@pytest.mark.parametrize("named", [False, True])
@pytest.mark.parametrize("shape", [(4, 600), (60, 600), (4, 16)])
def test_a_transposed_table_is_turned_aloud(read, named, shape):
    signals = np.round(np.random.default_rng(1).normal(size=shape).cumsum(axis=1), 3)
    names = [[f"flow{i}"] * named for i in range(len(signals))]
    table = read([" ".join([*name, *map(str, s)]) for name, s in zip(names, signals, strict=True)])
    np.testing.assert_array_equal(table.matrix(range(len(signals))), signals.T)
    assert table.names[0] == ("flow0" if named else "1")
    assert "transposed" in table.notices[0].message


def test_a_transposed_frame_keeps_its_times(read):
    frame = pd.DataFrame(VALUES, STAMPS, NAMES[1:]).rename_axis("time").reset_index()
    assert_is_the_log(read(frame.T.to_csv(header=False).splitlines()), ["assumed"])


@pytest.mark.parametrize("samples", [6_000, 200_000, 2_000_000])
def test_a_transposed_table_past_the_limit_is_named(read, samples):
    with pytest.raises(InputError, match="transposed"):
        read(["u_a" + ",1.5" * samples, "y_a" + ",2.5" * samples])


def test_a_wide_table_is_not_taken_for_a_transposed_one(read):
    values = np.round(np.random.default_rng(1).normal(size=(40, 200)).cumsum(axis=0), 3)
    rows = [",".join(map(str, row)) for row in values]
    assert len(read(rows)) == 40
    assert len(read([f"{STAMPS[k]},{row}" for k, row in enumerate(rows[:5])])) == 5
    assert len(read([",".join(f"y_{i}" for i in range(200)), *rows[:5]])) == 5


@pytest.mark.parametrize("ending", ["\n", "\r"])
def test_too_many_lines_are_refused_before_they_are_parsed(tmp_path, monkeypatch, ending):
    monkeypatch.setattr(size_limits, "MOST_SAMPLES", 1_000)
    monkeypatch.setattr(delimited, "read_regular", lambda *_, **__: pytest.fail("parsed"))
    lines = ["u_a,y_a", *[f"{np.pi},{np.e}"] * 300, *["1,2"] * 900]
    (tmp_path / "log.csv").write_text(ending.join(lines), newline="")
    with pytest.raises(InputError, match="more than 1,000 samples"):
        read_source(tmp_path / "log.csv", ReadOptions())
