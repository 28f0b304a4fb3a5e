"""An agent's plan under limits, against cvxpy on the model's own difference equation."""

import cvxpy as cp
import numpy as np
from hypothesis import given, settings
from hypothesis import strategies as st

from arx_support import fitted_terms, random_model
from commtopo.control.arx.controllers import Controllers
from commtopo.control.arx.kits.assembly import Assembly
from commtopo.control.arx.kits.plans import Bounds
from commtopo.control.arx.planner import Planner
from commtopo.control.arx.tuning.tuned_loop import TunedLoop
from commtopo.runtime.agent import ArxController

VIOLATION_WEIGHT = 50.0


def solved_by_cvxpy(model, planner, weight, history, forecast, wanted, low, high, rate):
    """Return (sample, signal), all standardised. The history starts from rest."""
    past, horizon, terms = model.past, model.horizon, fitted_terms(model)[:, model.outputs]
    padded = np.vstack([np.tile(history[0], (past, 1)), history])
    residuals = [
        padded[k, model.outputs] - np.einsum("los,ls->o", terms, padded[k - past : k + 1][::-1])
        for k in range(past, len(padded))
    ]
    load = residuals[0]
    for residual in residuals:
        load = load + model.forgetting * (residual - load)
    ahead, excess = cp.Variable((horizon, len(weight))), cp.Variable((horizon, 2))
    z = cp.vstack([padded[-past:], ahead])
    moves, outputs = cp.diff(z[past - 1 :, :2], axis=0), ahead[:, 3:]
    within_blocks = np.setdiff1d(np.arange(horizon), planner.edges)
    checks, spans = planner.checks, planner.spans
    constraints = [
        outputs
        == sum(z[past - j : past - j + horizon] @ terms[j].T for j in range(past + 1))
        + np.tile(load, (horizon, 1)),
        ahead[:, 2] == forecast,
        moves[within_blocks] == moves[within_blocks - 1],
        cp.abs(moves) <= np.tile(rate[:2], (horizon, 1)),
        ahead[:, :2] >= np.tile(low[:2], (horizon, 1)),
        ahead[:, :2] <= np.tile(high[:2], (horizon, 1)),
        (outputs - excess)[checks] >= np.tile(low[3:], (len(checks), 1)),
        (outputs - excess)[checks] <= np.tile(high[3:], (len(checks), 1)),
    ]
    errors = outputs[checks] - np.tile(wanted, (len(checks), 1))
    cost = spans @ cp.square(errors) @ weight[3:] + cp.sum(cp.square(moves) @ weight[:2])
    cost += VIOLATION_WEIGHT * cp.sum(spans @ cp.square(excess[checks]))
    cp.Problem(cp.Minimize(cost), constraints).solve(
        cp.CLARABEL, tol_gap_abs=1e-11, tol_gap_rel=1e-11
    )
    return ahead.value


@settings(max_examples=8)
@given(st.integers(0, 10_000), st.sampled_from([0.05, 0.3, 50.0]))
def test_the_plan_matches_cvxpy_at_and_away_from_the_limits(seed, room):
    rng, model = np.random.default_rng(seed), random_model([(2, 2)], 1, seed)
    weight, centre, scale = rng.uniform(0.3, 3, 5), model.centre, model.scale
    planner = Planner(model, (0,), weight)
    loop = TunedLoop(model, weight, (planner.law(0, 1.0),))
    low, high, rate = (
        -room * np.array([3, 5, np.inf, 4, 4]),
        room * np.array([5, 3, np.inf, 2, 4]),
        np.full(5, room),
    )
    bounds = Bounds(
        centre + scale * low, centre + scale * high, scale * rate, np.full(5, VIOLATION_WEIGHT)
    )
    agent, history = ArxController(Assembly(Controllers(loop, ()), 0, bounds, centre).kit()), []
    for k in range(9):
        forecast, wanted = 0.3 * rng.normal(size=model.horizon), 3 * rng.normal(size=2)
        named = dict(zip(agent.outputs, centre[3:] + scale[3:] * wanted, strict=True))
        inputs = agent.step({}, centre[2] + scale[2] * forecast[:, None], set_points=named)
        if k > 6:
            limits = low, high, rate
            expected = solved_by_cvxpy(
                model, planner, weight, np.array(history), forecast, wanted, *limits
            )
            plan = (agent.plan - centre[[0, 1, 3, 4]]) / scale[[0, 1, 3, 4]]
            np.testing.assert_allclose(plan[:, :2], expected[:, :2], atol=2e-4)
            np.testing.assert_allclose(
                plan[planner.checks, 2:], expected[planner.checks, 3:], atol=2e-4
            )
            np.testing.assert_allclose(inputs, agent.plan[0, :2], atol=1e-6)
            moves = np.diff(np.vstack([history[-1][:2], plan[:, :2]]), axis=0)
            is_at_a_limit = np.isclose(np.abs(moves), room, atol=1e-5).any()
            assert is_at_a_limit or room > 0.1
        outputs = 0.3 * rng.normal(size=2)
        agent.observe(centre[3:] + scale[3:] * outputs)
        history.append(np.r_[(inputs - centre[:2]) / scale[:2], forecast[0], outputs])
