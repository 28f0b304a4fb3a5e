"""A record with the settings that make it a problem."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, fields
from functools import cached_property
from typing import Any

from commtopo.core.notices import Notice, announce
from commtopo.core.progress import Progress
from commtopo.readers.formats.detect import Data
from commtopo.readers.load import Reading, read_logs
from commtopo.readers.options import ReadOptions
from commtopo.records.quality import check_windows, require_enough_windows
from commtopo.records.record import Record
from commtopo.records.windows import Windows, cut_windows
from commtopo.regression.problem import Problem, compress


class Options(ReadOptions, total=False):
    """The keywords that `inspect`, `design` and `frontier` share: see docs/python.md."""

    past: int
    horizon: int
    raw: bool
    bound: float | None
    causal: bool
    progress: bool


@dataclass(frozen=True)
class Settings:
    """The options that turn a record into a problem. A saved design keeps them."""

    past: int = 3
    horizon: int = 5
    raw: bool = False
    bound: float | None = None
    causal: bool = False

    @classmethod
    def among(cls, options: Mapping[str, Any]) -> Settings:
        given = {f.name: options[f.name] for f in fields(cls) if f.name in options}
        # NumPy's scalars could not be saved as JSON.
        return cls(**{k: v.item() if hasattr(v, "item") else v for k, v in given.items()})

    def windows(self, record: Record) -> Windows:
        return cut_windows(record, self.past, self.horizon, raw=self.raw)

    def problem(self, windows: Windows) -> Problem:
        return compress(windows, self.bound, causal=self.causal)


@dataclass(frozen=True, eq=False)
class Case:
    """All that a result needs to be worked out again, without the files that it came from."""

    record: Record
    settings: Settings
    sources: tuple[str, ...]
    sample_time: str | None
    progress: Progress
    repeats: int = 1
    """How many runs were averaged into the record."""

    @classmethod
    def of(cls, reading: Reading, options: Options) -> Case:
        sources = tuple(log.table.source for log in reading.logs)
        settings, progress = Settings.among(options), progress_for(options)
        repeats = len(sources) if options.get("average") else 1
        return cls(reading.record, settings, sources, reading.sample_time, progress, repeats)

    @cached_property
    def windows(self) -> Windows:
        return self.settings.windows(self.record)

    @cached_property
    def problem(self) -> Problem:
        with self.progress.step("Factorising the windows"):
            return self.settings.problem(self.windows)

    def parameters(self) -> dict[str, Any]:
        return {
            **vars(self.settings),
            "files": self.sources,
            "sample_time": self.sample_time,
            "repeats": self.repeats,
        }


def progress_for(options: Options) -> Progress:
    return Progress(shown=options.get("progress", True))


def require_known(options: Options) -> None:
    if unknown := sorted(options.keys() - Options.__optional_keys__):
        known = ", ".join(sorted(Options.__optional_keys__))
        raise TypeError(f"There is no option {unknown[0]!r}. The shared options are: {known}.")


def read_case(data: Data, options: Options) -> tuple[Case, tuple[Notice, ...]]:
    """Read and check the measurements. Warnings go out at once, since they may explain an error."""
    require_known(options)
    with progress_for(options).step("Reading"):
        reading = read_logs(data, options)
    case = Case.of(reading, options)
    require_enough_windows(case.windows)
    found = check_windows(case.windows)
    announce(found)
    return case, (*reading.notices, *found)
