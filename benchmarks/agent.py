"""An exported agent in a process of its own: python -m benchmarks.agent AGENT.npz SENDER.npz

It prints its peak memory, and the times of an ordinary step and of the first after each fault.
Only the standard library, NumPy and the runtime may be imported here.
"""

import json
import re
import sys
import time
from pathlib import Path

import numpy as np

from commtopo import runtime

SAMPLES, TRIES = 400, 15
FAULTS = {"link": range(100, 130), "reading": range(200, 230)}


def step_times(agent_file: str, sender_file: str) -> np.ndarray:
    """Each time is of `step` and `observe` together."""
    agent, sender = runtime.load(agent_file), runtime.load(sender_file)
    rng, inbox, times = np.random.default_rng(0), {}, []
    for k in range(SAMPLES):
        own, other = rng.normal(0, 0.02, (2, 1))
        own[:] = np.nan if k in FAULTS["reading"] else own
        started = time.perf_counter()
        agent.step({} if k in FAULTS["link"] else inbox)
        agent.observe(own, sample=k)
        times.append(time.perf_counter() - started)
        sender.step()
        inbox = {sender.name: sender.observe(other, sample=k)}
    return np.array(times)


if __name__ == "__main__":
    # Each try loads the agent anew. The least of them drops the machine's own hiccups.
    times = np.min([step_times(*sys.argv[1:]) for _ in range(TRIES)], axis=0)
    # Unlike getrusage, this figure does not carry over from the process that started this one.
    kilobytes = re.findall(r"VmHWM:\s+(\d+)", Path("/proc/self/status").read_text())[0]
    worst = max(times[list(samples)].max() for samples in FAULTS.values())
    print(json.dumps([int(kilobytes) / 1000, np.median(times), worst]))
