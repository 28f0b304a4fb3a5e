"""A simulated log of ordinary operation: PI loops, dead time and loads that drift."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from commtopo.core.types import Floats

if TYPE_CHECKING:
    import pandas as pd

UNITS = ("heater", "reactor", "cooler", "dryer", "tank")
PATHS = {
    ("heater", "heater"): (1.2, 2, 10),
    ("reactor", "reactor"): (-0.9, 3, 14),
    ("cooler", "cooler"): (-0.7, 1, 8),
    ("dryer", "dryer"): (1.0, 3, 12),
    ("tank", "tank"): (0.5, 2, 16),
    ("heater", "reactor"): (0.9, 6, 12),
    ("reactor", "cooler"): (-0.7, 5, 9),
    ("cooler", "dryer"): (-0.6, 8, 10),
    ("dryer", "heater"): (0.15, 9, 18),
}
"""From one unit's valve to a unit's temperature: °C for 1%, and dead time and lag in minutes."""
TEMPERATURES, VALVE = np.array([120.0, 165, 60, 85, 40]), 50.0
SAMPLES, MINUTES_BETWEEN_MOVES, LARGEST_MOVE = 3 * 24 * 60, 90, 4.0
AT_REST = 10
LOAD, LOAD_MINUTES, NOISE = 0.8, 120, 0.08


class Process:
    """The units under their PI loops, a sample at a time."""

    def __init__(self, *, set_points_move: bool = True) -> None:
        self._rng, self._chance = np.random.default_rng(0), set_points_move / MINUTES_BETWEEN_MOVES
        self._source, self._target = np.array([[UNITS.index(u) for u in path] for path in PATHS]).T
        self._gain, dead_time, lag = np.array(list(PATHS.values())).T
        own, self._keep = self._source == self._target, np.exp(-1 / lag)
        self._proportional, self._lag = (lag / self._gain / (3 * (dead_time + 1)))[own], lag[own]
        self._dead_time, self._effects = dead_time.astype(int), np.zeros(len(PATHS))
        self._acting = np.zeros((self._dead_time.max() + 1, len(UNITS)))
        """Each valve with its load, the latest first."""
        self._valves, self._loads, self._wanted, self._error = np.zeros((4, len(UNITS)))
        self._measure()

    @property
    def valves(self) -> Floats:
        return VALVE + self._valves

    @property
    def measured(self) -> Floats:
        return TEMPERATURES + self._measured

    @property
    def set_points(self) -> Floats:
        return TEMPERATURES + self._wanted

    def advance(self, commands: Floats | float = np.nan) -> None:
        """Move the valves, each by its PI loop if its command is NaN, and then measure anew."""
        before, self._error = self._error, self._wanted - self._measured
        moved = self._valves + self._proportional * (self._error - before + self._error / self._lag)
        self._valves = np.where(np.isnan(commands), moved, commands - VALVE)
        drift = np.exp(-1 / LOAD_MINUTES)
        fresh = self._rng.normal(0, LOAD * np.sqrt(1 - drift**2), len(UNITS))
        self._loads = drift * self._loads + fresh
        self._acting = np.vstack([self._valves + self._loads, self._acting[:-1]])
        self._measure()

    def _measure(self) -> None:
        rng, units, acting = self._rng, len(UNITS), self._acting[self._dead_time, self._source]
        self._effects = self._keep * self._effects + (1 - self._keep) * self._gain * acting
        self._measured = np.bincount(self._target, self._effects) + rng.normal(0, NOISE, units)
        moved = rng.random(units) < self._chance
        self._wanted = np.where(
            moved, rng.uniform(-LARGEST_MOVE, LARGEST_MOVE, units), self._wanted
        )


def process_log(*, set_points_move: bool, logs_them: bool = False) -> pd.DataFrame:
    import pandas as pd

    process = Process(set_points_move=set_points_move)
    rows = [np.r_[process.valves, TEMPERATURES, TEMPERATURES]] * AT_REST
    while len(rows) < SAMPLES:
        seen = process.measured, process.set_points
        process.advance()
        rows.append(np.r_[process.valves, *seen])
    names = [f"{role}_{unit}" for role in ("u", "y", "sp_y") for unit in UNITS]
    log = pd.DataFrame(np.round(rows, 2), columns=names).iloc[:, : (2 + logs_them) * len(UNITS)]
    log.insert(0, "time", pd.date_range("2025-03-03", periods=SAMPLES, freq="min"))
    return log
