import time
from dataclasses import replace
from itertools import product

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from commtopo.control.objective import Weights
from commtopo.control.predictive.deepc import Deepc
from commtopo.control.predictive.linear import LinearLoop
from commtopo.control.predictive.runs import expected_costs
from commtopo.control.predictive.selector import Selector
from commtopo.control.predictive.spc import Spc
from commtopo.control.selection import link_search
from commtopo.control.selection.link_search import LinkSearch, Space
from commtopo.core.deadline import Deadline
from commtopo.identification.least_squares.fit import identify
from commtopo.identification.state_space import StateSpaceModel
from commtopo.records.windows import cut_windows
from commtopo.regression.problem import compress
from commtopo.topology.rules import build_network
from commtopo.topology.solve import design_at_cost, trace_frontier


@pytest.fixture(scope="module")
def problem(record):
    return compress(cut_windows(record, 3, 5, raw=True))


@pytest.fixture(scope="module")
def identified(problem):
    return identify(problem.windows, repeats=50)


def any_links(agents, budget, **options):
    return Space.of(build_network(list(map(str, range(agents))), 0.0, None), budget, **options)


@given(st.integers(0, 2**32 - 1), st.integers(0, 6))
def test_a_small_space_is_searched_as_brute_force_would(seed, most):
    rng = np.random.default_rng(seed)
    values, faults = rng.random(512), rng.random(512) < rng.choice([0, 0.5, 0.97])

    def code(topologies):
        return topologies.reshape(-1, 9) @ 2 ** np.arange(9)

    every = np.array(list(product([False, True], repeat=9))).reshape(-1, 3, 3)
    allowed = [
        links
        for links in every
        if not links.trace() and links.sum() <= most and not links[0].sum() > 1
    ]
    sound = [links for links in allowed if not faults[code(links)]]
    space = replace(any_links(3, most), allows=lambda links: links[0].sum() <= 1)
    search = LinkSearch(space, lambda t: values[code(t)], code, lambda t: 1.0 * faults[code(t)])
    found = search.run(every[0])
    assert found.proven
    if sound:
        np.testing.assert_array_equal(found.links, min(sound, key=lambda t: values[code(t)]))
    else:
        assert found.links is None


def test_a_large_space_is_searched_locally_and_not_called_proven():
    gains = np.random.default_rng(0).random((12, 12)) * ~np.eye(12, dtype=bool)

    def value(topologies):
        return -(topologies * gains).sum(axis=(1, 2))

    start = np.eye(12, k=1, dtype=bool)
    found = LinkSearch(any_links(12, 11, exactly=True), value, value).run(start)
    np.testing.assert_array_equal(found.links, gains >= np.sort(gains, axis=None)[-11])
    assert not found.proven
    stopped = LinkSearch(any_links(12, 11, exactly=True), value, value, deadline=Deadline(0)).run(
        start
    )
    np.testing.assert_array_equal(stopped.links, start)


@pytest.mark.parametrize("scheme", ["spc", "deepc"])
def test_links_chosen_for_control_close_most_of_the_gap_on_the_true_plant(
    plant, problem, identified, scheme
):
    controller = Spc(problem, Weights()) if scheme == "spc" else Deepc(problem.windows, Weights())
    selector, true = (
        Selector(problem, identified, controller),
        StateSpaceModel.exact(plant, 1, 1e-3),
    )
    totals = np.zeros(3)
    for point in trace_frontier(problem, 4).points[1:]:
        space = any_links(4, point.link_count, exactly=True)
        found = selector.for_control(space, point.adjacency, steps=100)
        assert found.proven
        costs = expected_costs(
            true, controller, np.r_[[point.adjacency, found.links], space.every()], 100
        )
        totals += *costs[:2], costs.min()
    prediction, control, best = totals
    assert control - best < 0.5 * (prediction - best)


@pytest.mark.parametrize("exhaustive", [True, False])
def test_the_cheapest_stable_design_is_stable_on_the_true_plant(
    plant, problem, identified, monkeypatch, exhaustive
):
    monkeypatch.setattr(link_search, "EXHAUSTIVE_WORK", 2e6 * exhaustive)
    # With so little trust in its measurements, deepc is unstable on sparse topologies.
    controller = Deepc(problem.windows, Weights(), 1e4, slack_weight=1e2)
    radii = LinearLoop(StateSpaceModel.exact(plant), controller).spectral_radii
    selector, costs = Selector(problem, identified, controller), np.full((4, 4), 1e5)
    start = design_at_cost(problem, 1e5).adjacency
    found = selector.cheapest_stable(any_links(4, 12), start, costs)
    assert radii(start[None]) > 1 > radii(found.links[None])
    assert found.proven == exhaustive
    fewer = any_links(4, found.links.sum() - 1)
    if exhaustive:
        assert (radii(fewer.every()) > 1).all()
        assert selector.cheapest_stable(fewer, start, costs).links is None


@pytest.mark.parametrize("exhaustive", [True, False])
def test_an_allowance_of_work_ends_the_search_alike_at_any_speed(
    problem, identified, monkeypatch, exhaustive
):
    monkeypatch.setattr(link_search, "EXHAUSTIVE_WORK", 2e6 * exhaustive)
    controller, clock = Spc(problem, Weights()), time.monotonic
    start = np.zeros((4, 4), dtype=bool)

    def search(work, speed=1):
        # The controller is shared, so later searches find its laws cached.
        with monkeypatch.context() as patch:
            patch.setattr(time, "monotonic", lambda: speed * clock())
            selector = Selector(problem, identified, controller, deadline := Deadline(work=work))
            found = selector.for_control(any_links(4, 6), start, 100, stable=True)
        return found.links.tolist(), found.proven, deadline.bill.work

    links, proven, work = search(1e9)
    stopped = search(work / 4)
    assert search(work / 4, speed=1e3) == search(work / 4, speed=1e-3) == stopped
    assert (proven, stopped[1]) == (exhaustive, False)
    assert stopped[0] != links
