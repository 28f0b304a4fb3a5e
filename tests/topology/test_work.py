"""An allowance of work ends a search at the same point on any machine."""

import time
from functools import cache

import numpy as np
import pytest

import commtopo
from commtopo.cli.printing import print_design
from commtopo.core import deadline as deadline_module
from commtopo.core.deadline import Deadline, TimeLimit
from commtopo.core.threads import one_blas_thread
from commtopo.evaluation import bootstrap, nearby_frontier
from commtopo.evaluation.cross_validation import choose_cost
from commtopo.evaluation.link_values import cost_range, link_values
from commtopo.plants.random_network import random_network
from commtopo.records.record import Record
from commtopo.records.windows import cut_windows
from commtopo.regression.gram import hankel_moments
from commtopo.regression.problem import Problem, compress
from commtopo.topology import link_policy
from commtopo.topology.coupled.master_lp import MasterModel
from commtopo.topology.link_policy import LinkPolicy
from commtopo.topology.rules import Rules, build_network
from commtopo.topology.solve import design_at_cost, trace_frontier
from commtopo.topology.solvers import parallel
from support import has_gurobi_licence, leave_the_search_to_workers, simulated_record

MACHINES = [(1, 1), (1e3, 1), (1e-3, 2), (1e3, 2)]
"""The speed of the clock, and the cores. On the last, workers do all the searching."""


@cache
def record_of(agents, noise):
    return simulated_record(random_network(agents, np.random.default_rng(0)), 300, noise, seed=0)


def problem_of(agents=8, noise=1e-2, *, duplicated=False, bound=None, horizon=2):
    """Return a new problem, so with nothing cached."""
    record = record_of(agents, noise)
    if duplicated:
        samples = record.experiments[0].copy()
        samples[:, -1] = samples[:, -2]
        record = Record(record.layout, (samples,))
    problem = compress(cut_windows(record, 2, horizon, raw=True), bound)
    assert (problem.inverse_grams is None) == (duplicated or not noise)
    return problem


def on_every_machine(run):
    """Return what `run` returns, having checked that no machine changes it."""
    outcomes, clock = [], time.monotonic
    for speed, cores in MACHINES:
        with pytest.MonkeyPatch.context() as patch:
            patch.setattr(time, "monotonic", lambda speed=speed: speed * clock())
            patch.setattr(parallel, "core_count", lambda cores=cores: cores)
            if speed > 1 and cores > 1:
                leave_the_search_to_workers(patch)
            outcomes.append(run())
    assert outcomes == outcomes[:1] * len(MACHINES)
    return outcomes[0]


REGIMES = {
    "fast": ({}, LinkPolicy(0.3), "search", 2e4),
    "duplicated": ({"duplicated": True}, LinkPolicy(0.3), "search", 3e4),
    "noise-free": ({"noise": 0}, LinkPolicy(1e-6), "search", 5e3),
    "bound on K": ({"bound": 0.5}, LinkPolicy(0.3), "search", 8e5),
    "budget": ({}, LinkPolicy(links=30), "search", 4e4),
    "priced budget": ({"agents": 13}, LinkPolicy(links=50), "search", 1e5),
    "two-way": ({}, LinkPolicy(0.6, rules=Rules(two_way=True)), "search", 5e4),
    "outgoing": ({}, LinkPolicy(0.3, rules=Rules(max_outgoing=2)), "search", 8e4),
    "tied budget": ({}, LinkPolicy(links=12, rules=Rules(two_way=True)), "search", 5e4),
    "scip": ({"agents": 4, "horizon": 1, "bound": 5}, LinkPolicy(0.3), "scip", 3.5e5),
    "gurobi": ({"bound": 5}, LinkPolicy(0.3), "gurobi", 2e5),
}


@pytest.mark.parametrize("regime", REGIMES)
@pytest.mark.long
def test_a_small_allowance_stops_with_one_true_bound_on_every_machine(regime):
    shape, policy, solver, work = REGIMES[regime]
    if solver == "gurobi" and not has_gurobi_licence():
        pytest.skip("Gurobi has no licence.")

    def run(problem=None):
        deadline = Deadline(work=work)
        design = policy.solve(problem or problem_of(**shape), solver, deadline)
        return design.status, design.lower_bound, design.objective, design.links, deadline.bill.work

    status, bound, objective, *_ = stopped = on_every_machine(run)
    best = policy.solve(warm := problem_of(**shape))
    assert (status, best.status) == ("time_limit", "optimal")
    assert bound < best.objective <= objective * (1 + 1e-9)
    assert bound > policy.solve(warm, solver, Deadline(work=0)).lower_bound
    assert run(warm) == stopped


@pytest.mark.parametrize("rules", [Rules(), Rules(max_outgoing=2)], ids=["plain", "tied"])
def test_the_frontier_of_a_report_is_the_same_on_every_machine(monkeypatch, rules):
    monkeypatch.setattr(nearby_frontier, "FRONTIER_WORK", 1e5)
    policy = LinkPolicy(3.0, rules=rules)
    design = policy.solve(problem_of())

    def run():
        problem = problem_of()
        traced = nearby_frontier.trace_around(problem, design, policy)
        held_out = nearby_frontier.validate(problem, traced, design, policy).held_out
        return [vars(point) for point in traced.points], held_out.tolist()

    points, _ = on_every_machine(run)
    assert {point["status"] for point in points} == {"optimal", "time_limit"}
    for point, best in zip(points, trace_frontier(problem_of(), rules=rules).points, strict=True):
        assert point["lower_bound"] <= best.prediction_cost * (1 + 1e-9)


def test_folds_and_resamples_in_workers_give_what_a_plain_loop_does(monkeypatch):
    monkeypatch.setattr(bootstrap, "MOST_AGENTS_SOLVED_EXACTLY", 0)
    monkeypatch.setattr(bootstrap, "RESAMPLES_IF_LARGE", 4)
    policy = LinkPolicy(0.3)
    design = policy.solve(problem_of(4))
    frontier, links = trace_frontier(problem_of(4), 6), design.adjacency

    def run():
        problem = problem_of(4)
        shares = bootstrap.link_frequencies(problem, policy, links, link_values(problem, links))
        held_out = nearby_frontier.validate(problem, frontier, design, policy).held_out
        return choose_cost(problem), shares.share.tolist(), held_out.tolist()

    with one_blas_thread():
        in_a_loop = run()
        monkeypatch.setattr(parallel, "WORTH_WORKERS", 0)
        assert on_every_machine(run) == in_a_loop


def test_the_range_of_costs_is_the_same_on_every_machine():
    links = design_at_cost(problem_of(), 0.3).adjacency
    values = link_values(problem_of(), links)
    stopped = on_every_machine(lambda: cost_range(problem_of(), links, values, 2e4))
    whole = cost_range(problem_of(), links, values, np.inf)
    assert (stopped.proven, whole.proven) == (False, True)
    assert stopped.lowest <= whole.lowest <= whole.highest <= stopped.highest


def test_an_estimate_under_rules_is_the_same_on_every_machine(monkeypatch):
    monkeypatch.setattr(link_policy, "ESTIMATE_WORK", 2e4)
    policy = LinkPolicy(0.3, rules=Rules(max_outgoing=2))
    links = on_every_machine(lambda: policy.estimate(problem_of(), []).tolist())
    assert links != policy.solve(problem_of()).adjacency.tolist()


def test_only_a_bounded_search_without_a_time_limit_has_an_allowance(monkeypatch):
    monkeypatch.setattr(deadline_module, "AUTOMATIC_WORK", 2e4)

    def status(seconds, *, bounded):
        with TimeLimit(seconds).searching(bounded=bounded) as deadline:
            return design_at_cost(problem_of(), 0.3, time_limit=deadline).status

    assert on_every_machine(lambda: status(None, bounded=True)) == "time_limit"
    assert status(None, bounded=False) == status(1e6, bounded=True) == "optimal"


def test_a_search_gives_up_early_only_where_its_allowance_could_not_prove_it():
    windows = cut_windows(record_of(24, 1e-2), 1, 1, raw=True)

    def run(cost, *, gives_up):
        deadline = Deadline(work=5e5)
        deadline.gives_up = gives_up
        design = design_at_cost(
            Problem(windows, hankel_moments(windows)), cost, time_limit=deadline
        )
        return design.status, design.lower_bound, design.objective, deadline.bill.work

    status, bound, objective, work = run(1, gives_up=True)
    patient = run(1, gives_up=False)
    assert status == patient[0] == "time_limit"
    assert bound <= patient[1] <= patient[2] <= objective
    assert work < 0.8 * patient[3]
    status, *_, work = run(0.03, gives_up=True)
    assert status == "optimal"
    assert work > 2 * parallel.LEAST_TRIAL * 5e5


def test_the_command_says_how_to_search_for_longer(monkeypatch, capsys):
    monkeypatch.setattr(deadline_module, "AUTOMATIC_WORK", 1e3)
    record = record_of(8, 1e-2)
    columns = dict(zip(record.layout.signals, record.experiments[0].T, strict=True))
    design = commtopo.design(columns, past=2, horizon=2, progress=False)
    print_design(design)
    assert f"--cost {design.choice.cost:g}." in " ".join(capsys.readouterr().out.split())


def test_highs_stops_at_its_node_limit_with_a_true_bound():
    rng, agents = np.random.default_rng(0), 8
    network = build_network(list(map(str, range(agents))), 0.0, Rules(max_outgoing=3, two_way=True))
    candidates = {(i, ()): 100.0 for i in range(agents)}
    for receiver in np.repeat(range(agents), 10).tolist():
        senders = rng.choice(np.delete(range(agents), receiver), 3, replace=False)
        candidates[receiver, tuple(sorted(senders.tolist()))] = rng.uniform(0, 50)
    model = MasterModel(network, candidates, None, 100.0 * agents)
    _, bound = model.best_links(Deadline(work=0))
    _, least = model.best_links(Deadline())
    assert bound < least * (1 - 1e-6)
