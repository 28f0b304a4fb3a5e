"""Designs under arx: which links, what is said of them, and what is stored."""

import json
from itertools import permutations

import numpy as np
import pandas as pd
import pytest

import commtopo as api
import field_trial as trial
from arx_support import Lags, arx, chain, designed, logged
from commtopo.evaluation.explanation import Explanation
from commtopo.plants.process import models as plants
from commtopo.regression import problem
from commtopo.regression.predictor import fit_predictor
from support import ROOT, layout_of, reference_error

pytestmark = pytest.mark.filterwarnings("ignore::commtopo.DataWarning")
SMALL = Lags(layout_of([(1, 1)] * 3), [[1, 0, 0], [0.9, 1, 0], [0, 0.5, 1]])
NAMES = ["a0", "a1", "a2"]


def small(**options):
    return api.design(SMALL.log(), agents=list(SMALL.layout.agents), **{"mpc": arx(), **options})


def true_cost(design, plant):
    return trial.score(plant, trial.Agents(design)).cost


def test_it_takes_the_one_link_that_matters_and_comes_close_to_the_reference():
    design, (plant, _) = designed(chain), logged(chain)
    assert design.links == [("1", "2")]
    counts, costs = zip(
        *((p.link_count, p.expected_cost) for p in design.selection.curve), strict=True
    )
    assert (counts[0], counts[-1]) == (0, 6)
    assert costs[0] > 1.05 * design.selection.cost_per_sample > 1.05 * min(costs) / 1.02
    score = trial.score(plant, trial.Agents(design))
    assert score.cost < 1.1 * trial.score(plant, trial.Reference(plant)).cost
    assert score.offset < 0.01
    assert design.settings.past == design.selection.past > 4
    assert design.stability().verdict == "stable"
    assert design.status == "local_optimum"
    assert "time" not in repr(design) + design.selection.reason


def test_a_links_value_is_what_the_true_plant_loses_when_it_is_cut():
    design, (plant, _) = designed(chain), logged(chain)
    chosen, *others = design.explain().links
    assert (chosen.sender, chosen.receiver, chosen.chosen, chosen.if_lost) == (
        "1",
        "2",
        True,
        "stable",
    )
    assert chosen.frequency == 1
    assert {link.frequency for link in others} == {0}
    costs = [
        np.mean([trial.score(plant, trial.Agents(design, cut=cut), seed).cost for seed in range(3)])
        for cut in (None, ("1", "2"))
    ]
    # The score moves its set points at another pace than the design assumes.
    assert chosen.share == pytest.approx(1 - costs[0] / costs[1], rel=0.5)


def test_a_link_that_the_loop_cannot_do_without_is_marked():
    """Only the first agent can move the unstable plant, and only the second can see it."""
    rng, y, rows = np.random.default_rng(0), 0.0, []
    for dither in rng.normal(size=600):
        seen = y + 0.01 * rng.normal()
        rows.append([u := dither - 0.5 * seen, seen])
        y = 1.1 * y + u
    agents = [api.Agent("valve", ("u",)), api.Agent("sensor", (), ("y",))]
    log = pd.DataFrame(rows, columns=["u", "y"])
    design = api.design(log, agents=agents, mpc=arx())
    [link] = design.explain().links
    assert (design.links, link.if_lost, link.value) == ([("sensor", "valve")], "unstable", np.inf)
    assert design.selection.curve[0].expected_cost is None
    json.dumps(design.to_dict() | design.explain().to_dict(), allow_nan=False)
    unlinked = api.design(log, agents=agents, mpc=arx(), links=0)
    assert unlinked.stability().verdict == "unstable"
    assert unlinked.explain().to_dict()["link_values"][0]["value"] is None
    with pytest.raises(api.CommtopoError, match="No stable design"):
        api.design(log, agents=agents, mpc=arx(), links=0, stable=True)


@pytest.mark.long
def test_the_fallbacks_are_stable_together_when_the_whole_network_is_down():
    plant, design = logged(plants.ogunnaike_ray)[0], designed(plants.ogunnaike_ray, links=6)
    assert design.selection.if_all_lost == "stable"
    outage = trial.score(plant, trial.Agents(design, loss=1))
    assert outage.cost < trial.score(plant, trial.Pi(plant)).cost


def test_a_start_that_is_barely_stable_is_not_kept():
    plant = plants.wood_berry()
    log = trial.log(plant, 5000, 6)  # The untuned laws ring on this log's model.
    design = api.design(log, mpc=arx(**trial.weights(plant, log)), links=0)
    assert true_cost(design, plant) < trial.score(plant, trial.Pi(plant)).cost


def test_a_log_with_rare_moves_gives_no_stable_loop_that_diverges():
    plant = plants.crossed_tanks()
    log = trial.log(plant, 5000, 1, hold=1000)
    design = api.design(log, mpc=arx(**trial.weights(plant, log)), links=2)
    assert design.stability().verdict != "stable" or true_cost(design, plant) < 1


@pytest.mark.long
def test_a_budget_of_one_takes_the_link_that_trying_each_finds_best():
    def alone(link):
        return small(links=1, rules=api.Rules(required=[link])).selection.cost_per_sample

    costs = sorted(map(alone, permutations(NAMES, 2)))
    assert small(links=1).selection.cost_per_sample < 1.002 * costs[0] < costs[2]


@pytest.mark.parametrize(
    ("rules", "holds"),
    [
        ({"forbidden": [("a0", "a1")]}, lambda links: ("a0", "a1") not in links),
        ({"required": [("a2", "a0")]}, lambda links: ("a2", "a0") in links),
        ({"max_incoming": {"a1": 0}}, lambda links: all(to != "a1" for _, to in links)),
        ({"max_outgoing": 1}, lambda links: len({sender for sender, _ in links}) == len(links)),
        ({"two_way": True}, lambda links: set(links) == {link[::-1] for link in links}),
    ],
)
def test_the_rules_hold_all_along_the_curve(rules, holds):
    design = small(rules=api.Rules(**rules))
    assert design.links
    assert all(holds(point.links) for point in design.selection.curve)
    assert all(link.if_lost == "stable" for link in design.explain().links if link.chosen)


@pytest.mark.long
def test_links_are_bought_only_at_a_price_below_their_value():
    best = small(links=1).explain().links[0]
    assert small(cost=3 * best.value).links == []
    table = pd.DataFrame(10.0, index=NAMES, columns=NAMES)
    table.loc["a2", "a1"] = 1e-5
    design = small(cost=table)
    assert (design.links, design.communication_cost) == ([("a1", "a2")], 1e-5)


def test_the_user_may_choose_the_past_and_select_for_prediction():
    design = small(past=2, select="prediction", links=2)
    released = small(past=2, links=2, mpc=api.Mpc())
    assert (design.links, design.status) == (released.links, "optimal")
    assert design.selection.past == 2
    assert design.controller("a1").senders == ("a0",)
    assert released.simulate(mpc=arx()).control_cost < np.inf


def test_one_agent_with_the_shortest_past_gets_a_design_and_a_report(tmp_path):
    plant = Lags(layout_of([(1, 1)], shared=1), [[1, 0.5]])
    design = api.design(
        plant.log(), agents=list(plant.layout.agents), shared="w0", past=1, mpc=arx()
    )
    design.report(tmp_path / "report.html")
    assert "0 of 0 possible links" in (tmp_path / "report.html").read_text("utf-8")
    assert design.simulate(noise=False).signals["y_a0.0"].diff().abs().iloc[-1] < 1e-3


def test_a_stored_design_keeps_its_controllers():
    """The file is never written anew, so its model, laws and fallbacks must stay readable."""
    design = api.open_design(ROOT / "tests/core/formats/arx_design.nc")
    plant = plants.wood_berry()
    reference = trial.score(plant, trial.Reference(plant)).cost
    assert true_cost(design, plant) < 1.05 * reference
    assert trial.score(plant, trial.Agents(design, loss=1)).cost < 2 * reference


def test_a_time_limit_gives_a_design_that_says_so():
    design = small(time_limit=0)
    assert (design.status, design.selection.cut_short) == ("time_limit", True)
    assert "stopped early" in design.selection.reason


def test_a_saved_design_restores_the_controllers_exactly(tmp_path):
    design, (plant, _) = designed(chain), logged(chain)
    design.save(tmp_path / "design.nc")
    reopened = api.open_design(tmp_path / "design.nc")
    assert reopened.to_dict() == design.to_dict()
    assert reopened.selection == design.selection
    assert reopened.explain() == Explanation.from_dataset(design.explain().to_dataset())
    scores = [
        trial.score(plant, trial.Agents(one, 0.1, ("1", "2"), 300)) for one in (design, reopened)
    ]
    assert scores[0] == scores[1]


def test_other_weights_retune_it_and_other_units_change_nothing():
    design = small(links=2)

    def moves(run):
        return np.abs(np.diff(run.signals.to_numpy()[:, :3], axis=0)).sum()

    assert moves(design.simulate(mpc=arx(move_weight=100))) < moves(design.simulate()) / 2
    scaled = api.design(
        1e4 * SMALL.log() - 3e5, agents=list(SMALL.layout.agents), mpc=arx(), links=2
    )
    assert scaled.links == design.links
    assert scaled.selection.cost_per_sample == pytest.approx(design.selection.cost_per_sample)


def test_raw_weights_apply_to_the_numbers_as_they_are():
    variance = SMALL.log().var(ddof=0)
    weights = {
        name: dict(1 / variance[list(signals)])
        for name, signals in (
            ("output_weight", SMALL.layout.outputs),
            ("move_weight", SMALL.layout.inputs),
        )
    }
    raw, scaled = small(raw=True, links=0, mpc=arx(**weights)), small(links=0)
    assert raw.selection.cost_per_sample == pytest.approx(scaled.selection.cost_per_sample)


def test_it_runs_on_a_users_own_model():
    from scipy.signal import StateSpace

    plant, _ = logged(chain)
    system = StateSpace(plant.a, plant.b, plant.c, np.zeros((3, 3)), dt=1)
    own = api.Plant(system, {str(i): ([i], [i]) for i in (1, 2, 3)})
    design = designed(chain)
    mpc = api.Mpc(**design.mpc.to_dict() | {"set_points": {"y_1": 0.5}})
    run = design.simulate(400, mpc=mpc, plant=own)
    assert run.signals["y_1"].iloc[-1] == pytest.approx(0.5, abs=0.01)
    assert 0.9 < run.spectral_radius < 1


@pytest.mark.parametrize(
    ("settings", "cause"),
    [
        ({"move_weight": 0}, "`move_weight`.*more than 0"),
        ({"move_weight": {"y_a0.0": 1}}, "neither an input"),
        ({"rate_limits": -1}, "`rate_limits`.*more than 0"),
        ({"rate_limits": "fast"}, "finite number"),
        ({"output_weight": 0}, "nothing to control"),
        ({"controller": "spc", "rate_limits": 1}, "needs `controller='arx'`"),
    ],
)
def test_a_wrong_setting_names_its_cause(settings, cause):
    with pytest.raises(api.InputError, match=cause):
        small(mpc=api.Mpc(**{"controller": "arx", **settings}))


def test_a_setting_that_arx_has_no_use_for_is_named():
    design = small(links=0, mpc=arx(input_weight=2, set_points={"u_a0.0": 1}))
    [notice] = [notice for notice in design.warnings if notice.code == "unused"]
    assert "`input_weight`, the set point of input 'u_a0.0'" in notice.message


def test_an_input_that_does_nothing_is_named():
    design = Lags(layout_of([(2, 1)]), [[1, 0]]).design()
    [notice] = [notice for notice in design.warnings if notice.code == "no_effect"]
    assert "effect of 'u_a0.1' on" in notice.message


def test_a_log_of_feedback_alone_is_refused_by_arx_and_gets_no_verdict():
    log = trial.log(chain(), 1500, 0, hold=1e15)
    for options in ({"mpc": arx()}, {"links": 1, "stable": True}):
        with pytest.raises(api.InputError, match=r"'u_1', 'u_2', 'u_3' only follow.*excite"):
            api.design(log, **options)
    design = api.design(log, links=1)
    assert design.stability().to_dict()["stable"] is None
    assert "no verdict" in str(design.stability())
    with pytest.raises(api.InputError, match="arx cannot learn"):
        design.controller("1", arx())


def test_the_command_designs_saves_and_simulates(commtopo, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    logged(chain)[1].to_csv("log.csv", index=False)
    flags = "--controller", "arx", "--move-weight", "u_1=2", "--rate-limits", "0.05"
    status, out, _ = commtopo("design", "log.csv", *flags, "--json", "-o", "design.nc")
    content = json.loads(out)
    assert (status, content["links"]) == (0, [{"from": "1", "to": "2"}])
    assert (
        content["selection"]["curve"][content["selection"]["chosen"]]["links"] == content["links"]
    )
    assert content["link_values"][0]["if_lost"] == content["stability"]["verdict"] == "stable"
    run = json.loads(commtopo("simulate", "design.nc", "--set-point", "y_1=1", "--json")[1])
    assert (run["controller"], run["set_points"]["u_1"]) == ("arx", None)
    assert np.abs(np.diff(run["signals"]["u_1"])).max() == pytest.approx(0.05)
    assert commtopo("simulate", "design.nc", "--controller", "spc", "--steps", "5")[0] == 0


@pytest.mark.parametrize("options", [{}, {"bound": 0.3, "causal": True}, {"raw": True}])
def test_the_predictor_is_fitted_on_the_chosen_links_alone(monkeypatch, options):
    sizes = []

    def compress(windows, *arguments, **keywords):
        sizes.append(len(windows.frame.layout.agents))
        return problem.compress(windows, *arguments, **keywords)

    for module in ("regression.predictor", "control.training"):
        monkeypatch.setattr(f"commtopo.{module}.compress", compress)
    design = api.design(logged(chain)[1], mpc=arx(), links=1, past=4, **options)
    assert max(sizes) == 2
    links = design._solution.adjacency
    for agent, error in enumerate(design.agent_errors.values()):
        senders, how = np.flatnonzero(links[agent]).tolist(), {"raw": False, **options}
        assert error == pytest.approx(
            reference_error(design.record, agent, senders, 4, 5, **how), 1e-6
        )
    dense, _ = fit_predictor(design._case.problem, links)
    np.testing.assert_allclose(design._solution.predictor.gain, dense.gain, atol=1e-6)
