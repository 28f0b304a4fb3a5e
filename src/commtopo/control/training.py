"""All that a controller may know of its plant: a record, cut into windows."""

from __future__ import annotations

from collections.abc import Sequence
from contextlib import AbstractContextManager, nullcontext
from dataclasses import dataclass, replace
from functools import cached_property

from commtopo.core.errors import InputError
from commtopo.core.options import Kind, option
from commtopo.core.progress import SILENT, Progress
from commtopo.core.threads import one_blas_thread
from commtopo.core.ties import Tie
from commtopo.identification.knowledge import NO_KNOWLEDGE, Knowledge
from commtopo.records.feedback import following_inputs
from commtopo.records.record import Record
from commtopo.records.screening import Screened, screened
from commtopo.records.tied_inputs import tied_inputs, without_followers
from commtopo.records.windows import Windows, cut_windows
from commtopo.regression.problem import Problem, compress

SMALL = 1e9
"""In multiplications, for one factorisation of the windows."""
MOST_LOOP_SIGNALS, MOST_LOOP_ENTRIES = 1000, 8000
"""The fitted model joins every pair of signals, and an expected cost every pair of entries."""


@dataclass(frozen=True)
class Settings:
    """The options that turn a record into a problem. A saved design keeps them."""

    past: int = option(
        3,
        Kind.COUNT_OR_AUTO,
        "Samples that a prediction looks back, or auto to choose. arx chooses its own.",
        "N",
    )
    horizon: int = option(5, Kind.COUNT, "Samples that it looks ahead.", "N")
    raw: bool = option(False, Kind.FLAG, "Use the numbers as they are: no scaling, no intercept.")
    bound: float | None = option(None, Kind.POSITIVE, "The largest size of a coefficient.", "M")
    causal: bool = option(False, Kind.FLAG, "Predict no output from a later input.")

    @property
    def leaves_past_open(self) -> bool:
        """Whether the past is still to be chosen. A design's settings hold the number."""
        return isinstance(self.past, str)


@dataclass(frozen=True, eq=False)
class TrainingData:
    record: Record
    settings: Settings
    progress: Progress = SILENT
    repeats: int = 1
    """How many runs were averaged into the record."""
    model_past: int | None = None
    """The past of a controller's own model, if it is not to choose that."""
    knowledge: Knowledge = NO_KNOWLEDGE

    @cached_property
    def windows(self) -> Windows:
        settings = self.settings
        return cut_windows(self.record, settings.past, settings.horizon, raw=settings.raw)

    @cached_property
    def problem(self) -> Problem:
        with self.threads(), self.progress.step("Factorising the windows"):
            return compress(self.windows, self.settings.bound, causal=self.settings.causal)

    @cached_property
    def screening(self) -> Screened:
        return screened(self.record)

    @cached_property
    def running(self) -> TrainingData:
        """The same without what is no measurement of the running plant."""
        if not self.screening.notices:
            return self
        record, known = self.screening.record, self.knowledge
        return TrainingData(record, self.settings, self.progress, self.repeats, knowledge=known)

    @cached_property
    def ties(self) -> tuple[Tie, ...]:
        return tied_inputs(self.screening.record)

    @cached_property
    def as_tied(self) -> TrainingData:
        return self.tied(self.ties)

    def tied(self, ties: Sequence[Tie]) -> TrainingData:
        """Return the same with each leader standing for its followers too."""
        if not ties:
            return self
        record = without_followers(self.record, ties)
        return replace(self, record=record, knowledge=self.knowledge.apart_from(ties))

    @cached_property
    def only_feedback(self) -> str | None:
        """Which inputs only follow the outputs, in words, if any do."""
        if not len(inputs := following_inputs(self.windows)):
            return None
        follow = "follows" if len(inputs) == 1 else "follow"
        return f"{self.record.layout.named(inputs)} only {follow} the outputs"

    def require_free_inputs(self, refusal: str) -> None:
        if self.only_feedback:
            raise InputError(
                f"{refusal} from this log, in which {self.only_feedback}. Record again while the "
                "set points move: `commtopo excite` writes such a test."
            )

    def require_inputs(self) -> None:
        if not any(agent.inputs for agent in self.record.layout.agents):
            raise InputError("No agent has an input, so there is no loop to close.")

    def require_tractable(self) -> None:
        """Refuse a record whose dense closed loop would not fit in memory."""
        signals, depth = len(self.record.layout.signals), self.windows.frame.depth
        self.require_inputs()
        if signals > (most := min(MOST_LOOP_SIGNALS, MOST_LOOP_ENTRIES // depth)):
            raise InputError(
                f"The closed loop is analysed for up to {most:,} signals "
                f"at this past and horizon, and the record has {signals:,}."
            )

    def threads(self) -> AbstractContextManager[object]:
        """Keep a small case on one thread: it is faster, and has the same digits on any cores."""
        entries = len(self.record.layout.signals) * self.windows.frame.depth
        return one_blas_thread() if len(self.windows) * entries**2 < SMALL else nullcontext()
