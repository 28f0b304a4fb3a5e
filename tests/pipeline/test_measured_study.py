"""A study of measured files gives what `commtopo design` gives."""

import json
import shlex

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from scipy.signal import lfilter

import commtopo
from commtopo.core.netcdf import read_dataset
from commtopo.core.options import in_keys
from commtopo.study.config.measured import KEYS
from commtopo.study.steps.measured import validate
from commtopo.study.summary.design_figures import held_out_frontier
from commtopo.study.summary.tables import summarise_measured
from pipeline.scratch import Scratch, matching, outputs_in, released_study
from support import ROOT

OPTIONS = "--shared outdoor --past 2 --horizon 2"
FOR_CONTROL = (
    "--links 3 --select control --stable --steps 20 --stability --forbid lab:office "
    "--require hall:store --max-incoming 1 --controller deepc --output-weight lab=5 "
    "--set-point y_hall=20 --input-limits 0:2000"
)


def started(folder, options=""):
    log = commtopo.example()[600:900]
    log.loc[650, "y_lab"] = -9999
    folder.mkdir(parents=True)
    log.to_csv(folder.parent / "log.csv", index=False)
    study = Scratch(folder, "config.yaml")
    study.run("commtopo", "init", ".", "../log.csv", *shlex.split(f"{OPTIONS} {options}"))
    study.set("design.costs", [10])
    return study


def run(study):
    (study / "printed").write_text(study.run("dvc", "repro"))


@pytest.fixture(scope="session")
def automatic(once):
    return once("automatic", run, started, "config.yaml")


def assert_the_command_agrees(study, options, tmp_path, usual=OPTIONS):
    saved, page = tmp_path / "design.nc", tmp_path / "report.html"
    arguments = shlex.split(f"design measured/log.csv {usual} {options} --json")
    printed = study.run("commtopo", *arguments, "-o", saved, "--report", page, OMP_NUM_THREADS="2")
    xr.testing.assert_identical(read_dataset(study / "results/design.nc"), read_dataset(saved))
    assert (study / "results/report.html").read_text() == page.read_text()
    [said] = [json.loads(line) for line in printed.splitlines() if line.startswith("{")]
    stored = json.loads((study / "results/design.json").read_text())
    for content in (said, stored):
        content["warnings"] = [warning["code"] for warning in content["warnings"]]
    assert stored == said
    return stored


@pytest.mark.long
def test_the_default_study_is_the_commands_design_and_report(automatic, tmp_path):
    stored = assert_the_command_agrees(automatic, "", tmp_path)
    assert {"choice", "link_values", "stability"} <= set(stored)
    automatic.run("commtopo", "simulate", "results/design.nc", "-o", tmp_path / "run.nc")
    metrics = json.loads((automatic / "results/metrics.json").read_text())["chosen"]
    assert metrics["links"] == len(stored["links"])
    assert metrics["held_out_error"] > metrics["prediction_cost"] == stored["prediction_cost"]


@pytest.mark.long
def test_warnings_are_stored_and_shown_by_every_run(automatic, tmp_path):
    warnings = commtopo.open_design(automatic / "results/design.nc").warnings
    assert {"gap", "outlier"} <= {warning.code for warning in warnings}
    again = automatic.copy(tmp_path).run("dvc", "repro")
    assert "Nothing to be done" in again
    for printed in ((automatic / "printed").read_text(), again):
        assert all(f"Warning: {in_keys(warning.message, KEYS)}" in printed for warning in warnings)
        assert "`measured.missing: " in printed


@pytest.mark.long
def test_a_controllers_weight_spares_the_design_for_prediction(automatic, tmp_path):
    study = automatic.copy(tmp_path)
    study.set("control.input_weight", 2)
    made = study.would_make()
    assert matching(made, "*.nc") == {"results/design.nc"}
    assert "results/report.html" in made


@pytest.mark.long
def test_dvc_archives_every_output(automatic, base):
    for study in (automatic, base):
        assert study.run("dvc", "check-ignore", *study.files(), fails=True) == ""


@pytest.mark.long
def test_rules_selection_and_controllers_reach_the_study(tmp_path):
    study = started(tmp_path / "study", FOR_CONTROL)
    study.run("snakemake")
    stored = assert_the_command_agrees(study, FOR_CONTROL, tmp_path)
    assert stored["selection"]["select"] == "control"
    [compared] = pd.read_csv(study / "results/table1.csv")["topology"]
    assert "hall>store" in compared
    assert "lab>office" not in compared


@pytest.mark.long
def test_what_the_user_knows_and_leaves_out_reaches_the_study(tmp_path):
    log, study = commtopo.example()[:900], Scratch(tmp_path / "study", "config.yaml")
    log.assign(sp_lab=20.0, mode=log.index > 5).to_csv(tmp_path / "log.csv", index=False)
    (tmp_path / "study").mkdir()
    start, end = log["time"][[100, 110]]
    given = (
        "--agent a:u_lab:y_lab --agent b:u_office:y_office --disturbance a=outdoor --links 1 "
        f"--controller arx --gain y_lab:u_lab=0: --only mode=true --exclude '{start}/{end}'"
    )
    study.run("commtopo", "init", ".", "../log.csv", *shlex.split(given))
    study.set("design.costs", [])
    study.set("measured.exclude", [[start.to_pydatetime(), end.to_pydatetime()]])
    worn = commtopo.example()[1100:].assign(mode=True, u_lab=lambda rows: 2 * rows["u_lab"])
    worn.to_csv(study / "measured/later.csv", index=False)
    study.set("check.files", ["measured/later.csv"])
    assert "The model no longer fits" in study.run("snakemake")
    assert not json.loads((study / "results/check.json").read_text())["still_fits"]
    design = commtopo.open_design(study / "results/design.nc")
    model = read_dataset(study / "results/model.nc")
    np.testing.assert_array_equal(model["gain"].values.ravel(), design.model.table["gain"])
    assert {"response", "predicted"} <= set(model)
    assert (len(design._case.knowledge.gains), design.record.rows_left_out.sum()) == (1, 17)
    assert np.nanmax(design.record.set_points[0]) == 20
    assert_the_command_agrees(study, given, tmp_path, usual="")


@pytest.mark.long
def test_a_chosen_past_reaches_the_design_and_the_sweep(tmp_path):
    study = started(tmp_path / "study", "--past auto")
    assert "past: auto" in (study / "config.yaml").read_text()
    study.run("snakemake")
    stored = assert_the_command_agrees(study, "--past auto", tmp_path)
    swept = read_dataset(study / "results/designs/cost_10.nc")
    assert -swept["lag"].min() == stored["past"] == stored["past_choice"]["past"] != 3


@pytest.mark.long
def test_an_edited_cost_table_is_used_and_the_sweep_can_be_left_out(tmp_path):
    rooms = ["lab", "office", "hall", "store", "garage"]
    table = pd.DataFrame(1e6, rooms, rooms)
    table.to_csv(tmp_path / "costs.csv")
    study = started(tmp_path / "study", "--cost ../costs.csv --two-way")
    study.set("design.costs", [])
    study.run("snakemake")
    assert (
        assert_the_command_agrees(study, "--cost measured/costs.csv --two-way", tmp_path)["links"]
        == []
    )
    assert not matching(study.files(), "*cost_*", "*table1*", "*bounds*")

    table.loc["office", "hall"] = table.loc["hall", "office"] = 0
    table.to_csv(study / "measured/costs.csv")
    assert "data/records.nc" not in outputs_in(study.run("snakemake", "results/metrics.json"))
    links = commtopo.open_design(study / "results/design.nc").links
    assert links == [("hall", "office"), ("office", "hall")]
    assert json.loads((study / "results/metrics.json").read_text())["chosen"]["links"] == 1


@pytest.mark.long
def test_a_record_too_short_to_choose_on_still_runs_and_messages_name_keys(tmp_path):
    study = released_study(tmp_path / "study")
    log = pd.read_csv(study / "measured/log.csv")
    log[:20].to_csv(study / "measured/log.csv", index=False)
    printed = study.run("snakemake", "results/design.nc", fails=True)
    assert "a shorter `predictor.past` or `predictor.horizon`" in printed
    log[51:110].to_csv(study / "measured/log.csv", index=False)
    study.run("snakemake", "results/design.nc")
    warnings = commtopo.open_design(study / "results/design.nc").warnings
    assert any("too short for held-out data" in warning.message for warning in warnings)


@pytest.mark.long
def test_a_released_folder_gives_its_results_again_and_the_new_ones(tmp_path):
    study = released_study(tmp_path / "study")
    stored = {name: read_dataset(study / name) for name in matching(study.files(), "*.nc")}
    names, table = set(study.files()), pd.read_csv(study / "results/table1.csv")
    (study / "results/report.html").write_text("Mine.")
    printed = study.run("dvc", "repro")
    assert "commtopo upgrade" in printed
    assert names | {"results/design.nc"} <= set(study.files())
    pd.testing.assert_frame_equal(pd.read_csv(study / "results/table1.csv"), table)
    for name, then in stored.items():
        now = read_dataset(study / name)
        xr.testing.assert_allclose(now.drop_vars(set(now.variables) - set(then.variables)), then)
    [kept] = matching(study.files("set-aside"), "*/results/*")
    assert (kept in printed, (study / kept).read_text()) == (True, "Mine.")


def test_the_slurm_profile_sizes_every_rule():
    profile = (ROOT / "profiles/slurm/config.yaml").read_text()
    for rules in (ROOT / "workflow/rules").glob("*.smk"):
        for line in rules.read_text().splitlines():
            if line.lstrip().startswith("rule "):
                assert f"  {line.split()[1]} " in profile


@pytest.mark.long
def test_under_arx_the_study_is_the_commands_design_and_report(tmp_path):
    log = commtopo.example("process")[:1500].filter(regex="time|heater|reactor")
    log.to_csv(tmp_path / "log.csv", index=False)
    (tmp_path / "study").mkdir()
    study, options = Scratch(tmp_path / "study", "config.yaml"), "--controller arx --rate-limits 2"
    study.run("commtopo", "init", ".", "../log.csv", *shlex.split(options))
    study.set("design.costs", [])
    run(study)
    stored = assert_the_command_agrees(study, options, tmp_path, usual="")
    assert stored["selection"]["past"] > 3
    assert stored["links"] == [{"from": "heater", "to": "reactor"}]


def test_under_arx_the_log_need_not_be_long_enough_for_every_link(tmp_path):
    inputs, noise = np.random.default_rng(0).standard_normal((2, 145, 13))
    outputs = lfilter([0, 1], [1, -0.7], inputs + 0.02 * noise, axis=0)
    names = [f"{role}_{agent}" for role in "uy" for agent in range(13)]
    log, path = pd.DataFrame(np.c_[inputs, outputs], columns=names), tmp_path / "design.nc"
    with pytest.warns(commtopo.DataWarning):
        commtopo.design(log, past=3, links=0, mpc=commtopo.Mpc(controller="arx")).save(path)
    held_out = validate(path)
    assert held_out["link_count"].values.tolist() == [0]
    assert summarise_measured(path, held_out)["metrics"]["chosen"]["held_out_error"] is None
    held_out_frontier(path, held_out).save(tmp_path / "frontier.png")
