"""Selection for control, stability and simulation, from the command and from Python."""

import json
import warnings
from itertools import combinations

import control
import numpy as np
import pytest
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st
from PIL import Image

import commtopo as api
from commtopo.control.objective import Weights
from commtopo.control.predictive.runs import expected_costs
from commtopo.control.predictive.spc import Spc
from commtopo.identification.least_squares.fit import identify
from commtopo.records.windows import cut_windows
from commtopo.regression.problem import compress
from support import CASES, small_records

pytestmark = pytest.mark.filterwarnings("ignore::commtopo.DataWarning")
PAPER = CASES / "paper.csv"
SHAKY = ("--raw", "--controller", "deepc", "--slack-weight", 100)
"""With so little trust in its measurements, deepc is unstable on sparse topologies."""


@pytest.fixture(scope="module")
def building(tmp_path_factory):
    path = tmp_path_factory.mktemp("building") / "design.nc"
    mpc = api.Mpc(input_limits=(0, np.float64(2000)), output_limits={"lab": (-np.inf, 40)})
    with warnings.catch_warnings(action="ignore"):
        api.design(api.example(), shared="outdoor", links=6, mpc=mpc).save(path)
    return path


@pytest.fixture
def run_json(commtopo):
    def run(*arguments):
        status, out, err = commtopo(*arguments, "--json")
        assert status == 0, err
        return json.loads(out)

    return run


def test_selection_for_control_finds_the_least_expected_cost(run_json):
    weights = "--output-weight", "4=5", "--input-weight", 0.5
    found = run_json("design", PAPER, "--raw", "--links", 2, "--select", "control", *weights)
    windows = cut_windows(api.design(PAPER, links=0).record, 3, 5, raw=True)
    places = np.flatnonzero(~np.eye(4, dtype=bool))
    every = np.array([np.isin(range(16), c) for k in range(3) for c in combinations(places, k)])
    spc, model = Spc(compress(windows), Weights({"4": 5}, 0.5)), identify(windows).fitted.model
    costs = expected_costs(model, spc, every.reshape(-1, 4, 4), 100)
    best = np.argwhere(every[costs.argmin()].reshape(4, 4)) + 1
    assert found["links"] == [{"from": str(j), "to": str(i)} for i, j in best]
    assert found["selection"]["expected_cost"] == pytest.approx(costs.min())
    assert found["selection"]["best_predictors_expected_cost"] > costs.min()
    assert (found["status"], found["selection"]["proven"]) == ("optimal", True)
    assert found["lower_bound"] < found["prediction_cost"]


def test_selection_keeps_the_rules(run_json):
    rules = "--two-way", "--forbid", "1>2", "--require", "3>4", "--max-incoming", 1
    found = run_json("design", PAPER, "--links", 2, "--select", "control", *rules)
    assert found["links"] == [{"from": "4", "to": "3"}, {"from": "3", "to": "4"}]


def test_a_local_search_says_that_it_is_not_proven(commtopo, tmp_path):
    options = "--links", 4, "--select", "control", "--time-limit", 1, "--no-stability"
    status, out, _ = commtopo("design", CASES / "ten_agents.csv", *options, "-o", tmp_path / "d.nc")
    assert status == 0
    assert "not proven best" in " ".join(out.split())
    saved = api.open_design(tmp_path / "d.nc")
    assert saved.status != "optimal"
    assert saved.selection.expected_cost <= saved.selection.best_predictors_expected_cost


def test_stable_pays_for_the_links_that_stability_needs(run_json, commtopo):
    plain = run_json("design", PAPER, "--cost", 1e5, *SHAKY)
    stable = run_json("design", PAPER, "--cost", 1e5, "--stable", *SHAKY)
    assert not plain["stability"]["stable"]
    assert plain["stability"]["low"] > 1 > stable["stability"]["high"]
    assert stable["objective"] > plain["objective"]
    assert stable["lower_bound"] == pytest.approx(stable["objective"])
    status, out, err = commtopo("design", PAPER, "--links", 0, "--stable", *SHAKY)
    assert (status, out) == (1, "")
    assert "No stable design was found" in err


def test_a_fixed_mode_is_reported_with_its_link(commtopo, run_json, tmp_path):
    a, b, c = np.diag([0.5, 0.7, 1.01]), [[1, 0], [0, 1], [1, 0]], [[1, 0, 0], [0, 1, 1]]
    agents = {"pump": ([1], [1]), "tank": ([2], [2])}
    log = api.Plant(control.ss(a, b, c, 0, 1), agents, noise_variance=1e-3).record(300)
    log.to_csv(tmp_path / "log.csv", index=False)
    [mode] = run_json("design", tmp_path / "log.csv", "--links", 0)["stability"]["fixed_modes"]
    assert mode["modulus"] == pytest.approx(1.01, abs=1e-3)
    assert mode["freed_by"] == [[{"from": "tank", "to": "pump"}]]
    _, out, _ = commtopo(
        "design", tmp_path / "log.csv", "--links", 0, "--report", tmp_path / "r.html"
    )
    assert "Adding link tank>pump would free it" in " ".join(out.split())
    assert "Adding link tank&gt;pump would free it" in (tmp_path / "r.html").read_text("utf-8")


def test_simulate_reaches_set_points_within_the_saved_limits(commtopo, building, tmp_path):
    files = "-o", tmp_path / "run.nc", "-o", tmp_path / "run.png"
    aims = "--set-point", "lab=22", "--input-limits", "office=:400", "--input-weight", 0.01
    status, out, err = commtopo("simulate", building, *aims, "--no-noise", *files)
    assert status == 0, err
    run = xr.load_dataset(tmp_path / "run.nc")["value"]
    assert "y_lab" in out
    assert run.sel(signal="u_lab").max() == 2000
    assert run.sel(signal="u_office").max() == 400
    assert float(run.sel(signal="y_lab")[-1]) == pytest.approx(22, abs=0.05)
    assert Image.open(tmp_path / "run.png").width > 500


def test_a_run_that_diverges_is_reported_and_still_plotted(run_json, tmp_path):
    run_json("design", PAPER, "--links", 0, *SHAKY, "-o", tmp_path / "d.nc")
    run = run_json("simulate", tmp_path / "d.nc", "--steps", 5000)
    assert (run["diverged"], run["control_cost"], run["controller"]) == (True, None, "deepc")
    assert run["steps"] < 5000
    assert (tmp_path / "d.run.png").exists()


@pytest.mark.parametrize("controller", ["spc", "deepc"])
def test_a_users_own_loop_is_the_simulated_one(plant, tmp_path, controller):
    system = control.ss(plant.a, plant.b, plant.c, plant.d, 0.2)
    known = api.Plant(system, {"d": ([4], [4]), "abc": ([3, 1, 2], [1, 2, 3])}, initial_variance=0)
    mpc = api.Mpc(controller=controller, set_points={"*": 1.0}, input_limits=(-0.2, 0.2))
    log = known.record(300)
    api.design(log[sorted(log)], links=2, raw=True, mpc=mpc).save(tmp_path / "design.nc")
    design = api.open_design(tmp_path / "design.nc")
    far, near = design.controller("d"), design.controller("abc")
    state, messages, outputs = np.zeros(8), {}, []
    for _ in range(63):
        inputs = np.r_[near.step(messages)[[1, 2, 0]], far.step(messages)]
        outputs.append(plant.c @ state)
        messages = {"abc": near.observe(outputs[-1][:3]), "d": far.observe(outputs[-1][3:])}
        state = plant.a @ state + plant.b @ inputs
    run = design.simulate(60, plant=known)
    np.testing.assert_allclose(
        run.signals.filter(like="y_").sort_index(axis=1), outputs[3:], atol=1e-9
    )
    np.testing.assert_allclose(outputs[-1], 1, atol=0.05)
    assert design.stability().spectral_radius == pytest.approx(run.spectral_radius, abs=1e-3)


def test_averaged_repeats_are_remembered_as_less_noisy_than_a_run(tmp_path):
    log = api.example()[:600]
    api.design([log] * 4, average=True, shared="outdoor", links=2).save(tmp_path / "d.nc")
    single = api.design(log, shared="outdoor", links=2)
    loud, quiet = (
        d.simulate(5).signals - d.simulate(5, noise=False).signals
        for d in (api.open_design(tmp_path / "d.nc"), single)
    )
    np.testing.assert_allclose(loud, 2 * quiet, rtol=1e-4, atol=1e-8)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        (("--select", "control"), "needs --links"),
        (("--select", "luck", "--links", 1), "prediction or control"),
        (("--controller", "pid"), "takes spc, deepc or arx"),
        (("--output-weight", "9=1"), "'9' is neither an output"),
        (("--input-weight", "much"), "expected a number"),
        (("--input-weight", 1, "--input-weight", 2), "given twice"),
        (("--input-limits", "1"), "expected LOW:HIGH"),
        (("--input-limits", "2:1"), "leave it no value"),
        (("--set-point", "y_1=nan"), "finite number"),
        (("--steps", 0), "--steps takes"),
        (("--slack-weight", -1), "--slack-weight takes"),
        (("--agent", "a::y_1", "--agent", "b::y_2", "--links", 1, "--stable"), "no loop to close"),
    ],
)
def test_a_faulty_option_is_named(commtopo, options, message):
    status, out, err = commtopo("design", PAPER, *options)
    assert (status, out) == (2, "")
    assert message in err


def test_simulate_refuses_what_it_cannot_read_or_write(commtopo, building):
    for arguments, message in (
        ((PAPER,), "not a NetCDF file"),
        ((building, "-o", building), "would overwrite"),
        ((building, "-o", building.with_suffix(".doc")), "name a .png"),
    ):
        status, _, err = commtopo("simulate", *arguments)
        assert status == 2
        assert message in err
    with pytest.raises(api.InputError, match="no agent 'attic'"):
        api.open_design(building).controller("attic")


@pytest.mark.filterwarnings("error::RuntimeWarning")
@given(
    small_records(most_agents=3),
    st.sampled_from(["spc", "deepc"]),
    st.sampled_from(["plain", "constant", "duplicate"]),
    st.integers(0, 20),
    st.booleans(),
)
def test_any_record_gives_a_finite_estimate_and_a_run(record, controller, fault, column, raw):
    [samples], layout = record.experiments, record.layout
    if fault != "plain":
        samples[:, column % samples.shape[1]] = 7 if fault == "constant" else samples[:, 0]
    agents = [agent for agent in layout.agents if agent.inputs or agent.outputs]
    design = api.design(
        dict(zip(layout.signals, samples.T, strict=True)),
        links=1,
        select="control",
        mpc=api.Mpc(controller=controller, set_points={"*": 1}),
        agents=agents,
        shared=layout.shared,
        past=2,
        horizon=2,
        raw=raw,
    )
    json.dumps(
        [design.to_dict(), design.stability().to_dict(), design.simulate(5).to_dict()],
        allow_nan=False,
    )


def test_links_chosen_for_control_are_explained_in_control():
    log, mpc = api.example(), api.Mpc(output_weight={"store": 10})
    options = {"shared": "outdoor", "select": "control", "mpc": mpc}
    design = api.design(log, links=2, **options)
    assert design.links != api.design(log, links=2, shared="outdoor").links
    chosen = [link for link in design.explain().links if link.chosen]
    assert min(link.frequency for link in chosen) > 0.8
    kept = api.Rules(required=[(chosen[1].sender, chosen[1].receiver)])
    without = api.design(log, links=1, rules=kept, **options).selection.expected_cost
    assert chosen[0].control_value == pytest.approx(without - design.selection.expected_cost)


def test_a_local_search_that_ran_to_its_end_does_not_read_as_a_time_limit(monkeypatch):
    monkeypatch.setattr("commtopo.control.selection.link_search.EXHAUSTIVE_WORK", 0)
    design = api.design(api.example(), shared="outdoor", links=2, select="control")
    assert (design.status, design.selection.cut_short) == ("time_limit", False)
    assert "local optimum" in repr(design)
    assert "ran to its end" in design.selection.reason
