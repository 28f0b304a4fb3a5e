"""A study folder with rules of the user's own, under DVC and in a deposit."""

import os
import shutil
import subprocess
import sys
import zipfile

import pytest
from matplotlib.image import imread

from pipeline.scratch import Scratch, matching, outputs_in

pytestmark = [pytest.mark.long, pytest.mark.xdist_group("own rules")]

EVERYTHING = "data", "results", "provenance"
ODD = "results/figures/b [1]*\\.png"
ASKED = ["results/figures/lqr.png", ODD, "results/sum.txt", "results/figures/a.png"]
RULES = '''
GREETING = "Hello"
RESULTS = SWEEP = FIGURES = study = step = results = "The study has these names too."


def greet():
    return GREETING


rule lqr:
    input: "data/plant.nc"
    output: "results/figures/lqr.png"
    script: "scripts/lqr.py"

rule copy:
    input: "results/table1.csv"
    output: "results/figures/{name}.png"
    params: step=0.1, letters={"a", "b", "c"}, python=sys.executable
    log: "results/logs/{name}.log"
    shell: "cp {input:q} {output:q} 2> {log:q}"

rule greeting:
    output: "data/greeting.txt"
    run:
        Path(output[0]).write_text(greet() + """,
you
""")

checkpoint split:
    input: "data/greeting.txt"
    output: directory("results/lines"), temp("results/scrap.txt")
    shell: "sh scripts/split.sh {input} {output}"

rule count:
    input: "results/lines"
    output: temp("results/count.txt"), "scrap/count.txt"
    shell: "ls {input} | tee {output}"

rule sum:
    input:
        lambda _: sorted(Path(checkpoints.split.get().output[0]).glob("x*")),
        rules.count.output,
    output: "results/sum.txt"
    shell: "cat {input} > {output}"

onsuccess:
    print("Mine ran.")
'''
FILES = {
    "scripts/lqr.py": "from gains import GAIN\nopen(snakemake.output[0], 'w').write(str(GAIN))\n",
    "scripts/gains.py": "GAIN = 2\n",
    "scripts/split.sh": 'mkdir "$2" && split -l 1 "$1" "$2/x" && touch "$3"\n',
    "results/figures/by hand.png": "Mine.",
}


def edit(study, name, old, new):
    text = (study / name).read_text()
    assert old in text
    (study / name).write_text(text.replace(old, new))


def new_folder(folder):
    folder.mkdir(parents=True)
    study = Scratch(folder, "config.yaml")
    study.run("commtopo", "init", ".")
    for section in ("control", "tuning", "solver_check"):
        study.set(section, None)
    study.set("design.costs", [1])
    return study


def first_run(study):
    edit(study, "Snakefile", "whole_study,", f"whole_study, {ASKED!r},")
    study.append("Snakefile", RULES)
    study.append(".gitignore", "/scrap\n")
    for name, text in FILES.items():
        (study / name).parent.mkdir(parents=True, exist_ok=True)
        (study / name).write_text(text)
    (study / "../printed").write_text(study.run("dvc", "repro"))
    study.commit()
    study.run("dvc", "push")


@pytest.fixture(scope="session")
def ran(once):
    return once("own rules", first_run, new_folder, "config.yaml")


@pytest.fixture
def study(ran, tmp_path):
    return ran.copy(tmp_path)


def test_the_first_run_archives_them_and_a_clone_recomputes_nothing(ran, study):
    printed = (ran / "../printed").read_text()
    [warning] = [line for line in printed.splitlines() if "Warning" in line]
    assert "The study did not make results/figures/by hand.png. " in warning
    assert "Mine ran." in printed
    assert (study / "results/figures/lqr.png").read_text() == "2"

    clone = study.clone("clone")
    clone.run("dvc", "pull")
    (study / "results/figures/by hand.png").unlink()
    assert clone.contents(*EVERYTHING) == study.contents(*EVERYTHING)
    for age, name in enumerate(("scripts/lqr.py", "data/greeting.txt", "results/lines/xaa")):
        os.utime(clone / name, (2e9 - age, 2e9 - age))
    printed = clone.run("dvc", "repro")
    assert ("Nothing to be done" in printed, "Warning" in printed) == (True, False)
    assert clone.run("git", "status", "--short") == ""


def test_a_change_to_code_reruns_its_rule_without_snakemakes_records(study):
    shutil.rmtree(study / ".snakemake")
    edit(study, "scripts/gains.py", "2", "3")
    edit(study, "Snakefile", "\nyou\n", "\nthere\n")
    made = study.would_make()
    assert {"results/figures/lqr.png", "data/greeting.txt", "results/sum.txt"} <= made
    assert not matching(made, "*.nc", "*/a.png", "*.pdf")


def test_an_experiment_elsewhere_brings_back_a_new_rules_result(study):
    edit(study, "Snakefile", "/a.png", "/c.png")
    edit(study, "scripts/gains.py", "2", "3")
    printed = study.run("dvc", "exp", "run", "--temp", "--name", "trial")
    assert outputs_in(printed) == {"results/figures/lqr.png", "results/figures/c.png"}
    study.run("dvc", "exp", "apply", "trial")
    assert (study / "results/figures/lqr.png").read_text() == "3"
    assert (study / "results/figures/c.png").exists()
    assert (study / "results/figures/by hand.png").read_text() == "Mine."


def test_an_experiment_keeps_a_file_under_a_new_name_and_one_that_is_no_longer_asked_for(study):
    edit(study, "Snakefile", "/a.png", "/by hand.png")
    printed = study.run("dvc", "exp", "run")
    [kept] = matching(study.files("set-aside"), "*.png")
    assert (kept in printed, (study / kept).read_text()) == (True, "Mine.")
    assert "A rule of yours made results/figures/a.png, results/logs/a.log, which" in printed
    assert (study / "results/figures/a.png").exists()
    assert "/a.png" not in (study / ".dvcignore").read_text()


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("results/figures/{name}", "results/mine/{name}", "has no figure b [1]"),
        ('output: "results/figures/lqr', 'output: "results/figures/bounds', "rule lqr writes"),
    ],
)
def test_a_figure_that_nobody_makes_and_a_name_that_is_taken_are_refused(study, old, new, message):
    edit(study, "Snakefile", old, new)
    assert message in study.run("snakemake", "--dry-run", fails=True)


def test_a_matplotlibrc_reruns_the_figures_alone(study):
    figures = matching(study.files(), "results/figures/*") - set(FILES)
    (study / "matplotlibrc").write_text("savefig.dpi: 50\nfont.sise: 3\n")
    assert study.would_make() == figures

    figure = "results/figures/frontier.png"
    height = len(imread(study / figure))
    assert "Warning: Bad key font.sise" in study.run("snakemake", figure)
    assert len(imread(study / figure)) == height / 4
    (study / "matplotlibrc").unlink()
    assert study.would_make() == matching(figures, "*/frontier.*")


def test_a_deposit_verifies_repeats_and_leaves_nothing_to_compute(ran, study, tmp_path):
    assert "leaves out results/figures/by hand.png," in study.run("commtopo", "deposit")
    deposit = tmp_path / "study-deposit.zip"
    ran.run("commtopo", "deposit", ran.folder, "-o", tmp_path / "again.zip")
    assert deposit.read_bytes() == (tmp_path / "again.zip").read_bytes()

    with zipfile.ZipFile(deposit) as archive:
        archive.extractall(tmp_path / "reader")
    unpacked = Scratch(tmp_path / "reader/study")
    verified = unpacked.run("sha256sum", "--check", "--strict", "SHA256SUMS")
    assert verified.count(": OK") == len(archive.namelist()) - 1
    assert {*ASKED, *matching(FILES, "scripts/*")} <= set(unpacked.files("."))

    # With the commtopo that the deposit holds.
    [wheel] = unpacked.folder.glob("*.whl")
    install = "-m", "pip", "install", "--no-deps", "--no-index", "--no-compile", "--target"
    subprocess.run([sys.executable, *install, tmp_path / "site", wheel], check=True)
    printed = unpacked.run("snakemake", PYTHONPATH=str(tmp_path / "site"))
    assert ("Nothing to be done" in printed, "Warning" in printed) == (True, False)


def test_a_deposit_names_each_result_that_is_not_the_configs(study, tmp_path):
    study.set("validation.samples", 70)
    (study / "results/figures/bounds.pdf").unlink()
    study.append("results/figures/a.png")
    edit(study, "scripts/split.sh", "-l 1", "-l 2")
    printed = study.run("commtopo", "deposit", fails=True)
    assert "made with other settings (validation_samples): data/fresh.nc\n" in printed
    assert "missing: results/figures/bounds.pdf\n" in printed
    assert "damaged or edited: results/figures/a.png\n" in printed
    assert "made by other code: results/lines" in printed
    assert not list(tmp_path.glob("*.zip"))


def test_a_deposit_refuses_an_input_that_it_could_not_carry(study, tmp_path):
    (tmp_path / "far.csv").touch()
    edit(study, "Snakefile", "whole_study,", "whole_study, '../far.csv',")
    assert "uses ../far.csv" in study.run("commtopo", "deposit", fails=True)
