"""Showing the progress of long work on standard error."""

import sys
import time
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from threading import Event, Thread
from typing import TypeVar

Item = TypeVar("Item")

QUIET_SECONDS = 2.0
"""A step that ends sooner shows nothing."""


class Progress:
    """Reports the running step: on one line in a terminal, and now and then in a log."""

    def __init__(self, *, shown: bool = True) -> None:
        self._shown = shown
        self._count = ""

    def __call__(self, done: int, total: int) -> None:
        self._count = f"{done} of {total}, "

    @contextmanager
    def step(self, label: str) -> Iterator[None]:
        if not self._shown:
            yield
            return
        self._count, ended = "", Event()
        reporter = Thread(target=self._report, args=(label, ended), daemon=True)
        reporter.start()
        try:
            yield
        finally:
            ended.set()
            reporter.join()

    def track(self, items: Sequence[Item]) -> Iterator[Item]:
        for done, item in enumerate(items):
            self(done, len(items))
            yield item

    def _report(self, label: str, ended: Event) -> None:
        start, live, line = time.monotonic(), sys.stderr.isatty(), ""
        wait = QUIET_SECONDS
        while not ended.wait(wait):
            line = f"{label} ({self._count}{time.monotonic() - start:.0f} s)".ljust(len(line))
            print(line, end="\r" if live else "\n", file=sys.stderr, flush=True)
            wait = 0.25 if live else 10.0
        if live and line:
            print(" " * len(line), end="\r", file=sys.stderr, flush=True)


SILENT = Progress(shown=False)
