"""What a job is to do, handed to it in a file.

A command line will not do. cmd.exe takes 8,191 characters at most, and Snakemake's quoting there
lets `&` or `%` in a user's name act on the shell.
"""

import hashlib
import json
import shutil
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from commtopo.core.atomic import write_text

JOBS = Path(".snakemake/commtopo-jobs")


def write_job(step: Mapping[str, Any], files: Mapping[str, Any], keys: Mapping[str, str]) -> str:
    """Return the file's path. It is named by its content, so another run cannot change it."""
    text = json.dumps({"step": step, "files": files, "keys": keys})
    path = JOBS / f"{hashlib.sha256(text.encode()).hexdigest()[:32]}.json"
    if not path.is_file():
        JOBS.mkdir(parents=True, exist_ok=True)
        write_text(text, path)
    return path.as_posix()


def remove_jobs() -> None:
    shutil.rmtree(JOBS, ignore_errors=True)
