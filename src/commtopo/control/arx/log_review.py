"""What the user should know of how arx learned from a log, and what of that rules out "stable"."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from commtopo.control.arx.scenario import times_moved
from commtopo.control.training import Settings
from commtopo.core.notices import Notice, some_of
from commtopo.identification.bayesian.learning import (
    BEYOND_DEAD_TIME,
    LONGEST_HORIZON,
    PARTS,
    PASTS,
    SHORTEST_HORIZON,
    WINDOWS_PER_LAG,
    longest_windows,
    validation_of,
)
from commtopo.identification.contradictions import contradictions
from commtopo.identification.ensemble import ArxEnsemble
from commtopo.identification.validation import Kink, ResidualTests
from commtopo.records.feedback import following_inputs
from commtopo.records.intervals import quiet_interval
from commtopo.records.loops import held_outputs, often_at_a_stop
from commtopo.records.screening import Screened
from commtopo.records.windows import cut_windows

DOUBTS = ("held_output", "short_past", "compressed", "contradicted", "only_stated")
"""The warnings of a flaw that every model of the log shares, so their agreement is no proof."""
LONG = 8
"""In intervals. A shorter dead time near the end of the past is no sign of a longer one."""
FEW_MOVES = 10
"""With fewer moves of a set point, an upset can pass for its loop's effect on the other loops."""
CHANGING_GAIN = 2.0
"""A gain that changes by less than this factor is within the usual margin."""


@dataclass(frozen=True, eq=False)
class LogReview:
    model: ArxEnsemble
    log: Screened
    given_past: bool

    @cached_property
    def validation(self) -> ResidualTests:
        return validation_of(self.model, self.log.record)

    @property
    def has_enough(self) -> bool:
        """A saved model may have been learned from rows that are now left out."""
        return len(self.validation.windows) >= PARTS

    @cached_property
    def has_few_moves(self) -> bool:
        """Whether the log shows its set points, and most of them seldom moved."""
        counts = times_moved(self.log.record)
        return bool(len(counts) and np.median(counts) < FEW_MOVES)

    @cached_property
    def notices(self) -> list[Notice]:
        return [
            *self.log.notices,
            *self._interval(),
            *self._ceilings(),
            *self._loads(),
            *self._without_effect(),
            *self._valves(),
            *self._knowledge(),
        ]

    @cached_property
    def kinks(self) -> list[Kink]:
        return [kink for kink in self.validation.kinks() if kink.factor > CHANGING_GAIN]

    def doubts(self, gain_margin: float) -> list[str]:
        """Return the warnings that rule out "stable" for a loop with this margin."""
        codes = DOUBTS + ("changing_gain",) * any(one.factor > gain_margin for one in self.kinks)
        codes += ("no_effect",) * any(map(self._is_used, self._idle))
        codes += ("interpolated",) * (self.model.interval < self.log.stored_every)
        return [notice.message for notice in self.notices if notice.code in codes]

    def _named(self, signals: list[int]) -> str:
        return self.model.layout.named(signals, 10)

    def _interval(self) -> Iterator[Notice]:
        model = self.model
        if model.interval == 1:
            return
        acts = (
            f"So each agent averages its readings, and moves once in {model.interval} samples. "
            "Step it at every sample all the same."
        )
        if self.log.is_compressed and model.horizon == SHORTEST_HORIZON:
            yield Notice(
                "compressed",
                "The historian kept rows only where a signal bent or changed, and the plant "
                f"settles within {SHORTEST_HORIZON // 2} of them. Such a log misses much of each "
                "response, and makes the gains look too small. Record with less compression.",
            )
        if quiet_interval(self.log.record, 2) > 1:
            yield Notice(
                "oversampled",
                f"The log is oversampled: over a few samples the outputs move less than their "
                f"noise. {acts}",
            )
        if (late := model.latest_path()).lag > PASTS[-1] / BEYOND_DEAD_TIME:
            yield Notice(
                "dead_time",
                f"A long dead time: {self._named([late.input])} takes about {late.lag:,} samples "
                f"to act on {self._named([late.output])}. {acts}",
            )

    def _ceilings(self) -> Iterator[Notice]:
        model, windows = self.model, self.validation.windows
        reach = (
            model.past if self.given_past else max(longest_windows(windows).frame.past, model.past)
        )
        late, own = self.validation.late_effect(reach), model.latest_path(own=True)
        if (
            not (late or self.given_past)
            and own.lag > max(reach / BEYOND_DEAD_TIME, LONG) * model.interval
        ):
            late = own
        allowed = model.latest_allowed()
        # Where the log is long enough, learning has looked that far back, and found only an echo.
        if late and (
            self.given_past
            or WINDOWS_PER_LAG * BEYOND_DEAD_TIME * late.lag > len(windows) * model.interval
        ):
            remedy = "Leave `past` out, or raise it." if self.given_past else "Record for longer."
            yield Notice(
                "short_past",
                f"{self._named([late.input])} seems to act on {self._named([late.output])} some "
                f"{late.lag:,} samples later, and the model can look back only "
                f"{reach * model.interval:,}. {remedy}",
            )
        elif not self.given_past and allowed.lag >= max(reach, LONG) * model.interval:
            yield Notice(
                "short_past",
                f"The log cannot show how late {self._named([allowed.input])} acts on "
                f"{self._named([allowed.output])}: it may be over the {allowed.lag:,} samples that "
                "the model looks back. Record while that set point moves more often.",
            )
        if model.horizon == LONGEST_HORIZON and not model.ringing:
            yield Notice(
                "unsettled",
                f"The fitted plant takes over {LONGEST_HORIZON // 2 * model.interval:,} samples to "
                "settle, or never does. If it has a level, name that as `integrating`. The agents "
                "plan "
                f"{LONGEST_HORIZON * model.interval:,} samples ahead, which is their most. If its "
                "loops are that slow too, thin the log with `every`.",
            )

    def _loads(self) -> Iterator[Notice]:
        if shifted := self.validation.shifted_outputs():
            yield Notice(
                "changing_load",
                f"The load on {self._named(shifted)} differs between the files, or across a gap. "
                "arx gives each run its own, and learns only from the moves within it.",
            )

    def _is_used(self, input: int) -> bool:
        """An input with a preferred value stays there, if the model gives it no effect at all."""
        return input not in self.model.preferred or bool(self.model.strength[:, input].any())

    @cached_property
    def _idle(self) -> list[int]:
        """The inputs that act on no output of their own agent."""
        model, layout, idle = self.model, self.model.layout, list[int]()
        for position, agent in enumerate(layout.agents):
            outputs = layout.outputs_of(position) if agent.outputs else model.outputs
            idle += [u for u in layout.inputs_of(position) if not model.strength[outputs, u].any()]
        return idle

    def _without_effect(self) -> Iterator[Notice]:
        if idle := self._idle:
            yield Notice(
                "no_effect",
                f"The log shows no direct effect of {self._named(idle)} on the outputs of its own "
                "agent. If there is one, the model misses it, and arx will use that input poorly. "
                "Check the agents' columns, or record while that agent's set points move: "
                "`commtopo excite` writes a test.",
            )
        if held := held_outputs(self.log.record):
            yield Notice(
                "held_output",
                f"Only noise moves {self._named(held)}, while its agent's inputs wander, as under "
                "a loop that is faster than the log. Record while that set point moves.",
            )

    def _knowledge(self) -> Iterator[Notice]:
        if not self.model.knowledge:
            return
        if found := list(contradictions(self.model, self.log.record)):
            yield Notice(
                "contradicted",
                f"The log contradicts what you stated. It shows that {'; that '.join(found)}. The "
                "model follows you. Check `gains` and `integrating`. If they are right, the log "
                "misleads: record again while the set points move.",
            )
        windows = cut_windows(self.log.record, Settings.past, Settings.horizon, raw=False)
        if following := following_inputs(windows).tolist():
            yield Notice(
                "only_stated",
                f"Only feedback moves {self._named(following)}, so the log cannot show how fast or "
                "how strongly that acts, and the model has little more than your `gains` to go by. "
                "Record while the set points move: `commtopo excite` writes such a test.",
            )

    def _valves(self) -> Iterator[Notice]:
        names = self.model.layout.signals
        if stops := often_at_a_stop(self.log.record):
            shares = [f"{names[u]!r} in {share:.0%}" for u, share in stops.items()]
            yield Notice(
                "at_stop",
                f"Often at an end of its range: {some_of(shares, 10)} of the samples. A loop is "
                "open while its valve is at a stop, which the verdict ignores. Give the stops as "
                "`input_limits`, and keep the set points within reach.",
            )
        if self.kinks:
            found = [
                f"{names[one.input]!r} acts about {one.factor:.2g} times as "
                f"strongly {'above' if one.ratio > 1 else 'below'} {one.level:.3g}"
                for one in self.kinks
            ]
            yield Notice(
                "changing_gain",
                f"A gain changes across the log's range: {some_of(found, 10)}. One linear model is "
                "wrong on both sides. Correct the valve's curve, design from a log of one side, or "
                "ask for a `gain_margin` above that factor.",
            )
