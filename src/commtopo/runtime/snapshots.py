"""An agent's memory as plain values. Each of its parts lists what it remembers as `KEPT`."""

from __future__ import annotations

import json
import zlib
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from commtopo.core.errors import InputError
from commtopo.runtime.kit import Kit

VERSION = 1


def taken(kit: Kit, parts: Sequence[Any]) -> dict[str, Any]:
    """The memory is one text, since strict JSON has no NaN."""
    kept = [{name: getattr(part, name) for name in part.KEPT} for part in parts]
    memory = json.dumps(kept, default=np.ndarray.tolist)
    return {**_label(kit), "memory": memory, "checksum": zlib.crc32(memory.encode())}


def restore(kit: Kit, parts: Sequence[Any], snapshot: Mapping[str, Any]) -> None:
    memory = snapshot.get("memory") if isinstance(snapshot, Mapping) else None
    if not isinstance(memory, str) or snapshot.get("checksum") != zlib.crc32(memory.encode()):
        raise InputError("The snapshot is damaged, or is not one that an agent gave.")
    if not _label(kit).items() <= snapshot.items():
        raise InputError(f"The snapshot is not of agent {kit.name!r} of this design.")
    for part, kept in zip(parts, json.loads(memory), strict=True):
        for name in part.KEPT:
            if isinstance(old := getattr(part, name), np.ndarray):
                old[:] = kept[name]
            else:
                setattr(part, name, kept[name])


def _label(kit: Kit) -> dict[str, Any]:
    return {"version": VERSION, "agent": kit.name, "mark": kit.mark}
