"""arx on Tennessee Eastman, which trips when it is badly controlled: python -m benchmarks.eastman

The simulator and Ricker's loops are those of the `tep-studio` package. Four agents take over five
of the outer loops, and the flow, ratio and composition loops stay. Each design runs for 50 hours
while the feed's composition varies, and is set beside the PI loops in the same run.
"""

import warnings
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from tep_studio import TennesseeEastmanProcess
from tep_studio.control import RickerMultiLoopController

import commtopo
from commtopo.core.atomic import write_text
from commtopo.core.types import Floats

TABLE = Path(__file__).parent.parent / "field/eastman.csv"
LOOPS = pd.DataFrame(
    [
        ("reactor", "purge", "reactor_pressure", 6, 0, 0.0085, 2705, 25),
        ("reactor", "cooling", "reactor_level", 7, 65, 100, 75, 3),
        ("separator", "separator_flow", "separator_level", 11, 0.1, 0.45, 50, 6),
        ("stripper", "stripper_flow", "stripper_level", 14, 0.1, 0.4, 50, 6),
        ("feed", "feed", "production", 16, -30, 30, 22.95, 0.5),
    ],
    columns=["agent", "input", "output", "measurement", "low", "high", "usual", "step"],
)
INPUTS, OUTPUTS = LOOPS["input"].tolist(), LOOPS["output"].tolist()
SET_POINTS = [f"sp_{name}" for name in OUTPUTS]
SAMPLE_HOURS, STEPS_PER_SAMPLE, HANDOVER = 0.05, 10, 100
FEED_VARIATION = np.eye(28)[7]
"""IDV(8) among Downs and Vogel's upsets."""


class Operation(NamedTuple):
    samples: int
    hold: float
    is_upset: bool


KNOWN: dict[str, Any] = {
    "gains": {
        ("reactor_pressure", "purge"): (None, 0),
        ("reactor_level", "cooling"): (0, None),
        ("separator_level", "separator_flow"): (None, 0),
        ("stripper_level", "stripper_flow"): (None, 0),
        ("production", "feed"): (0, None),
    },
    "integrating": ["reactor_level", "separator_level", "stripper_level"],
}
"""What any engineer of the plant could say: the sign of each PI loop, and that levels integrate."""

LOGS = {
    "six calm days": Operation(3000, 160, is_upset=False),
    "three upset days, tested": Operation(1440, 60, is_upset=True),
    "three upset days": Operation(1440, 480, is_upset=True),
}
WEAKEST = "three upset days"
"""The log that is designed from with what is KNOWN, as well as without."""
SEEDS, TEST, TEST_SEED = range(1, 13), Operation(1000, 160, is_upset=True), 99


class InnerLoops(RickerMultiLoopController):
    """Ricker's scheme, with the outputs of some of its loops `given` from outside."""

    given: dict[str, float]

    def _update(self, loop: Any, *rest: Any) -> float:
        return self.given[loop.name] if loop.name in self.given else super()._update(loop, *rest)


def set_points(operation: Operation, seed: int) -> Floats:
    rng, usual, step = np.random.default_rng(seed), LOOPS["usual"].values, LOOPS["step"].values
    wanted = np.tile(usual, (operation.samples, 1))
    for k in range(HANDOVER, operation.samples):
        moves = rng.random(len(usual)) < 1 / operation.hold
        wanted[k] = np.where(moves, usual + step * rng.uniform(-1, 1, len(usual)), wanted[k - 1])
    return wanted


def run(
    operation: Operation, seed: int, design: commtopo.Design | None = None, *, heed: bool = False
) -> pd.DataFrame:
    """Return the signals under the PI loops or, after the handover, under a design's agents.

    A plant that trips stops short. If they `heed` it, all go back to PI at the first `hand_back`.
    """
    plant, inner, rows = TennesseeEastmanProcess(), InnerLoops(), list[dict[str, float]]()
    measured, _ = plant.reset(mode="mode1", seed=1000.0 + seed)
    inner.reset(measured, time=0.0)
    loops = [getattr(inner.registry, name) for name in OUTPUTS]
    gains, times, inputs = np.array([(pi.kc, pi.ti_hours, pi.x0) for pi in loops]).T
    agents, messages = [design.controller(name) for name in design.agents] if design else [], {}
    places, upsets = LOOPS["measurement"].values, FEED_VARIATION * operation.is_upset
    outputs, error = measured[places], LOOPS["usual"].values - measured[places]
    for k, wanted in enumerate(set_points(operation, seed)):
        before, error = error, wanted - outputs
        moved = inputs + gains * (error - before + error * SAMPLE_HOURS / times)
        asked = dict(zip(INPUTS, moved, strict=True))
        if heed and k >= HANDOVER and any(agent.state.hand_back for agent in agents):
            agents = []
        for agent in agents:
            own = {name: wanted[OUTPUTS.index(name)] for name in agent.outputs}
            moves = zip(agent.inputs, agent.step(messages, set_points=own), strict=True)
            asked |= dict(moves) if k >= HANDOVER else {}
        inputs = np.clip(list(asked.values()), LOOPS["low"].values, LOOPS["high"].values)
        row = dict(zip(INPUTS + OUTPUTS + SET_POINTS, np.r_[inputs, outputs, wanted], strict=True))
        rows.append(row)
        messages = {
            agent.name: agent.observe(
                *([row[n] for n in own] for own in (agent.outputs, agent.inputs))
            )
            for agent in agents
        }
        inner.given, readings = {pi.name: u for pi, u in zip(loops, inputs, strict=True)}, []
        for _ in range(STEPS_PER_SAMPLE):
            action, _ = inner.compute_action(measured, time=plant.time)
            hours = SAMPLE_HOURS / STEPS_PER_SAMPLE
            result = plant.advance(action, control_interval=hours, disturbances=upsets)
            if result.shutdown_status["terminated"]:
                return pd.DataFrame(rows)
            readings.append((measured := result.measurements)[places])
        outputs = np.mean(readings, axis=0)
    return pd.DataFrame(rows)


def cost(signals: pd.DataFrame, log: pd.DataFrame) -> float:
    """Return arx's default cost in the test, which is infinite if the plant tripped."""
    if len(signals) < TEST.samples:
        return np.inf
    errors = (signals[OUTPUTS] - set_points(TEST, TEST_SEED)).join(signals[INPUTS].diff())
    return float(((errors / log[errors.columns].std())[HANDOVER:] ** 2).mean().sum())


def outcome(log: pd.DataFrame, under_pi: pd.DataFrame, **known: Any) -> dict[str, Any]:
    limits = LOOPS.set_index("input")[["low", "high"]]
    agents = [
        commtopo.Agent(name, tuple(own["input"]), tuple(own["output"]))
        for name, own in LOOPS.groupby("agent", sort=False)
    ]
    mpc = commtopo.Mpc(controller="arx", input_limits=limits.apply(tuple, axis=1).to_dict())
    try:
        design = commtopo.design(log, agents=agents, mpc=mpc, progress=False, **known)
    except commtopo.InputError:
        return {"verdict": "refused"}
    over_pi, with_hand_back = (
        round(cost(run(TEST, TEST_SEED, design, heed=heed), log) / cost(under_pi, log), 3)
        for heed in (False, True)
    )
    verdict = design.stability().verdict
    return {"verdict": verdict, "over_pi": over_pi, "with_hand_back": with_hand_back}


def main() -> None:
    warnings.simplefilter("ignore", commtopo.DataWarning)
    under_pi, rows = run(TEST, TEST_SEED), []
    for name, operation in LOGS.items():
        for seed in SEEDS:
            log = run(operation, seed)
            cases = {name: {}} | ({f"{name}, told": KNOWN} if name == WEAKEST else {})
            for label, known in cases.items():
                rows.append({"log": label, "seed": seed, **outcome(log, under_pi, **known)})
                print(*rows[-1].values(), flush=True)
    write_text(pd.DataFrame(rows).to_csv(index=False, lineterminator="\n"), TABLE)


if __name__ == "__main__":
    main()
