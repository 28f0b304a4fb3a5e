"""Any discrete state-space model, with its inputs and outputs shared out among agents."""

import zipfile
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from commtopo.core.agents import Agent, Layout
from commtopo.core.errors import InputError
from commtopo.core.system import System
from commtopo.core.types import Floats

Partition = Mapping[str, tuple[Sequence[int | str], Sequence[int | str]]]
"""Each agent's inputs and outputs, as positions from 1 or as the model's own labels."""


def from_object(model: Any, agents: Partition) -> System:
    """Return a python-control or SciPy state-space system as a plant."""
    if not all(hasattr(model, name) for name in ("A", "B", "C", "D", "dt")):
        raise InputError(
            f"A {type(model).__name__} is not a state-space system. Convert it with control.ss."
        )
    if not model.dt:
        raise InputError(
            "The system is not in discrete time. Discretise it, as with system.sample(0.1)."
        )
    matrices = {name: getattr(model, name) for name in "ABCD"}
    labels = getattr(model, "input_labels", ()), getattr(model, "output_labels", ())
    return from_matrices(matrices, agents, *labels)


def from_file(path: Path, agents: Partition) -> System:
    """Read matrices named A, B, C and optionally D from a .npz, .mat, .json or .yaml file."""
    if not path.is_file():
        raise InputError(f"{path} does not exist.")
    try:
        return from_matrices(_read(path), agents)
    except (OSError, ValueError, EOFError, zipfile.BadZipFile) as error:
        raise InputError(f"{path}: {error}") from error


def from_matrices(
    matrices: Mapping[str, Any],
    agents: Partition,
    input_labels: Sequence[str] = (),
    output_labels: Sequence[str] = (),
) -> System:
    """Return the plant. Inputs that no agent sets stay at zero, and unread outputs are dropped."""
    named = {str(name).upper(): value for name, value in matrices.items()}
    a, b, c = (_matrix(named, name) for name in "ABC")
    d = _matrix(named, "D") if "D" in named else np.zeros((1, 1))
    if d.shape == (1, 1) and not d.any():
        d = np.zeros((len(c), b.shape[1]))
    if d.shape != (len(c), b.shape[1]):
        raise InputError(f"Matrix D has shape {d.shape}, but C and B need {len(c), b.shape[1]}.")
    inputs = _positions([own for own, _ in agents.values()], input_labels, b.shape[1], "input")
    outputs = _positions([own for _, own in agents.values()], output_labels, len(c), "output")
    layout = Layout(
        tuple(
            Agent(str(name), _names(f"u_{name}", len(sets)), _names(f"y_{name}", len(reads)))
            for name, (sets, reads) in agents.items()
        )
    )
    return System(a, b[:, inputs], c[outputs], d[outputs][:, inputs], layout)


def _read(path: Path) -> Mapping[str, Any]:
    suffix = path.suffix.lower()
    if suffix == ".npz":
        with np.load(path) as archive:
            return dict(archive)
    if suffix == ".mat":
        from scipy.io import loadmat
        from scipy.io.matlab import MatReadError

        try:
            stored = loadmat(path)
        except (NotImplementedError, MatReadError, IndexError) as error:
            raise InputError("this is not a MATLAB file saved with -v7 or older.") from error
        return {k: v.toarray() if hasattr(v, "toarray") else v for k, v in stored.items()}
    if suffix in (".json", ".yaml", ".yml"):
        import yaml

        try:
            content = yaml.safe_load(path.read_bytes().replace(b"\t", b" "))
        except yaml.YAMLError as error:
            raise InputError(str(error)) from error
        return content if isinstance(content, dict) else {}
    raise InputError("matrices are read from .npz, .mat, .json and .yaml files.")


def _matrix(named: Mapping[str, Any], name: str) -> Floats:
    if name not in named:
        raise InputError(f"There is no matrix {name}. A plant needs A, B and C.")
    try:
        values = np.asarray(named[name])
        matrix = np.atleast_2d(values.real.astype(float))
    except (TypeError, ValueError):
        raise InputError(f"Matrix {name} must be equally long rows of numbers.") from None
    if matrix.ndim > 2 or np.iscomplexobj(values) or not np.isfinite(matrix).all():
        raise InputError(f"Matrix {name} must have two dimensions and hold finite real numbers.")
    return matrix


def _positions(
    by_agent: Sequence[Sequence[int | str]], labels: Sequence[str], count: int, role: str
) -> list[int]:
    known: dict[int | str, int] = {position + 1: position for position in range(count)}
    known.update({label: position for position, label in enumerate(labels)})
    positions: list[int] = []
    for key in (key for own in by_agent for key in own):
        if key not in known:
            raise InputError(f"The plant has no {role} {key!r}. Its {role}s are 1 to {count}.")
        if known[key] in positions:
            raise InputError(f"The plant's {role} {key!r} is listed twice. It has one agent.")
        positions.append(known[key])
    return positions


def _names(stem: str, count: int) -> tuple[str, ...]:
    return (stem,) if count == 1 else tuple(f"{stem}.{k + 1}" for k in range(count))
