"""The command, on a clock that a test turns, so that a busy machine cannot make an agent late.

The agent prints the time that it waits for, in samples. The test answers with the time that it is,
and with whether every sender's message is on its way.
"""

import asyncio

from commtopo.cli.app import main
from commtopo.equipment import shell


class PacedShell(shell.Shell):
    _now = None

    def __init__(self, *arguments, **keywords):
        self._hear_the_time()
        super().__init__(*arguments, **keywords)

    def _hear_the_time(self):
        self._now, self._expects_messages = map(int, input().split())

    async def _reached(self, sample):
        print(sample, flush=True)
        await asyncio.to_thread(self._hear_the_time)
        received = self._mailbox._received.values() if self._mailbox else ()
        while self._expects_messages and any(own[-1][0] < self._now - 1 for own in received):
            await asyncio.sleep(0.001)
        return not self._stop.is_set()


if __name__ == "__main__":
    shell.Shell, shell.TIMEOUTS = PacedShell, (10, 10)
    main()
