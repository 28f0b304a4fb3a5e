"""Bringing a folder from an earlier `commtopo init` up to date, without touching its history."""

import io
import re
from pathlib import Path
from typing import Any

from ruamel.yaml import YAML
from ruamel.yaml.error import YAMLError

from commtopo.core.atomic import write_text
from commtopo.core.errors import InputError
from commtopo.study.runner.dvc_setup import MEASURED, record_outputs, track_measured
from commtopo.study.runner.hazards import (
    OWN_IGNORES,
    added_files,
    is_outdated,
    own_ignores,
    path_of,
    stages_of,
    text_of,
)

OLD_COMMAND = "mkdir -p measured && "
OLD_COMMENT = """ Your own files are in measured/,
    # which is listed so that each run records the version of them that it read."""


def upgrade_study(folder: Path) -> bool:
    """Make measured/ an input, and hide from DVC the files that are added to the outputs.

    Return whether anything had to change. If DVC fails, the folder is left as it was.
    """
    if not all((folder / name).is_file() for name in ("dvc.yaml", "Snakefile")):
        raise InputError(f"{folder} is not a study folder: it lacks dvc.yaml or a Snakefile.")
    before = {name: text_of(folder / name) for name in ("dvc.yaml", ".dvcignore", ".gitignore")}
    editor, edited = YAML(), io.StringIO()  # It keeps the user's own lines and comments.
    editor.preserve_quotes, editor.width = True, 1000
    editor.indent(mapping=2, sequence=4, offset=2)
    try:
        pipeline = editor.load(before["dvc.yaml"].replace(OLD_COMMAND, "").replace(OLD_COMMENT, ""))
        lock = YAML().load(text_of(folder / "dvc.lock"))
    except YAMLError as error:
        raise InputError(f"dvc.yaml or dvc.lock in {folder} is not valid YAML: {error}") from None
    if not is_outdated(folder):
        return False

    has_files = any(path.is_file() for path in (folder / MEASURED).rglob("*"))
    recorded = (entry for stage in stages_of(lock) for entry in stage.get("outs", ()))
    if not has_files and any(e["path"] == MEASURED and e.get("nfiles") for e in recorded):
        raise InputError(f"{folder / MEASURED} has no files. Run `dvc pull`, then upgrade.")
    is_input = _make_measured_an_input(pipeline, has_files=has_files)
    editor.dump(pipeline, edited)
    ignores, found = OWN_IGNORES.subn(lambda _: own_ignores(), before[".dvcignore"])
    after = {
        "dvc.yaml": edited.getvalue(),
        ".dvcignore": ignores if found else f"{ignores}\n{own_ignores()}",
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
    is_input = False
    for stage in stages_of(pipeline):
        outputs = list(map(path_of, stage.get("outs", ())))
        if MEASURED in outputs:
            del stage["outs"][outputs.index(MEASURED)]
            stage.setdefault("deps", []).extend([MEASURED] * has_files)
        is_input |= MEASURED in map(path_of, stage.get("deps", ()))
    return is_input
