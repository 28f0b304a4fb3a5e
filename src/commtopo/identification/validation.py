"""What a model's errors on its own log show that it has missed."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.signal import lfilter

from commtopo.core.types import Floats
from commtopo.identification.ensemble import ArxEnsemble, LatePath
from commtopo.identification.responses import driven
from commtopo.records.intervals import block_means, under_one_load
from commtopo.records.windows import Windows

BLOCKS = (8, 32, 128)
"""Late effects are looked for in means over so many samples, for a quick response or a slow."""
MOST_BLOCKS = 48
"""The longest lag at each of those, in blocks."""
BEYOND_CHANCE = 1.7
"""In standard deviations, above the largest of as many chance correlations."""
CLEAR = 6.0
"""In standard errors. Errors are neither quite white nor Gaussian, so less would warn by chance."""
STEEPEST = 20
"""A gain that vanishes on one side, or turns round, counts as changing by this factor."""
KINKS = (0.25, 0.5, 0.75)
"""The quantiles of an input at which its gain may change."""


@dataclass(frozen=True)
class Kink:
    """An input's gain is `ratio` times as large above a `level`, in the user's units, as below."""

    input: int
    level: float
    ratio: float

    @property
    def factor(self) -> float:
        return max(self.ratio, 1 / self.ratio)


@dataclass(frozen=True, eq=False)
class ResidualTests:
    """`windows` are in the model's units, at its interval and with its past."""

    model: ArxEnsemble
    windows: Windows

    @cached_property
    def _errors(self) -> tuple[Floats, Floats]:
        """Return the errors (window, output) about each group's load, and those loads."""
        errors, loads = self.model.residuals(self.windows)
        return errors[:, self.model.outputs], loads[:, self.model.outputs]

    def late_effect(self, beyond: int) -> LatePath | None:
        """Return the latest echo of an input's moves in the errors, after a lag of `beyond`.

        A right model's errors are unrelated to anything earlier, with or without feedback.
        """
        model, samples, found = self.model, self.windows.samples, []
        errors = np.zeros((len(samples), len(model.outputs)))
        errors[self.windows.starts + model.past] = self._errors[0]
        for block in BLOCKS:
            lags = range(beyond // block + 1, min(len(samples) // block // 8, MOST_BLOCKS))
            if not (lags and model.is_input.any()):
                continue
            levels = block_means(samples[:, model.is_input], block)
            moves = _unit(np.nan_to_num(np.diff(levels, axis=0, prepend=np.nan)))
            # A few large errors must not pass for an effect of the few large moves.
            late = np.clip(_unit(block_means(errors, block)) * np.sqrt(len(levels)), -3, 3)
            late = _unit(late) * np.sqrt(late.any(axis=1).sum())
            chance = np.sqrt(2 * np.log(len(lags) * late.shape[1] * moves.shape[1]))
            best, at = np.zeros((2, late.shape[1], moves.shape[1]))
            for lag in lags:
                size = np.abs(late[lag:].T @ moves[:-lag])
                at[size > best], best = lag, np.maximum(size, best)
            found += [
                LatePath(u, int(model.outputs[y]), int(at[y, u]) * block * model.interval)
                for y, u in np.argwhere(best > chance + BEYOND_CHANCE).tolist()
            ]
            if found:
                break
        return max(found, key=lambda one: one.lag, default=None)

    def shifted_outputs(self) -> list[int]:
        """Return the outputs whose load differs between the log's runs."""
        (errors, loads), counts = self._errors, list(map(len, under_one_load(self.windows)))
        apart = np.abs(loads - np.average(loads, axis=0, weights=counts)).T * np.sqrt(counts)
        return self.model.outputs[apart.max(axis=1) > CLEAR * errors.std(axis=0)].tolist()

    def kinks(self) -> list[Kink]:
        """Return, for each input whose gain on its own agent changes, the clearest change."""
        layout, found = self.model.layout, []
        for u in np.flatnonzero(self.model.is_input).tolist():
            own = layout.outputs_of(layout.owner[u])
            each = [kink for y in own if self.model.strength[y, u] for kink in self._kinks(u, y)]
            found += [max(each, key=lambda one: one[0])[1]] if each else []
        return found

    def _kinks(self, u: int, y: int) -> list[tuple[float, Kink]]:
        """Refit the size of each signal's part in the equation, with the input's in two pieces."""
        model, samples = self.model, self.windows.samples
        now, sources = self.windows.starts + model.past, np.flatnonzero(model.strength[y])
        [[terms]] = model.terms_between(np.array([y]), sources).transpose(0, 2, 3, 1)
        groups, place = under_one_load(self.windows), int(np.searchsorted(sources, u))

        def part(values: Floats, weights: Floats) -> Floats:
            filtered = np.convolve(np.nan_to_num(values), weights)[now]
            for group in groups:
                filtered[group] -= filtered[group].mean()
            return filtered

        def above(place: int, level: float) -> Floats:
            return part(np.maximum(samples[:, sources[place]] - level, 0), terms[place])

        parts = [part(samples[:, s], weights) for s, weights in zip(sources, terms, strict=True)]
        # Another input's kink must not be taken for this one's.
        others = np.flatnonzero(model.is_input[sources] & (sources != u)).tolist()
        parts += [above(other, np.median(samples[now, sources[other]])) for other in others]
        errors, found = self._errors[0][:, np.searchsorted(model.outputs, y)], []
        for level in np.quantile(samples[now, u], KINKS):
            columns = np.array([*parts, above(place, level)])
            inverse = np.linalg.pinv(gram := columns @ columns.T, 1e-10, hermitian=True)
            if (inverse @ gram)[-1, -1] < 0.999:
                continue  # An input with two levels has no slope of its own on either side.
            change = inverse @ columns @ errors
            below, rise = 1 + change[place], change[-1]
            clarity = abs(rise) / (np.std(errors - change @ columns) * np.sqrt(inverse[-1, -1]))
            if clarity > CLEAR:
                ratio = float(
                    np.clip(max(below + rise, 0) / max(below, 1e-9), 1 / STEEPEST, STEEPEST)
                )
                found += [
                    (clarity, Kink(u, float(model.centre[u] + model.scale[u] * level), ratio))
                ]
        return found


def errors_ahead(model: ArxEnsemble, windows: Windows, ahead: int) -> Floats:
    """Return (window, output) for predictions that start anew once in `ahead` windows.

    Each takes the load to stay as it was, which is the fading mean of the errors before it.
    """
    errors, places = model.residuals(windows)[0][:, model.outputs], np.arange(len(windows))
    loads = lfilter([0, model.forgetting], [1, model.forgetting - 1], errors, axis=0)
    run_start = np.maximum.accumulate(places * (np.diff(windows.starts, prepend=-1) != 1))
    age = (places - run_start) % ahead
    block = np.cumsum(age == 0) - 1
    causes = np.zeros((ahead, errors.shape[1], block[-1] + 1))
    causes[age, :, block] = errors - loads[places - age]
    still = np.zeros((1, 1))
    return driven(model.paths, model.terms[0], model.layout.is_output, causes, still)[age, :, block]


def _unit(columns: Floats) -> Floats:
    return columns / np.maximum(np.linalg.norm(columns, axis=0), 1e-300)
