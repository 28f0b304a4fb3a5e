"""The test that `excite` writes, from Python and from the command."""

import json

import numpy as np
import pandas as pd
import pytest

import commtopo
import field_trial as trial
from commtopo.plants.process import models as plants

PLANT = plants.wood_berry()
LOG = trial.log(PLANT, 1000, 0, hold=1e15)


def white(loops):
    noise = np.random.default_rng(0).normal(size=(2, 300, loops))
    return {"u": noise[0], "y": noise[1]}


def codes(result):
    return [notice.code for notice in result.warnings]


@pytest.mark.parametrize("size", [None, 1])
def test_running_the_test_mends_the_log(size):
    test, rng = commtopo.excite(LOG, size=size), np.random.default_rng(1)
    set_points = PLANT.rest_output + test.offsets.to_numpy()
    u, y, _ = trial.run(PLANT, trial.Pi(PLANT), set_points, np.zeros_like(set_points), rng)
    assert test.following == ("u_1", "u_2")
    assert "feedback" not in codes(commtopo.inspect({"u": u, "y": y}))


def test_the_timing_comes_from_the_slowest_loops_integral_time():
    test = commtopo.excite(LOG)
    assert test.settling == round(5 * PLANT.pi_time.max())
    assert "'u_2', which is 23.6 samples" in test.reason
    assert test.moves["y_1"] == pytest.approx(test.samples / test.settling, abs=2)


def test_the_integral_time_is_found_between_rare_moves():
    assert commtopo.excite(trial.log(PLANT, 2000, 0, hold=400)).settling == 118


def test_without_a_law_the_timing_comes_from_the_outputs_correlation():
    noise = np.random.default_rng(0).normal(size=20_000)
    output = pd.Series(noise).ewm(alpha=1 - np.exp(-1 / 30)).mean().shift()
    test = commtopo.excite(pd.DataFrame({"u_a": noise, "y_a": output})[200:])
    assert test.settling == pytest.approx(5 * 30, rel=0.2)
    assert test.samples == 40 * test.settling


def test_a_guess_and_a_short_test_are_both_warned_of():
    with pytest.warns(commtopo.DataWarning):
        test = commtopo.excite(white(2), samples=500)
    assert codes(test) == ["assumed", "few_samples"]
    assert (test.samples, test.samples_advised) == (500, 5000)


def test_offsets_keep_to_their_sizes():
    offsets = commtopo.excite(white(3), size={"y_1": 2.5, "2": 0, "*": 0.1}, settling=50).offsets
    assert [set(offsets[name]) for name in offsets] == [{-2.5, 2.5}, {0}, {-0.1, 0.1}]


def test_a_fault_code_does_not_set_the_default_size():
    log = pd.DataFrame({"u_a": LOG["u_1"], "y_a": np.linspace(10, 14, len(LOG))})
    log.loc[5, "y_a"] = -9999
    assert commtopo.excite(log, settling=50).sizes == {"y_a": pytest.approx(2, abs=0.1)}


def test_loops_are_uncorrelated_at_every_lag_of_a_response():
    signals = commtopo.excite(white(8), size=1, settling=100).offsets.to_numpy()
    # Independent draws would be correlated by about sqrt(100 / 2 / 5000) = 0.1, and up to 0.3.
    for lag in range(0, 200, 7):
        alike = np.corrcoef(signals[lag:].T, signals[: len(signals) - lag].T)[:8, 8:]
        assert np.abs(alike[~np.eye(8, dtype=bool)]).max() < 0.1


def test_the_seed_alone_decides_the_moves():
    first, again, other = (commtopo.excite(LOG, seed=seed).offsets for seed in (1, 1, 2))
    assert first.equals(again)
    assert not first.equals(other)


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"size": -1}, "'y_1' must be 0 or more"),
        ({"size": np.nan}, "finite number"),
        ({"size": 0}, "no set point would move"),
        ({"size": {"u_1": 1}}, "'u_1' is neither an output"),
        ({"settling": 2.5}, "`settling` takes a whole number"),
        ({"seed": -1}, "`seed` takes a whole number"),
        ({"samples": 100}, "at least 236"),
        ({"samples": 10**12}, "too long"),
    ],
)
def test_bad_options_are_named(options, words):
    with pytest.raises(commtopo.InputError, match=words):
        commtopo.excite(LOG, **options)


def test_a_constant_output_needs_a_size():
    with pytest.raises(commtopo.InputError, match="'y_2' hardly varies"):
        commtopo.excite(LOG.assign(y_2=1.0))


def test_the_command_writes_a_table_that_a_spreadsheet_will_not_run(commtopo, tmp_path):
    log = LOG.rename(columns={"y_1": "=1+1", "y_2": "sample"})
    log["time"] = pd.date_range("2025-01-01", periods=len(log), freq="min")
    log.to_csv(tmp_path / "log.csv", index=False)
    agents = ("--agent", "a:1:3", "--agent", "b:2:4")
    status, out, _ = commtopo("excite", tmp_path / "log.csv", *agents, "--size", "2", "--json")
    table, found = pd.read_csv(tmp_path / "log.excite.csv"), json.loads(out)
    assert list(table) == ["_sample", "time (s)", "'=1+1", "sample"]
    assert (status, len(table), found["duration"]) == (0, found["samples"], "3.472 days")
    assert table["time (s)"][2] == 120
    assert found["moves"]["sample"] == 1 + (table["sample"].diff().abs() == 4).sum()


@pytest.mark.parametrize("target", ["log.csv", "test.nc", "absent/test.csv"])
def test_a_refused_destination_leaves_the_folder_as_it_was(commtopo, tmp_path, target):
    text = LOG.to_csv(index=False, lineterminator="\n")
    (tmp_path / "log.csv").write_text(text)
    status, _, err = commtopo("excite", tmp_path / "log.csv", "-o", tmp_path / target)
    assert (status, "Error" in err) == (2, True)
    assert [path.read_text() for path in tmp_path.iterdir()] == [text]
