"""What a study makes of the user's own files: their names, their code and their matplotlibrc."""

import hashlib
import shutil
import subprocess
from importlib.metadata import version
from pathlib import Path

import matplotlib as mpl
import pytest
from dvc.fs import localfs
from dvc.ignore import DvcIgnoreFilter
from matplotlib.image import imread
from packaging.requirements import Requirement

from commtopo.report.style import new_figure
from commtopo.study.runner.deposit import checksum_list
from commtopo.study.runner.dvc_ignore import show_only, shown_results
from commtopo.study.runner.hazards import is_outdated
from commtopo.study.runner.pins import pinned_requirements
from commtopo.study.runner.user_code import named_in, with_imports

ODD = ["a b ", "[1]*?", "back\\slash", "two\nlines", "#!", "-", "é"]


@pytest.fixture(autouse=True)
def _in_a_new_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    with mpl.rc_context():
        yield


def write(files):
    for name, text in files.items():
        Path(name).parent.mkdir(parents=True, exist_ok=True)
        Path(name).write_text(text)


def test_dvc_sees_the_outputs_and_their_receipts_at_any_depth_and_nothing_else(tmp_path):
    made = ["results/sweep/0f/results/a.nc", "data/a.nc", *(f"results/{name}" for name in ODD)]
    seen = [*made, "results/folder/deep/a", "provenance/results/folder.json"]
    seen += [f"provenance/{name}.json" for name in made]
    others = ["results/1xy", "results/sweep/0f/results/b.nc", "results/sweep/0f/a", "data/b/a.nc"]
    others += ["provenance/results/gone.json", "provenance/notes.txt"]
    write(dict.fromkeys([*seen, *others], ""))
    write({".dvcignore": "*.bak\n# commtopo: begin\n!/results/1xy\n# commtopo: end\n*.old\n"})
    assert not is_outdated(Path())

    show_only([*made, "results/folder"])
    found = DvcIgnoreFilter(localfs, str(tmp_path)).find(localfs, str(tmp_path))
    assert {Path(path).relative_to(tmp_path).as_posix() for path in found} == {*seen, ".dvcignore"}
    lines = Path(".dvcignore").read_text().splitlines()
    assert (lines[0], lines[-1]) == ("*.bak", "*.old")
    assert set(shown_results()) == {*made[1:], "results/sweep", "results/folder"}


def test_a_folder_that_awaits_its_upgrade_gets_no_block():
    write({".dvcignore": "*.bak\n"})
    show_only(["results/a"])
    assert Path(".dvcignore").read_text() == "*.bak\n"


def test_a_commands_scripts_are_found_with_all_that_they_import():
    code = {
        "my scripts/plot.py": "import numpy, near\nfrom lib.laws import (\n    lqr,\n)\n",
        "my scripts/near.py": "",
        "lib/__init__.py": "",
        "lib/laws/lqr.py": "def gain():\n    from ..units import SECOND  # Late.\n",
        "lib/units.py": "import lib.laws.lqr",
        "tool.py": "",
    }
    write(code | {"unused.py": "", "notes.txt": ""})
    command = f"python 'my scripts/plot.py' {'x' * 300}.py >> notes.txt && python -m tool"
    assert with_imports(named_in(command)) == sorted(code)


@pytest.mark.skipif(not shutil.which("sha256sum"), reason="Needs sha256sum.")
def test_sha256sum_verifies_odd_names():
    write({name: name for name in ODD})
    sums = {name: hashlib.sha256(Path(name).read_bytes()).hexdigest() for name in ODD}
    Path("sums").write_text(checksum_list(sums))
    run = subprocess.run(["sha256sum", "--strict", "-c", "sums"], capture_output=True, input=b"")
    assert (run.returncode, run.stdout.count(b": OK")) == (0, len(ODD))


def test_the_pins_are_exact_and_cover_what_the_users_code_imports():
    lines = pinned_requirements(["hypothesis", "os", "mine"])[0].splitlines()
    pins = {pin.name: str(pin.specifier) for pin in map(Requirement, lines[1:])}
    for name in ("numpy", "snakemake", "kiwisolver", "hypothesis", "sortedcontainers"):
        assert pins[name] == f"=={version(name)}"
    assert pins.keys().isdisjoint({"commtopo", "ruff"})


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["results"], "not a study folder"),
        (["-o", "mine.zip"], "mine.zip exists"),
        (["-o", "paper.tar"], "must end in .zip"),
        (["-o", "absent/paper.zip"], "no folder absent"),
        (["-o", "results/paper.zip"], "outside results/"),
        (["-o", "paper.zip"], "does not load commtopo's rules"),
    ],
)
def test_a_deposit_that_is_refused_writes_nothing(commtopo, arguments, message):
    write({"Snakefile": "", "mine.zip": "Mine.", "results/a": ""})
    status, _, printed = commtopo("deposit", *arguments)
    assert (status, message in " ".join(printed.split())) == (2, True)
    assert [path.read_text() for path in Path().rglob("*.zip")] == ["Mine."]


def test_a_matplotlibrc_wins_over_the_theme_and_leaves_the_rest():
    plain = new_figure()[1][0]
    settings = "font.size: 19.2\nfont.sans-serif: DejaVu Sans Mono\naxes.titlesize: 7\n"
    settings += "axes.prop_cycle: cycler(color='rg')\nfigure.figsize: 3, 2\nsavefig.dpi: 30\n"
    write({"matplotlibrc": settings})
    figure, [ax] = new_figure()
    assert ax.xaxis.label.get_size() == pytest.approx(2 * plain.xaxis.label.get_size())
    assert ax.xaxis.label.get_fontname() == "DejaVu Sans Mono"
    assert (ax.set_title("A").get_size(), ax.plot([0, 1])[0].get_color()) == (7, "r")
    assert ax.spines["left"].get_edgecolor() == plain.spines["left"].get_edgecolor()
    figure.save(Path("figure.png"))
    assert imread("figure.png").shape[:2] == (60, 90)


@pytest.mark.parametrize("high", [500, 1200, 4400, 30_000])
def test_a_short_log_axis_has_numbers_that_do_not_collide(high, tmp_path):
    figure, [ax, _] = new_figure(2)
    ax.semilogx([390, high], [1, 2])
    figure.save(tmp_path / "figure.png")
    figure.draw_without_rendering()
    low, high = ax.get_xlim()
    labels = [one for one in ax.get_xticklabels(which="both") if one.get_text()]
    boxes = [one.get_window_extent() for one in labels if low <= one.get_position()[0] <= high]
    assert len(boxes) >= 2
    assert all(box.count_overlaps(boxes) == 1 for box in boxes)
