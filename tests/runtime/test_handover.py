"""Taking over and handing back, on plants whose agents have unusual shapes."""

from dataclasses import replace
from functools import cache

import numpy as np
import pytest

import commtopo
from arx_support import Lags, arx, chain, designed
from commtopo.runtime.agent import ArxController
from support import layout_of

pytestmark = pytest.mark.filterwarnings("ignore::commtopo.DataWarning")


def alone(interval=1, **limits):
    """The chain's third agent, whose output is 0.8 times its valve, through a lag."""
    kit = designed(chain).controller("3", arx(**limits))._kit
    return ArxController(replace(kit, interval=interval))


def controlled(agent, samples, wanted, actuate=lambda asked, valve: asked, bias=0.0):
    """Return the valve and the output of a plant that starts at rest, and is told of control."""
    plant, valve, rows, rng = chain(), 0.0, [], np.random.default_rng(0)
    state = plant.rest_state
    agent.observe([0], [bias], in_control=False)
    for _ in range(samples):
        valve = actuate(agent.step(set_points={"y_3": wanted}).item(), valve)
        output = plant.outputs(state)[2]
        agent.observe([output + rng.normal(0, 0.02)], [valve + bias], in_control=True)
        rows.append((valve, output))
        state = plant.advance(state, np.array([0, 0, valve]))
    return np.transpose(rows)


@pytest.mark.parametrize("bias", [0.1, -0.2, 1.0])
def test_in_control_no_bias_leaves_an_offset_or_runs_the_valve_away(bias):
    valve, output = controlled(alone(rate_limits=0.1), 200, 0.5, bias=bias)
    assert (output[-50:].mean(), valve.max() < 1.7) == (pytest.approx(0.5, abs=0.01), True)


def test_in_control_a_valve_that_sticks_is_pushed_and_one_that_is_stuck_raises_an_alarm():
    def sticky(asked, valve):
        return asked if abs(asked - valve) > 0.5 else valve

    assert controlled(alone(), 600, 0.5, sticky)[1][100:].mean() == pytest.approx(0.5, abs=0.03)
    controlled(agent := alone(), 100, 0.5, lambda asked, valve: valve)
    assert agent.state.alarms == ("stuck_input",)
    assert agent.step().item() < 5


@pytest.mark.parametrize("interval", [1, 3])
@pytest.mark.parametrize("gap", [40, 200])
def test_coming_back_to_a_plant_that_has_moved_is_no_bump(interval, gap):
    agent = alone(interval)
    for k in range(50):
        agent.step(set_points={"y_3": 0})
        agent.observe([0], [0], sample=k)
    for k in range(50 + gap, 70 + gap):
        agent.observe([0.8], [1], sample=k, in_control=False)
        assert agent.step(set_points={"y_3": 0.8}).item() == pytest.approx(1, abs=0.01)


def test_a_paced_agent_takes_over_from_where_the_operator_left_the_valve():
    agent = alone(4, rate_limits=0.01)
    for k in range(42):
        agent.step(set_points={"y_3": 0})
        agent.observe([0], [1.0 * (k == 41)], in_control=False)
    assert agent.state.mode == "manual"
    for _ in range(8):
        [asked] = agent.step()
        agent.observe([0], [asked], in_control=True)
    assert asked > 0.9


def test_while_watching_no_request_stands_in_for_a_failed_read_back():
    agent = alone()
    for read_back in [1.0, *[np.nan] * 20, -9999]:
        agent.step(set_points={"y_3": 0.5})
        agent.observe([0], [read_back], in_control=False)
    assert (agent._position, agent.state.alarms) == ([1.0], ("failed_read_back",))


@cache
def split():
    plant = Lags(layout_of([(1, 0), (0, 1)]), [[1]])
    return plant, plant.design(links=2)


def test_an_agent_without_outputs_hands_back_with_its_sender_or_for_want_of_it():
    plant, design = split()
    reversed_gain = Lags(plant.layout, [[-1]])
    _, [valve, _] = reversed_gain.run(design, 60, lambda k: {"y_a1.0": 1.0})
    assert (valve.state.hand_back, "sender_hands_back" in valve.state.alarms) == (True, True)
    deaf, states = design.controller("a0"), []
    for _ in range(60):
        deaf.step({})
        deaf.observe([])
        states.append(deaf.state.hand_back)
    assert (states[40], states[-1]) == (False, True)


def test_a_shared_signal_is_bridged_over_a_spike_and_missed_when_it_fails():
    plant = Lags(layout_of([(1, 1)], shared=1), [[1, 0.8]])
    design, still = plant.design(), {"shared": lambda k: [0.0]}

    def run(told):
        return plant.run(design, 60, lambda k: {"y_a0.0": 0.0}, told=told, **still)

    assert np.abs(run(lambda k: [20.0 * (k == 30)])[0][20:, 0]).max() < 0.02
    assert run(lambda k: [np.nan if k > 30 else 0.0])[1][0].state.alarms == ("failed_reading",)


def test_a_coarser_sensor_than_the_logs_is_not_frozen():
    plant, agent = chain(), alone()
    state = plant.rest_state
    for k in range(400):
        [valve] = agent.step(set_points={"y_3": 0.9 if k < 200 else 0.35})
        agent.observe([round(plant.outputs(state)[2] * 5) / 5], [valve])
        state = plant.advance(state, np.array([0, 0, valve]))
    assert not agent.state.hand_back


def test_a_name_that_a_spreadsheet_would_run_is_found_as_run_writes_it(tmp_path):
    log = commtopo.example("process")[:200].rename(columns={"u_tank": "'-valve"})
    log.to_csv(tmp_path / "log.csv", index=False)
    agents = {"tank": {"inputs": ["-valve"], "outputs": ["y_tank"]}}
    assert commtopo.inspect(tmp_path / "log.csv", agents=agents).agents[0].inputs == ("'-valve",)
