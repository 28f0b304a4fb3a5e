"""`exclude` and `only` leave out just the rows that were meant, whatever those hold."""

from datetime import date, datetime, timedelta

import numpy as np
import pandas as pd
import pytest
import yaml

import commtopo as api
from commtopo.core.options import among
from commtopo.readers.load import read_logs
from commtopo.readers.options import ReadOptions
from commtopo.records.screening import screened
from commtopo.study.config.load import load_study

pytestmark = pytest.mark.filterwarnings("ignore::commtopo.DataWarning")
SIGNALS = ["u_1", "u_2", "y_1", "y_2"]
HOURS = pd.date_range("2025-03-01", periods=400, freq="1h")
SECOND_DAY = list(range(24, 48))


def log(time=HOURS):
    table = pd.DataFrame(np.random.default_rng(0).normal(size=(400, 4)), columns=SIGNALS)
    return table if time is None else table.assign(time=time)[["time", *SIGNALS]]


def spoilt(table, rows):
    table = table.astype(dict.fromkeys(SIGNALS, object))
    table.loc[rows, SIGNALS] = ["ERR", 1e300, -9999, "Bad Input"]
    return table


def long(table, *beside):
    return table.melt(["time", *beside], var_name="tag").dropna()


def read(data, **options):
    return read_logs(data, among(ReadOptions, options))


def left_out(data, **options):
    return np.flatnonzero(read(data, **options).record.rows_left_out).tolist()


@pytest.mark.parametrize(
    "stretch",
    [
        "2025-03-02/2025-03-02",
        "2025-03-02 00:00/2025-03-02T23:00:00",
        "2025/03/02/2025/03/02 23:30",
        "2 Mar 2025 00:00/23:00",
        "20250302/20250302",
        "25/48",
        "row 25/48",
        (25, 48),
        (date(2025, 3, 2), np.datetime64("2025-03-02")),
        (datetime(2025, 3, 2), HOURS.values.astype("datetime64[ns]")[47]),
        (HOURS[24], "2025-03-02"),
    ],
    ids=str,
)
def test_a_stretch_has_many_spellings(stretch):
    assert left_out(log(), exclude=[stretch]) == SECOND_DAY


def test_an_end_may_be_open():
    assert left_out(log(), exclude=["/2025-03-01 01:00", (399, None)]) == [0, 1, 398, 399]


@pytest.mark.parametrize(("form", "day"), [("%d/%m/%Y", "02/03/2025"), ("%m/%d/%Y", "03/02/2025")])
def test_dates_are_typed_in_the_order_of_the_file(form, day):
    assert left_out(log(HOURS.strftime(f"{form} %H:%M")), exclude=f"{day}/{day}") == SECOND_DAY


@pytest.mark.parametrize("as_text", [False, True])
def test_a_time_without_a_zone_is_on_the_files_own_clock(as_text):
    stamps = pd.date_range("2025-10-25", periods=400, freq="1h", tz="Europe/Berlin")
    table = log(stamps.astype(str) if as_text else stamps)
    assert left_out(table, exclude="2025-10-26/2025-10-26") == list(range(24, 49))
    assert left_out(table, exclude="2025-10-26 02:00/2025-10-26 02:00") == [26, 27]
    assert left_out(table, exclude=[("2025-10-25T00:00Z", stamps[3])]) == [2, 3]


def test_on_a_clock_of_numbers_a_number_is_a_time():
    table = log(0.1 * np.arange(400)).rename(columns={"time": "time [min]"})
    assert left_out(table, exclude="0.3/0.6") == [3, 4, 5, 6]
    assert left_out(table, exclude=[(timedelta(seconds=18), "0.5 min")]) == [3, 4, 5]
    assert left_out(table, exclude="row 3/6") == [2, 3, 4, 5]
    [notice] = read(table, exclude="1/2").notices
    assert notice.message.endswith("11 of 400 samples: rows 11 to 21 (time 1 to time 2).")
    since_1970 = log(1.7e9 + 60 * np.arange(400))
    assert left_out(since_1970, exclude=["1700000060/1700000120", "5/5"]) == [1, 2, 4]


def test_rows_count_through_the_files_and_a_time_need_be_in_only_one():
    assert left_out([log(None), log(None)], exclude="400/401") == [399, 400]
    later = log(HOURS + pd.Timedelta(days=30))
    assert left_out([later, log()], exclude="2025-03-02/2025-03-02") == [
        400 + n for n in SECOND_DAY
    ]
    for options in ({}, {"resample": "1h"}):
        assert left_out([log(), later], exclude="/2025-03-20", **options) == list(range(400))


@pytest.mark.parametrize(
    ("table", "options", "fault"),
    [
        (log(), {"exclude": "2024-01-01/2024-02-01"}, "nothing was logged.*runs from 2025-03-01"),
        (log(), {"exclude": "2025-03-03/2025-03-02"}, "ends before it starts"),
        (log(), {"exclude": "2025-03-02"}, "not a stretch"),
        (log(), {"exclude": "2025-03-02/05"}, "not a stretch"),
        (log(), {"exclude": "/"}, "not a stretch"),
        (log(), {"exclude": "02/03/2025/03/03/2025"}, "which is the day"),
        (log(), {"exclude": "2025-03-02T00:00+01:00/"}, "no time zone"),
        (log(), {"exclude": "10:00/12:00"}, "several days"),
        (log(), {"exclude": "1h/2h"}, "stamps"),
        (log(), {"exclude": "401/500"}, "only 1 to 400"),
        (log(), {"exclude": "1.5/3"}, "whole numbers"),
        (log(), {"exclude": "1/"}, "No sample is left"),
        (long(log()), {"exclude": "5/9"}, "by time"),
        (log(None), {"exclude": "2025-03-02/"}, "no time column"),
        ([log(None), log(np.arange(400))], {"exclude": "5/9"}, "no time column"),
        (log(np.arange(400)), {"exclude": "2025-03-02/"}, "plain numbers"),
        (log(), {"only": {"mode": 1}}, "has no column 'mode'"),
        (log().assign(mode="AUTO"), {"only": {"mode": "AUT"}}, "never 'AUT'. It holds 'AUTO'"),
    ],
)
def test_what_cannot_be_meant_in_one_way_is_refused(table, options, fault):
    with pytest.raises(api.InputError, match=fault):
        read(table, **options)


def mode(auto, manual):
    return pd.Series([manual if row in SECOND_DAY else auto for row in range(400)])


def changes(column):
    return column.where(column != column.shift())


@pytest.mark.parametrize("options", [{}, {"resample": "1h"}], ids=str)
@pytest.mark.parametrize(
    ("table", "value"),
    [
        (log().assign(mode=mode(" Auto", "MAN")), "AUTO"),
        (log().assign(mode=mode("AUTO", "Shutdown").where(HOURS.day != 5, "CAS")), ["cas", "auto"]),
        (log().assign(mode=mode(True, False)), "true"),
        (log().assign(mode=mode("ON", "OFF")), True),
        (log().assign(mode=mode(2.0, 3.0)), "2"),
        (log().assign(mode=mode("X", None)), "x"),
        (log().assign(mode=changes(mode("AUTO", "MAN"))), "AUTO"),
        (long(log().assign(mode=changes(mode("AUTO", "MAN")))), "AUTO"),
        (long(log().assign(mode=mode("AUTO", "MAN")), "mode"), "AUTO"),
        ([log(), pd.DataFrame({"time": HOURS, "mode": changes(mode("A", "M"))}).dropna()], "A"),
    ],
)
def test_only_keeps_one_mode_however_it_was_logged(table, value, options):
    assert left_out(table, only={"Mode": value}, **options) == SECOND_DAY


@pytest.mark.parametrize(
    "options", [{}, {"every": 5}, {"resample": "3h"}, {"resample": "30min"}], ids=str
)
@pytest.mark.parametrize("shape", [lambda table: table, long], ids=["wide", "long"])
def test_what_the_rows_hold_has_no_effect(shape, options):
    rows, stretch = list(range(26, 44)), [(HOURS[26], HOURS[43])]
    clean, bad = (read(shape(t), exclude=stretch, **options) for t in (log(), spoilt(log(), rows)))
    assert clean.notices == bad.notices
    np.testing.assert_equal(clean.record.experiments, bad.record.experiments)
    [whole], [kept] = read(shape(log()), **options).record.experiments, bad.record.experiments
    out = bad.record.rows_left_out
    assert np.isnan(kept[out]).all()
    np.testing.assert_allclose(kept[~out], whole[~out])


def test_a_flag_that_chooses_the_rows_is_no_unknown_quality():
    notices = read(log().assign(flag=mode(0, 1)), only={"flag": 0}).notices
    assert [notice.code for notice in notices] == ["left_out"]


def test_a_value_that_was_logged_in_the_stretch_is_not_held_beyond_it():
    table = log().assign(u_1=changes(pd.Series(np.arange(400) // 30 * 1.0)))
    assert left_out(long(table), exclude=[(HOURS[28], HOURS[31])], resample="1h") == [
        *range(28, 60)
    ]
    assert left_out(long(table), exclude=[(HOURS[32], HOURS[33])], resample="1h") == [32, 33]


def test_one_row_is_not_bridged_thinned_away_or_averaged_away():
    record = read(log(), exclude="32/32").record
    found = screened(record)
    assert (found.notices, np.isnan(found.record.experiments[0][31]).all()) == ((), True)
    assert {k: np.flatnonzero(v).tolist() for k, v in found.left_out.items()} == {
        "left out by you": [31]
    }
    assert left_out(log(), exclude="32/32", every=5) == [7]
    assert left_out([log(), log()], exclude="32/32", average=True) == [31]


@pytest.mark.parametrize("controller", ["spc", "arx"])
def test_excluding_a_stretch_equals_deleting_its_rows(controller, tmp_path):
    table = api.example()[:900]
    rows, mpc = range(300, 340), api.Mpc(controller=controller)
    bad = table.astype({"y_lab": object})
    bad.loc[rows, ["y_lab", "u_lab"]] = ["ERR", 1e30]
    given = {"agents": ["a:u_lab:y_lab", "b:u_office:y_office"], "links": 1, "mpc": mpc}
    api.design(bad, exclude=[(301, 340)], **given).save(tmp_path / "design.nc")
    excluded, deleted = (
        api.open_design(tmp_path / "design.nc"),
        api.design(table.drop(rows), **given),
    )
    assert excluded.links == deleted.links
    assert excluded.prediction_cost == pytest.approx(deleted.prediction_cost)
    codes = [{warning.code for warning in design.warnings} for design in (excluded, deleted)]
    assert codes[0] - {"left_out", "gap"} == codes[1] - {"gap"}
    if controller == "arx":
        assert excluded.selection.cost_per_sample == pytest.approx(
            deleted.selection.cost_per_sample
        )
    kept = np.concatenate(excluded.record.left_out)
    np.testing.assert_array_equal(kept[rows, 1], table["u_office"][rows])
    assert np.isfinite(kept).sum() == 3 * len(rows)


def test_the_command_and_the_config_take_them(commtopo, tmp_path):
    table = spoilt(log(), [*SECOND_DAY, 100]).assign(mode=mode("AUTO", "MAN"))
    table.to_csv(path := tmp_path / "log.csv", index=False)
    given = "--only", "mode=AUTO", "--exclude", "2025/03/05 04:00/2025/03/05 04:00"
    status, shown, warned = commtopo("inspect", path, *given)
    assert (status, "Samples:        375 " in shown, "9999" in shown) == (0, True, False)
    assert "--exclude and --only, 25 of 400 samples: rows 25 to 48" in " ".join(warned.split())
    assert commtopo("frontier", path, *given)[0] == 0
    text = "{files: [a], only: {mode: AUTO}, exclude: [[2025-03-05 04:00:00, 2025-03-05 04:00]]}"
    options = load_study({"measured": yaml.safe_load(text)}).options
    assert left_out(path, **options) == [*SECOND_DAY, 100]
