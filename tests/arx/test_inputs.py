"""Inputs that moved together in the log, and inputs that are spare."""

from functools import cache

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.signal import lfilter

import commtopo
from arx_support import Lags, arx
from commtopo.core.errors import InputError
from commtopo.core.ties import Followers, Tie
from commtopo.records.record import Record
from commtopo.records.tied_inputs import tied_inputs
from commtopo.runtime import load
from support import layout_of

pytestmark = pytest.mark.filterwarnings("ignore::commtopo.DataWarning")
ONE = ["a:u_a:y_a", "b:u_b:y_b"]
TWICE = ["a:u_a,u_copy:y_a", "b:u_b:y_b"]


@cache
def log():
    log = Lags(layout_of([(1, 1), (1, 1)]), [[1, 0.1], [-0.8, 1]]).log()
    log.columns = ["u_a", "u_b", "y_a", "y_b"]
    return log.assign(u_copy=4 - 3 * log["u_a"])


@cache
def designed(*agents):
    return commtopo.design(log(), agents=list(agents), mpc=arx(), progress=False)


@pytest.mark.parametrize("agents", [TWICE, ["a:u_a:y_a", "b:u_copy,u_b:y_b"], [*ONE, "c:u_copy:"]])
def test_a_valve_that_is_logged_twice_gives_the_same_links_and_moves(agents):
    once, twice = designed(*ONE), designed(*agents)
    assert twice.links == once.links != []
    assert twice.stability().verdict == "stable"
    expected, found = once.simulate(40), twice.simulate(40)
    np.testing.assert_allclose(found.signals[expected.signals.columns], expected.signals, atol=2e-3)
    np.testing.assert_allclose(found.signals["u_copy"], 4 - 3 * found.signals["u_a"])
    assert found.control_cost == pytest.approx(expected.control_cost, rel=1e-3)
    assert [twice.controller(name).inputs for name in "ab"] == [("u_a", "u_copy"), ("u_b",)]
    [warning] = twice.warnings
    assert "'u_copy' = -3 * 'u_a' + 4" in warning.message
    assert ("agent 'a' sets 'u_copy' too" in warning.message) == (agents != TWICE)


def test_tied_inputs_control_a_plant_in_which_each_does_a_part():
    """The copy gives two thirds of the effect here, which the log cannot show."""
    b = 0.2 * np.array([[1 / 3, -2 / 9, 0.1], [-0.8, 0, 1]])
    agents, y, sent = [designed(*TWICE).controller(name) for name in "ab"], np.zeros(2), {}
    for _ in range(300):
        u = [one.step(sent, set_points={one.outputs[0]: 1}) for one in agents]
        sent = {one.name: one.observe(y[[i]], u[i]) for i, one in enumerate(agents)}
        y = 0.8 * y + b @ (np.concatenate(u) - [0, 4, 0])
    np.testing.assert_allclose(y, 1, atol=1e-3)
    assert agents[0].state.mode == "normal"
    np.testing.assert_allclose(agents[0].plan[:, 1], 4 - 3 * agents[0].plan[:, 0])


def test_the_limits_of_both_hold():
    limits = {
        "input_limits": {"u_a": (-0.1, 9), "u_copy": (3.1, 9)},
        "rate_limits": {"u_copy": 0.3},
    }
    for wanted, end in ((5, 0.3), (-5, -0.1)):
        run = designed(*TWICE).simulate(40, mpc=arx(**limits, set_points={"a": wanted})).signals
        assert run["u_a"].iloc[-1] == pytest.approx(end)
        assert run["u_copy"].min() >= 3.1
        assert run["u_copy"].diff().abs().max() <= 0.3
    with pytest.raises(InputError, match="No values keep both"):
        designed(*TWICE).controller("a", arx(input_limits=(2, 3)))


def test_ties_are_saved_exported_checked_and_reported(tmp_path):
    designed(*TWICE).save(tmp_path / "design.nc")
    design = commtopo.open_design(tmp_path / "design.nc")
    assert "u_copy" in design.record.layout.signals
    agents = designed(*TWICE).controller("a"), load(design.export(tmp_path)[0])
    for agent in agents:
        agent.observe([1.0], [0.5, 2.5])
    np.testing.assert_array_equal(*(agent.step({}) for agent in agents))
    assert "asked_u_copy" in (tmp_path / "a.yaml").read_text()
    assert design.check(log()).still_fits
    design.report(tmp_path / "report.html")
    assert "moved together" in (tmp_path / "report.html").read_text("utf-8")


def test_the_model_gives_the_joint_effect_for_each_tied_input():
    model = designed(*TWICE).model
    table = model.table.set_index(["input", "output"])
    assert len(table) == 6
    first, copy = table.loc["u_a"], table.loc["u_copy"]
    np.testing.assert_allclose(copy["gain"], [-1 / 3, 0.8 / 3], rtol=0.05)
    np.testing.assert_allclose(-3 * copy[["gain", "high", "low"]], first[["gain", "low", "high"]])
    assert copy[["dead_time", "settling"]].equals(first[["dead_time", "settling"]])
    first, copy = (model.step_response().sel(input=name) for name in ("u_a", "u_copy"))
    np.testing.assert_allclose(-3 * copy["low"], first["high"])
    assert model.to_control().input_labels == ["u_a", "u_b"]


def smooth(seed):
    wander = lfilter([1], [1, -0.97], np.random.default_rng(seed).normal(size=2000))
    return wander / wander.std()


WHITE, OTHER_WHITE = np.random.default_rng(9).normal(size=(2, 2000))


@pytest.mark.parametrize(
    ("first", "second", "ratio"),
    [
        (WHITE, 1e6 - 1e-3 * WHITE, -1e-3),
        (smooth(0), 2 * smooth(0) + 0.04 * WHITE, 2),
        (WHITE.round(2), (0.16 * WHITE + 12).round(2), 0.16),
        (smooth(0), np.where(WHITE > 2, np.nan, smooth(0)), 1),
        (smooth(0), smooth(0) + 0.007 * smooth(1), None),  # A high-purity column under control.
        (WHITE, WHITE + 0.02 * OTHER_WHITE, None),  # A test that is made for such a column.
        (np.sign(WHITE), np.sign(WHITE + 0.002 * OTHER_WHITE), None),
        (smooth(0), np.roll(smooth(0), 1), None),
        (0 * WHITE, 0 * WHITE + 1, None),
    ],
)
def test_only_noise_may_set_tied_inputs_apart(first, second, ratio):
    record = Record(layout_of([(2, 1)]), (np.column_stack([first, second, OTHER_WHITE]),))
    assert [tie.ratio for tie in tied_inputs(record)] == pytest.approx(
        [ratio] if ratio else [], rel=0.01
    )


numbers = st.floats(-1e3, 1e3)


@given(numbers.filter(lambda ratio: abs(ratio) > 1e-3), numbers, numbers, st.floats(1e-3, 1e3))
def test_a_follower_keeps_its_limits_to_the_last_digit(ratio, offset, low, width):
    followers = Followers(["u", "copy"], [Tie("copy", "u", ratio, offset)])
    limits = np.array([[-np.inf, low], [np.inf, low + width], [np.inf, np.inf]])
    ends = np.sort(followers.of(followers.tightest(*limits)[:2])[:, 1])
    assert low <= ends[0] < ends[1] <= low + width
    np.testing.assert_allclose(ends, limits[:2, 1], atol=1e-8)


@pytest.mark.parametrize(
    ("sizes", "gain", "named", "spare"),
    [
        ([(2, 1)], [[1, 0.5]], {}, 1),
        ([(2, 1)], [[1, 0.5]], {"u_a0.0": 0.7}, 0),
        ([(2, 1)], [[1, 0]], {}, 1),
        ([(2, 1), (1, 1)], [[1, 0.5, 0.3], [0.4, -0.3, 1]], {}, 1),
        ([(1, 1), (1, 0)], [[0.5, 1]], {}, 1),
        # The only input that holds the second output is not spare, whatever is named.
        ([(2, 1), (1, 1)], [[1, 0.5, 0], [0, 0, 1]], {"u_a1.0": 0.7}, 1),
    ],
)
def test_a_spare_input_returns_to_its_preferred_value_with_no_offset(sizes, gain, named, spare):
    plant = Lags(layout := layout_of(sizes), gain)
    design, name = plant.design(set_points=named), layout.inputs[spare]
    rows, _ = plant.run(design, 700, lambda k: dict.fromkeys(layout.outputs, 1.5))
    assert design.stability().verdict == "stable"
    assert rows[-1, spare] == pytest.approx(named.get(name, plant.log()[name].mean()), abs=0.01)
    np.testing.assert_allclose(rows[-1, layout.is_output], 1.5, atol=1e-3)
    assert f"treats {name!r} as spare" in design.warnings[0].message


def test_a_spare_input_helps_at_first_and_stands_in_at_a_limit():
    plant = Lags(layout_of([(2, 1)]), [[1, 0.5]])
    design, wanted = plant.design(), {"y_a0.0": 1.0}
    assert plant.run(design, 5, lambda k: wanted)[0][:, 1].max() > 0.3
    rows, [agent] = plant.run(
        design, 400, lambda k: wanted, mpc=arx(input_limits={"u_a0.0": (-1, 0.6)})
    )
    np.testing.assert_allclose(rows[-1], [0.6, 0.8, 1], atol=0.02)
    with pytest.raises(InputError, match=r"its own signals \(u_a0.1, y_a0.0\)"):
        agent.step({}, set_points={"u_a0.0": 1})


def test_a_preferred_value_can_change_while_the_agent_runs():
    agent, y = Lags(layout_of([(2, 1)]), [[1, 0.5]]).design().controller("a0"), 0.0
    for k in range(900):
        u = agent.step({}, set_points={"y_a0.0": 1, "u_a0.1": -1.0 * (k > 200)})
        agent.observe([y])
        y = 0.8 * y + 0.2 * (u[0] + 0.5 * u[1])
    np.testing.assert_allclose([*u, y], [1.5, -1, 1], atol=1e-3)
