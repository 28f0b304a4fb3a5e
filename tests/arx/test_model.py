"""The model that users see, against the true plant and against python-control."""

from functools import cache

import control
import numpy as np
import pandas as pd
import pytest

import commtopo
import field_trial as trial
from arx_support import arx, chain, designed, logged
from commtopo.identification.responses import dead_times, settling_times
from commtopo.plants.process import models as plants
from support import ROOT

pytestmark = pytest.mark.filterwarnings("ignore::commtopo.DataWarning")
UNITS = {"u_1": 10.0, "y_2": 0.01}


@cache
def in_other_units():
    """The chain, logged every two minutes."""
    log = logged(chain)[1].apply(lambda column: 5 + column * UNITS.get(column.name, 1))
    log.insert(0, "time", pd.date_range("2025", periods=len(log), freq="2min"))
    return commtopo.design(log, mpc=arx(), links=0)


def test_the_table_has_the_true_gains_and_times_in_the_files_units():
    model = in_other_units().model
    table = model.table.set_index(["output", "input"])
    assert (len(table), model.time_unit) == (9, "s")
    paths = {
        ("y_1", "u_1"): (0.1, 1, 5),
        ("y_2", "u_1"): (-0.0009, 4, 5),
        ("y_3", "u_3"): (0.8, 1, 4),
    }
    for path, (gain, delay, lag) in paths.items():
        row = table.loc[path]
        assert row["gain"] == pytest.approx(gain, rel=0.1)
        assert row["low"] <= row["gain"] <= row["high"]
        assert row["dead_time"] / 120 == pytest.approx(delay, abs=0.7)
        assert row["settling"] / 120 == pytest.approx(delay + 3 * lag, rel=0.3)
    assert table.loc["y_3", "u_1"]["gain"] == 0
    assert np.isnan(table.loc["y_3", "u_1"]["dead_time"])


def test_python_control_gives_the_same_responses_and_gains():
    model = in_other_units().model
    system, ours = model.to_control(), model.step_response()
    assert (system.dt, system.input_labels) == (120, ["u_1", "u_2", "u_3"])
    theirs = control.step_response(system, ours["time"].values).outputs
    np.testing.assert_allclose(ours["response"], theirs, atol=1e-9)
    np.testing.assert_allclose(model.table["gain"], system.dcgain().ravel(), atol=1e-8)
    assert ((ours["low"] <= ours["response"]) & (ours["response"] <= ours["high"])).all()


def test_dead_and_settling_times_of_a_lag_are_its_own():
    time = np.arange(200.0)[:, None, None]
    responses = -2 * (1 - np.exp(-np.maximum(time - [[3.0, 17.5]], 0) / 20))
    np.testing.assert_allclose(dead_times(responses), [[3, 17.5]], atol=0.3)
    np.testing.assert_array_equal(settling_times(responses, np.full((1, 2), -2)), [[63, 78]])


def test_held_out_predictions_follow_the_plant_and_not_a_stretch_that_differs():
    explained = designed(chain).model.held_out()["explained"]
    assert (explained > 0.9).all()
    log = logged(chain)[1].copy()
    log.loc[1334:, "y_3"] *= -1
    held_out = commtopo.design(log, mpc=arx(), links=0).model.held_out().sel(output="y_3")
    last = held_out.isel(sample=slice(1400, None))
    assert ((last["predicted"] - last["measured"]) ** 2).mean() > 0.3 * last["measured"].var()


def test_a_saved_design_has_the_same_model(tmp_path):
    (design := in_other_units()).save(tmp_path / "design.nc")
    again = commtopo.open_design(tmp_path / "design.nc")
    pd.testing.assert_frame_equal(again.model.table, design.model.table)
    assert again.to_dict()["model"][0]["gain"] == pytest.approx(design.model.table["gain"][0])


def test_only_arx_has_a_model():
    design = commtopo.design(logged(chain)[1], links=0)
    with pytest.raises(commtopo.InputError, match="controller='arx'"):
        _ = design.model
    assert design.baseline is None


def test_a_drifting_load_is_not_taken_for_a_slow_response():
    plant = plants.wood_berry()
    table = commtopo.design(trial.log(plant, 3000, 1), mpc=arx(), links=0).model.table
    np.testing.assert_allclose(table["gain"], plant.gain.ravel(), rtol=0.2)
    assert (table["settling"] < 110).all()


def test_a_resample_that_creeps_on_leaves_no_doubt_of_a_clear_gain():
    plant = plants.crossed_tanks()
    table = commtopo.design(trial.log(plant, 3000, 5), mpc=arx(), links=0).model.table
    true = plant.gain.ravel()
    assert ((true / 2 < table["low"]) & (table["high"] < 2 * true)).all()


def test_a_short_step_test_has_its_true_gains_within_the_bands():
    table = commtopo.design(ROOT / "tests/cases/two_heaters_step_test.csv", mpc=arx()).model.table
    true = [0.55, 0.1, 0.2, 0.3]
    assert ((table["low"] < true) & (true < table["high"])).all()


@pytest.mark.long
@pytest.mark.parametrize("make", [plants.wood_berry, plants.ogunnaike_ray, plants.crossed_tanks])
def test_the_bands_hold_most_true_gains(make):
    plant, held, widths = make(), [], []
    for seed in range(10):
        table = commtopo.design(trial.log(plant, 3000, seed), mpc=arx(), links=0).model.table
        held += [(table["low"] <= plant.gain.ravel()) & (plant.gain.ravel() <= table["high"])]
        widths += [((table["high"] - table["low"]) / table["gain"].abs()).median()]
    assert np.mean(held) >= 0.8
    assert np.quantile(widths, 0.8) < 1
    assert max(widths) < 2
