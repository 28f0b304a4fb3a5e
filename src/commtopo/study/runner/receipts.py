"""Each output's receipt: the step and inputs that made it, and the checksum that it had then."""

import hashlib
import json
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from commtopo.core.atomic import write_text

RECEIPTS = Path("provenance")


def checksum(path: str) -> str | None:
    """Return the file's SHA-256, or None if there is no such file."""
    if not Path(path).is_file():
        return None
    with Path(path).open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()


def receipt_path(output: str) -> Path:
    return RECEIPTS / f"{output}.json"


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
