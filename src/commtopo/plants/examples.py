"""Simulated logs to try commtopo on."""

from __future__ import annotations

from typing import TYPE_CHECKING

from commtopo.core.errors import InputError
from commtopo.plants.building import building_log
from commtopo.plants.process.example import process_log

if TYPE_CHECKING:
    import pandas as pd


def example(kind: str = "building") -> pd.DataFrame:
    """Simulate a log to try commtopo on.

    Parameters
    ----------
    kind : {"building", "process", "loops", "steady"}, default "building"
        The building is three weeks of five rooms, whose heaters switch at random, with one gap.
        The process is three days of five units under PI loops, with dead time and drifting loads:
        the heater feeds the reactor, the cooler and the dryer in turn, and the tank stands alone.
        The loops are that log with its set points, as ``sp_<output>``. The steady log is of that
        process with set points that never move.

    Returns
    -------
    DataFrame
        The time, and the columns ``u_<agent>`` and ``y_<agent>``. The building has `outdoor` too.

    Raises
    ------
    InputError
        If there is no such kind.

    Examples
    --------
    >>> commtopo.example("process").shape
    (4320, 11)
    """
    if kind == "building":
        return building_log()
    if kind in ("process", "loops", "steady"):
        return process_log(set_points_move=kind != "steady", logs_them=kind == "loops")
    raise InputError(f"There is no example {kind!r}. Choose building, process, loops or steady.")
