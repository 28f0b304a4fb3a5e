"""A simulated log of ordinary operation: PI loops, dead time and loads that drift."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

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
LOAD, LOAD_MINUTES, NOISE = 0.8, 120, 0.08


def process_log(*, set_points_move: bool, logs_them: bool = False) -> pd.DataFrame:
    import pandas as pd

    rng, units = np.random.default_rng(0), len(UNITS)
    source, target = (np.array([UNITS.index(path[end]) for path in PATHS]) for end in (0, 1))
    gain, dead_time, lag = np.array(list(PATHS.values())).T
    own, keep, drift = source == target, np.exp(-1 / lag), np.exp(-1 / LOAD_MINUTES)
    proportional = (lag / gain / (3 * (dead_time + 1)))[own]
    valves, loads, measured, wanted = np.zeros((4, SAMPLES, units))
    effects, error = np.zeros(len(PATHS)), np.zeros(units)
    for k in range(int(dead_time.max()) + 1, SAMPLES):
        then = k - 1 - dead_time.astype(int)
        effects = keep * effects + (1 - keep) * gain * (valves[then, source] + loads[then, source])
        measured[k] = np.bincount(target, effects) + rng.normal(0, NOISE, units)
        moved = rng.random(units) < set_points_move / MINUTES_BETWEEN_MOVES
        wanted[k] = np.where(moved, rng.uniform(-LARGEST_MOVE, LARGEST_MOVE, units), wanted[k - 1])
        before, error = error, wanted[k] - measured[k]
        valves[k] = valves[k - 1] + proportional * (error - before + error / lag[own])
        loads[k] = drift * loads[k - 1] + rng.normal(0, LOAD * np.sqrt(1 - drift**2), units)
    names = [f"{role}_{unit}" for role in "uy" for unit in UNITS]
    log = pd.DataFrame(np.hstack([VALVE + valves, TEMPERATURES + measured]).round(2), columns=names)
    if logs_them:
        log[[f"sp_y_{unit}" for unit in UNITS]] = (TEMPERATURES + wanted).round(2)
    log.insert(0, "time", pd.date_range("2025-03-03", periods=SAMPLES, freq="min"))
    return log
