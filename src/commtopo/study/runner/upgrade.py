"""Bringing a folder from an earlier `commtopo init` up to date, without touching its history."""

import io
import subprocess
import sys
from pathlib import Path

from ruamel.yaml import YAML
from ruamel.yaml.error import YAMLError

from commtopo.core.atomic import write_text
from commtopo.core.errors import CommtopoError, InputError
from commtopo.study.runner.audit import OUTPUT_FOLDERS
from commtopo.study.runner.hazards import (
    MEASURED,
    OWN_IGNORES,
    added_files,
    git,
    is_outdated,
    own_ignores,
    path_of,
    read_ignores,
)

OLD_COMMAND = "mkdir -p measured && "
OLD_COMMENT = """ Your own files are in measured/,
    # which is listed so that each run records the version of them that it read."""


def upgrade_study(folder: Path) -> bool:
    """Make measured/ an input that DVC tracks, and hide added files from DVC.

    Return whether anything had to change. If DVC fails, the folder is left as it was.
    """
    if not all((folder / name).is_file() for name in ("dvc.yaml", "Snakefile")):
        raise InputError(f"{folder} is not a study folder: it lacks dvc.yaml or a Snakefile.")
    before = {
        "dvc.yaml": (folder / "dvc.yaml").read_text(encoding="utf-8"),
        ".dvcignore": read_ignores(folder),
    }
    pipeline, has_measured = _with_measured_as_input(before["dvc.yaml"], folder)
    if not is_outdated(folder):
        return False
    if has_measured and not (folder / MEASURED).is_dir() and (folder / "dvc.lock").exists():
        raise InputError(f"{folder / MEASURED} is missing. Fetch it with `dvc pull`, then upgrade.")
    ignores, found = OWN_IGNORES.subn(lambda _: own_ignores(), before[".dvcignore"])
    try:
        write_text(pipeline, folder / "dvc.yaml")
        write_text(ignores if found else f"{ignores}\n{own_ignores()}", folder / ".dvcignore")
        if has_measured:
            track_measured(folder)
        if added_files(folder) and (folder / "dvc.lock").exists():
            # The last run may have recorded them, and `dvc exp run` would restore that version.
            _dvc(folder, "commit", "--force", *map(str, OUTPUT_FOLDERS))
    except BaseException:
        for name, text in before.items():
            write_text(text, folder / name)
        raise
    return True


def track_measured(folder: Path) -> None:
    """Record measured/ as it is now. From here on, DVC saves each change before it does more."""
    (folder / MEASURED).mkdir(exist_ok=True)
    _dvc(folder, "add", MEASURED)
    # An experiment in a temporary folder gets only the files that git knows of.
    git(folder, "add", f"{MEASURED}.dvc")


def _with_measured_as_input(text: str, folder: Path) -> tuple[str, bool]:
    """Return dvc.yaml with the user's own edits and comments, and whether it names measured/."""
    editor, written, has_measured = YAML(), io.StringIO(), False
    editor.preserve_quotes, editor.width = True, 1000
    editor.indent(mapping=2, sequence=4, offset=2)
    try:
        pipeline = editor.load(text.replace(OLD_COMMAND, "").replace(OLD_COMMENT, ""))
    except YAMLError as error:
        raise InputError(f"{folder / 'dvc.yaml'} is not valid YAML: {error}") from None
    for stage in (pipeline or {}).get("stages", {}).values():
        outputs, inputs = (list(map(path_of, stage.get(kind, ()))) for kind in ("outs", "deps"))
        if MEASURED in outputs:
            del stage["outs"][outputs.index(MEASURED)]
            stage.setdefault("deps", []).append(MEASURED)
        has_measured |= MEASURED in outputs + inputs
    editor.dump(pipeline, written)
    return written.getvalue(), has_measured


def _dvc(folder: Path, *arguments: str) -> None:
    command = [sys.executable, "-m", "dvc", *arguments]
    run = subprocess.run(command, cwd=folder, capture_output=True, text=True)
    if run.returncode:
        raise CommtopoError(f"`dvc {' '.join(arguments)}` failed in {folder}: {run.stderr.strip()}")
