"""Reopening a saved design, and refusing a damaged one."""

from __future__ import annotations

import json
import re
from collections.abc import Iterator
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from commtopo.api.case import Case
from commtopo.api.result import Design
from commtopo.control.selection.account import selection_from_json
from commtopo.control.settings import Mpc
from commtopo.core.errors import InputError
from commtopo.core.notices import notices_from_json
from commtopo.core.progress import Progress
from commtopo.evaluation.cross_validation import Choice
from commtopo.evaluation.knee import Knee
from commtopo.records.record import Record
from commtopo.topology.link_policy import LinkPolicy
from commtopo.topology.solution import Solution

if TYPE_CHECKING:
    import xarray as xr

HAVE_GAPS = ("record", "logged_set_point", "left_out", "link_cost")
"""A missing measurement is NaN, and a forbidden link costs infinity."""


def open_design(path: str | PathLike[str], *, progress: bool = True) -> Design:
    """Reopen a saved design. It is whole, and needs no other file.

    Parameters
    ----------
    path : path
        A file that `Design.save` or ``commtopo design -o`` wrote.
    progress : bool, default True
        Show any step that takes over two seconds on standard error.

    Returns
    -------
    Design

    Raises
    ------
    InputError
        If the file is not a design or is damaged, or a newer commtopo wrote it.

    Examples
    --------
    >>> design = commtopo.design(commtopo.example(), shared="outdoor", links=6)
    >>> design.save("design.nc")
    >>> commtopo.open_design("design.nc").links == design.links
    True
    """
    from commtopo.core.netcdf import damaged, read_dataset

    dataset = read_dataset(Path(path))
    if "trial" in dataset.dims:
        raise InputError(
            f"{path} holds a study's trials. `commtopo.open_study` opens each of them."
        )
    if not {"coefficient", "intercept"} & set(dataset) or "choice" not in dataset.attrs:
        raise InputError(f"{path} is not a design saved by `commtopo design -o` or Design.save.")
    # A file without checksums shows its damage only here.
    if fault := next(_faults(dataset), None):
        raise damaged(Path(path), fault)
    try:
        return _from_dataset(dataset, Progress(shown=progress))
    except KeyError as error:
        # xarray puts a sentence around the name.
        name = re.search(r"'\w+'", str(error))
        raise damaged(Path(path), f"{name[0] if name else 'a part'} is missing") from error
    except (IndexError, TypeError, ValueError) as error:
        raise damaged(Path(path), f"its parts do not fit together ({error})") from error


def _faults(dataset: xr.Dataset) -> Iterator[str]:
    """Yield those that would raise no error, since a default or a NaN would take their place."""
    needed = ["signal", "agent", *["arx", "mpc", "selection"] * ("arx_gain" in dataset)]
    for name in needed:
        if name not in dataset.variables and name not in dataset.attrs:
            yield f"{name!r} is missing"
    for key, array in dataset.data_vars.items():
        if array.dtype.kind == "f" and key not in HAVE_GAPS and not np.isfinite(array).all():
            yield f"{key!r} holds a value that is not finite"


def _from_dataset(dataset: xr.Dataset, progress: Progress) -> Design:
    from commtopo.core.netcdf import parameters_of

    given, choice = parameters_of(dataset), json.loads(dataset.attrs["choice"])
    case = Case.from_parameters(given, Record.from_dataset(dataset), progress)
    knee, controllers = json.loads(dataset.attrs.get("knee", "null")), None
    if "arx_gain" in dataset or "arx_term" in dataset:
        from commtopo.control.arx.controllers import Controllers

        controllers = Controllers.from_dataset(dataset, case.knowledge)
    solution = Solution.from_dataset(dataset)
    return Design(
        case,
        LinkPolicy.from_parameters(given, solution),
        solution,
        Choice(**choice) if choice else None,
        notices_from_json(dataset.attrs["warnings"]),
        Mpc(**json.loads(dataset.attrs.get("mpc", "{}"))),
        selection_from_json(dataset.attrs.get("selection", "null")),
        controllers,
        Knee(**knee) if knee else None,
    )
