"""A study as one ZIP file, to publish with a paper: its results, and all that made them."""

import hashlib
import io
import os
import sys
from collections.abc import Mapping
from pathlib import Path, PurePosixPath
from typing import IO
from zipfile import ZipFile

from commtopo.core.atomic import atomic_path
from commtopo.core.errors import CommtopoError, InputError
from commtopo.core.notices import some_of
from commtopo.study.runner.dvc_setup import MEASURED
from commtopo.study.runner.inventory import Inventory, read_inventory
from commtopo.study.runner.pins import pinned_requirements
from commtopo.study.runner.receipts import OUTPUT_FOLDERS, RECEIPTS, files
from commtopo.study.runner.wheel import build_wheel, zip_entry
from commtopo.study.sources import HOME

TOP = "study"
"""The one folder in the file. Its name is fixed, so that a clone gives the same bytes."""
SUMS = "SHA256SUMS"
IF_PRESENT = "profiles/default/config.yaml", "LICENSE", "CITATION.cff"


def write_deposit(folder: Path, path: Path) -> list[str]:
    """Write the deposit whole or not at all, and return warnings of what it lacks."""
    if not any((folder / name).is_file() for name in ("Snakefile", "workflow/Snakefile")):
        raise InputError(f"{folder} is not a study folder: it has no Snakefile.")
    _check_destination(folder, path)
    inventory = read_inventory(folder)
    _check_results(inventory)
    wheel_name, wheel = build_wheel(Path(inventory.home))
    requirements, unpinned = pinned_requirements(inventory.imports)
    python = "{}.{}".format(*sys.version_info)
    readme = (HOME / "workflow/template/deposit.md.in").read_text("utf-8")
    added = {
        "README.md": readme.format(wheel=wheel_name, python=python).encode(),
        "requirements.txt": requirements.encode(),
        wheel_name: wheel,
    }
    copied = {n: None for n in IF_PRESENT if (folder / n).is_file()} | inventory.checksums
    if taken := sorted(copied.keys() & {*added, SUMS}):
        raise InputError(f"A deposit has its own {some_of(taken)}. Rename the study's.")

    with atomic_path(path) as scratch:
        with ZipFile(scratch, "w") as archive:
            sums = {name: _add(archive, name, io.BytesIO(data)) for name, data in added.items()}
            for name, expected in sorted(copied.items()):
                with (folder / name).open("rb") as file:
                    sums[name] = _add(archive, name, file)
                if expected not in (None, sums[name]):
                    raise CommtopoError(f"{name} changed while it was deposited. Try again.")
            _add(archive, SUMS, io.BytesIO(checksum_list(sums).encode()))
        # Another program may have taken the name meanwhile.
        _check_destination(folder, path)
    return _warnings(folder, copied, unpinned)


def checksum_list(sums: Mapping[str, str]) -> str:
    """Return what `sha256sum` would print. A backslash first marks a line that has escapes."""
    lines = []
    for name, digest in sorted(sums.items()):
        escaped = name.replace("\\", "\\\\").replace("\n", "\\n").replace("\r", "\\r")
        mark = "\\" * (escaped != name)
        lines.append(f"{mark}{digest}  {'./-' if name == '-' else escaped}\n")
    return "".join(lines)


def _check_destination(folder: Path, path: Path) -> None:
    if path.suffix.lower() != ".zip":
        raise InputError(f"A deposit is a ZIP file, so its name must end in .zip, unlike {path}.")
    if os.path.lexists(path):
        raise InputError(f"{path} exists, and a deposit replaces nothing. Choose another name.")
    if not path.parent.is_dir():
        raise InputError(f"There is no folder {path.parent} for the deposit.")
    for name in (*OUTPUT_FOLDERS, RECEIPTS, MEASURED):
        if path.resolve().is_relative_to((folder / name).resolve()):
            raise InputError(f"Write the deposit outside {name}/, which is part of the study.")


def _check_results(inventory: Inventory) -> None:
    if inventory.faults:
        groups: dict[str, list[str]] = {}
        for output, why in inventory.faults.items():
            groups.setdefault(why, []).append(output)
        causes = "".join(f"\n  {why}: {some_of(names, 3)}" for why, names in groups.items())
        raise InputError(
            f"Nothing was deposited, because the study is not up to date:{causes}\nRun `dvc repro` "
            "(`make` in commtopo's repository), or `dvc pull` if the results are archived."
        )
    names = inventory.checksums
    if outside := [n for n in names if Path(n).anchor or ".." in PurePosixPath(n).parts]:
        raise InputError(
            f"The study uses {some_of(outside)}, which an unpacked deposit would not find. Put "
            "such a file in the study's folder, name it by its path from there, and run again."
        )
    if undecodable := [ascii(n) for n in names if n.encode(errors="ignore").decode() != n]:
        raise InputError(f"A ZIP file takes only names in UTF-8. Rename {some_of(undecodable)}.")


def _add(archive: ZipFile, name: str, file: IO[bytes]) -> str:
    """Return the checksum of the very bytes that were written."""
    # By its content, since not every file system and checkout keeps the permission.
    is_program = file.read(4).startswith((b"#!", b"\x7fELF"))
    entry, digest = zip_entry(f"{TOP}/{name}", is_program=is_program), hashlib.sha256()
    entry.file_size = file.seek(0, os.SEEK_END)  # Tells ZipFile whether it needs ZIP64.
    file.seek(0)
    with archive.open(entry, "w") as member:
        while block := file.read(2**20):
            digest.update(block)
            member.write(block)
    return digest.hexdigest()


def _warnings(folder: Path, copied: Mapping[str, object], unpinned: list[str]) -> list[str]:
    found = (file for top in (*OUTPUT_FOLDERS, MEASURED) for file in files(folder / top))
    shown = (f for f in found if f.name != "README.md" and not f.name.startswith("."))
    messages = []
    if left := [n for f in shown if (n := f.relative_to(folder).as_posix()) not in copied]:
        messages.append(f"The deposit leaves out {some_of(left)}, which the study does not use.")
    if unpinned:
        messages.append(
            f"{some_of(unpinned)} came from a folder or a URL, so requirements.txt has only a "
            "comment for it. Tell your readers where to get it."
        )
    return messages
