"""What a running agent keeps on disk: its log, and its memory for a restart."""

from __future__ import annotations

import csv
import io
import json
import math
from collections.abc import Sequence
from contextlib import suppress
from datetime import UTC, datetime

from commtopo.core.atomic import write_text
from commtopo.core.errors import InputError
from commtopo.core.notices import as_text
from commtopo.equipment.site import Site
from commtopo.runtime.agent import ArxController
from commtopo.runtime.kit import Kit

LONGEST_ROW = 2**16


class RunLog:
    """A table that `check` and `design` read. The agents' logs are joined on their time."""

    def __init__(self, site: Site, kit: Kit) -> None:
        self._site = site
        self._skipped = 0 if site.log_shared else len(kit.shared) - kit.disturbances
        names = [*kit.inputs, *kit.outputs, *(f"sp_{y}" for y in kit.outputs)]
        names += [*(f"asked_{u}" for u in kit.inputs), *kit.shared[self._skipped :]]
        names += [f"{what}_{kit.name}" for what in ("control", "mode", "alarms")]
        header = _row(["time" if site.speed == 1 else "time [s]", *map(as_text, names)])
        with site.log.open("ab+") as file:
            size = file.tell()
            file.seek(0)
            if size and file.read(len(header)) != header:
                raise InputError(f"{site.log} holds something else. Give this agent another `log`.")
            # A crash may have cut the last row short, and its last number with it.
            file.seek(start := max(size - LONGEST_ROW, 0))
            file.truncate(start + file.read().rfind(b"\n") + 1)
            file.write(b"" if size else header)

    def add(
        self, sample: int, own: Sequence[float], shared: Sequence[float], words: Sequence[str]
    ) -> None:
        """`own` is the read-backs, the readings, the set points and what was asked."""
        seconds = sample * self._site.sample_time
        is_live = self._site.speed == 1
        time = (
            datetime.fromtimestamp(seconds, UTC).isoformat(" ", "milliseconds")
            if is_live
            else seconds
        )
        numbers = (f"{v:.9g}" if math.isfinite(v) else "" for v in (*own, *shared[self._skipped :]))
        with self._site.log.open("ab") as file:
            file.write(_row([time, *numbers, *words]))


def _row(cells: Sequence[object]) -> bytes:
    csv.writer(text := io.StringIO(), lineterminator="\n").writerow(cells)
    return text.getvalue().encode(errors="replace")


def save_state(site: Site, agent: ArxController, sample: int, *, must_wait: bool) -> None:
    state = {"commtopo": agent.snapshot(), "sample": sample, "must_wait": must_wait}
    write_text(json.dumps(state), site.state)


def restore_state(site: Site, agent: ArxController, now: int) -> bool:
    """Return whether it had handed back. The memory of another design, or clock, is dropped."""
    if not site.state.exists():
        return False
    try:
        state = json.loads(site.state.read_bytes())
        snapshot, is_past, must_wait = state["commtopo"], state["sample"] <= now, state["must_wait"]
    except (ValueError, KeyError, TypeError):
        raise InputError(f"{site.state} is not an agent's state. Give another `state`.") from None
    if is_past:
        with suppress(InputError):
            agent.restore(snapshot)
    return bool(must_wait)
