"""Records to test on, and a brute-force reference that shares no code with the solvers."""

import time
from functools import cache
from itertools import combinations
from pathlib import Path

import numpy as np
from hypothesis import strategies as st
from scipy.optimize import nnls

from commtopo.core.agents import Agent, Layout
from commtopo.core.system import System
from commtopo.plants.experiment import excite, measure
from commtopo.plants.swing import swing
from commtopo.readers.load import read_logs
from commtopo.readers.options import ReadOptions
from commtopo.records.record import Record
from commtopo.topology.solvers import parallel
from commtopo.topology.solvers.workers import pool

ROOT = Path(__file__).parents[1]
CASES = ROOT / "tests" / "cases"
SHARED = ROOT.parent / "shared"


def load_record(files, **options):
    return read_logs(files, ReadOptions(**options)).record


def leave_the_search_to_workers(patch):
    """Let this process only wait for a worker, which then does every receiver's search."""

    def only_recruit(round_, report):
        pool.the_pool().start(1)
        while round_._pending and not round_._failure:
            round_.recruit()
            time.sleep(0.002)

    patch.setattr(parallel, "core_count", lambda: 2)
    patch.setattr(parallel, "SERIAL_SECONDS", 0)
    patch.setattr(parallel, "SECONDS_PER_ENTRY", 0)
    patch.setattr(parallel.Round, "work_here", only_recruit)


def paper_plant():
    chain = np.diag([1.25, 1.2, 0.075], 1)
    inertia, damping = np.array([1.4, 0.8, 0.6, 0.9]), np.array([0.6, 0.65, 0.75, 0.65])
    return swing(inertia, damping, chain + chain.T, 0.2)


def simulated_record(plant, samples, noise_variance, seed):
    rng = np.random.default_rng(seed)
    true = excite(plant, samples, 1.0, rng)
    return Record(plant.layout, tuple(measure(plant, true, 1, noise_variance, rng)))


def layout_of(sizes, shared=0):
    """Return agents a0, a1, ... with these numbers of (inputs, outputs)."""
    agents = tuple(
        Agent(
            f"a{i}",
            tuple(f"u_a{i}.{k}" for k in range(inputs)),
            tuple(f"y_a{i}.{k}" for k in range(outputs)),
        )
        for i, (inputs, outputs) in enumerate(sizes)
    )
    return Layout(agents, tuple(f"w{k}" for k in range(shared)))


def random_plant(layout, rng, order=4):
    a = rng.normal(size=(order, order))
    a *= 0.9 / np.abs(np.linalg.eigvals(a)).max()
    m, p = len(layout.inputs), len(layout.outputs)
    return System(
        a, rng.normal(size=(order, m)), rng.normal(size=(p, order)), np.zeros((p, m)), layout
    )


@st.composite
def small_records(draw, most_agents=5):
    """Draw a record of a random plant: noisy or exact, with agents of any shape."""
    size = st.tuples(st.integers(0, 2), st.integers(0, 2))
    sizes = draw(st.permutations([(1, 1), *draw(st.lists(size, max_size=most_agents - 1))]))
    layout = layout_of(sizes, shared=draw(st.integers(0, 1)))
    seed = draw(st.integers(0, 2**32 - 1))
    plant = random_plant(layout, np.random.default_rng(seed))
    return simulated_record(plant, 110, draw(st.sampled_from([0.0, 1e-4, 0.3])), seed)


def reference_error(
    record, receiver, senders, past, horizon, *, raw=True, bound=None, causal=False
):
    """Fit one receiver straight from the definition, window by window."""
    layout, experiments = record.layout, record.experiments
    if not raw:
        spread = np.nanstd(np.concatenate(experiments), axis=0)
        experiments = [experiment / spread for experiment in experiments]
    heard = [layout.agents[agent] for agent in (receiver, *senders)]
    inputs = [layout.signals.index(s) for a in heard for s in a.inputs]
    inputs += [layout.signals.index(s) for s in layout.shared]
    outputs = [layout.signals.index(s) for a in heard for s in a.outputs]
    own = [layout.signals.index(s) for s in heard[0].outputs]
    if not own:
        return 0.0
    windows = [
        window
        for experiment in experiments
        for start in range(len(experiment) - past - horizon + 1)
        if np.isfinite(window := experiment[start : start + past + horizon]).all()
    ]
    windows, total = np.array(windows), 0.0
    if not raw:
        windows -= windows.mean(axis=0)
    for step in range(past, past + horizon):
        known = windows[:, : step + 1 if causal else None, inputs], windows[:, :past, outputs]
        x, y = np.hstack([part.reshape(len(part), -1) for part in known]), windows[:, step, own]
        if bound is None:
            total += np.sum((y - x @ np.linalg.lstsq(x, y)[0]) ** 2)
        else:
            total += sum(_boxed_error(x, target, bound) for target in y.T)
    return float(total)


def _boxed_error(x, y, bound):
    """Solve |k| <= bound with Lawson and Hanson's NNLS: k = p - bound, p + q = 2 bound."""
    n, heavy = x.shape[1], 1e5 * np.linalg.norm(x)
    a = np.block([[heavy * np.eye(n), heavy * np.eye(n)], [x, np.zeros_like(x)]])
    b = np.r_[np.full(n, 2 * bound * heavy), y + bound * x.sum(axis=1)]
    k = np.clip(nnls(a, b, maxiter=200 * n)[0][:n] - bound, -bound, bound)
    return float(np.sum((y - x @ k) ** 2))


def every_error(record, past, horizon, **options):
    """Return, for each receiver, the error with every set of senders."""
    agents = range(len(record.layout.agents))
    return [
        {
            senders: reference_error(record, receiver, senders, past, horizon, **options)
            for count in agents
            for senders in combinations([j for j in agents if j != receiver], count)
        }
        for receiver in agents
    ]


def brute_force_frontier(errors):
    least = {0: 0.0}
    for by_senders in errors:
        grown = {}
        for links, total in least.items():
            for senders, error in by_senders.items():
                count = links + len(senders)
                grown[count] = min(grown.get(count, np.inf), total + error)
        least = grown
    return [least[count] for count in sorted(least)]


@cache
def has_gurobi_licence():
    """The free one expires, and no test may fail for that."""
    import gurobipy

    try:
        gurobipy.Env(params={"OutputFlag": 0}).close()
    except gurobipy.GurobiError:
        return False
    return True
