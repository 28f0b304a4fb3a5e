"""Copies, sums, constants and noise-free records: fast, and as exact as a fit of each set."""

from itertools import combinations

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from commtopo.core.deadline import Deadline
from commtopo.plants.random_network import random_network
from commtopo.records.record import Record
from commtopo.records.windows import cut_windows
from commtopo.regression.dependent_columns import PartlyTrusted
from commtopo.regression.problem import Problem, compress
from commtopo.regression.qr import triangularise
from commtopo.topology.solve import design_at_cost, design_within_budget
from commtopo.topology.solvers.cuts import adjust, tighten
from commtopo.topology.solvers.estimates import estimates_for
from support import brute_force_frontier, layout_of, random_plant, simulated_record

LAYOUT = layout_of([(1, 1), (2, 1), (1, 0), (1, 2), (0, 1)], shared=1)
SPOILERS = {
    "copy": lambda own, a, b: a,
    "scaled": lambda own, a, b: 1.8 * a + 0.3,
    "sum": lambda own, a, b: a - 1e-2 * b,
    "delayed": lambda own, a, b: np.roll(a, 1),
    "near copy": lambda own, a, b: a + 1e-6 * own,
    "constant": lambda own, a, b: np.full(len(own), 7.1),
    "offset": lambda own, a, b: own + 1e4,
}
SPOILT_CASES = st.fixed_dictionaries(
    {
        "seed": st.integers(0, 2**32 - 1),
        "noise": st.sampled_from([0.1, 1e-12, 0]),
        "length": st.sampled_from([3000, 200]),
        "kinds": st.lists(st.sampled_from(list(SPOILERS)), min_size=1, max_size=3),
        "raw": st.booleans(),
        "causal": st.booleans(),
    }
)


def spoilt_problem(seed, noise, length, kinds, raw=False, causal=False):
    """Return a problem in which some columns are made of others, and the error of every set."""
    rng = np.random.default_rng(seed)
    samples = simulated_record(random_plant(LAYOUT, rng), length, noise, seed).experiments[0].copy()
    original = samples.T.copy()
    for kind in kinds:
        columns = rng.choice(len(original), 3, replace=False)
        samples[:, columns[0]] = SPOILERS[kind](*original[columns])
    windows = cut_windows(Record(LAYOUT, (samples,)), 2, 2, raw=raw)
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr("commtopo.regression.problem.CHEAP_QR", 0)
        patch.setattr("commtopo.regression.dependent_columns.MOST_DEPENDENT", 1)
        problem = compress(windows, causal=causal)
    plain = Problem(windows, triangularise(windows), causal=causal)
    sets = [[s for n in range(5) for s in combinations(plain.others(i), n)] for i in range(5)]
    return problem, [{s: plain.error(i, s) for s in own} for i, own in enumerate(sets)]


def close_to(value):
    return pytest.approx(value, rel=1e-6, abs=1e-7)


@settings(max_examples=25)
@given(SPOILT_CASES, st.sampled_from([1e-4, 0.1, 30]), st.integers(1, 12))
def test_designs_match_brute_force(case, cost, budget):
    problem, errors = spoilt_problem(**case)
    least = sum(min(e + cost * len(s) for s, e in by_senders.items()) for by_senders in errors)
    design = design_at_cost(problem, cost)
    assert (design.objective, design.lower_bound) == (close_to(least), close_to(least))
    within = design_within_budget(problem, budget)
    assert within.prediction_cost == close_to(min(brute_force_frontier(errors)[: budget + 1]))


@settings(max_examples=25)
@given(SPOILT_CASES, st.permutations(range(5)))
def test_estimates_are_tight_and_no_bound_exceeds_an_error(case, order):
    problem, errors = spoilt_problem(**case)
    receiver, *senders = order
    estimates, listed = estimates_for(problem, receiver), np.array(senders)

    def check(estimated, sets, least_share):
        true = np.array([errors[receiver][tuple(sorted(some))] for some in sets])
        assert (estimated <= true + 1e-7).all()
        assert (estimated >= least_share * true - 1e-7).all()

    grown = estimates.with_one_more((senders[0],), listed[1:])
    check(grown, [(senders[0], j) for j in senders[1:]], 0.99)
    check(estimates.with_first((), listed), [senders[:n] for n in range(1, 5)], 0.99)
    floors = estimates.without_first(listed[:0], listed, np.inf)
    # Beside another dependence, a near copy can leave a direction that a fit ignores as rounding.
    # The floor still counts what it explains, so it is safe but can be far too low.
    may_be_loose = "near copy" in case["kinds"] and len(case["kinds"]) > 1
    check(floors, [senders[n:] for n in range(5)], 0 if may_be_loose else 0.8)
    prices = np.where(np.isin(range(5), senders[:2]), np.inf, 0.1)
    first, points = tighten(estimates.stages, prices, [], listed[:2])
    prices[senders] = 0, np.inf, np.inf, 0.1
    for cut in first, adjust(estimates.stages, prices, points, listed[1:3], listed[3:]):
        for some, error in errors[receiver].items():
            assert cut.alone - cut.weights[list(some)].sum() <= error + 1e-7


@pytest.mark.parametrize("seed", [166, 188, 308])
def test_rounding_among_exact_copies_lifts_no_floor_above_its_error(seed):
    problem, errors = spoilt_problem(seed, noise=0, length=200, kinds=["copy"] * 3)
    for receiver, by_senders in enumerate(errors):
        estimates, others = estimates_for(problem, receiver), np.array(problem.others(receiver))
        for senders, error in by_senders.items():
            dropped = np.setdiff1d(others, senders)
            assert estimates.without_first(dropped, others[:0], np.inf)[0] <= error + 1e-7


def network_record(noise):
    return simulated_record(random_network(20, np.random.default_rng(0)), 1200, noise, seed=0)


def test_a_copy_stands_in_and_shares_the_gain_with_its_original():
    record = network_record(1e-4)
    samples = record.experiments[0].copy()
    samples[:, 7] = samples[:, 3]
    windows = cut_windows(Record(record.layout, (samples,)), 3, 5, raw=True)
    problem, plain = compress(windows), Problem(windows, triangularise(windows))
    assert isinstance(problem.data, PartlyTrusted)
    for senders in [(3,), (7,), (3, 7)]:
        found, expected = problem.fit(2, senders), plain.fit(2, senders)
        np.testing.assert_allclose(found.coefficients, expected.coefficients, atol=1e-6)


@pytest.mark.parametrize("noise", [1e-4, 1e-12, 0])
def test_a_network_with_cloned_agents_is_proven_in_little_work(noise):
    record = network_record(noise)
    inputs, outputs = np.hsplit(record.experiments[0], 2)
    agents = [*range(20), 2, 3, 4]
    cloned = Record(layout_of([(1, 1)] * 23), (np.c_[inputs[:, agents], outputs[:, agents]],))
    problem = compress(cut_windows(cloned, 3, 5, raw=True))
    deadline = Deadline()
    assert design_at_cost(problem, 1, time_limit=deadline).status == "optimal"
    assert deadline.bill.work < 2e5
