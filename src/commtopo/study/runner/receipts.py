"""Each output's receipt: the step and inputs that made it, and the checksum that it had then."""

import hashlib
import json
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any
from urllib.parse import quote, unquote

from commtopo.core.atomic import write_text

RECEIPTS = Path("provenance")
OUTPUT_FOLDERS = ("data", "results")
ELSEWHERE = "elsewhere"
"""Holds the receipts of what a user's rule writes outside those folders."""


def checksum(path: str) -> str | None:
    """Return the SHA-256 of a file, or of a folder's names and files, or None if it is neither."""
    if Path(path).is_dir():
        listing = [(file.relative_to(path).as_posix(), checksum(str(file))) for file in files(path)]
        return hashlib.sha256(json.dumps(sorted(listing)).encode()).hexdigest()
    if not Path(path).is_file():
        return None
    with Path(path).open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()


def files(path: str | Path) -> list[Path]:
    """Return the file itself, or those in the folder, but for the caches that Python leaves."""
    found = (Path(path), *Path(path).rglob("*"))
    return sorted(file for file in found if file.is_file() and file.parent.name != "__pycache__")


def is_archived(output: str) -> bool:
    return output.partition("/")[0] in OUTPUT_FOLDERS


def filed_as(output: str) -> str:
    """Return a name for the output that stays inside any folder, even if its own is ../x or /x."""
    return output if is_archived(output) else f"{ELSEWHERE}/{quote(output, safe='')}"


def receipt_path(output: str) -> Path:
    return RECEIPTS / f"{filed_as(output)}.json"


def receipted(folder: Path = Path()) -> list[str]:
    """Return the outputs that have a receipt, whether or not they exist."""
    home = folder / RECEIPTS
    receipts = (file for top in (*OUTPUT_FOLDERS, ELSEWHERE) for file in files(home / top))
    names = (r.relative_to(home).as_posix()[:-5] for r in receipts if r.suffix == ".json")
    return [name if is_archived(name) else unquote(name.partition("/")[2]) for name in names]


def write_receipt(output: str, facts: Mapping[str, Any]) -> None:
    path = receipt_path(output)
    path.parent.mkdir(parents=True, exist_ok=True)
    write_text(json.dumps({"sha256": checksum(output), **facts}, indent=2) + "\n", path)


def read_receipt(output: str) -> dict[str, Any]:
    """Return the receipt, or an empty one if it is missing or damaged."""
    try:
        receipt = json.loads(receipt_path(output).read_bytes())
    except (OSError, ValueError):
        return {}
    return receipt if isinstance(receipt, dict) else {}


def merge_settings(sources: Sequence[Mapping[str, Any]]) -> dict[str, Any]:
    """Join the settings of several inputs. A key on which they differ lists its values."""
    values: dict[str, list[Any]] = {}
    for source in sources:
        for key, value in source.items():
            if value not in values.setdefault(key, []):
                values[key].append(value)
    return {key: found[0] if len(found) == 1 else found for key, found in values.items()}
