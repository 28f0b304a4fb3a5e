"""The test that mends a log in which the inputs only follow the outputs."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import asdict, dataclass
from os import PathLike
from typing import TYPE_CHECKING, Any

import numpy as np

from commtopo.api.options import with_keywords
from commtopo.api.saving import TEST, destination
from commtopo.control.objective import by_signal
from commtopo.core.atomic import write_text
from commtopo.core.errors import InputError
from commtopo.core.notices import Notice, announce, as_text, counted
from commtopo.core.options import Kind, among, option
from commtopo.core.progress import Progress
from commtopo.core.threads import one_blas_thread
from commtopo.core.types import Floats
from commtopo.readers.formats.detect import Data
from commtopo.readers.load import read_logs
from commtopo.readers.options import ReadOptions
from commtopo.readers.time.durations import spell_duration
from commtopo.records.feedback import feedback_laws
from commtopo.records.input_laws import LAGS
from commtopo.records.record import Record
from commtopo.records.settling import Settling, settling_in
from commtopo.records.size_limits import most_samples
from commtopo.records.switching import switching_signals
from commtopo.records.windows import cut_windows

if TYPE_CHECKING:
    import pandas as pd

ASSUMED_SETTLING, SHORTEST_SETTLING = 50, 4
LEAST_ADVISED = 5000
"""Samples. Noise averages out by the sample, however fast the loops are."""
SETTLINGS_ADVISED, SETTLINGS_PER_LOOP = 40, 3
"""A steady gain shows once in a settling time, and each loop needs a stretch of lags to itself."""
FEWEST_SETTLINGS = 2


@dataclass(frozen=True, eq=False)
class ExciteOptions:
    size: float | Mapping[str, float] | None = option(
        None,
        Kind.VALUES,
        "How far a set point may go either side of its usual value, in the file's units, by "
        "output or agent. 0 leaves it alone. Default: half the output's range in the log.",
        "[NAME=]SIZE",
    )
    settling: int | None = option(
        None,
        Kind.COUNT,
        "Samples that the slowest loop takes to settle. Default: from the log.",
        "N",
    )
    samples: int | None = option(
        None, Kind.COUNT, "The length of the test. Default: what a design needs.", "N"
    )
    seed: int = option(0, Kind.WHOLE, "Draws the times of the moves.", "N")


@dataclass(frozen=True, eq=False, repr=False)
class SetPointTest:
    """Offsets to add to the set points while the loops stay closed. Get one from `excite`.

    Attributes
    ----------
    offsets : DataFrame
        A row for each sample and a column for each output, in the log's units.
    sizes : dict
        Each offset is plus or minus this.
    settling : int
        The loops' settling time in samples, which is also the mean time between moves.
    samples_advised : int
        The length that a design needs.
    following : tuple of str
        The inputs that only follow the outputs in the log.
    reason : str
        Where the sizes, the timing and the length come from.
    warnings : tuple
        Each has a `code` and a `message`.

    Examples
    --------
    >>> test = commtopo.excite(commtopo.example("steady"), size=2)
    >>> test.following
    ('u_heater', 'u_reactor', 'u_cooler', 'u_dryer', 'u_tank')
    >>> test.save("test.csv")
    """

    offsets: pd.DataFrame
    sizes: dict[str, float]
    settling: int
    samples_advised: int
    following: tuple[str, ...]
    reason: str
    warnings: tuple[Notice, ...]
    _clock: tuple[float, str] | None
    _sources: tuple[str, ...]

    def __repr__(self) -> str:
        set_points = counted(len(self.sizes), "set point")
        return f"<SetPointTest: {set_points}, {_spell(self.samples, self._clock)}>"

    @property
    def samples(self) -> int:
        """The length of the test."""
        return len(self.offsets)

    @property
    def moves(self) -> dict[str, int]:
        """How many times each set point moves, counting the start."""
        counts = (self.offsets != self.offsets.shift(fill_value=0)).sum()
        return dict(zip(self.sizes, counts.tolist(), strict=True))

    def to_dict(self) -> dict[str, Any]:
        """Return what `commtopo excite --json` prints."""
        clock = self._clock
        return {
            "samples": self.samples,
            "samples_advised": self.samples_advised,
            "sample_time": clock and spell_duration(*clock),
            "duration": clock and spell_duration(self.samples * clock[0], clock[1]),
            "settling": self.settling,
            "sizes": self.sizes,
            "moves": self.moves,
            "following": list(self.following),
            "reason": self.reason,
            "warnings": [asdict(notice) for notice in self.warnings],
        }

    def save(self, path: str | PathLike[str]) -> None:
        """Write the offsets as CSV, after the sample's number and any time from the start."""
        target = destination(path, TEST, self._sources)
        if target.suffix.lower() != ".csv":
            raise InputError(f"Cannot save a test to {target}: name a .csv file.")
        table = self.offsets.rename(columns=as_text)
        leading: dict[str, Any] = {"sample": np.arange(self.samples)}
        if self._clock:
            step, unit = self._clock
            leading[f"time ({unit})" if unit else "time"] = step * np.arange(self.samples)
        for place, (name, values) in enumerate(leading.items()):
            while name in table:
                name = f"_{name}"
            table.insert(place, name, values)
        write_text(table.to_csv(index=False, lineterminator="\n", float_format="%.15g"), target)


@with_keywords(ReadOptions, ExciteOptions)
def excite(data: Data, *, progress: bool = True, **given: Any) -> SetPointTest:
    """Design a test of set-point moves, whose log will show what each input does.

    Each offset switches between plus and minus its size at random, on average once in a settling
    time. The times are then shifted to cancel chance correlation between the loops.

    Parameters
    ----------
    data : path, DataFrame, xarray.Dataset, dict of arrays, or array
        A log of the plant under its loops, read as by `design`. It gives the outputs, and the
        defaults of `size`, `settling` and `samples`.
    size : float or dict, optional
        How far a set point may go either side of its usual value, in the log's units, by output or
        agent. 0 leaves it alone. By default, half the output's range in the log.
    progress : bool, default True
        Show any step that takes over two seconds on standard error.

    Returns
    -------
    SetPointTest

    Other Parameters
    ----------------
    {options}

    Raises
    ------
    InputError
        If the log cannot be read, every size is 0, or the test is shorter than two settling times.

    Examples
    --------
    >>> test = commtopo.excite(commtopo.example("steady"), size=2)
    >>> sorted(set(120 + test.offsets["y_heater"]))
    [118.0, 122.0]
    """
    import pandas as pd

    options, meter = among(ExciteOptions, given), Progress(shown=progress)
    with meter.step("Reading"):
        reading = read_logs(data, among(ReadOptions, given))
    record, clock = reading.record, reading.step
    sizes, why_sizes = _sizes(record, options.size)
    moved = np.flatnonzero(sizes)
    with one_blas_thread(), meter.step("Timing the moves"):
        windows = cut_windows(record, LAGS, 1, raw=False)
        laws = feedback_laws(windows)
        if options.settling:
            shown: Settling | None = Settling(options.settling, "as given")
        else:
            shown = settling_in(record, windows, laws)
        settling = max(shown.samples, SHORTEST_SETTLING) if shown else ASSUMED_SETTLING
        advised, why_length = _advised_length(settling, len(moved))
        samples = options.samples or advised
        _require_length(samples, settling, len(record.layout.signals))
        offsets = np.zeros((samples, len(sizes)))
        rng = np.random.default_rng(options.seed)
        offsets[:, moved] = sizes[moved] * switching_signals(samples, len(moved), settling, rng)
    notices = _doubts(shown, samples, advised)
    announce(notices)
    evidence = shown.evidence if shown else "a guess, since the log cannot tell"
    if shown and shown.samples < settling:
        evidence = "the least that a test is timed for"
    reason = (
        f"Run it for {_spell(samples, clock)}"
        + ("" if samples == advised else f", as given. The advice is {_spell(advised, clock)}")
        + f": {why_length}. On average each set point moves once in a settling time, taken as "
        f"{_spell(settling, clock)}: {evidence}. {why_sizes}"
    )
    layout = record.layout
    return SetPointTest(
        offsets=pd.DataFrame(offsets, columns=layout.outputs).rename_axis("sample"),
        sizes=dict(zip(layout.outputs, sizes.tolist(), strict=True)),
        settling=settling,
        samples_advised=advised,
        following=tuple(layout.signals[law.trace.signal] for law in laws),
        reason=reason.strip(),
        warnings=(*reading.notices, *notices),
        _clock=clock,
        _sources=reading.sources,
    )


def _spell(samples: int, clock: tuple[float, str] | None) -> str:
    time = f" ({spell_duration(samples * clock[0], clock[1])})" if clock and clock[1] else ""
    return counted(samples, "sample") + time


def _sizes(record: Record, size: float | Mapping[str, float] | None) -> tuple[Floats, str]:
    layout = record.layout
    given = by_signal(layout, "output", {} if size is None else size)
    sizes = []
    for signal, name in enumerate(layout.outputs, start=len(layout.inputs)):
        if signal not in given:
            sizes.append(_half_range(record, signal))
        elif given[signal] < 0:
            raise InputError(f"The size of {name!r} must be 0 or more, not {given[signal]}.")
        else:
            sizes.append(float(given[signal]))
    if not any(sizes):
        raise InputError("Every `size` is 0, so no set point would move.")
    if len(given) == len(sizes):
        return np.array(sizes), ""
    return np.array(sizes), (
        "A size that was not given is half the range that the output covers in the log. Moves "
        "twice as large tell four times as much, so give the largest `size` that the plant allows."
    )


def _half_range(record: Record, signal: int) -> float:
    values = np.concatenate([experiment[:, signal] for experiment in record.experiments])
    values = np.sort(values[np.isfinite(values)])
    # A fault code or a start-up must not set the size of a move on a real plant.
    ends = len(values) // 100
    if not len(values) or values[-1 - ends] == values[ends]:
        raise InputError(
            f"Output {record.layout.signals[signal]!r} hardly varies in the log, so the log "
            "suggests no size for its moves. Give one with `size`, or 0 to leave it alone."
        )
    return float(f"{(values[-1 - ends] - values[ends]) / 2:.2g}")


def _advised_length(settling: int, loops: int) -> tuple[int, str]:
    return max(
        (LEAST_ADVISED, "it takes that many to average the noise out of a model"),
        (
            SETTLINGS_ADVISED * settling,
            f"it takes {SETTLINGS_ADVISED} settling times to tell the steady gains from the loads",
        ),
        (
            SETTLINGS_PER_LOOP * loops * settling,
            f"it takes {SETTLINGS_PER_LOOP} settling times for each of {loops:,} loops to tell "
            "their effects apart",
        ),
    )


def _require_length(samples: int, settling: int, signals: int) -> None:
    if samples < FEWEST_SETTLINGS * settling:
        raise InputError(
            f"The test is too short for loops that take {settling:,} samples to settle. Give "
            f"`samples` of at least {FEWEST_SETTLINGS * settling:,}, or a shorter `settling`."
        )
    if samples > most_samples(signals):
        raise InputError(
            f"A test of {samples:,} samples is too long: a log of {signals:,} signals may have "
            f"{most_samples(signals):,}. Give fewer `samples`, or thin the log with `every`."
        )


def _doubts(shown: Settling | None, samples: int, advised: int) -> list[Notice]:
    notices = []
    if not shown:
        message = (
            "The log cannot tell how long the loops take to settle: it shows no PI law, and no "
            f"output whose correlation fades within it. The test assumes {ASSUMED_SETTLING} "
            "samples. Give the time that a set-point step takes to settle with `settling`."
        )
        notices.append(Notice("assumed", message))
    if samples < advised / 2:
        message = (
            f"The test has {samples:,} samples, and {advised:,} are advised. Expect a model from "
            f"it to have errors about {np.sqrt(advised / samples):.1f} times as large, unless "
            "the moves are larger by as much."
        )
        notices.append(Notice("few_samples", message))
    return notices
