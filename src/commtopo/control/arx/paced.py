"""An agent that is stepped at every sample, and moves once in each interval of several."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace

import numpy as np
from numpy.typing import ArrayLike

from commtopo.control.arx.agent import ArxController
from commtopo.control.arx.controllers import Controllers
from commtopo.control.arx.limited import Bounds
from commtopo.core.types import Floats
from commtopo.records.intervals import block_means


class PacedController(ArxController):
    """Its laws see the means over each interval, as the model did in the log.

    It repeats its message until the next interval ends. The very first sample is an interval by
    itself, so that the agent takes over at once.
    """

    def __init__(
        self, controllers: Controllers, agent: int, bounds: Bounds, target: Floats
    ) -> None:
        self.interval = interval = controllers.loop.model.interval
        super().__init__(controllers, agent, replace(bounds, rate=interval * bounds.rate), target)
        self._position, self._sample_rate = self._applied, self._rate / interval
        self._inbox, self._wanted = dict[str, ArrayLike](), dict[str, float]()
        self._samples = list[Floats]()
        self._sent: Floats | None = None
        self._stepped_to: Floats | None = None

    def step(
        self,
        messages: Mapping[str, ArrayLike] | None = None,
        shared: ArrayLike | None = None,
        *,
        set_points: Mapping[str, float] | None = None,
    ) -> Floats:
        self._require_observed(self._stepped_to)
        self._given_set_points(set_points or {})
        inbox, forecast = self._given_messages(messages or {}), self._given_forecast(shared)
        self._inbox |= inbox
        self._wanted |= set_points or {}
        if not self._samples:
            ahead = block_means(forecast, self.interval) if self.shared else ()
            super().step(self._inbox, ahead if len(ahead) else forecast[0], set_points=self._wanted)
            self._inbox = {}
        aim = np.clip(self._position, self._low, self._high) if self._asked is None else self._asked
        rate = self._sample_rate
        self._stepped_to = np.clip(aim, self._position - rate, self._position + rate)
        return self._stepped_to.copy()

    def observe(self, outputs: ArrayLike, applied: ArrayLike | None = None) -> Floats:
        measured = self._array(outputs, len(self.outputs), "its outputs")
        asked = self._position if self._stepped_to is None else self._stepped_to
        self._position, self._stepped_to = self._actual(applied, asked), None
        self._samples.append(np.r_[self._position, measured])
        if self._sent is None or len(self._samples) == self.interval:
            means = np.ma.masked_invalid(self._samples).mean(axis=0).filled(np.nan)
            self._sent = super().observe(means[self._outputs], means[self._inputs])
            self._samples = []
        return self._sent.copy()
