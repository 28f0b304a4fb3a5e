"""The margins that a stable loop has reached on its fitted model."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from commtopo.control.analysis.unit_circle import STABLE_BELOW
from commtopo.control.arx.tuning.margins import Change, Exposure, Margins
from commtopo.control.arx.tuning.poles import spectral_radii
from commtopo.control.arx.tuning.regions import Regions
from commtopo.control.arx.tuning.tuned_loop import TunedLoop

WIDEST = Margins(gain=20.0, delay=50.0)
"""Margins are measured up to these, or up to twice those asked for."""
GAIN_STEPS, HALVINGS = 12, 7
"""A loop may be lost at one gain and stable at a higher, so the way is taken in steps."""
CONFIRMED = 0.93
"""A large loop's poles must confirm this share of the margins that its regions show."""
MOST_RETREATS = 40


def margins_of(regions: Regions, loop: TunedLoop) -> tuple[Margins, dict[int, Margins]]:
    """Return those for the inputs together or one by one, and those of each input alone."""
    asked, layout = regions.margins, loop.model.layout
    widest = Margins(max(WIDEST.gain, 2 * asked.gain), max(WIDEST.delay, 2 * asked.delay))
    least, each = widest, dict[int, Margins]()
    for agent in regions.agents:
        exposure = regions.exposure(loop, agent, fineness=1 if regions.is_large else 4)
        for input in layout.inputs_of(agent).tolist():
            each[input] = own = _within(widest, exposure, input)
            least = Margins(min(least.gain, own.gain), min(least.delay, own.delay))
        if regions.is_large or not agent:
            least = _within(least, exposure, None)
    return _confirmed(loop, least) if regions.is_large else least, each


def _within(most: Margins, exposure: Exposure, input: int | None) -> Margins:
    steps = int(np.ceil(GAIN_STEPS * np.log(most.gain) / np.log(WIDEST.gain)))
    gain = min(
        exposure.reach(Change(gain, 0.0, input), steps, HALVINGS)
        for gain in (most.gain, 1 / most.gain)
    )
    delay = exposure.reach(Change(1.0, most.delay, input), int(np.ceil(most.delay)), HALVINGS)
    return Margins(most.gain**gain, most.delay * delay)


def _confirmed(loop: TunedLoop, margins: Margins) -> Margins:
    """A region is blind to any loop that closes beyond it."""

    def survived(change: Change) -> Change:
        for _ in range(MOST_RETREATS):
            if radius_under(loop, change := change.part(CONFIRMED)) < STABLE_BELOW:
                break
        return change

    gain = min(survived(Change(margins.gain)).gain, 1 / survived(Change(1 / margins.gain)).gain)
    return Margins(gain, survived(Change(delay=margins.delay)).delay)


def radius_under(loop: TunedLoop, change: Change) -> float:
    """Return the whole loop's spectral radius when all of its inputs change so."""
    model, more = loop.model, len(change.taps) - 1
    terms, driven = (
        np.pad(model.terms[:1], ((0, 0), (0, more), (0, 0))),
        model.is_input[model.paths[:, 1]],
    )
    terms[0][:, driven] = sum(
        tap * np.roll(terms[0][:, driven], lag, axis=0) for lag, tap in enumerate(change.taps)
    )
    laws = tuple(
        replace(law, gain=np.insert(law.gain, [model.past + 1] * more, 0, axis=2))
        for law in loop.laws
    )
    return next(spectral_radii(replace(model, terms=terms), laws, slice(1)))
