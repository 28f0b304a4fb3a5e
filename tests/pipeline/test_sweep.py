"""A grid of studies, through real Snakemake and DVC."""

import pandas as pd
import pytest
import xarray as xr
import yaml

import commtopo
from pipeline.scratch import Scratch, matching, outputs_in
from support import CASES

pytestmark = pytest.mark.long

NOISE, WEAK = "excitation.snr", "plant.couplings.1.stiffness"


def test_a_grid_runs_grows_by_a_value_and_comes_back_from_the_archive(tmp_path):
    (study := Scratch(tmp_path / "study", "config.yaml")).folder.mkdir()
    study.run("commtopo", "init", ".")
    for section in ("control", "tuning", "solver_check"):
        study.set(section, None)
    study.set("design.costs", [1])
    study.set("sweep", {NOISE: [10, 1000], WEAK: [1e-4, 1.2]})
    study.run("dvc", "repro")
    before = study.contents("results/sweep")

    study.set("sweep", {NOISE: [10, 100, 1000], WEAK: [1e-4, 1.2]})
    made = outputs_in(study.run("dvc", "repro"))
    table = pd.read_csv(study / "results/sweep.csv").set_index([NOISE, WEAK])
    new = [f"{folder}/*" for folder in table.loc[100, "folder"]]
    assert made - matching(made, *new) == matching(study.files(), "results/*sweep.*")
    assert before.items() < study.contents("results/sweep").items()
    assert not matching(study.files("results/sweep"), "*.png", "*.pdf")

    # The config's own study is one point. A coupling that is next to nothing needs no links.
    merged, own = (
        xr.load_dataset(study / "results/sweep.nc"),
        pd.read_csv(study / "results/table1.csv"),
    )
    assert merged["links"].dims == (NOISE, WEAK, "cost", "trial")
    assert table.loc[(1000, 1.2), "prediction_cost"] == pytest.approx(own["prediction_cost"][0])
    assert table.loc[1000, "links"].tolist() == [2, 4]
    assert table.loc[10, "prediction_cost"].min() > 10 * table.loc[1000, "prediction_cost"].max()
    point = merged.sel({NOISE: 100, WEAK: 1e-4, "trial": 2, "cost": 1})
    design = commtopo.open_study(study / point["folder"].item()).design(2, cost=1)
    assert design.prediction_cost == point["prediction_cost"].item()

    study.commit()
    study.run("dvc", "push")
    (clone := study.clone("clone")).run("dvc", "pull")
    assert clone.contents() == study.contents()
    assert "Nothing to be done" in clone.run("dvc", "repro")
    assert clone.run("git", "status", "--short") == ""

    study.set("sweep", {NOISE: [10, 1000], WEAK: [1e-4, 1.2]})
    study.run("snakemake")
    assert study.contents("results/sweep") == before


def test_measured_files_are_swept_over_controllers_with_other_rules(tmp_path):
    (study := Scratch(tmp_path / "study", "config.yaml")).folder.mkdir()
    study.run("commtopo", "init", ".", CASES / "paper.csv", "--links", "2")
    study.set("design.costs", [])
    study.set("sweep", {"control.controller": ["spc", "arx"]})
    study.run("snakemake", "results/figures/sweep.png")
    table = pd.read_csv(study / "results/sweep.csv")
    assert table["method"].tolist() == table["control.controller"].tolist() == ["spc", "arx"]
    assert table["links"].tolist() == [2, 2]
    assert table["control_cost"].notna().tolist() == [False, True]


def test_the_process_config_sets_arx_between_lqg_and_retuned_pi(base, tmp_path):
    config = "--configfile", "config/process.yaml", "--directory", tmp_path
    assert "Warning" not in base.run("snakemake", *config, "--config", "seed=1")
    table = pd.read_csv(tmp_path / "results/comparison.csv")
    assert list(table)[:4] == ["method", "links", "cost", "over_lqg"]
    ratios = table.drop_duplicates("method").set_index("method")["over_lqg"]
    assert ratios["lqg"] == 1 < ratios["arx"] < 1.1 < ratios["retuned_pi"] < ratios["pi"]
    assert (tmp_path / "results/figures/comparison.png").exists()
    assert xr.load_dataset(tmp_path / "data/records.nc")["time"].attrs["units"] == "min"


def test_a_simulated_study_ends_with_its_warnings_and_those_of_its_points(base, tmp_path):
    config = {
        "seed": 0,
        "plant": {"kind": "wood_berry"},
        "excitation": {"input_variance": 1, "snr": 1000},
        "record": {"trials": 2, "samples": 1000},
        "predictor": {"past": 3},
        "design": {"costs": [1]},
        "sweep": {"record.samples": [71]},
    }
    (tmp_path / "config.yaml").write_text(yaml.safe_dump(config))
    where = "--configfile", tmp_path / "config.yaml", "--directory", tmp_path
    own, of_points = base.run("snakemake", *where, "--until", "summarise", "merge_points").split(
        "Warning: "
    )[-2:]
    assert "`predictor.past: " in own
    assert "few_samples" in of_points
