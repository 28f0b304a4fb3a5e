from math import comb

import numpy as np
import pytest

from commtopo.control.analysis.simulation import Scenario
from commtopo.control.baselines.random_links import baseline_topologies
from commtopo.control.objective import Limits, Weights
from commtopo.control.predictive.deepc import Deepc
from commtopo.control.predictive.runs import control_costs, expected_costs, simulate
from commtopo.control.predictive.spc import Spc
from commtopo.core.links import adjacency, senders_of
from commtopo.core.system import System
from commtopo.identification.state_space import StateSpaceModel
from commtopo.records.windows import cut_windows
from commtopo.regression.problem import compress
from support import layout_of, random_plant, simulated_record

PAST, HORIZON = 2, 4
WEIGHTS = Weights(output=2.0, input=0.3)
LINKS = adjacency([(1,), (0, 2), (), (0, 1, 2)])


@pytest.fixture(scope="module")
def uneven():
    return random_plant(layout_of([(2, 1), (1, 2), (0, 1), (1, 0)]), np.random.default_rng(0), 3)


@pytest.fixture(scope="module", params=[1e-2, 0.0], ids=["noisy", "exact"])
def problem(request, uneven):
    record = simulated_record(uneven, 100, request.param, seed=0)
    return compress(cut_windows(record, PAST, HORIZON, raw=True))


@pytest.fixture(params=["spc", "deepc"])
def controller(request, problem):
    if request.param == "spc":
        return Spc(problem, WEIGHTS)
    return Deepc(problem.windows, WEIGHTS, projection_weight=50.0, slack_weight=20.0)


def test_in_the_closed_loop_a_non_senders_measurement_changes_no_input(uneven, controller):
    calm = Scenario.draw(uneven, PAST + 1, 1.0, 1e-3, np.random.default_rng(3))
    disturbed = Scenario(calm.initial_state, calm.noise + np.array([0, 0, 0, 5]))  # agent 2's
    before, after = (simulate(uneven, controller, LINKS[None], s)[0, 0] for s in (calm, disturbed))
    np.testing.assert_array_equal(before[:2], after[:2])
    assert before[2] != pytest.approx(after[2])


def test_the_batched_loop_is_the_agents_stepping_one_by_one(uneven, controller):
    layout = uneven.layout
    scenario = Scenario.draw(uneven, PAST + 6, 1.0, 1e-3, np.random.default_rng(4))
    laws = [controller.law(agent, senders_of(LINKS, agent)) for agent in range(4)]
    history, plans = [], np.zeros((HORIZON, len(layout.signals)))
    state, expected = scenario.initial_state, []
    for k, noise in enumerate(scenario.noise):
        if k >= PAST:
            sent = np.vstack([history[-PAST:], plans[1:], plans[-1]])
            for agent, law in enumerate(laws):
                plans[:, layout.owner == agent] = law.plan(sent).reshape(-1, HORIZON).T
        u, y = plans[0, ~layout.is_output], uneven.c @ state
        history.append(np.r_[u, y + noise])
        if k < PAST:
            plans[:] = history[-1]
        expected.append(np.r_[u, y])
        state = uneven.a @ state + uneven.b @ u
    topologies = np.array([np.zeros_like(LINKS), LINKS])
    expected = np.array(expected[PAST:])
    np.testing.assert_allclose(simulate(uneven, controller, topologies, scenario)[1], expected)
    cost = 0.3 * np.sum(expected[:, :4] ** 2) + 2 * np.sum(expected[:, 4:] ** 2)
    assert control_costs(uneven, controller, topologies, scenario, WEIGHTS)[1] == pytest.approx(
        cost
    )


def test_the_expected_cost_is_the_sum_over_each_cause_of_variance(uneven, controller):
    steps, states, outputs = 19, uneven.order, len(uneven.c)
    topologies = np.array([np.zeros_like(LINKS), LINKS])
    total = 0
    for cause in np.eye(states + (PAST + steps) * outputs):
        scenario = Scenario(2 * cause[:states], 0.1 * cause[states:].reshape(-1, outputs))
        total += controller.cost(simulate(uneven, controller, topologies, scenario)).sum(axis=1)
    expected = expected_costs(StateSpaceModel.exact(uneven, 4, 0.01), controller, topologies, steps)
    np.testing.assert_allclose(expected, total, rtol=1e-9)


def test_a_diverged_run_costs_infinity(plant, record):
    controller = Spc(compress(cut_windows(record, 3, 5, raw=True)), Weights())
    miswired = System(plant.a, -plant.b, plant.c, plant.d, plant.layout)
    scenario = Scenario.draw(plant, 3000, 1.0, 1e-3, np.random.default_rng(0))
    everyone = ~np.eye(4, dtype=bool)[None]
    assert np.isfinite(control_costs(plant, controller, everyone, scenario, Weights())).all()
    assert np.isposinf(control_costs(miswired, controller, everyone, scenario, Weights())).all()
    stepped = control_costs(
        miswired, controller, everyone, scenario, Weights(), Limits((-1e9, 1e9))
    )
    assert np.isposinf(stepped).all()
    assert np.isposinf(
        expected_costs(StateSpaceModel.exact(miswired, 1), controller, everyone, 3000)
    ).all()


@pytest.mark.parametrize(("most", "count"), [(None, comb(12, 3)), (500, comb(12, 3)), (200, 200)])
def test_baselines_are_distinct_topologies_of_the_size_asked_for(most, count):
    topologies = baseline_topologies(4, 3, most, np.random.default_rng(0))
    assert len(np.unique(topologies, axis=0)) == len(topologies) == count
    assert (topologies.sum(axis=(1, 2)) == 3).all()
    assert not topologies[:, range(4), range(4)].any()
