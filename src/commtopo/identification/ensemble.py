"""The plant as the arx controller sees it, and the quantities that its agents work with.

In standardised signals z, the outputs and shared signals obey

    z(k) = sum over j of terms[j] z(k - j) + a slowly changing load + noise(k)

The noise is white. The agents work in velocity form, on changes, so no operating point or constant
load appears:

    columns     x(k) = [z(k) - z(k - 1);  set point(k) - z(k - 1)],   the changes, then the errors
    features    x(k), x(k - 1), ..., x(k - past), and trend(k - 1)
    trend(k)    = (1 - forgetting) (trend(k - 1) + z(k) - z(k - 1))

Each output has an error, and so has each input with a preferred value.
A trend is how far a signal is from its own fading mean. The load is estimated as the fading mean
of the equation's residual, which is a fixed combination of the features.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import dijkstra
from scipy.sparse.linalg import splu

from commtopo.core.agents import SHARED, Layout
from commtopo.core.ties import Tie
from commtopo.core.types import Floats, Indices, Mask
from commtopo.identification.arx_model import ArxModel
from commtopo.identification.knowledge import NO_KNOWLEDGE, Knowledge
from commtopo.identification.series import convolved, impulse_response
from commtopo.identification.steady import balance, settled
from commtopo.records.intervals import under_one_load
from commtopo.records.windows import Windows

FOLLOWING = 20.0
"""Outputs follow each other as they do at this many times below the highest frequency of ringing.
More sees slower modes, through more of the fit's errors."""


@dataclass(frozen=True)
class LatePath:
    input: int
    output: int
    lag: int
    """In the log's samples."""


@dataclass(frozen=True, eq=False)
class ArxEnsemble:
    """`terms` is (model, lag, path): the fitted model first, and then its resamples."""

    layout: Layout
    centre: Floats
    scale: Floats
    paths: Indices
    """The target and the source of each path. No other pair of signals has terms."""
    terms: Floats
    noise: Floats
    """The covariance of the equations' residuals, (signal, signal)."""
    horizon: int
    forgetting: float
    hold: float | Sequence[float]
    """The mean number of samples between jumps of each set point, in the operation tuned for."""
    interval: int = 1
    """The model's sample is the mean of this many of the log's."""
    knowledge: Knowledge = NO_KNOWLEDGE
    """Every one of the models agrees with it."""
    spread: float | Sequence[float] = 1.0
    """The standard deviation of the values that each set point jumps to."""
    ties: tuple[Tie, ...] = ()
    """The log's other inputs, which the `layout` lacks. Each leader has their effect too."""
    regulates: bool = False
    """Whether the cost trades every input's level against the errors, so that they may stay."""
    preferred: Sequence[int] = ()
    """The inputs that have a preferred value: all if it `regulates`, or else the spare ones."""
    damped: Sequence[int] = ()
    """The outputs that no lasting input can hold. No law acts on their errors."""
    shaking: float = 0.0
    """The standard deviation of a white load on each input, in the operation tuned for."""
    ringing: Sequence[float] = ()
    """From and to which frequency it has lightly damped modes, if those are to be damped."""

    @property
    def past(self) -> int:
        return self.terms.shape[1] - 1

    @property
    def order(self) -> int:
        return self.past * self.interval * len(self.outputs)

    @cached_property
    def set_point_moves(self) -> tuple[Floats, Floats]:
        """The `spread` and the `hold` of each output. A `damped` one's set point stays still."""
        each = np.ones(len(self.outputs))
        return each * self.spread * ~np.isin(self.outputs, self.damped), each * self.hold

    @property
    def resamples(self) -> list[ArxEnsemble]:
        """Each as a model of its own."""
        return [replace(self, terms=terms[None]) for terms in self.terms[1:]]

    @property
    def is_input(self) -> Mask:
        return self.layout.is_input

    @cached_property
    def outputs(self) -> Indices:
        return np.flatnonzero(self.layout.is_output)

    @cached_property
    def aimed(self) -> Indices:
        """The signals that have an error: the outputs, and then the `preferred` inputs."""
        return np.array([*self.outputs, *self.preferred], dtype=np.intp)

    @cached_property
    def errors(self) -> Indices:
        """The column of each one's error."""
        return len(self.scale) + np.arange(len(self.aimed))

    @cached_property
    def column_signal(self) -> Indices:
        return np.r_[: len(self.scale), self.aimed]

    @cached_property
    def column_owner(self) -> Indices:
        return self.layout.owner[self.column_signal]

    def column_weights(self, weight: Floats) -> Floats:
        """Return the price of each column's square.

        A `weight` has W for each input and Q for each output, and then R for the `preferred`.
        """
        by_signal, of_levels = np.split(weight, [len(self.scale)])
        return np.r_[by_signal * self.is_input, by_signal[self.outputs], of_levels]

    def columns_of(self, agents: Sequence[int]) -> Indices:
        """Return the columns that these agents have between them, with the shared signals'."""
        return np.flatnonzero(np.isin(self.column_owner, (SHARED, *agents)))

    def terms_between(self, targets: Indices, sources: Indices, models: int = 1) -> Floats:
        """Return (model, lag, target, source), for the first `models`."""
        path = self._path_at[targets[:, None], sources]
        return self.terms[:models, :, path] * (path >= 0)

    def terms_within(self, targets: Indices, signals: Indices, models: int = 1) -> Floats:
        """Return the same for a part of the plant, beyond which the signals are still.

        To a plant that rings, that would be a wall, which hides its slowest modes. There the
        outputs beyond follow those within, as in Kron's reduction of a grid.
        """
        terms, others = (
            self.terms_between(targets, signals, models),
            np.setdiff1d(self.outputs, signals),
        )
        if not (self.ringing and len(others)):
            return terms
        slow = self._faded(FOLLOWING / self.ringing[1])[others]
        own = splu((sparse.eye_array(len(others)) - slow[:, others]).tocsc())
        follows = own.solve(slow[:, signals].toarray() * self.layout.is_output[signals])
        return terms + self.terms_between(targets, others, models) @ follows

    def _faded(self, samples: float) -> sparse.csr_array:
        """Return (target, source): the fitted terms, summed with weights that fade by the lag."""
        terms = np.exp(-np.arange(self.past + 1) / samples) @ self.terms[0]
        return sparse.csr_array((terms, tuple(self.paths.T)), self.noise.shape)

    @cached_property
    def strength(self) -> Floats:
        """(target, source): the sum of the fitted terms' sizes."""
        return np.abs(self.terms[0]).sum(axis=0)[self._path_at] * (self._path_at >= 0)

    @cached_property
    def _path_at(self) -> Indices:
        path = np.full(self.noise.shape, -1)
        path[*self.paths.T] = np.arange(len(self.paths))
        return path

    def residuals(self, windows: Windows) -> tuple[Floats, Floats]:
        """Return the fitted model's errors (window, signal) about their loads, and those loads."""
        by_signal, now = np.ascontiguousarray(windows.samples.T), windows.starts + self.past
        errors = by_signal * ~self.is_input[:, None]
        for lag, terms in enumerate(self.terms[0]):
            matrix = sparse.csr_array((terms, tuple(self.paths.T)), self.noise.shape)
            matrix.eliminate_zeros()
            errors[:, lag:] -= (matrix @ by_signal)[:, : -lag or None]
        errors, groups = errors.T[now], under_one_load(windows)
        loads = np.array([errors[group].mean(axis=0) for group in groups])
        for group, load in zip(groups, loads, strict=True):
            errors[group] -= load
        return errors, loads

    def gains(self, samples: float) -> Floats:
        """Return (output, any other signal): the fitted step responses, each in a fading mean.

        Over many `samples`, that is the steady gain. It is finite for a ramp, too.
        """
        equation = self._faded(samples)[self.outputs]
        own = sparse.eye_array(len(self.outputs)) - equation[:, self.outputs]
        return splu(own.tocsc()).solve(equation[:, : self.outputs[0]].toarray())

    def every_gain(self, samples: float) -> Floats:
        """Return the same for the fitted model and then for each resample."""
        return np.array([one.gains(samples) for one in (self, *self.resamples)])

    @cached_property
    def integrating(self) -> Mask:
        return np.isin(self.layout.signals, self.knowledge.integrating)

    def steady_gains(self) -> Floats:
        """Return (model, output, any other signal). An integrating output's is its slope."""
        is_output = self.layout.is_output
        steps = np.eye(len(is_output))[:, ~is_output]
        matrices = (balance(self.paths, terms, self.integrating) for terms in self.terms)
        return np.array([settled(matrix, is_output, steps)[is_output] for matrix in matrices])

    def latest_path(self, *, own: bool = False) -> LatePath:
        """Return the fitted path from an input that begins last, or that within an agent."""
        return self._latest(self.terms[0], own=own)

    def latest_allowed(self) -> LatePath:
        """Return the same within an agent, on the last resample: as late as the log allows."""
        return self._latest(self.terms[-1], own=True)

    def _latest(self, terms: Floats, *, own: bool) -> LatePath:
        (targets, sources), owner = self.paths.T, self.layout.owner
        counts = self.is_input[sources] & ((owner[sources] == owner[targets]) | (not own))
        lags = np.argmax(terms != 0, axis=0) * counts * self.interval
        return LatePath(*(int(each[lags.argmax()]) for each in (sources, targets, lags)))

    def nearest_agents(self, fewest: int, most: int) -> list[list[int]]:
        """Return for each agent those that are most closely coupled to it, itself first.

        The others are twice as many as it is directly coupled to, within these limits on all.
        """
        owns = sparse.csr_array(self.layout.owner == np.arange(len(self.layout.agents))[:, None])
        strength = owns @ self.strength @ owns.T
        strength = np.maximum(strength, strength.T)
        steps = np.where(strength > 0, 1 + np.log1p(1 / np.maximum(strength, 1e-300)), 0)
        order = np.argsort(dijkstra(sparse.csr_array(steps)), axis=1, kind="stable")
        counts = np.clip(2 * np.count_nonzero(steps, axis=1) - 1, fewest, most)
        return [near[:count].tolist() for near, count in zip(order, counts, strict=True)]

    def noise_among(self, signals: Indices) -> Floats:
        """Return the square root of these signals' part of the noise."""
        variances, directions = np.linalg.eigh(self.noise[signals[:, None], signals])
        return directions * np.sqrt(np.maximum(variances, 0)) @ directions.T

    @cached_property
    def noise_root(self) -> Floats:
        """That of all the shared signals and outputs."""
        return self.noise_among(np.flatnonzero(~self.is_input))

    def terms_among(self, signals: Indices) -> Floats:
        """Return (lag, output, signal) for some of the fitted model, with the other inputs still.

        Where an equation reads another output, that output's own equation takes its place.
        """
        outputs = np.intersect1d(signals, self.outputs)
        if self.ringing:  # The other outputs' ringing would be cut off at the past.
            return self.terms_within(outputs, signals)[0]
        others = np.setdiff1d(self.outputs, outputs)
        read = others[self.strength[outputs[:, None], others].any(axis=0)]
        [[direct], [from_read], [to_read], [among_read]] = (
            self.terms_between(*ends)
            for ends in ((outputs, signals), (outputs, read), (read, signals), (read, read))
        )
        follows = convolved(impulse_response(among_read, self.past + 1), to_read)
        return convolved(from_read, follows) + direct

    @cached_property
    def equation(self) -> ArxModel:
        """The fitted model, at the log's samples. A simulation upsets its outputs by their spread.

        At a longer interval, each sample within it follows the same equation.
        """
        none, noise = np.zeros(len(self.outputs)), self.noise_among(self.outputs)
        terms = np.zeros((self.past * self.interval + 1, len(none), len(self.scale)))
        [terms[:: self.interval]] = self.terms_between(self.outputs, np.arange(len(self.scale)))
        noise = noise * np.sqrt(self.interval)
        return ArxModel(self.layout, self.centre, self.scale, terms, none, noise, none + 1)
