"""Whether a design's loop will be stable, as far as a model fitted to the record can tell."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from commtopo.control.controllers.law import Controller
from commtopo.control.identification.fit import Identification
from commtopo.control.loop.fixed_modes import FixedMode, UnstableModes
from commtopo.control.loop.linear import LinearLoop
from commtopo.core.types import Floats, Mask

STABLE_BELOW = 1 - 1e-9
"""An untouched integrator has radius 1 to rounding, and is not stable."""

SPREAD = (0.05, 0.95)


def _is_stable(radius: float, has_fixed_mode: Callable[[], bool]) -> bool:
    """The verdict. The search for fixed modes is made only if the radius leaves it open."""
    return bool(radius < STABLE_BELOW) and not has_fixed_mode()


def judge(loop: LinearLoop, modes: UnstableModes, topologies: Mask) -> tuple[Floats, Mask]:
    """Return each topology's spectral radius and verdict, without the spread that `assess` adds."""
    radii = loop.spectral_radii(topologies)
    verdicts = [
        _is_stable(radius, partial(modes.any_fixed, links))
        for radius, links in zip(radii, topologies, strict=True)
    ]
    return radii, np.array(verdicts)


@dataclass(frozen=True)
class Stability:
    """The spectral radius of the loop without limits. It is an estimate, not a guarantee.

    `low` and `high` span 90% of the radii on resampled models, with the controllers unchanged.
    """

    spectral_radius: float
    low: float
    high: float
    share_stable: float
    fixed_modes: tuple[FixedMode, ...]

    @property
    def stable(self) -> bool:
        return _is_stable(self.spectral_radius, lambda: bool(self.fixed_modes))

    @property
    def clear(self) -> bool:
        """Whether the whole spread agrees with the verdict."""
        if self.stable:
            return self.high < STABLE_BELOW
        return self.low >= STABLE_BELOW or bool(self.fixed_modes)

    def __str__(self) -> str:
        verdict = "stable" if self.stable else "unstable"
        doubt = "" if self.clear else ", but the record leaves it in doubt"
        return " ".join(
            [
                f"The loop is estimated to be {verdict}{doubt}: its spectral radius on a model "
                f"fitted to the record is {self.spectral_radius:.4f} ({self.low:.4f} to "
                f"{self.high:.4f} over resamples). That is an estimate, not a guarantee, and it "
                "ignores limits.",
                *map(str, self.fixed_modes),
            ]
        )

    def to_dict(self) -> dict[str, Any]:
        modes = [mode.to_dict() for mode in self.fixed_modes]
        return {"stable": self.stable, "clear": self.clear, **vars(self), "fixed_modes": modes}


def assess(plant: Identification, controller: Controller, topologies: Mask) -> list[Stability]:
    """Return the stability of each topology (topology, receiver, sender)."""
    fitted, *resampled = (
        LinearLoop(arx.model, controller).spectral_radii(topologies)
        for arx in (plant.fitted, *plant.resamples)
    )
    low, high = np.quantile(resampled, SPREAD, axis=0)
    share = np.mean(np.less(resampled, STABLE_BELOW), axis=0)
    modes = UnstableModes(plant)
    figures = np.column_stack([fitted, low, high, share]).tolist()
    return [
        Stability(radius, low, high, share, modes.fixed(links))
        for (radius, low, high, share), links in zip(figures, topologies, strict=True)
    ]
