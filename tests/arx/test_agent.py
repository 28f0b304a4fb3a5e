"""What an industrial MPC does, on plants that the agents know only from a log."""

from dataclasses import replace
from functools import cache

import numpy as np
import pytest

import commtopo
import field_trial as trial
from arx_support import Lags, arx, chain, designed, logged
from commtopo.plants.process import models as plants
from commtopo.runtime.history import PATIENCE
from support import layout_of

pytestmark = pytest.mark.filterwarnings("ignore::commtopo.DataWarning")
PAIR = Lags(layout_of([(1, 1), (1, 1)], shared=1), [[1, 0.6, 0.8], [-0.5, 1, 0]])
U0, U1, Y0, Y1 = 0, 1, 3, 4


@cache
def pair():
    return PAIR.design(links=2)


def run_pair(samples, wanted, limits=None, **hooks):
    hooks = {"shared": lambda k: [0.0], **hooks}
    named = lambda k: {"y_a0.0": wanted(k), "y_a1.0": 0.0}  # noqa: E731
    return PAIR.run(pair(), samples, named, mpc=arx(**limits) if limits else None, **hooks)


def test_there_is_no_offset_after_a_step_or_an_unmeasured_load():
    signals, _ = run_pair(
        500, lambda k: 1.0, shared=lambda k: [0.5 * (k > 100)], told=lambda k: [0]
    )
    np.testing.assert_allclose(signals[[100, -1]][:, [Y0, Y1]], [[1, 0]] * 2, atol=3e-3)


def test_a_shared_signal_is_fed_forward_and_a_forecast_helps_further():
    def shared(k):
        return [1.0 * (k >= 60)]

    def worst(told):
        return np.abs(run_pair(90, lambda k: 0.0, shared=shared, told=told)[0][40:, Y0]).max()

    foreseen = worst(lambda k: [shared(k + ahead) for ahead in range(12)])
    assert 1.2 * foreseen < worst(shared) < worst(lambda k: [0]) / 1.2


def test_hard_limits_hold_exactly_and_nothing_winds_up():
    limits = {"input_limits": (-1, 1), "rate_limits": {"a0": 0.1}}
    brief, _ = run_pair(120, lambda k: 5.0 * (k < 60), limits)
    long, _ = run_pair(460, lambda k: 5.0 * (k < 400), limits)
    assert long[:, :2].max() == 1
    assert long[:, :2].min() >= -1
    assert np.abs(np.diff(long[:, U0])).max() == pytest.approx(0.1, abs=1e-12)
    assert long[400, U0] == pytest.approx(0.9)
    np.testing.assert_allclose(long[400:, Y0], brief[60:, Y0], atol=0.03)


def test_input_limits_hold_after_a_sender_is_released_from_manual():
    def actuate(k, u):
        return [u[0], 0.2] if k < 30 else u

    signals, _ = run_pair(100, lambda k: 5.0 * (k < 50), {"input_limits": (-1, 1)}, actuate=actuate)
    np.testing.assert_allclose(signals[-1, [Y0, Y1]], 0, atol=0.02)


def test_an_input_that_is_found_beyond_its_limits_is_asked_for_the_nearest():
    limits = {"input_limits": (-1, 1), "rate_limits": 0.25}
    signals, _ = run_pair(16, lambda k: 5.0, limits, actuate=lambda k, u: [2, 0] if k < 10 else u)
    np.testing.assert_allclose(signals[10:, U0], 1)


def test_a_soft_limit_on_another_agents_output_is_respected():
    free, _ = run_pair(80, lambda k: 2.0 * (k > 5), {"output_weight": {"a1": 0.001}})
    limits = {"output_weight": {"a1": 0.001}, "output_limits": {"a1": (-0.1, 0.1)}}
    held, _ = run_pair(80, lambda k: 2.0 * (k > 5), limits)
    assert np.abs(free[:, Y1]).max() > 0.2
    # The neighbour hears of the step a sample late, so the limit is passed at first.
    assert np.abs(held[:, Y1]).max() < 0.16
    assert np.abs(held[35:, Y1]).max() < 0.101
    assert held[-1, Y0] == pytest.approx(2, abs=0.03)


@pytest.mark.parametrize("steps_in_manual", [True, False])
def test_the_start_from_manual_is_bumpless_at_any_operating_point(steps_in_manual):
    agents, sent = [pair().controller(name) for name in pair().agents], {}
    inputs, outputs = [7.0, -3.0], [40.0, 12.0]
    for k in range(20):
        for agent, u, y in zip(agents, inputs, outputs, strict=True):
            wanted = {agent.outputs[0]: y}
            if k == 19:
                assert agent.step(sent, [2.0], set_points=wanted) == pytest.approx(u)
            elif steps_in_manual or k == 18:
                agent.step(sent, [2.0], set_points=wanted)
        sent = {
            a.name: a.observe([y], [u]) for a, u, y in zip(agents, inputs, outputs, strict=True)
        }


def test_agents_that_are_all_in_manual_ask_for_what_they_would_do_together():
    def first_moves(samples_in_manual):
        def actuate(k, u):
            return np.zeros(2) if k < samples_in_manual else u

        signals, _ = run_pair(samples_in_manual + 1, lambda k: 1.0, actuate=actuate)
        return signals[-1, :2]

    np.testing.assert_allclose(first_moves(20), first_moves(2))


def test_a_plant_that_was_not_at_rest_at_first_leaves_no_bump():
    def actuate(k, u):
        return np.array([1.0, 0.5]) if k < 70 else u

    signals, _ = run_pair(100, lambda k: 1.3, actuate=actuate)
    assert np.abs(signals[70:, :2] - [1, 0.5]).max() < 0.03


def test_an_agent_does_without_a_neighbour_that_is_in_manual():
    signals, agents = run_pair(150, lambda k: 1.0, actuate=lambda k, u: [u[0], 0.3])
    assert signals[-1, Y0] == pytest.approx(1, abs=5e-3)
    assert (agents[0].state.mode, agents[1].state.mode) == ("normal", "manual")
    assert agents[1].state.held_inputs == ("u_a1.0",)


@pytest.mark.parametrize(
    ("sizes", "gain"),
    [
        ([(2, 1)], [[1, 0.5]]),
        ([(1, 1), (1, 0)], [[1, -0.7]]),
        ([(1, 0), (0, 1)], [[1]]),
        ([(2, 2), (0, 1)], [[1, 0.2], [0.3, -1], [0.5, 0.5]]),
        ([(1, 2)], [[1], [0.5]]),
    ],
)
def test_agents_of_any_shape_settle_on_the_least_squares(sizes, gain):
    plant = Lags(layout_of(sizes), gain)
    design, wanted = plant.design(links=2), np.linspace(1, -0.5, len(gain))
    named = dict(zip(plant.layout.outputs, wanted, strict=True))
    signals, _ = plant.run(design, 300, lambda k: named)
    spread = plant.log().std().to_numpy()[-len(gain) :]
    best = plant.gain @ np.linalg.lstsq(plant.gain / spread[:, None], wanted / spread)[0]
    np.testing.assert_allclose(signals[-1, -len(gain) :], best, atol=0.03)
    assert design.stability().verdict == "stable"


def test_a_failed_reading_is_bridged_then_held_and_its_return_is_no_bump():
    def until(samples, dead):
        read = lambda k, y: [np.nan if k in dead else y[0], y[1]]  # noqa: E731
        return run_pair(samples, lambda k: 1.0 * (k > 20), read=read)

    clean, _ = until(120, ())
    patchy, _ = until(120, range(18, 60, 2))
    np.testing.assert_allclose(patchy[:, Y0], clean[:, Y0], atol=0.02)
    assert until(45, range(40, 45))[1][0].state.mode == "bridging"
    signals, (blind, other) = until(90, range(60, 90))
    assert (blind.state.mode, blind.state.failed_outputs) == ("holding", ("y_a0.0",))
    assert (other.state.mode, other.state.links_down) == ("fallback", ("a0",))
    assert np.ptp(signals[61 + PATIENCE :, U0]) == 0
    signals, agents = until(130, range(60, 90))
    assert np.abs(signals[60:, Y0] - 1).max() < 0.03
    assert [agent.state.mode for agent in agents] == ["normal"] * 2


def test_an_agent_keeps_its_other_output_when_one_reading_fails_for_good():
    plant = Lags(layout_of([(2, 2)]), [[1, 0.2], [0.3, -1]])
    read = lambda k, y: [y[0], np.nan if k > 5 else y[1]]  # noqa: E731
    signals, [agent] = plant.run(
        plant.design(), 250, lambda k: {"y_a0.0": 1.0 * (k > 30)}, read=read
    )
    assert signals[-1, 2] == pytest.approx(1, abs=0.02)
    assert agent.state.mode == "fallback"


class Faulty(trial.Agents):
    """Agent 2 gets `deliver(sample, all of agent 1's messages so far)`."""

    def __init__(self, design, deliver, restart=None):
        super().__init__(design)
        self.design, self.deliver, self.restart, self.sent, self.modes = (
            design,
            deliver,
            restart,
            [],
            [],
        )

    def see(self, outputs, applied):
        self.modes.append(self.agents[1].state.mode)
        if len(self.sent) == self.restart:
            self.agents[0] = self.design.controller("1")
        super().see(outputs, applied)
        self.sent.append(self.inboxes["2"]["1"])
        self.inboxes["2"]["1"] = self.deliver(len(self.sent) - 1, self.sent)


FAULTS = {
    "lost": (lambda k, sent: sent[k] if k % 5 else None, 1.02),
    "late": (lambda k, sent: sent[max(k - 2, 0)], 1.06),
    "repeated": (lambda k, sent: sent[k - k % 3], 1.04),
    "reordered": (lambda k, sent: sent[k if k % 2 else max(k - 3, 0)], 1.03),
    "garbled": (lambda k, sent: sent[k] * (1 if k % 4 else np.nan), 1.02),
    "as lists": (lambda k, sent: sent[k].tolist(), 1.0),
}


@cache
def undisturbed():
    return trial.score(logged(chain)[0], trial.Agents(designed(chain))).cost


@pytest.mark.parametrize("fault", FAULTS)
def test_the_agents_ride_through_a_poor_network(fault):
    deliver, most = FAULTS[fault]
    agents = Faulty(designed(chain), deliver)
    assert trial.score(logged(chain)[0], agents).cost <= most * undisturbed()
    assert "fallback" not in agents.modes[trial.MANUAL + 1 :]


@pytest.mark.parametrize("stuck", [False, True])
def test_a_link_that_stays_down_is_done_without_until_it_returns(stuck):
    def deliver(k, sent):
        return (sent[199] if stuck else None) if 200 <= k < 400 else sent[k]

    agents = Faulty(designed(chain), deliver)
    score = trial.score(logged(chain)[0], agents)
    assert agents.modes[201 : 201 + PATIENCE] == ["bridging"] * PATIENCE
    assert set(agents.modes[201 + PATIENCE : 401]) == {"fallback"}
    assert set(agents.modes[401:]) == {"normal"}
    assert score.cost < 1.2 * undisturbed()


def test_a_sender_that_is_started_anew_is_heard_at_once():
    agents = Faulty(designed(chain), lambda k, sent: sent[k], restart=300)
    assert trial.score(logged(chain)[0], agents).cost < 1.05 * undisturbed()
    assert set(agents.modes[trial.MANUAL + 1 :]) == {"normal"}


def test_an_agent_reads_nothing_from_those_that_are_not_its_senders():
    agent = designed(chain).controller("3")
    assert agent.senders == ()
    assert np.isfinite(agent.step({"1": "anything"})).all()


def test_without_links_the_crossed_tanks_do_better_than_under_pi():
    plant, design = logged(plants.crossed_tanks)[0], designed(plants.crossed_tanks, links=0)
    score = trial.score(plant, trial.Agents(design))
    assert score.cost < trial.score(plant, trial.Pi(plant)).cost
    assert score.offset < 0.02
    # One loop acts against its own gain there, so a plan of its own would misread any limit.
    limits = {
        name: (level - 0.1, level + 0.1)
        for name, level in zip(["1", "2"], plant.rest_output, strict=True)
    }
    limited = replace(design, mpc=replace(design.mpc, output_limits=limits))
    assert trial.score(plant, trial.Agents(limited)).offset < 0.6


@pytest.mark.parametrize(
    ("call", "cause"),
    [
        (lambda a: a.step({}), "needs the shared signals"),
        (lambda a: a.step({}, [1, 2]), r"shape \(1,\), not \(2,\)"),
        (lambda a: a.step({}, [0], set_points={"y_a1.0": 1}), r"own outputs \(y_a0.0\)"),
        (lambda a: a.step({}, [0], set_points={"y_a0.0": np.nan}), "finite number"),
        (lambda a: (a.step({}, [0]), a.step({}, [0])), "must observe"),
        (lambda a: a.observe([1, 2]), "its outputs in shape"),
        (lambda a: a.plan, "no plan before"),
    ],
)
def test_a_wrong_call_names_its_cause(call, cause):
    with pytest.raises(commtopo.InputError, match=cause):
        call(pair().controller("a0"))
