"""The best topology under a score that does not split by receiver, such as a closed loop's."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field
from itertools import combinations, product
from math import comb

import numpy as np

from commtopo.core.deadline import Deadline
from commtopo.core.types import Floats, Mask
from commtopo.topology.rules import Network

Unit = tuple[int, ...]
"""Links that are taken or left together, as places in a flattened adjacency matrix."""

Score = Callable[[Mask], Floats]
"""A number for each topology (topology, receiver, sender). Less is better."""

EXHAUSTIVE_WORK = 2e6
"""Every topology is tried when their number times the cube of the agents is at most this."""

MOST_CHANGES = 100
SWAPPED = 6
BATCH = 32


@dataclass(frozen=True, eq=False)
class Space:
    """The topologies that hold `required`, any of `units`, and `fewest` to `most` links."""

    required: Mask
    units: tuple[Unit, ...]
    fewest: int
    most: int
    allows: Callable[[Mask], bool]

    @classmethod
    def of(cls, network: Network, budget: int | None = None, *, exactly: bool = False) -> Space:
        """Return the topologies that obey the rules, with at most or `exactly` `budget` links."""
        optional, agents = network.allowed & ~network.required, len(network.costs)
        pairs = np.argwhere(np.triu(optional) if network.two_way else optional).tolist()
        units = tuple((i * agents + j, j * agents + i)[: 1 + network.two_way] for i, j in pairs)

        def allows(links: Mask) -> bool:
            incoming, outgoing = links.sum(axis=1), links.sum(axis=0)
            return bool((incoming <= network.incoming).all() & (outgoing <= network.outgoing).all())

        most = (network.most_links if budget is None else budget) * (1 + network.two_way)
        return cls(network.required, units, most if exactly else 0, most, allows)

    def holds(self, links: Mask) -> bool:
        return self.fewest <= int(links.sum()) <= self.most and self.allows(links)

    @property
    def is_small(self) -> bool:
        agents, count = max(len(self.required), 6), 0
        for taken in self._unit_counts():
            count += comb(len(self.units), taken)
            if count * agents**3 > EXHAUSTIVE_WORK:
                return False
        return True

    def every(self) -> Mask:
        """Return all topologies, the sparsest first."""
        chosen = (c for taken in self._unit_counts() for c in combinations(self.units, taken))
        return np.array([t for c in chosen if self.holds(t := flipped(self.required, c))])

    def _unit_counts(self) -> range:
        sizes, base = [len(unit) for unit in self.units] or [1], int(self.required.sum())
        most = min((self.most - base) // min(sizes), len(self.units))
        return range(max(0, (self.fewest - base) // max(sizes)), most + 1)


def flipped(links: Mask, units: Sequence[Unit]) -> Mask:
    changed = links.copy()
    changed.flat[[place for unit in units for place in unit]] ^= True
    return changed


@dataclass(frozen=True, eq=False)
class BestLinks:
    """The best topology found, None if each had a fault, and whether all were considered."""

    links: Mask | None
    proven: bool

    @property
    def count(self) -> int:
        return 0 if self.links is None else int(self.links.sum())


@dataclass(eq=False)
class LinkSearch:
    """Minimises `value` over the topologies whose `fault` is 0.

    `hint` is a cheap stand-in for `value`. It picks the changes to try when there are too many.
    `centre_on` is told the links around which the next values will lie. The scores charge
    the `deadline` for their own work.
    """

    space: Space
    value: Score
    hint: Score
    fault: Score = lambda topologies: np.zeros(len(topologies))
    deadline: Deadline = field(default_factory=Deadline)
    centre_on: Callable[[Mask], None] = lambda links: None
    _scores: dict[bytes, tuple[float, float]] = field(default_factory=dict, init=False)

    def run(self, *starts: Mask) -> BestLinks:
        """Try everything if that is cheap. Otherwise descend from each start until one succeeds."""
        if self.space.is_small and not self.deadline.passed:
            return self._try_all(starts[0])
        for start in starts:
            links = self._descend(start)
            if self._score(links)[0] == 0:
                return BestLinks(links, proven=False)
        return BestLinks(None, proven=False)

    def _try_all(self, start: Mask) -> BestLinks:
        # The start comes first, so it wins a tie and is never lost to the deadline.
        topologies = np.concatenate([start[None], self.space.every()])
        values = np.concatenate([self.value(b) for b in self._batches(topologies, 16 * BATCH)])
        tried = 0
        for batch in self._batches(topologies[np.argsort(values, kind="stable")], BATCH):
            if len(sound := batch[self.fault(batch) == 0]):
                return BestLinks(sound[0], proven=len(values) == len(topologies))
            tried += len(batch)
        return BestLinks(None, proven=tried == len(topologies))

    def _descend(self, links: Mask) -> Mask:
        while not self.deadline.passed:
            self.centre_on(links)
            drops, adds = (self._ranked(links, self._changes(links, on)) for on in (True, False))
            swaps = [(*drop, *add) for drop, add in product(drops[:SWAPPED], adds[:SWAPPED])]
            moves = [m for m in drops + adds + swaps if self.space.holds(flipped(links, m))]
            before, used = self._score(links), set[Unit]()
            helpful = [
                m for m in self._ranked(links, moves) if self._score(flipped(links, m)) < before
            ]
            for move in helpful:
                changed = flipped(links, move)
                if used and (not used.isdisjoint(move) or self.deadline.passed):
                    continue
                if self.space.holds(changed) and self._score(changed) < self._score(links):
                    links = changed
                    used.update(move)
            if not used:
                break
        return links

    def _changes(self, links: Mask, present: bool) -> list[tuple[Unit, ...]]:
        moves: list[tuple[Unit, ...]] = [
            (unit,) for unit in self.space.units if links.flat[unit[0]] == present
        ]
        if len(moves) <= MOST_CHANGES:
            return moves
        hints = [self.hint(flipped(links, m)[None])[0] for m in moves if not self.deadline.passed]
        return [moves[k] for k in np.argsort(hints, kind="stable")[:MOST_CHANGES]]

    def _ranked(self, links: Mask, moves: list[tuple[Unit, ...]]) -> list[tuple[Unit, ...]]:
        """Return the moves that were scored by the deadline, the best first."""
        changed = {move: flipped(links, move) for move in moves}
        fresh = [t for t in changed.values() if t.tobytes() not in self._scores]
        for batch in self._batches(np.array(fresh), max(1, 10 * BATCH // len(links))):
            self._remember(batch)
        scores = {move: self._scores.get(t.tobytes()) for move, t in changed.items()}
        return [move for _, move in sorted((s, m) for m, s in scores.items() if s is not None)]

    def _score(self, links: Mask) -> tuple[float, float]:
        if links.tobytes() not in self._scores:
            self._remember(links[None])
        return self._scores[links.tobytes()]

    def _remember(self, topologies: Mask) -> None:
        scores = zip(self.fault(topologies), self.value(topologies), strict=True)
        self._scores.update(zip((links.tobytes() for links in topologies), scores, strict=True))

    def _batches(self, topologies: Mask, size: int) -> Iterator[Mask]:
        """Yield the first batch, and then others until the deadline."""
        for first in range(0, len(topologies), size):
            if first and self.deadline.passed:
                return
            yield topologies[first : first + size]
