"""Long tables, files of single points and logs of changes give back the record that they hold."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import commtopo
from commtopo.core.errors import InputError
from commtopo.readers.load import read_logs
from commtopo.readers.options import ReadOptions
from support import load_record

pytestmark = pytest.mark.filterwarnings("ignore::commtopo.DataWarning")
SIGNALS = ["u_a", "u_b", "y_a", "y_b"]
STAMPS = {
    "iso": lambda times: times.dt.strftime("%Y-%m-%dT%H:%M:%S.%fZ"),
    "local": lambda times: times.dt.strftime("%d.%m.%Y %H:%M:%S.%f"),
    "epoch": lambda times: (times - pd.Timestamp(0)) // pd.Timedelta("1ms"),
}


def random_runs(seed=0, lengths=(80,), step="1min", change=0.3, digits=3):
    """Return a frame for each run, with an outage between them."""
    rng, start, runs = np.random.default_rng(seed), pd.Timestamp("2025-03-13 00:00"), []
    for length in lengths:
        moves = np.cumsum(rng.random((length, 2)) < change, axis=0)
        inputs = np.take_along_axis(rng.uniform(0, 100, (length + 1, 2)), moves, axis=0)
        values = np.hstack([inputs, rng.normal(50, 5, (length, 2))]).round(digits)
        times = pd.date_range(start, periods=length, freq=step, name="time")
        runs.append(pd.DataFrame(values, times, SIGNALS))
        start = times[-1] + 40 * pd.Timedelta(step)
    return runs


def as_long(runs, changes_only=False):
    kept = [run.where(run.diff() != 0) if changes_only else run for run in runs]
    return pd.concat(kept).reset_index().melt("time", var_name="tag").dropna()


def by_unit(runs):
    whole = pd.concat(runs)
    units = [whole[[f"u_{n}", f"y_{n}"]].set_axis(["u", "y"], axis=1).assign(unit=n) for n in "ab"]
    return pd.concat(units).reset_index()


def saved(frame, path, stamps="iso"):
    frame.assign(time=STAMPS[stamps](frame["time"])).to_csv(path, index=False)
    return path


def as_points(long, folder, stamps="iso"):
    return [
        saved(own[["time", "value"]], folder / f"{tag}.csv", stamps)
        for tag, own in long.groupby("tag")
    ]


def as_pairs(long):
    pairs = [
        own[["time", "value"]].set_axis([f"{tag} Time", tag], axis=1).reset_index(drop=True)
        for tag, own in long.groupby("tag")
    ]
    return pd.concat(pairs, axis=1)


def assert_holds(record, runs, signals=SIGNALS):
    order = [record.layout.signals.index(name) for name in signals]
    assert [len(experiment) for experiment in record.experiments] == [len(run) for run in runs]
    for experiment, run in zip(record.experiments, runs, strict=True):
        np.testing.assert_array_equal(experiment[:, order], run.to_numpy())


def warnings_of(data, **options):
    return {n.code: n.message for n in read_logs(data, ReadOptions(**options)).notices}


records = st.builds(
    random_runs,
    seed=st.integers(0, 10**6),
    lengths=st.lists(st.integers(30, 120), min_size=1, max_size=3),
    step=st.sampled_from(["250ms", "2s", "15min", "1h"]),
    change=st.sampled_from([0.05, 0.3, 0.9, 1]),
    digits=st.sampled_from([1, 3, 9]),
)


@settings(max_examples=60)
@given(
    runs=records,
    form=st.sampled_from(["tags", "units", "points"]),
    stamps=st.sampled_from(list(STAMPS)),
    order=st.sampled_from(["by tag", "by time", "newest first", "shuffled"]),
)
def test_any_record_comes_back_from_its_rows(tmp_path_factory, runs, form, stamps, order):
    folder, rows = tmp_path_factory.mktemp("log"), (by_unit if form == "units" else as_long)(runs)
    if order != "by tag":
        rows = rows.sort_values("time", ascending=order != "newest first", kind="stable")
    rows = rows.sample(frac=1, random_state=0) if order == "shuffled" else rows
    if form == "points":
        files = as_points(rows, folder, stamps)
    else:
        files = saved(rows, folder / "log.csv", stamps)
    assert_holds(load_record(files), runs)


@settings(max_examples=60)
@given(
    runs=records,
    form=st.sampled_from(["long", "wide", "points", "pairs"]),
    late=st.sampled_from([0, 0.1]),
)
def test_any_record_comes_back_from_its_changes(tmp_path_factory, runs, form, late):
    folder, long = tmp_path_factory.mktemp("log"), as_long(runs, changes_only=True)
    step = runs[0].index[1] - runs[0].index[0]
    long["time"] += step * late * np.random.default_rng(0).random(len(long))
    data = {
        "long": lambda: saved(long, folder / "log.csv"),
        "wide": lambda: long.pivot(index="time", columns="tag", values="value"),
        "points": lambda: as_points(long, folder),
        "pairs": lambda: as_pairs(long),
    }[form]()
    assert_holds(load_record(data, resample=step), runs)


def test_influx_names_a_series_by_every_key_that_tells_it_apart():
    runs = random_runs()
    rows = by_unit(runs).melt(["time", "unit"], var_name="_field", value_name="_value")
    rows = rows.rename(columns={"time": "_time", "unit": "where"}).assign(_measurement="plant")
    rows["_time"] += pd.to_timedelta(np.arange(len(rows)), "ms")
    rows.insert(0, "table", np.arange(len(rows)) // 80)
    assert_holds(load_record(rows, resample="1min"), runs)


def test_tags_of_other_kinds_and_their_notes_do_not_matter():
    runs = random_runs()
    long = as_long(runs).astype({"value": str})
    modes = long[:80].assign(tag="mode", value=["heat", "cool"] * 40)
    rows = pd.concat([modes, long]).assign(note=np.resize(["", "", "checked"], 400))
    assert_holds(load_record(rows), runs)
    with pytest.raises(InputError, match="'heat', which is not a number"):
        load_record(rows, shared="mode")


def test_a_column_for_each_type_of_value_with_numbered_tags_and_a_quality():
    [run] = random_runs()
    run["u_a"] = run["u_a"].round()
    long = as_long([run]).reset_index(drop=True)
    rows = pd.DataFrame(
        {
            "tagid": long["tag"].map({name: 11 + at for at, name in enumerate(SIGNALS)}),
            "intvalue": long["value"].where(long["tag"] == "u_a"),
            "floatvalue": long["value"].where(long["tag"] != "u_a"),
            "dataintegrity": np.where(long.index == 170, 0, 192),
            "t_stamp": STAMPS["epoch"](long["time"]),
        }
    )
    run.iloc[10, 2] = np.nan
    record = load_record(rows, agents=["a:11:13", "b:12:14"])
    assert_holds(record, [run], ["11", "12", "13", "14"])


def test_one_quantity_of_several_units_is_named_either_way():
    runs = random_runs()
    rows = as_long(runs).rename(columns={"tag": "sensor", "value": "level"})
    assert_holds(load_record(rows), runs)
    named = [f"level_{name}" for name in SIGNALS]
    record = load_record(rows, agents=["a:level_u_a,level_u_b:level_y_a,level_y_b"])
    assert_holds(record, runs, named)


@pytest.mark.parametrize("key", ["run", "recipe"])
@pytest.mark.parametrize("resample", [None, "1min"])
def test_runs_at_the_same_times_are_experiments(key, resample):
    runs = [random_runs(seed)[0] for seed in range(3)]
    stacked = pd.concat(runs, keys=["x", "y", "z"], names=[key]).swaplevel().sort_index()
    assert_holds(load_record(stacked, resample=resample), runs)


def test_runs_that_only_start_again_are_not_mixed_by_resampling():
    runs = [random_runs(seed)[0] for seed in range(2)]
    assert_holds(load_record(pd.concat(runs), resample="1min"), runs)


@pytest.mark.parametrize("resample", [None, "1min"])
def test_stacked_series_without_a_key_are_refused(resample):
    [run] = random_runs()
    with pytest.raises(InputError, match="several series are stacked"):
        load_record(pd.concat([run, run + 1000]).sort_index(kind="stable"), resample=resample)


@pytest.mark.parametrize("label", ["mode", "zone", "batch"])
def test_a_column_of_words_does_not_make_an_ordinary_table_long(label):
    runs = random_runs(lengths=(50, 40))
    assert_holds(load_record(pd.concat(runs).assign(**{label: ["day", "night"] * 45})), runs)


def test_files_that_share_no_signal_are_joined_and_others_are_experiments():
    first, second = random_runs(lengths=(50, 40))
    files = [first[SIGNALS[2:]], second[SIGNALS[2:]], second[SIGNALS[:2]], first[SIGNALS[:2]]]
    assert_holds(load_record(files), [first, second])


def test_a_point_keeps_a_name_that_is_asked_for(tmp_path):
    runs = random_runs()
    for number, name in enumerate(SIGNALS):
        runs[0][name].to_csv(tmp_path / f"trend{number}.csv")
    files = sorted(tmp_path.iterdir())
    assert_holds(load_record(files), runs)
    record = load_record(files, agents=["a:trend0,trend1:trend2,trend3"])
    assert_holds(record, runs, [f"trend{number}" for number in range(4)])


def test_points_that_never_meet_are_refused():
    first, second = random_runs(lengths=(50, 40))
    with pytest.raises(InputError, match=r"'u_a' ends at 2025-03-13 00:49:00, before 'y_a' starts"):
        load_record([first[["u_a"]], second[["y_a"]]], resample="1min")


def test_one_order_of_day_and_month_holds_for_all_points(tmp_path):
    times = pd.date_range("2025-03-04", periods=400, freq="h")
    spelt = times.strftime("%m/%d/%Y %H:%M")
    pd.DataFrame({"time": spelt, "value": np.arange(400) ** 0.5}).to_csv(
        tmp_path / "y_a.csv", index=False
    )
    (tmp_path / "u_a.csv").write_text(f"time,value\n{spelt[0]},1\n{spelt[5]},2\n{spelt[7]},3\n")
    [values] = load_record(sorted(tmp_path.iterdir()), resample="1h").experiments
    np.testing.assert_array_equal(values[:, 0], [1] * 5 + [2] * 2 + [3] * 393)


@pytest.mark.parametrize("header", ["named", "repeated", "after"])
def test_a_time_for_each_tag_lines_up_rows_that_are_days_apart(header):
    [run] = random_runs(step="1h", lengths=(120,))
    long = as_long([run])
    pairs = as_pairs(long[(long["tag"] != "y_b") | (long["time"] >= run.index[48])])
    if header == "repeated":
        pairs.columns = [name if at % 2 else "Timestamp" for at, name in enumerate(pairs.columns)]
    if header == "after":
        pairs = pairs.iloc[:, [1, 0, 3, 2, 5, 4, 7, 6]]
    run.iloc[:48, 3] = np.nan
    assert_holds(load_record(pairs), [run])


def test_signals_at_other_rates_name_the_interval_that_would_serve():
    [run] = random_runs(lengths=(400,))
    run["y_b"] = run["y_b"][::4]
    for data in (run, as_long([run])):
        with pytest.raises(InputError, match=r"'y_b'.*`resample='4min'`"):
            commtopo.design(data, progress=False)
    assert commtopo.inspect(run, progress=False).files[0].suggested_interval == "4min"
    assert "'y_b' every 4 min" in warnings_of(run, resample="1min")["slow_signal"]
    [file] = commtopo.inspect(as_long([run]), resample="4min", progress=False).files
    done = {column.name: (column.logged_every, column.resampled) for column in file.columns}
    assert (done["u_a"], done["y_a"]) == (("1 min", "held"), ("1 min", "averaged"))
    assert (done["y_b"], file.sample_time) == (("4 min", "held"), "4 min")


def test_the_hour_that_local_time_repeats_is_not_guessed_at():
    [run] = random_runs(step="15min", lengths=(60,))
    local = pd.date_range("2024-10-26 20:00", periods=60, freq="15min", tz="Europe/Berlin")
    long = as_long([run.set_axis(local.tz_localize(None).rename("time"))])
    for rows in (long, long.sort_values("time", kind="stable")):
        [values] = load_record(rows).experiments
        np.testing.assert_array_equal(
            values, [*run.values[:24], *[[np.nan] * 4] * 4, *run.values[32:]]
        )


def test_a_long_table_of_several_runs_gives_an_experiment_for_each():
    runs = [random_runs(seed)[0] for seed in range(2)]
    rows = pd.concat([as_long([run]).assign(batch=number) for number, run in enumerate(runs)])
    assert_holds(load_record(rows.reset_index(drop=True)), runs)


@pytest.mark.parametrize("order", ["time", "oven"])
def test_units_may_be_numbered_under_any_name(order):
    runs = random_runs()
    rows = by_unit(runs).assign(oven=lambda f: f["unit"].map({"a": 1, "b": 2}))
    rows = rows.drop(columns="unit").sort_values(order, kind="stable")
    assert_holds(load_record(rows), runs, ["u_1", "u_2", "y_1", "y_2"])


def test_a_few_repeated_stamps_do_not_make_a_label_a_key():
    [run] = random_runs()
    rows = run.assign(zone=["day", "night"] * 40).iloc[[0, 1, 1, *range(2, 80)]]
    assert_holds(load_record(rows), [run])


def test_a_long_table_may_have_a_second_time():
    runs = random_runs()
    rows = as_long(runs).assign(Time_ms=lambda f: (f["time"] - f["time"].min()).dt.seconds * 1e3)
    assert_holds(load_record(rows[["tag", "time", "value", "Time_ms"]]), runs)


def test_files_without_a_time_cannot_be_joined():
    run = random_runs()[0].reset_index(drop=True)
    with pytest.raises(InputError, match="no time to join them on"):
        load_record([run[SIGNALS[:2]], run[SIGNALS[2:]]])


def test_series_are_joined_on_their_index_and_not_row_by_row():
    [run] = random_runs()
    shifted = {name: run[name][at : 77 + at] for at, name in enumerate(SIGNALS)}
    assert_holds(load_record(shifted), [pd.DataFrame(shifted)])
    assert_holds(load_record([run[name] for name in SIGNALS]), [run])


@pytest.mark.parametrize("columns", [["TagId", "TagName"], ["TagName", "TagId"]])
@pytest.mark.parametrize(
    ("agents", "names"),
    [
        (None, SIGNALS),
        (["a:u_a:y_a", "b:u_b:y_b"], SIGNALS),
        # These ids could be positions too, and would then be other signals.
        (["a:4:2", "b:3:1"], ["4", "3", "2", "1"]),
    ],
)
def test_a_tag_with_an_id_and_a_name_goes_by_either(columns, agents, names):
    [run] = random_runs()
    long = as_long([run]).rename(columns={"tag": "TagName"})
    long["TagId"] = long["TagName"].map(dict(zip(SIGNALS, (4, 3, 2, 1), strict=True)))
    if columns[0] == "TagName" and names != SIGNALS:
        agents, names = ["a:14:12", "b:13:11"], ["14", "13", "12", "11"]
        long["TagId"] += 10
    reading = read_logs(long[[*columns, "time", "value"]], ReadOptions(agents=agents))
    record, codes = reading.record, [notice.code for notice in reading.notices]
    assert codes == ["assumed"] * ("4" in names)
    assert list(record.layout.signals) == names
    np.testing.assert_array_equal(record.experiments[0], run)
