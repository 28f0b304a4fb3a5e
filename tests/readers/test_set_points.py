"""Logged set points stay beside their samples however a log is read, and change no sample."""

import numpy as np
import pandas as pd
import pytest

import commtopo as api
from commtopo.readers.load import read_logs
from commtopo.readers.options import ReadOptions
from commtopo.records.screening import screened
from support import load_record

pytestmark = pytest.mark.filterwarnings("ignore::commtopo.DataWarning")
AIMS = ["sp_y_1", "sp_2"]


def log(count=240):
    """y_1 counts the rows, so that a sample shows which set point belongs to it."""
    rng, row = np.random.default_rng(0), np.arange(count)
    signals = {name: rng.normal(size=count) for name in ("u_1", "u_2", "y_2")}
    time = pd.date_range("2025-03-01", periods=count, freq="1min")
    aims = {"sp_y_1": 10.0 + row // 25, "sp_2": -1.0 * (row // 70)}
    return pd.DataFrame({"time": time, "y_1": row + 0.0, **signals, **aims})


def on_change(table):
    return table.assign(**table[AIMS].where(table[AIMS].diff() != 0))


def long(table):
    return table.melt("time", var_name="tag").dropna()


def own_clocks(table):
    pairs = (table[["time", name]].dropna().reset_index(drop=True) for name in table.columns[1:])
    return pd.concat([p.rename(columns={"time": f"{p.columns[1]} time"}) for p in pairs], axis=1)


def assert_aligned(record):
    rows = np.concatenate(record.experiments)[:, record.layout.signals.index("y_1")]
    assert [len(part) for part in record.set_points] == [len(part) for part in record.experiments]
    # A mean over an interval is below the row at its end.
    at_tick = np.ceil(rows - 1e-9).astype(int)
    np.testing.assert_array_equal(np.concatenate(record.set_points), log()[AIMS].values[at_tick])


@pytest.mark.parametrize("options", [{}, {"every": 3}, {"resample": "2min"}], ids=str)
@pytest.mark.parametrize(
    "shape",
    [
        lambda table: table,
        lambda table: table.drop(range(101, 141)),
        on_change,
        lambda table: on_change(table)[::-1],
        long,
        lambda table: long(on_change(table)),
        lambda table: own_clocks(on_change(table)),
    ],
    ids=["wide", "gap", "on change", "newest first", "long", "long on change", "own clocks"],
)
def test_set_points_are_held_at_their_samples_and_change_nothing_else(shape, options):
    table = shape(log())
    renamed = table.rename(columns=lambda name: name.replace("sp_", "x_"))
    if "tag" in table:
        renamed["tag"] = table["tag"].str.replace("sp_", "x_")
    found, without = (read_logs(each, ReadOptions(**options)) for each in (table, renamed))
    assert_aligned(found.record)
    assert (found.notices, without.record.set_points) == (without.notices, ())
    np.testing.assert_equal(found.record.experiments, without.record.experiments)


def test_they_may_have_a_file_of_their_own(tmp_path):
    log().drop(columns=AIMS).to_csv(signals := tmp_path / "signals.csv", index=False)
    on_change(log())[["time", *AIMS]].dropna(thresh=2).to_csv(
        aims := tmp_path / "a.csv", index=False
    )
    assert_aligned(load_record([signals, aims]))


def test_names_are_matched_loosely_and_a_named_column_goes_first():
    table = log().rename(columns={"y_2": "y_2 [K]", "sp_y_1": "SP Y 1 (m)", "sp_2": "sp_y_2 [K]"})
    assert_aligned(load_record(table))
    named = load_record(table.assign(aim=7.0), logged_set_points={"Y 2": "AIM"})
    np.testing.assert_array_equal(named.set_points[0], log()[["sp_y_1"]].assign(aim=7.0))


def test_a_file_that_lacks_them_has_none_and_repeats_keep_them():
    files = [log().drop(columns=AIMS), log()]
    first, second = load_record(files, logged_set_points={"y_2": "sp_2"}).set_points
    assert np.isnan(first).all()
    np.testing.assert_array_equal(second, log()[AIMS])
    assert_aligned(load_record(files, average=True))


def test_nothing_is_held_from_one_run_into_the_next_nor_over_a_failed_reading():
    first = on_change(log()).astype({"sp_2": object})
    first.loc[100, "sp_2"] = "Bad Input"
    second = on_change(log()).assign(sp_y_1=np.nan)
    one, two = load_record(pd.concat([first, second], ignore_index=True)).set_points
    assert np.flatnonzero(np.isnan(one[:, 1])).tolist() == list(range(100, 140))
    assert np.isnan(two[:, 0]).all()


def test_only_a_named_column_can_be_at_fault():
    table = log().assign(sp_y_1="remote", sp_2=np.nan)
    reading = read_logs(table, ReadOptions())
    assert (reading.record.set_points, reading.notices) == ((), ())
    for named, fault in {"y_1": "'remote'", "u_1": "'u_1' is no output"}.items():
        with pytest.raises(api.InputError, match=f"`logged_set_points`.*{fault}"):
            load_record(table, logged_set_points={named: "sp_y_1"})
    with pytest.raises(api.InputError, match="has no column 'aim'"):
        load_record(table, logged_set_points={"y_1": "aim"})


def test_they_stay_aligned_where_screening_joins_experiments():
    record = load_record(log().drop([30, 31, 90, *range(150, 160)]))
    joined = screened(record).record
    assert (len(record.experiments), len(joined.experiments)) == (4, 2)
    assert_aligned(joined)


def test_inspect_shows_them_and_a_design_keeps_them(commtopo, tmp_path):
    log().rename(columns={"sp_2": "aim"}).to_csv(path := tmp_path / "log.csv", index=False)
    given = path, "--logged-set-point", "y_2=aim", "--shared", "sp_y_1"
    shown = commtopo("inspect", *given)[1]
    assert ("shared, set point of y_1" in shown, "  set point of y_2" in shown) == (True, True)
    assert commtopo("design", *given, "--links", 1, "-o", tmp_path / "design.nc")[0] == 0
    assert_aligned(api.open_design(tmp_path / "design.nc").record)
