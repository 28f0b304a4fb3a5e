"""Damping with arx: on a chain of masses, against Riccati's optimum and the true modes."""

import json
from functools import cache

import numpy as np
import pandas as pd
import pytest
from scipy.linalg import solve_discrete_are

import commtopo as library
from arx_support import Lags, arx
from commtopo.core.errors import InputError
from commtopo.plants.chain import chain, dampers
from commtopo.plants.experiment import shaken_log
from commtopo.runtime import load
from support import layout_of

R, NOISE = 10.0, 0.01
DAMPING = {"regulate": True, "input_weight": R, "move_weight": 0}
pytestmark = pytest.mark.filterwarnings("ignore::commtopo.DataWarning")


@cache
def log_of(masses):
    plant, rng = chain(masses), np.random.default_rng(0)
    measured, _ = shaken_log(plant, dampers(masses, 0.4), 4000, (1, 1, NOISE**2), rng)
    return pd.DataFrame(measured, columns=plant.layout.signals)


@cache
def damped(masses=3, links=None, *, regulate=True):
    agents, mpc = list(chain(masses).layout.agents), arx(**DAMPING if regulate else {})
    return library.design(
        log_of(masses), agents=agents, raw=True, links=links, mpc=mpc, progress=False
    )


def run(agents, samples=3000, *, gain=1, read=None, heard=lambda: True):
    """Return the forces and the states, and every alarm that was raised."""
    plant, rng = chain(len(agents)), np.random.default_rng(1)
    state, forces, rows, alarms = np.zeros(plant.order), np.zeros(len(agents)), [], set()
    seen = state
    for k in range(samples):
        seen = read(k, seen) if read else seen
        sent = {a.name: a.observe(seen[2 * i : 2 * i + 2]) for i, a in enumerate(agents)}
        sent = {name: message for name, message in sent.items() if heard()}
        forces = np.concatenate([agent.step(sent) for agent in agents])
        seen = state + NOISE * rng.standard_normal(len(state))
        rows.append(np.r_[forces, state])
        state = plant.a @ state + plant.b @ (gain * forces + rng.standard_normal(len(forces)))
        alarms.update(*(agent.state.alarms for agent in agents))
    return np.array(rows), alarms


def agents_of(design, **changes):
    return [design.controller(name, arx(**changes) if changes else None) for name in design.agents]


def cost(rows):
    masses = rows.shape[1] // 3
    return np.mean(rows**2, axis=0) @ np.repeat([R, 1], [masses, 2 * masses])


def least_cost(masses, samples=3000):
    """Central LQR on the state as foreseen from a sample ago, without noise, in the same run."""
    plant, rng = chain(masses), np.random.default_rng(1)
    a, b, weight = plant.a, plant.b, R * np.eye(masses)
    value = solve_discrete_are(a, b, np.eye(len(a)), weight)
    gain = np.linalg.solve(weight + b.T @ value @ b, b.T @ value @ a)
    state, foreseen, rows = np.zeros(len(a)), np.zeros(len(a)), []
    for _ in range(samples):
        rng.standard_normal(len(a))
        rows.append(np.r_[forces := -gain @ foreseen, state])
        foreseen = a @ state + b @ forces
        state = foreseen + b @ rng.standard_normal(masses)
    return cost(np.array(rows))


def test_a_chain_is_damped_nearly_as_well_as_with_its_true_model():
    design = damped()
    rows, alarms = run(agents_of(design))
    assert design.stability().verdict == "stable"
    assert 1 < cost(rows) / least_cost(3) < 1.06
    assert design.selection.cost_per_sample == pytest.approx(cost(rows), rel=0.15)
    assert design.warnings == ()
    assert alarms == set()


def test_the_model_has_the_couplings_of_the_springs_and_a_short_past():
    model = damped()._own_scheme.model
    at = model.layout.signals.index
    assert model.strength[at("v_2"), [at("x_1"), at("x_2"), at("x_3")]].all()
    assert model.past <= 11


def test_the_margins_hold_on_the_true_chain():
    assert damped().stability().margins_met
    for gain in (0.5, 2):
        assert cost(run(agents_of(damped()), gain=gain)[0]) < 2 * least_cost(3)


def test_it_takes_over_a_displaced_chain_and_leaves_no_slow_mode():
    plant, agents = chain(3), agents_of(damped())
    state = seen = np.random.default_rng(0).normal(size=6)
    least = state @ solve_discrete_are(plant.a, plant.b, np.eye(6), R * np.eye(3)) @ state
    rows = []
    for _ in range(200):
        sent = {a.name: a.observe(seen[2 * i : 2 * i + 2]) for i, a in enumerate(agents)}
        rows.append(np.r_[forces := np.concatenate([agent.step(sent) for agent in agents]), state])
        seen, state = state, plant.a @ state + plant.b @ forces
    assert 200 * cost(np.array(rows)) < 1.4 * least
    assert damped().stability().spectral_radius < 0.98


def test_averaged_repeats_are_tuned_for_the_noise_of_one():
    log = Lags(layout_of([(1, 1)]), [[2]]).log()
    noise = 0.2 * np.random.default_rng(5).normal(size=(9, len(log)))
    repeats = [log.assign(**{"y_a0.0": log["y_a0.0"] + own}) for own in noise]
    design = library.design(repeats, average=True, mpc=arx(regulate=True), progress=False)
    model = design._own_scheme.model
    assert np.sqrt(model.noise[1, 1]) * model.scale[1] == pytest.approx(0.2, rel=0.15)


def test_the_modes_are_those_of_the_true_chain_and_loop():
    design = damped()
    modes, turns = design.model.modes, np.angle(np.linalg.eigvals(chain(3).a))
    np.testing.assert_allclose(2 * np.pi * modes["frequency"], np.sort(turns)[3:], rtol=0.03)
    np.testing.assert_allclose(modes["damping"], 0, atol=0.03)

    # Released from its fastest mode, the true chain rings down as that row says.
    plant, agents = chain(3), agents_of(design)
    shape = np.array([1, -(2**0.5), 1]) / 2
    state, seen, swing = np.zeros(6), np.zeros(6), []
    for k in range(80):
        sent = {a.name: a.observe(seen[2 * i : 2 * i + 2]) for i, a in enumerate(agents)}
        forces = np.concatenate([agent.step(sent) for agent in agents]) + shape * (k == 5)
        seen, state = state, plant.a @ state + plant.b @ forces
        swing.append(shape @ seen[::2])
    late = np.array(swing[25:60])
    terms = np.linalg.lstsq(np.column_stack([late[1:-1], late[:-2]]), late[2:])[0]
    rate = np.log(np.roots([1, *-terms])[0])
    assert modes["controlled_damping"].iloc[-1] == pytest.approx(-rate.real / abs(rate), rel=0.2)
    assert modes["controlled_frequency"].iloc[-1] == pytest.approx(
        abs(rate.imag) / (2 * np.pi), rel=0.03
    )


def test_a_response_that_never_settles_is_shown_for_a_few_swings():
    plant, shown = chain(3), damped().model.step_response()["response"].values
    state, true = np.zeros(6), []
    for _ in range(shown.shape[2]):
        state = plant.a @ state + plant.b[:, 0]
        true.append(state[0])
    period = 2 * np.pi / np.abs(np.angle(np.linalg.eigvals(plant.a))).min()
    assert period < len(true) < 3 * period
    np.testing.assert_allclose(shown[0, 0], true, atol=0.2 * max(true))


def test_a_plant_that_does_not_ring_lists_no_modes():
    assert Lags(layout_of([(1, 1)]), [[2]]).design().model.modes.empty


def test_limits_hold_and_cost_little_more_than_clipping_must():
    rows, _ = run(agents_of(damped(), input_limits=(-0.3, 0.3), rate_limits=0.15))
    assert np.abs(rows[:, :3]).max() == pytest.approx(0.3, abs=1e-9)
    assert np.abs(np.diff(rows[:, :3], axis=0)).max() == pytest.approx(0.15, abs=1e-9)
    assert cost(rows) < 1.25 * least_cost(3)


def test_a_soft_limit_keeps_a_position_in():
    free, limited = (
        run(agents_of(damped(), **changes))[0][:, 5]
        for changes in ({}, {"output_limits": {"x_2": (-0.6, 0.6)}})
    )
    assert np.mean(np.abs(limited) > 0.7) < 0.3 * np.mean(np.abs(free) > 0.7)


@pytest.mark.parametrize(("lost", "most"), [(0.3, 1.08), (1, 1.2)])
def test_it_rides_through_lost_messages(lost, most):
    rng = np.random.default_rng(2)
    rows, _ = run(agents_of(damped()), heard=lambda: rng.random() > lost)
    assert cost(rows) < most * least_cost(3)


def test_a_blind_regulator_goes_to_its_preferred_value_and_hands_back():
    def read(k, seen):
        return np.where((k > 100) & (np.arange(6) < 2), np.nan, seen)

    rows, _ = run(agents := agents_of(damped()), 400, read=read)
    assert np.abs(rows[50:100, 0]).max() > 0.05
    np.testing.assert_allclose(rows[130:, 0], 0, atol=1e-12)
    assert agents[0].state.hand_back


def test_a_saved_and_an_exported_regulator_make_the_same_moves(tmp_path):
    design = damped()
    design.save(tmp_path / "design.nc")
    reopened = library.open_design(tmp_path / "design.nc")
    expected, _ = run(agents_of(design), 50)
    np.testing.assert_array_equal(run(agents_of(reopened), 50)[0], expected)
    np.testing.assert_array_equal(run([*map(load, reopened.export(tmp_path))], 50)[0], expected)
    assert reopened.to_dict() == design.to_dict()


@pytest.mark.parametrize("weight", [0.3, 3])
def test_there_is_no_integral_action_but_about_the_steady_optimum(weight):
    plant = Lags(layout_of([(1, 1)]), [[2]])
    settings = {
        "input_weight": weight,
        "move_weight": 0,
        "set_point_step": 1,
        "set_point_hold": 500,
    }
    design, (u, y) = plant.design(regulate=True, **settings), plant.log().mean()
    rows, _ = plant.run(design, 600, lambda k: {"y_a0.0": 1.0})
    r, q = np.array([weight, 1]) / plant.log().var()
    assert rows[-1, 0] == pytest.approx((2 * q + r * u) / (4 * q + r), rel=0.02)
    assert design.selection.cost_per_sample < design.selection.uncontrolled_cost
    run = design.simulate(20)
    expected = (r * (run.signals.iloc[:, 0] - u) ** 2 + q * (run.signals.iloc[:, 1] - y) ** 2).sum()
    assert run.control_cost == pytest.approx(expected, rel=0.01)


def test_input_weight_counts_only_under_regulation():
    plant = Lags(layout_of([(1, 1)]), [[2]])
    plain, weighed = plant.design(), plant.design(input_weight=50)
    assert plain.selection.cost_per_sample == weighed.selection.cost_per_sample
    assert "Without `regulate`" in weighed.warnings[-1].message
    assert weighed.simulate(200, noise=False, mpc=arx(set_points={"a0": 1})).signals.iloc[
        -1, 1
    ] == pytest.approx(1, abs=1e-3)
    switched = weighed.simulate(200, noise=False, mpc=arx(set_points={"a0": 1}, regulate=True))
    assert switched.signals.iloc[-1, 1] < 0.2
    with pytest.raises(InputError, match="more than 0"):
        plant.design(move_weight=0)
    with pytest.raises(InputError, match="`regulate` needs `controller='arx'`"):
        library.Mpc(regulate=True)


def test_without_regulation_a_speed_is_damped_and_its_position_held():
    design = damped(regulate=False)
    [warning] = design.warnings
    assert (warning.code, design.stability().verdict) == ("only_damped", "stable")
    assert all(word in warning.message for word in ("'v_1', 'v_2', 'v_3'", "`regulate`"))
    wanted = {"x_1": 1.0, "x_2": -0.5, "x_3": 0.0}
    rows, _ = run(agents_of(design, set_points=wanted | {"v_1": 0.3}))
    np.testing.assert_allclose(rows[500:, 3::2].mean(axis=0), [*wanted.values()], atol=0.02)


def test_the_command_regulates_and_prints_the_modes(commtopo, tmp_path):
    log_of(2).to_csv(log := tmp_path / "log.csv", index=False)
    agents = [word for i in "12" for word in ("--agent", f"{i}:f_{i}:x_{i},v_{i}")]
    command = "design", log, *agents, "--controller", "arx", "--links", "0"
    page = tmp_path / "report.html"
    _, printed, _ = commtopo(*command, "--regulate", "--move-weight", "0", "--report", page)
    assert "lightly damped modes" in printed
    assert "Damping with control" in page.read_text("utf-8")
    _, printed, warned = commtopo(*command, "--json")
    assert len(json.loads(printed)["modes"]) >= 2
    assert "--regulate" in warned


@pytest.mark.long
def test_a_chain_longer_than_a_region_keeps_its_slowest_modes_damped():
    design = damped(24)
    assert design.stability().verdict == "stable"
    assert len(design.links) <= 2 * 24
    assert cost(run(agents_of(design))[0]) < 1.08 * least_cost(24)
