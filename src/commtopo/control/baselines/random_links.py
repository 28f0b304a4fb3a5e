"""Topologies chosen without looking at the data, to compare a design against."""

from itertools import combinations
from math import comb

import numpy as np

from commtopo.core.types import Mask


def baseline_topologies(
    agents: int, link_count: int, most: int | None, rng: np.random.Generator
) -> Mask:
    """Return (topology, receiver, sender): `most` distinct topologies drawn uniformly.

    Returns them all when `most` is None or there are no more than that.
    """
    places = np.flatnonzero(~np.eye(agents, dtype=bool))
    if most is None or comb(len(places), link_count) <= most:
        chosen = set(combinations(places.tolist(), link_count))
    else:
        chosen = set()
        while len(chosen) < most:
            chosen.add(tuple(sorted(rng.choice(places, link_count, replace=False).tolist())))
    topologies = np.zeros((len(chosen), agents * agents), dtype=bool)
    for row, links in zip(topologies, sorted(chosen), strict=True):
        row[list(links)] = True
    return topologies.reshape(-1, agents, agents)
