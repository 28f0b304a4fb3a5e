"""What the user knows is checked against the record's signals, and kept with the design."""

import json
import math
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

import commtopo as api
from commtopo.api.case import Case, read_case
from commtopo.api.knowledge import ModelOptions
from commtopo.core.agents import Agent, Layout
from commtopo.core.progress import SILENT
from commtopo.identification.knowledge import KnownGain
from commtopo.study.config.load import load_study

pytestmark = pytest.mark.filterwarnings("ignore::commtopo.DataWarning")
AGENT = Agent("a", ("FC:1=OP", "1:x", "x"), ("Level [m]", "TI:2", "TI:2:1"))
LAYOUT = Layout((AGENT,), ("wind",), (("a", "feed"),))
LOG = pd.DataFrame(np.random.default_rng(0).normal(size=(200, 2)), columns=["u_1", "y_1"])


def known(**given):
    return ModelOptions.under("arx", given).about(LAYOUT)


@pytest.mark.parametrize(
    "gains",
    [
        {("TI:2", "fc:1=op"): (0, None)},
        {"TI:2:FC:1=OP": (0, math.inf)},
        {"TI:2": {"FC:1=OP": [0, None]}},
    ],
)
def test_a_gain_has_three_spellings(gains):
    assert known(gains=gains).gains == (KnownGain("TI:2", "FC:1=OP", 0, None),)


def test_names_are_matched_loosely_and_any_signal_but_an_output_may_act():
    told = known(gains={"level:wind": (0, 0), "level:feed": (None, -1)}, integrating="LEVEL")
    assert [(gain.input, gain.is_ruled_out) for gain in told.gains] == [
        ("wind", True),
        ("feed", False),
    ]
    assert told.integrating == ("Level [m]",)


@pytest.mark.parametrize(
    ("given", "fault"),
    [
        ({"gains": {"x:level": (0, 1)}}, "'x' is no output"),
        ({"gains": {("level", "TI:2"): (0, 1)}}, "'TI:2' is no input"),
        ({"gains": {"TI:2:1:x": (0, 1)}}, "several ways"),
        ({"gains": {"level": (0, 1)}}, "does not name an output and an input"),
        ({"gains": {"level:x": (2, 1)}}, "low of 2, above its high of 1"),
        ({"gains": {"level:x": (None, math.inf)}}, "no bound"),
        ({"gains": {"level:x": (0, 1), ("Level", "x"): (0, 1)}}, "twice"),
        ({"integrating": ["x"]}, "`integrating`: 'x' is no output"),
    ],
)
def test_a_fault_is_named(given, fault):
    with pytest.raises(api.InputError, match=fault):
        known(**given)


def test_each_door_refuses_it_without_arx(commtopo, tmp_path):
    LOG.to_csv(path := tmp_path / "log.csv", index=False)
    assert "--gain needs --controller arx" in commtopo("design", path, "--gain", "y_1:u_1=0:")[2]
    assert "expected OUTPUT:INPUT=LOW:HIGH" in commtopo("design", path, "--gain", "y_1:u_1=2")[2]
    with pytest.raises(
        api.InputError, match=r"`model.integrating` needs `control.controller: arx`"
    ):
        load_study({"measured": {"files": ["a"]}, "model": {"integrating": ["y_1"]}})


@pytest.mark.parametrize(
    ("clock", "step"),
    [
        ({}, (1, "samples")),
        ({"time [h]": np.arange(200) / 6}, (pytest.approx(1 / 3), "h")),
        ({"time": pd.date_range("2025", periods=200, freq="5min")}, (600, "s")),
    ],
)
def test_a_saved_case_keeps_it_with_the_length_of_a_sample(clock, step):
    given = {"every": 2, "gains": {"y_1:u_1": (0, 2)}, "integrating": ["y_1"]}
    case, _ = read_case(LOG.assign(**clock).to_dict("series"), given, SILENT, "arx")
    again = Case.from_parameters(json.loads(json.dumps(case.parameters())), case.record, SILENT)
    assert (again.time_step, again.knowledge.sample_time) == (step, step[0])
    assert again.running.knowledge == case.knowledge
    assert replace(case, step=None, sample_time="15 min").time_step == (15, "min")
