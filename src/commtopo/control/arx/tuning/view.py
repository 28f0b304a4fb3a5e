"""The whole loop's cost as a function of one agent's law, with the other laws fixed.

Let X and C be how the causes move the agent's columns and the weighted signals, and T and E the
same for dither on the agent's own moves. A change D of its law feeds the columns back as dither:

    R = (I - D T)^-1 D,        X becomes X + T R X,        C becomes C + E R X

So, with the causes' power inside each product, the cost rises by the sum over frequency of

    2 Re tr(R N*) + tr(G R S R*),        S = X X*,   G = E* E,   N = E* C X*

The loop keeps its number of unstable poles as long as det(I - D T) does not go round 0.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy.linalg import cho_factor, cho_solve

from commtopo.control.arx.law import Laws, MoveLaw, usable_features
from commtopo.control.arx.tuning.spectra import Spectra, adjoint
from commtopo.core.types import Complexes, Floats, Indices
from commtopo.identification.series import hats, widening

KNOT_GROWTH = 1.6
"""Gains change smoothly between knots, each at about this many times the lag of the one before.
Nearer 1 gives a law more freedom, and each step more unknowns."""
DAMPING = 1e-4
"""The share that is added to the curvature's diagonal. More gives steadier but shorter steps."""
MOST_STEPS = 6
"""In one agent's turn. More come nearer to its best law, and take longer."""
LONGEST_STEP = 0.5
"""The most of D T in one step. Below 1, the determinant cannot go round 0."""
SHARPEST_TURN = 1.7
"""In radians between neighbouring frequencies. Beyond it, a pole could slip out between them."""


@dataclass(frozen=True, eq=False)
class AgentView:
    """S, G, N and T above, as (model, frequency, row, column), about `law` and on `columns`."""

    spectra: Spectra
    law: MoveLaw
    columns: Indices
    spread: Complexes
    effect: Complexes
    pull: Complexes
    from_dither: Complexes

    @classmethod
    def of(
        cls, spectra: Spectra, laws: Laws, agent: int, columns: Indices, power: Floats
    ) -> AgentView:
        response = spectra.respond(laws, agent, columns)
        weighted = adjoint(response.from_causes * power[:, :, None])
        spread, pull = response.from_causes @ weighted, response.cost_slope @ weighted
        return cls(
            spectra, laws[agent], columns, spread, response.effect, pull, response.from_dither
        )

    def rises(self, law: MoveLaw) -> Floats:
        """Return how much the cost rises on each model under another law, if it stays stable."""
        change, loop = self._loop(law)
        fed_back = _inverse(loop) @ change
        pulls = 2 * self.pull + self.effect @ (fed_back @ self.spread)
        return np.sum((pulls.conj() * fed_back).real, axis=(1, 2, 3))

    def rise(self, law: MoveLaw) -> float:
        """Return the mean rise, or infinity if a pole would reach the circle on any model."""
        loop = _determinant(self._loop(law)[1])
        allowed = np.maximum(SHARPEST_TURN, np.abs(_turns(self._sensitivity)[:, 1:]))
        goes_round = np.abs(_turns(loop).sum(axis=1)).max() > np.pi / 2
        if goes_round or (self._resonances(loop) > allowed).any():
            return np.inf
        return float(np.mean(self.spectra.mix @ self.rises(law)))

    def resolves(self, law: MoveLaw) -> bool:
        """Whether the frequencies are close enough to show every resonance under this law."""
        return bool(self._resonances(_determinant(self._loop(law)[1])).max() < SHARPEST_TURN / 2)

    def about(self, law: MoveLaw) -> AgentView:
        change, loop = self._loop(law)
        inverse = _inverse(loop)
        fed_back, from_dither_adjoint = inverse @ change, adjoint(self.from_dither)
        dithered = fed_back @ self.spread
        half = self.from_dither @ (
            dithered + dithered @ adjoint(fed_back) @ from_dither_adjoint / 2
        )
        pull = self.pull + self.effect @ dithered
        return replace(
            self,
            law=law,
            spread=self.spread + half + adjoint(half),
            effect=adjoint(inverse) @ self.effect @ inverse,
            pull=adjoint(inverse) @ (pull + pull @ adjoint(fed_back) @ from_dither_adjoint),
            from_dither=self.from_dither @ inverse,
        )

    def polished(self, enough: float) -> MoveLaw:
        """Descend on the gains by Gauss and Newton's method, until a step saves under `enough`."""
        view = self
        for _ in range(MOST_STEPS):
            law, saved = view._stepped()
            if saved <= enough:
                break
            view = view.about(law)
        return law

    def _stepped(self) -> tuple[MoveLaw, float]:
        law = self.law
        change = Slope(self, law.columns).best_change(law.directions)
        from_dither = (
            self.spectra.transfer(replace(law, gain=change).gain_on(self.columns))
            @ self.from_dither
        )
        longest = LONGEST_STEP / max(np.linalg.norm(from_dither, axis=(2, 3)).max(), LONGEST_STEP)
        for length in longest * np.array([1, 0.3, 0.1]):
            stepped = replace(law, gain=law.gain + length * change)
            if (rise := self.rise(stepped)) < 0:
                return stepped, -rise
        return law, 0.0

    def _loop(self, law: MoveLaw) -> tuple[Complexes, Complexes]:
        change = self.spectra.transfer(law.gain_on(self.columns) - self.law.gain_on(self.columns))
        return change, np.eye(len(law.gain)) - change @ self.from_dither

    @cached_property
    def _sensitivity(self) -> Complexes:
        """(model, frequency): the determinant of the agent's own sensitivity."""
        own = self.spectra.model.layout.inputs_of(self.law.agent)
        return _determinant(self.from_dither[:, :, np.searchsorted(self.columns, own)])

    def _resonances(self, loop: Complexes) -> Floats:
        """Return how sharply the sensitivity turns at its peaks, given det(I - D T).

        It turns as sharply at a weak zero, where it dips, and at the integrators, before the
        second frequency. Neither can make the loop unstable.
        """
        size = np.pad(np.abs(self._sensitivity / loop), ((0, 0), (0, 1)), "reflect")
        is_peak = size[:, 1:-2] * size[:, 2:-1] > size[:, :-3] * size[:, 3:]
        return np.abs(_turns(self._sensitivity) - _turns(loop))[:, 1:] * is_peak


class Slope:
    """The cost to second order in smooth changes of the gains on some columns.

    The unknowns are the changes at knots along the past, by column, then knot, then input.
    """

    def __init__(self, view: AgentView, columns: Indices) -> None:
        model, inputs = view.spectra.model, len(view.law.gain)
        self._columns = columns
        along = hats(widening(model.past, KNOT_GROWTH))
        self._basis = np.block([[along, 0 * along[:, :1]], [0 * along[:1], np.ones((1, 1))]])
        usable = usable_features(model, view.law.agent, columns) @ self._basis > 0
        self._usable = np.repeat(usable[:, :, None], inputs, axis=2)
        shapes, at = view.spectra.features @ self._basis, np.searchsorted(view.columns, columns)
        spread = view.spread if len(at) == len(view.columns) else view.spread[:, :, at[:, None], at]
        mix = view.spectra.mix
        effect = view.effect * mix.mean(axis=0)[:, None, None, None]
        joint = np.einsum("mfcd,mfji->fcidj", spread, effect)
        pairs = shapes[:, :, None] * shapes[:, None].conj()
        curvature = np.tensordot(joint.real, pairs.real, (0, 0))
        curvature -= np.tensordot(joint.imag, pairs.imag, (0, 0))
        self._curvature = curvature.transpose(0, 4, 1, 2, 5, 3).reshape(self._usable.size, -1)
        gradients = np.tensordot(view.pull[..., at].conj(), shapes, (1, 0))
        self._gradients = mix @ gradients.real.transpose(0, 2, 3, 1).reshape(len(spread), -1)

    def savings(self, columns: Indices) -> Floats:
        """Return what each model's best change on some of the columns would save on it."""
        return -np.sum(self._gradients * self._best_steps(columns), axis=1)

    def best_change(self, directions: Floats | None = None) -> Floats:
        """Return the change of the gain, as (input, column, feature), or the best mix of these."""
        if directions is not None:
            knots = directions @ np.linalg.pinv(self._basis.T)
            knots = knots.transpose(0, 2, 3, 1).reshape(len(knots), -1)
            curvature = knots @ self._curvature @ knots.T
            curvature += np.diag(DAMPING * curvature.diagonal() + 1e-300)
            mix = np.linalg.solve(curvature, knots @ self._gradients.mean(axis=0))
            return -np.tensordot(mix, directions, 1)
        knots = self._best_steps(self._columns).mean(axis=0).reshape(self._usable.shape)
        return knots.transpose(2, 0, 1) @ self._basis.T

    def _best_steps(self, columns: Indices) -> Floats:
        size, steps = self._curvature.diagonal(), np.zeros_like(self._gradients)
        chosen = (self._usable & np.isin(self._columns, columns)[:, None, None]).ravel()
        if len(free := np.flatnonzero(chosen & (size > 1e-14 * size.max()))):
            curvature = self._curvature[free[:, None], free] + np.diag(DAMPING * size[free])
            steps[:, free] = -cho_solve(cho_factor(curvature), self._gradients[:, free].T).T
        return steps


def _turns(values: Complexes) -> Floats:
    """Return the angles by which they turn from each frequency to the next."""
    return np.angle(values[:, 1:] * values[:, :-1].conj())


def _inverse(matrices: Complexes) -> Complexes:
    """Most agents have one input, and LAPACK takes far longer over that than a division does."""
    return 1 / matrices if matrices.shape[-1] == 1 else np.linalg.inv(matrices)


def _determinant(matrices: Complexes) -> Complexes:
    return matrices[..., 0, 0] if matrices.shape[-1] == 1 else np.linalg.det(matrices)
