"""Setting the working folder's files against their receipts, before any job runs."""

import json
import os
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass
from functools import cache
from pathlib import Path
from typing import Any

from filelock import BaseFileLock, FileLock, Timeout

from commtopo.core.atomic import SCRATCH_FILES, copy_file, write_text
from commtopo.core.errors import InputError
from commtopo.study.runner.dvc_files import is_as_locked
from commtopo.study.runner.receipts import RECEIPTS, checksum, read_receipt, receipt_path

OUTPUT_FOLDERS = (Path("data"), Path("results"))
SET_ASIDE = Path("set-aside")


@dataclass(frozen=True)
class PlannedJob:
    step: dict[str, Any]
    inputs: list[str]
    outputs: list[str]


@cache
def claim_folder(lock_file: Path = Path(".snakemake/study.lock")) -> BaseFileLock:
    """Lock the folder until this process ends, however it ends. The cache keeps the lock alive."""
    lock = FileLock(lock_file.absolute(), thread_local=False)
    try:
        lock.acquire(timeout=0)
    except Timeout:
        raise InputError(
            f"The study is already running in {Path.cwd()}. Wait for that run, or stop it."
        ) from None
    return lock


def stale_jobs(jobs: Sequence[PlannedJob]) -> list[PlannedJob]:
    """Return the jobs with an output that no receipt vouches for. File times play no part."""
    current = cache(checksum)

    def is_trusted(output: str, job: PlannedJob) -> bool:
        receipt = read_receipt(output)
        return (
            # As text, since the order of the agents in a mapping matters.
            json.dumps(receipt.get("step")) == json.dumps(job.step)
            and receipt.get("sha256") == current(output)
            # In order, since a table's rows follow its inputs.
            and receipt.get("inputs") == [[path, current(path)] for path in job.inputs]
        )

    return [job for job in jobs if not all(is_trusted(output, job) for output in job.outputs)]


def put_in_order(job: PlannedJob) -> None:
    """Make the outputs no older than the inputs, since a checkout writes files in any order."""
    latest = max((Path(path).stat().st_mtime_ns for path in job.inputs), default=0)
    for output in job.outputs:
        if (times := Path(output).stat()).st_mtime_ns < latest:
            with suppress(PermissionError):  # Snakemake then makes the file again.
                os.utime(output, ns=(times.st_atime_ns, latest))


def set_aside(outputs: Sequence[str]) -> list[str]:
    """Copy those outputs that no job wrote as they are, before one does; say where each went.

    Such a file is damaged or is the user's own work, and nothing here can tell which.
    """
    messages = []
    for output in outputs:
        found = checksum(output)
        if found and found != read_receipt(output).get("sha256") and not is_as_locked(output):
            kept = SET_ASIDE / found[:8] / output
            kept.parent.mkdir(parents=True, exist_ok=True)
            write_text("*\n", SET_ASIDE / ".gitignore")
            copy_file(Path(output), kept)
            messages.append(f"{output} was not as the study left it. That version is now {kept}.")
    return messages


def remove_leftovers(jobs: Sequence[PlannedJob]) -> list[str]:
    """Delete killed jobs' scratch files, and outputs that no job makes now; return the latter.

    A file with no receipt, or one that has been edited since, is the user's and stays.
    """
    for folder in (*OUTPUT_FOLDERS, RECEIPTS):
        for scratch in list(folder.rglob(SCRATCH_FILES)):
            scratch.unlink(missing_ok=True)
    used = {Path(path).resolve() for job in jobs for path in (*job.inputs, *job.outputs)}
    removed = []
    for folder in OUTPUT_FOLDERS:
        for receipt in sorted((RECEIPTS / folder).rglob("*.json")):
            output = receipt.relative_to(RECEIPTS).with_suffix("").as_posix()
            if Path(output).resolve() in used:
                continue
            if (found := checksum(output)) and found == read_receipt(output).get("sha256"):
                _delete(Path(output))
                removed.append(output)
            _delete(receipt_path(output))
    return removed


def _delete(path: Path) -> None:
    path.unlink()
    if len(path.parent.parts) > 1 and not any(path.parent.iterdir()):
        path.parent.rmdir()
