"""A record with the settings that make it a problem."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import asdict, dataclass, field, replace
from functools import cached_property
from typing import Any

from commtopo.api.knowledge import ModelOptions
from commtopo.control.kinds import DEFAULT_KIND, KINDS
from commtopo.control.training import Settings, TrainingData
from commtopo.core.errors import InputError
from commtopo.core.notices import Notice, announce
from commtopo.core.options import among
from commtopo.core.progress import Progress
from commtopo.evaluation.past import PastChoice, check_past, choose_past
from commtopo.identification.knowledge import Knowledge, KnownGain
from commtopo.readers.formats.detect import Data
from commtopo.readers.load import Reading, read_logs
from commtopo.readers.options import ReadOptions
from commtopo.records.quality import check_missing, check_windows, require_enough_windows, unknowns
from commtopo.records.record import Record
from commtopo.records.windows import cut_windows
from commtopo.regression.problem import Problem
from commtopo.topology.solvers.parallel import prepare_workers

NEIGHBOURHOOD = 12
"""The agents that one is expected to hear at most, where only the chosen links are fitted."""


@dataclass(frozen=True, eq=False, kw_only=True)
class Case(TrainingData):
    """All that a result needs to be worked out again, without the files that it came from."""

    sources: tuple[str, ...] = ()
    sample_time: str | None = None
    step: tuple[float, str] | None = None
    """The same to every digit, with its unit. Older files and simulated records lack it."""
    past_choice: PastChoice | None = None
    reading: Mapping[str, Any] = field(default_factory=dict)
    """How the files were read, for reading new data alike."""

    @classmethod
    def of(cls, reading: Reading, settings: Settings, progress: Progress) -> Case:
        record, choice = reading.record, None
        if settings.leaves_past_open:
            shortest = cut_windows(record, 1, settings.horizon, raw=settings.raw)
            with progress.step("Choosing the past on held-out data"):
                choice = choose_past(shortest, progress)
            settings = replace(settings, past=choice.past)
        return cls(
            record,
            settings,
            progress,
            reading.repeats,
            sources=reading.sources,
            sample_time=reading.sample_time,
            step=reading.step,
            past_choice=choice,
            reading=reading.how,
        )

    @property
    def time_step(self) -> tuple[float, str]:
        """The length of a sample in the file's own unit of time, and that unit."""
        if not self.sample_time:
            return 1.0, "samples"
        return self.exact_step[0], self.exact_step[1] or "time units"

    @property
    def exact_step(self) -> tuple[float, str]:
        """The `step`, as far as the `sample_time` tells it where it was not kept."""
        length, _, unit = (self.sample_time or "1").partition(" ")
        return self.step or (float(length), unit)

    def knowing(self, knowledge: Knowledge) -> Case:
        return replace(self, knowledge=replace(knowledge, sample_time=self.time_step[0]))

    def check(self, *, uses_predictor: bool = True) -> list[Notice]:
        if uses_predictor:
            return [*check_windows(self.windows), *check_past(self.windows, self.past_choice)]
        data = self.as_tied
        has_enough = len(data.running.windows) > unknowns(self.windows, NEIGHBOURHOOD)
        windows = data.running.windows if has_enough else data.windows
        # Such a controller says itself what it leaves out, and whether the log is oversampled.
        found = check_windows(windows, NEIGHBOURHOOD)
        return [
            *check_missing(self.windows),
            *(n for n in found if n.code not in ("missing", "oversampled")),
        ]

    def past_as_json(self) -> dict[str, Any]:
        """Return the past, with how it was chosen if it was."""
        if not self.past_choice:
            return {"past": self.settings.past}
        choice = {**asdict(self.past_choice), "reason": self.past_choice.reason}
        return {"past": self.settings.past, "past_choice": choice}

    @cached_property
    def problem(self) -> Problem:
        prepare_workers(len(self.record.layout.agents))
        return super().problem

    def parameters(self) -> dict[str, Any]:
        return {
            **vars(self.settings),
            "files": self.sources,
            "sample_time": self.sample_time,
            **({"step": self.step} if self.step else {}),
            **({"knowledge": asdict(self.knowledge)} if self.knowledge else {}),
            "repeats": self.repeats,
            "reading": dict(self.reading),
            **({"past_choice": asdict(self.past_choice)} if self.past_choice else {}),
        }

    @classmethod
    def from_parameters(cls, given: Mapping[str, Any], record: Record, progress: Progress) -> Case:
        known = given.get("knowledge", {"gains": (), "integrating": ()})
        gains = tuple(KnownGain(**gain) for gain in known["gains"])
        return cls(
            record,
            Settings(**{name: given[name] for name in vars(Settings()) if name in given}),
            progress,
            given.get("repeats", 1),
            sources=tuple(given["files"]),
            sample_time=given["sample_time"],
            step=tuple(given["step"]) if "step" in given else None,
            past_choice=PastChoice(**given["past_choice"]) if "past_choice" in given else None,
            reading=given.get("reading", {}),
        ).knowing(Knowledge(gains, tuple(known["integrating"])))


def read_case(
    data: Data, options: Mapping[str, Any], progress: Progress, controller: str = DEFAULT_KIND
) -> tuple[Case, tuple[Notice, ...]]:
    """Read and check the measurements. Warnings go out at once, since they may explain an error."""
    settings, uses_predictor = among(Settings, options), KINDS[controller].uses_predictor
    told = ModelOptions.under(controller, options)
    if settings.leaves_past_open and not uses_predictor:
        settings = replace(settings, past=Settings.past)  # The controller's model will choose it.
    with progress.step("Reading"):
        reading = read_logs(data, among(ReadOptions, options))
    knowledge = told.about(reading.record.layout)
    case = Case.of(reading, settings, progress).knowing(knowledge)
    try:
        require_enough_windows(case.windows, None if uses_predictor else NEIGHBOURHOOD)
    except InputError as error:
        causes = [n.message for n in reading.notices if n.code in ("mixed_rates", "uneven")]
        raise InputError(f"Too few samples are left. {causes[0]}") if causes else error from None
    found = case.check(uses_predictor=uses_predictor)
    announce(found)
    return case, (*reading.notices, *found)
