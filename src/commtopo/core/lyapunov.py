"""The discrete Lyapunov equation X = W + A X A', whose series is summed by doubling.

That takes only products, and shows on the way whether A is stable.
"""

import numpy as np

from commtopo.core.types import Floats

MOST_DOUBLINGS = 24
"""A response that has not died away after 2 to this power of samples counts as unstable."""


def gramian(a: Floats, causes: Floats) -> tuple[Floats, bool]:
    """Return X for this A and W, and whether A is stable. If not, X is a partial sum."""
    total = causes
    for _ in range(MOST_DOUBLINGS):
        total, a = total + a @ total @ a.T, a @ a
        if not 1e-6 < (size := np.abs(a).max(initial=0)) < 1e12:
            break
    return total, bool(size <= 1e-6)
