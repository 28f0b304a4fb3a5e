from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from commtopo.control.analysis.simulation import Scenario
from commtopo.control.objective import Limits, Weights
from commtopo.control.predictive.agent import AgentController
from commtopo.control.predictive.deepc import Deepc
from commtopo.control.predictive.runs import expected_costs, simulate
from commtopo.control.predictive.spc import Spc
from commtopo.control.settings import Mpc
from commtopo.control.training import Settings, TrainingData
from commtopo.core.errors import InputError
from commtopo.core.links import adjacency
from commtopo.identification.least_squares.fit import identify
from commtopo.identification.state_space import StateSpaceModel
from commtopo.records.record import Record
from commtopo.records.windows import cut_windows
from commtopo.regression.problem import compress
from support import layout_of, random_plant, simulated_record

SCHEMES = pytest.mark.parametrize("scheme", ["spc", "deepc"])
LINKS = adjacency([(1,), (0, 2), (), (0, 1, 2)])[None]
EVERYONE = ~np.eye(4, dtype=bool)[None]
OFFSET, UNIT = np.arange(9) * 100.0, np.logspace(-3, 4, 9)


def fitted(scheme, windows, target=None):
    if scheme == "spc":
        return Spc(compress(windows), Weights(), target)
    return Deepc(windows, Weights(), target=target)


@pytest.fixture(scope="module")
def uneven():
    layout = layout_of([(2, 1), (1, 2), (0, 1), (1, 0)], shared=1)
    plant = random_plant(layout, np.random.default_rng(0), 3)
    [samples] = simulated_record(plant, 300, 1e-2, seed=0).experiments
    return [
        cut_windows(Record(layout, (values,)), 2, 4, raw=False)
        for values in (samples, (samples + OFFSET) * UNIT)
    ]


@pytest.fixture(scope="module")
def controllers(record):
    windows = cut_windows(record, 3, 5, raw=True)
    return {scheme: fitted(scheme, windows) for scheme in ("spc", "deepc")}


@SCHEMES
def test_limits_that_never_bind_change_nothing(uneven, scheme):
    windows = uneven[1]
    model = identify(windows).fitted.model
    controller = fitted(scheme, windows, windows.centre + 0.5 * windows.scale)
    scenario = Scenario.of(model, 30, np.random.default_rng(1))
    loose = Limits((-1e12, 1e12), (None, 1e12), consistency=1e6)
    np.testing.assert_allclose(
        simulate(model, controller, LINKS, scenario, loose),
        simulate(model, controller, LINKS, scenario),
        rtol=1e-9,
    )


@SCHEMES
def test_units_and_offsets_change_no_run_and_no_expected_cost(uneven, scheme):
    runs, costs = [], []
    for windows in uneven:
        model = identify(windows).fitted.model
        controller = fitted(scheme, windows, windows.centre - windows.scale)
        low = windows.centre[0] - 0.3 * windows.scale[0]
        scenario = Scenario.of(model, 30, np.random.default_rng(1))
        limits = Limits({"u_a0.0": (low, None)}, consistency=0.2)
        runs.append(simulate(model, controller, LINKS, scenario, limits))
        costs.append(expected_costs(model, controller, LINKS, 30))
    np.testing.assert_allclose(runs[1] / UNIT - OFFSET, runs[0], atol=1e-6)
    np.testing.assert_allclose(*costs, rtol=1e-6)


@given(
    scheme=st.sampled_from(["spc", "deepc"]),
    low=st.floats(-1, 0.5),
    width=st.sampled_from([0, 1e-6, 0.1, 2]),
    size=st.sampled_from([0.1, 1, 1e4]),
    output=st.sampled_from([None, (-0.1, 0.1), (3, None), (0, 0)]),
    consistency=st.sampled_from([None, 1e-4, 0.5]),
    seed=st.integers(0, 1000),
)
def test_no_input_ever_leaves_its_limits(
    plant, controllers, scheme, low, width, size, output, consistency, seed
):
    rng = np.random.default_rng(seed)
    links = EVERYONE & (rng.random((4, 4)) < 0.5)
    scenario = Scenario.draw(plant, 25, size, 1e-3, rng)
    limits = Limits((low, low + width), output, consistency=consistency)
    inputs = simulate(plant, controllers[scheme], links, scenario, limits)[..., :4]
    assert inputs.min() >= low
    assert inputs.max() <= low + width


@SCHEMES
def test_an_output_limit_holds_against_a_set_point_beyond_it(plant, record, scheme):
    controller = fitted(scheme, cut_windows(record, 3, 5, raw=True), np.repeat([0.0, 1.0], 4))
    calm = Scenario(np.zeros(8), np.zeros((80, 4)))
    free = simulate(plant, controller, EVERYONE, calm)[0]
    held = simulate(plant, controller, EVERYONE, calm, Limits(output={"4": (None, 0.5)}))[0]
    assert free[-1, 7] == pytest.approx(1, abs=0.02)
    assert held[:, 7].max() == pytest.approx(0.5, abs=0.02)


@SCHEMES
@pytest.mark.parametrize("raw", [True, False])
def test_outputs_reach_set_points_that_need_steady_inputs(plant, record, scheme, raw):
    origin = np.repeat([10.0, 50.0], 4) * (not raw)
    data = TrainingData(Record(record.layout, (record.experiments[0] + origin,)), Settings(raw=raw))
    wanted = origin[4:] + np.array([1, -1, 0.5, 2])
    outputs = dict(zip(["1", "y_2", "3", "4"], wanted, strict=True))
    model, calm = (
        replace(StateSpaceModel.exact(plant), origin=origin),
        Scenario(np.zeros(8), np.zeros((300, 4))),
    )
    misses = []
    for set_points in (outputs | dict.fromkeys(record.layout.inputs, origin[0]), outputs):
        controller = Mpc(controller=scheme, set_points=set_points).fit(data).controller
        misses.append(simulate(model, controller, EVERYONE, calm)[0, -1, 4:] - wanted)
    assert np.abs(misses[0]).max() > 0.3
    assert np.abs(misses[1]).max() < 0.1


def test_consistency_keeps_each_input_near_the_one_sent(controllers):
    spc, rng = controllers["spc"], np.random.default_rng(0)
    changes = []
    for consistency in (None, 0.05):
        agent = AgentController(spc.law(0, ()), spc.cost, Limits(consistency=consistency))
        differences = []
        for _ in range(20):
            promised = agent.plan[0, 0]
            differences.append(abs(agent.step()[0] - promised))
            agent.observe(rng.normal())
        changes.append(max(differences[4:]))
    assert changes[0] > 1
    assert changes[1] == pytest.approx(0.05)


def test_an_agent_reads_its_senders_and_says_what_it_lacks(controllers):
    spc = controllers["spc"]

    def ready(applied=None):
        agent = AgentController(spc.law(0, (1,)), spc.cost)
        for _ in range(3):
            assert agent.step() == 0
            agent.observe([1.0], applied)
        return agent

    quiet, loud = np.zeros((8, 2)), np.ones((8, 2))
    inputs = ready().step({"2": quiet})
    assert ready().step({"2": quiet, "3": loud}) == inputs
    assert ready().step({"2": loud}) != pytest.approx(inputs)
    assert ready(applied=[2.0]).step({"2": quiet}) != pytest.approx(inputs)

    agent = ready()
    for messages, fault in (
        ({}, "from '2'"),
        ({"2": loud.T}, "shape"),
        ({"2": loud * np.inf}, "finite"),
    ):
        with pytest.raises(InputError, match=fault):
            agent.step(messages)
    with pytest.raises(InputError, match="must step"):
        agent.observe([1.0])
    assert agent.step({"2": quiet}) == inputs
    with pytest.raises(InputError, match="must observe"):
        agent.step({"2": quiet})
    with pytest.raises(InputError, match="finite"):
        agent.observe([np.nan])


def test_an_agent_plans_with_the_shared_signals_past_and_forecast(uneven):
    spc, weather = fitted("spc", uneven[0]), np.random.default_rng(0).normal(size=(6, 1))
    law = spc.law(0, ())
    agent, window = AgentController(law, spc.cost), np.tile(spc.cost.rest, (6, 1))
    with pytest.raises(InputError, match="shared signals"):
        agent.step()
    for k in range(2):
        agent.step(shared=weather[k])
        agent.observe([0.5])
    window[:, 4:5], window[:, 5] = weather, 0.5
    np.testing.assert_allclose(agent.step(shared=weather[2:]), law.plan(window)[[0, 4]])
