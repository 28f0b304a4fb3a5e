"""The expected cost of topologies near one, the centre, as corrections to the centre's.

Take the centre's loop as s(k+1) = A s + P w and r = C s + Q w, where ||r||^2 is the stage cost and
w changes the plans. Another topology has other laws at a few agents, so it sets w = D s, with a
few rows in D. Write T(f) for the block Toeplitz matrix that convolves with f. Over N steps, from
each column x that starts or disturbs the loop:

    w = D A^k x + T(F) w          F(k) = D A^(k-1) P,   F(0) = 0
    r = z + T(H) w                H(k) = C A^(k-1) P,   H(0) = Q,     z(k) = C A^k x
    r' W r = z' W z + 2 w' T(H)' W z + w' T(H)' W T(H) w

W counts how often step k occurs: once from the initial state, and N - 1 - k times from noise.
This is exact. H and z belong to the centre, so a topology needs only products with D's few rows.
"""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy import fft
from scipy.linalg import solve_triangular

from commtopo.control.predictive.linear import LinearLoop
from commtopo.control.predictive.sparse_loop import MOST_DENSE_STATES, state_count
from commtopo.core.deadline import Charge, uncounted
from commtopo.core.links import senders_of
from commtopo.core.types import Floats, Indices, Mask

MOST_GROWTH = 1e4
"""Of the centre's stage cost. A better topology's cost would be lost in the rounding of more."""

MOST_HELD_VALUES = 5e7
"""In z, and in a batch's products with D."""


class TotalCosts:
    """The expected cost over some steps, of any topologies. Those near the centre are quick."""

    def __init__(self, loop: LinearLoop, steps: int, charge: Charge = uncounted) -> None:
        self._loop, self._steps, self._charge = loop, steps, charge
        self._centre: _Centre | None = None

    def centre_on(self, links: Mask) -> None:
        model, controller = self._loop.model, self._loop.controller
        causes = model.start.shape[1] + (controller.frame.past + 1) * len(model.noise)
        held = self._steps * len(controller.cost.weight) * causes
        self._centre = None
        if state_count(model, controller) > MOST_DENSE_STATES and held <= MOST_HELD_VALUES:
            with np.errstate(over="ignore", invalid="ignore"):
                centre = _Centre(self._loop, links, self._steps, self._charge)
            self._centre = centre if centre.is_bounded else None

    def __call__(self, topologies: Mask) -> Floats:
        costs = np.full(len(topologies), np.nan)
        with np.errstate(over="ignore", invalid="ignore"):
            if self._centre is not None:
                for position, cost in self._centre.costs(topologies):
                    costs[position] = cost
            if (rest := ~np.isfinite(costs)).any():
                costs[rest] = self._loop.expected_costs(topologies[rest], self._steps).sum(axis=1)
        return costs


class _Centre:
    def __init__(self, loop: LinearLoop, links: Mask, steps: int, charge: Charge) -> None:
        self._controller, self._links, self._steps = loop.controller, links.copy(), steps
        self._charge, self._loop = charge, (opened := loop.opened(links))
        self._laws = [loop.controller.law(i, senders_of(links, i)) for i in range(len(links))]
        self._first_plans = np.cumsum([0, *(len(law.plans) for law in self._laws)])
        # A plan that is neither applied nor read changes nothing.
        self._acts = np.asarray(np.vstack([opened.into_state, opened.into_rows]).any(axis=0))
        self._into_state = opened.into_state[:, self._acts]

        z = np.empty((steps, len(opened.rows), opened.columns.shape[1]))
        self._h = np.empty((steps + 1, len(opened.rows), self._into_state.shape[1]))
        self._h[0] = opened.into_rows[:, self._acts]
        for k, rows in enumerate(self._advanced(opened.rows)):
            z[k], self._h[k + 1] = rows @ opened.columns, rows @ self._into_state
        energy, occurrences = np.einsum("ksc,ksc->kc", z, z), np.ones_like(z[:, 0])
        occurrences[:, opened.initial :] = np.arange(steps)[::-1, None]
        self._cost = float(np.sum(occurrences * energy))
        self.is_bounded = bool(energy.sum(axis=1).max() <= MOST_GROWTH * energy[0].sum())
        z *= occurrences[:, None]
        self._weighted_spectrum = fft.rfft(z, 2 * steps, axis=0)

    def costs(self, topologies: Mask) -> Iterator[tuple[int, float]]:
        """Yield the position and cost of each topology that is near enough to gain by this."""
        loop, steps = self._loop, self._steps
        batch: dict[int, tuple[Indices, Floats]] = {}
        for position, links in enumerate(topologies):
            plans, change = self._change(links)
            if not len(plans):
                yield position, self._cost
            elif steps * len(plans) ** 2 <= loop.rows.size:
                batch[position] = plans, change
            held = steps * sum(change.size for _, change in batch.values())
            if batch and (position == len(topologies) - 1 or 10 * held > MOST_HELD_VALUES):
                # Products with many rows at once are several times quicker.
                changes = np.vstack([change for _, change in batch.values()])
                advanced, first = np.array(list(self._advanced(changes))), 0
                for member, (plans, _) in batch.items():
                    yield member, self._corrected(plans, advanced[:, first : first + len(plans)])
                    first += len(plans)
                batch = {}

    def _change(self, links: Mask) -> tuple[Indices, Floats]:
        """Return which of the plans that act are changed, and D."""
        gain_of = self._loop.gain_of
        plans, changes = [np.empty(0, int)], [self._loop.rows[:0]]
        for agent in np.flatnonzero((links != self._links).any(axis=1)).tolist():
            law = self._controller.law(agent, senders_of(links, agent), self._charge)
            own = np.arange(*self._first_plans[agent : agent + 2])
            plans.append(np.cumsum(self._acts)[own[self._acts[own]]] - 1)
            changes.append((gain_of(law) - gain_of(self._laws[agent]))[self._acts[own]])
        return np.concatenate(plans), np.vstack(changes)

    def _advanced(self, rows: Floats) -> Iterator[Floats]:
        """Yield rows A^k for each step."""
        transition, columns = self._loop.transition, self._loop.columns
        self._charge(self._steps * len(rows) * (transition.size + 2 * columns.size) / 15_000)
        for _ in range(self._steps):
            yield rows
            rows = rows @ transition

    def _corrected(self, plans: Indices, advanced: Floats) -> float:
        """Return the cost, given D A^k as (k, plan, state)."""
        steps, count, states = advanced.shape
        flat, h = advanced.reshape(-1, states), self._h[:steps, :, plans]
        self._charge(len(flat) ** 2 * (1 / 100 + self._loop.columns.shape[1] / 10_000))
        delayed = (flat[:-count] @ self._into_state[:, plans]).reshape(-1, count, count)
        w = solve_triangular(
            _strictly_lower_toeplitz(-delayed),
            flat @ self._loop.columns,
            lower=True,
            unit_diagonal=True,
            check_finite=False,
        )
        spectrum = fft.rfft(h, 2 * steps, axis=0).conj().transpose(0, 2, 1)
        cross = fft.irfft(spectrum @ self._weighted_spectrum, axis=0)[:steps]
        cost = self._cost + 2 * np.vdot(w, cross)

        # Sums along the block diagonals turn the products H(a)' H(b) into T(H)' W T(H).
        latest_first = h[::-1].transpose(1, 0, 2).reshape(h.shape[1], -1)
        once = _summed_along_diagonals(latest_first.T @ latest_first, count)
        initial, noise = np.split(w, [self._loop.initial], axis=1)
        cost += np.vdot(initial, once @ initial)
        often = _summed_along_diagonals(once[count:, count:], count)
        return float(cost + np.vdot(noise[:-count], often @ noise[:-count]))


def _strictly_lower_toeplitz(blocks: Floats) -> Floats:
    """Return the matrix whose block (i, j) is blocks[i - j - 1] below the diagonal, and else 0."""
    steps, size = len(blocks) + 1, blocks.shape[1]
    padded = np.concatenate([blocks[::-1], np.zeros((steps, size, size))])
    rows = sliding_window_view(padded, steps, axis=0)[::-1]
    return rows.transpose(0, 1, 3, 2).reshape(steps * size, -1)


def _summed_along_diagonals(matrix: Floats, size: int) -> Floats:
    """Add to each block (i, j), in place, every block (i + t, j + t)."""
    for row in range(len(matrix) - size, 0, -size):
        matrix[row - size : row, :-size] += matrix[row : row + size, size:]
    return matrix
