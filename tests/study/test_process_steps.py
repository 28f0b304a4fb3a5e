"""Process plants, their logs, and every kind of controller on them."""

import sys

import control as ct
import numpy as np
import pytest

from commtopo import DataWarning
from commtopo.core.errors import InputError
from commtopo.identification.state_space import StateSpaceModel
from commtopo.study.config.control import TrueLoop, TrueService
from commtopo.study.config.load import load_study
from commtopo.study.steps import checks, comparison, data, schemes
from commtopo.study.steps.chosen import design_trial
from commtopo.study.steps.plant import ChangedPlant, build_plant
from commtopo.study.steps.selection import select_own_links
from commtopo.study.steps.trials import system_of
from commtopo.study.summary.comparison_table import comparison_table

MATRIX = {
    "kind": "transfer_matrix",
    "sample_time": 0.5,
    "time_unit": "min",
    "names": ["top", "bottom"],
    "gains": [[2, 0], [-1.5, 0.5]],
    "lags": [[4, 0], [[3, 1], 2]],
    "dead_times": [[0.5, 0], [1.25, 0]],
}
WHITE = {"operation": None, "excitation": {"input_variance": 1, "snr": 1e4}}


def study_of(control=None, **sections):
    config = {"seed": 0, "plant": MATRIX, "operation": {}, "record": {"trials": 1, "samples": 1500}}
    own = {"controllers": ["arx"], "trials": 1, "steps": 150, "move_weight": 0.1, **(control or {})}
    return load_study(config | sections | {"control": own})


def recorded(study):
    plant = build_plant(study.plant)
    return plant, data.average(data.generate(plant, record=study.record, **study.recording))


def test_a_users_matrix_answers_a_step_as_python_control_says():
    plant = build_plant(study_of().plant)
    ours = system_of(plant).respond(np.tile([1.0, 0], (40, 1)))
    fine = np.arange(80) / 4
    for output, path, late in ((0, ct.tf(2, [4, 1]), 2), (1, ct.tf(-1.5, [3, 4, 1]), 5)):
        delayed = np.r_[np.zeros(late), ct.step_response(path, fine).outputs][:80:2]
        np.testing.assert_allclose(ours[:, output], delayed, atol=1e-9)
    assert (plant["coupling"].values != 0).tolist() == [[False, False], [True, False]]
    assert plant["signal"].values.tolist() == ["u_top", "u_bottom", "y_top", "y_bottom"]
    assert plant["sample_time"].attrs["units"] == "min"


def test_every_controller_follows_moving_set_points_and_none_beats_lqg():
    deepc = {"projection_weight": 1e4}
    control = {"controllers": ["arx", "spc", "deepc"], "deepc": deepc, "input_weight": 0.1}
    study = study_of(control | {"steps": 60}, predictor={"past": 5, "horizon": 8})
    plant, records = recorded(study)
    known = comparison.score_baselines(plant, records, TrueService(**study.service()))
    ratios = comparison_table([known]).set_index("method")["over_lqg"]
    assert ratios["lqg"] == 1 < ratios["retuned_pi"] < ratios["pi"]
    physical = plant["coupling"].values[None] != 0
    for name, most in (("arx", 1.15), ("spc", 2), ("deepc", 4)):
        [cost] = schemes.true_costs(plant, records, TrueLoop(**study.loop(name)), 0, physical)
        assert 1 < cost / known["control_cost"][0, 0] < most, name


def test_the_tanks_are_logged_and_scored_about_their_rest_and_are_not_linear():
    study = study_of({"scenarios": 2, "steps": 400}, plant={"kind": "tanks"})
    plant, records = recorded(study)
    means = records["measured"].mean(["trial", "sample"])
    np.testing.assert_allclose(means, [3, 3, 6.13, 6.39], atol=0.15)
    loop = TrueLoop(**study.loop("arx"))
    known = comparison.score_baselines(plant, records, loop)["control_cost"].values[0]
    [cost] = schemes.true_costs(plant, records, loop, 0, ~np.eye(2, dtype=bool)[None])
    assert 0.95 * known[0] < cost < min(1.1 * known[0], known[2])
    model, state = schemes.service_of(plant, records, loop).plant, np.zeros(4)
    for _ in range(300):
        outputs, state = model.step(state, np.array([6.0, 6.0]), np.zeros(2))
    np.testing.assert_allclose(outputs, 4 * plant["rest"][2:], rtol=1e-3)  # Torricelli's law


def test_a_past_that_misses_the_dead_time_is_warned_of_and_auto_mends_it():
    study = study_of(plant={"kind": "wood_berry"}, **WHITE)
    plant = build_plant(study.plant)
    repeats = data.generate(plant, record=study.record, **study.recording)
    short = checks.check_records(data.average(repeats), study.predictor, True)["checks"]
    assert [one["code"] for one in short["warnings"]] == ["short_past"]
    study = study_of(
        {"controllers": ["spc"]}, plant=study.plant, predictor={"past": "auto"}, **WHITE
    )
    records = checks.average_and_choose_past(repeats, study.predictor.horizon)
    chosen = checks.check_records(records, study.predictor, True)["checks"]
    assert (chosen["past"] >= 8, chosen["warnings"]) == (True, [])
    loop = TrueLoop(**study.loop("spc"))
    [cost] = schemes.true_costs(plant, records, loop, 0, ~np.eye(2, dtype=bool)[None])
    assert cost < 3 * comparison.score_baselines(plant, records, loop)["control_cost"][0, 0]


def test_set_points_that_never_move_are_refused_by_name():
    study = study_of(operation={"hold": 1e15})
    plant, records = recorded(study)
    with pytest.raises(InputError, match="only follow the outputs"):
        schemes.true_costs(
            plant, records, TrueLoop(**study.loop("arx")), 0, np.zeros((1, 2, 2), bool)
        )


OWN = """
import numpy as np

HEARD = []

class Pi:
    def __init__(self, name, gain, time):
        self.name, self.gain, self.time = name, gain, time
        self.error = self.inputs = self.outputs = 0
    def step(self, messages, set_points):
        HEARD.append((self.name, *messages))
        before, self.error = self.error, set_points[f"y_{self.name}"] - self.outputs
        return self.inputs + self.gain * (self.error - before + self.error / self.time)
    def observe(self, outputs, applied):
        self.outputs, self.inputs = outputs, applied

def loops(trial, links, gains, times):
    return [Pi(agent.name, *own) for agent, *own in zip(trial.agents, gains, times)]

def too_few(trial, links):
    return []

def wide(trial, links):
    return [Pi(agent.name, np.ones(2), 1) for agent in trial.agents]

def fixed(trial, count, links):
    return links
"""


@pytest.fixture
def own(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr("sys.path", list(sys.path))
    (tmp_path / "mine.py").write_text(OWN)
    (tmp_path / "broken.py").write_text("def f(:\n")

    def study_with(function, **keys):
        mine = {"mine": {"function": f"mine.py:{function}", **keys}}
        return study_of({"controllers": ["mine"]}, own=mine, record={"trials": 1, "samples": 200})

    return study_with


def test_a_researchers_copy_of_the_pi_loops_costs_the_same_and_hears_only_its_senders(own):
    plant, records = recorded(own("too_few"))
    gains, times = plant["pi_gain"].values.tolist(), (plant["pi_time"].values / 0.5).tolist()
    loop = TrueLoop(**own("loops", gains=gains, times=times).loop("mine"))
    [cost] = schemes.true_costs(plant, records, loop, 0, plant["coupling"].values[None] != 0)
    known = comparison.score_baselines(plant, records, loop)["control_cost"]
    assert cost == pytest.approx(known[0, 1].item(), rel=1e-9)
    assert set(sys.modules["commtopo_own_mine"].HEARD) == {("top",), ("bottom", "top")}


def test_what_a_researchers_function_gets_wrong_is_named(own):
    plant, records = recorded(own("too_few"))
    for name, message in (("too_few", "list of 2 controllers"), ("wide", r"inputs \(u_top\)")):
        with pytest.raises(InputError, match=message):
            schemes.true_costs(
                plant, records, TrueLoop(**own(name).loop("mine")), 0, np.zeros((1, 2, 2), bool)
            )
    for links, message in (
        ([], "asked for 1 links"),
        ([["top", "top"]], "joins two"),
        (3, "pairs"),
    ):
        study = own("fixed", links=links)
        with pytest.raises(InputError, match=message):
            select_own_links(
                records, "mine", study.own["mine"], study.predictor, study.control, [1]
            )


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"own": {"a": "gone.py:f"}}, "own.a: gone.py does not exist"),
        ({"own": {"a": "mine.py"}}, "FILE.py:NAME"),
        ({"own": {"a": "mine.py:lops"}}, "defines no 'lops'"),
        ({"own": {"a": "broken.py:f"}}, "broken.py, line 1"),
        ({"own": {"a": {"function": "mine.py:loops", "gian": 1}}}, "takes no 'gian'"),
        ({"own": {"lqg": "mine.py:loops"}}, "its own use for that name"),
        ({"own": {"a/b": "mine.py:loops"}}, "own.a/b"),
        ({"control": {"selections": ["best"]}}, "'best' is not prediction, control, or a name"),
        ({"operation": None}, "give excitation"),
        ({"plant": {"kind": "network", "agents": 3}}, "a network plant has none"),
        ({"plant": {"kind": "tanks"}}, "not linear"),
        ({"control": {"initial_variance": 2}}, "goes with excitation"),
        ({"control": {"set_points": {"top": 1}}, **WHITE}, "for spc and deepc alone"),
        ({"control": {"link_counts": []}}, "only control.comparison"),
        ({"plant": MATRIX | {"lags": [[4, 0], [0, 2]]}}, "row 2, column 1 has a gain"),
        ({"plant": MATRIX | {"gains": [[0, 1], [1, 1]]}}, "loop 1 has a gain of 0"),
        ({"plant": MATRIX | {"dead_times": [[1], [1, 1]]}}, "dead_times must have 2 rows of 2"),
        ({"plant": MATRIX | {"steps": [1]}}, "steps must list 2 loops"),
        ({"plant": MATRIX | {"sample_time": 1e-5}}, "lengthen sample_time"),
    ],
)
def test_a_fault_is_named_before_any_job(own, changes, message):
    with pytest.raises(InputError, match=message):
        study_of(**changes)


def test_pi_loops_that_cannot_hold_the_plant_are_named():
    with pytest.raises(InputError, match=r"runs away under its PI loops.*plant\.pi_gains"):
        recorded(study_of(plant=MATRIX | {"pi_gains": [50, 1]}))


def test_a_changed_plant_has_a_gain_and_a_delay_before_its_inputs():
    own = StateSpaceModel.exact(system := system_of(build_plant(study_of().plant)))
    changed, inputs = ChangedPlant.of(own, 1.5, 2), np.random.default_rng(0).normal(size=(30, 2))
    expected = system.respond(1.5 * np.r_[np.zeros((2, 2)), inputs[:-2]])
    np.testing.assert_allclose(changed.system.respond(inputs), expected, atol=1e-12)
    state = np.zeros(changed.order)
    for moved, outputs in zip(inputs, expected, strict=True):
        stepped, state = changed.step(state, moved, np.zeros(2))
        np.testing.assert_allclose(stepped, outputs, atol=1e-12)


def test_a_study_spoils_its_logs_and_scores_the_design_on_changed_plants(tmp_path):
    control = {
        "comparison": True,
        "link_counts": [],
        "scenarios": 1,
        "steps": 400,
        "gain_margin": 3,
    }
    study = study_of(
        control | {"robustness": {"gains": [2.5], "delays": [2]}}, operation={"flaw": "frozen"}
    )
    plant, records = recorded(study)
    loop, path = TrueLoop(**study.loop("arx")), tmp_path / "design.nc"
    with pytest.warns(DataWarning, match="Frozen"):
        design_trial(records, 0, loop, loop.conditions)(path)
    rows = comparison.compare_links(plant, records, loop, [path], study.control.robustness)
    known = comparison.score_baselines(plant, records, TrueService(**study.service()))
    table = comparison_table([rows, known]).set_index(["method", "selection"]).loc["arx"]
    assert set(table["warned"]) == {"frozen"}
    assert (
        table.loc["chosen", "gain_margin"] >= 3 > table.loc["none without margins", "gain_margin"]
    )
    assert table.loc["chosen", "cost"] < table.loc["chosen 2 late", "cost"] < np.inf
    assert table.loc["chosen", "cost"] != table.loc["chosen at gain 2.5", "cost"] < np.inf
