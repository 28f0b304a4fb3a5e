"""How measurements were read, and whether they can support a design."""

from __future__ import annotations

from dataclasses import asdict, dataclass
from typing import Any

import numpy as np

from commtopo.api.case import Case
from commtopo.api.file_summary import FileSummary, summarise, without_agents
from commtopo.api.options import INSPECT, with_keywords
from commtopo.control.training import Settings
from commtopo.core.agents import Agent
from commtopo.core.errors import InputError
from commtopo.core.notices import Notice
from commtopo.core.options import among
from commtopo.core.progress import Progress
from commtopo.evaluation.held_out import check_held_out
from commtopo.evaluation.past import PastChoice
from commtopo.readers.agent_columns import NoAgentsError, roles_in
from commtopo.readers.formats.detect import Data
from commtopo.readers.layouts.experiments import exports_in
from commtopo.readers.layouts.export import Export
from commtopo.readers.load import assemble, read_tables
from commtopo.readers.options import ReadOptions
from commtopo.records.quality import (
    WINDOWS_PER_UNKNOWN,
    require_enough_windows,
    samples_needed,
    unknowns,
)

MOST_AGENTS_ALL_LINKED = 12
"""The held-out check links all agents up to this many, and otherwise none."""


@dataclass(frozen=True)
class Inspection:
    """What `inspect` found.

    Attributes
    ----------
    usable : bool
        Whether `design` would accept the data. If not, the last warning says why.
    warnings : tuple
        Each has a `code` and a `message`.
    files : tuple
        Each file's `format`, `columns`, `gaps` and `suggested_interval`.
    agents : tuple of Agent
        The agents, with their columns.
    shared : tuple of str
        The shared signals.
    disturbances : tuple of (str, str)
        Each with the agent that measures it first.
    sample_time : str or None
        Such as "15 min", if the data have a clock.
    samples, experiments, windows : int
        What is left to work with. Each gap starts another experiment.
    samples_needed, samples_advised : int
        The fewest samples for any design, and for a reliable one.
    past : int or None
        The past in use. Under ``past="auto"``, `past_choice` says how it was chosen.

    Examples
    --------
    >>> found = commtopo.inspect(commtopo.example(), shared="outdoor")
    >>> found.usable, found.sample_time, found.experiments
    (True, '15 min', 2)
    """

    files: tuple[FileSummary, ...]
    warnings: tuple[Notice, ...]
    usable: bool = False
    agents: tuple[Agent, ...] = ()
    shared: tuple[str, ...] = ()
    sample_time: str | None = None
    samples: int = 0
    experiments: int = 0
    windows: int = 0
    samples_needed: int = 0
    samples_advised: int = 0
    past: int | None = None
    past_choice: PastChoice | None = None
    disturbances: tuple[tuple[str, str], ...] = ()

    def to_dict(self) -> dict[str, Any]:
        """Return what `commtopo inspect --json` prints."""
        return asdict(self)


@with_keywords(*INSPECT)
def inspect(data: Data, *, progress: bool = True, **given: Any) -> Inspection:
    """Read and check measurements, without designing.

    Parameters
    ----------
    data : path, DataFrame, xarray.Dataset, dict of arrays, or array
        The measurements, with a row for each sample. A DataFrame's index may be the time. A list
        of these is several experiments.
    progress : bool, default True
        Show any step that takes over two seconds on standard error.

    Returns
    -------
    Inspection
        How each column was read, and whether the data can support a design.

    Other Parameters
    ----------------
    {options}

    Raises
    ------
    InputError
        Only if a file cannot be read, or an option has the wrong type. Whatever else would stop
        `design` is the last warning.

    Examples
    --------
    >>> [warning.code for warning in commtopo.inspect(commtopo.example("steady")).warnings]
    ['feedback']
    """
    options, meter = among(ReadOptions, given), Progress(shown=progress)
    settings = among(Settings, given)
    with meter.step("Reading"):
        tables = read_tables(data, options)
    exports = [Export(table) for own in tables for table in own]
    try:
        exports = exports_in(tables, roles_in(options), options)
        reading = assemble(data, exports, options)
    except InputError as error:
        logs = [without_agents(export, options) for export in exports]
        code = "no_agents" if isinstance(error, NoAgentsError) else "refused"
        notices = [n for log in logs for n in log.notices if n.message != str(error)]
        notices.append(Notice(code, str(error)))
        return Inspection(tuple(summarise(log, None, options) for log in logs), tuple(notices))
    case = Case.of(reading, settings, meter)
    layout, windows = reading.record.layout, case.windows
    notices, usable, agents = list(reading.notices), True, len(layout.agents)
    try:
        require_enough_windows(windows)
    except InputError as error:
        notices, usable = [*notices, Notice("too_few_samples", str(error))], False
    else:
        links = ~np.eye(agents, dtype=bool) & (agents <= MOST_AGENTS_ALL_LINKED)
        notices += case.check() + check_held_out(windows, links)
    return Inspection(
        files=tuple(summarise(log, layout, options) for log in reading.logs),
        warnings=tuple(notices),
        usable=usable,
        agents=layout.agents,
        shared=layout.shared,
        disturbances=layout.disturbances,
        sample_time=reading.sample_time,
        samples=len(windows.samples) - windows.left_out,
        experiments=len(reading.record.experiments),
        windows=len(windows),
        samples_needed=samples_needed(windows, unknowns(windows) + 1),
        samples_advised=samples_needed(windows, WINDOWS_PER_UNKNOWN * unknowns(windows)),
        past=case.settings.past,
        past_choice=case.past_choice,
    )
