"""What `make` does: bring the study up to date with Snakemake, and record it with DVC."""

import json
import os
import subprocess
import sys
from pathlib import Path

import psutil
from ruamel.yaml.comments import CommentedMap

from commtopo.core.atomic import write_text
from commtopo.core.errors import InputError
from commtopo.study.runner.audit import claim_folder
from commtopo.study.runner.dvc_files import as_yaml, path_of, read_yaml
from commtopo.study.runner.dvc_ignore import shown_results
from commtopo.study.runner.dvc_setup import git
from commtopo.study.runner.receipts import is_archived

SCRATCH = Path(".dvc/tmp")
PIPELINE = Path("dvc.yaml")


def run(*command: str) -> None:
    if status := subprocess.run([sys.executable, "-m", *command]).returncode:
        sys.exit(status)


def take_turn() -> None:
    """Stop if another `make` is at work here. Snakemake's own claim ends before DVC records."""
    SCRATCH.mkdir(exist_ok=True)
    try:
        claim_folder(SCRATCH / "make.lock")
    except InputError as error:
        sys.exit(str(error))
    # DVC clears a killed run's lock only if the process is fully gone and the file is whole.
    if not dvc_is_running():
        (SCRATCH / "rwlock").unlink(missing_ok=True)


def dvc_is_running() -> bool:
    try:
        holders = json.loads((SCRATCH / "rwlock").read_text())
    except (OSError, ValueError):
        return False
    readers = [holder for group in holders.get("read", {}).values() for holder in group]
    return any(is_dvc(holder["pid"]) for holder in [*readers, *holders.get("write", {}).values()])


def is_dvc(pid: int) -> bool:
    try:
        return pid != os.getpid() and "dvc" in " ".join(psutil.Process(pid).cmdline())
    except psutil.NoSuchProcess:
        return False
    except psutil.AccessDenied:
        return True


def list_outputs() -> None:
    """DVC has no optional outputs, and takes no folder in which git tracks a file."""
    pipeline = read_yaml(PIPELINE)
    outputs = pipeline["stages"]["study"]["outs"]
    listed = {path_of(entry): entry for entry in outputs}
    kept = {*shown_results(), *(name for name in listed if not is_archived(name))}
    if kept != set(listed):
        entries = [listed.get(name) or entry_for(name) for name in sorted(kept)]
        for position, entry in enumerate(entries):
            outputs.insert(position, entry)
        del outputs[len(entries) :]
        write_text(as_yaml(pipeline), PIPELINE)


def entry_for(name: str) -> dict[str, CommentedMap]:
    options = CommentedMap(persist=True)
    if Path(name).match("results/*.csv") or name == "results/metrics.json":
        options["cache"] = False
    options.fa.set_flow_style()
    return {name: options}


take_turn()
run("snakemake")
if git(Path(), "ls-files", "--error-unmatch", str(PIPELINE)) == 0:
    list_outputs()
    run("dvc", "commit", "--force", "--no-relink", "--quiet", str(PIPELINE))
    print("The study is up to date in data/ and results/, and recorded in dvc.lock.")
else:
    print("The study is up to date in data/ and results/. Without git, DVC has not recorded it.")
