"""Setting the working folder's files against their receipts, before any job runs."""

import json
import os
import shutil
from collections.abc import Collection, Iterable, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from functools import cache
from pathlib import Path
from typing import Any

from filelock import BaseFileLock, FileLock, Timeout

from commtopo.core.atomic import SCRATCH_FILES, copy_file, write_text
from commtopo.core.errors import InputError
from commtopo.core.notices import some_of
from commtopo.study.runner.dvc_files import is_as_locked
from commtopo.study.runner.receipts import (
    OUTPUT_FOLDERS,
    RECEIPTS,
    checksum,
    filed_as,
    read_receipt,
    receipt_path,
    receipted,
)

SET_ASIDE = Path("set-aside")


@dataclass(frozen=True)
class PlannedJob:
    step: dict[str, Any]
    inputs: list[str]
    outputs: list[str]
    dispensable: list[str] = field(default_factory=list)
    """The outputs that may be gone: temporary ones, and those that DVC does not archive."""
    logs: list[str] = field(default_factory=list)
    """Logs and benchmarks among the results. They are archived, and make no job stale."""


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


def is_users(step: Any) -> bool:
    """Whether a job's step, or a receipt's, is that of a rule of the user's own."""
    return isinstance(step, dict) and "rule" in step


def faults(jobs: Iterable[PlannedJob], dispensable: Collection[str]) -> dict[str, str]:
    """Return the outputs that no receipt vouches for, and why. File times play no part."""

    @cache
    def current(path: str) -> str | None:
        return checksum(path) or (read_receipt(path).get("sha256") if path in dispensable else None)

    def fault(output: str, job: PlannedJob) -> str | None:
        receipt = read_receipt(output)
        if output not in dispensable and not current(output):
            return "missing"
        if not receipt:
            return "without a receipt"
        if receipt.get("sha256") != current(output):
            return "damaged or edited"
        # As text, since the order of the agents in a mapping matters.
        if json.dumps(receipt.get("step")) != json.dumps(job.step):
            return _change(receipt.get("step"), job.step)
        # In order, since a table's rows follow its inputs.
        if receipt.get("inputs") != [[path, current(path)] for path in job.inputs]:
            return "made from other inputs"
        return None

    return {output: why for job in jobs for output in job.outputs if (why := fault(output, job))}


def _change(then: Any, now: dict[str, Any]) -> str:
    for part, words in (("parameters", "other settings"), ("libraries", "other versions")):
        old, new = then.get(part) if isinstance(then, dict) else None, now.get(part)
        if isinstance(old, dict) and new is not None and json.dumps(old) != json.dumps(new):
            keys = [key for key in old | new if old.get(key) != new.get(key)]
            return f"made with {words} ({some_of(keys or list(new))})"
    return "made by other code"


def put_in_order(jobs: Iterable[PlannedJob]) -> None:
    """Make outputs no older than their inputs, since a checkout writes files in any order.

    Each job comes after those that it needs.
    """
    due: dict[str, int] = {}
    for job in jobs:
        # Snakemake wants an output newer than its script, and not just as new.
        times = [_time(path) + 1_000_000 for path in job.step.get("files", ())]
        # It also looks past a temporary file that is gone, to that file's inputs.
        times += [max(_time(path), due.get(path, 0)) for path in job.inputs]
        for output in job.outputs:
            due[output] = max(times, default=0)
            if 0 < _time(output) < due[output]:
                with suppress(PermissionError):  # Snakemake then makes the file again.
                    os.utime(_timed(output), ns=(due[output], due[output]))


def _timed(path: str) -> Path:
    """Return the file from which Snakemake takes this path's time."""
    return stamp if (stamp := Path(path, ".snakemake_timestamp")).exists() else Path(path)


def _time(path: str) -> int:
    return max(1, _timed(path).stat().st_mtime_ns) if Path(path).exists() else 0


def set_aside(outputs: Sequence[str]) -> list[str]:
    """Copy those outputs that no job wrote as they are, before one does; say where each went.

    Such a file is damaged or is the user's own work, and nothing here can tell which.
    """
    messages = []
    for output in outputs:
        found = checksum(output)
        if found and found != read_receipt(output).get("sha256") and not is_as_locked(output):
            kept = SET_ASIDE / found[:8] / filed_as(output)
            kept.parent.mkdir(parents=True, exist_ok=True)
            write_text("*\n", SET_ASIDE / ".gitignore")
            if Path(output).is_dir():
                shutil.copytree(output, kept, dirs_exist_ok=True, ignore_dangling_symlinks=True)
            else:
                copy_file(Path(output), kept)
            messages.append(f"{output} was not as the study left it. That version is now {kept}.")
    return messages


def remove_leftovers(in_use: Iterable[str]) -> list[str]:
    """Delete killed jobs' scratch files, and outputs that no job makes now; return the latter.

    A file is the user's and stays if it has no receipt, has been edited, or came from their rule.
    """
    for folder in (*OUTPUT_FOLDERS, RECEIPTS):
        for scratch in list(Path(folder).rglob(SCRATCH_FILES)):
            scratch.unlink(missing_ok=True)
    used = {Path(path).resolve() for path in in_use}
    removed = []
    for output in receipted():
        if Path(output).resolve() in used:
            continue
        found, receipt = checksum(output), read_receipt(output)
        if found and is_users(receipt.get("step")):
            continue
        if found and found == receipt.get("sha256"):
            _delete(Path(output))
            removed.append(output)
        _delete(receipt_path(output))
    return removed


def _delete(path: Path) -> None:
    path.unlink()
    for folder in path.parents[:-2]:
        if any(folder.iterdir()):
            break
        folder.rmdir()
