"""The closed loop without limits. It is linear, so many topologies are worked out together.

The state is s = [plant's state, window, 1]. The window's past holds measurements, and its future
holds what each agent last planned. At each sample the agents plan anew, and then time moves on:

    p(k)                = G s(k)
    [s(k+1); z(k)]      = F s(k) + P p(k) + N e(k)

z is the true signals and e the noise. p is the agents' new plans, and G stacks the gain and offset
of each agent's law. F and P are the parts of one step that act on what planning leaves alone and
on the plans. Only G depends on the topology, and the closed loop is F + P G.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from commtopo.control.analysis.simulation import Scenario
from commtopo.control.predictive.law import Controller, Law
from commtopo.control.predictive.sparse_loop import MOST_DENSE_STATES, SparseLoop, state_count
from commtopo.core.agents import SHARED
from commtopo.core.deadline import Charge, uncounted
from commtopo.core.types import Floats, Indices, Mask
from commtopo.identification.state_space import StateSpaceModel

BYTES_PER_BATCH = 2**19
DOUBLINGS = 4
"""An expectation advances 2^DOUBLINGS steps at a time."""


@dataclass(frozen=True, eq=False)
class _Batch:
    """state(k+1) = transition state(k) + noise_gain e(k), signals(k) = readout state(k).

    The state is the entries `kept` of [plant's state, window, 1].
    """

    transition: Floats
    readout: Floats
    noise_gain: Floats
    from_plans: Floats
    kept: Indices


@dataclass(frozen=True, eq=False)
class _AgentLaws:
    """An agent's distinct laws over some topologies, and which of them each topology uses."""

    laws: list[Law]
    used: Indices


@dataclass(frozen=True, eq=False)
class OpenedLoop:
    """One loop, with a change w to the agents' plans as an input.

        s(k+1) = transition s(k) + into_state w(k)      r(k) = rows s(k) + into_rows w(k)

    ||r||^2 is the stage cost. The first `initial` of the `columns` are a factor of the second
    moment of s(0), and the rest are the noise's effect on s.
    """

    transition: Floats
    into_state: Floats
    rows: Floats
    into_rows: Floats
    columns: Floats
    initial: int
    gain_of: Callable[[Law], Floats]
    """Returns a law's rows of G. The state holds what any law may read."""


class LinearLoop:
    """A model under one control scheme, over any topologies (topology, receiver, sender)."""

    def __init__(
        self, model: StateSpaceModel, controller: Controller, charge: Charge = uncounted
    ) -> None:
        self._charge = charge
        self.model, self.controller, self.frame = model, controller, controller.frame
        signals = len(self.frame.layout.signals)
        self._plans_at = model.system.order + self.frame.past * signals
        self._size = model.system.order + self.frame.depth * signals + 1

    def spectral_radii(self, topologies: Mask) -> Floats:
        """Return the largest modulus among each loop's eigenvalues. Below 1, the loop is stable."""
        if (states := state_count(self.model, self.controller)) > MOST_DENSE_STATES:
            self._charge(len(topologies) * (10_000 + 20 * states + self.model.order**2 / 5))
            loops = (SparseLoop(self.controller, links, self._charge) for links in topologies)
            return np.array([loop.radius_on(self.model) for loop in loops])
        radii = []
        for batch in self._batches(topologies):
            count, order, _ = batch.transition.shape
            self._charge(count * (order**2 / 5 + order**3 / 2000))
            radii.append(np.abs(np.linalg.eigvals(batch.transition[:, :-1, :-1])).max(axis=1))
        return np.concatenate(radii)

    def from_noise(self, links: Mask) -> tuple[Floats, Floats, Floats]:
        """Return (A, B, C) of one loop, from the noise to the true signals."""
        [batch] = self._batches(links[None])
        return batch.transition[0, :-1, :-1], batch.noise_gain[:-1], batch.readout[0, :, :-1]

    def opened(self, links: Mask) -> OpenedLoop:
        # On a ring every agent is heard, so the state has room for any other link.
        both = np.array([links, np.roll(np.eye(len(links), dtype=bool), 1, axis=0)])
        batch = next(self._batches(both))
        rows, columns = self._cost_factors(batch)
        into_state, into_signals = np.split(batch.from_plans, [len(batch.kept)])
        return OpenedLoop(
            batch.transition[0],
            into_state,
            rows[0],
            np.sqrt(self.controller.cost.weight)[:, None] * into_signals,
            columns,
            initial=self._start.shape[1],
            gain_of=lambda law: self._gains([law], batch.kept)[0],
        )

    def simulate(self, topologies: Mask, scenario: Scenario) -> Iterator[Floats]:
        """Yield batches of true signals (topology, sample, signal), once the loop has closed."""
        free, driven = np.split(scenario.noise, [self.frame.past])
        start = self._free_run(scenario.initial_state[:, None], free[:, :, None], np.ones(1))
        for batch in self._batches(topologies):
            state = np.tile(start[batch.kept], (len(batch.transition), 1, 1))
            signals = np.empty((len(state), len(driven), batch.readout.shape[1]))
            with np.errstate(over="ignore", invalid="ignore"):
                for k, push in enumerate(driven @ batch.noise_gain.T):
                    signals[:, k] = (batch.readout @ state)[:, :, 0]
                    state = batch.transition @ state + push[:, None]
            yield signals

    def expected_costs(self, topologies: Mask, steps: int) -> Floats:
        """Return the expected stage cost (topology, step) over initial states and noise.

        This is the covariance recursion S(k+1) = A S(k) A' + W, carried as factors: one column for
        the mean, and one for each independent cause of variance.
        """
        costs = []
        for batch in self._batches(topologies):
            rows, columns = self._cost_factors(batch)
            squaring = DOUBLINGS * batch.transition.size * len(columns)
            self._charge((squaring + steps * rows.size * columns.shape[1]) / 10_000)
            with np.errstate(over="ignore", invalid="ignore"):
                energy = _energies(batch.transition, rows, columns, steps)
                initial, pushed = np.split(energy, [self._start.shape[1]], axis=2)
                total = initial.sum(axis=2)
                total[:, 1:] += pushed.sum(axis=2).cumsum(axis=1)[:, :-1]
            costs.append(np.where(np.isnan(total), np.inf, total))
        return np.concatenate(costs)

    def _cost_factors(self, batch: _Batch) -> tuple[Floats, Floats]:
        """Return the `rows` of each loop and the `columns`, as in `OpenedLoop`."""
        cost, rows = self.controller.cost, batch.readout.copy()
        rows[:, :, -1] -= cost.target
        rows *= np.sqrt(cost.weight)[:, None]
        return rows, np.hstack([self._start[batch.kept], batch.noise_gain @ self.model.noise])

    @cached_property
    def _start(self) -> Floats:
        """A factor of the state's second moment when the loop closes."""
        start, noise, past = self.model.start, self.model.noise, self.frame.past
        causes = np.eye(start.shape[1] + past * len(noise) + 1)
        initial, drawn, one = np.split(causes, [start.shape[1], -1])
        return self._free_run(start @ initial, noise @ drawn.reshape(past, len(noise), -1), one[0])

    def _free_run(self, initial: Floats, noise: Floats, one: Floats) -> Floats:
        """Return (state, column) after the samples of `noise`, with the inputs at rest."""
        rest = np.tile(self.controller.cost.rest, self.frame.depth)
        state = np.vstack([initial, np.outer(rest, one), one])
        advance, _ = self._step_matrices(planning=False)
        for sample in noise:
            state = advance @ np.vstack([state, sample])
        return state

    @cached_property
    def _planned_step(self) -> tuple[Floats, Floats]:
        return self._step_matrices(planning=True)

    def _step_matrices(self, *, planning: bool) -> tuple[Floats, Floats]:
        """Map [state, window with new plans, 1, noise] to the next such, and to the signals."""
        past, order = self.frame.past, self.model.system.order
        split = len(self.frame.layout.inputs)
        basis = np.eye(self._size + len(self.model.noise))
        state, flat, one, noise = np.split(basis, [order, self._size - 1, self._size], axis=1)
        window = flat.reshape(len(basis), self.frame.depth, -1).copy()
        inputs = window[:, past, :split].copy()
        outputs, moved = self.model.step(state, inputs, noise, one)
        # Time moves on: the measurement replaces its forecast, and each plan holds its last value.
        # Until its first plan, an agent expects its outputs to stay where they are.
        window[:, past : past + 1 if planning else None, split:] = (outputs + noise)[:, None]
        window[:, :-1] = window[:, 1:]
        following = np.hstack([moved, window.reshape(len(basis), -1), one])
        return following.T, np.hstack([inputs, outputs]).T

    def _batches(self, topologies: Mask) -> Iterator[_Batch]:
        """Yield F + P G for some of the topologies at a time."""
        agents = [self._laws_of(agent, topologies) for agent in range(topologies.shape[1])]
        kept = self._kept_states([law for agent in agents for law in agent.laws])
        unplanned, from_plans, noise_gain = self._open_loop(kept, agents)
        gains = [self._gains(agent.laws, kept) for agent in agents]
        self._charge(150 * len(agents) + unplanned.size * (2 + len(topologies)) / 200)
        size = max(1, BYTES_PER_BATCH // unplanned.nbytes)
        for first in range(0, len(topologies), size):
            rows = [
                gain[agent.used[first : first + size]]
                for gain, agent in zip(gains, agents, strict=True)
            ]
            closed = unplanned + from_plans @ np.concatenate(rows, axis=1)
            transition, readout = np.split(closed, [len(kept)], axis=1)
            yield _Batch(transition, readout, noise_gain, from_plans, kept)

    def _laws_of(self, agent: int, topologies: Mask) -> _AgentLaws:
        distinct, used = np.unique(topologies[:, agent], axis=0, return_inverse=True)
        senders = [tuple(np.flatnonzero(row).tolist()) for row in distinct]
        laws = [self.controller.law(agent, heard, self._charge) for heard in senders]
        return _AgentLaws(laws, used.ravel())

    def _kept_states(self, laws: list[Law]) -> Indices:
        """A forecast that nobody reads is overwritten by the next plan, so it needs no state."""
        needed = np.arange(self._size) < self._plans_at
        for law in laws:
            needed[self.model.system.order + law.read_places] = True
        needed[-1] = True  # The constant 1.
        return np.flatnonzero(needed)

    def _open_loop(self, kept: Indices, agents: list[_AgentLaws]) -> tuple[Floats, Floats, Floats]:
        """Return F, P and the state's rows of N, on the kept states."""
        layout, future = self.frame.layout, slice(self._plans_at, self._size - 1)
        advance, readout = self._planned_step
        step = np.vstack([advance[kept], readout])
        from_future, noise_gain = step[:, future].copy(), step[: len(kept), self._size :]
        step[:, future] = 0
        unplanned = step[:, kept]
        # Nobody plans the shared signals. They stay at their set points, which is a constant term.
        shared = np.where(layout.owner == SHARED, self.controller.cost.target, 0)
        unplanned[:, -1] += from_future @ np.tile(shared, self.frame.horizon)
        places = np.concatenate([agent.laws[0].plan_places for agent in agents])
        return unplanned, from_future[:, places - self.frame.past * len(shared)], noise_gain

    def _gains(self, laws: list[Law], kept: Indices) -> Floats:
        """Return one agent's rows of G under each of its laws, as (law, plan, kept state)."""
        gains = np.zeros((len(laws), len(laws[0].plans), len(kept)))
        for gain, law in zip(gains, laws, strict=True):
            read = np.searchsorted(kept, self.model.system.order + law.read_places)
            gain[:, read], gain[:, -1] = law.gain, law.offset
        return gains


def _energies(transition: Floats, rows: Floats, columns: Floats, steps: int) -> Floats:
    """Return ||rows transition^k column||^2 as (loop, k, column)."""
    stride = 2**DOUBLINGS
    for _ in range(DOUBLINGS):
        rows = np.concatenate([rows, rows @ transition], axis=1)
        transition = transition @ transition
    energies = []
    for first in range(0, steps, stride):
        if first:
            columns = transition @ columns
        response = (rows @ columns).reshape(len(rows), stride, -1, columns.shape[-1])
        energies.append(np.einsum("lksc,lksc->lkc", response, response))
    return np.concatenate(energies, axis=1)[:, :steps]
