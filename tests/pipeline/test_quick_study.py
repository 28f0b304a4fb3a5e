"""What a clean run of the quick config gives."""

import json
import re

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from PIL import Image

from commtopo.core.netcdf import parameters_of, read_dataset
from pipeline.scratch import matching, outputs_in


def test_every_array_file_describes_itself(base):
    names = matching(base.files(), "*.nc")
    assert len(names) > 15
    for name in names:
        dataset = read_dataset(base / name)
        assert dataset.attrs["title"]
        assert parameters_of(dataset)["plant"]["inertia"] == [1.4, 0.8, 0.6]
        assert [name for name, v in dataset.variables.items() if "long_name" not in v.attrs] == []


def test_every_result_names_its_config_seed_and_libraries(base):
    for name, path in base.files("results").items():
        receipt = json.loads((base / f"provenance/{name}.json").read_text())
        origin = {key: receipt[key] for key in ("parameters", "libraries")}
        assert origin["parameters"]["seed"] == base.setting("seed"), name
        assert origin["parameters"]["excitation"] == base.setting("excitation"), name
        assert origin["libraries"]["numpy"] == np.__version__
        if path.suffix == ".png":
            assert json.loads(Image.open(path).text["Description"]) == origin
        elif path.suffix == ".pdf":
            assert f'"numpy": "{np.__version__}"'.encode() in path.read_bytes()
        elif path.suffix == ".nc":
            assert {key: json.loads(read_dataset(path).attrs[key]) for key in origin} == origin
    [described] = json.loads((base / "results/metrics.json").read_text())["provenance"]
    assert json.loads(described["parameters"])["cost"] == base.setting("design.costs")


def test_a_cheap_link_recovers_the_physical_chain(base):
    table = pd.read_csv(base / "results" / "table1.csv", index_col="cost")
    assert table.loc[1, "topology"] == "2>1 1>2 3>2 2>3"
    assert table.loc[1, "mse"] < table.loc[1000, "mse"]


def test_designs_and_baselines_face_the_same_draws(base):
    table = pd.read_csv(base / "results" / "control.csv")
    only_one_topology = table[table["links"].isin([0, 6])]
    assert set(only_one_topology["controller"]) == {"deepc", "spc"}
    assert only_one_topology["ratio"].to_numpy() == pytest.approx(1)


def test_the_bounds_hold_and_the_solvers_agree(base):
    metrics = json.loads((base / "results" / "metrics.json").read_text())
    assert metrics["bound_violations"] == 0
    assert metrics["solvers_agreeing"] >= 2


@pytest.mark.long
def test_adding_trials_leaves_the_earlier_ones_unchanged(base, study):
    for key in ("record.trials", "control.trials", "tuning.trials"):
        study.set(key, study.setting(key) + 1)
    before = {name: read_dataset(base / name) for name in matching(base.files(), "*.nc")}
    before = {name: dataset for name, dataset in before.items() if "trial" in dataset.dims}
    study.run("snakemake", *before)
    for name, dataset in before.items():
        after = read_dataset(study / name)
        assert after.sizes["trial"] > dataset.sizes["trial"], name
        xr.testing.assert_equal(after.sel(trial=dataset["trial"]), dataset)


@pytest.mark.parametrize(
    ("text", "message"), [("sede: 1\n", "sede: no such key"), ("seed: 1\n", "'seed' twice")]
)
def test_a_faulty_config_stops_the_run_and_changes_nothing(base, study, text, message):
    study.append(study.config, text)
    printed = study.run("snakemake", fails=True)
    assert message in printed
    assert "Traceback" not in printed
    assert study.contents() == base.contents()


def test_the_report_holds_the_dag_figures_captions_and_run_times(study):
    study.run("snakemake", "--report", "report.html")
    page = (study / "report.html").read_text()
    figures = matching(study.files(), "results/figures/*.png")
    assert page.count("data:image/png;charset=utf8;filename=") == len(figures)
    assert "The least prediction cost at each number of links." in page
    assert re.search(r'var rulegraph_spec = .*"rule": "trace_frontier"', page)
    assert re.search(r'var runtimes_spec = .*"runtime": \d', page)


@pytest.mark.parametrize("snakefile", ["Snakefile", "workflow/Snakefile"])
def test_either_snakefile_plans_the_whole_study(base, tmp_path, snakefile):
    elsewhere = "--directory", tmp_path, "--configfile", base / "config/paper.yaml"
    printed = base.run("snakemake", "--dry-run", "--snakefile", snakefile, *elsewhere)
    assert outputs_in(printed) == set(base.files())
