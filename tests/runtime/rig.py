"""A rehearsal with its broker and its agents' processes, all on loopback."""

import asyncio
import math
import os
import shutil
import socket
import subprocess
import sys
import time
from contextlib import ExitStack, asynccontextmanager, suppress
from pathlib import Path
from subprocess import PIPE

import pytest
import yaml
from asyncua import ua

from commtopo.equipment.rehearsal import LOOPBACK, MISSED_BEATS, Rehearsal

SPEED = 200
PATIENCE = 120
"""In seconds. It only ends a test that would otherwise hang."""


def free_port():
    with socket.create_server((LOOPBACK, 0)) as listening:
        return listening.getsockname()[1]


def arguments(unit, flags):
    return "run", f"{unit}.npz", f"{unit}.rehearsal.yaml", *flags


class Plant:
    """It records each sample. On the wall clock, a test can only ask what happens in the end."""

    kind = Rehearsal

    def __init__(self, design, folder):
        self.folder, self.broker_port = folder, free_port()
        self.rehearsal = self.kind(free_port(), SPEED)
        design.export(folder)
        self.rehearsal.write_sites(folder, self.broker_port)
        self.processes, self.rows, self.in_control = {}, [], []
        self._running = ExitStack()

    def edit(self, unit, section, **keys):
        site = yaml.safe_load((path := self.folder / f"{unit}.rehearsal.yaml").read_text())
        (site[section] if section else site).update(keys)
        path.write_text(yaml.safe_dump(site))
        return path

    def start(self, unit, *flags, **variables):
        command = Path(sys.executable).with_name("commtopo")
        self.spawn(unit, [command, *arguments(unit, flags)], env=os.environ | variables)

    def start_broker(self, *settings):
        if not (
            program := shutil.which("mosquitto", path=f"{os.environ['PATH']}{os.pathsep}/usr/sbin")
        ):
            (pytest.fail if os.environ.get("CI") else pytest.skip)("mosquitto is not installed")
        lines = f"listener {self.broker_port} {LOOPBACK}", "set_tcp_nodelay true", "log_type all"
        (self.folder / "broker.conf").write_text(
            "\n".join([*lines, *(settings or ["allow_anonymous true"]), ""])
        )
        self.spawn("broker", [program, "-c", "broker.conf"])

    def spawn(self, name, command, **options):
        with (self.folder / f"{name}.said").open("a") as said:
            process = subprocess.Popen(command, cwd=self.folder, stderr=said, **options)
        self.processes[name] = self._running.enter_context(process)
        self._running.callback(process.kill)

    def said(self, name):
        return (self.folder / f"{name}.said").read_text()

    async def go_on(self, samples):
        for _ in range(samples):
            process = self.rehearsal.process
            error = process.measured - process.set_points
            await self.rehearsal.take_a_sample()
            self.rows.append([process.valves, error])
            self.in_control.append(self.rehearsal.silence < MISSED_BEATS)

    async def until(self, holds):
        deadline = time.monotonic() + PATIENCE
        while time.monotonic() < deadline:
            await self.go_on(1)
            if holds():
                return
        pytest.fail("\n".join(f"{name}:\n{self.said(name)[-2000:]}" for name in self.processes))

    async def set(self, tag, value, status=ua.StatusCodes.Good):
        given = ua.DataValue(ua.Variant(value), ua.StatusCode(status))
        await self.rehearsal.server.get_node(f"ns=2;s={tag}").write_value(given)

    @asynccontextmanager
    async def serving(self, server=None):
        await self.rehearsal.start_server(server)
        try:
            yield
        finally:
            self._running.close()
            if self.rehearsal.server:
                await self.rehearsal.stop_server()


class PacedRehearsal(Rehearsal):
    """Its clock moves on only when every agent has done all that was due."""

    _now = 1000.9

    def __init__(self, port, speed):
        super().__init__(port, speed)
        self.waits, self.held_up, self.expects_messages = {}, set(), False

    async def _wait_until(self, sample):
        while due := [p for p in self.waits if self.waits[p] < sample and p not in self.held_up]:
            self._now = max(self._now, min(map(self.waits.get, due)))
            await asyncio.gather(*(self._tell(p) for p in due if self.waits[p] <= self._now))
        self._now = sample

    async def _tell(self, process):
        with suppress(BrokenPipeError):
            process.stdin.write(f"{int(self._now)} {self.expects_messages:d}\n".encode())
        answer = await asyncio.wait_for(asyncio.to_thread(process.stdout.readline), PATIENCE)
        self.waits[process] = float(answer or math.inf)
        if not answer:
            process.wait()


class PacedPlant(Plant):
    """For a test that counts samples."""

    kind = PacedRehearsal

    def start(self, unit, *flags):
        command = [sys.executable, Path(__file__).with_name("paced_command.py")]
        self.spawn(unit, [*command, *arguments(unit, flags)], stdin=PIPE, stdout=PIPE, bufsize=0)
        self.rehearsal.waits[self.processes[unit]] = -math.inf
