"""Which side of the unit circle a modulus lies on, and how to print it so that this shows."""

STABLE_BELOW = 1 - 1e-9
"""An untouched integrator has radius 1 to rounding, and is not stable."""


def modulus_text(modulus: float) -> str:
    """Return four decimals, or as many more as tell the modulus from 1."""
    if abs(modulus - 1) <= 1 - STABLE_BELOW:
        return f"{1:.4f}"
    return next(text for places in range(4, 11) if float(text := f"{modulus:.{places}f}") != 1)
