import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from commtopo.core.links import senders_of
from commtopo.records.record import Record
from commtopo.records.windows import cut_windows
from commtopo.regression.problem import compress
from commtopo.topology.solve import design_at_cost, design_within_budget, trace_frontier
from support import brute_force_frontier, every_error, layout_of, reference_error, small_records

costs = st.sampled_from([0.0, 1e-3, 0.1, 3.0, 100.0])


def close_to(value):
    return pytest.approx(value, rel=1e-6, abs=1e-8)


def assert_optimal(design, errors, cost):
    least = sum(min(e + cost * len(s) for s, e in by_senders.items()) for by_senders in errors)
    chosen = sum(errors[i][senders_of(design.adjacency, i)] for i in range(len(errors)))
    assert design.objective == close_to(least)
    assert design.prediction_cost == close_to(chosen)
    assert design.lower_bound == close_to(least)


@given(small_records(), costs, st.booleans(), st.integers(1, 2), st.integers(1, 2))
def test_the_search_matches_brute_force(record, cost, raw, past, horizon):
    design = design_at_cost(compress(cut_windows(record, past, horizon, raw=raw)), cost)
    assert_optimal(design, every_error(record, past, horizon, raw=raw), cost)


@given(small_records(most_agents=4), costs, st.booleans(), st.sampled_from([0.05, 0.3, 2.0]))
def test_the_search_matches_brute_force_under_a_bound(record, cost, raw, bound):
    design = design_at_cost(compress(cut_windows(record, 2, 2, raw=raw), bound), cost)
    assert_optimal(design, every_error(record, 2, 2, raw=raw, bound=bound), cost)
    if raw:
        assert np.abs(design.predictor.gain).max() <= bound


@given(small_records(), st.integers(0, 25))
def test_the_frontier_and_budgets_match_brute_force(record, budget):
    problem = compress(cut_windows(record, 1, 2, raw=True))
    errors = every_error(record, 1, 2)
    expected = brute_force_frontier(errors)
    points = trace_frontier(problem).points
    assert [point.link_count for point in points] == list(range(len(expected)))
    for point, least in zip(points, expected, strict=True):
        assert point.prediction_cost == close_to(least)
        assert point.lower_bound == close_to(least)
        chosen = sum(errors[i][senders_of(point.adjacency, i)] for i in range(len(errors)))
        assert chosen == close_to(least)
    within = design_within_budget(problem, budget)
    assert len(within.links) <= budget
    assert within.prediction_cost == close_to(min(expected[: budget + 1]))


def test_two_senders_that_help_only_together_are_found():
    rng = np.random.default_rng(0)
    common, signal, decoy = 30 * rng.normal(size=300), *rng.normal(size=(2, 300))
    inputs = [common + signal, common, signal + decoy]
    record = Record(layout_of([(0, 1), *[(1, 0)] * 3]), (np.column_stack([*inputs, signal]),))
    problem = compress(cut_windows(record, 1, 1, raw=True))
    points = trace_frontier(problem, 2).points
    assert [senders_of(point.adjacency, 0) for point in points] == [(), (3,), (1, 2)]
    assert design_at_cost(problem, 50).links == [("a1", "a0"), ("a2", "a0")]


@settings(max_examples=15)
@given(small_records(most_agents=3), st.integers(0, 2**32 - 1))
def test_the_predictor_works_in_the_users_units(record, seed):
    rng, [samples] = np.random.default_rng(seed), record.experiments
    units = 10.0 ** rng.uniform(-4, 4, samples.shape[1])
    samples = (samples + rng.uniform(-50, 50, samples.shape[1])) * units
    converted = Record(record.layout, (samples,))
    design = design_at_cost(compress(cut_windows(converted, 2, 2, raw=False)), 0.5)
    original = design_at_cost(compress(cut_windows(record, 2, 2, raw=False)), 0.5)
    windows = np.array([samples[k : k + 4] for k in range(len(samples) - 3)])
    is_output = record.layout.is_output
    miss = design.predictor.predict(windows) - windows[:, 2:, is_output]
    assert np.sum((miss / samples.std(axis=0)[is_output]) ** 2) == close_to(design.prediction_cost)
    assert design.objective == close_to(original.objective)


def test_long_records_gaps_and_several_experiments_compress_exactly():
    rng = np.random.default_rng(0)
    first, second = rng.normal(size=(5000, 4)), 3 + rng.normal(size=(4000, 4))
    first[[10, 4100], [0, 3]] = np.nan
    record = Record(layout_of([(1, 1), (1, 1)]), (first, second))
    problem = compress(cut_windows(record, 2, 3, raw=False))
    assert problem.error(0, (1,)) == close_to(reference_error(record, 0, (1,), 2, 3, raw=False))
