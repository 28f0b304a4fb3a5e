"""What DVC could delete, revert or miss in a study folder. Every run names what it finds."""

import os
import re
import subprocess
import sys
from collections.abc import Collection, Sequence
from pathlib import Path

from commtopo.core.notices import some_of
from commtopo.study.runner.audit import is_users
from commtopo.study.runner.dvc_files import paths_of, read_yaml, text_of
from commtopo.study.runner.dvc_ignore import has_block
from commtopo.study.runner.dvc_setup import MEASURED, git
from commtopo.study.runner.receipts import is_archived, read_receipt, receipted
from commtopo.study.runner.user_code import STYLE


def folder_hazards() -> list[str]:
    """Return the warnings about the working folder that hold whatever its config says."""
    folder, workspace = Path(), Path(os.environ.get("DVC_ROOT", ""))
    if not (folder / "dvc.yaml").is_file():
        return []
    if is_outdated(folder):
        return [
            "This study folder was written by an earlier commtopo. Here `dvc exp run` deletes new "
            "files and reverts edited ones in measured/, data/ and results/, and with --temp or "
            "--queue it studies old data. Run `commtopo upgrade` here once; it keeps the history."
        ]
    if text_of(folder / f"{MEASURED}.dvc") != text_of(workspace / f"{MEASURED}.dvc"):
        return [
            "Only this experiment records its version of measured/. If that is the version in the "
            "study's folder, `dvc checkout` and `dvc pull` would now discard it without asking. "
            "To keep it, run `dvc add measured` there, and commit."
        ]
    if (workspace / STYLE).is_file() and not (folder / STYLE).is_file():
        return [f"Git does not track {STYLE}, so this experiment's figures are drawn without it."]
    return []


def file_hazards(user_files: Sequence[str], used: Collection[str]) -> list[str]:
    """Return warnings about the user's files, given the config's, and all that any job uses."""
    folder, messages = Path(), list[str]()
    if not (folder / "dvc.yaml").is_file() or is_outdated(folder):
        return messages
    if unread := _unread(user_files, used):
        messages.append(
            f"The config does not name {some_of(unread)}, and the study reads only the files that "
            "it names. Measurements go under `measured.files`, and later logs under `check.files`."
        )
    if added := added_files(folder):
        messages.append(
            f"The study did not make {some_of(added)}. DVC does not archive such a file, and "
            "removes its whole folder when a checkout or `dvc exp run` cannot restore the results "
            "there. Keep inputs in measured/, and other files outside data/ and results/."
        )
    if loose := [name for name in user_files if name not in added and not _is_versioned(name)]:
        messages.append(
            f"Neither DVC nor git tracks {some_of(loose)} here, so a clone, `dvc exp run --temp` "
            "and --queue get no copy. Track such a file with `git add` or `dvc add`."
        )
    return messages


def unarchived(used: Collection[str]) -> list[str]:
    """Return a warning of the results of the user's rules that the study does not ask for."""
    others = (name for name in receipted() if name not in used and is_archived(name))
    names = [n for n in others if Path(n).exists() and is_users(read_receipt(n).get("step"))]
    message = (
        f"A rule of yours made {some_of(names)}, which `rule all` does not ask for. DVC does not "
        "archive such a file. List it there, or move or delete it."
    )
    return [message] if names else []


def style_faults() -> list[str]:
    """Return what matplotlib skips in matplotlibrc, which it would tell only the jobs' logs."""
    if not Path(STYLE).is_file():
        return []
    # It reads the working folder's file once, as it loads.
    run = subprocess.run([sys.executable, "-c", "import matplotlib"], capture_output=True)
    lines = run.stderr.decode(errors="replace").splitlines()
    return [line for line in lines if re.search(rf"file .*{STYLE}.*, line|Cannot decode", line)]


def is_outdated(folder: Path) -> bool:
    pipeline = read_yaml(folder / "dvc.yaml")
    outputs, dependencies = paths_of(pipeline, "outs"), paths_of(pipeline, "deps")
    untracked = MEASURED in dependencies and not (folder / f"{MEASURED}.dvc").is_file()
    return MEASURED in outputs or untracked or not has_block(folder)


def added_files(folder: Path) -> list[str]:
    """Return the files in archived folders of results that have no receipt, but for hidden ones."""
    archived = filter(is_archived, paths_of(read_yaml(folder / "dvc.yaml"), "outs"))
    paths = (path for name in archived for path in (folder / name).rglob("[!.]*"))
    found = (path.relative_to(folder) for path in paths if path.is_file())
    made = set(map(Path, receipted(folder)))
    return sorted(path.as_posix() for path in found if made.isdisjoint((path, *path.parents)))


def _unread(user_files: Sequence[str], used: Collection[str]) -> list[str]:
    """Return the files in measured/ that are of a kind that the study reads, and go unread."""
    kinds = {Path(name).suffix.lower() for name in user_files}
    read = {Path(name).resolve() for name in (*user_files, *used)}
    alike = (p for p in Path(MEASURED).rglob("[!.]*") if p.suffix.lower() in kinds and p.is_file())
    places = ((p.as_posix(), p.resolve()) for p in alike)
    return sorted(name for name, place in places if read.isdisjoint((place, *place.parents)))


def _is_versioned(name: str) -> bool:
    path = Path(name)
    if not path.is_absolute() and any(Path(f"{p}.dvc").is_file() for p in (path, *path.parents)):
        return True
    return git(Path(), "--literal-pathspecs", "ls-files", "--error-unmatch", "--", name) == 0
