"""Designs from logs with ordinary flaws, on the true plant, and the agents that slow ones need."""

from functools import cache

import numpy as np
import pandas as pd
import pytest
from scipy.signal import lfilter

import commtopo as api
import field_trial as trial
from arx_support import arx, chain, logged
from commtopo.control.arx.responses import step_responses
from commtopo.control.arx.tuning.poles import radius_on
from commtopo.core.system import System
from commtopo.identification.bayesian.learning import learn
from commtopo.plants.process import flaws
from commtopo.plants.process import models as plants
from support import load_record

pytestmark = pytest.mark.filterwarnings("ignore::commtopo.DataWarning")
NAMES = ["u_a", "u_b", "y_a", "y_b"]


def codes(design):
    return {notice.code for notice in design.warnings}


def over_pi(plant, design):
    ours, theirs = (trial.score(plant, one).cost for one in (trial.Agents(design), trial.Pi(plant)))
    return ours / theirs


def one_loop(dead_time, lag):
    rows = [[plants.Lag(1.0, dead_time, lag)]]
    pi = plants.textbook_pi(rows, 1)
    return plants.ProcessPlant(*plants.realise(rows, 1), 1, *pi, [1], 4 * (dead_time + lag))


def two_lags(inputs, acting=None):
    """The gains are 1.5 and 1 within the agents, and 0.9 from the first to the second."""
    forced = (inputs if acting is None else acting) @ np.array([[1.5, 0.9], [0, 1]])
    outputs = lfilter([0, 0.1], [1, -0.9], forced - forced[0], axis=0)
    outputs += 0.03 * np.random.default_rng(0).normal(size=outputs.shape)
    return pd.DataFrame(np.hstack([inputs, outputs]), columns=NAMES)


@cache
def spoilt(flaw):
    plant, log = logged(plants.wood_berry, 3000)
    samples = flaws.FLAWS[flaw](log.to_numpy(), plant, np.random.default_rng(0))
    mpc = arx(**trial.weights(plant, flawed := pd.DataFrame(samples, columns=log.columns)))
    return plant, api.design(flawed, mpc=mpc, links=2, progress=False)


@pytest.mark.parametrize(
    ("flaw", "code"),
    [
        ("interpolated", "interpolated"),
        pytest.param("shutdown", "shutdown", marks=pytest.mark.long),
        pytest.param("frozen", "frozen", marks=pytest.mark.long),
        pytest.param("campaigns", "changing_load", marks=pytest.mark.long),
        pytest.param("lost_scans", "bridged", marks=pytest.mark.long),
    ],
)
def test_a_flaw_is_named_and_the_design_beats_the_pi_loops(flaw, code):
    plant, design = spoilt(flaw)
    assert codes(design) - {"missing", "held_out"} == {code}
    assert design.stability().verdict == "stable"
    assert over_pi(plant, design) < 0.8


def test_each_file_has_its_own_load():
    plant, log = logged(chain)
    files = [log[:1000], log[1000:] + np.array([3, -2, 5, 0, 0, 0])]
    model = learn(load_record(files))
    gains = model.gains(1e6) * model.scale[3:, None] / model.scale[:3]
    np.testing.assert_allclose(gains, plant.gain, atol=0.15)


@cache
def slow(dead_time, lag):
    plant = one_loop(dead_time, lag)
    log = trial.log(plant, 25 * plant.settling, 0)
    return plant, api.design(log, mpc=arx(**trial.weights(plant, log)))


@pytest.mark.parametrize(("path", "code"), [((150, 25), "dead_time"), ((20, 500), "oversampled")])
@pytest.mark.long
def test_a_slow_plant_gets_a_longer_interval(path, code):
    plant, design = slow(*path)
    assert code in codes(design)
    assert design.controller("1").interval == design.selection.interval > 1
    assert design.stability().delay_margin >= 2
    assert not design._controllers.loop.model.terms[:, 0].any(), "That would fit the PI loop."
    assert over_pi(plant, design) < 1


@pytest.mark.parametrize("path", [(150, 25), (20, 500)])
def test_a_slow_plants_long_log_bears_the_word_stable(path):
    assert slow(*path)[1].stability().verdict == "stable"


def compressed(column, deviation):
    """A historian's swinging door: store a row once no line from the last one fits all since."""
    kept, low, high = [0], -np.inf, np.inf
    for row in range(1, len(column)):
        sides = column[row] + np.array([-deviation, deviation])
        slopes = (sides - column[kept[-1]]) / (row - kept[-1])
        low, high = max(low, slopes[0]), min(high, slopes[1])
        if low > high:
            kept.append(row - 1)
            low, high = sides - column[row - 1]
    return np.interp(np.arange(len(column)), kept, column[kept])


@pytest.mark.parametrize(("share", "verdict"), [(0.07, "stable"), (0.4, "unclear")])
def test_a_log_that_is_compressed_too_hard_rules_out_stable(share, verdict):
    plant, log = logged(plants.wood_berry, 4000)
    log = log.apply(lambda column: compressed(column.to_numpy(), share * column.std()))
    design = api.design(log, mpc=arx(**trial.weights(plant, log)))
    assert design.stability().verdict == verdict
    assert ("compressed" in codes(design)) == (verdict == "unclear") == (over_pi(plant, design) > 1)


def test_a_dead_time_beyond_a_given_past_is_named_and_rules_out_stable():
    plant = one_loop(40, 10)
    design = api.design(trial.log(plant, 6000, 0), mpc=arx(), past=8)
    assert {"short_past"} <= codes(design)
    assert design.stability().verdict != "stable"


def test_a_scan_that_is_lost_after_each_move_does_not_hide_the_link():
    inputs = np.random.default_rng(0).uniform(40, 60, (7, 2)).repeat(300, axis=0)
    inputs[:, 1] = np.roll(inputs[:, 1], 150)
    log = two_lags(inputs).rename_axis("time").reset_index()
    design = api.design(log.drop(range(151, 2100, 150)), mpc=arx())
    assert ("a", "b") in design.links


def test_valves_with_two_slopes_are_named_and_need_a_wider_margin():
    inputs = np.random.default_rng(0).uniform(46, 54, (60, 2)).repeat(40, axis=0)
    design = api.design(
        two_lags(inputs, np.where(inputs > 50, 5 * inputs - 200, inputs)), mpc=arx()
    )
    [notice] = [notice for notice in design.warnings if notice.code == "changing_gain"]
    assert notice.message.count("times as strongly above") == 2
    assert [kink.factor for kink in design._own_scheme.review.kinks] == [pytest.approx(5, 0.3)] * 2
    narrow, wide = (design.stability(arx(gain_margin=g, delay_margin=0)) for g in (1, 7))
    assert (narrow.verdict, wide.verdict) == ("unclear", "stable")
    assert "changing_gain" not in codes(api.design(two_lags(inputs), mpc=arx()))


def test_loops_that_are_faster_than_the_log_and_off_at_night_are_refused():
    rng, is_day = np.random.default_rng(0), np.arange(3000)[:, None] % 288 < 140
    inputs = 45 + lfilter([0.3], [1, -0.99], rng.normal(size=(3000, 2)), axis=0)
    outputs = np.where(is_day, [200, 16], [0, 26]) + 0.3 * rng.normal(size=(3000, 2))
    log = pd.DataFrame(np.hstack([inputs * is_day, outputs]), columns=NAMES)
    with pytest.raises(api.InputError, match=r"only noise moves 'y_a', 'y_b'.*shut down"):
        api.design(log, mpc=arx())


def test_a_coupling_that_a_short_test_cannot_exclude_is_in_the_resamples():
    inputs = np.zeros((600, 2))
    inputs[30:, 0], inputs[380:, 0], inputs[220:, 1], inputs[450:, 1] = 90, 10, 45, 85
    outputs = inputs @ np.array([[0.55, 0.02], [0.02, 0.3]])
    outputs = lfilter([0, 0.0004], np.poly([0.99, 0.96]), outputs, axis=0)
    outputs += 0.1 * np.random.default_rng(0).normal(size=outputs.shape)
    model = learn(load_record(pd.DataFrame(np.hstack([inputs, outputs]), columns=NAMES)))
    cross = model.terms_between(np.array([2]), np.array([1]), models=21)
    assert not cross[0].any()
    assert cross[1:].any(axis=1).all()


def run_paced(design, samples, wanted, mpc=None):
    """Step the agents at every sample of the fitted model, and return the changes from rest."""
    scheme = design._scheme(mpc)
    model, team = scheme.fitted_model, scheme.team(design._solution.adjacency)
    state, rows = np.zeros(model.order), []
    team.see(model.origin[2:], model.origin[:2])
    for _ in range(samples):
        inputs = team.act(model.origin[2:] + wanted)
        outputs, state = model.step(state, inputs, np.zeros(2))
        team.see(outputs, inputs)
        rows.append(np.r_[inputs, outputs] - model.origin)
    return np.array(rows)


def test_a_paced_agent_follows_its_law_and_holds_its_move_through_the_interval():
    design = spoilt("interpolated")[1]
    loop, step = design._controllers.loop, np.array([0, 0, 1.0, 0])
    [expected] = step_responses(loop, step[None], 20)
    stepped = run_paced(design, 60, (step * loop.model.scale)[2:])
    np.testing.assert_allclose(stepped, expected.repeat(3, axis=0), atol=1e-9)


def test_a_paced_agent_keeps_its_limits_at_every_sample():
    design = spoilt("interpolated")[1]
    rest = design._controllers.loop.model.centre[0]
    mpc = arx(rate_limits=0.01, input_limits={"u_1": (None, rest + 0.1)})
    inputs = run_paced(design, 60, np.array([3.0, 0]), mpc)[:, :2]
    assert np.abs(np.diff(inputs, axis=0)).max() == pytest.approx(0.01)
    assert inputs[:, 0].max() == pytest.approx(0.1)


def test_a_paced_agent_rides_through_lost_messages_and_is_saved_whole(tmp_path):
    plant, design = spoilt("interpolated")
    design.save(tmp_path / "design.nc")
    scores = [
        trial.score(plant, trial.Agents(one, loss=0.2))
        for one in (design, api.open_design(tmp_path / "design.nc"))
    ]
    assert scores[0] == scores[1]
    assert scores[0].cost < 1.1 * trial.score(plant, trial.Agents(design)).cost
    agent = design.controller("1")
    agent.step()
    with pytest.raises(api.InputError, match="must observe"):
        agent.step()


def test_the_radius_at_a_longer_interval_is_that_for_each_sample():
    plant, design = spoilt("interpolated")
    loop = design._controllers.loop
    on_model = radius_on(design._own_scheme.fitted_model.system, loop.model, loop.laws)
    assert on_model == pytest.approx(design.stability().spectral_radius, abs=1e-4)
    # With eight times the gain the loop runs away, at a rate that real agents show.
    strong = plants.ProcessPlant(plant.a, 8 * plant.b, plant.c, 1, [0, 0], [1, 1], [1, 1], 150)
    system = System(strong.a, strong.b, strong.c, np.zeros((2, 2)), design.record.layout)
    # Agents that check their readings would stop believing these.
    agents = design._own_scheme.team(design._solution.adjacency)
    state, sizes = np.full(len(plant.a), 1e-6), []
    for k in range(1200):
        inputs = agents.act(np.zeros(2)) if k else np.zeros(2)
        agents.see(strong.c @ state, inputs)
        sizes.append(np.linalg.norm(state := strong.advance(state, inputs)))
    rate = (max(sizes[-100:]) / max(sizes[500:600])) ** (1 / 600)
    assert rate == pytest.approx(radius_on(system, loop.model, loop.laws), abs=2e-3)
