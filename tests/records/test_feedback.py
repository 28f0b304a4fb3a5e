"""`feedback` names the inputs that a fixed law sets, and no input with moves of its own."""

import re

import numpy as np
import pandas as pd
import pytest
from scipy.signal import lfilter

import commtopo
import field_trial as trial
from commtopo.plants.process import models as plants

SAMPLES = 1000
NOISE = np.random.default_rng(0).normal(size=(6, SAMPLES))
DRIFT = lfilter([0.05], [1, -0.98], NOISE[1])


def warning(log, **options):
    found = commtopo.inspect(log, **options).warnings
    return "".join(notice.message for notice in found if notice.code == "feedback")


def named(log, **options):
    return re.findall(r"'(u_\w+)'", warning(log, **options))


def loop(late=False, set_point=0.0, limit=np.inf, feedforward=0.0, load=DRIFT, noise=NOISE[0]):
    """Return a first-order plant's log under PI."""
    wanted, fed = np.broadcast_to(set_point, SAMPLES), np.broadcast_to(feedforward, SAMPLES)
    u, y, state, error = np.zeros(SAMPLES), np.zeros(SAMPLES), 0.0, 0.0
    for k in range(1, SAMPLES):
        y[k] = state + 0.02 * noise[k]
        before, error = error, wanted[k] - y[k - late]
        move = 2 * (error - before + error / 10) + fed[k] - fed[k - 1]
        u[k] = np.clip(u[k - 1] + move, -limit, limit)
        state = 0.9 * state + 0.1 * (u[k] + load[k] - fed[k])
    return pd.DataFrame({"u_a": u, "y_a": y})


@pytest.mark.parametrize(
    "plant",
    [
        plants.wood_berry(),
        plants.ogunnaike_ray(),
        plants.tanks(),
        plants.crossed_tanks(),
        plants.network(8, 0),
    ],
)
def test_every_loop_is_named_if_set_points_never_move_and_none_if_they_do(plant):
    still = trial.log(plant, SAMPLES, 0, hold=1e15)
    assert named(still) == list(still.filter(like="u_"))
    assert not warning(trial.log(plant, SAMPLES, 0))


@pytest.mark.parametrize("late", [False, True])
@pytest.mark.parametrize(
    ("limit", "logged"),
    [
        (np.inf, lambda log: log),
        (0.3, lambda log: log),
        (np.inf, lambda log: log.round(2)),
        (np.inf, lambda log: log * [1e-6, 1e4] + [1, -1e6]),
        (np.inf, lambda log: log.mask(np.abs(NOISE[2:4].T) > 2.5)),
    ],
    ids=["plain", "saturating", "rounded", "other units", "missing values"],
)
def test_one_set_point_step_tells_a_log_from_one_of_feedback_only(late, limit, logged):
    for raw in (False, True):
        assert named(logged(loop(late, 0, limit)), raw=raw) == ["u_a"]
    step = 0.3 * (np.arange(SAMPLES) > 500)
    assert not warning(logged(loop(late, step, 5 * limit)))


def test_a_set_point_that_moves_smoothly_counts_as_moving():
    assert not warning(loop(set_point=lfilter([0.001], np.poly([0.98, 0.98]), NOISE[4])))


def test_an_input_that_follows_another_agents_output_is_named_alone():
    y_a = lfilter([0, 1], [1, -0.7], NOISE[0]) + 0.1 * NOISE[1]
    u_b = lfilter([0, -0.8], [1], y_a)
    y_b = lfilter([0, 1], [1, -0.5], u_b) + 0.1 * NOISE[2]
    assert named({"u_a": NOISE[0], "u_b": u_b, "y_a": y_a, "y_b": y_b}) == ["u_b"]


def test_two_inputs_that_one_loop_moves_are_both_named():
    assert named(loop().eval("u_b = 3 * u_a")) == ["u_a", "u_b"]


def test_feedforward_does_not_hide_a_loop():
    log = loop(feedforward=NOISE[4]).assign(weather=NOISE[4])
    assert named(log, shared="weather") == ["u_a"]
    assert not warning(log.drop(columns="weather"))


def test_a_set_point_among_the_shared_signals_is_pointed_out():
    wanted = np.repeat(NOISE[4, :20], 50)
    assert "If 'r' is a set point" in warning(loop(set_point=wanted).assign(r=wanted), shared="r")


@pytest.mark.parametrize("delay", [0, 1])
@pytest.mark.parametrize("noise", [0, 0.05])
@pytest.mark.parametrize(
    "u",
    [NOISE[0], DRIFT, np.repeat(NOISE[0, :100], 10), np.sin(np.arange(SAMPLES) / 3)],
    ids=["white", "drifting", "steps", "sine"],
)
def test_an_open_loop_is_not_read_backwards_as_a_law(u, noise, delay):
    y = lfilter([0] * delay + [1], [1, -0.8], u)
    assert not warning({"u_a": u, "y_a": y + noise * y.std() * NOISE[2]})


def test_a_p_loop_is_told_from_a_static_plant_by_the_plants_noise():
    assert named({"u_a": -2 * DRIFT, "y_a": DRIFT}) == ["u_a"]
    assert not warning({"u_a": -2 * DRIFT, "y_a": DRIFT + 0.005 * NOISE[2]})


def test_a_design_carries_the_warning():
    with pytest.warns(commtopo.DataWarning, match="'u_a' follows.*commtopo excite"):
        design = commtopo.design(loop(), links=0)
    assert "feedback" in [notice.code for notice in design.warnings]
