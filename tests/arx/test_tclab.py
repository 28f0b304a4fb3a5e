"""arx against tuned PI loops on another's simulator: that of the `tclab` package.

Its two heaters saturate at 0% and 100%, and its sensors read in steps of 0.32 °C.
"""

import random

import numpy as np
import pandas as pd
import pytest
from tclab import TCLabModel

import commtopo
import field_trial as trial
from commtopo.core.operation import Operation

SECONDS, HOLD = 10.0, 60
MOVE_WEIGHT = 0.02
"""In squared °C for a squared percent."""


class Lab:
    """What `trial.Pi` needs to know. A search on this test's own cost gave the PI settings."""

    loops, sample_time = 2, SECONDS
    rest_input, rest_output = np.array([35.0, 45.0]), np.array([44.1, 37.8])
    pi_gain, pi_time = np.array([5.0, 6.0]), np.array([169.0, 144.0])


def run(controller, samples, size, seed):
    """Start cold and in manual. Return the log from the end of manual on, and its cost."""
    jumps, rng = Operation(np.array(size), HOLD, np.zeros(2), 1), np.random.default_rng(seed)
    set_points = Lab.rest_output + jumps.set_points(trial.MANUAL + samples, trial.MANUAL, rng)
    random.seed(seed)  # The simulator draws its noise from there.
    lab, rows = TCLabModel(synced=False), []
    lab.tlast = 0
    for k, wanted in enumerate(set_points):
        lab.update(k * SECONDS)
        asked, measured = controller.act(wanted), np.array([lab.T1, lab.T2])
        heat = Lab.rest_input if k < trial.MANUAL else np.clip(asked, 0, 100)
        lab.Q1(heat[0])
        lab.Q2(heat[1])
        controller.see(measured, heat)
        rows.append([*heat, *measured])
    heat, measured = np.hsplit(np.array(rows)[trial.MANUAL :], 2)
    errors, moves = measured - set_points[trial.MANUAL :], np.diff(heat, axis=0)
    log = pd.DataFrame(rows[trial.MANUAL :], columns=["u_1", "u_2", "y_1", "y_2"])
    return log, np.sum(errors**2) + MOVE_WEIGHT * np.sum(moves**2)


@pytest.mark.long
def test_the_agents_do_as_well_as_tuned_pi_on_heaters_that_saturate():
    log, _ = run(trial.Pi(Lab), 4000, (15, 10), seed=0)
    variance = log.var(ddof=0)
    mpc = commtopo.Mpc(
        controller="arx",
        output_weight=dict(variance[["y_1", "y_2"]]),
        move_weight=dict(MOVE_WEIGHT * variance[["u_1", "u_2"]]),
        input_limits=(0, 100),
    )
    design = commtopo.design(log, mpc=mpc, progress=False)
    for size in ((4, 3), (15, 10)):
        ours, pi = (
            run(one, 2000, size, seed=1)[1] for one in (trial.Agents(design), trial.Pi(Lab))
        )
        assert ours < 1.02 * pi
