"""Bringing a folder from an earlier `commtopo init` up to date, without touching its history."""

import re
from pathlib import Path
from typing import Any

from commtopo.core.atomic import write_text
from commtopo.core.errors import InputError
from commtopo.study.runner.dvc_files import (
    as_yaml,
    entries_of,
    path_of,
    paths_of,
    read_yaml,
    stages_of,
    text_of,
)
from commtopo.study.runner.dvc_ignore import with_block
from commtopo.study.runner.dvc_setup import MEASURED, record_outputs, track_measured
from commtopo.study.runner.hazards import added_files, is_outdated
from commtopo.study.runner.receipts import receipted

RUN_TIMES = ".snakemake/metadata"
OLD_COMMAND = "mkdir -p measured && "
OLD_COMMENT = """ Your own files are in measured/,
    # which is listed so that each run records the version of them that it read."""


def upgrade_study(folder: Path) -> bool:
    """Make measured/ an input, and hide from DVC added files and Snakemake's run times.

    Return whether anything had to change. If DVC fails, the folder is left as it was.
    """
    if not all((folder / name).is_file() for name in ("dvc.yaml", "Snakefile")):
        raise InputError(f"{folder} is not a study folder: it lacks dvc.yaml or a Snakefile.")
    before = {name: text_of(folder / name) for name in ("dvc.yaml", ".dvcignore", ".gitignore")}
    pipeline, lock = read_yaml(folder / "dvc.yaml"), read_yaml(folder / "dvc.lock")
    if not is_outdated(folder) and RUN_TIMES not in paths_of(pipeline, "outs"):
        return False

    has_files = any(path.is_file() for path in (folder / MEASURED).rglob("*"))
    recorded = entries_of(lock, "outs")
    if not has_files and any(e["path"] == MEASURED and e.get("nfiles") for e in recorded):
        raise InputError(f"{folder / MEASURED} has no files. Run `dvc pull`, then upgrade.")
    for stage in stages_of(pipeline):
        _drop_output(stage, RUN_TIMES)
    is_input = _make_measured_an_input(pipeline, has_files=has_files)
    after = {
        "dvc.yaml": as_yaml(pipeline).replace(OLD_COMMAND, "").replace(OLD_COMMENT, ""),
        ".dvcignore": with_block(before[".dvcignore"], receipted(folder)),
    }
    if not has_files:
        after[".gitignore"] = re.sub(rf"(?m)^/{MEASURED}\n", "", before[".gitignore"])
    try:
        for name, text in after.items():
            write_text(text, folder / name)
        if is_input:
            track_measured(folder)
        # The last run may have recorded added files, and `dvc exp run` would restore that version.
        if lock is None or added_files(folder):
            record_outputs(folder)
    except BaseException:
        for name in after:
            write_text(before[name], folder / name)
        raise
    return True


def _make_measured_an_input(pipeline: Any, *, has_files: bool) -> bool:
    """Return whether it is one. An empty folder is left to git, so that a clone needs no pull."""
    for stage in stages_of(pipeline):
        if _drop_output(stage, MEASURED):
            stage.setdefault("deps", []).extend([MEASURED] * has_files)
    return MEASURED in paths_of(pipeline, "deps")


def _drop_output(stage: Any, name: str) -> bool:
    """Return whether the stage had it."""
    outputs = list(map(path_of, stage.get("outs", ())))
    if name in outputs:
        del stage["outs"][outputs.index(name)]
    return name in outputs
