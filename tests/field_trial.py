"""A score on the process plants, with faults of the network. It shares no loop with the study."""

from copy import copy
from dataclasses import dataclass
from typing import Any, Protocol

import numpy as np
import pandas as pd
from scipy.linalg import solve_discrete_are

from commtopo.core.operation import DRIFT, NOISE
from commtopo.core.types import Floats
from commtopo.plants.process.plant import MANUAL
from commtopo.plants.process.plant import ProcessPlant as Plant

MOVE_WEIGHT = 0.1


class Controller(Protocol):
    def act(self, set_points: Floats) -> Floats: ...
    def see(self, outputs: Floats, applied: Floats) -> None: ...


@dataclass
class Score:
    cost: float
    """The mean of (error / step)^2 + MOVE_WEIGHT (move / input_step)^2, summed over the loops."""
    offset: float
    """The largest error that is left, in steps, long after a lasting load."""


def log(
    plant: Plant,
    samples: int,
    seed: int,
    hold: float | None = None,
    *,
    with_set_points: bool = False,
) -> pd.DataFrame:
    """Return ordinary operation under PI. Each set point moves about every `hold` samples."""
    operation, rng = plant.operation(hold or plant.settling / 2), np.random.default_rng(seed)
    names = [f"{kind}_{i + 1}" for kind in "uy" for i in range(plant.loops)]
    signals = pd.DataFrame(plant.ordinary_log(samples, operation, NOISE, rng)[0], columns=names)
    if with_set_points:  # They are the first thing that the log draws.
        wanted = random_set_points(plant, samples, operation.hold, np.random.default_rng(seed))
        signals[[f"sp_{name}" for name in names[plant.loops :]]] = wanted
    return signals


def score(plant: Plant, controller: Controller, seed: int = 0) -> Score:
    """Run moving set points under drifting loads; then hold them against a lasting load."""
    rng = np.random.default_rng([seed, 1])
    busy, calm = 10 * plant.settling, 3 * plant.settling
    set_points = random_set_points(plant, busy + calm, plant.settling, rng)
    set_points[busy:] = set_points[busy]
    loads = drift(plant, busy + calm, rng)
    loads[busy:] = 2 * DRIFT * plant.input_step * rng.choice([-1, 1], plant.loops)
    inputs, _, truth = run(plant, controller, set_points, loads, rng)
    if len(truth) < busy + calm:
        return Score(np.inf, np.inf)
    offsets = (truth - set_points)[-plant.settling :].mean(axis=0) / plant.step
    cost = total_cost(plant, inputs, truth, set_points) / len(truth)
    return Score(cost, float(np.abs(offsets).max()))


def cost_as_foreseen(
    plant: Plant, controller: Controller, design: Any, samples: int = 12_000
) -> float:
    """Return the cost of a sample in the scenario that the design states."""
    rng, moves = np.random.default_rng(1), design.selection.set_point_moves
    jumps = rng.random((samples, plant.loops)) < [1 / one.hold for one in moves]
    values = rng.choice([-1, 1], jumps.shape) * [one.step / np.sqrt(2) for one in moves]
    latest = np.maximum.accumulate(jumps * np.arange(samples)[:, None])
    wanted = np.take_along_axis(values, latest, 0) * (np.arange(samples) >= MANUAL)[:, None]
    wanted += plant.rest_output
    inputs, _, truth = run(plant, controller, wanted, drift(plant, samples, rng), rng)
    return total_cost(plant, inputs, truth, wanted) / samples


def retuned(plant: Plant, baseline: Any) -> Plant:
    """Return the plant with the retuned settings of a baseline whose times are in samples."""
    other = copy(plant)
    other.pi_gain = np.array([loop.retuned_gain for loop in baseline.loops])
    times = [loop.retuned_integral_time or np.inf for loop in baseline.loops]
    other.pi_time = plant.sample_time * np.array(times)
    return other


def total_cost(plant: Plant, inputs: Floats, truth: Floats, set_points: Floats) -> float:
    errors, moves = (truth - set_points) / plant.step, np.diff(inputs, axis=0) / plant.input_step
    return float((errors**2).sum() + MOVE_WEIGHT * (moves**2).sum())


def run(
    plant: Plant,
    controller: Controller,
    set_points: Floats,
    loads: Floats,
    rng: np.random.Generator,
) -> Floats:
    """Return the inputs, measured outputs and true outputs. A run that diverges stops short."""
    state, samples = plant.rest_state, []
    for k, (wanted, load) in enumerate(zip(set_points, loads, strict=True)):
        asked, truth = controller.act(wanted), plant.outputs(state)
        if not (np.abs(truth - plant.rest_output) < 1000 * plant.step).all():
            break
        inputs = plant.rest_input if k < MANUAL else asked
        outputs = truth + NOISE * plant.step * rng.standard_normal(plant.loops)
        controller.see(outputs, inputs)
        samples.append([inputs, outputs, truth])
        state = plant.advance(state, inputs + load)
    return np.swapaxes(samples, 0, 1)


def random_set_points(plant: Plant, samples: int, hold: float, rng: np.random.Generator) -> Floats:
    return plant.rest_output + plant.operation(hold).set_points(samples, MANUAL, rng)


def drift(plant: Plant, samples: int, rng: np.random.Generator) -> Floats:
    return plant.operation(1).loads(samples, MANUAL, rng)


def couplings(plant: Plant) -> set[tuple[str, str]]:
    """Return the pairs (sender, receiver) where one's input moves the other's output."""
    receivers, senders = np.nonzero(np.abs(plant.gain) > 1e-9)
    return {(f"{j + 1}", f"{i + 1}") for i, j in zip(receivers, senders, strict=True) if i != j}


class Pi:
    """The plant's own loops, which use no links."""

    def __init__(self, plant: Plant) -> None:
        self.plant, self.outputs = plant, plant.rest_output
        self.inputs, self.error = plant.rest_input, np.zeros(plant.loops)

    def act(self, set_points: Floats) -> Floats:
        plant, before, self.error = self.plant, self.error, set_points - self.outputs
        integral = self.error * plant.sample_time / plant.pi_time
        return self.inputs + plant.pi_gain * (self.error - before + integral)

    def see(self, outputs: Floats, applied: Floats) -> None:
        self.outputs, self.inputs = outputs, applied


class Reference:
    """Centralised LQG for the score's own cost, given the true model and noise."""

    def __init__(self, plant: Plant) -> None:
        n, m = plant.b.shape
        a, b = np.eye(n + 3 * m), np.zeros((n + 3 * m, m))  # state, load, last input, set point
        a[:n, : n + 2 * m] = np.hstack([plant.a, plant.b, plant.b])
        b[:n], b[n + m : n + 2 * m] = plant.b, np.eye(m)
        error = np.hstack([plant.c, np.zeros((m, 2 * m)), -np.eye(m)]) / plant.step[:, None]
        value = stage = error.T @ error
        for _ in range(2 * plant.settling):
            pull = b.T @ value @ a
            self.curvature = np.diag(MOVE_WEIGHT / plant.input_step**2) + b.T @ value @ b
            self.law = np.linalg.solve(self.curvature, pull)
            value = stage + a.T @ value @ a - pull.T @ self.law
            value = (value + value.T) / 2
        self.a, self.b, self.c = (
            a[: n + m, : n + m],
            np.pad(plant.b, ((0, m), (0, 0))),
            np.pad(plant.c, ((0, 0), (0, m))),
        )
        loads = np.diag(
            np.r_[np.full(n, 1e-12), 2 * (DRIFT * plant.input_step) ** 2 / plant.settling]
        )
        noise = np.diag((NOISE * plant.step) ** 2)
        spread = solve_discrete_are(self.a.T, self.c.T, loads, noise)
        self.filter = self.a @ spread @ self.c.T @ np.linalg.inv(self.c @ spread @ self.c.T + noise)
        self.plant, self.state, self.inputs = plant, np.zeros(n + m), np.zeros(m)

    def act(self, set_points: Floats) -> Floats:
        known = np.r_[self.state, self.inputs, set_points - self.plant.rest_output]
        return self.plant.rest_input + self.inputs - self.law @ known

    def see(self, outputs: Floats, applied: Floats) -> None:
        self.inputs = applied - self.plant.rest_input
        surprise = outputs - self.plant.rest_output - self.c @ self.state
        self.state = self.a @ self.state + self.b @ self.inputs + self.filter @ surprise


def weights(plant: Plant, record: pd.DataFrame) -> dict[str, dict[str, float]]:
    """Return the score's cost as keywords of `commtopo.Mpc`, which weighs standardised signals."""
    spread, loops = record.std(ddof=0), range(plant.loops)
    return {
        "output_weight": {f"y_{i + 1}": (spread[f"y_{i + 1}"] / plant.step[i]) ** 2 for i in loops},
        "move_weight": {
            f"u_{i + 1}": MOVE_WEIGHT * (spread[f"u_{i + 1}"] / plant.input_step[i]) ** 2
            for i in loops
        },
    }


class Agents:
    """A commtopo design's controllers, on a network that loses a share of the messages.

    The link `cut` fails for good `after` some samples.
    """

    def __init__(
        self, design: Any, loss: float = 0.0, cut: tuple[str, str] | None = None, after: int = 0
    ) -> None:
        self.cut, self.samples_to_cut = cut, after
        self.agents = [design.controller(name) for name in design.agents]
        self.links, self.loss, self.rng = design.links, loss, np.random.default_rng(0)
        self.inboxes: dict[str, dict[str, Floats]] = {agent.name: {} for agent in self.agents}

    def act(self, set_points: Floats) -> Floats:
        inputs = np.empty(len(set_points))
        for agent in self.agents:
            own = dict(zip(agent.outputs, set_points[_loops(agent.outputs)], strict=True))
            inputs[_loops(agent.inputs)] = agent.step(self.inboxes[agent.name], set_points=own)
        return inputs

    def see(self, outputs: Floats, applied: Floats) -> None:
        sent = {
            a.name: a.observe(outputs[_loops(a.outputs)], applied[_loops(a.inputs)])
            for a in self.agents
        }
        self.inboxes = {name: {} for name in sent}
        self.samples_to_cut -= 1
        for sender, receiver in self.links:
            is_cut = (sender, receiver) == self.cut and self.samples_to_cut < 0
            if self.rng.random() >= self.loss and not is_cut:
                self.inboxes[receiver][sender] = sent[sender]


def _loops(signals: tuple[str, ...]) -> list[int]:
    return [int(name[2:]) - 1 for name in signals]
