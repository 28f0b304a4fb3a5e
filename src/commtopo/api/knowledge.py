"""What the user knows of the plant: as options, and as facts about the record's signals."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

from commtopo.control.kinds import KINDS
from commtopo.control.objective import Range
from commtopo.core.agents import Layout
from commtopo.core.errors import InputError
from commtopo.core.options import Kind, among, option
from commtopo.identification.knowledge import Knowledge, KnownGain
from commtopo.readers.column_names import one_of


@dataclass(frozen=True)
class ModelOptions:
    """What every model of the plant must agree with."""

    gains: Mapping[tuple[str, str] | str, Range] | None = option(
        None,
        Kind.GAINS,
        "A steady gain's range in the file's units, under arx. 0: is a sign, and 0:0 no effect.",
        "OUTPUT:INPUT=LOW:HIGH",
        "--gain",
    )
    integrating: Sequence[str] = option(
        (), Kind.NAMES, "An output that ramps, such as a level, under arx.", "OUTPUT"
    )

    @classmethod
    def under(cls, controller: str, options: Mapping[str, Any]) -> ModelOptions:
        """Return them, unless the controller has no model to which they could apply."""
        told = among(cls, options)
        if KINDS[controller].uses_predictor and (told.gains or told.integrating):
            raise InputError(
                f"`{'gains' if told.gains else 'integrating'}` needs `controller='arx'`: "
                f"{controller} has no model of the plant that could be held to it."
            )
        return told

    def about(self, layout: Layout) -> Knowledge:
        gains: dict[tuple[str, str], KnownGain] = {}
        for key, (low, high) in (self.gains or {}).items():
            path = _path(key, layout)
            subject = f"`gains`: the gain of {path[0]!r} from {path[1]!r}"
            low, high = None if low == -math.inf else low, None if high == math.inf else high
            if path in gains:
                raise InputError(f"{subject} is given twice.")
            if low is None and high is None:
                raise InputError(f"{subject} has no bound on either side. Give at least one.")
            if low == math.inf or high == -math.inf:
                raise InputError(f"{subject} cannot be infinite. Use `integrating` for a ramp.")
            if low is not None and high is not None and low > high:
                raise InputError(f"{subject} has a low of {low:g}, above its high of {high:g}.")
            gains[path] = KnownGain(*path, low, high)
        ramps = (one_of(name, layout.outputs, "output", "integrating") for name in self.integrating)
        return Knowledge(tuple(gains.values()), tuple(dict.fromkeys(ramps)))


def _path(key: tuple[str, str] | str, layout: Layout) -> tuple[str, str]:
    """Return the output and the input. A text is split at the colon that leaves two names."""
    if not isinstance(key, str):
        output = one_of(key[0], layout.outputs, "output", "gains")
        return output, one_of(key[1], layout.inputs, "input", "gains")
    splits = [(key[:at], key[at + 1 :]) for at, letter in enumerate(key) if letter == ":"]
    if len(splits) == 1:
        return _path(splits[0], layout)
    paths = []
    for split in splits:
        with suppress(InputError):
            paths.append(_path(split, layout))
    if len(paths) != 1:
        fault = "can be read in several ways" if paths else "does not name an output and an input"
        raise InputError(f"`gains`: {key!r} {fault}, as OUTPUT:INPUT.")
    return paths[0]
