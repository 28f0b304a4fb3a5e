"""The hashed source covers what a job really imports."""

import pytest
import yaml

from commtopo.core.errors import CommtopoError
from commtopo.study.runner import code_hash, job
from support import ROOT


@pytest.fixture
def package(tmp_path, monkeypatch):
    """Return a function that writes a stand-in package and describes its step."""
    caches = code_hash._imports, code_hash._source, code_hash._file_of

    def describe(files):
        for name, text in files.items():
            (code_hash.PACKAGE / name).parent.mkdir(parents=True, exist_ok=True)
            (code_hash.PACKAGE / name).write_text(text, newline="")
        for cached in caches:
            cached.cache_clear()
        return code_hash.software("commtopo.study.step.run")

    monkeypatch.setattr(code_hash, "PACKAGE", tmp_path / "commtopo")
    yield describe
    describe({})


@pytest.mark.parametrize(
    ("step", "edited", "counts"),
    [
        ("import commtopo.core.a", "core/a.py", True),
        ("from commtopo.core import a", "core/a.py", True),
        ("def run():\n    try:\n        from ..core.a import x\n    finally: 0", "core/a.py", True),
        ("from . import b", "study/b.py", True),
        ("from commtopo.core.a import x", "core/__init__.py", True),
        ("from commtopo import x", "__init__.py", True),
        ("from commtopo.core.a import x", "__init__.py", False),
        ("from commtopo.core.a import x", "core/b.py", False),
        ("if TYPE_CHECKING:\n    import commtopo.core.a", "core/a.py", False),
    ],
)
def test_an_edit_counts_if_the_step_imports_it(package, step, edited, counts):
    before = package({"study/step.py": step, "core/a.py": "", edited: "x = 1"})
    assert (package({edited: "x = 2"}) != before) == counts


def test_line_endings_do_not_count(package):
    assert package({"study/step.py": "x = 1\n"}) == package({"study/step.py": "x = 1\r\n"})


def test_a_library_is_named_by_its_distribution(package):
    libraries = package({"study/step.py": "import os, yaml, xarray.testing"})["libraries"]
    assert set(libraries) == {"commtopo", "PyYAML", "xarray", "netCDF4", "scipy"}


def test_a_job_writes_nothing_if_its_source_changed_after_it_was_planned(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    name = "commtopo.study.steps.plant.build_plant"
    plant = yaml.safe_load((ROOT / "config" / "quick.yaml").read_text())["plant"]
    step = {"function": name, "parameters": {"plant": plant}, **code_hash.software(name)}
    files = {"inputs": {}, "outputs": {"plant": "plant.nc"}}
    with pytest.raises(CommtopoError, match="changed while the study ran"):
        job.run(step | {"source": "earlier"}, files)
    assert list(tmp_path.iterdir()) == []
    job.run(step, files)
    assert (tmp_path / "plant.nc").exists()
