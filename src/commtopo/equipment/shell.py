"""One agent beside a plant, sample after sample.

Samples are numbered by the wall clock, which all agents thus share. At the start of each, the agent
reads, steps and writes. Later it reads what the actuators did, observes, and sends its message.
"""

from __future__ import annotations

import asyncio
import math
import signal
import time
from collections.abc import Callable
from contextlib import suppress
from functools import partial

from commtopo.core.errors import InputError
from commtopo.equipment.mqtt import Mailbox
from commtopo.equipment.opcua import FAILURES, Tags
from commtopo.equipment.records import RunLog, restore_state, save_state
from commtopo.equipment.site import Site
from commtopo.runtime.agent import ArxController
from commtopo.runtime.kit import Kit

READ_BACK = 0.6
"""The share of a sample that a command has to reach its read-back. The rest is for the message."""
BEATS = 30_000
"""The heartbeat counts from 1 to this, which any Int16 holds."""
TIMEOUTS = 1.0, 4.0
"""In seconds: the least and the most that the server has to answer, which is else one sample."""


class Shell:
    def __init__(
        self, kit: Kit, site: Site, report: Callable[[str, str], None], *, write: bool
    ) -> None:
        self._kit, self._site, self._report, self._may_write = kit, site, report, write
        self._agent, self._period = ArxController(kit), site.sample_time / site.speed
        self._said, self._stop = dict[str, str](), asyncio.Event()
        self._must_wait = restore_state(site, self._agent, self._now)
        """After handing back, the plant's switch must go off before the agent takes over again."""
        self._log = RunLog(site, kit)
        self._tags: Tags | None = None
        self._mailbox: Mailbox | None = None
        self._has_connected = self._is_in_control = False
        self._observed, self._set_points = -1, dict[str, float]()

    @property
    def _now(self) -> int:
        return math.floor(time.time() / self._period)

    async def run(self, samples: int | None) -> None:
        loop, network = asyncio.get_running_loop(), self._site.network
        for number in (signal.SIGINT, signal.SIGTERM):
            signal.signal(number, lambda *_: loop.call_soon_threadsafe(self._stop.set))
        if network and (self._kit.links or self._kit.has_receivers):
            self._mailbox = Mailbox(network, self._kit, partial(self._say, "Network"))
        sample = self._now
        last = sample + (samples or math.inf)
        try:
            while (sample := max(sample, self._now) + 1) <= last and await self._reached(sample):
                try:
                    await (self._take_turn(self._tags, sample) if self._tags else self._connect())
                except FAILURES as error:
                    self._say("Plant", f"No connection: {str(error) or type(error).__name__}")
                    await self._disconnect()
        finally:
            await self._disconnect()
            if self._mailbox:
                self._mailbox.close()

    async def _reached(self, sample: float) -> bool:
        """Wait for that time, and return False if told to stop meanwhile."""
        while (left := sample * self._period - time.time()) > 0 and not self._stop.is_set():
            with suppress(TimeoutError):
                await asyncio.wait_for(self._stop.wait(), min(left, 1))
        return not self._stop.is_set()

    async def _connect(self) -> None:
        """What is wrong at first is a mistake. Later it may be a server that is still starting."""
        self._tags = Tags(self._site.plant, min(max(self._period, TIMEOUTS[0]), TIMEOUTS[1]))
        try:
            await self._tags.open(to_write=self._may_write)
        except (InputError, *FAILURES) as error:
            if self._has_connected or isinstance(error, OSError):
                raise ConnectionError(str(error) or "The server does not answer.") from None
            refusal = f"{self._site.plant.url} refused the agent: {error}"
            raise error if isinstance(error, InputError) else InputError(refusal) from None
        self._has_connected = True
        self._say("Plant", "Connected.")

    async def _disconnect(self) -> None:
        if tags := self._tags:
            with suppress(*FAILURES):
                await self._let_go(tags)
            await tags.close()
        self._tags = None

    async def _let_go(self, tags: Tags) -> None:
        if self._is_in_control:
            self._is_in_control = False
            self._say("Control", "Let go.")
            await tags.write({self._site.plant.heartbeat: 0})

    async def _take_turn(self, tags: Tags, sample: int) -> None:
        agent, plant = self._agent, self._site.plant
        outputs = [plant.outputs[name] for name in agent.outputs]
        wanted = [
            plant.switch,
            *(one.reading for one in outputs),
            *(one.set_point for one in outputs),
        ]
        switch, *values = await tags.read(wanted + [plant.shared[name] for name in agent.shared])
        count = len(outputs)
        readings = values[:count]
        set_points = values[count : 2 * count]
        shared = values[2 * count :]
        named = zip(agent.outputs, set_points, strict=True)
        self._set_points |= {name: value for name, value in named if math.isfinite(value)}
        # After a missed sample the agent first catches up, so that it never acts on stale readings.
        asked = [math.nan] * len(agent.inputs)
        if is_current := self._observed == sample - 1:
            messages = self._mailbox.before(sample) if self._mailbox else {}
            asked = agent.step(messages, shared, set_points=self._set_points).tolist()
        has_written = False
        if reason := self._reason_to_watch(switch):
            await self._let_go(tags)
            self._say("Control", f"Watching: {reason}.")
        elif is_current and self._now == sample:
            commands = (plant.inputs[name].command for name in agent.inputs)
            self._is_in_control = has_written = True
            await tags.write(dict(zip(commands, asked, strict=True)))
            await tags.write({plant.heartbeat: 1 + sample % BEATS})
            self._say("Control", "In control.")
        if not await self._reached(sample + READ_BACK):
            return
        applied = await tags.read([plant.inputs[name].read_back for name in agent.inputs])
        message = agent.observe(readings, applied, sample=sample, in_control=has_written)
        self._observed = sample
        if self._mailbox:
            self._mailbox.send(sample, message)
        if (state := agent.state).hand_back and self._is_in_control:
            self._must_wait = True
            await self._let_go(tags)
        self._say("Alarms", ", ".join(state.alarms) or "None.")
        words = "agent" if self._is_in_control else "plant", state.mode, " ".join(state.alarms)
        try:
            self._log.add(sample, [*applied, *readings, *set_points, *asked], shared, words)
            save_state(self._site, agent, sample, must_wait=self._must_wait)
        except OSError as error:  # A full disk is no reason to stop controlling.
            self._say("Disk", str(error))

    def _reason_to_watch(self, switch: float) -> str | None:
        self._must_wait &= switch != 0
        state = self._agent.state
        is_read = state.mode != "starting" and "failed_read_back" not in state.alarms
        is_ready = is_read and len(self._set_points) == len(self._agent.outputs)
        reasons = {
            "it has not been told to write": not self._may_write,
            "the plant's switch is off": switch != 1,
            "it has handed back, so turn the plant's switch off for a sample": self._must_wait,
            "it has alarms that would hand back": state.hand_back,
            "it has yet to read its set points and read-backs": not (
                is_ready or self._is_in_control
            ),
        }
        return next((reason for reason, holds in reasons.items() if holds), None)

    def _say(self, subject: str, news: str) -> None:
        if self._said.get(subject) != news:
            self._said[subject] = news
            self._report(subject, news)
