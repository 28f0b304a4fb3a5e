"""What is left out of a log as no measurement of the running plant, and what is not."""

from functools import cache

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.signal import lfilter

import field_trial as trial
from commtopo.plants.process import flaws, models
from commtopo.records.loops import held_outputs, often_at_a_stop
from commtopo.records.record import Record
from commtopo.records.screening import screened
from support import layout_of, load_record

pytestmark = pytest.mark.filterwarnings("ignore::commtopo.DataWarning")
PAIR, ONE = layout_of([(1, 1)] * 2), layout_of([(1, 1)])


@cache
def running():
    return trial.log(models.wood_berry(), 2000, 0).to_numpy() + np.array([2, 1.7, 96, 30])


def screen(samples, layout=PAIR):
    found = screened(Record(layout, (samples,)))
    left_out = np.isnan(found.record.experiments[0]).any(axis=1)
    return [notice.code for notice in found.notices], np.flatnonzero(left_out), found.stored_every


def lagged(inputs, noise=0.01, pole=0.9):
    outputs = lfilter([0, 1 - pole], [1, -pole], inputs - inputs[0]) + inputs[0]
    return np.column_stack(
        [inputs, outputs + noise * np.random.default_rng(0).normal(size=len(inputs))]
    )


@given(st.integers(0, 10_000), st.floats(-4, -0.5), st.integers(0, 6), st.booleans())
def test_a_sound_log_is_left_as_it_is_however_noisy_or_rounded(seed, noise, decimals, single):
    rng = np.random.default_rng(seed)
    steps = rng.uniform(20, 30, 12).repeat(rng.integers(20, 300, 12))
    samples = lagged(steps, 10**noise).round(decimals)
    record = Record(ONE, (samples.astype(np.float32).astype(float) if single else samples,))
    assert screened(record).record is record


@pytest.mark.parametrize("decimals", [2, 4, 12])
@pytest.mark.parametrize("every", [2, 3, 10])
def test_interpolated_and_repeated_rows_are_counted(every, decimals):
    held = running()[::every].repeat(every, axis=0)
    for samples in (flaws.interpolated(running(), every=every), held):
        codes, _, found = screen(samples.round(decimals))
        assert (codes, found) == (["interpolated"], every)


def test_interpolation_is_seen_under_a_sensor_without_noise():
    steps = np.random.default_rng(0).uniform(20, 30, 12).repeat(150)
    codes, _, every = screen(flaws.interpolated(lagged(steps, 0, 0.97), every=5), ONE)
    assert (codes, every) == (["interpolated"], 5)


def test_rows_that_were_stored_at_uneven_times_are_counted_too():
    rows = np.arange(len(running()))
    kept = np.cumsum(np.random.default_rng(0).integers(2, 7, 480))
    samples = np.column_stack([np.interp(rows, kept, column[kept]) for column in running().T])
    codes, _, every = screen(samples[: kept[-1]])
    assert (codes, every) == (["interpolated"], 4)


@pytest.mark.parametrize("slope", [0, 1e-3])
def test_a_frozen_reading_or_a_line_across_a_gap_is_left_out(slope):
    samples = running().copy()
    samples[700:900, 3] = samples[700, 3] + slope * np.arange(200)
    codes, rows, _ = screen(samples.round(3))
    assert codes == ["frozen"]
    assert set(range(702, 899)) <= set(rows) <= set(range(697, 903))


@pytest.mark.parametrize("offset", [0, running().mean(axis=0)])
def test_a_shutdown_in_which_every_tag_reads_zero_is_left_out(offset):
    samples = running() - offset
    samples[700:900] = 0
    codes, rows, _ = screen(samples)
    assert codes == ["shutdown"]
    assert set(range(700, 900)) <= set(rows) <= set(range(697, 903))


def test_the_run_down_and_the_start_up_go_with_a_shutdown():
    inputs = 50 + 10 * running()[:, 0]
    inputs[700:900] = 0
    codes, rows, _ = screen(lagged(inputs), ONE)
    assert codes == ["shutdown"]
    assert set(range(700, 915)) <= set(rows) <= set(range(700, 960))


def test_a_valve_that_runs_near_its_seat_can_still_be_shut():
    samples = running().copy()
    samples[:, 0] = 25 + 10 * (samples[:, 0] - samples[:, 0].mean()) / samples[:, 0].std()
    assert screen(samples)[0] == []
    samples[700:900, 0] = 0
    samples[700:900, 2] -= 70
    codes, rows, _ = screen(samples)
    assert (codes, rows.tolist()) == (["shutdown"], list(range(700, 900)))


@pytest.mark.parametrize("kind", ["bump by hand", "on and off", "noisy read-back"])
def test_a_large_move_of_a_running_plant_is_no_shutdown(kind):
    rng, inputs = np.random.default_rng(0), 50 + running()[:, 0]
    inputs[700:900] = 30
    if kind != "bump by hand":
        inputs = 100.0 * rng.integers(0, 2, 20).repeat(100)
        inputs += (kind == "noisy read-back") * rng.normal(0, 0.3, len(inputs))
    assert screen(lagged(inputs), ONE)[0] == []


def test_short_gaps_are_bridged_and_long_ones_are_not():
    log = pd.DataFrame(running(), columns=PAIR.signals).rename_axis("time").reset_index()
    log.loc[50, PAIR.signals[2]] = np.nan
    record = load_record(log.drop([100, 300, 301, *range(500, 503)]), agents=list(PAIR.agents))
    assert record.lost == (0, 1, 2, 3)
    assert Record.from_dataset(record.to_dataset()).lost == record.lost
    found = screened(record)
    first, second = found.record.experiments
    assert (len(first), len(second)) == (500, 1497)
    np.testing.assert_allclose(first[100], (running()[99] + running()[101]) / 2)
    np.testing.assert_allclose(first[302:], running()[302:500])
    assert [notice.message[:21] for notice in found.notices] == ["arx bridges 4 samples"]


def test_a_valve_is_at_a_stop_only_if_it_lingers_at_the_very_end():
    samples = running().copy()
    assert often_at_a_stop(Record(PAIR, (samples,))) == {}
    samples[:, 1] = np.minimum(samples[:, 1], np.quantile(samples[:, 1], 0.75))
    assert often_at_a_stop(Record(PAIR, (samples,))) == {1: pytest.approx(0.25, abs=0.02)}
    steps = lagged(np.array([0.0, 1, 3, 0]).repeat(100))
    assert often_at_a_stop(Record(ONE, (steps,))) == {}


def test_an_output_is_held_if_it_is_only_noise_while_its_input_wanders():
    samples = running().copy()
    samples[:, 3] = np.random.default_rng(0).normal(size=len(samples))
    assert held_outputs(Record(PAIR, (samples,))) == [3]
    samples[:, 1] = np.random.default_rng(1).normal(size=len(samples))
    assert held_outputs(Record(PAIR, (samples,))) == []
