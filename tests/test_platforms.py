"""What can be told of other platforms from here."""

import ast
import sys
import tomllib
from types import SimpleNamespace

import pytest
from packaging.requirements import Requirement

from commtopo.core.options import shell_word
from commtopo.study.runner import scaffold
from support import ROOT

POSIX_ONLY = {"fcntl", "grp", "pty", "pwd", "resource", "termios"}


def test_no_module_needs_posix():
    for path in (*(ROOT / "src").rglob("*.py"), *(ROOT / "tools").glob("*.py")):
        nodes = list(ast.walk(ast.parse(path.read_text("utf-8"))))
        names = {alias.name for n in nodes if isinstance(n, ast.Import) for alias in n.names}
        names |= {node.module for node in nodes if isinstance(node, ast.ImportFrom)}
        assert not names & POSIX_ONLY, path


@pytest.mark.parametrize(
    ("platform", "machine", "python", "left_out"),
    [
        ("linux", "x86_64", "3.13", set()),
        ("linux", "aarch64", "3.13", {"mat-io"}),
        ("darwin", "arm64", "3.13", set()),
        ("darwin", "x86_64", "3.13", {"mat-io"}),
        ("win32", "AMD64", "3.13", {"snakemake-executor-plugin-slurm"}),
        ("win32", "AMD64", "3.14", {"snakemake-executor-plugin-slurm", "snakemake", "mat-io"}),
    ],
)
def test_a_package_is_left_out_where_it_cannot_be_installed(platform, machine, python, left_out):
    listed = tomllib.loads((ROOT / "pyproject.toml").read_text("utf-8"))["project"]["dependencies"]
    where = {"sys_platform": platform, "platform_machine": machine, "python_version": python}
    marked = [one for one in map(Requirement, listed) if one.marker]
    assert {one.name for one in marked if not one.marker.evaluate(where)} == left_out


@pytest.mark.parametrize(
    ("platform", "text", "typed"),
    [
        ("win32", r"C:\Users\Müller", r"C:\Users\Müller"),
        ("win32", "I/O Timeout & more", '"I/O Timeout & more"'),
        ("linux", "I/O Timeout", "'I/O Timeout'"),
    ],
)
def test_advice_is_quoted_for_the_platforms_shell(monkeypatch, platform, text, typed):
    with monkeypatch.context() as patch:
        patch.setattr(sys, "platform", platform)
        word = shell_word(text)
    assert word == typed


def test_on_windows_dvcs_config_is_ascii(monkeypatch, tmp_path):
    monkeypatch.setattr(scaffold, "sys", SimpleNamespace(platform="win32"))
    config = scaffold._dvc_config(tmp_path / "数据" / "Prüfung")
    assert config.isascii()
    assert 'url = "../../Pr-fung-archive"' in config
