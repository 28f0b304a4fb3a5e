"""One agent's step under limits, beside a parametrised cvxpy solve of the same problem."""

import json
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable

import cvxpy as cp
import numpy as np

import commtopo
from commtopo.control.analysis.simulation import Scenario
from commtopo.control.objective import Limits, Weights
from commtopo.control.predictive.agent import AgentController
from commtopo.control.predictive.deepc import Deepc
from commtopo.control.predictive.law import Controller, Law
from commtopo.control.predictive.spc import Spc
from commtopo.plants.experiment import excite, measure
from commtopo.plants.process import models as plants
from commtopo.plants.random_network import random_network
from commtopo.records.record import Record
from commtopo.records.windows import cut_windows
from commtopo.regression.problem import compress
from tests import field_trial as trial

AGENTS, STEPS, INPUT_LIMIT, OUTPUT_LIMIT = 4, 300, 0.1, 0.5
LIMITS = Limits((-INPUT_LIMIT, INPUT_LIMIT), (-OUTPUT_LIMIT, OUTPUT_LIMIT))


def run() -> list[dict]:
    rng = np.random.default_rng(0)
    plant = random_network(AGENTS, rng)
    record = Record(plant.layout, tuple(measure(plant, excite(plant, 200, 1, rng), 1, 2e-5, rng)))
    problem = compress(cut_windows(record, 3, 5, raw=True))
    schemes = {"spc": Spc(problem, Weights()), "deepc": Deepc(problem.windows, Weights())}
    scenario = Scenario.draw(plant, STEPS, 1.0, 1e-3, rng)
    pushes = 0.2 * rng.standard_normal((STEPS, AGENTS))
    rows = []
    for name, controller in schemes.items():
        ours, windows, inputs = _step_agents(plant, controller, scenario, pushes)
        solve = _cvxpy_solver(controller.law(0, (1, 2, 3)))
        theirs, differences = [], []
        for window, applied in zip(windows, inputs, strict=True):
            started = time.perf_counter()
            reference = solve(window)
            theirs.append(time.perf_counter() - started)
            differences.append(abs(reference - applied))
        rows.append(_row(name, ours, theirs, np.abs(inputs) > INPUT_LIMIT - 1e-9, differences))
    return [*rows, _arx_row()]


def _row(name: str, ours: list, theirs: list, at_a_limit: np.ndarray, differences: list) -> dict:
    return {
        "Controller": name,
        "Step (µs)": f"{1e6 * np.median(ours):.0f}",
        "cvxpy (µs)": f"{1e6 * np.median(theirs):.0f}",
        "Times faster": f"{np.median(theirs) / np.median(ours):.0f}",
        "Steps at a limit": f"{np.mean(at_a_limit):.0%}",
        "Largest difference": f"{max(differences):.0e}",
    }


def _arx_row() -> dict:
    """The Wood and Berry column with both links, and limits on inputs, rates and outputs."""
    plant, rng = plants.wood_berry(), np.random.default_rng(0)
    log = trial.log(plant, 5000, 0)
    limits = {"input_limits": (-0.1, 0.1), "rate_limits": 0.02, "output_limits": (-0.8, 0.8)}
    mpc = commtopo.Mpc(controller="arx", **trial.weights(plant, log), **limits)
    agents = trial.Agents(commtopo.design(log, mpc=mpc, links=2, progress=False))
    first, steps, observations, seen = agents.agents[0], [], [], []
    step, first.observe = _timed(first.step, steps), _timed(first.observe, observations)

    def recorded(*arguments, **keywords):
        inputs = step(*arguments, **keywords)
        seen.append((first._kit.regimes[first._loop._in_force].limited, first._loop._situation))
        return inputs

    first.step, samples = recorded, trial.MANUAL + 5 + STEPS
    wanted = trial.random_set_points(plant, samples, 30, rng)
    trial.run(plant, agents, wanted, trial.drift(plant, samples, rng), rng)
    planner = seen[-1][0]
    matrix, moves = planner.constraints, planner.unwhiten[planner.first]
    (lower, upper), z = (cp.Parameter(len(matrix)) for _ in range(2)), cp.Variable(matrix.shape[1])
    program = cp.Problem(cp.Minimize(cp.sum_squares(z)), [lower <= matrix @ z, matrix @ z <= upper])
    theirs, at_a_limit, differences = [], [], []
    for _, now in seen[-STEPS:]:
        aim, lower.value, upper.value = planner._aim_and_room(now)
        _timed(program.solve, theirs)(cp.CLARABEL, warm_start=True)
        expected = aim[planner.first] + moves @ z.value[: len(aim)]
        differences.append(abs(planner.move(now) - expected).item())
        at_a_limit.append(program.value > 1e-6)
    ours = np.add(steps, observations)[-STEPS:]
    return _row("arx", ours, theirs, np.array(at_a_limit), differences)


def exported() -> list[dict]:
    """One of two coupled units under limits, in a process that has loaded nothing else."""
    plant = plants.network(2, 0)
    mpc = commtopo.Mpc(controller="arx", input_limits=(-6, 6), rate_limits=0.5)
    design = commtopo.design(trial.log(plant, 5000, 0), mpc=mpc, progress=False)
    with tempfile.TemporaryDirectory() as folder:
        sender, agent = design.export(folder)
        command = [sys.executable, "-m", "benchmarks.agent", agent, sender]
        megabytes, ordinary, worst = json.loads(subprocess.check_output(command))
        row = {"File (kB)": round(agent.stat().st_size / 1000), "Memory (MB)": round(megabytes)}
    return [
        row | {"Step (µs)": round(1e6 * ordinary), "Worst in a fault": f"{worst / ordinary:.1f}"}
    ]


def _timed(function: Callable, times: list[float]) -> Callable:
    def timed(*arguments, **keywords):
        started = time.perf_counter()
        result = function(*arguments, **keywords)
        times.append(time.perf_counter() - started)
        return result

    return timed


def _step_agents(plant, controller: Controller, scenario: Scenario, pushes: np.ndarray):
    """Run the loop all-to-all, and return the first agent's times, windows and inputs."""
    agents = [
        AgentController(
            controller.law(i, tuple(j for j in range(AGENTS) if j != i)), controller.cost, LIMITS
        )
        for i in range(AGENTS)
    ]
    state, messages, times, windows, applied = scenario.initial_state, {}, [], [], []
    for k, (noise, push) in enumerate(zip(scenario.noise, pushes, strict=True)):
        measured = (plant.c @ state + noise)[:, None]
        inputs = [agent.step(messages) for agent in agents[1:]]
        started = time.perf_counter()
        first = agents[0].step(messages)
        sent = agents[0].observe(measured[0])
        elapsed = time.perf_counter() - started
        if k >= controller.frame.past:
            times.append(elapsed)
            windows.append(np.stack(list(messages.values()), axis=2).reshape(len(sent), -1))
            applied.append(first[0])
        messages = {agents[0].name: sent}
        messages.update(
            {a.name: a.observe(y) for a, y in zip(agents[1:], measured[1:], strict=True)}
        )
        state = plant.a @ state + plant.b @ (np.concatenate([first, *inputs]) + push)
    return times, windows, applied


def _cvxpy_solver(law: Law) -> Callable[[np.ndarray], float]:
    """Give cvxpy the already condensed problem, compiled once, which is its fastest form."""
    best, move = cp.Parameter(len(law.moves)), cp.Variable(law.moves.shape[1])
    plan, horizon = best + law.moves @ move, law.frame.horizon
    inputs, outputs, excess = plan[:horizon], plan[horizon:], cp.Variable(horizon)
    program = cp.Problem(
        cp.Minimize(cp.sum_squares(move) + LIMITS.violation_weight * cp.sum_squares(excess)),
        [
            inputs >= -INPUT_LIMIT,
            inputs <= INPUT_LIMIT,
            outputs - excess >= -OUTPUT_LIMIT,
            outputs - excess <= OUTPUT_LIMIT,
        ],
    )

    def solve(window: np.ndarray) -> float:
        best.value = law.plan(window)
        program.solve(cp.CLARABEL, warm_start=True)
        return float(inputs.value[0])

    return solve
