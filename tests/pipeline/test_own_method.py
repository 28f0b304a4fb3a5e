"""The how-to on a researcher's own method, run as it is written."""

import re

import pandas as pd
import pytest
import yaml

import commtopo
from pipeline.scratch import SUMMARIES, Scratch, matching, outputs_in
from support import ROOT

pytestmark = [pytest.mark.long, pytest.mark.xdist_group("own method")]

PAGE = (ROOT / "docs/how-to/own-method.md").read_text("utf-8")
MINE, KEYS, RULES, OPENING, PRINTED = re.findall(r"^```\S+\n(.*?)^```", PAGE, re.S | re.M)


def new_folder(folder):
    folder.mkdir(parents=True)
    (study := Scratch(folder, "config.yaml")).run("commtopo", "init", ".")
    return study


def follow_the_page(study):
    (study / "mine.py").write_text(MINE)
    for section, keys in yaml.safe_load(KEYS).items():
        for key, value in keys.items():
            study.set(f"{section}.{key}", value)
    for section in ("tuning", "solver_check"):  # They would only cost time.
        study.set(section, None)
    snakefile = study / "Snakefile"
    snakefile.write_text(snakefile.read_text().partition("rule all:")[0] + RULES)
    study.commit()
    assert "Warning" not in study.run("dvc", "repro")
    study.commit()


@pytest.fixture(scope="session")
def followed(once):
    return once("own method", follow_the_page, new_folder, "config.yaml")


def test_it_takes_under_forty_lines_and_is_scored_beside_ours(followed):
    assert len([line for line in (MINE + KEYS + RULES).splitlines() if line.strip()]) < 40
    table = pd.read_csv(followed / "results/control.csv")
    assert set(zip(table["controller"], table["selection"], strict=True)) == {
        (controller, selection)
        for controller in ("spc", "damper")
        for selection in ("prediction", "alike")
    }
    compared = pd.read_csv(followed / "results/comparison.csv").set_index("method")
    assert 1 < compared.loc["spc", "over_lqg"].min() < compared.loc["damper", "over_lqg"].min() < 10
    assert (followed / "results/figures/damper.png").read_bytes().startswith(b"\x89PNG")


def test_the_library_opens_its_results(followed, monkeypatch, capsys):
    monkeypatch.chdir(followed.folder)
    exec(OPENING, {})
    assert capsys.readouterr().out.startswith(PRINTED)

    monkeypatch.chdir(ROOT)
    study, table = (
        commtopo.open_study(followed.folder),
        pd.read_csv(followed / "results/control.csv"),
    )
    for name in ("spc", "damper"):
        costs = [study.control_cost([], name, trial) for trial in range(2)]
        stored = table[(table["controller"] == name) & (table["links"] == 0)]["control_cost"]
        assert stored.to_numpy() == pytest.approx(sum(costs) / 2, rel=1e-9)
    again = commtopo.design(study.record(2), cost=1, horizon=4, bound=5, raw=True)
    assert study.design(2, cost=1).objective == pytest.approx(again.objective, rel=1e-9)
    assert study.design(0, cost=1, controller="spc").stability().verdict == "stable"
    assert study.design(1, controller="spc").choice.cost > 0
    for call, message in (
        (lambda: study.record(3), "no trial 3. The last is 2"),
        (lambda: study.design(cost=7), r"It has: design\(cost=1\).*controller=.spc."),
        (lambda: study.control_cost([], "arx"), "control.controllers`: damper.* spc"),
        (lambda: study.control_cost([("1", "9")], "spc"), "joins two of: 1, 2, 3"),
        (lambda: commtopo.open_design(followed / "results/designs/cost_1.nc"), "open_study"),
    ):
        with pytest.raises(commtopo.InputError, match=message):
            call()


def test_an_edit_reruns_its_own_jobs_and_no_others(followed, tmp_path):
    study = followed.copy(tmp_path)
    assert study.would_make() == set()
    study.append("mine.py", "import helper\n")
    study.append("helper.py")
    made = outputs_in(study.run("snakemake", "--until", "summarise"))
    assert made - matching(made, *SUMMARIES) == matching(
        study.files(), "*/by.alike.nc", "*.by.alike.nc", "*/damper.nc"
    ) - {"results/selections/damper.nc", "results/examples/damper.nc"}
    study.append("helper.py")
    assert {"results/baselines/damper.nc", "results/examples/damper.nc"} <= study.would_make()
