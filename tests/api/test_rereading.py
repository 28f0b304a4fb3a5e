"""New logs are read into a design's layout, as its own were."""

import numpy as np
import pandas as pd
import pytest

import commtopo
from commtopo.api.rereading import read_as_before

pytestmark = pytest.mark.filterwarnings("ignore::commtopo.DataWarning")
SIGNALS = ["u_a", "u_b", "y_a", "y_b"]
LOG = pd.DataFrame(np.random.default_rng(0).normal(size=(600, 5)), columns=[*SIGNALS, "aim"])
LOG = LOG.assign(mode=np.where(LOG.index < 580, "AUTO", "MAN"))
LOG = LOG.assign(stamp=pd.date_range("2025-01-01", periods=600, freq="min"))


def reopened(tmp_path, **options):
    commtopo.design(LOG, cost=1, progress=False, **options).save(tmp_path / "design.nc")
    return commtopo.open_design(tmp_path / "design.nc")._case


def test_the_designs_options_hold_but_for_its_stretches(tmp_path):
    given = {"only": {"mode": "AUTO"}, "logged_set_points": {"y_b": 5}, "exclude": "1/100"}
    case, new = reopened(tmp_path, **given), LOG.iloc[:, ::-1].rename(columns=str.upper)
    record, notices = read_as_before(case, [new.assign(u_c=0.0), new.drop(columns="AIM")], {})
    assert (record.layout, {n.code for n in notices}) == (case.record.layout, {"left_out"})
    np.testing.assert_array_equal(record.experiments[1], LOG[SIGNALS].where(LOG["mode"] == "AUTO"))
    np.testing.assert_array_equal(record.set_points[0][:580, 1], LOG["aim"][:580])
    record, _ = read_as_before(case, LOG.drop(columns="aim"), {"only": {"mode": "MAN"}})
    assert (record.set_points, record.rows_left_out.sum()) == ((), 580)


@pytest.mark.parametrize("rows", [slice(None), slice(None, None, 2), slice(None, None, 4)])
def test_a_log_is_thinned_as_far_as_it_is_not_already(tmp_path, rows):
    case = reopened(tmp_path, every=4, time="stamp")
    record, notices = read_as_before(case, LOG[rows].rename(columns={"stamp": "time"}), {})
    np.testing.assert_array_equal(record.experiments[0], LOG[SIGNALS][::4])
    assert (notices, case.time_step) == ((), (240, "s"))


def test_a_log_that_differs_is_refused_and_one_without_a_clock_is_warned_of(tmp_path):
    case = reopened(tmp_path)
    for log, given, fault in (
        (LOG.drop(columns="y_b"), {}, "has no column 'y_b'"),
        (LOG[::2], {}, "are 2 min apart, and the design's 1 min"),
        (LOG, {"shared": "aim"}, "its own `shared`"),
    ):
        with pytest.raises(commtopo.InputError, match=fault):
            read_as_before(case, log, given)
    [notice] = read_as_before(case, LOG[SIGNALS], {})[1]
    assert "taken to be 1 min apart" in notice.message
