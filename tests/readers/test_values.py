"""What is no measurement is left out or named, and no signal is merged without a word."""

import numpy as np
import pandas as pd
import pytest
from scipy.signal import StateSpace

import commtopo
from commtopo.core.errors import InputError
from commtopo.readers.load import read_logs
from commtopo.readers.options import ReadOptions

pytestmark = pytest.mark.filterwarnings("ignore::commtopo.DataWarning")
VALUES = np.random.default_rng(0).normal(50, 5, (200, 4)).round(3)
CLEAN = pd.DataFrame(VALUES, columns=["u_a", "u_b", "y_a", "y_b"])
BAD = CLEAN.index.isin([20, 21, 90])


def spoilt(value, rows=BAD, name="y_a"):
    return CLEAN.assign(**{name: CLEAN[name].astype(object).mask(rows, value)})


@pytest.fixture
def read(tmp_path):
    """Return a frame's values and warnings, as read from a file."""

    def read(frame, **options):
        frame.to_csv(tmp_path / "log.csv", index=False)
        reading = read_logs(tmp_path / "log.csv", ReadOptions(**options))
        return reading.record.experiments[0], {n.code: n.message for n in reading.notices}

    return read


@pytest.mark.parametrize(
    "state",
    [
        "Bad Input",
        "I/O Timeout",
        "Intf Shut",
        "unavailable",
        "Bad_NotConnected",
        "+OVER",
        "No Data",
    ],
)
def test_a_historians_state_is_a_missing_value(read, state):
    values, warned = read(spoilt(state))
    np.testing.assert_array_equal(values, spoilt(np.nan).astype(float))
    assert f"3 values of 'y_a', such as {state!r}" in warned["state"]


@pytest.mark.parametrize(
    ("cell", "missing"),
    [(-200, -200), (-200.0, "-200"), ("ERR", ["x", "err"]), (9.9e37, "9.9E37"), (1e300, 1e300)],
)
def test_a_declared_code_is_a_missing_value(read, cell, missing):
    values, warned = read(spoilt(cell), missing=missing)
    np.testing.assert_array_equal(values, spoilt(np.nan).astype(float))
    assert not warned


def test_a_code_is_found_in_single_precision_and_the_data_are_not_changed():
    frame = spoilt(-999.9).astype(np.float32)
    [values] = read_logs(frame, ReadOptions(missing=-999.9)).record.experiments
    np.testing.assert_array_equal(np.isnan(values[:, 2]), BAD)
    assert frame.notna().all(axis=None)


@pytest.mark.parametrize(("cell", "advice"), [("ERR", "'ERR'"), (1e300, r"1e\+300")])
def test_an_error_shows_how_to_declare_the_cell(read, cell, advice):
    with pytest.raises(InputError, match=f"line 22.*`missing={advice}`"):
        read(spoilt(cell))


@pytest.mark.parametrize("rows", [BAD, CLEAN.index % 4 == 0, CLEAN.index > 60])
@pytest.mark.parametrize("code", [-200, -9999, 32767, 0, 1e21, 9.9e37, -3.4e38])
def test_what_looks_like_a_code_is_kept_and_named(read, code, rows):
    values, warned = read(spoilt(code, rows))
    np.testing.assert_array_equal(values[rows, 2], code)
    [message] = warned.values()
    assert f"{code:g} in 'y_a'" in message
    assert f"`missing={code!r}`" in message


@pytest.mark.parametrize(
    "frame",
    [
        CLEAN,
        spoilt(0, CLEAN.index % 40 < 25, "u_a"),
        CLEAN.assign(y_a=CLEAN["y_a"].clip(45, 55)),
        CLEAN.assign(u_a=np.where(CLEAN["u_a"] > 50, 999, 0)),
        CLEAN.assign(u_a=CLEAN.index % 24),
        CLEAN.assign(y_a=CLEAN["y_a"].cumsum().mask(CLEAN.index == 90, 70)),
        CLEAN.assign(y_a=CLEAN["y_a"].cumsum() + 400 * np.sin(CLEAN.index / 5)),
    ],
)
def test_ordinary_values_raise_no_doubt(read, frame):
    assert read(frame)[1] == {}


@pytest.mark.parametrize("period", [24, 150])
def test_a_meter_that_resets_is_named(read, period):
    total = CLEAN["y_a"].groupby(CLEAN.index // period).cumsum()
    assert "'y_a'" in read(CLEAN.assign(y_a=total))[1]["meter"]


@pytest.mark.parametrize(
    ("name", "good", "bad"),
    [
        ("y_a Quality", "Good", "Bad"),
        ("y_a.quality", "Good, non-specific", "Uncertain (last usable)"),
        ("Quality_y_a", 192, 24),
        ("y_a Status", "{ok}", "{down}"),
        ("y_a Questionable", False, True),
        ("y_a Validity", 1, 0),
    ],
)
def test_a_quality_column_is_honoured(read, name, good, bad):
    values, warned = read(spoilt(0).assign(**{name: np.where(BAD, bad, good)}))
    np.testing.assert_array_equal(values, spoilt(np.nan).astype(float))
    assert f"{name!r} marks them as not good: 3 values of 'y_a'" in warned["quality"]


def test_a_quality_after_each_value_speaks_for_that_value(read):
    frame = spoilt(0)
    for at in (4, 3, 2, 1):
        frame.insert(at, "Quality", np.where(BAD & (at == 3), "Bad", "Good"), True)
    np.testing.assert_array_equal(read(frame)[0], spoilt(np.nan).astype(float))


def test_unknown_grades_are_named_and_a_machines_status_is_no_quality(read):
    values, warned = read(CLEAN.assign(y_a_qc=np.where(BAD, 4, 1)))
    np.testing.assert_array_equal(values, CLEAN)
    assert "codes are not known" in warned["quality"]
    values, warned = read(CLEAN.assign(Status=np.where(BAD, "Fault", "Running")))
    np.testing.assert_array_equal(values, CLEAN)
    assert not warned


def layout_of(names, **options):
    reading = read_logs(CLEAN.set_axis(names, axis=1), ReadOptions(**options))
    return reading.record.layout, reading.notices


@pytest.mark.parametrize(
    ("form", "agents"),
    [("zone[{}]", ("zone[1]", "zone[2]")), ("z({}) [K]", ("z(1)", "z(2)")), ("{} [1]", ("1", "2"))],
)
def test_an_index_in_brackets_is_no_unit(form, agents):
    layout, _ = layout_of([f"{role}_{form.format(n)}" for role in "uy" for n in (1, 2)])
    assert layout.names == agents


def test_a_number_in_brackets_that_tells_nothing_apart_is_a_unit():
    assert layout_of(["u_a[1]", "u_b[1]", "y_a[1]", "y_b[1]"])[0].names == ("a", "b")


def test_numbered_channels_of_one_agent_are_named():
    layout, [notice] = layout_of(["u_1.1", "u_1.2", "y_1.1", "y_1.2"])
    assert layout.names == ("1",)
    assert "'y_1.1', 'y_1.2' are taken as channels of one agent" in notice.message


def test_columns_are_taken_in_ranges_unless_one_is_named_so():
    assert layout_of(list("pqrs"), agents="a:1:2-4")[0].outputs == ("q", "r", "s")
    assert layout_of(["p", "q", "2-4", "s"], agents="a:1:2-4")[0].outputs == ("2-4",)
    with pytest.raises(InputError, match="no columns 2-5"):
        layout_of(list("pqrs"), agents="a:1:2-5")


@pytest.mark.parametrize("agent", ["a:KILN:Heat:KILN:Air", "a:KILN:Air"])
def test_names_with_colons_are_told_what_to_do(agent):
    with pytest.raises(InputError, match="colon or a comma in its name by its position"):
        layout_of(["KILN:Heat", "KILN:Air", "r", "s"], agents=[agent])


def test_a_valve_that_trips_in_a_short_stretch_is_no_meter(read):
    valve = np.r_[np.full(100, 50.0), 50 + np.cumsum(VALUES[:20, 0] / 200), 0, 0, VALUES[:78, 0]]
    time = np.arange(200) + 10 * (CLEAN.index >= 100) + 10 * (CLEAN.index >= 122)
    long = pd.concat([CLEAN.assign(u_a=50.0)] * 2 + [CLEAN.assign(u_a=valve)])
    assert "meter" not in read(long.assign(time=np.r_[-400:0, time]))[1]


@pytest.mark.parametrize("name", ["y_a Quality", "y_a Status"])
@pytest.mark.parametrize("bad", ["B", "u"])
def test_a_quality_may_be_a_letter(read, name, bad):
    values, _ = read(spoilt(0).assign(**{name: np.where(BAD, bad, "G")}))
    np.testing.assert_array_equal(values, spoilt(np.nan).astype(float))


def test_a_grade_from_a_to_g_is_not_taken_for_good_and_bad(read):
    values, warned = read(CLEAN.assign(Quality=np.resize(list("ABG"), len(CLEAN))))
    np.testing.assert_array_equal(values, VALUES)
    assert "not known" in warned["quality"]


def test_the_channels_that_a_plant_records_raise_no_doubt(read):
    system = StateSpace(0.5 * np.eye(4), np.eye(4), np.eye(4), np.zeros((4, 4)), dt=1)

    def recorded(*names):
        return commtopo.Plant(
            system, dict(zip(names, [([1, 2],) * 2, ([3, 4],) * 2], strict=True))
        ).record(99)

    assert read_logs(recorded(1, 2)[10:], ReadOptions()).notices == ()
    assert read(recorded("north", "south"))[1] == {}


@pytest.mark.parametrize("has_time", [False, True])
def test_a_quality_before_each_value_speaks_for_that_value(read, has_time):
    frame = spoilt(0)
    for at in (3, 2, 1, 0):
        frame.insert(at, "Quality", np.where(BAD & (at == 2), "B", "G"), True)
    if has_time:
        frame.insert(0, "time", frame.index)
    np.testing.assert_array_equal(read(frame)[0], spoilt(np.nan).astype(float))


@pytest.mark.parametrize("note", ["Checked", np.nan])
def test_a_quality_of_the_time_does_not_shift_the_others(read, note):
    frame = spoilt(0)
    for at in (4, 3, 2, 1, 0):
        frame.insert(at, "Quality", np.where(BAD & (at == 3), "Bad", "Good"), True)
    frame.insert(0, "time", frame.index)
    frame.insert(len(frame.columns), "note", note)
    np.testing.assert_array_equal(read(frame)[0], spoilt(np.nan).astype(float))
