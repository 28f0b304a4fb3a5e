"""The field's published process models, each with its usual PI tuning, and random networks."""

import numpy as np

from commtopo.plants.process.plant import ProcessPlant, Tanks
from commtopo.plants.process.transfer import Lag, Paths, realise


def wood_berry() -> ProcessPlant:
    """Wood and Berry's methanol column (1973), in minutes, under Luyben's BLT tuning."""
    rows = [[Lag(12.8, 1, 16.7), Lag(-18.9, 3, 21)], [Lag(6.6, 7, 10.9), Lag(-19.4, 3, 14.4)]]
    return ProcessPlant(*realise(rows, 1), 1, [0.375, -0.075], [8.29, 23.6], [1, 1], 150)


def ogunnaike_ray() -> ProcessPlant:
    """Ogunnaike and Ray's ethanol column, in minutes, under BLT tuning."""
    rows = [
        [Lag(0.66, 2.6, 6.7), Lag(-0.61, 3.5, 8.64), Lag(-0.0049, 1, 9.06)],
        [Lag(1.11, 6.5, 3.25), Lag(-2.36, 3, 5), Lag(-0.012, 1.2, 7.09)],
        [Lag(-34.68, 9.2, 8.15), Lag(46.2, 9.4, 10.9), Lag(0.87, 1, (3.89, 18.8), lead=11.61)],
    ]
    return ProcessPlant(
        *realise(rows, 1), 1, [1.51, -0.295, 2.63], [16.4, 18, 6.61], [0.1, 0.1, 4], 150
    )


def tanks() -> ProcessPlant:
    """Johansson's quadruple tank (2000) in its minimum-phase setting, under his PI tuning."""
    return Tanks.at((3.33, 3.35), (0.7, 0.6), 3.0, 5, [3.0, 2.7], [30, 40], [0.3, 0.3], 80)


def crossed_tanks() -> ProcessPlant:
    """The non-minimum-phase setting: each pump mostly fills the other loop's tank."""
    return Tanks.at((3.14, 3.29), (0.43, 0.34), 3.15, 10, [1.5, -0.12], [110, 220], [0.2, 0.2], 200)


def network(units: int, seed: int) -> ProcessPlant:
    """Process units, each upset through a dead time by an upstream unit's valve; some recycle."""
    rng = np.random.default_rng(seed)
    rows: list[list[Lag | None]] = [[None] * units for _ in range(units)]

    def coupling(low: float, high: float) -> Lag:
        return Lag(
            rng.choice([-1, 1]) * rng.uniform(low, high), rng.uniform(2, 9), rng.uniform(8, 20)
        )

    own = [Lag(rng.uniform(0.8, 1.5), rng.uniform(1, 4), rng.uniform(8, 20)) for _ in range(units)]
    for i in range(units):
        rows[i][i] = own[i]
        if i:
            rows[i][rng.integers(max(0, i - 3), i)] = coupling(0.5, 1.0)
    for _ in range(units // 4):
        i, j = sorted(rng.choice(units, 2, replace=False))
        rows[i][j] = coupling(0.2, 0.4)
    return ProcessPlant(*realise(rows, 1), 1, *textbook_pi(rows, 1), np.ones(units), 100)


def textbook_pi(rows: Paths, sample_time: float) -> tuple[list[float], list[float]]:
    """Return gains and integral times by internal model control, each loop taken alone.

    The integral time cancels the lag, and the loop is twice as slow as its dead time.
    """
    own = [path for i, row in enumerate(rows) if (path := row[i])]
    times = [float(np.max(path.lags)) for path in own]
    late = [path.delay + (np.sum(path.lags) - np.max(path.lags)) + sample_time for path in own]
    return [t / p.gain / (3 * d) for t, p, d in zip(times, own, late, strict=True)], times


PUBLISHED = {
    "wood_berry": (wood_berry, "min", "lb min-1", "%"),
    "ogunnaike_ray": (ogunnaike_ray, "min", "", ""),
    "tanks": (tanks, "s", "V", "V"),
    "crossed_tanks": (crossed_tanks, "s", "V", "V"),
}
"""Each with the units of its time, its inputs and its outputs, where those have just one."""
