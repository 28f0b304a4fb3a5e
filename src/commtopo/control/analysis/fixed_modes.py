"""Unstable modes that no linear time-invariant controller on the given links can move.

Write the model as A(z) y = B(z) u. Under u = K(z) y, the loop keeps the mode z exactly when
A(z) - B(z) K(z) is singular. A mode is fixed when that holds for every K that the links allow,
and then it holds for a random one. On a fitted model nothing is exactly singular, so the least
singular value is compared with its spread over the resampled models.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.sparse.csgraph import shortest_path

from commtopo.control.analysis.unit_circle import STABLE_BELOW, modulus_text
from commtopo.core.deadline import Charge, uncounted
from commtopo.core.links import named_links
from commtopo.core.types import Mask
from commtopo.identification.least_squares.fit import Identification

Link = tuple[str, str]
NOTHING, SIGNIFICANT = 2.5, 6.0
"""Evidence that links move a mode, in standard errors: below the first there is none."""

CONTRAST = 4.0
"""Between those two, a mode is fixed only if all links together give this much more evidence."""

MARGIN = 0.01
"""A mode this close inside the unit circle counts too, unless the resamples place it inside."""

GAINS = np.repeat([1.0, 0.1, 0.01], 3)
CANDIDATES = 30
ROUNDING = 1e-8


@dataclass(frozen=True)
class FixedMode:
    """A mode that the links cannot move, and that the record does not show to die away.

    Each entry of `freed_by` is a set of (sender, receiver) links that would free it, the most
    effective first. There is none if the record shows no input that moves the mode.
    """

    eigenvalue: complex
    freed_by: tuple[tuple[Link, ...], ...]

    def __str__(self) -> str:
        value, size = self.eigenvalue, modulus_text(abs(self.eigenvalue))
        mode = f"the mode at {'-' * (value.real < 0)}{size}"
        if value.imag:
            mode = f"the mode at {value.real:.4f} ± {value.imag:.4f}i (modulus {size})"
        sentences = [
            f"No controller on these links can move {mode}."
            if self.freed_by
            else f"The record shows no input moving {mode}, on any links."
        ]
        if abs(value) < STABLE_BELOW:
            sentences.append("It lies too near the unit circle to be sure that it dies away.")
        if self.freed_by:
            options = (" with ".join(map(">".join, links)) for links in self.freed_by[:5])
            sentences.append(f"Adding link {' or '.join(options)} would free it.")
        return " ".join(sentences)

    def to_dict(self) -> dict[str, Any]:
        value = self.eigenvalue
        freed_by = [[{"from": j, "to": i} for j, i in links] for links in self.freed_by]
        return {"real": value.real, "imag": value.imag, "modulus": abs(value), "freed_by": freed_by}


class UnstableModes:
    """The fitted model's modes on or outside the unit circle."""

    def __init__(self, plant: Identification, charge: Charge = uncounted) -> None:
        self._modes, self._charge = list[_Mode](), charge
        values = sorted(plant.fitted.modes, key=abs, reverse=True)
        for value in (value for value in values if abs(value) >= 1 - MARGIN and value.imag >= 0):
            others = [arx.mode_nearest(value) for arx in plant.resamples]
            if abs(value) + 3 * np.std(np.abs(others)) >= 1 - ROUNDING:
                self._modes.append(_Mode(plant, [value, *others]))

    def fixed(self, links: Mask) -> tuple[FixedMode, ...]:
        return tuple(FixedMode(complex(m.value), m.remedies(links)) for m in self._unmoved(links))

    def any_fixed(self, links: Mask) -> bool:
        return bool(self._unmoved(links))

    def _unmoved(self, links: Mask) -> list["_Mode"]:
        self._charge(200 + sum(100 + mode.a.size / 10 for mode in self._modes))
        # An agent can pass on what it hears, so a chain of links serves as one.
        relayed = np.isfinite(shortest_path(np.ascontiguousarray(links), unweighted=True))
        return [mode for mode in self._modes if mode.is_fixed(relayed)]


class _Mode:
    """One mode, with the equation of each model at its own estimate of it. The fitted is first."""

    def __init__(self, plant: Identification, values: list[complex]) -> None:
        self.value, self.layout = values[0], plant.fitted.layout
        models = zip((plant.fitted, *plant.resamples), values, strict=True)
        pencils = np.array([arx.pencil(value) for arx, value in models])
        owner, is_output = self.layout.owner, self.layout.is_output
        is_set = self.layout.is_input
        self.a, self.b = pencils[:, :, is_output], -pencils[:, :, is_set]
        self.setter, self.reader = owner[is_set], owner[is_output]

    def is_fixed(self, links: Mask) -> bool:
        evidence = self._evidence(links, enough=SIGNIFICANT)
        if NOTHING <= evidence < SIGNIFICANT:
            return self._evidence(np.ones_like(links), np.inf) > CONTRAST * evidence
        return evidence < NOTHING

    def is_moved(self, links: Mask) -> bool:
        return self._evidence(links, enough=SIGNIFICANT) >= SIGNIFICANT

    def _evidence(self, links: Mask, enough: float) -> float:
        heard = links | np.eye(len(links), dtype=bool)
        allowed = heard[np.ix_(self.setter, self.reader)] / (np.linalg.norm(self.b[0]) or 1)
        rng, most = np.random.default_rng(0), 0.0
        for size in GAINS:
            closed = self.a - self.b @ (size * allowed * rng.standard_normal(allowed.shape))
            left, singular, right = np.linalg.svd(closed[0])
            resampled = left[:, -1].conj() @ closed[1:] @ right[-1].conj()
            error = np.sqrt(np.mean(np.abs(resampled - singular[-1]) ** 2))
            most = max(most, float(singular[-1] / (error + ROUNDING)))
            if most >= enough:
                break
        return most

    def remedies(self, links: Mask) -> tuple[tuple[Link, ...], ...]:
        if not self.is_moved(np.ones_like(links)):
            return ()
        added = self._promising(links)
        options = [link for link in added[:CANDIDATES] if self.is_moved(links | link)]
        if not options:
            # A repeated mode needs several links at once.
            together = np.zeros_like(links)
            for link in added:
                together |= link
                if self.is_moved(links | together):
                    break
            for link in added[::-1]:
                if (together & link).any() and self.is_moved(links | together & ~link):
                    together &= ~link
            options = [together]
        return tuple(tuple(named_links(option, self.layout.names)) for option in options)

    def _promising(self, links: Mask) -> Mask:
        """Return each absent link alone, by how well its sender sees and its receiver moves it."""
        left, _, right = np.linalg.svd(self.a[0])
        agents = len(links)
        moves = np.bincount(self.setter, np.abs(left[:, -1].conj() @ self.b[0]) ** 2, agents)
        sees = np.bincount(self.reader, np.abs(right[-1]) ** 2, agents)
        order = np.argsort(-np.outer(moves, sees), axis=None, kind="stable")
        order = order[~(links | np.eye(agents, dtype=bool)).ravel()[order]]
        return (order[:, None] == np.arange(links.size)).reshape(-1, agents, agents)
