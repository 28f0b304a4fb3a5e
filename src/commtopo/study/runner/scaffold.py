"""A new study folder, which runs the installed package's workflow."""

import os
import re
import shutil
import sys
import warnings
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import yaml

from commtopo.api.knowledge import ModelOptions
from commtopo.api.options import SelectionOptions
from commtopo.control.settings import Mpc
from commtopo.core.atomic import copy_file, write_text
from commtopo.core.errors import InputError
from commtopo.core.options import among
from commtopo.readers.agent_columns import roles_in
from commtopo.readers.cost_table import read_cost_table
from commtopo.readers.load import read_logs
from commtopo.readers.options import ReadOptions
from commtopo.study.config.load import load_study
from commtopo.study.config.template import measured_config
from commtopo.study.runner.dvc_ignore import with_block
from commtopo.study.runner.dvc_setup import (
    MEASURED,
    git,
    record_outputs,
    start_history,
    track_measured,
)
from commtopo.study.sources import HOME
from commtopo.topology.rules import Rules, build_network

TEMPLATES = {
    "Snakefile": "workflow/template/Snakefile.in",
    "config.yaml": "config/quick.yaml",
    "dvc.yaml": "workflow/template/dvc.yaml.in",
    ".gitignore": "workflow/template/gitignore.in",
    "profiles/default/config.yaml": "profiles/default/config.yaml",
    "profiles/slurm/config.yaml": "profiles/slurm/config.yaml",
}
STUDY_OWNS = ("data", "results", "provenance", "dvc.lock", "measured.dvc")
"""What a run would write over."""
MEASURED_INPUT = """\
      - Snakefile
      # Your own files. They must not be an output, which `dvc exp run` would revert.
      - measured
"""


def create_study(folder: Path, files: Sequence[Path], given: Mapping[str, Any]) -> None:
    """Write the folder, or nothing at all if that would replace a file or an option is at fault.

    With files, it studies them under the options `given`. Without, it studies a simulated plant.
    """
    texts = {name: (HOME / source).read_text("utf-8") for name, source in TEMPLATES.items()}
    texts[".dvcignore"] = with_block("__pycache__/\n.*.partial\n", [])
    texts[".dvc/.gitignore"] = "/config.local\n/tmp\n/cache\n"
    texts[".dvc/config"] = _dvc_config(folder)
    table = [given["cost"]] if isinstance(given.get("cost"), Path) else []
    copies = _destinations([*files, *table])
    if files:
        texts["config.yaml"] = _checked_config(files, list(copies), given)
        texts["dvc.yaml"] = texts["dvc.yaml"].replace("      - Snakefile\n", MEASURED_INPUT)
        # Under rules on links there are no bounds, and `dvc plots` would miss their figure.
        texts["dvc.yaml"] = texts["dvc.yaml"].replace("  - results/figures/bounds.png\n", "")
    copies = {name: file for name, file in copies.items() if not _same(folder / name, file)}
    _refuse_clashes(folder, [*texts, *copies, *STUDY_OWNS])
    for name in (*texts, *copies):
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
    (folder / MEASURED).mkdir(exist_ok=True)
    for name, file in copies.items():
        copy_file(file, folder / name)
    for name, text in texts.items():
        write_text(text, folder / name)
    # Status 1 means that an enclosing repository tracks this folder, which is all that DVC needs.
    if git(folder, "check-ignore", "--quiet", "dvc.yaml") != 1:
        git(folder, "init", "--quiet")
    if files:
        track_measured(folder)
    record_outputs(folder)
    start_history(folder, [*texts, "dvc.lock", *[f"{MEASURED}.dvc"] * bool(files)])


def _checked_config(files: Sequence[Path], copies: list[str], given: Mapping[str, Any]) -> str:
    """Return the config for these copies, which end with any cost table's, if it would run."""
    reading, written = among(ReadOptions, given), dict(given)
    with warnings.catch_warnings(action="ignore"):  # The run shows them.
        layout = read_logs(files, reading).record.layout
    mpc = among(Mpc, given)
    SelectionOptions.under(mpc.controller, given)
    mpc.check(layout)
    ModelOptions.under(mpc.controller, given).about(layout)
    cost = given.get("cost", 0.0)
    if isinstance(cost, Path):
        cost, written["cost"] = read_cost_table(cost, layout.names, reading), copies[-1]
    build_network(layout.names, cost, among(Rules, given))
    roles = roles_in(reading)
    written["agents"] = {name: {"inputs": u, "outputs": y} for name, u, y in roles.agents}
    written["shared"] = roles.shared
    if pairs := roles.disturbances:
        written["disturbances"] = {name: [c for a, c in pairs if a == name] for name, _ in pairs}
    text = measured_config(copies[: len(files)], len(layout.agents), written)
    load_study(yaml.safe_load(text))
    return text


def _dvc_config(folder: Path) -> str:
    # DVC's config has no escapes, so the archive's name keeps only harmless characters.
    name = "".join(c if c.isalnum() or c in "._" else "-" for c in folder.resolve().name)
    # Only an absolute path serves a clone in another folder, or `dvc get`.
    parent = folder.resolve().parent.as_posix().rstrip("/")
    if not parent.isprintable() or '"' in parent or "%(" in parent:
        parent = "../.."
    # On Windows, DVC reads its config in the local code page and not as UTF-8.
    if sys.platform == "win32" and not (parent + name).isascii():
        parent, name = "../..", re.sub(r"[^!-~]", "-", name)
    return (
        "[core]\n    analytics = false\n    check_update = false\n    remote = archive\n"
        + ("" if shutil.which("git") else "    no_scm = true\n")
        + f'[\'remote "archive"\']\n    url = "{parent}/{name}-archive"\n'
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
