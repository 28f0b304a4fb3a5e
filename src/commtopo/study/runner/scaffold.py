"""A new study folder, which runs the installed package's workflow."""

import os
import shutil
import subprocess
from collections.abc import Sequence
from pathlib import Path
from string import Template
from typing import Any

import yaml

from commtopo.core.atomic import atomic_path, write_text
from commtopo.core.errors import InputError
from commtopo.study.config.measured import Measured
from commtopo.study.sources import WORKFLOW

TEMPLATES = {
    "Snakefile": "Snakefile.in",
    "config.yaml": "simulated.yaml",
    "dvc.yaml": "dvc.yaml.in",
    ".gitignore": "gitignore.in",
    "profiles/default/config.yaml": "default-profile.yaml",
    "profiles/slurm/config.yaml": "slurm-profile.yaml",
}
STUDY_OWNS = ("data", "results", "provenance", "dvc.lock")
"""What a run would write over."""


def create_study(folder: Path, files: Sequence[Path] = (), **reading: Any) -> None:
    """Write the folder, or nothing at all if that would replace a file.

    With files, it studies them, and `reading` holds the other keys of the `measured` section.
    """
    texts = {name: _template(source) for name, source in TEMPLATES.items()}
    texts |= {
        ".dvcignore": ".*.partial\n",
        ".dvc/.gitignore": "/config.local\n/tmp\n/cache\n",
        ".dvc/config": _dvc_config(folder),
    }
    if copies := _destinations(files):
        section = Measured(files=list(copies), **reading).model_dump(mode="json")
        texts["config.yaml"] = Template(_template("measured.yaml.in")).substitute(
            measured=yaml.safe_dump(
                {"measured": section}, sort_keys=False, allow_unicode=True, default_flow_style=None
            )
        )
        copies = {name: file for name, file in copies.items() if not _same(folder / name, file)}
    _refuse_clashes(folder, [*texts, *copies, *STUDY_OWNS])
    for name in (*texts, *copies):
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
    (folder / "measured").mkdir(exist_ok=True)
    for name, file in copies.items():
        with atomic_path(folder / name) as scratch:
            shutil.copyfile(file, scratch)
    for name, text in texts.items():
        write_text(text, folder / name)
    # Status 1 means that an enclosing repository tracks this folder, which is all that DVC needs.
    if shutil.which("git") and _git(folder, "check-ignore", "--quiet", "dvc.yaml").returncode != 1:
        _git(folder, "init", "--quiet").check_returncode()


def _template(name: str) -> str:
    return (WORKFLOW.parent / "template" / name).read_text(encoding="utf-8")


def _dvc_config(folder: Path) -> str:
    # DVC's config has no escapes, so the archive's name keeps only harmless characters.
    name = "".join(c if c.isalnum() or c in "._" else "-" for c in folder.resolve().name)
    return (
        "[core]\n    analytics = false\n    check_update = false\n    remote = archive\n"
        + ("" if shutil.which("git") else "    no_scm = true\n")
        + f"['remote \"archive\"']\n    url = ../../{name}-archive\n"
    )


def _destinations(files: Sequence[Path]) -> dict[str, Path]:
    """Place the files in measured/, numbering them if two share a name."""
    names = [file.name.replace("{", "(").replace("}", ")") for file in files]
    if len({name.casefold() for name in names}) < len(names):
        names = [f"{number}_{name}" for number, name in enumerate(names, start=1)]
    return {f"measured/{name}": file for name, file in zip(names, files, strict=True)}


def _same(destination: Path, file: Path) -> bool:
    return destination.exists() and destination.samefile(file)


def _refuse_clashes(folder: Path, names: Sequence[str]) -> None:
    clashes = [name for name in names if os.path.lexists(folder / name)]
    needed = {folder / "measured"} | {path for name in names for path in (folder / name).parents}
    clashes += sorted(str(path) for path in needed if os.path.lexists(path) and not path.is_dir())
    if clashes:
        raise InputError(
            f"Nothing was written, because a study in {folder} would replace: "
            f"{', '.join(clashes)}. Choose another folder, or move these away."
        )


def _git(folder: Path, *arguments: str) -> subprocess.CompletedProcess[bytes]:
    return subprocess.run(["git", *arguments], cwd=folder, capture_output=True)
