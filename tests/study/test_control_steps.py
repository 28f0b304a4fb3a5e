"""The steps about control, called one after another as the pipeline calls them."""

import json

import numpy as np
import pandas as pd
import pytest
import yaml

from commtopo.control.baselines.lqg import Lqg
from commtopo.core.errors import InputError
from commtopo.plants.process.transfer import held
from commtopo.plants.random_network import random_network
from commtopo.study.config.control import Conditions, ControllerSettings, TrueLoop
from commtopo.study.config.load import load_study
from commtopo.study.steps import control, data, designs
from commtopo.study.steps.causality import compare_causal
from commtopo.study.steps.examples import run_examples
from commtopo.study.steps.plant import build_plant
from commtopo.study.steps.problems import trial_problem
from commtopo.study.steps.schemes import fit_scheme, service_of, true_costs
from commtopo.study.steps.selection import select_links
from commtopo.study.steps.stability import check_stability
from commtopo.study.steps.trials import stack_trials
from commtopo.study.summary import control_figures, control_tables, topology_figure
from commtopo.topology.solve import trace_frontier
from support import ROOT


def study_of(name="quick", **changes):
    config = yaml.safe_load((ROOT / "config" / f"{name}.yaml").read_text())
    for section, change in changes.items():
        replaced = change is None or "kind" in change
        config[section] = change if replaced else config.get(section, {}) | change
    return load_study(config)


def measured(study):
    plant = build_plant(study.plant)
    return plant, data.average(data.generate(plant, study.seed, study.record, study.excitation))


def selected(study, records, controller):
    problems = (trial_problem(records, t, study.predictor) for t in range(study.control.trials))
    frontier = stack_trials([trace_frontier(problem).to_dataset() for problem in problems], "")
    scheme, selections = ControllerSettings(**study.scheme(controller)), study.control.selections
    return select_links(records, frontier, scheme, selections, study.link_counts)


def test_the_verdict_agrees_on_a_plant_with_both_kinds_of_topology():
    sizes = {"trials": 1, "random_topologies": 30}
    study = study_of(
        "unstable", control={"link_counts": [0, 1, 2, 10], "trials": 1}, stability=sizes
    )
    plant, records = measured(study)
    scheme, selections = ControllerSettings(**study.scheme("spc")), selected(study, records, "spc")
    check = check_stability(plant, records, selections, study.seed, scheme, study.stability)
    [row] = control_tables.stability_table([check]).itertuples()
    assert 0.1 * row.loops < row.unstable < 0.9 * row.loops
    assert row.agreement >= 0.95
    assert row.missed + row.false_alarms == round((1 - row.agreement) * row.loops)
    assert f"of {row.loops} guesses" in control_figures.stability([check]).axes[0].get_title()


@pytest.mark.parametrize(("snr", "repeats"), [(100, 1), (100, 40), (1e5, 5)])
def test_the_slack_weight_finds_the_noise_of_one_run_in_an_averaged_record(snr, repeats):
    study = study_of(
        excitation={"snr": snr},
        record={"repeats": repeats, "samples": 400},
        control={"deepc": {"projection_weight": 1}},
    )
    scheme, (_, records) = ControllerSettings(**study.scheme("deepc")), measured(study)
    weights = [fit_scheme(records, trial, scheme).mpc.slack_weight for trial in range(3)]
    assert np.mean(weights) == pytest.approx(snr, rel=0.15)
    assert len(set(weights)) == len(weights)


def test_every_step_controls_with_the_estimated_slack_weight_as_if_it_were_given():
    def results(weight):
        deepc = {"projection_weight": 1e4, "slack_weight": weight}
        study = study_of(
            excitation={"snr": 50},
            control={"trials": 1, "steps": 10, "link_counts": [2], "deepc": deepc},
            stability={"trials": 1, "random_topologies": 1},
        )
        (plant, records), loop = measured(study), TrueLoop(**study.loop("deepc"))
        chosen = selected(study, records, "deepc")
        return [
            chosen["slack_weight"].item(),
            chosen["model_cost"].sum(),
            control.close_loop(plant, records, chosen, loop)["control_cost"].sum(),
            control.run_baselines(plant, records, loop, [2], 1)["control_cost"].sum(),
            run_examples(plant, records, loop, [2])["true"].sum(),
            check_stability(plant, records, chosen, 0, loop, study.stability)["true_radius"].sum(),
        ]

    estimated = np.array(results("auto"))
    np.testing.assert_allclose(results(estimated[0]), estimated, rtol=1e-12)
    assert not np.isclose(results(1000), estimated, rtol=1e-9).any()


def test_a_record_without_noise_gets_a_slack_weight_that_controls():
    study = study_of(excitation={"snr": np.inf}, control={"trials": 1})
    plant, records = measured(study)
    loops = (TrueLoop(**study.loop(name)) for name in ("deepc", "spc"))
    deepc, spc = (control.run_baselines(plant, records, loop, [6], 1) for loop in loops)
    assert deepc["control_cost"].item() < 2 * spc["control_cost"].item() < np.inf


@pytest.mark.parametrize(
    ("control_costs", "expected"),
    [
        ([10.003, 10.002, 10.001, 20, 30], 1),  # as ties, these would give 0.89
        ([10.018, 10.012, 10.006, 10, 30], 0.5),  # two pairs in the wrong order, not one chain
        ([10, 20, 40, 30, np.inf], 0.9),
        ([10, 10, 10, 10, 10], np.nan),
    ],
)
def test_near_equal_control_costs_are_one_point_in_the_rank_correlation(control_costs, expected):
    costs = pd.DataFrame({"prediction_cost": range(5), "control_cost": control_costs})
    assert control_tables.rank_correlation(costs) == pytest.approx(expected, nan_ok=True)


def test_many_scenarios_average_to_the_expected_cost():
    exact, drawn = (study_of(control={"scenarios": n, "steps": 15}) for n in ("expected", 300))
    plant, records = measured(exact)
    links = np.zeros((1, 3, 3), dtype=bool)
    costs = [
        true_costs(plant, records, TrueLoop(**s.loop("spc")), 0, links) for s in (exact, drawn)
    ]
    assert costs[1] == pytest.approx(costs[0], rel=0.15)


def test_the_trajectories_are_of_the_controllers_that_the_table_scores(tmp_path):
    """On a damped chain, deepc fitted without noise did far worse on ten links than on thirty."""
    one, file = np.eye(6), tmp_path / "chain.json"
    slope = np.block([[0 * one, one], [np.eye(6, k=1) + np.eye(6, k=-1) - 2 * one, -0.3 * one]])
    a, b = held(slope, np.vstack([0 * one, one]), 0.2)
    file.write_text(json.dumps({"A": a.tolist(), "B": b.tolist(), "C": np.eye(12).tolist()}))
    agents = {i: {"inputs": [i], "outputs": [i, i + 6]} for i in range(1, 7)}
    kind = {"kind": "state_space", "file": str(file), "sample_time": 0.2, "agents": agents}
    record = {"trials": 1, "samples": 600, "repeats": 1}
    study = study_of(plant=kind, record=record, control={"trials": 1}, tuning=None)
    (plant, records), loop = measured(study), TrueLoop(**study.loop("deepc"))
    runs = run_examples(plant, records, loop, [10, 30]).squeeze("trial")
    squares, costs = (
        (runs["true"] ** 2).sum(["time", "signal"]).values,
        true_costs(plant, records, loop, 0, runs["link"].values),
    )
    assert squares[0] / squares[1] == pytest.approx(costs[0] / costs[1], rel=0.02)


@pytest.mark.long
def test_arx_runs_in_the_same_chain_on_the_papers_kind_of_plant():
    control_ = {"controllers": ["arx"], "trials": 1, "steps": 20, "link_counts": [0, 1, 4]}
    study = study_of(control=control_, stability={"trials": 1, "random_topologies": 1})
    (plant, records), loop = measured(study), TrueLoop(**study.loop("arx"))
    chosen = selected(study, records, "arx")
    assert chosen["link"].sum(["receiver", "sender"]).values.tolist() == [[[0, 1, 4]] * 2]
    sparse = chosen.sel(link_count=[0, 4], selection=["control"])
    [[costs]] = control.close_loop(plant, records, sparse, loop)["control_cost"].values
    assert Lqg(service_of(plant, records, loop)).expected_cost < costs.min()
    runs = loop.model_copy(update={"conditions": Conditions(scenarios=100)})
    drawn = true_costs(plant, records, runs, 0, sparse["link"].values[0, 0, 1:])
    assert drawn == pytest.approx(costs[1:], rel=0.2)
    check = check_stability(plant, records, sparse, 0, loop, study.stability)
    np.testing.assert_allclose(
        check["design_spectral_radius"], check["design_true_radius"], atol=0.02
    )


def test_limits_weights_and_set_points_reach_the_loop():
    settings = {
        "scenarios": 1,
        "steps": 120,
        "trials": 1,
        "input_limits": {1: [-0.02, 0.02], "*": [None, 2]},
        "output_weight": {2: 5},
        "set_points": {"*": 1},
        "example_links": [6],
    }
    study = study_of(control=settings)
    plant, records = measured(study)
    run = run_examples(plant, records, TrueLoop(**study.loop("spc")), [6])["true"].squeeze()
    assert abs(run.sel(signal="u_1")).max() == 0.02
    np.testing.assert_allclose(run[-1, 3:], 1, atol=0.05)


def test_the_causal_constraint_costs_training_error_but_not_fresh_error():
    study = study_of(causality={"trials": 3})
    plant, records = measured(study)
    fresh = data.generate_fresh(plant, study.seed, 3, 200, study.excitation)
    arguments = plant, records, fresh, study.predictor, [1e-6, 1]
    loop = TrueLoop(**study.loop("spc"))
    table = control_tables.causality_table(compare_causal(*arguments, loop, study.causality))
    assert (table["causal_prediction_cost"] > table["prediction_cost"]).all()
    assert table["causal_mse"][0] < table["mse"][0]
    assert table["causal_control_cost"].to_numpy() == pytest.approx(table["control_cost"], rel=0.05)
    uncontrolled = control_tables.causality_table(compare_causal(*arguments, None, study.causality))
    assert "control_cost" not in uncontrolled


def test_a_state_space_file_runs_with_agents_of_any_shape(tmp_path):
    system, file = random_network(3, np.random.default_rng(0)), tmp_path / "plant.json"
    file.write_text(json.dumps({name: getattr(system, name).tolist() for name in "abc"}))
    agents = {"pair": {"inputs": [1, 3], "outputs": [3, 1]}, 7: {"inputs": [2], "outputs": [2]}}
    kind = {"kind": "state_space", "file": str(file), "sample_time": 0.2, "agents": agents}
    study = study_of(plant=kind, control={"example_links": [2]})
    plant, records = measured(study)
    np.testing.assert_array_equal(plant["c"], system.c[[2, 0, 1]])
    loop = TrueLoop(**study.loop("deepc"))
    loops = [control.close_loop(plant, records, selected(study, records, "deepc"), loop)]
    baselines = [control.run_baselines(plant, records, loop, study.link_counts, "all")]
    table = control_tables.control_table(loops, baselines)
    assert table["selection"].tolist() == ["prediction"] * 3 + ["control"] * 3
    assert table["ratio"][table["links"] != 1].to_numpy() == pytest.approx(1)
    assert len(control_figures.selection(loops, baselines).axes[0].lines) == 4
    solved = designs.solve(records, predictor=study.predictor, cost=1, solver="search")
    assert len(topology_figure.topologies([solved], plant).axes) == 1


def test_a_network_is_the_one_that_its_seed_draws():
    study = study_of(plant={"kind": "network", "agents": 3, "seed": 4})
    expected = random_network(3, np.random.default_rng(4))
    np.testing.assert_array_equal(build_plant(study.plant)["a"], expected.a)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"plant": {"kind": "boiler"}}, "plant.kind: must be one of swing, network"),
        ({"plant": {"kind": "network", "agnets": 3}}, "plant.agnets: no such key; did you mean"),
        (
            {
                "plant": {
                    "kind": "state_space",
                    "file": "no.npz",
                    "sample_time": 1,
                    "agents": {1: {}, 2: {}},
                }
            },
            "no.npz does not exist",
        ),
        ({"control": {"input_limits": [-1, 1]}}, "set control.scenarios"),
        ({"control": {"input_limits": [1, -1], "scenarios": 1}}, "leave it no value"),
        ({"control": {"output_weight": {"9": 1}}}, "'9' is neither an output"),
        ({"control": {"deepc": None}}, "needs control.deepc"),
        ({"control": {"deepc": {"projection_weight": 1, "slack_weight": 0}}}, "slack_weight"),
        ({"control": {"link_counts": [7]}}, "link_counts exceeds the 6"),
        ({"control": {"link_counts": [3]}, "design": {"max_links": 2}}, "beyond design.max_links"),
        ({"control": None, "stability": {"trials": 1, "random_topologies": 1}}, "needs a control"),
        ({"causality": {"trials": 4}}, "causality.trials exceeds"),
    ],
)
def test_a_fault_about_the_plant_or_its_control_is_named(changes, message):
    with pytest.raises(InputError, match=message):
        study_of(**changes)
