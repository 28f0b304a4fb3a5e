"""An output replaces an empty file or an earlier result of its kind, and nothing else."""

import shutil
import subprocess
import sys
import tarfile

import pandas as pd
import pytest
from matplotlib.figure import Figure

import commtopo as api
from support import CASES, ROOT

LOG, DESIGN = CASES / "paper.csv", ROOT / "tests/release/1/design.nc"
WRITERS = {
    "design.nc": ("design", LOG, "--links", 1, "--no-stability", "-o"),
    "frontier.nc": ("frontier", LOG, "--max-links", 1, "-o"),
    "report.html": ("design", LOG, "--links", 1, "--no-stability", "--report"),
    "test.csv": ("excite", LOG, "--settling", 5, "--samples", 20, "-o"),
    **{
        f"run.{suffix}": ("simulate", DESIGN, "--steps", 2, "-o")
        for suffix in ("nc", "png", "PDF", "svg")
    },
}


def someone_elses(suffix, path):
    """Write a file in the very format that the suffix names."""
    log = pd.read_csv(LOG).rename_axis("sample")
    if suffix == "nc":
        log.to_xarray().assign_attrs(format_version=1, libraries="none").to_netcdf(path)
    elif suffix in ("csv", "html"):
        path.write_text(log.to_csv() if suffix == "csv" else f"<!doctype html>{log.to_html()}")
    else:
        Figure().savefig(path, format=suffix.lower())


@pytest.mark.parametrize("name", WRITERS)
def test_an_output_replaces_only_its_own_kind(commtopo, tmp_path, name):
    target, suffix = tmp_path / name, name.partition(".")[2]
    others = [lambda: shutil.copy(LOG, target), lambda: someone_elses(suffix, target)]
    others += [lambda: shutil.copy(DESIGN, target)] * (suffix != "nc")
    for write in others:
        write()
        before = target.read_bytes()
        status, out, message = commtopo(*WRITERS[name], target)
        assert (status, out, target.read_bytes()) == (2, "", before)
        assert "would overwrite a file that is not" in message
    target.write_bytes(b"")
    for _ in range(2):
        before = target.stat()
        assert commtopo(*WRITERS[name], target)[0] == 0
        assert target.stat().st_size > 0
        assert target.stat().st_mtime_ns > before.st_mtime_ns


def test_python_refuses_alike(tmp_path):
    design, target = api.open_design(DESIGN), shutil.copy(LOG, tmp_path / "b.csv")
    with pytest.warns(api.DataWarning):
        test = api.excite(LOG, settling=5, samples=20)
    for write in (design.save, design.report, test.save):
        with pytest.raises(api.InputError, match="would overwrite"):
            write(target)
    assert target.read_bytes() == LOG.read_bytes()


def test_what_an_earlier_release_wrote_is_replaced(tmp_path):
    with tarfile.open(ROOT / "tests/release/2/study.tar.xz") as archive:
        archive.extractall(tmp_path, filter="data")
    design, results = api.open_design(DESIGN), tmp_path / "results"
    design.save(results / "design.nc")
    design.report(results / "report.html")
    assert api.open_design(results / "design.nc").mpc.controller == "deepc"
    assert "under deepc" in (results / "report.html").read_text("utf-8")


@pytest.mark.parametrize("name", ["design.nc", "report.html", "run.png"])
def test_a_write_that_fails_names_the_file_and_keeps_the_earlier_one(commtopo, tmp_path, name):
    pytest.importorskip("resource")
    target = tmp_path / name
    assert commtopo(*WRITERS[name], target)[0] == 0
    before = target.read_bytes()
    as_if_full = (
        "import resource; resource.setrlimit(resource.RLIMIT_FSIZE, (9000, 9000));"
        "from commtopo.cli.app import main; main()"
    )
    command = [sys.executable, "-B", "-c", as_if_full, *map(str, WRITERS[name]), target]
    run = subprocess.run(command, capture_output=True, text=True)
    assert run.returncode == 1
    assert run.stderr.splitlines()[-1].endswith(f"Cannot write {target}: File too large")
    assert "Traceback" not in run.stderr
    assert (list(tmp_path.iterdir()), target.read_bytes()) == ([target], before)
