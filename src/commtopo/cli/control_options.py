"""The options that describe the controllers."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from typing import Annotated, Any

from commtopo.cli.options import in_panel
from commtopo.control.objective import OTHERS, Range
from commtopo.control.settings import Mpc
from commtopo.core.errors import InputError

control, loop = in_panel("The controllers"), in_panel("The closed loop")
REPEAT = "Repeat it with the name of an agent or a signal."


@dataclass(frozen=True)
class LoopAim:
    select: Annotated[
        str, loop("Choose links for prediction, or with --links for control.", metavar="AIM")
    ] = "prediction"
    stable: Annotated[bool, loop("Take only links whose loop is stable.", "--stable")] = False
    steps: Annotated[int, loop("Samples in the expected control cost.", metavar="N")] = 100
    stability: Annotated[
        bool | None, loop("Report the loop's stability. Default: for small plants.")
    ] = None


@dataclass(frozen=True)
class Control:
    controller: Annotated[str | None, control("spc (default) or deepc.", metavar="NAME")] = None
    output_weight: Annotated[
        list[str] | None, control(f"Q, 1 by default. {REPEAT}", metavar="[NAME=]Q")
    ] = None
    input_weight: Annotated[
        list[str] | None, control(f"R, 1 by default. {REPEAT}", metavar="[NAME=]R")
    ] = None
    set_point: Annotated[
        list[str] | None,
        control("In the file's units. Default: the signal's mean.", metavar="[NAME=]VALUE"),
    ] = None
    input_limits: Annotated[
        list[str] | None,
        control("Hard limits in the file's units. A side may be empty.", metavar="[NAME=]LOW:HIGH"),
    ] = None
    output_limits: Annotated[
        list[str] | None, control("Soft limits, likewise.", metavar="[NAME=]LOW:HIGH")
    ] = None
    violation_weight: Annotated[
        float | None, control("The price of passing an output limit.", metavar="W")
    ] = None
    consistency: Annotated[
        float | None, control("Keep each plan within D of the last one sent.", metavar="D")
    ] = None
    slack_weight: Annotated[
        float | None, control("deepc's trust in measurements.", metavar="W")
    ] = None
    projection_weight: Annotated[float | None, control("deepc's regulariser.", metavar="W")] = None

    def over(self, base: Mpc) -> Mpc:
        """Return `base` with the options that were given in place of its own."""
        changes = {name: value for name, value in vars(self).items() if value is not None}
        for option, field, parse in (
            ("output_weight", "output_weight", float),
            ("input_weight", "input_weight", float),
            ("set_point", "set_points", float),
            ("input_limits", "input_limits", _range),
            ("output_limits", "output_limits", _range),
        ):
            if texts := changes.pop(option, None):
                changes[field] = _merged(getattr(base, field), _by_name(option, texts, parse))
        return replace(base, **changes)


def _merged(before: Any, given: dict[str, Any]) -> dict[str, Any]:
    if before is None or OTHERS in given:
        return given
    return {**(before if isinstance(before, Mapping) else {OTHERS: before}), **given}


def _by_name(option: str, texts: list[str], parse: Callable[[str], Any]) -> dict[str, Any]:
    flag, values = f"--{option.replace('_', '-')}", dict[str, Any]()
    for text in texts:
        name, _, value = (part.strip() for part in text.rpartition("="))
        if (name or OTHERS) in values:
            raise InputError(f"{flag} is given twice for {name or 'every signal'}.")
        try:
            values[name or OTHERS] = parse(value)
        except ValueError:
            form = "LOW:HIGH" if parse is _range else "a number"
            raise InputError(f"{flag} {text}: expected {form}, after an optional NAME=.") from None
    return values


def _range(text: str) -> Range:
    low, high = (float(side) if side.strip() else None for side in text.split(":"))
    return low, high
