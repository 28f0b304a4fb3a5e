"""Plants, PI tunings and flaws drawn at random, and what becomes of arx's design on each.

python tests/random_cases.py 300    prints a line for each case, and then the counts

Two numbers give the first seed and the one after the last.
"""

import sys
import warnings
from collections import Counter
from functools import partial

import numpy as np
import pandas as pd
from scipy.signal import StateSpace

import commtopo
from commtopo.plants.process import flaws, models

FLAWS = [*flaws.FLAWS, "long dead time", "fast clock"]


def drawn_plant(rng, flaw):
    loops, pace = rng.choice([1, 2, 2, 3]), 8 if flaw == "fast clock" else 1

    def path(gain, most_dead_time):
        lag = pace * rng.uniform(3, 25)
        lags = (lag, lag * rng.uniform(0.1, 0.6)) if rng.random() < 0.3 else lag
        return models.Lag(rng.choice([-1, 1]) * gain, pace * rng.uniform(0, most_dead_time), lags)

    rows = [
        [path(rng.uniform(0.2, 1), 10) if rng.random() < 0.6 else None for _ in range(loops)]
        for _ in range(loops)
    ]
    for loop in range(loops):
        rows[loop][loop] = path(rng.uniform(0.7, 1.5), 5)
    if flaw == "long dead time":
        rows[0][0] = models.Lag(rows[0][0].gain, rng.uniform(60, 140), rng.uniform(15, 40))
    gains, times = models.textbook_pi(rows, 1)
    gains, times = gains * rng.uniform(0.3, 1.3, loops), times * rng.uniform(0.7, 2, loops)
    settling = int(4 * max(row[i].delay + np.sum(row[i].lags) for i, row in enumerate(rows)))
    return models.ProcessPlant(*models.realise(rows, 1), 1, gains, times, np.ones(loops), settling)


def drawn_log(rng, flaw):
    """Return a plant that its PI loops hold, and its log about an operating point."""
    while True:
        plant = drawn_plant(rng, flaw)
        operation = plant.operation(
            plant.settling * rng.choice([0.5, 1, 4]), rng.uniform(0.03, 0.4)
        )
        samples = plant.settling * rng.choice([10, 20, 40])
        try:
            log, _ = plant.ordinary_log(samples, operation, 10 ** rng.uniform(-2.3, -1), rng)
        except commtopo.InputError:
            continue
        if np.abs(log[:, plant.loops :]).max() < 5:
            break
    spoil = flaws.FLAWS.get(flaw, flaws.FLAWS["none"])
    spoil = partial(spoil, every=rng.integers(2, 7)) if flaw == "interpolated" else spoil
    names = [f"{kind}_{loop + 1}" for kind in "uy" for loop in range(plant.loops)]
    return plant, pd.DataFrame(spoil(log + 50, plant, rng), columns=names)


def outcome(seed):
    """Return the flaw, the verdict, and whether the loop on the true plant is unstable."""
    rng, flaw = np.random.default_rng(seed), FLAWS[seed % len(FLAWS)]
    plant, log = drawn_log(rng, flaw)
    mpc = commtopo.Mpc(controller="arx", move_weight=10 ** rng.uniform(-1.5, 0.5))
    with warnings.catch_warnings(action="ignore", category=commtopo.DataWarning):
        try:
            design = commtopo.design(log, mpc=mpc, progress=False)
        except commtopo.InputError:
            return flaw, "refused", False
    system = StateSpace(plant.a, plant.b, plant.c, np.zeros((plant.loops,) * 2), dt=1)
    own = {str(loop): ([loop], [loop]) for loop in range(1, plant.loops + 1)}
    run = design.simulate(1, plant=commtopo.Plant(system, own))
    return flaw, design.stability().verdict, bool(run.spectral_radius >= 1)


if __name__ == "__main__":
    counts = Counter()
    for seed in range(*map(int, sys.argv[1:])):
        flaw, verdict, diverges = outcome(seed)
        counts[verdict, "diverges" if diverges else "holds"] += 1
        print(seed, flaw, verdict, "diverges" * diverges, sep="\t", flush=True)
    for (verdict, fate), count in sorted(counts.items()):
        print(count, verdict, fate * (verdict != "refused"))
