"""Agents under the faults of instruments and networks, on a plant that they know from its log."""

import json
import pickle
from dataclasses import replace
from functools import cache

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import commtopo
import field_trial as trial
from arx_support import arx, chain, designed, logged
from commtopo.control.arx.kits.assembly import Assembly
from commtopo.core.errors import SolverError
from commtopo.runtime.agent import ArxController
from commtopo.runtime.least_norm import LeastNorm
from commtopo.runtime.messages import LATEST

pytestmark = pytest.mark.filterwarnings("ignore::commtopo.DataWarning")
SAMPLES, ONSET, LIMIT, RATE = 400, 120, 4.0, 0.5


@cache
def design():
    plain = designed(chain)
    return replace(plain, mpc=replace(plain.mpc, input_limits=(-LIMIT, LIMIT), rate_limits=RATE))


def run(
    sensor=None, read_back=None, network=None, paused=(), anew=None, gain=1.0, stuck=(), clock=True
):
    """Return the cost, the first agent's valve and output, and each agent's states.

    Each fault takes the sample first, and but for the network's is the first agent's.
    """
    plant, rng = chain(), np.random.default_rng(0)
    wanted = rng.uniform(-1, 1, (SAMPLES // 100, 3)).repeat(100, axis=0)
    agents = [design().controller(name) for name in "123"]
    state, valves, readings, rows, states = plant.rest_state, np.zeros(3), [], [], []
    sent = [{a.name: a.observe([0], [0], sample=-1 if clock else None) for a in agents}]
    for k in range(SAMPLES):
        outputs, before = plant.outputs(state), valves.copy()
        measured = outputs + trial.NOISE * rng.standard_normal(3)
        readings.append(measured[0])
        measured[0] = sensor(k, readings) if sensor else measured[0]
        agents[0] = anew(agents[0]) if anew and k == ONSET else agents[0]
        inbox = network(k, sent) if network else sent[-1]
        sent.append({})
        states.append([])
        for i, agent in enumerate(agents):
            if i or k not in paused:
                [asked] = agent.step(inbox, set_points={agent.outputs[0]: wanted[k, i]})
                assert abs(asked) <= LIMIT
                valves[i] = valves[i] if not i and k in stuck else asked
                applied = read_back(k, valves[i]) if read_back and not i else valves[i]
                now = agent.state
                sent[-1][agent.name] = agent.observe(
                    [measured[i]], [applied], sample=k if clock else None
                )
            states[-1].append(now if i or k not in paused else agent.state)
        cost = np.sum((outputs - wanted[k]) ** 2 + trial.MOVE_WEIGHT * (valves - before) ** 2)
        rows.append((cost, valves[0], outputs[0] - wanted[k, 0]))
        state = plant.advance(state, valves * (gain if k >= ONSET else 1))
    costs, valve, error = np.transpose(rows)
    return costs.mean(), valve, error, list(zip(*states, strict=True))


clean = cache(run)


def at_onset(value, samples=1):
    return lambda k, usual: value if ONSET <= k < ONSET + samples else np.ravel(usual)[-1]


def spoilt(spoil):
    return lambda k, sent: {a: spoil(m) for a, m in sent[-1].items()} if k % 7 == 3 else sent[-1]


def with_one_entry_changed(message, at, by):
    changed = message.copy()
    changed.flat[at] += by
    return changed


PASSING = {
    "a fault code": {"sensor": at_onset(-9999)},
    "a burst of overloads": {"sensor": at_onset(9.9e37, 5)},
    "a spike of ten deviations": {"sensor": at_onset(-6, 2)},
    "a wild read-back": {"read_back": at_onset(-9999, 30)},
    "a read-back at the stop": {"read_back": at_onset(-LIMIT, 2)},
    "a rounded read-back": {"read_back": lambda k, valve: round(valve * 20) / 20},
    "a biased read-back": {"read_back": lambda k, valve: valve + 0.1},
    "a bias beyond the rate limit": {"read_back": lambda k, valve: valve + 0.3},
    "both": {"read_back": lambda k, valve: round(valve * 50) / 50 - 0.07},
    "a noisy read-back": {"read_back": lambda k, valve: valve + 0.01 * np.sin(k * k)},
    "a pause": {"paused": range(ONSET, ONSET + 15)},
    "missed samples": {"paused": range(20, SAMPLES, 40)},
    "truncated messages": {"network": spoilt(lambda message: message[:-1])},
    "text for messages": {"network": spoilt(lambda message: "lost")},
}


@pytest.mark.parametrize("fault", PASSING)
def test_a_passing_fault_costs_little_and_leaves_no_trace(fault):
    cost, valve, error, states = run(**PASSING[fault])
    assert cost < 1.05 * clean()[0]
    assert np.abs(np.diff(valve)).max() <= RATE + 0.3 + 1e-9
    assert abs(error[-30:].mean()) < 0.015
    assert not any(state.hand_back or state.mode == "manual" for own in states for state in own)
    assert {(own[-2].mode, own[-2].alarms) for own in states} == {("normal", ())}


def test_on_sound_signals_the_checks_and_the_clock_change_no_move(monkeypatch):
    np.testing.assert_array_equal(run(clock=False)[1], clean()[1])
    kit = Assembly.kit
    monkeypatch.setattr(Assembly, "kit", lambda self, *_, **__: kit(replace(self, log=None)))
    np.testing.assert_array_equal(run()[1], clean()[1])


def test_a_jump_that_stays_is_believed_after_two_more_samples():
    _, _, error, [first, *_] = run(sensor=lambda k, readings: readings[-1] + 3 * (k >= ONSET))
    modes = [state.mode for state in first[ONSET : ONSET + 4]]
    assert modes == ["normal", "bridging", "bridging", "normal"]
    assert error[-30:].mean() == pytest.approx(-3, abs=0.3)


def test_a_valve_that_sticks_is_still_noticed_behind_a_rounded_read_back():
    states = run(**PASSING["a rounded read-back"], stuck=range(190, 260))[3][0]
    assert (states[250].mode, states[-1].mode) == ("manual", "normal")


@pytest.mark.parametrize(
    ("fault", "alarm", "within"),
    [
        ({"sensor": lambda k, readings: readings[min(k, 195)]}, "frozen_reading", 120),
        ({"sensor": at_onset(-9999, SAMPLES)}, "failed_reading", 60),
        ({"gain": -1}, "prediction_errors", 50),
        ({"gain": 5}, "prediction_errors", 50),
    ],
)
def test_a_lasting_fault_hands_back_and_says_why(fault, alarm, within):
    states = run(**fault)[3]
    first = [any(state.hand_back for state in each) for each in zip(*states, strict=True)].index(
        True
    )
    assert ONSET < first < ONSET + within
    assert any(alarm in own[first].alarms and own[-1].hand_back for own in states)


def watching(readings):
    """Return the third agent's states while other hands hold its valve still."""
    agent = design().controller("3")
    for k, reading in enumerate(readings):
        agent.step({}, set_points={"y_3": 1e-4 * k})
        agent.observe([reading], [0.0])
        yield agent.state


def test_leaving_the_logged_range_raises_an_alarm_then_hands_back_and_clears_in_manual():
    logged_range = logged(chain)[1]["y_3"].agg(["min", "max"]).to_numpy()
    ramp = logged_range[1] + np.ptp(logged_range) * np.linspace(-0.5, 0.8, 600)
    states = list(watching([*ramp, *ramp[::-1]]))
    found = [(states[k].alarms, states[k].hand_back) for k in (300, 500, 599, -1)]
    assert found == [
        ((), False),
        (("out_of_range",), False),
        (("out_of_range",), True),
        ((), False),
    ]


@pytest.mark.parametrize(("decay", "is_lasting"), [(1, True), (0.992, False)])
def test_a_lasting_oscillation_hands_back_and_a_dying_one_does_not(decay, is_lasting):
    time = np.arange(200)
    states = watching(1.2 * decay**time * np.sin(time / 5))
    assert any("oscillation" in state.alarms and state.hand_back for state in states) == is_lasting


@pytest.mark.parametrize("delay", [3, 4, 30])
def test_a_shared_clock_shows_any_delay(delay):
    def network(k, sent):
        return sent[-1] if k >= 300 else sent[-1 - delay] if len(sent) > delay else {}

    second = run(network=network)[3][1]
    assert {state.mode for state in second[delay:300]} == {
        "bridging" if delay <= LATEST else "fallback"
    }
    assert second[300].mode == "normal"


def test_a_link_returns_with_the_first_message_after_a_pause():
    second = run(paused=range(ONSET, ONSET + 25))[3][1]
    assert second[ONSET + 25].alarms == ("link_down",)
    assert second[ONSET + 26].mode == "normal"


def is_heard(message):
    receiver = design().controller("2")
    receiver.observe([0], [0], sample=2**40)
    receiver.step({"1": message})
    return receiver.state.mode == "normal"


def test_any_changed_entry_or_another_origin_makes_a_message_lost():
    def message_from(agent):
        return agent.observe([0.3], [0.1], sample=2**40)

    message = message_from(design().controller("1"))
    assert all(map(is_heard, (message, message.astype(np.float32), message.tolist())))
    assert not any(is_heard(with_one_entry_changed(message, at, 1)) for at in range(message.size))
    other = commtopo.design(logged(chain)[1], mpc=arx(), links=1)
    assert not is_heard(message_from(other.controller("1")))
    assert not is_heard(message_from(design().controller("3")))


def test_a_restored_agent_makes_the_moves_that_it_would_have_made():
    def restored(agent):
        (anew := design().controller("1")).restore(
            json.loads(json.dumps(agent.snapshot(), allow_nan=False))
        )
        return anew

    fault = PASSING["a biased read-back"]
    for anew in (restored, lambda agent: pickle.loads(pickle.dumps(agent))):
        np.testing.assert_allclose(run(anew=anew, **fault)[1], run(**fault)[1], atol=1e-7)
    snapshot = design().controller("1").snapshot()
    with pytest.raises(commtopo.InputError, match="not of agent '2'"):
        design().controller("2").restore(snapshot)
    with pytest.raises(commtopo.InputError, match="damaged"):
        design().controller("1").restore(snapshot | {"memory": snapshot["memory"][:-1]})


def test_a_solver_that_fails_leaves_the_clipped_move_and_an_alarm(monkeypatch):
    def fail(*_):
        raise SolverError

    monkeypatch.setattr(LeastNorm, "solve", fail)
    cost, _, _, [first, *_] = run()
    assert cost < 1.2 * clean()[0]
    assert ("solver",) in {state.alarms for state in first}


@cache
def kit(interval):
    return replace(design().controller("2")._kit, interval=interval)


values = st.floats() | st.floats(-8, 8) | st.sampled_from([-9999.0, 9.9e37, 60.0])


@settings(max_examples=60)
@given(
    st.sampled_from([1, 3]),
    st.lists(
        st.tuples(
            values, values, values, st.integers(0, 200), st.integers(1, 20), st.integers(1, 4)
        ),
        max_size=25,
    ),
)
def test_the_limits_hold_whatever_arrives(interval, events):
    agent, sender, sample, inbox = ArxController(kit(interval)), design().controller("1"), 0, {}
    for reading, read_back, entry, place, gap, repeats in events:
        for _ in range(repeats):
            wanted = {"y_2": entry} if np.isfinite(entry) else {}
            assert abs(agent.step(inbox, set_points=wanted).item()) <= LIMIT
            sample += gap if gap > 15 else 1
            assert np.isfinite(agent.observe([reading], [read_back], sample=sample)).all()
            inbox = {"1": sender.observe([entry], [reading], sample=sample)}
            if place < inbox["1"].size:
                inbox["1"].flat[place] = entry
            assert agent.state.mode != "starting"


@pytest.mark.parametrize(
    ("call", "cause"),
    [
        (lambda a: a.observe([0], sample=1.5), "whole number"),
        (lambda a: [a.observe([0], sample=k) for k in (4, 4)], "has observed sample 4"),
        (lambda a: a.step([np.zeros(3)]), "in a dict"),
        (lambda a: a.observe(["high"]), "as numbers"),
    ],
)
def test_a_mistake_of_the_calling_program_raises(call, cause):
    with pytest.raises(commtopo.InputError, match=cause):
        call(design().controller("2"))
