"""The config's `sweep` section: the same study at each point of a grid of its keys."""

from __future__ import annotations

import hashlib
import json
import re
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass
from itertools import permutations, product
from typing import Any

from commtopo.core.errors import InputError
from commtopo.core.options import as_yaml
from commtopo.study.config.load import FAULTS, load_study
from commtopo.study.config.measured import MeasuredStudy
from commtopo.study.config.simulated import Study

POINTS_FOLDER = "results/sweep"


@dataclass(frozen=True)
class Sweep:
    axes: dict[str, list[float | str]]
    """Each key's values, as numbers if they all are, and otherwise as the config writes them."""
    folders: list[str]
    """Where each point keeps its data/ and results/. The last key changes fastest."""
    studies: dict[str, Study | MeasuredStudy]
    """By folder. The config's own study is in "", and serves any point that equals it."""


def load_sweep(config: Mapping[str, Any]) -> Sweep:
    """Check the study at every point. Without a sweep there are none."""
    base, grid = load_study(config), config.get("sweep") or {}
    if not isinstance(grid, Mapping):
        raise InputError(f"{FAULTS}sweep: must give each key a list, as in {{seed: [0, 1]}}")
    axes = {str(key): _labels(str(key), values) for key, values in grid.items()}
    given = dict(zip(axes, grid.values(), strict=True))
    paths = {key: re.sub(r"\[(\d+)\]", r".\1", key).split(".") for key in axes}
    for outer, inner in permutations(axes, 2):
        head, rest = paths[inner][: len(paths[outer])], paths[inner][len(paths[outer]) :]
        if head == paths[outer] and any(_states(value, rest) for value in given[outer]):
            raise InputError(f"{FAULTS}sweep.{inner}: the values of {outer} set it too")
    folders, studies = [], {"": base}
    for position in product(*(range(len(labels)) for labels in axes.values())) if axes else ():
        places = dict(zip(axes, position, strict=True))
        changed, point = config, {key: axes[key][place] for key, place in places.items()}
        for key in sorted(axes, key=lambda key: len(paths[key])):  # A section, then a key in it.
            changed = _with(changed, paths[key], given[key][places[key]], key)
        try:
            study = load_study(changed)
        except InputError as error:
            where = ", ".join(f"{key} = {label}" for key, label in point.items())
            faults = str(error).removeprefix(FAULTS)
            raise InputError(f"{FAULTS}sweep, at {where}:\n  {faults}") from None
        folders.append("" if repr(study) == repr(base) else _folder_of(point))
        studies[folders[-1]] = study
    return Sweep(axes, folders, studies)


def _labels(key: str, values: Any) -> list[float | str]:
    if key.partition(".")[0] == "sweep":
        raise InputError(f"{FAULTS}sweep.{key}: a sweep cannot sweep itself")
    if values == []:
        raise InputError(f"{FAULTS}sweep.{key}: needs at least one value")
    if not isinstance(values, list):
        raise InputError(f"{FAULTS}sweep.{key}: must be a list of values, under its dotted name")
    labels: list[Any] = [value if isinstance(value, str) else as_yaml(value) for value in values]
    with suppress(TypeError, ValueError):
        if not any(isinstance(value, bool) for value in values):
            # YAML leaves 1e3 as text.
            labels = [value if isinstance(value, int) else float(value) for value in values]
    if len(set(labels)) < len(labels):
        raise InputError(f"{FAULTS}sweep.{key}: must not repeat a value")
    return labels


def _states(value: Any, path: list[str]) -> bool:
    """Whether a value settles what is at this path within it. Only a section can leave it open."""
    if not (path and isinstance(value, Mapping)):
        return True
    return any(str(name) == path[0] and _states(own, path[1:]) for name, own in value.items())


def _with(section: Any, path: list[str], value: Any, key: str) -> Any:
    """Return a copy with the value at this path. A number in it counts a list's entries from 0."""
    if not path:
        return value
    if isinstance(section, list) and path[0].isdecimal() and int(path[0]) < len(section):
        at = int(path[0])
        return [*section[:at], _with(section[at], path[1:], value, key), *section[at + 1 :]]
    if not isinstance(section, Mapping | None):
        holds = f"entries 0 to {len(section) - 1}" if isinstance(section, list) else "one value"
        raise InputError(f"{FAULTS}sweep.{key}: there is no {path[0]!r} where it has {holds}")
    # A signal's name may have dots in it, and YAML reads an agent named 1 as a number.
    names = {str(name): name for name in section or {}}
    length = max((n for n in range(1, len(path) + 1) if ".".join(path[:n]) in names), default=1)
    name, own = names.get(".".join(path[:length]), path[0]), section or {}
    return {**own, name: _with(own.get(name), path[length:], value, key)}


def _folder_of(point: Mapping[str, float | str]) -> str:
    """Its values alone name it, so it stays as the grid grows. As a hash they suit any path."""
    texts = {key: str(label).removesuffix(".0") for key, label in point.items()}
    digest = hashlib.sha256(json.dumps(texts, sort_keys=True).encode()).hexdigest()
    return f"{POINTS_FOLDER}/{digest[:12]}/"
