"""Cost tables, requirements and budgets, against trying every topology."""

from itertools import product

import numpy as np
import pytest
from hypothesis import assume, given, settings
from hypothesis import strategies as st

from commtopo.core.deadline import Deadline
from commtopo.core.errors import InputError
from commtopo.records.windows import cut_windows
from commtopo.regression.problem import compress
from commtopo.topology.rules import Rules, build_network
from commtopo.topology.solve import design_at_cost, design_within_budget, trace_frontier
from support import every_error, layout_of, random_plant, simulated_record

AGENTS = 4
NAMES = [f"a{i}" for i in range(AGENTS)]
PAIRS = [(s, r) for s in NAMES for r in NAMES if s != r]
TOPOLOGIES = np.zeros((2 ** len(PAIRS), AGENTS, AGENTS), dtype=bool)
TOPOLOGIES[:, ~np.eye(AGENTS, dtype=bool)] = list(product([False, True], repeat=len(PAIRS)))

some_links = st.lists(st.sampled_from(PAIRS), max_size=2)
caps = st.none() | st.integers(1, 2) | st.dictionaries(st.sampled_from(NAMES), st.integers(0, 2))
any_rules = st.builds(Rules, some_links, some_links, caps) | st.builds(
    Rules, some_links, some_links, caps, caps, st.booleans()
)


class StopAfter(Deadline):
    """A deadline that passes once it has been consulted so many times."""

    def __init__(self, checks):
        super().__init__(1e6)
        self.checks = iter(range(checks))  # One count for the deadline and all its shares.

    @property
    def remaining(self):
        return 0.0 if next(self.checks, None) is None else 1e6


@st.composite
def cases(draw):
    """Draw a problem, the error of each of TOPOLOGIES, and a table of link costs."""
    seed = draw(st.integers(0, 2**32 - 1))
    rng = np.random.default_rng(seed)
    layout = layout_of([(1, 1), (1, 1), (1, 1), draw(st.sampled_from([(1, 1), (1, 0), (0, 2)]))])
    noise = draw(st.sampled_from([0.3, 1e-3, 0.0]))
    record = simulated_record(random_plant(layout, rng, order=6), 80, noise, seed)
    errors = every_error(record, 1, 2)
    by_topology = np.zeros(len(TOPOLOGIES))
    for receiver, by_senders in enumerate(errors):
        code = TOPOLOGIES[:, receiver] @ 2 ** np.arange(AGENTS)
        for senders, error in by_senders.items():
            by_topology[code == sum(2**j for j in senders)] += error
    costs = 10 ** rng.uniform(-1, 3, (AGENTS, AGENTS))
    costs[rng.random(costs.shape) < 0.05] = np.inf
    return compress(cut_windows(record, 1, 2, raw=True)), by_topology, costs


def obeys(links, rules):
    def entry(link):
        return links[..., NAMES.index(link[1]), NAMES.index(link[0])]

    ok = np.ones(links.shape[:-2], dtype=bool)
    for link in rules.required:
        ok &= entry(link)
    for link in rules.forbidden:
        ok &= ~entry(link)
    for cap, axis in ((rules.max_incoming, -1), (rules.max_outgoing, -2)):
        most = [cap.get(name, 9) for name in NAMES] if isinstance(cap, dict) else cap or 9
        ok &= (links.sum(axis=axis) <= most).all(axis=-1)
    if rules.two_way:
        ok &= (links == links.swapaxes(-1, -2)).all(axis=(-1, -2))
    return ok


def assert_sound(result, value, optimum, *, stopped):
    slack = 1e-6 * optimum + 1e-9
    assert result.lower_bound <= optimum + slack
    assert value >= optimum - slack
    assert stopped or result.status == "optimal"
    if result.status == "optimal":
        assert value <= optimum + slack
        assert result.lower_bound >= optimum - slack


def position_of(links):
    return int(np.flatnonzero((links == TOPOLOGIES).all(axis=(1, 2)))[0])


@settings(max_examples=80)
@given(cases(), any_rules, st.none() | st.integers(0, 60))
def test_a_cost_table_under_any_rules(case, rules, checks):
    problem, errors, costs = case
    costs = np.minimum(costs, costs.T) if rules.two_way else costs
    paid = np.where(TOPOLOGIES, costs, 0).sum(axis=(1, 2)) / (1 + rules.two_way)
    objectives = np.where(obeys(TOPOLOGIES, rules), errors + paid, np.inf)
    if objectives.min() == np.inf:
        with pytest.raises(InputError, match="required"):
            design_at_cost(problem, costs, rules=rules)
        return
    limit = None if checks is None else StopAfter(checks)
    design = design_at_cost(problem, costs, rules=rules, time_limit=limit)
    assert design.objective == pytest.approx(objectives[position_of(design.adjacency)], abs=1e-9)
    assert_sound(design, design.objective, objectives.min(), stopped=limit is not None)


@settings(max_examples=80)
@given(cases(), any_rules, st.integers(0, 7), st.none() | st.integers(0, 150), st.booleans())
def test_budgets_under_any_rules(case, rules, budget, checks, priced):
    problem, errors, _ = case
    counts = TOPOLOGIES.sum(axis=(1, 2)) / (1 + rules.two_way)
    errors = np.where(obeys(TOPOLOGIES, rules), errors, np.inf)
    assume(errors[counts <= budget].min() < np.inf)

    def limit():
        return None if checks is None else StopAfter(checks)

    with pytest.MonkeyPatch.context() as patch:
        patch.setattr("commtopo.topology.coupled.budget.PRICING_AGENTS", 0 if priced else AGENTS)
        design = design_within_budget(problem, budget, rules=rules, time_limit=limit())
        points = trace_frontier(problem, budget, rules=rules, time_limit=limit()).points
    assert points[0].link_count == counts[errors < np.inf].min()
    for result, most in [(design, budget), *((point, point.link_count) for point in points)]:
        chosen = position_of(result.adjacency)
        assert counts[chosen] <= most
        assert result.prediction_cost == pytest.approx(errors[chosen], abs=1e-9)
        optimum = errors[counts <= most].min()
        assert_sound(result, result.prediction_cost, optimum, stopped=checks is not None)


@pytest.mark.parametrize(
    ("cost", "rules", "message"),
    [
        (1, Rules([("a0", "a1")], [("a0", "a1")]), "a0>a1 is both required and forbidden"),
        (np.inf, Rules(required=[("a0", "a1")]), "a0>a1 is both required and forbidden"),
        (1, Rules([("a0", "a1")], [("a1", "a0")], two_way=True), "forbidden .links are two-way"),
        (1, Rules(required=PAIRS[:2], max_outgoing=1), "a0 may have at most 1 outgoing.*a1, a2"),
        (1, Rules(required=PAIRS[:1], max_incoming={"a1": 0}), "a1 may have at most 0 incoming"),
        (1, Rules(required=[("a0", "b")]), "no agent 'b'"),
        (1, Rules(required=[("a0", "a0")]), "not a link"),
        (np.tri(4), Rules(two_way=True), "a1>a0 and its reverse"),
        (-np.tri(4), None, "cost of link a0>a1"),
        (np.ones((3, 3)), None, r"shape \(3, 3\)"),
    ],
)
def test_a_contradiction_is_named(cost, rules, message):
    with pytest.raises(InputError, match=message):
        build_network(NAMES, cost, rules)


def test_a_budget_below_the_required_links_is_named(record):
    problem = compress(cut_windows(record, 1, 1, raw=True))
    with pytest.raises(InputError, match="At most 1 links are allowed, but 2 are required"):
        design_within_budget(problem, 1, rules=Rules(required=[("1", "2"), ("2", "1")]))
