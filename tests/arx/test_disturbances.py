"""A load that agent a measures upsets the output of agent b, which needs a link to hear it."""

from dataclasses import replace
from functools import cache

import numpy as np
import pandas as pd
import pytest
import yaml
from scipy.signal import lfilter

import commtopo as api
from arx_support import arx, random_model
from commtopo.control.arx.planner import Planner
from commtopo.core.agents import Layout

pytestmark = pytest.mark.filterwarnings("ignore::commtopo.DataWarning")
POLE, DELAY = 0.8, 2
"""The load acts DELAY samples later than b's own input, so b can still meet it in time."""
ROLES = {
    "unmeasured": {},
    "measured": {"disturbances": {"a": ["feed"]}},
    "shared": {"shared": ["feed"]},
}


def load(samples, seed):
    return 5 + lfilter([0.3], [1, -0.95], np.random.default_rng(seed).normal(size=samples))


@cache
def log(samples=1500):
    rng, feed = np.random.default_rng(0), load(samples, 1)
    u = rng.normal(size=(samples // 5, 2)).repeat(5, axis=0)
    pushed = u + np.outer(np.r_[np.zeros(DELAY), feed[:-DELAY] - 5], [0, 1])
    y = lfilter([0, 1 - POLE], [1, -POLE], pushed, axis=0) + 0.01 * rng.normal(size=u.shape)
    columns = ["u_a", "u_b", "y_a", "y_b", "feed", "weather"]
    return pd.DataFrame(np.c_[u, y, feed, load(samples, 9)], columns=columns)


@cache
def designed(role, links=None):
    mpc = arx(move_weight=0.1, set_points={"*": 0}, set_point_step=0.1)
    return api.design(log(), mpc=mpc, links=links, progress=False, **ROLES[role])


def run(design, feed, *, told=None, mpc=None):
    """Return the inputs and outputs on the true plant. The agents may be `told` another load."""
    agents, told = [design.controller(name, mpc) for name in "ab"], feed if told is None else told
    y, sent, rows = np.zeros(2), {}, []
    for k in range(len(feed)):
        now = {"feed": told[k], "weather": 5.0}
        u = np.concatenate([a.step(sent, [now[name] for name in a.shared]) for a in agents])
        sent = {a.name: a.observe(y[[i]]) for i, a in enumerate(agents)}
        rows.append(np.r_[u, y])
        y = POLE * y + (1 - POLE) * (u + np.array([0, feed[max(k - DELAY, 0)] - 5]))
    return np.array(rows)


def cost(design):
    rows = run(design, load(1500, 2))[100:] / log().std().to_numpy()[:4]
    return np.mean(rows[:, 2:] ** 2) + 0.1 * np.mean(np.diff(rows[:, :2], axis=0) ** 2)


def test_the_link_is_chosen_and_pays_on_the_true_plant():
    assert (designed("measured").links, designed("shared").links) == ([("a", "b")], [])
    shared, heard, unmeasured = (cost(designed(r)) for r in ("shared", "measured", "unmeasured"))
    assert shared < heard < 0.5 * min(unmeasured, cost(designed("measured", 0)))


@pytest.mark.parametrize("mpc", [None, arx(rate_limits=0.3)], ids=["free", "limited"])
@pytest.mark.parametrize(
    ("role", "links", "first"),
    [("shared", None, 30), ("measured", None, 31), ("measured", 0, None)],
)
def test_b_answers_it_a_sample_late_and_never_without_the_link(role, links, first, mpc):
    still, design = np.full(40, 5.0), designed(role, links)
    quiet, alarmed = (
        run(design, still, told=still + n * (np.arange(40) >= 30), mpc=mpc) for n in (0, 1)
    )
    assert next(iter(np.flatnonzero(quiet[:, 1] != alarmed[:, 1])), None) == first


def test_a_late_disturbance_is_planned_for_as_its_own_past_foretells():
    model = random_model([(1, 1), (1, 1)], 1, seed=0)
    measured = Layout(model.layout.agents, (), (("a0", "w0"),))
    shared, late = (
        Planner(replace(model, layout=layout), (0, 1), np.ones(5)).law(1, 1.0).gain
        for layout in (model.layout, measured)
    )
    # The signal is 0.7 times its last distance from the mean, which is its trend.
    features = np.random.default_rng(0).normal(size=shared.shape[1:])
    features[2, 0] = (model.terms_between(*np.array([[2], [2]]))[0, 1, 0, 0] - 1) * features[2, -1]
    assert not late[:, 2, 0].any()
    np.testing.assert_allclose(np.sum(late * features), np.sum(shared * features))


def test_an_agent_takes_its_own_after_the_shared_signals_and_sends_it_last(tmp_path):
    given = {"disturbances": {"b": "feed"}, "shared": "weather", "links": 0}
    api.design(log(), mpc=arx(), progress=False, **given).save(tmp_path / "design.nc")
    design = api.open_design(tmp_path / "design.nc")
    a, b = design.controller("a"), design.controller("b")
    assert (a.shared, b.shared) == (("weather",), ("weather", "feed"))
    b.step({}, [[1.0, 7.0], [1.0, 8.0]])
    assert b.observe([0.25], [0.5])[-1] == pytest.approx([0.5, 0.25, 7.0])
    assert b.plan.shape[1] == 2
    still = np.full(40, 5.0)
    assert run(design, still, told=still + (np.arange(40) >= 30))[30, 1] < run(design, still)[30, 1]


def test_a_design_simulates_predicts_and_reports(tmp_path):
    design = designed("measured")
    assert design.simulate(30).signals["feed"].nunique() == 1
    predicted = design.predict(log()[:100], log()[100:110])
    assert np.abs(predicted.to_numpy() - log()[["y_a", "y_b"]][100:105].to_numpy()).max() < 0.1
    design.report(tmp_path / "report.html")


def test_it_is_named_by_a_flag_or_in_the_agents_file_and_needs_arx(commtopo, tmp_path):
    log().rename(columns={"feed": "u_feed"}).to_csv(path := tmp_path / "log.csv", index=False)
    (agents := tmp_path / "agents.yaml").write_text(
        "agents: {a: {inputs: u_a, outputs: y_a, disturbances: [u_feed]}, b: {outputs: y_b}}"
    )
    for given in (("--disturbance", "A=u_feed"), ("--agents", agents)):
        assert "disturbance of a" in commtopo("inspect", path, *given)[1]
        assert "--disturbance needs --controller arx" in commtopo("design", path, *given)[2]
    assert commtopo("frontier", path, *given)[0] == 0
    assert "'c' is no agent" in commtopo("design", path, "--disturbance", "c=u_feed")[2]
    assert commtopo("init", tmp_path / "study", path, *given, "--controller", "arx")[0] == 0
    config = yaml.safe_load((tmp_path / "study/config.yaml").read_text())
    assert config["measured"]["disturbances"] == {"a": ["u_feed"]}
    with pytest.raises(api.InputError, match="`disturbances` needs"):
        designed("measured").stability(api.Mpc(controller="spc"))
