"""The whole config, checked before any job starts."""

import difflib
import re
from collections.abc import Mapping
from pathlib import Path
from typing import Any, get_args

import yaml
from pydantic import ValidationError

from commtopo.core.errors import InputError
from commtopo.core.options import in_keys
from commtopo.study.config.measured import KEYS, MeasuredConfig, MeasuredStudy
from commtopo.study.config.plant import PlantSettings
from commtopo.study.config.sections import (
    Section,
)
from commtopo.study.config.simulated import Study

FAULTS = "The config cannot be used:\n  "
PLANT_KINDS = tuple(
    kind
    for one in get_args(get_args(PlantSettings)[0])
    for kind in get_args(one.model_fields["kind"].annotation)
)


def refuse_ambiguous_yaml(path: Path) -> None:
    """Raise an error for what would be misread silently: a repeated key, or 010 taken for 8."""
    pending, visited = [yaml.compose(path.read_bytes(), yaml.SafeLoader)], set()
    while pending:
        if (node := pending.pop()) in visited:
            continue
        visited.add(node)
        if isinstance(node, yaml.SequenceNode):
            pending += node.value
        elif isinstance(node, yaml.MappingNode):
            lines: dict[str, int] = {}
            for key, value in node.value:
                name, line = str(key.value), key.start_mark.line + 1
                if name in lines:
                    raise InputError(
                        f"{path} gives {name!r} twice, on lines {lines[name]} and {line}. Keep one."
                    )
                lines[name] = line
                pending += [key, value]
        elif node and node.tag.endswith(":int") and re.match(r"[-+]?0\d|.*:", node.value):
            raise InputError(
                f"{path}, line {node.start_mark.line + 1}: YAML does not read {node.value} as a "
                "decimal number. Write it plainly, or in quotes if it is a name."
            )


def load_study(config: Mapping[str, Any]) -> Study | MeasuredStudy:
    """Return the checked config, or raise an error that names every key at fault."""
    config = {key: value for key, value in config.items() if key != "sweep"}
    measured = "measured" in config
    simulated_only = [key for key in Study.model_fields if key not in MeasuredConfig.model_fields]
    if measured and (unused := [key for key in simulated_only if key in config]):
        raise InputError(
            "The config names measured files, so remove what only a simulated plant uses: "
            f"{', '.join(unused)}."
        )
    try:
        return MeasuredStudy.of(config) if measured else Study.model_validate(config)
    except InputError as error:
        raise InputError(FAULTS + in_keys(str(error), KEYS)) from None
    except ValidationError as error:
        faults = dict.fromkeys(_describe(fault) for fault in error.errors())
        raise InputError(FAULTS + "\n  ".join(faults)) from None


def _describe(fault: Mapping[str, Any]) -> str:
    # Pydantic puts the names of a union's members in the path; they are not the user's keys.
    path = [str(part) for part in fault["loc"] if "[" not in str(part)]
    if path[:1] == ["plant"] and path[1:2] and path[1] in PLANT_KINDS:
        del path[1]
    key, message = ".".join(path), fault["msg"].removeprefix("Value error, ")
    if fault["type"] == "extra_forbidden":
        if path[-1] in (known := {*_known_keys(), "sweep"}):
            return f"{key}: no such key here"
        similar = difflib.get_close_matches(path[-1], known, n=1)
        return f"{key}: no such key" + (f"; did you mean {similar[0]!r}?" if similar else "")
    if fault["type"] in ("union_tag_not_found", "union_tag_invalid"):
        return f"{key}.kind: must be one of {', '.join(PLANT_KINDS)}"
    if fault["type"] == "missing":
        return f"{key}: this key is required"
    given = "" if isinstance(fault["input"], Mapping) else f" (got {fault['input']!r})"
    return f"{key}: {message}{given}" if key else message


def _known_keys(section: type[Section] = Section) -> list[str]:
    return [
        *section.model_fields,
        *(k for sub in section.__subclasses__() for k in _known_keys(sub)),
    ]
