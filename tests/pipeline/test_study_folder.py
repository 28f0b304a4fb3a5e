"""`commtopo init`, and a study of measured files."""

import json
import os
import re
import shutil
import sys
import warnings

import numpy as np
import pandas as pd
import pytest
import yaml

from commtopo.core.netcdf import read_dataset
from commtopo.records.windows import cut_windows
from commtopo.regression.problem import compress
from commtopo.study.config.load import load_study
from commtopo.study.config.simulated import Study
from commtopo.topology.solve import design_at_cost
from pipeline.scratch import Scratch, matching, outputs_in
from support import ROOT, load_record

RECORD = ROOT / "tests" / "cases" / "paper.csv"
AGENTS = [f"--agent={text}" for text in ("on:u_1:y_1", "=b:u_2,u_3:y_2,y_3", "010:u_4:y_4")]


def test_a_new_folder_plans_the_whole_simulated_study(commtopo, tmp_path, base):
    assert commtopo("init", tmp_path / "new study")[0] == 0
    folder = Scratch(tmp_path / "new study", "config.yaml")
    assert isinstance(load_study(yaml.safe_load((folder / "config.yaml").read_text())), Study)
    assert folder.would_make() == set(base.files())


@pytest.mark.parametrize("name", ["config.yaml", ".gitignore", "results/mine.txt", "profiles"])
def test_init_writes_nothing_where_it_would_replace_a_file(commtopo, tmp_path, name):
    (tmp_path / name).parent.mkdir(exist_ok=True)
    (tmp_path / name).write_text("Mine.")
    before = sorted(tmp_path.rglob("*"))
    status, _, message = commtopo("init", tmp_path)
    assert status == 2
    assert name.split("/")[0] in message
    assert sorted(tmp_path.rglob("*")) == before
    assert (tmp_path / name).read_text() == "Mine."


@pytest.mark.parametrize(
    "arguments", [["absent.csv"], [RECORD, "--agent", "a:u_9:y_1"], [RECORD, RECORD], ["--raw"]]
)
def test_init_refuses_bad_measurements_before_writing(commtopo, tmp_path, arguments):
    assert commtopo("init", tmp_path / "study", *arguments)[0] == 2
    assert not (tmp_path / "study").exists()


def test_init_keeps_files_that_share_a_name_apart(commtopo, tmp_path):
    first, other = tmp_path / "log (1).csv", tmp_path / "log {1}.csv"
    shutil.copy(RECORD, first)
    other.write_text("".join(RECORD.read_text().splitlines(keepends=True)[:150]))
    assert commtopo("init", tmp_path / "study", first, other)[0] == 0
    folder = Scratch(tmp_path / "study", "config.yaml")
    copies = [(folder / name).read_bytes() for name in folder.setting("measured.files")]
    assert copies == [RECORD.read_bytes(), other.read_bytes()]


@pytest.mark.long
def test_an_experiment_runs_straight_after_init_and_only_its_files_are_committed(tmp_path):
    (study := Scratch(tmp_path / "study", "config.yaml")).folder.mkdir()
    study.append("private.txt")
    nobody = {
        f"GIT_{role}_{key}": None for role in ("AUTHOR", "COMMITTER") for key in ("NAME", "EMAIL")
    }
    study.run("commtopo", "init", ".", RECORD, **nobody)
    assert study.run("git", "status", "--short") == "?? private.txt\n"
    study.append("profiles/default/config.yaml", "until: [read_measurements]\n")
    study.run("dvc", "exp", "run")
    assert "data/records.nc" in study.files()
    assert ".snakemake" not in (study / "dvc.lock").read_text()


@pytest.mark.long
def test_measured_files_are_studied_as_the_library_would_and_are_versioned(commtopo, tmp_path):
    table = pd.read_csv(RECORD)
    table.loc[30, "y_2"] = np.nan
    first, second = tmp_path / "first run's $(x).csv", tmp_path / "second.csv"
    table[:120].to_csv(first, index=False)
    table[120:].to_csv(second, index=False)
    assert commtopo("init", tmp_path / "study", second, *AGENTS)[0] == 0
    study = Scratch(tmp_path / "study", "config.yaml")
    study.set("measured.files", [str(first), "measured/second.csv"])
    study.set("design", {"costs": [1], "max_links": 3})
    study.set("predictor.causal", True)
    study.run("dvc", "repro")

    with warnings.catch_warnings(action="ignore"):
        record = load_record([first, second], agents=[text.partition("=")[2] for text in AGENTS])
    expected = design_at_cost(compress(cut_windows(record, 3, 5, raw=False), causal=True), 1)
    design = read_dataset(study / "results/designs/cost_1.nc")
    assert design["agent"].values.tolist() == ["on", "=b", "010"]
    assert design["objective"].item() == pytest.approx(expected.objective, rel=1e-9)
    np.testing.assert_array_equal(design["link"][0], expected.adjacency)
    assert read_dataset(study / "results/frontier.nc")["link_count"].values.tolist() == [0, 1, 2, 3]
    assert json.loads((study / "results/metrics.json").read_text())["bound_violations"] == 0
    assert not pd.read_csv(study / "results/table1.csv")["topology"][0].startswith("=")
    assert len(matching(study.files(), "results/figures/*.png")) >= 3
    assert not matching(study.files(), "*control*", "*plant*", "*tuning*")
    [copy] = study.files("data/measured").values()
    assert copy.read_bytes() == first.read_bytes()

    study.commit()
    study.run("dvc", "push")
    clone = study.clone("clone")
    assert "dvc pull" in clone.run("snakemake", fails=True)
    clone.run("dvc", "pull")
    assert (clone / "measured/second.csv").read_bytes() == second.read_bytes()
    assert "Nothing to be done" in clone.run("dvc", "repro")

    # Another version of the package, as after an upgrade.
    upgraded = shutil.copytree(ROOT / "src", tmp_path / "upgraded")
    shutil.copytree(ROOT / "workflow", upgraded / "commtopo/workflow")
    with (upgraded / "commtopo/study/summary/tables.py").open("a") as file:
        file.write("# An edit.\n")
    rerun = clone.run(sys.executable, "-m", "dvc", "repro", PYTHONPATH=str(upgraded))
    assert "results/table1.csv" in outputs_in(rerun)

    # A corrected file may well be older than the results.
    table[125:].to_csv(study / "measured/second.csv", index=False)
    os.utime(study / "measured/second.csv", (0, 0))
    assert study.would_make() == study.files().keys() - study.files("data/measured").keys()


def test_no_text_of_the_users_and_nothing_of_one_shells_is_in_a_command(commtopo, tmp_path):
    assert commtopo("init", tmp_path, RECORD, "--agent", 'a"&echo %OS%:u_1:y_1')[0] == 0
    printed = Scratch(tmp_path, "config.yaml").run("snakemake", "--dry-run", "--printshellcmds")
    commands = re.findall(r"Shell command: (.*runner.job.*)", printed)
    assert len(commands) > 5
    for command in (line.replace(sys.executable, "python") for line in commands):
        job = r"python -m commtopo.study.runner.job [\w./-]+ > [\w./]+ 2>&1"
        assert re.fullmatch(rf'{job}( && python -c "[\w .;()]+" < [\w./]+)?', command)


def test_init_says_when_snakemake_is_missing(commtopo, tmp_path, monkeypatch):
    monkeypatch.setitem(sys.modules, "snakemake", None)
    assert "Snakemake is not installed" in commtopo("init", tmp_path)[2]
