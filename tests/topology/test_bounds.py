import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from commtopo.records.windows import cut_windows
from commtopo.regression.problem import compress
from commtopo.topology.error_bounds import lemma_bound, theorem_bounds, worst_window_error
from commtopo.topology.solve import design_at_cost
from support import small_records


@given(
    small_records(most_agents=4),
    st.sampled_from([1e-3, 0.1, 3.0, 100.0]),
    st.sampled_from([None, 0.1, 2.0]),
    st.booleans(),
)
def test_the_bounds_hold_for_every_agent_and_window(record, cost, bound, raw):
    problem = compress(cut_windows(record, 2, 2, raw=raw), bound)
    design = design_at_cost(problem, cost)
    bounds = theorem_bounds(problem, design)
    rounding = 1e-9 * (1 + bounds.upper)
    assert (bounds.lower <= bounds.realised + rounding).all()
    assert (bounds.realised <= bounds.upper + rounding).all()
    root = np.random.default_rng(0).normal(size=(len(problem.frame.targets),) * 2)
    weight = root @ root.T
    assert worst_window_error(problem, design, weight) <= lemma_bound(bounds, weight) + 1e-9


def test_the_bounds_are_the_papers_formulas(record):
    windows = cut_windows(record, 3, 5, raw=True)
    problem = compress(windows, bound=5)
    design = design_at_cost(problem, 20)
    x, y = windows.matrix(windows.frame.regressors).T, windows.matrix(windows.frame.targets).T
    floor = np.linalg.norm(y @ (np.eye(x.shape[1]) - np.linalg.pinv(x) @ x)) ** 2
    upper = floor + 20 * (12 - len(design.links))
    bounds = theorem_bounds(problem, design)
    assert bounds.slack
    assert (bounds.lower.sum(), bounds.upper.sum()) == pytest.approx((floor, upper))
    assert lemma_bound(bounds, np.diag(np.linspace(0, 3, 20))) == pytest.approx(3 * upper)
    worst = np.sum((y - design.predictor.gain.T @ x) ** 2, axis=0).max()
    assert worst_window_error(problem, design, np.eye(20)) == pytest.approx(worst)


def test_a_binding_bound_on_k_breaks_the_papers_upper_bound_but_not_ours(record):
    problem = compress(cut_windows(record, 3, 5, raw=True), bound=0.5)
    bounds = theorem_bounds(problem, design_at_cost(problem, 1e-3))
    assert not bounds.slack
    assert bounds.lower.sum() + 12e-3 < bounds.realised.sum() <= bounds.upper.sum() * (1 + 1e-9)
