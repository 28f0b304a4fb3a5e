"""A change reruns what depends on it, and nothing else."""

import pytest
import yaml

from pipeline.scratch import SUMMARIES, matching

DESIGNS = ("results/designs/*", "results/bounds/*", "results/errors/*", "results/frontier.nc")
UNCONTROLLED = ("data/*", *DESIGNS, "results/tuning.nc", "results/solvers.nc")


def test_no_change_or_a_docs_edit_rewrites_nothing(study):
    def times():
        files = study.files("data", "results", "provenance", ".snakemake/metadata")
        return {name: path.stat().st_mtime_ns for name, path in files.items()}

    before = times()
    study.append("docs/tutorial.md")
    study.append("README.md")
    study.append(study.config)
    study.append("src/commtopo/cli/app.py")
    study.commit()
    assert study.make() == set()
    assert times() == before
    assert study.run("git", "status", "--short") == ""


@pytest.mark.long
def test_a_new_cost_runs_its_own_jobs_and_leaves_no_trace_when_removed(base, study):
    costs = study.setting("design.costs")
    study.set("design.costs", [*costs, 7, 8])
    made = study.make()
    own = matching(made, "*cost_[78].nc")
    assert {"results/designs/cost_7.nc", "results/errors/cost_7.nc", "results/table1.csv"} <= made
    assert made - own == matching(made, *SUMMARIES)
    assert not matching(made, "results/figures/tuning*", "results/figures/frontier*")

    users = {"results/designs/cost_9.nc", "results/figures/mine.png", "results/errors/cost_8.nc"}
    for name in users:
        study.append(name, "Mine.")
    study.set("design.costs", costs)
    study.would_make()
    assert own <= set(study.files())
    study.make()
    for name in users:
        assert (study / name).read_bytes().endswith(b"Mine.")
        (study / name).unlink()
    folders = "data", "results", "provenance"
    assert study.contents(*folders) == base.contents(*folders)


def test_a_removed_controller_leaves_no_trace(study):
    study.set("control.controllers", ["spc"])
    # The figures would only cost time.
    study.run("snakemake", "--until", "summarise")
    assert not matching(study.files("results", "provenance"), "*deepc*")
    assert "deepc" not in (study / "results/control.csv").read_text()


def test_a_controller_weight_reruns_no_data_or_design_job(study):
    study.set("control.input_weight", 2.0)
    made = study.would_make()
    assert matching(study.files(), "results/control/*", "results/baselines/*") <= made
    assert not matching(made, *UNCONTROLLED)


def test_one_controllers_weight_spares_the_other(study):
    study.set("control.deepc.slack_weight", 7.0)
    made = study.would_make()
    assert "results/control/deepc.nc" in made
    assert not matching(made, *UNCONTROLLED, "*/spc.nc")


def test_a_plotting_edit_reruns_only_figures(study):
    study.append("src/commtopo/report/style.py")
    assert study.would_make() == matching(study.files(), "results/figures/*")


def test_an_edit_to_the_search_reruns_the_designs_and_what_follows(study):
    study.append("src/commtopo/topology/solvers/branch_and_bound.py")
    made = study.would_make()
    assert matching(study.files(), *DESIGNS, "results/control/*", "results/*.csv") <= made
    assert not matching(made, "data/*", "results/baselines/*", "*tuning*")


@pytest.mark.parametrize(("library", "pattern"), [("seaborn", "results/figures/*"), ("numpy", "*")])
def test_another_version_of_a_library_reruns_its_users(study, library, pattern):
    # src comes first on the path, so this hides the installed version.
    installed = study / f"src/{library}-99.dist-info"
    installed.mkdir()
    (installed / "METADATA").write_text(f"Metadata-Version: 2.1\nName: {library}\nVersion: 99\n")
    assert study.would_make() == matching(study.files(), pattern)


@pytest.mark.long
def test_a_section_that_is_left_out_or_added_changes_only_its_own_jobs(study):
    for section in ("stability", "causality"):
        study.set(section, {"trials": 1})
    study.set("stability.random_topologies", 2)
    made = study.would_make()
    assert made - matching(made, *SUMMARIES) == {
        "results/causality.nc",
        "results/stability/deepc.nc",
        "results/stability/spc.nc",
    }
    for section in ("stability", "causality", "control", "tuning", "solver_check"):
        study.set(section, None)
    assert study.make() == {"results/table1.csv", "results/metrics.json"}
    assert not matching(study.files(), "*control*", "*tuning*", "*solvers*", "*selection*")
    locked = yaml.safe_load((study / "dvc.lock").read_text())["stages"]["study"]["outs"]
    tops = {"/".join(name.split("/")[:2]) for name in study.files()}
    assert {entry["path"] for entry in locked} == {*tops, "provenance"}


@pytest.mark.parametrize(
    ("target", "message"),
    [
        ("results/designs/cost_7.nc", "no link cost 7. It has: 1, 1000. Add it to `design.costs`"),
        ("results/figures/stability.png", "no figure stability. It has: topologies"),
    ],
)
def test_a_file_that_the_config_does_not_ask_for_is_refused_by_name(base, target, message):
    printed = base.run("snakemake", "--dry-run", target, fails=True)
    assert message in printed
    assert "Error" not in printed
