import gurobipy
import numpy as np
import pytest

from commtopo.core.deadline import Deadline
from commtopo.core.errors import InputError, LicenceError, SolverError
from commtopo.records.windows import cut_windows
from commtopo.regression.problem import compress
from commtopo.topology.rules import Rules
from commtopo.topology.solve import design_at_cost, trace_frontier
from commtopo.topology.solvers.big_m import Answer, BigM
from commtopo.topology.solvers.interface import Request
from support import layout_of, random_plant, simulated_record


@pytest.fixture(params=["scip", "gurobi"])
def solver(request, record):
    try:
        design_at_cost(compress(cut_windows(record, 1, 1, raw=True), 5), 1, request.param)
    except LicenceError as error:
        pytest.skip(str(error))
    return request.param


def uneven_problem(noise_variance, bound):
    layout = layout_of([(2, 1), (1, 0), (0, 2), (0, 0)], shared=1)
    plant = random_plant(layout, np.random.default_rng(3))
    record = simulated_record(plant, 80, noise_variance, seed=3)
    return compress(cut_windows(record, 1, 1, raw=False), bound)


@pytest.mark.parametrize(("noise_variance", "bound"), [(0.1, 5), (0.1, 0.2), (0, 5)])
@pytest.mark.parametrize("cost", [0.01, 5])
def test_the_misocp_agrees_with_the_search(solver, noise_variance, bound, cost):
    problem = uneven_problem(noise_variance, bound)
    design, reference = design_at_cost(problem, cost, solver), design_at_cost(problem, cost)
    assert design.links == reference.links
    assert design.lower_bound == pytest.approx(reference.objective, rel=1e-5)


def test_the_misocp_traces_the_same_frontier(solver):
    problem = uneven_problem(0.1, 5)
    found, expected = (trace_frontier(problem, 3, name).points for name in (solver, "search"))
    assert [p.prediction_cost for p in found] == pytest.approx(
        [p.prediction_cost for p in expected]
    )


@pytest.mark.parametrize("name", ["scip", "gurobi"])
def test_the_misocp_asks_for_a_bound(record, name):
    with pytest.raises(InputError, match="`bound"):
        design_at_cost(compress(cut_windows(record, 1, 1, raw=True)), 1, name)


def test_a_size_limited_licence_is_explained(record, monkeypatch):
    def refuse(model):
        model.update()
        raise gurobipy.GurobiError(gurobipy.GRB.Error.SIZE_LIMIT_EXCEEDED, "Model too large")

    monkeypatch.setattr(gurobipy, "Model", type("Model", (gurobipy.Model,), {"optimize": refuse}))
    with pytest.raises(LicenceError, match=r"200 variables.*needs 223.*search.*scip|no usable"):
        design_at_cost(compress(cut_windows(record, 3, 5, raw=True), 5), 1, "gurobi")


def test_a_missing_licence_is_explained(record, monkeypatch):
    def refuse(**_):
        raise gurobipy.GurobiError(gurobipy.GRB.Error.NO_LICENSE, "No Gurobi license found")

    monkeypatch.setattr(gurobipy, "Env", refuse)
    with pytest.raises(LicenceError, match=r"no usable licence.*search.*scip"):
        design_at_cost(compress(cut_windows(record, 1, 1, raw=True), 5), 1, "gurobi")


def scripted(record, *answers):
    """Run a back end that claims each (delta, bound) in turn, for agent 1 of the paper's plant."""
    request = Request(compress(cut_windows(record, 3, 5, raw=True), 5), 0, np.ones(4), 3)
    claims, models = iter(answers), []

    class Scripted(BigM):
        next_work = 0

        def solve(self, model, deadline):
            delta, share = next(claims)
            models.append(model)
            bound = share * request.objective((1,))
            return Answer(np.array(delta), (bound - model.constant) / model.unit, finished=True)

    solver = Scripted(request)
    solver.advance(1, Deadline())
    return solver.choice, models[-1]


def test_links_that_only_look_good_to_the_solver_are_cut_off(record):
    choice, model = scripted(record, ([0, 0, 0], 0.5), ([1, 0, 0], 1))
    assert (choice.senders, choice.proven) == ((1,), True)
    assert (model.cut_rows @ [0, 0, 0] > model.cut_limits).any()
    assert (model.cut_rows @ [1, 1, 0] <= model.cut_limits).all()


def test_an_impossible_bound_from_the_solver_is_not_believed(record):
    with pytest.raises(SolverError, match="could not prove"):
        scripted(record, ([1, 0, 0], 2))


def test_the_misocp_honours_causality_costs_and_rules(solver):
    layout = layout_of([(1, 1), (1, 0), (1, 1), (1, 0)])
    record = simulated_record(random_plant(layout, np.random.default_rng(5)), 60, 0.3, seed=5)
    problem = compress(cut_windows(record, 1, 2, raw=True), 5, causal=True)
    costs = np.random.default_rng(5).uniform(0, 3, (4, 4))
    rules = Rules(forbidden=[("a2", "a0")], required=[("a1", "a2")], max_incoming=2)
    design, reference = (design_at_cost(problem, costs, s, rules=rules) for s in (solver, "search"))
    assert design.links == reference.links
    assert design.lower_bound == pytest.approx(reference.objective, rel=1e-5)


@pytest.mark.parametrize("seconds", [0, 0.2])
def test_a_stopped_misocp_keeps_a_true_bound(solver, record, seconds):
    problem = compress(cut_windows(record, 3, 4, raw=True), 5)
    stopped = design_at_cost(problem, 20, solver, time_limit=seconds)
    optimum = design_at_cost(problem, 20).objective
    assert stopped.lower_bound <= optimum * (1 + 1e-6)
    assert stopped.status == "time_limit" or stopped.objective == pytest.approx(optimum)
