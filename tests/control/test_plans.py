"""Each controller's plan against cvxpy's solution of the problem as it is stated."""

import cvxpy as cp
import numpy as np
import pytest

from commtopo.control.objective import Limits, Weights
from commtopo.control.predictive.deepc import Deepc
from commtopo.control.predictive.qp import QpPlanner
from commtopo.control.predictive.spc import Spc
from commtopo.core.errors import InputError
from commtopo.core.links import adjacency, senders_of
from commtopo.records.record import Record
from commtopo.records.windows import cut_windows
from commtopo.regression.predictor import fit_predictor
from commtopo.regression.problem import compress
from support import layout_of, random_plant, simulated_record

PAST, HORIZON = 2, 4
LAYOUT = layout_of([(2, 1), (1, 2), (0, 1), (1, 0)], shared=1)
LINKS = adjacency([(1,), (0, 2), (), (0, 1, 2)])
WEIGHTS = Weights(output={"*": 2.0, "y_a1.1": 5.0, "a1": 0.5}, input={"a0": 0.3})
WEIGHT = np.array([0.3, 0.3, 1, 1, 0, 2, 0.5, 5, 2])
SLACK, PROJECTION, VIOLATION, LEEWAY = 20.0, 50.0, 30.0, 0.1


@pytest.fixture(scope="module", params=["noisy", "exact", "scaled"])
def problem(request):
    plant = random_plant(LAYOUT, np.random.default_rng(0), 3)
    [samples] = simulated_record(plant, 100, 1e-2 * (request.param != "exact"), 0).experiments
    if request.param == "scaled":
        samples = (samples + np.arange(9) * 30) * np.logspace(-3, 3, 9)
    record = Record(LAYOUT, (samples,))
    return compress(cut_windows(record, PAST, HORIZON, raw=request.param != "scaled"))


def spc_model(problem, agent, window):
    """Return the plan in working units, its constraints, and any cost beyond the stage cost."""
    windows, inputs = problem.windows, LAYOUT.inputs_of(agent)
    rows = LAYOUT.outputs_of(agent) - len(LAYOUT.inputs)
    stored = fit_predictor(problem, LINKS)[0].to_dataset().isel(output=rows)
    gains = stored["coefficient"].values.reshape(len(rows) * HORIZON, -1)
    z = cp.Variable(window.T.shape)
    decided = np.zeros(z.shape, dtype=bool)
    decided[inputs, PAST:] = True
    centre, scale = (np.repeat(v, len(window)) for v in (windows.centre, windows.scale))
    y = (gains * scale) @ cp.vec(z, order="C") + gains @ centre + stored["intercept"].values.ravel()
    own = np.repeat(LAYOUT.outputs_of(agent), HORIZON)
    y = (y - windows.centre[own]) / windows.scale[own]
    return cp.hstack([z[decided], y]), [z[~decided] == window.T[~decided]], 0


def deepc_model(problem, agent, window):
    samples, raw = problem.windows.samples, problem.windows.raw
    inputs, outputs = LAYOUT.inputs_of(agent), LAYOUT.outputs_of(agent)
    heard = np.concatenate([[4], *(LAYOUT.outputs_of(j) for j in senders_of(LINKS, agent))])
    hankel = np.stack([samples[k : k + len(window)] for k in range(len(problem.windows))], axis=-1)
    g = cp.Variable(hankel.shape[-1])

    def rows(times, signals):
        return hankel[times][:, signals].swapaxes(0, 1).reshape(-1, g.size)

    before, after, whole = slice(PAST), slice(PAST, None), slice(None)
    measured = np.vstack([rows(before, outputs), rows(whole, heard)])
    given = np.vstack([rows(before, inputs), measured, rows(after, inputs)])
    given = given if raw else np.vstack([given, np.ones(g.size)])
    projector = np.linalg.pinv(given, rcond=1e-12) @ given
    slack = measured @ g - np.r_[window[before, outputs].T.ravel(), window[:, heard].T.ravel()]
    cost = SLACK * cp.sum_squares(slack) + PROJECTION * cp.sum_squares(g - projector @ g)
    constraints = [rows(before, inputs) @ g == window[before, inputs].T.ravel()]
    constraints += [] if raw else [cp.sum(g) == 1]
    return np.vstack([rows(after, inputs), rows(after, outputs)]) @ g, constraints, cost


def solved(plan, cost, constraints):
    cp.Problem(cp.Minimize(cost), constraints).solve(cp.CLARABEL)
    return plan.value.copy()


# Most of g has no effect, so Clarabel stops a little short. The comparison shows how little.
@pytest.mark.filterwarnings("ignore:Solution may be inaccurate")
@pytest.mark.parametrize("agent", [0, 1])
@pytest.mark.parametrize("scheme", ["spc", "deepc"])
def test_a_plan_solves_its_problem(problem, scheme, agent):
    rng, windows = np.random.default_rng(agent), problem.windows
    target = 0.3 * rng.normal(size=9)
    in_units = windows.in_user_units(target, np.arange(9))
    if scheme == "spc":
        controller, model = Spc(problem, WEIGHTS, in_units), spc_model
    else:
        controller, model = Deepc(windows, WEIGHTS, PROJECTION, SLACK, in_units), deepc_model
    law = controller.law(agent, senders_of(LINKS, agent))
    own, inputs = law.plans.signal, len(LAYOUT.inputs_of(agent)) * HORIZON
    ranges = {
        name: tuple(windows.in_user_units(np.array([-0.2, 0.3]), [s, s]))
        for s, name in enumerate(LAYOUT.signals)
    }
    limits = Limits(
        {name: ranges[name] for name in LAYOUT.inputs[:-1]},
        {name: (None, ranges[name][1]) for name in LAYOUT.outputs},
        VIOLATION,
        LEEWAY,
    )
    planner = QpPlanner(law, limits, windows.scale)

    def check(found, expected):
        np.testing.assert_allclose(
            (found - windows.centre[own]) / windows.scale[own], expected, atol=2e-4
        )

    for sent in (None, *rng.uniform(-0.2, 0.3, (2, len(own)))):
        window = 2 * rng.normal(size=(PAST + HORIZON, 9))
        plan, constraints, extra = model(problem, agent, window)
        cost = WEIGHT[own] @ cp.square(plan - target[own]) + extra
        best = law.plan(windows.in_user_units(window, np.arange(9)))
        check(best, solved(plan, cost, constraints))

        limited = [plan[:inputs] >= -0.2, plan[:inputs] <= 0.3]
        if sent is not None:
            kept = solved(plan, cost, [*constraints, plan[:inputs] == sent[:inputs]])
            tied = law.plans.offset < PAST + HORIZON - 1
            limited += [cp.abs(plan - sent)[tied] <= LEEWAY + np.abs(kept - sent)[tied]]
        cost += VIOLATION * cp.sum_squares(cp.pos(plan[inputs:] - 0.3))
        found = planner.solve(best, None if sent is None else windows.in_user_units(sent, own))
        check(found, solved(plan, cost, constraints + limited))
        assert not np.allclose(found, best)


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: Weights(input=0), "more than 0"),
        (lambda: Weights(output={"a0": -1}), "0 or more"),
        (lambda: Weights(output=np.nan), "finite number"),
        (lambda: Weights(input={"a2": 1}), "'a2' is neither an input nor an agent that has one"),
        (lambda: Weights(output={"u_a0.0": 1}), "neither an output"),
        (lambda: Limits(input=(1, -1)), "leave it no value"),
        (lambda: Limits(input=(np.nan, 1)), "leave it no value"),
        (lambda: Limits(output={"a0": 3}), r"must be \(low, high\)"),
        (lambda: Limits(consistency=0), "more than 0"),
    ],
)
def test_an_unusable_setting_is_named(make, message):
    with pytest.raises(InputError, match=message):
        make().per_signal(LAYOUT)
