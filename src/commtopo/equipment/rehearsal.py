"""The tutorial's plant behind an OPC UA server on this machine, to rehearse `commtopo run` on.

    python -m commtopo.equipment.rehearsal FOLDER

It writes AGENT.rehearsal.yaml for each agent that was exported there, and runs until it is stopped.
Like a control system, it gives a valve to its PI loop whenever that agent's heartbeat stops.
"""

from __future__ import annotations

import asyncio
import logging
import math
import sys
import time
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np
from asyncua import Server, ua

from commtopo.core.atomic import write_text
from commtopo.equipment.site import site_template
from commtopo.plants.process.example import UNITS, Process
from commtopo.runtime.agent_file import read_kit

LOOPBACK, SERVER_PORT, BROKER_PORT, SPEED = "127.0.0.1", 4840, 1883, 120.0
SAMPLE_SECONDS, MISSED_BEATS = 60, 3
TAKE_COMMANDS, PUBLISH = 0.4, 0.8
"""When in each sample the plant does each."""
TAGS = {
    **dict.fromkeys(["y_{}", "sp_y_{}", "u_{}", "asked_u_{}"], ua.VariantType.Double),
    "allow_{}": ua.VariantType.Boolean,
    "beat_{}": ua.VariantType.Int16,
}


class Rehearsal:
    """The plant runs on whether or not its server does."""

    def __init__(self, port: int = SERVER_PORT, speed: float = SPEED) -> None:
        self.url, self.speed, self.process = f"opc.tcp://{LOOPBACK}:{port}", speed, Process()
        self.server: Any = None
        self.silence, self._beats = np.full(len(UNITS), MISSED_BEATS), np.zeros(len(UNITS))

    def write_sites(self, folder: Path, broker_port: int = BROKER_PORT) -> None:
        given = {"url": self.url, "speed": self.speed, "host": LOOPBACK, "port": broker_port}
        for path in folder.glob("*.npz"):
            text = site_template(read_kit(path), f"{path.stem}.rehearsal", log_shared=True, **given)
            write_text(text, path.with_suffix(".rehearsal.yaml"))

    async def start_server(self, server: Any = None) -> None:
        if server is None:
            await (server := Server()).init()
            server.set_security_policy([ua.SecurityPolicyType.NoSecurity])
        server.set_endpoint(self.url)
        await server.register_namespace("urn:commtopo:rehearsal")
        for form, kind in TAGS.items():
            for name in map(form.format, UNITS):
                first = ua.Variant(True if form == "allow_{}" else 0, kind)
                node = await server.nodes.objects.add_variable(f"ns=2;s={name}", name, first)
                await node.set_writable(form.startswith(("asked", "allow", "beat")))
        self.server, process = server, self.process
        await self._publish(y=process.measured, sp_y=process.set_points, u=process.valves)
        await server.start()

    async def stop_server(self) -> None:
        server, self.server = self.server, None
        await server.stop()

    async def take_a_sample(self) -> None:
        sample, process = math.ceil(self._now - TAKE_COMMANDS), self.process
        await self._wait_until(sample + TAKE_COMMANDS)
        asked, allowed, beats = [await self._read(form) for form in ("asked_u", "allow", "beat")]
        self.silence = np.where(
            beats * allowed == 0, MISSED_BEATS, (self.silence + 1) * (beats == self._beats)
        )
        self._beats = beats
        process.advance(np.where(self.silence < MISSED_BEATS, asked, np.nan))
        await self._publish(u=process.valves)
        await self._wait_until(sample + PUBLISH)
        await self._publish(y=process.measured, sp_y=process.set_points)

    @property
    def _now(self) -> float:
        """In samples, as the agents count them."""
        return time.time() * self.speed / SAMPLE_SECONDS

    async def _wait_until(self, sample: float) -> None:
        await asyncio.sleep((sample - self._now) * SAMPLE_SECONDS / self.speed)

    async def _read(self, prefix: str) -> Any:
        if not (server := self.server):
            return np.zeros(len(UNITS))
        nodes = [server.get_node(f"ns=2;s={prefix}_{unit}") for unit in UNITS]
        return np.array([await node.read_value() for node in nodes], dtype=float)

    async def _publish(self, **values: Any) -> None:
        for prefix, own in values.items() if (server := self.server) else ():
            for unit, value in zip(UNITS, own.tolist(), strict=True):
                await server.get_node(f"ns=2;s={prefix}_{unit}").write_value(value)


async def main(folder: Path) -> None:
    rehearsal, shown = Rehearsal(), None
    rehearsal.write_sites(folder)
    await rehearsal.start_server()
    while True:
        await rehearsal.take_a_sample()
        by_agents = [u for u, n in zip(UNITS, rehearsal.silence, strict=True) if n < MISSED_BEATS]
        if by_agents != shown:
            print(f"Under their agents: {', '.join(shown := by_agents) or 'none'}", flush=True)


if __name__ == "__main__":
    logging.getLogger("asyncua").setLevel(logging.ERROR)
    with suppress(KeyboardInterrupt):
        asyncio.run(main(Path(sys.argv[1])))
