"""The files that a study is made of. A dry run of Snakemake lists them for `commtopo deposit`."""

import json
import os
import subprocess
import sys
from collections.abc import Collection, Iterable, Mapping
from dataclasses import asdict, dataclass
from pathlib import Path
from tempfile import TemporaryDirectory

from commtopo.core.errors import InputError
from commtopo.study.runner.audit import PlannedJob
from commtopo.study.runner.receipts import checksum, files, receipt_path
from commtopo.study.runner.user_code import file_of, libraries_in, portable, with_imports
from commtopo.study.sources import HOME

INVENTORY = "COMMTOPO_INVENTORY"
"""The environment variable that names the file in which the dry run answers."""


@dataclass(frozen=True)
class Inventory:
    checksums: dict[str, str | None]
    faults: dict[str, str]
    """The outputs that a run would make again, and why."""
    imports: list[str]
    """The top-level names that the user's code imports."""
    home: str
    """Where the commtopo that the Snakefile loads is. In a clone, that is the clone."""


def read_inventory(folder: Path) -> Inventory:
    with TemporaryDirectory() as scratch:
        answer = Path(scratch, "inventory.json")
        # A cluster's profile has no bearing on what is out of date.
        variables = {k: v for k, v in os.environ.items() if k != "SNAKEMAKE_PROFILE"}
        run = subprocess.run(
            [sys.executable, "-m", "snakemake", "--dry-run", "--cores", "1", "--quiet", "rules"],
            cwd=folder,
            env=variables | {INVENTORY: str(answer)},
            stdin=subprocess.DEVNULL,
            capture_output=True,
            text=True,
            errors="replace",
        )
        if run.returncode:
            printed = (run.stdout + run.stderr).strip().rpartition("Building DAG of jobs...\n")[2]
            raise InputError(f"Snakemake cannot plan the study in {folder}:\n{printed}")
        if not answer.is_file():
            raise InputError(f"The Snakefile in {folder} does not load commtopo's rules.")
        return Inventory(**json.loads(answer.read_bytes()))


def write_inventory(
    jobs: Collection[PlannedJob], faults: Mapping[str, str], sources: Iterable[str]
) -> None:
    """Answer from within Snakemake. `sources` are the files that it reads outside any job."""
    made = [path for job in jobs for path in (*job.outputs, *job.logs)]
    read = [path for job in jobs for path in (*job.inputs, *job.step.get("files", ()))]
    loaded = [path for module in list(sys.modules.values()) for path in file_of(module)]
    # A job's inputs keep their names: one that the config gives in full would not move with it.
    own = with_imports([*map(portable, sources), *loaded, *read])
    receipts = [receipt_path(path).as_posix() for path in (*made, *read)]
    names = {file.as_posix() for path in {*made, *own, *receipts} for file in files(path)}
    code = [name for name in names if name.endswith((".py", ".smk", "Snakefile"))]
    inventory = Inventory(
        {name: checksum(name) for name in sorted(names)},
        dict(faults),
        sorted(libraries_in(code)),
        str(HOME),
    )
    Path(os.environ[INVENTORY]).write_text(json.dumps(asdict(inventory)), encoding="utf-8")
