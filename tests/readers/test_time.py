import numpy as np
import pandas as pd
import pytest

import commtopo
from commtopo.core.errors import InputError
from commtopo.core.notices import DataWarning
from support import load_record

VALUES = np.random.default_rng(0).normal(size=(60, 2)).round(4)
HOURS = pd.date_range("2024-01-30 20:00", periods=65, freq="h").delete(range(25, 30))
SECONDS = (HOURS - pd.Timestamp("1970-01-01")).total_seconds().to_numpy()
quietly = pytest.mark.filterwarnings("ignore::commtopo.DataWarning")


def log(times, name="Time"):
    return pd.DataFrame({name: times, "u_a": VALUES[:, 0], "y_a": VALUES[:, 1]})


@pytest.fixture
def lengths(tmp_path):
    """Save a log, and return its experiments' lengths, having checked their values and order."""

    def read(frame, **options):
        frame.to_csv(tmp_path / "log.csv", index=False)
        experiments = load_record([tmp_path / "log.csv"], **options).experiments
        np.testing.assert_array_equal(np.concatenate(experiments), VALUES)
        return list(map(len, experiments))

    return read


@quietly
@pytest.mark.parametrize("direction", [1, -1])
@pytest.mark.parametrize(
    "spelling",
    [
        "%Y-%m-%d %H:%M:%S",
        "%Y-%m-%dT%H:%M:%S.%fZ",
        "%Y-%m-%dT%H:%M+05:30",
        "%Y/%m/%d %H:%M",
        "%d.%m.%Y %H:%M",
        "%d/%m/%y %H:%M",
        "%m/%d/%Y %I:%M:%S %p",
        "%d-%b-%Y %H:%M:%S",
        "%B %d, %Y %I:%M %p",
        "%a %b %d %H:%M:%S CET %Y",
        "%Y%m%dT%H%M%S",
        "%Y%m%dT%H%M%S+0200",
        "%Y%m%dT%H%M%S.%f-05:00",
        "%Y%m%dT%H%MZ",
        "%Y-%m-%dT%H+02:00",
        "%Y-%m-%d %H.%M.%S +01",
        "%Y%m%d%H%M%S",
        "%H:%M:%S",
    ],
)
def test_a_gap_splits_the_record_however_time_is_spelt(lengths, spelling, direction):
    assert lengths(log(HOURS.strftime(spelling))[::direction]) == [25, 35]


@quietly
@pytest.mark.parametrize(
    "frame",
    [
        log(SECONDS),
        log(HOURS - HOURS[0]),
        log(SECONDS * 1000, "stamp"),
        log(SECONDS / 86400 + 25569),
        log(SECONDS + np.random.default_rng(0).uniform(-300, 300, 60), "Time (s)"),
        log(HOURS)[["u_a", "y_a", "Time"]],
        log(HOURS.strftime("%H:%M")).assign(Date=HOURS.strftime("%d.%m.%Y")),
        log(np.arange(60), "row").assign(time=SECONDS),
        log(HOURS).sample(frac=1, random_state=0),
        log(HOURS).iloc[[0, 1, 1, *range(2, 60)]],
    ],
)
def test_the_time_column_is_recognised(lengths, frame):
    assert lengths(frame) == [25, 35]


@quietly
def test_time_survives_every_format(tmp_path):
    log(HOURS).to_excel(tmp_path / "log.xlsx", index=False)
    log(HOURS.tz_localize("Asia/Tokyo")).set_index("Time").to_parquet(tmp_path / "log.parquet")
    rows = [f"{time} {u} {y}" for time, u, y in log(HOURS).itertuples(index=False)]
    (tmp_path / "log.txt").write_text("\n".join(["time u_a y_a", *rows]))
    indexed = log(HOURS).set_index("Time")
    for source in [*tmp_path.iterdir(), indexed, indexed.to_xarray()]:
        assert list(map(len, load_record(source).experiments)) == [25, 35]


def test_the_time_can_be_named_or_ignored(lengths):
    frame = log(SECONDS - SECONDS[0], "when")[["u_a", "y_a", "when"]]
    assert lengths(frame) == lengths(log(HOURS), time="none") == [60]
    with pytest.warns(DataWarning, match="1 gap.*before line 27"):
        assert lengths(frame, time="WHEN") == [25, 35]


def test_a_first_column_of_measurements_is_not_the_time(lengths):
    assert lengths(log(np.cumsum(VALUES[:, 0] ** 2), "meter")) == [60]


@pytest.mark.parametrize(("day", "cut"), [("2024-10-26", 27), ("2024-03-30", 26)])
def test_daylight_saving_is_handled_with_offsets_and_named_without(lengths, day, cut):
    local = pd.date_range(day, periods=60, freq="h", tz="Europe/Berlin")
    assert lengths(log(local)) == [60]
    with pytest.warns(DataWarning, match="daylight-saving"):
        assert lengths(log(local.tz_localize(None))) == [cut, 60 - cut]


def test_an_order_of_day_and_month_is_never_guessed_silently(lengths):
    hours = pd.date_range("2024-03-01", periods=60, freq="h")
    frame = log(hours.strftime("%d/%m/%Y %H:%M"))
    with pytest.warns(DataWarning, match="read day-first.*`dates"):
        assert lengths(frame) == [60]
    with pytest.warns(DataWarning, match="2 gaps"):
        assert lengths(frame, dates="month-first") == [24, 24, 12]
    days = np.repeat(["01/01/2024", "02/01/2024", "02/02/2024"], [24, 24, 12])
    with pytest.raises(InputError, match="`dates"):
        lengths(log(days + hours.strftime(" %H:%M")))


def test_stamps_that_cannot_be_used_are_named(lengths):
    with pytest.raises(InputError, match=r"too coarse.*`time='none'`"):
        lengths(log(HOURS.floor("6h")))
    stamps = HOURS.strftime("%Y-%m-%d %H:%M").tolist()
    with pytest.raises(InputError, match="line 42: time column 'Time' holds 'soon'"):
        lengths(log([*stamps[:40], "soon", *stamps[41:]]))


@quietly
def test_a_missing_stamp_costs_only_its_row(lengths):
    assert lengths(log(HOURS.where(np.arange(60) != 9))) == [9, 1, 15, 35]


@quietly
def test_thinning_starts_again_after_a_gap():
    thinned = load_record(log(HOURS), every=10).experiments
    np.testing.assert_array_equal(np.concatenate(thinned), VALUES[[0, 10, 20, 25, 35, 45, 55]])


@quietly
def test_repeats_line_up_across_a_gap_in_one():
    whole = log(np.arange(60.0))
    mean = load_record([whole, whole.drop(index=[7, 8])], average=True).experiments[0]
    np.testing.assert_array_equal(
        mean, np.where(np.isin(range(60), [7, 8])[:, None], np.nan, VALUES)
    )


def test_files_with_different_sample_times_are_refused():
    with pytest.raises(InputError, match="1 s in Experiment 1 but 1 min in Experiment 2"):
        load_record([log(np.arange(60.0), "t [s]"), log(np.arange(60.0), "t [min]")])


@quietly
@pytest.mark.parametrize(
    "frame",
    [
        log(HOURS.strftime("%d/%m/%y %H")),
        log(HOURS.strftime("%Y-%m-%dT%H")),
        log(HOURS.strftime("%Y%m%d%H")),
        log(HOURS.strftime("%b %d %H:%M:%S")),
        log(HOURS.strftime("%d/%m/%Y"), "Date").assign(Time=HOURS.strftime("%H.%M.%S")),
        log(HOURS.strftime("%Y-%m-%d"), "Date").assign(Hour=HOURS.hour),
        log(np.arange(60), "No").assign(
            year=HOURS.year, month=HOURS.month, day=HOURS.day, hour=HOURS.hour
        ),
        log(np.arange(60), "log_ndx").assign(t_stamp=SECONDS * 1000),
        log(np.arange(60), "id").assign(logged=SECONDS * 1e9),
    ],
)
def test_time_in_parts_or_since_1970_is_read(lengths, frame):
    assert lengths(frame) == [25, 35]


@pytest.mark.parametrize("start", ["2023-02-27", "2024-02-27", "2023-12-30"])
def test_stamps_without_a_year_run_through_its_turns(lengths, start):
    hours = pd.date_range(start, periods=120, freq="2h")[:60]
    ends = [f" {hour:%m/%d}  {hour.hour + 2:02}:00:00" for hour in hours]
    assert lengths(log(ends, "Date/Time")) == [60]


@pytest.mark.parametrize(
    "frame",
    [
        log([f"{n} janv. 2024 à 10h" for n in range(60)], "quand"),
        log(np.arange(60), "row").assign(run_time=(SECONDS - SECONDS[0]) / 60),
        log(HOURS).assign(lab=HOURS + pd.to_timedelta(np.arange(60), "D")),
    ],
)
def test_what_looks_like_time_and_is_not_used_is_named(frame):
    for data in (frame, frame.rename(columns={"u_a": "heat", "y_a": "level"})):
        warned = commtopo.inspect(data, progress=False).warnings
        assert "unused_time" in [warning.code for warning in warned]
    warned = commtopo.inspect(frame, time="none", progress=False).warnings
    assert "unused_time" not in [warning.code for warning in warned]


def test_inspect_names_a_time_that_cannot_be_read_before_there_are_agents():
    frame = log(["noon"] * 60).set_axis(["Time", "heat", "level"], axis=1)
    assert "'noon'" in commtopo.inspect(frame, progress=False).warnings[0].message


def stamped(seconds):
    values = np.random.default_rng(0).normal(size=(len(seconds), 2)).cumsum(axis=0)
    times = pd.Timestamp("2025-01-01") + pd.to_timedelta(np.floor(seconds), "s")
    return pd.DataFrame(values, times, ["u_a", "y_a"])


@quietly
@pytest.mark.parametrize("step", [0.25, 0.5, 0.94, 1.02, 1.06, 1.5, 1.9, 2.5])
def test_stamps_cut_to_the_second_do_not_shred_the_record(step):
    seconds = 0.1 + step * np.arange(600) + 60 * (np.arange(600) >= 400)
    frame = stamped(seconds)
    first, second = load_record(frame).experiments
    np.testing.assert_array_equal(np.vstack([first, second]), frame)
    assert len(first) == 400


@quietly
@pytest.mark.parametrize("seed", range(5))
def test_samples_that_are_lost_at_random_are_gaps(seed):
    kept = np.flatnonzero(np.random.default_rng(seed).random(600) > 0.06)
    assert len(load_record(stamped(kept)).experiments) == 1 + np.sum(np.diff(kept) > 1)


@quietly
@pytest.mark.parametrize("every", [1, 9])
def test_the_later_row_of_an_event_holds_and_one_between_samples_is_none(lengths, every):
    frame = log(np.arange(60) / 10)
    before = frame[1::every].assign(u_a=99)
    between = frame[[n % 20 == 4 for n in range(60)]].assign(Time=lambda f: f["Time"] + 0.03, y_a=7)
    rows = pd.concat([before, frame, between, between]).sort_values("Time", kind="stable")
    assert lengths(rows) == [60]


@quietly
def test_a_second_zone_or_a_coarse_date_changes_nothing(lengths):
    zoned = log(HOURS).assign(utc=HOURS - pd.Timedelta("1h"))[["Time", "u_a", "utc", "y_a"]]
    assert lengths(zoned) == [25, 35]
    dated = log(HOURS).assign(year=2024, month=HOURS.month, day=HOURS.day)
    assert lengths(dated.drop(columns="Time")) == [60]


@quietly
def test_a_counter_that_skips_evenly_shows_lost_rows(lengths):
    assert lengths(log(np.arange(60) + np.arange(60) // 6, "k")) == [6] * 10


AUTUMN = pd.date_range("2025-10-25", periods=65, freq="h", tz="Europe/Berlin").delete(range(40, 45))


@quietly
def test_compact_stamps_run_through_a_change_of_their_offset(lengths):
    assert lengths(log(AUTUMN.strftime("%Y%m%dT%H%M%S%z"))) == [40, 20]


@pytest.mark.parametrize("resample", [None, "1h"])
@pytest.mark.parametrize(
    ("stamps", "place"),
    [
        (AUTUMN.strftime("%Y-%m-%d %H:%M %z"), "2025-10-26 20:00 +01:00"),
        (AUTUMN.strftime("%Y%m%dT%H%M%S%z")[::-1], "2025-10-26 20:00:00 +01:00"),
        (AUTUMN.tz_convert("America/St_Johns").astype(str), "2025-10-26 16:30:00 -02:30"),
        (AUTUMN, "2025-10-26 20:00:00 +01:00"),
    ],
    ids=["minutes", "newest first", "half hours", "with a zone"],
)
def test_a_gap_is_named_on_the_files_own_clock(stamps, place, resample):
    [gap] = commtopo.inspect(log(stamps), resample=resample).to_dict()["files"][0]["gaps"]
    assert place in gap


def stamped_at(steps):
    seconds = np.cumsum(np.random.default_rng(1).choice(list(steps), 1000, p=list(steps.values())))
    values = np.random.default_rng(2).normal(size=(2, 1000))
    return pd.DataFrame({"time (s)": seconds, "u_a": values[0], "y_a": values[1]})


@pytest.mark.parametrize("steps", [{2: 0.84, 0.5: 0.08, 3.5: 0.08}, {2: 0.9, 3.5: 0.1}])
def test_mildly_uneven_stamps_get_advice_that_mends_them(steps):
    found = commtopo.inspect(stamped_at(steps))
    [advice] = (warning.message for warning in found.warnings if warning.code == "uneven")
    assert "--resample 2s" in advice
    assert found.to_dict()["files"][0]["suggested_interval"] == "2s"
    assert commtopo.inspect(stamped_at(steps), resample="2s").experiments == 1


def test_lost_samples_are_gaps_and_no_sign_of_an_uneven_clock():
    lossy = stamped_at({2: 0.9, 4: 0.1})
    assert [warning.code for warning in commtopo.inspect(lossy).warnings] == ["gap"]
    assert commtopo.inspect(lossy, resample="2s").experiments > 50
